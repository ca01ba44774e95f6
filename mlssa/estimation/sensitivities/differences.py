"""Slopes from the levels of one plan, sampled at the points of a stencil."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlssa.estimation.controls.regression import fit
from mlssa.estimation.estimands.bias import MARGIN, Bias
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.plan import Plan
from mlssa.estimation.planning.tuning import CLEAR_GAIN
from mlssa.estimation.sensitivities.centre import Centre
from mlssa.estimation.sensitivities.coordinates import Coordinate
from mlssa.estimation.sensitivities.points import Point, control_work
from mlssa.estimation.sensitivities.slopes import Allowance, Slopes, wanted_paths, work_left
from mlssa.estimation.sensitivities.solved import SolvedStencil
from mlssa.estimation.sensitivities.stencil import Stencil
from mlssa.estimation.statistics.level_statistics import LevelStatistics
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.sampling.compiled import Effort

POINT_PATHS = 16  # at first: one group of lanes
# A hybrid ladder's higher corrections are small beside the target, and so are their curvatures.
_CURVED_HYBRID_LEVELS = 2
_ROUNDINGS = 4  # of a value's last digit
# The stencil's middle may miss the value by this many standard errors, and then by this many times
# what the slopes' error amounts to over a step. Smooth functions stay well within that.
_MIDDLE_ERRORS, _MIDDLE_SLACK = 4, 3
# An exponential's correction, as a share of its slope, is this × the square of its bend's share.
_EXPONENTIAL, _BEND_ERRORS = 2 / 3, 2
# Bias rises with the top correction by about this factor (see `Bias.of`), and so does its error.
_BIAS_GAIN = 0.7


class Differences:
    """Of several coordinates at once, or on one side of one.

    steps: in the units of `Point`, and negative for the lower side.
    """

    method = "differences"

    def __init__(
        self, centre: Centre, coordinates: Sequence[Coordinate], steps: Floats,
        one_sided: bool = False,
    ) -> None:  # fmt: skip
        self._centre, self._problem = centre, centre.problem
        self.coordinates, self.steps, self.one_sided = coordinates, steps, one_sided
        self.stencil = Stencil.one_sided() if one_sided else Stencil.central(len(coordinates))
        units = [1.0 if each.is_count else each.value or 1.0 for each in coordinates]
        self._per_step = 1 / (steps * units)
        self._levels: dict[LevelDesign, dict[int, Level]] = {}
        self._centres = np.repeat(centre.quantities.centres, len(self.stencil.offsets), axis=0)
        self.solved: SolvedStencil | None = None
        self.was_solved = self.has_own_controls = False
        self._known: Slopes | None = None
        self._latest: tuple[object, tuple[list[Level], list[LevelStatistics]]] | None = None

    @cached_property
    def points(self) -> list[Point]:
        return self.points_at(self.stencil.offsets)

    def points_at(self, offsets: Floats) -> list[Point]:
        """They are in steps."""
        return [self._centre.point(self.coordinates, row * self.steps) for row in offsets]

    @property
    def is_known(self) -> bool:
        return self._known is not None

    def find_without_paths(self) -> bool:
        """That is possible if the quantity cannot vary at any point."""
        if not self._centre.is_certain:
            return False
        found = []
        for point in self.points:
            found.append(point.certain())
            if np.isnan(found[-1][0]).any():
                return False
        observed, errors = np.stack(found, axis=1)
        quantities = self._centre.quantities
        values, moved = (
            self._values(quantities.features_of(each - self._centres))
            for each in (observed, observed + errors)
        )
        none, stencil = np.zeros(len(self.coordinates)), self.stencil
        error = np.abs(moved - values) + _ROUNDINGS * np.spacing(np.abs(values)) * (values != 0)
        self._known = self._slopes(
            stencil.weights @ (values - values[0]),
            none,
            Allowance.after_correction(np.abs(stencil.correction @ (values - values[0])), none),
            Allowance.none(none),
            np.abs(stencil.weights) @ error,
        )
        return True

    @property
    def levels(self) -> list[Level]:
        return [level for levels in self._levels.values() for level in levels.values()]

    @property
    def work(self) -> float:
        return sum(level.effort.work for level in self.levels)

    @property
    def failed(self) -> bool:
        """Whether some path met a fault of the model."""
        means = (level.summary.sides.mean for level in self.levels if level.paths)
        return any(np.isnan(mean).any() for mean in means)

    def sample_first(self, plan: Plan) -> None:
        for place, design in enumerate(plan.designs):
            if design in self._levels or self._known:
                continue
            base, problem = self._centre.level(design), self._problem
            costed, levels = dataclasses.replace(design, cost=base.cost), {}
            for point in np.flatnonzero(self._weights(plan, place)[0]).tolist():
                summariser = self._summariser(base, point)
                levels[point] = self.points[point].level(costed, summariser, self.has_own_controls)
            problem.sample(dict.fromkeys(levels.values(), POINT_PATHS))
            if problem.quantities.centred and not self._levels:
                self._recentre(base, levels)
            self._levels[design] = levels

    def _recentre(self, base: Level, levels: dict[int, Level]) -> None:
        """Each point's centres move as its means do. Else its spread would be lost in that move."""
        centred = self._centre.quantities.centred
        features = [self._centre.quantities.first_moments[each] for each in centred]
        for point, level in levels.items():
            moves = level.summary.samples.mean - base.summary.samples.mean
            self._centres[point, centred] += np.nan_to_num(moves[0, features])
            level.restart(self._summariser(base, point))
        self._problem.sample(dict.fromkeys(levels.values(), POINT_PATHS))

    def _summariser(self, like: Level, point: int, beta: Floats | None = None) -> Summariser:
        summariser = self._problem.summariser(like.loop, like.design.beta if beta is None else beta)
        return dataclasses.replace(summariser, centres=self._centres[point][None].copy())

    def _weights(self, plan: Plan, place: int) -> Floats:
        is_small = plan.hybrid and place >= _CURVED_HYBRID_LEVELS
        return self.stencil.rough if is_small else self.stencil.weights

    def _values(self, means: Floats) -> Floats:
        """From points × features to the quantity at each point."""
        values = {
            id_: np.array([p.values[id_] for p in self.points]) for id_ in self.points[0].values
        }
        times = np.repeat(self._centre.quantities.times, len(means))
        return self._centre.quantities.around(times, self._centres, values).values(means)[:, 0]

    def is_sampled(self, plan: Plan | None) -> bool:
        return bool(self._known or (plan and self._levels.keys() >= set(plan.designs)))

    def slopes(self, plan: Plan | None) -> Slopes:
        """Once it `is_sampled`."""
        if self._known:
            return self._known
        assert plan
        count, stencil, terms = len(plan.levels), self.stencil, self._terms(plan)
        variances = [
            found.error_variance(level.paths).item() * level.paths
            for level, found in zip(*self._pooled(plan), strict=True)
        ]

        def variance(place: int, weights: Floats) -> float:
            levels = self._levels[plan.designs[place]].items()
            return variances[place] * sum(weights[p] ** 2 / level.paths for p, level in levels)

        weights = [self._weights(plan, place) for place in range(len(terms))]
        shares = [each @ term for each, term in zip(weights, terms, strict=True)]
        ones = np.ones(len(self.coordinates))
        errors = [ones * math.sqrt(variance(k, each[0])) for k, each in enumerate(weights)]
        curved = range(min(count, _CURVED_HYBRID_LEVELS) if plan.hybrid else count)
        value = np.sum(shares[:count], axis=0)
        at_points = np.sum(terms[: len(curved)], axis=0)
        correction = stencil.correction @ at_points
        noise = math.sqrt(sum(variance(k, stencil.correction[0]) for k in curved))
        middle, middle_error = self._centre.value_of(self._centre.state.levels[: len(curved)])
        gap = float(stencil.middle @ at_points) - middle
        gap_variance = middle_error**2 + sum(variance(k, stencil.middle) for k in curved)
        slack = _MIDDLE_ERRORS * math.sqrt(gap_variance)

        def step_bias(correction: Floats, gap: float) -> Floats:
            return np.maximum(np.abs(correction), (abs(gap) - slack) / _MIDDLE_SLACK)

        # A correction may be small by accident, so it counts as that of an exponential at least.
        bend_error = math.sqrt(sum(variance(k, stencil.bend) for k in curved))
        bend = max(abs(float(stencil.bend @ at_points)) - _BEND_ERRORS * bend_error, 0.0)
        bend += max(abs(gap) - slack, 0.0)
        implied = _EXPONENTIAL * np.fmin(bend / np.linalg.norm(value), 1.0) ** 2 * np.abs(value)
        of_steps = np.maximum(step_bias(correction, gap), implied)
        if solved := self.solved:
            left = step_bias(correction - solved.correction, gap - solved.gap) + solved.allowance
            if left.max() < of_steps.max():
                value, of_steps = value + solved.shortfall, left
        of_levels = MARGIN * Bias.of(plan, shares, errors).total
        of_levels = np.maximum(of_levels, self._centre.slope_bias(value, self._relative_steps))
        return self._slopes(
            value,
            np.sqrt(sum(error**2 for error in errors[:count])),
            Allowance.after_correction(of_steps, noise * ones),
            Allowance(of_levels, of_levels, MARGIN * _BIAS_GAIN * errors[-1] * plan.biased),
            _ROUNDINGS * np.spacing(abs(middle)) * ones,
        )

    @property
    def _relative_steps(self) -> Floats:
        sizes = [each.value if each.is_count else 1.0 for each in self.coordinates]
        return np.abs(self.steps) / sizes * [bool(each.value) for each in self.coordinates]

    def _terms(self, plan: Plan) -> list[Floats]:
        """What each design adds to the quantity at each point."""
        means = np.zeros((len(self.points), len(self._centre.quantities.features)))
        terms, below = [], np.zeros(len(means))
        for design in plan.designs:
            for point, level in self._levels[design].items():
                means[point] += level.summary.samples.mean[0]
            terms.append(self._values(means) - below)
            below += terms[-1]
        return terms

    def _slopes(
        self, value: Floats, error: Floats, of_steps: Allowance, of_levels: Allowance, fixed: Floats
    ) -> Slopes:
        """From changes over a step to derivatives."""
        size = np.abs(self._per_step)
        # A threshold on counts moves by whole molecules, and so by up to one more than it should.
        moves = np.abs(self.steps) * [each.resolution for each in self.coordinates]
        return Slopes(
            value * self._per_step,
            error * size,
            of_steps.scaled(size),
            of_levels.scaled(size),
            (fixed + np.abs(value) / moves) * size,
        )

    def _pooled(self, plan: Plan) -> tuple[list[Level], list[LevelStatistics]]:
        """Each design's paths at all points as one level, and their spread about their points."""
        stamp = plan.designs, self.work, self.has_own_controls, self._centre.state
        if not (self._latest and self._latest[0] == stamp):
            self._latest = stamp, self._newly_pooled(plan)
        return self._latest[1]

    def _newly_pooled(self, plan: Plan) -> tuple[list[Level], list[LevelStatistics]]:
        pooled = []
        for design in plan.designs:
            levels = list(self._levels[design].values())
            level = copy.copy(levels[0])
            level.summary = Summary.pooled([each.summary for each in levels])
            level.effort = sum((each.effort for each in levels), Effort())
            level.cost = level.effort.work / level.paths
            pooled.append(level)
        errors, count = self._centre.state.errors, len(plan.levels)
        found = errors.of_ladder(pooled[:count], plan.refinement)
        return pooled, [*found, *map(errors.statistics, pooled[count:])]

    def _allocation(
        self, plan: Plan, growth: float, statistics: Sequence[LevelStatistics] = ()
    ) -> dict[Level, float]:
        """The paths of each pooled level that divide the slopes' variance by `growth`."""
        pooled, found = self._pooled(plan)
        pooled = pooled[: len(plan.levels)]
        # A level whose weights sum to more acts as one with as much more noise.
        scaled = [
            (statistics or found)[place].scaled(np.abs(self._weights(plan, place)[0]).sum())
            for place in range(len(pooled))
        ]
        variance = (self.slopes(plan).std_error[0] / self._per_step[0]) ** 2
        return dict(zip(pooled, wanted_paths(pooled, scaled, variance / growth), strict=True))

    def work_left(self, plan: Plan | None, growth: float) -> float:
        return work_left(self._allocation(plan, growth)) if plan and growth > 1 else 0.0

    def takes_own_controls(self, plan: Plan, growth: float) -> bool:
        """Start again with a control made for each point, if that saves more than it costs."""
        if self.has_own_controls or growth <= 1 or not any(d.loop.controls for d in plan.levels):
            return False
        own = work_left(self._allocation(plan, growth, self._centre.state.statistics))
        own += self.work + len(self.points) * control_work(self._problem, plan)
        if CLEAR_GAIN * own < self.work_left(plan, growth):
            self.has_own_controls, self._levels = True, {}
        return self.has_own_controls

    def wanted(self, plan: Plan, growth: float) -> dict[Level, float]:
        """The paths that divide the slopes' variance by `growth`. It also refits the controls."""
        wanted = {}
        for place, (pooled, total) in enumerate(self._allocation(plan, growth).items()):
            beta, shares = fit(pooled, pooled.loop.control_order)[0], self._weights(plan, place)[0]
            for point, level in self._levels[plan.levels[place]].items():
                level.reducer = self._summariser(level, point, beta)
                wanted[level] = total * abs(shares[point]) / np.abs(shares).sum()
        for design in plan.bias_levels:
            wanted |= {level: level.paths * growth for level in self._levels[design].values()}
        return wanted
