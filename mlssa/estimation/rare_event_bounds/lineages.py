"""The lineages that can die out from a few founders, and the chance that each does.

A lineage is a set of scarce species that multiply through each other. While they are scarce, each
molecule's descendants are a branching process.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import ROUND_OFF
from mlssa.checkpoints import checkpoint
from mlssa.codegen.runnable import Runnable
from mlssa.estimation.statistics.moments import Floats

_SCARCE = 50  # More founders than this fill several bursts, so amplified paths show their fate.
_MOST_RATES = 200_000  # scarce species × channels, for a search of some milliseconds
_MOST_STAGES = 8  # from a founder to the species that multiplies


def extinctions(runnable: Runnable, state: Floats) -> Iterator[tuple[float, Floats]]:
    """For each lineage with founders in `state`, its chance to die out and the state after."""
    system = runnable.system
    scarce = np.flatnonzero(state[: system.species] <= _SCARCE)
    if not state[scarce].round().any() or len(scarce) * system.laws.outputs > _MOST_RATES:
        return
    species, change = system.changes.padded
    changes = ((species[:-1, :, None] == scarce) * change[:-1, :, None]).sum(axis=1)
    for members in _lineages(runnable, state, scarce, changes):
        rows, without = scarce[members], state.copy()
        without[rows] = 0.0
        if (founders := state[rows].round()).any():
            alone = np.repeat(without[:, None], 1 + len(rows), axis=1)
            alone[rows, 1 + np.arange(len(rows))] = 1.0
            rates = np.nan_to_num(runnable.rates_at(alone), posinf=0.0)
            dies = _extinction_chances(rates[:, 1:] - rates[:, :1], changes[:, members])
            unfed = _chance_of_no_immigrant(rates, changes[:, members])
            if chance := float((dies**founders).prod()) * unfed:
                yield chance, without


def _lineages(
    runnable: Runnable, state: Floats, scarce: NDArray, changes: Floats
) -> Iterator[NDArray[np.bool_]]:
    """From each scarce species, add the scarce ones that make it, stage by stage."""
    present = state.copy()
    present[scarce] = np.maximum(state[scarce], 1.0)
    states = np.repeat(present[:, None], 1 + len(scarce), axis=1)
    states[scarce, 1 + np.arange(len(scarce))] = 0.0
    rates = np.nan_to_num(runnable.rates_at(states), posinf=0.0)
    # Channels × scarce species. A channel needs those without which it loses more than it keeps.
    lost = np.maximum(rates[:, :1] - rates[:, 1:], 0.0)
    needs = lost > rates[:, 1:]
    scarcest = np.where(needs, present[scarce], np.inf).argmin(axis=1)
    seen = set()
    for members in np.eye(len(scarce), dtype=bool):
        checkpoint()
        for _ in range(_MOST_STAGES):
            if members.tobytes() in seen:
                break
            seen.add(members.tobytes())
            makes = (changes[:, members] > 0).any(axis=1)
            # Deaths are left out, since a lineage that shrinks now may grow later.
            growth = changes[makes][:, members].T @ (lost[makes] / present[scarce])[:, members]
            if np.linalg.eigvals(growth).real.max() > ROUND_OFF * np.abs(growth).max():
                yield members
            members = members.copy()
            members[scarcest[makes & needs.any(axis=1) & ~needs[:, members].any(axis=1)]] = True


def _chance_of_no_immigrant(rates: Floats, changes: Floats) -> float:
    """That at most one is alive, of those that come from outside the lineage. The `rates` are with
    no member present, and then with one of each kind.
    """
    inflows = np.maximum(rates[:, 0], 0.0) @ (changes > 0)
    losses = (np.maximum(rates[:, 1:], 0.0) * (changes < 0)).sum(axis=0)
    mean = float((inflows[losses > 0] / losses[losses > 0]).sum())
    return (1 + mean) * math.exp(-mean)


def _extinction_chances(rates: Floats, changes: Floats) -> Floats:
    """For one molecule of each kind, which fires channels at `rates` (channels × kinds).

    They are the least fixed point of the offspring's generating function, to which Newton's method
    rises from zero.
    """
    channel, kind = np.nonzero(rates > 0)
    unit = np.eye(rates.shape[1])
    offspring = np.maximum(changes[channel] + unit[kind], 0.0)
    shares = unit[:, kind] * rates[channel, kind] / np.maximum(rates, 0.0).sum(axis=0)[kind]
    one_fewer, dies = np.maximum(offspring[:, None] - unit, 0.0), np.zeros(len(unit))
    # Each step at least halves the error, even for a critical process.
    for _ in range(math.ceil(-math.log2(ROUND_OFF))):
        slopes = shares @ (offspring * (dies**one_fewer).prod(axis=2))
        gap = shares @ (dies**offspring).prod(axis=1) - dies
        if gap.max() <= ROUND_OFF * dies.max():
            break
        dies = np.clip(dies + np.linalg.lstsq(unit - slopes, gap, rcond=None)[0], 0.0, 1.0)
    return dies
