"""Time grids: [0, T] cut at the observations and the switches, each piece in equal steps."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import ROUND_OFF
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.switches import breakpoints
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, symbols_in, walk
from mlssa.model.instants import AFTER_INSTANT, as_typed
from mlssa.runtime.forcing import Forcing

# A grid takes 16 bytes a step.
MOST_STEPS = 1 << 21


@dataclass(frozen=True)
class Grid:
    """`switching` and `observing` give, for each point, a row of `switch_values` and the number
    of an observation, or -1.
    """

    times: NDArray[np.float64]
    switching: NDArray[np.int32]
    observing: NDArray[np.int32]
    switch_values: NDArray[np.float64]

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def coarsened(self, factor: int) -> Grid:
        times, switching = self.times[::factor].copy(), self.switching[::factor].copy()
        return Grid(times, switching, self.observing[::factor].copy(), self.switch_values)

    def for_engine(self, runnable: Runnable) -> Any:
        return runnable.engine.Grid(self.times, self.switching, self.observing, self.switch_values)


class Timeline:
    """The cuts that every grid of a run shares."""

    def __init__(
        self, runnable: Runnable, observations: Sequence[float], end: float, start: float = 0.0
    ) -> None:
        self.end = end
        switches = runnable.system.switches
        self.observations = np.array(observations, dtype=np.float64)
        jumps = breakpoints(switches, runnable.values, np.union1d(self.observations, end))
        self.jumps, self._switch_values = _changes(runnable, jumps[jumps > start])
        others = _other_cuts(runnable, np.append(0.0, jumps), end)
        others = others[(start < others) & (others < end)]
        self.cuts = np.unique(np.concatenate([[start, end], self.observations, self.jumps, others]))
        self.span = end - start

    def also_cut_at(self, times: NDArray[np.float64]) -> Timeline:
        finer = copy.copy(self)
        finer.cuts = np.union1d(self.cuts, times)
        return finer

    def _pieces(self, tau: float) -> NDArray[np.float64]:
        # The margin lets τ = 1/9 cut [0, 1] into nine steps, whichever way it was rounded.
        return np.maximum(1, np.ceil(np.diff(self.cuts) / tau * (1 - ROUND_OFF)))

    def steps(self, tau: float) -> float:
        with np.errstate(over="ignore"):
            return float(self._pieces(tau).sum())

    def typical_step(self, tau: float) -> float:
        """The mean over time. It is under `tau` where output times or jumps cut the steps short."""
        lengths = np.diff(self.cuts)
        if len(lengths) < 2:
            return tau
        return float(np.average(lengths / self._pieces(tau), weights=lengths))

    def fits(self, tau: float, split: int = 1) -> bool:
        return self.steps(tau) * split <= MOST_STEPS

    def signature(self, tau: float, split: int) -> bytes:
        """Equal for equal grids."""
        return (self._pieces(tau) * split).tobytes()

    @property
    def longest_piece(self) -> float:
        return float(np.diff(self.cuts).max(initial=0.0))

    def grid(self, tau: float = np.inf, split: int = 1) -> Grid:
        """Steps of at most `tau`, each then split into `split` equal parts."""
        if (steps := self.steps(tau) * split) > MOST_STEPS:
            raise ValueError(
                f"a step of {tau / split:.3g} needs {steps:.3g} steps a path, and the limit is "
                f'{MOST_STEPS:,}. Use a longer step, fewer levels, or method="direct".'
            )
        counts = self._pieces(tau).astype(np.int64) * split
        points = np.concatenate([[0], np.cumsum(counts)])
        times = np.empty(points[-1] + 1)
        # Equal fractions round alike, so a coarser grid's points are exactly among these.
        times[:-1] = np.arange(points[-1]) - np.repeat(points[:-1], counts)
        times[:-1] /= np.repeat(counts, counts)
        times[:-1] *= np.repeat(np.diff(self.cuts), counts)
        times[:-1] += np.repeat(self.cuts[:-1], counts)
        times[points] = self.cuts
        marks = np.full((2, len(times)), -1, np.int32)
        for row, marked in zip(marks, (self.jumps, self.observations), strict=True):
            row[points[np.searchsorted(self.cuts, marked)]] = np.arange(len(marked))
        return Grid(times, marks[0], marks[1], self._switch_values)


def _changes(runnable: Runnable, jumps: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
    """The jumps that change a switch, and the switches' values there. All the switches that share
    an instant change at the first of its jumps.
    """
    switches = runnable.system.switches
    values = np.zeros((len(jumps), len(switches)))
    for column, each in enumerate(evaluate(switches, runnable.values, jumps)):
        values[:, column] = each
    new = np.ones(len(jumps), bool)
    new[1:] = (values[1:] != values[:-1]).any(axis=1)
    return jumps[new], values[new]


def _other_cuts(runnable: Runnable, jumps: NDArray[np.float64], end: float) -> NDArray[np.float64]:
    """Where timed events with a fixed delay fall due, and where rate rules turn with the time."""
    system, network = runnable.system, runnable.system.network
    cuts = [np.empty(0)]
    for event, trigger in zip(network.events, network.triggers, strict=True):
        if not event.delay or network.varies(event.delay):
            continue
        if set(network.state_ids).isdisjoint(symbols_in(trigger)):
            (delay,) = evaluate(network.evaluable([event.delay]), runnable.values)
            cuts.append(np.array([as_typed(t, AFTER_INSTANT) for t in (jumps + delay).tolist()]))
    if TIME in walk(system.flow_formulas.values()):
        cuts.append(Forcing(runnable).turning_times(runnable.initial, end))
    return np.concatenate(cuts)
