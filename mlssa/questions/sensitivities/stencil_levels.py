"""The levels of a plan, sampled at every point of a stencil."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlssa.estimation.controls.regression import fit
from mlssa.estimation.error_model import LevelStatistics
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.methods.hybrid.method import HybridLevels
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.points import Point
from mlssa.questions.sensitivities.slopes import wanted_paths
from mlssa.questions.sensitivities.stencil import Stencil
from mlssa.sampling.compiled import Effort
from mlssa.sampling.schemes.scheme import Loop

POINT_PATHS = 16  # at first: one group of lanes
# A correction under this many tolerances has too little curvature to need the outer points. Nor has
# any beyond the first on a hybrid ladder, which is finer until those are small.
_SMALL_CORRECTION, _CURVED_HYBRID_LEVELS = 2, 2


class Term(NamedTuple):
    """What one design adds to the quantity at each point, and the variance of that.

    weights: those that make slopes of it. They are 0 at the points that it was not sampled at.
    """

    values: Floats
    variances: Floats
    weights: Floats


class StencilLevels:
    """own_controls: the designs for which each point has a control that was made for its values.
    curved: how many of the lowest levels are sampled at the outer points too.
    """

    def __init__(self, centre: Centre, stencil: Stencil, points: Sequence[Point]) -> None:
        self._centre, self._simulator, self._stencil = centre, centre.simulator, stencil
        self._points, self.own_controls = points, set[LevelDesign]()
        self._levels: dict[LevelDesign, dict[int, Level]] = {}
        self._centres = np.repeat(centre.quantities.centres, len(points), axis=0)
        self.curved = 0
        self._stamp: object = None
        self._terms: list[Term] = []
        self._pooled: list[Level] = []
        self._statistics: list[LevelStatistics] = []

    @property
    def _all(self) -> list[Level]:
        return [level for levels in self._levels.values() for level in levels.values()]

    @property
    def work(self) -> float:
        return sum(level.effort.work for level in self._all)

    @property
    def failed(self) -> bool:
        """Whether some path met a fault of the model."""
        return any(np.isnan(level.summary.sides.mean).any() for level in self._all)

    def restart_with_own_controls(self, designs: Sequence[LevelDesign]) -> None:
        self.own_controls.update(designs)
        for design in designs:
            del self._levels[design]

    def has(self, plan: Plan) -> bool:
        return self._levels.keys() >= set(plan.designs)

    def sample_first(self, plan: Plan) -> None:
        for place, design in enumerate(plan.designs):
            if design in self._levels:
                continue
            base = self._centre.level(design)
            own = design in self.own_controls
            if self.curved >= place and not own:
                self.curved = place + (not self._is_small(plan, place))
            costed, levels = dataclasses.replace(design, cost=base.cost), {}
            for point in np.flatnonzero(self._weights(place)[0]).tolist():
                summariser = self._summariser(design, point)
                levels[point] = self._points[point].level(costed, summariser, own)
            self._simulator.sample(dict.fromkeys(levels.values(), POINT_PATHS))
            if self._centre.quantities.centred and not (self._levels or self.own_controls):
                self._recentre(base, levels)
            self._levels[design] = levels

    def _recentre(self, base: Level, levels: dict[int, Level]) -> None:
        """Each point's centres move as its means do. Else its spread would be lost in that move."""
        centred = self._centre.quantities.centred
        features = [self._centre.quantities.first_moments[each] for each in centred]
        for point, level in levels.items():
            moves = level.summary.samples.mean - base.summary.samples.mean
            self._centres[point, centred] += np.nan_to_num(moves[0, features])
            level.restart(self._summariser(base.design, point))
        self._simulator.sample(dict.fromkeys(levels.values(), POINT_PATHS))

    def _summariser(
        self, design: LevelDesign, point: int, beta: Floats | None = None
    ) -> Summariser:
        summariser = self._simulator.problem.summariser(
            design.loop, design.beta if beta is None else beta
        )
        return dataclasses.replace(summariser, centres=self._centres[point][None].copy())

    def _is_small(self, plan: Plan, place: int) -> bool:
        hybrid = isinstance(plan.method, HybridLevels)
        if place >= len(plan.levels) or (hybrid and place >= _CURVED_HYBRID_LEVELS):
            return True
        centre, found = self._centre, self._centre.state.statistics[place]
        error = math.sqrt(found.error_variance(centre.state.levels[place].paths).item())
        most = _SMALL_CORRECTION * centre.rtol * abs(centre.quantity()[0])
        # At a value of 0, the centre's corrections say nothing of the points'.
        return bool(
            place and not self._stencil.has_centre and abs(found.mean.item()) + error < most
        )

    def _weights(self, place: int) -> Floats:
        return self._stencil.weights if place < self.curved else self._stencil.rough

    def terms(self, plan: Plan) -> list[Term]:
        """For each of the plan's designs."""
        stamp = plan.designs, self.work, len(self.own_controls), self._centre.state
        if stamp != self._stamp:
            self._stamp = None  # in case the run is ended meanwhile
            self._pool(plan)
            self._terms, self._stamp = self._new_terms(plan), stamp
        return self._terms

    def _new_terms(self, plan: Plan) -> list[Term]:
        means = np.zeros((len(self._points), len(self._centre.quantities.features)))
        terms, below = [], np.zeros(len(means))
        for place, (design, pooled) in enumerate(zip(plan.designs, self._pooled, strict=True)):
            variance = self._statistics[place].error_variance(pooled.paths).item() * pooled.paths
            variances = np.zeros(len(means))
            for point, level in self._levels[design].items():
                means[point] += level.summary.samples.mean[0]
                variances[point] = variance / level.paths
            values = self._centre.values_at(self._points, means, self._centres)
            terms.append(Term(values - below, variances, self._weights(place)))
            below = values
        return terms

    def _pool(self, plan: Plan) -> None:
        """Each design's paths at all points become one level, spread about their own points."""
        pooled = []
        for design in plan.designs:
            levels = list(self._levels[design].values())
            level = copy.copy(levels[0])
            level.summary = Summary.pooled([each.summary for each in levels])
            level.effort = sum((each.effort for each in levels), Effort())
            level.cost = level.effort.work / level.paths
            if design in self.own_controls:
                level.loop = _with_worst_tails([each.loop for each in levels])
            pooled.append(level)
        errors, count = self._centre.state.errors, len(plan.levels)
        found = errors.of_ladder(pooled[:count], plan.refinement)
        found += map(errors.statistics, pooled[count:])
        self._pooled, self._statistics = pooled, found

    def allocation(
        self, plan: Plan, growth: float, statistics: Sequence[LevelStatistics] = ()
    ) -> dict[Level, float]:
        """The paths of each pooled level that divide the slopes' variance by `growth`.

        statistics: others than its own, to see what it would take with those.
        """
        terms = self.terms(plan)[: len(plan.levels)]
        variance = sum(float(term.weights[0] ** 2 @ term.variances) for term in terms)
        # A level whose weights sum to more acts as one with as much more noise.
        scaled = [
            found.scaled(np.abs(term.weights[0]).sum())
            for term, found in zip(terms, statistics or self._statistics, strict=False)
        ]
        pooled = self._pooled[: len(terms)]
        return dict(zip(pooled, wanted_paths(pooled, scaled, variance / growth), strict=True))

    def wanted(self, plan: Plan, growth: float) -> dict[Level, float]:
        """The `allocation`, shared among the points. It also refits the controls."""
        wanted = {}
        for place, (pooled, total) in enumerate(self.allocation(plan, growth).items()):
            design, shares = plan.levels[place], np.abs(self._weights(place)[0])
            beta = fit(pooled, pooled.loop.control_order)[0]
            for point, level in self._levels[design].items():
                level.reducer = self._summariser(design, point, beta)
                wanted[level] = total * shares[point] / shares.sum()
        for design in plan.bias_levels:
            wanted |= {level: level.paths * growth for level in self._levels[design].values()}
        return wanted


def _with_worst_tails(loops: Sequence[Loop]) -> Loop:
    """The first, but its controls may jump as far as any of the others'."""
    controls = (
        dataclasses.replace(alike[0], tail=np.max([each.tail for each in alike], axis=0))
        for alike in zip(*(loop.controls for loop in loops), strict=True)
    )
    return dataclasses.replace(loops[0], controls=tuple(controls))
