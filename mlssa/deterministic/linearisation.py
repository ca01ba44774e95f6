"""How small deviations from a mean-field path grow, step by step along a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import adjoint
from mlssa.budgets import MOST_NUMBERS
from mlssa.checkpoints import checkpoint
from mlssa.codegen.stoichiometry import starts
from mlssa.deterministic.mean_field import MeanField, euler
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solution import Solution, slopes_at_peak
from mlssa.deterministic.subnetwork import ReachableSubnetwork
from mlssa.deterministic.sweeps import adjoints_along, propagators, refined, sweep_work
from mlssa.runtime.grids import Grid

Indices = NDArray[np.int32]

# On a finer grid, neighbouring steps share their weights, which bounds the work of making them.
_MOST_WEIGHTED_STEPS = 20_000
# A step's dense matrices would cost a path more than its events do, for more species than this.
_MOST_DENSE_SPECIES = 96
# An L-stable step is up to a fifth out for a mode that outpaces it. Cut in this many, it is within
# 1%.
_SWEPT_PARTS = 4
_MOST_CUT_POINTS = 1024  # A grid with more points is fine enough uncut.
# Each repeat of Euler's step has at most this norm, so that none turns a deviation's sign.
_MOST_REPEAT_NORM = 0.5
_NEGLIGIBLE_ENTRY = 1e-7  # of a step's matrix; far below its error, and dropped to save work
# A step has reset a count if the change that reactions do not explain exceeds their own by this
# share of the count's peak. The margin keeps a coarse step's error from passing for an event.
_RESET_SHARE = 0.05


@dataclass(frozen=True)
class Linearisation:
    """Each step has one or two stages, y → (1 + drift)^repeats·y. Noise enters after the first.

    One row of `drift` serves `hold` steps. The other arrays have a row for each such group.
    """

    rows: Indices
    columns: Indices
    drift: Floats
    stages: int
    repeats: int
    hold: int
    states: Floats  # at the grid's points
    lengths: Floats
    integrated_slopes: Floats  # of the integrated propensities: the subnetwork's `slopes` × steps
    exact: bool

    @property
    def stepwise(self) -> bool:
        """Whether each row of `drift` is the whole of one stage."""
        return self.hold == self.repeats == 1

    @property
    def adjoint_work(self) -> float:
        return self.drift.size * self.repeats

    def adjoints(self, gradient: Floats, point: int) -> Floats:
        """λ after each stage, or group of held steps, before `point`."""
        checkpoint()
        return adjoint.first_order(
            self.rows, self.columns, self.drift, self.hold, self.repeats, gradient,
            point * self.stages,
        )  # fmt: skip


@dataclass(frozen=True)
class SweptLinearisation(Linearisation):
    """It has no `drift`. Each adjoint takes a sweep of its own, over `knots` of the solution."""

    solution: Solution
    knots: Floats
    cuts: Floats  # between the stages
    subnetwork: ReachableSubnetwork

    @property
    def stepwise(self) -> bool:
        return False

    @property
    def adjoint_work(self) -> float:
        return sweep_work(self.solution, len(self.knots), 1)

    def adjoints(self, gradient: Floats, point: int) -> Floats:
        places = np.searchsorted(self.knots, self.cuts[: point * self.stages + 1])
        final = np.zeros((self.solution.equations.size, 1))
        final[self.subnetwork.unknowns, 0] = gradient
        knots, runnable = self.knots[: places[-1] + 1], self.subnetwork.runnable
        swept = adjoints_along(self.solution, knots, final)
        # To first order, a peak moves as its formula does at the time of the solution's peak.
        for peak, weight in enumerate(final[runnable.system.peak_rows, 0]):
            if weight:
                top, slopes = slopes_at_peak(runnable, peak, knots, self.solution.at(knots))
                swept[: top + 1] += adjoints_along(self.solution, knots[: top + 1], weight * slopes)
        return swept[places[1:], :, 0][:, self.subnetwork.species]


class LinearisedSubnetwork(ReachableSubnetwork):
    """Makes the subnetwork's `Linearisation` for each kind of path."""

    @property
    def feeds_variables(self) -> bool:
        return len(self.unknowns) > self.size

    def through_variables(self, grid: Grid, path: MeanField, exact: bool) -> Linearisation | None:
        """The flow along `path`. A leap's noise enters at the end of its step."""
        if not path.solution or 2 * grid.steps * self.width > MOST_NUMBERS:
            return None
        cuts = _with_middles(grid.times) if exact else grid.times
        rest = 1 + exact, 1, 1, path.at(grid.times), np.diff(grid.times), np.empty(0), exact
        return self._swept(path.solution, cuts, rest)

    def _swept(self, solution: Solution, cuts: Floats, rest: tuple[Any, ...]) -> Linearisation:
        none, drift = np.empty(0, np.int32), np.empty((len(cuts) - 1, 0))
        fields: tuple[Any, ...] = (*rest, solution, _knots(solution, cuts), cuts, self)
        return SweptLinearisation(none, none, drift, *fields)

    def of_leaps(self, grid: Grid) -> Linearisation | None:
        """Euler's map on the grid, which is a leap path's own mean field."""
        if not self.slopes.known:
            return None
        hold = math.ceil((grid.steps + 1) / min(MOST_NUMBERS / self.width, _MOST_WEIGHTED_STEPS))
        states = euler(self.runnable, grid, hold).states
        lengths = np.diff(grid.times)[::hold]
        slopes = self.slopes.at(states[: len(lengths)]) * lengths
        rows, columns = self.jacobian_pattern.rows, self.jacobian_pattern.columns
        drift, stages = self.jacobian(slopes), 1
        if hold == 1 and len(self.runnable.system.reset_rows):
            drift, stages = _interleaved(drift, np.zeros_like(drift)), 2
            self._forget_at_resets(drift, rows, columns, states, states[:-1], lengths)
        return Linearisation(rows, columns, drift, stages, 1, hold, states, lengths, slopes, False)

    def of_exact_paths(self, grid: Grid, path: MeanField, budget: float) -> Linearisation | None:
        """The flow along `path`, with each step's noise entering at its middle."""
        if 2 * grid.steps * self.width > MOST_NUMBERS:
            return None
        lengths = np.diff(grid.times)
        states, middles = (path.at(times) for times in (grid.times, grid.times[:-1] + lengths / 2))
        slopes = self.slopes.at(middles) * lengths
        if path.solution:
            along = self._along(path.solution, grid, states, slopes, budget)
            if along.adjoint_work <= budget:
                return along
        # Otherwise by short, explicit steps, which are cheap where the model is not stiff.
        if not self.slopes.known:
            return None
        rows, columns = self.jacobian_pattern.rows, self.jacobian_pattern.columns
        half = self.jacobian(slopes) / 2
        norm = np.add.reduceat(np.abs(half), starts(rows, self.size)[:-1], axis=1).max()
        repeats = max(math.ceil(norm / _MOST_REPEAT_NORM), 1)
        if 2 * half.size * repeats > budget:
            return None
        drift = _interleaved(half, half) / repeats
        if repeats == 1:
            self._forget_at_resets(drift, rows, columns, states, middles, lengths)
        return Linearisation(rows, columns, drift, 2, repeats, 1, states, lengths, slopes, True)

    def _along(
        self, solution: Solution, grid: Grid, states: Floats, slopes: Floats, budget: float
    ) -> Linearisation:
        """Along a solution of the stiff solver, by L-stable steps, so stiffness costs nothing."""
        knots = _knots(solution, cuts := _with_middles(grid.times))
        rest = 2, 1, 1, states, np.diff(grid.times), slopes, True
        if (
            self.size > _MOST_DENSE_SPECIES
            or len(cuts) * self.size**2 > MOST_NUMBERS
            or sweep_work(solution, len(knots), self.size) > budget
        ):
            return self._swept(solution, cuts, rest)
        unit = np.eye(self.size, dtype=bool)
        grown = propagators(solution, knots, cuts, self.species) - unit
        kept = np.nonzero((np.abs(grown) > _NEGLIGIBLE_ENTRY).any(axis=0) | unit)
        rows, columns = (part.astype(np.int32) for part in kept)
        return Linearisation(rows, columns, np.ascontiguousarray(grown[:, rows, columns]), *rest)

    def _forget_at_resets(
        self, drift: Floats, rows: Indices, columns: Indices, states: Floats, rated: Floats,
        lengths: Floats,
    ) -> None:  # fmt: skip
        """Where an event sets a count, what that count was before no longer matters."""
        system = self.runnable.system
        resets = np.intersect1d(system.reset_rows, self.species)
        rates = np.nan_to_num(self.runnable.rates_at(rated.T)) if len(resets) else np.empty(0)
        start, channels, change = system.changes.by_species
        for row in resets:
            own, counts = slice(start[row], start[row + 1]), states[:, row]
            by_reactions = change[own] @ rates[channels[own]] * lengths
            unexplained = np.abs(np.diff(counts) - by_reactions)
            jumps = unexplained > np.abs(by_reactions) + _RESET_SHARE * counts.max()
            entries = np.flatnonzero(rows == self.place[row])
            drift[np.ix_(2 * np.flatnonzero(jumps) + 1, entries)] = (
                -1.0 * (columns == rows)[entries]
            )


def _with_middles(times: Floats) -> Floats:
    cuts = np.repeat(times, 2)[:-1]
    cuts[1::2] += np.diff(times) / 2
    return cuts


def _knots(solution: Solution, cuts: Floats) -> Floats:
    knots = refined(cuts, _SWEPT_PARTS if len(cuts) < _MOST_CUT_POINTS else 1)
    return np.union1d(knots, solution.times)


def _interleaved(first: Floats, second: Floats) -> Floats:
    return np.ascontiguousarray(np.stack([first, second], axis=1).reshape(-1, first.shape[1]))
