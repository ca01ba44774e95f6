"""How many reaction events an exact path has had by each time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

import mlssa
from benchmarks.timing import timed
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import solve

Floats = NDArray[np.float64]

_MOST_SOLVER_TIMES = 4096  # which bounds the memory that a large network's rates take
_EVEN_TIMES = 512  # since exact paths go on changing where the solver takes long steps
_COUNTED_PATHS = 32  # Paths that switch differ tenfold in their events.
# Counted paths go further and further, from this many events, until they take this long.
_FIRST_EVENTS, _COUNTING_SECONDS = 1e6, 1.0


@dataclass(frozen=True)
class Firings:
    """The mean total rate, between each of the `times` and the next."""

    times: Floats
    rates: Floats

    @property
    def cumulative(self) -> Floats:
        return np.append(0.0, np.cumsum(self.rates * np.diff(self.times)))

    @property
    def total(self) -> float:
        return float(self.cumulative[-1])

    def first(self, events: float) -> tuple[float, float]:
        """The time that so many events take, or else the end, and their share of a whole path's."""
        if self.total <= events:
            return float(self.times[-1]), 1.0
        return float(np.interp(events, self.cumulative, self.times)), events / self.total


def by_rate_equations(model: mlssa.Model, t: float) -> Firings:
    runnable = Runnable(model, None)
    with np.errstate(all="ignore"):
        solution = solve(RateEquations(runnable), t)
        steps = solution.times[:: len(solution.times) // _MOST_SOLVER_TIMES + 1]
        times = np.union1d(steps, np.linspace(0, t, _EVEN_TIMES + 1))
        return Firings(times, _total_rates(runnable, solution.at(_middles(times)).T))


def by_exact_paths(model: mlssa.Model, t: float) -> Firings:
    """As far as those are affordable, and by the rate equations from there on.

    At low counts the rate equations can be far out, as where no real path passes a threshold.
    """
    predicted, events = by_rate_equations(model, t), _FIRST_EVENTS
    middles, rates = _middles(predicted.times), predicted.rates.copy()
    mlssa.simulate(model, [0.0], progress=False)  # Compiling would count as the paths' time.
    while True:
        reached = np.unique(middles[middles <= max(predicted.first(events)[0], middles[0])])
        seconds, counted = timed(partial(_exact_rates, model, reached))
        if seconds > _COUNTING_SECONDS or events >= predicted.total:
            break
        events *= 4
    covered = middles <= reached[-1]
    rates[covered] = np.interp(middles[covered], reached, counted)
    return Firings(predicted.times, rates)


def _exact_rates(model: mlssa.Model, times: Floats) -> Floats:
    runnable = Runnable(model, None)
    paths = mlssa.simulate(model, times, paths=_COUNTED_PATHS, seed=1, workers=1, progress=False)
    states = np.tile(runnable.initial[:, None], (_COUNTED_PATHS, 1, len(times)))
    for row, id_ in enumerate(runnable.system.layout.ids):
        states[:, row] = paths[id_]
    states[:, runnable.system.time_row] = times
    with np.errstate(all="ignore"):
        return np.mean([_total_rates(runnable, path) for path in states], axis=0)


def _total_rates(runnable: Runnable, states: Floats) -> Floats:
    return np.nan_to_num(runnable.rates_at(states)).clip(0).sum(axis=0)


def _middles(times: Floats) -> Floats:
    return times[:-1] + np.diff(times) / 2
