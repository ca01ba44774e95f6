"""The rate equations by Euler's method, which is the leap loop without its noise.

It shows which leaps follow the model, and serves networks whose Jacobian is too dense to factorise.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import COURSE_POINTS, MOST_NUMBERS
from mlssa.checkpoints import checkpoint
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.solution import Solution
from mlssa.runtime.faults import LeapFailure, explained, translated
from mlssa.runtime.grids import MOST_STEPS, Grid, Timeline
from mlssa.runtime.launch import Launch, Start

_FIRST_STEPS = 4  # fewer could agree by accident
_POINTS_KEPT = 1024  # enough to interpolate
# These are relative gaps between the solutions at one step and at half of it.
_ROUGHLY_RIGHT = 0.2  # Within this gap, errors fall in proportion to the step.
_SETTLED = 0.01  # Within this gap, a control gains nothing from a better solution.


@dataclass(frozen=True)
class MeanField:
    """A path that is typical of the exact ones. `solution` is the one that it was read off."""

    times: NDArray[np.float64]
    states: NDArray[np.float64]  # points × state rows
    events: float  # expected firings in all
    solution: Solution | None = None

    @classmethod
    def of(cls, solution: Solution) -> MeanField:
        """Read it at some of the solver's steps, at even times, and after events."""
        steps, most = solution.times, _most_points(solution.equations.runnable)
        even = np.linspace(steps[0], steps[-1], min(most, COURSE_POINTS))
        own = (each[:: len(each) // most + 1] for each in (steps, list(solution.jumps)))
        times = np.unique(np.concatenate([even, *own]))
        return cls(times, solution.at(times), float(solution.firings.sum()), solution)

    def at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The states at `times`."""
        if self.solution:
            return self.solution.at(times)
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = np.minimum(place.astype(np.intp), len(self.times) - 2)
        share = (place - before)[:, None]
        return self.states[before] * (1 - share) + self.states[before + 1] * share


@dataclass(frozen=True)
class MeanFieldSolution:
    """What halving the step showed. `path` is None where no affordable step was stable."""

    path: MeanField | None
    stable_tau: float | None  # the longest step that follows the path roughly
    finest_tau: float
    failures: tuple[LeapFailure, ...]  # at the finest steps, if those blew up
    steps_taken: int


def euler(runnable: Runnable, grid: Grid, every: int = 1, start: Start | None = None) -> MeanField:
    """Euler's map on `grid`, kept at each `every`-th point. Raises `LeapFailure`."""
    unobserved = dataclasses.replace(grid, observing=np.full_like(grid.observing, -1))
    network = runnable.network if start is None else runnable.starting_from(*start)
    states = np.empty((grid.steps // every + 1, len(runnable.initial)))
    launch = Launch()
    launch.stop.tick = checkpoint
    checkpoint()
    with translated(runnable):
        work = runnable.engine.mean_field(
            network, unobserved.for_engine(runnable), launch, states, every
        )
    return MeanField(grid.times[::every], states, work["expected_events"])


def checked_start(runnable: Runnable) -> NDArray[np.float64]:
    """A state after the events at time 0. A negative rate there is an error in every method."""
    state, species = runnable.initial, slice(runnable.system.species)
    if runnable.system.network.events or runnable.system.peaks.outputs:
        state = euler(runnable, Timeline(runnable, (), 0.0).grid()).states[0]
        state[species] = np.round(state[species])
    rates = runnable.rates_at(state[:, None])[:, 0]
    for channel in np.flatnonzero(~((rates >= 0) & (rates < np.inf))).tolist():
        raise explained(runnable, "rate", channel, rates[channel], state)
    return state


def solve_mean_field(
    runnable: Runnable, timeline: Timeline, most_steps: float, start: Start | None = None
) -> MeanFieldSolution:
    """Halve the step until the solution settles, or until it would take over `most_steps`."""
    tau, split = timeline.span / _FIRST_STEPS, 1
    steps, taken = int(timeline.steps(tau)), 0
    coarse = best = stable_tau = None
    failures: list[LeapFailure] = []
    most_points = _most_points(runnable)
    every = 1
    while split <= 4 or steps * split <= min(most_steps, MOST_STEPS):
        taken += steps * split
        if every < split and steps * split // every > most_points:
            every *= 2
        try:
            fine = euler(runnable, timeline.grid(tau, split), every, start)
            failures = []
        except LeapFailure as failure:
            fine, failures = None, [*failures[-1:], failure]
        gap = _gap(coarse, fine, runnable)
        if gap < _ROUGHLY_RIGHT:
            settled = best is not None and gap < _SETTLED
            best = fine
            stable_tau = stable_tau or 2 * timeline.typical_step(tau) / split
            if settled:
                break
        else:
            best = stable_tau = None
        coarse, split = fine, split * 2
    return MeanFieldSolution(best, stable_tau, tau / split, tuple(failures), taken)


def _most_points(runnable: Runnable) -> int:
    return max(8, min(_POINTS_KEPT, MOST_NUMBERS // len(runnable.initial)))


def _gap(coarse: MeanField | None, fine: MeanField | None, runnable: Runnable) -> float:
    if coarse is None or fine is None:
        return np.inf
    # Summed over time, since a jump that moves by one step is no disagreement.
    units = np.append(np.ones(runnable.system.species), runnable.flow_scales)
    same_points = fine.states if len(fine.states) == len(coarse.states) else fine.states[::2]
    gaps = np.abs(same_points - coarse.states)[:, : len(units)].mean(axis=0)
    scales = np.abs(fine.states[:, : len(units)]).mean(axis=0) + units
    in_events = abs(fine.events - coarse.events) / (fine.events + 1)
    return float(max(in_events, (gaps / scales).max(initial=0.0)))
