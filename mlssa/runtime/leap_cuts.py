"""Where leaps must be cut to see the laws of time.

A leap reads a law only at its start. A pulse or a steep rise that every level of a ladder passes
over leaves no trace in the corrections, and so its bias would go unnoticed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.runnable import Runnable
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import COMPARISONS, LOGIC, TIME, Expr, walk
from mlssa.runtime.forcing import HALVINGS, hidden_excess

Floats = NDArray[np.float64]

_STEEP_SHARE = 0.9  # A piece is cut if one half of it holds this much of a formula's change.
_NEGLIGIBLE = 1e-6  # of a formula's integral: less than any target that leaps could meet
_MOST_PIECES = 1 << 14  # which leaves room for some levels of corrections
# These make no feature that their arguments lack, or only a jump that the state times.
_PLAIN = ("time", "add", "neg", "snap", "floor", "ceil", *COMPARISONS, *LOGIC)


class LeapCuts(NamedTuple):
    """If there would be too many `times`, there are none, and leaps must be no longer than
    `longest_step` instead.
    """

    times: Floats
    longest_step: float = math.inf


def leap_cuts(runnable: Runnable, cuts: Floats, states_at: Callable[[Floats], Floats]) -> LeapCuts:
    """Between the given `cuts` and the new ones, the laws are about linear in the time.
    `states_at` gives a typical state at each of some times.
    """
    parts = _curved_parts(runnable) if runnable.system.timed and len(cuts) > 1 else []
    if not parts:
        return LeapCuts(np.empty(0))
    whole, most = True, len(cuts) + _MOST_PIECES
    for _ in range(HALVINGS):
        doubtful = _doubtful(runnable, parts, cuts, states_at(cuts[:-1]).T.copy())
        if not doubtful.any():
            break
        if len(cuts) > most:  # One piece then shows how fine the features are.
            whole, cuts, doubtful = False, cuts[doubtful.argmax() :][:2], np.array([True])
        cuts = np.union1d(cuts, (cuts[:-1] + np.diff(cuts) / 2)[doubtful])
    return LeapCuts(cuts) if whole else LeapCuts(np.empty(0), float(np.diff(cuts).min()))


def _doubtful(runnable: Runnable, parts: list[Expr], cuts: Floats, states: Floats) -> NDArray:
    counts, lengths = states[: runnable.system.species], np.diff(cuts)
    np.maximum(counts, 1.0, out=counts)  # A count of 0 could hide a law.
    values = runnable.values_at(states)
    # A switch may change at either end.
    starts, ends = np.nextafter(cuts[:-1], np.inf), np.nextafter(cuts[1:], -np.inf)
    ends = np.maximum(starts, ends)
    seen = evaluate(parts, values, np.array([starts, (starts + ends) / 2, ends]))
    hidden = hidden_excess(parts, values, starts, ends, [at[::2] for at in seen])
    doubtful = np.zeros(len(lengths), bool)
    with np.errstate(all="ignore"):
        for at, excess in zip(seen, hidden, strict=True):
            halves = np.abs(np.diff(at, axis=0))
            change = np.abs(at[2] - at[0])
            steep = (halves.max(axis=0) > _STEEP_SHARE * change) & (halves.max(axis=0) <= change)
            finite = np.isfinite(at[1])
            area = (at[1] - at.min(initial=np.inf, where=np.isfinite(at)))[finite] @ lengths[finite]
            doubtful |= np.fmax(excess, steep * change) * lengths > _NEGLIGIBLE * area
    return doubtful


def _curved_parts(runnable: Runnable) -> list[Expr]:
    system, network = runnable.system, runnable.system.network
    formulas = [network.rates[origin] for origin in system.origins]
    formulas += (network.flows[name] for name in system.flow_formulas)
    moving, switches = {TIME}, system.layout.stand_ins
    for part in walk(formulas):
        if part not in switches and not moving.isdisjoint(part.args):
            moving.add(part)

    def is_curved(part: Expr) -> bool:
        # A part that a switch selects is judged by itself, since the rest may dwarf it.
        reads = [arg in moving or arg in switches for arg in part.args]
        scales = part.op == "mul" or (part.op == "div" and reads[0])
        return not (part.op in _PLAIN or (scales and sum(reads) == 1))

    return [part for part in walk(formulas) if part in moving and is_curved(part)]
