"""The levels of a plan, sampled at every point of a stencil."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlssa.estimation.controls.regression import fit
from mlssa.estimation.error_model import LevelStatistics
from mlssa.estimation.level import Level, LevelDesign, work_left
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.tuning import CLEAR_GAIN
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.questions.sensitivities.points import POINT_WORK, Centre, Point
from mlssa.questions.sensitivities.slopes import wanted_paths
from mlssa.questions.sensitivities.stencil import Stencil
from mlssa.sampling.compiled import Effort

POINT_PATHS = 16  # Each point starts with one group of lanes.
# A correction under this many tolerances has too little curvature to need the outer points.
_SMALL_CORRECTION = 2
_WEIGHT_WORK = 100  # to make one weight of a control
_MOST_WEIGHTS = 250_000  # at one point, so that two hundred points take under 400 MB


class Term(NamedTuple):
    """One design's paths at all points.

    pooled: those paths as one level, each taken about the mean at its own point.
    values, variances: of what the design adds to the quantity at each point.
    """

    pooled: Level
    statistics: LevelStatistics
    values: Floats
    variances: Floats


class StencilLevels:
    """steps: in the units of `Coordinate.moved`, and negative for the lower side.
    curved: how many of the lowest levels are sampled at the outer points too.
    """

    def __init__(
        self, centre: Centre, coordinates: Sequence[Coordinate], steps: Floats, stencil: Stencil
    ) -> None:
        self.centre, self.coordinates, self.steps = centre, coordinates, steps
        self.stencil, self.curved = stencil, 0
        self._levels: dict[LevelDesign, dict[int, Level]] = {}
        self._own_controls = set[LevelDesign]()  # Each point has its own control for these.
        self._latest: tuple[object, list[Term]] = None, []

    @cached_property
    def points(self) -> list[Point]:
        return [Point(self.centre, self.coordinates, x) for x in self.stencil.offsets * self.steps]

    @cached_property
    def _centres(self) -> Floats:
        """Of each point's features. They are not known until the run has been planned."""
        return np.repeat(self.centre.problem.quantities.centres, len(self.points), axis=0)

    @property
    def work(self) -> float:
        return sum(lv.effort.work for levels in self._levels.values() for lv in levels.values())

    def is_sampled(self, plan: Plan | None) -> bool:
        """Whether it has samples of each design, and no path has met a fault of the model."""
        if not (plan and self._levels.keys() >= set(plan.designs)):
            return False
        means = (lv.summary.sides.mean for at in self._levels.values() for lv in at.values())
        return not any(np.isnan(mean).any() for mean in means)

    def sample_first(self, plan: Plan) -> None:
        for place, design in enumerate(plan.designs):
            if design in self._levels:
                continue
            base, own = self.centre.level(design), design in self._own_controls
            if self.curved >= place and not own:
                self.curved = place + (not self._is_small(plan, place))
            levels = {
                point: self.points[point].level(base, self._summariser(design, point), own)
                for point in np.flatnonzero(self.weights(place)[0]).tolist()
            }
            self.centre.simulator.sample(dict.fromkeys(levels.values(), POINT_PATHS))
            if self.centre.problem.quantities.centred and not (self._levels or self._own_controls):
                self._recentre(base, levels)
            self._levels[design] = levels

    def _recentre(self, base: Level, levels: dict[int, Level]) -> None:
        """Take each point's moments about its own means, or their shift would hide its spread."""
        quantities = self.centre.problem.quantities
        for point, level in levels.items():
            moves = np.nan_to_num(level.summary.samples.mean - base.summary.samples.mean)
            self._centres[point] = quantities.recentred(moves).centres[0]
            level.restart(self._summariser(base.design, point))
        self.centre.simulator.sample(dict.fromkeys(levels.values(), POINT_PATHS))

    def _summariser(
        self, design: LevelDesign, point: int, beta: Floats | None = None
    ) -> Summariser:
        usual = self.centre.problem.summariser(design.loop, design.beta if beta is None else beta)
        return dataclasses.replace(usual, centres=self._centres[point][None].copy())

    def _is_small(self, plan: Plan, place: int) -> bool:
        if place >= len(plan.levels):
            return True
        # At a value of 0, the corrections at the centre say nothing of those at the points.
        if not place or self.stencil.is_one_sided:
            return False
        centre, found = self.centre, self.centre.state.statistics[place]
        error = math.sqrt(found.error_variance(centre.state.levels[place].paths).item())
        most = _SMALL_CORRECTION * centre.rtol * abs(centre.quantity()[0])
        return bool(abs(found.mean.item()) + error < most)

    def weights(self, place: int) -> Floats:
        """The weights that turn one term into slopes. They are 0 where it is not sampled."""
        return self.stencil.weights if place < self.curved else self.stencil.rough

    def terms(self, plan: Plan) -> list[Term]:
        """For each of the plan's designs. They are kept until there are more samples."""
        stamp = plan.designs, self.work, len(self._own_controls), self.centre.state
        if stamp != self._latest[0]:
            self._latest = stamp, self._new_terms(plan)
        return self._latest[1]

    def _new_terms(self, plan: Plan) -> list[Term]:
        pooled, errors = [*map(self._pooled, plan.designs)], self.centre.state.errors
        statistics = errors.of_ladder(pooled[: len(plan.levels)], plan.refinement)
        statistics += map(errors.statistics, pooled[len(plan.levels) :])
        means = np.zeros((len(self.points), len(self.centre.problem.quantities.features)))
        terms, below = [], np.zeros(len(means))
        for design, whole, found in zip(plan.designs, pooled, statistics, strict=True):
            variance = found.error_variance(whole.paths).item() * whole.paths
            variances = np.zeros(len(means))
            for point, level in self._levels[design].items():
                means[point] += level.summary.samples.mean[0]
                variances[point] = variance / level.paths
            values = self.centre.values_at(self.points, means, self._centres)
            terms.append(Term(whole, found, values - below, variances))
            below = values
        return terms

    def _pooled(self, design: LevelDesign) -> Level:
        levels = list(self._levels[design].values())
        whole = copy.copy(levels[0])
        whole.summary = Summary.pooled([each.summary for each in levels])
        whole.effort = sum((each.effort for each in levels), Effort())
        whole.cost = whole.effort.work / whole.paths
        if design in self._own_controls:  # Allow for the largest jumps of any point's control.
            controls = (
                dataclasses.replace(alike[0], tail=np.max([each.tail for each in alike], axis=0))
                for alike in zip(*(level.loop.controls for level in levels), strict=True)
            )
            whole.loop = dataclasses.replace(whole.loop, controls=tuple(controls))
        return whole

    def _allocation(
        self, plan: Plan, growth: float, statistics: Sequence[LevelStatistics] = ()
    ) -> dict[Level, float]:
        """The paths of each pooled level that divide the slopes' variance by `growth`.

        statistics: others than its own, to see what it would take with those.
        """
        terms, variance, scaled = self.terms(plan)[: len(plan.levels)], 0.0, []
        for place, term in enumerate(terms):
            weights = self.weights(place)[0]
            found = statistics[place] if statistics else term.statistics
            variance += weights**2 @ term.variances
            # A level whose weights sum to more acts as one with as much more noise.
            scaled.append(found.scaled(np.abs(weights).sum()))
        return wanted_paths([term.pooled for term in terms], scaled, variance / growth)

    def work_left(self, plan: Plan | None, growth: float) -> float:
        return work_left(self._allocation(plan, growth)) if plan and growth > 1 else 0.0

    def wanted(self, plan: Plan, growth: float) -> dict[Level, float]:
        """The paths that divide the slopes' variance by `growth`. It also refits the controls."""
        wanted = {}
        for place, (pooled, total) in enumerate(self._allocation(plan, growth).items()):
            design, shares = plan.levels[place], np.abs(self.weights(place)[0])
            beta = fit(pooled, pooled.loop.control_order)[0]
            for point, level in self._levels[design].items():
                level.reducer = self._summariser(design, point, beta)
                wanted[level] = total * shares[point] / shares.sum()
        for design in plan.bias_levels:
            wanted |= {level: level.paths * growth for level in self._levels[design].values()}
        return wanted

    def takes_own_controls(self, plan: Plan, growth: float) -> bool:
        """Start some levels again with a control made for each point, if that pays."""
        if growth <= 1:
            return False
        shared = self._allocation(plan, growth)
        own = self._allocation(plan, growth, self.centre.state.statistics)
        savings = {
            design: saving
            for design, (level, paths) in zip(plan.levels, shared.items(), strict=True)
            if design.loop.controls and design not in self._own_controls
            if (saving := (paths - own[level] - level.paths) * level.cost) > 0
        }
        work = len(self.points) * self._control_work([*savings])
        if pays := sum(savings.values()) > CLEAR_GAIN * work:
            self._own_controls.update(savings)
            self._levels = {each: at for each, at in self._levels.items() if each not in savings}
        return pays

    def _control_work(self, designs: Sequence[LevelDesign]) -> float:
        """Of making their controls at one point. It is infinite if they would fill the memory."""
        tables = {id(each): each for design in designs for each in design.loop.controls}.values()
        if (weights := sum(len(each.weights) for each in tables)) > _MOST_WEIGHTS:
            return math.inf
        flows = any(design.loop.scheme.follows_flow for design in designs)
        # The equations are solved once, and each table then takes a sweep along that solution.
        sweep = POINT_WORK + (self.centre.solution.work if self.centre.solution and flows else 0.0)
        return sweep * (1 + len(tables)) + _WEIGHT_WORK * weights
