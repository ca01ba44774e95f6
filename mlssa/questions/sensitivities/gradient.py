"""The estimand behind `sensitivity`: its plan, and which paths its slopes want next."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mlssa.budgets import BRIEF_WORK, LONG_WORK, MOST_OPTIONAL_WORK
from mlssa.errors import Notice
from mlssa.estimation.estimands.convergence import UNDECIDED_WORK, fluctuation_paths
from mlssa.estimation.estimands.estimand import Assessment, Estimand
from mlssa.estimation.level import Level, work_left
from mlssa.estimation.methods.certain import Certain
from mlssa.estimation.methods.hybrid.method import HybridLevels
from mlssa.estimation.planner import METHODS, Planner
from mlssa.estimation.planning.job import Job
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.request import Request
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.sensitivities.coordinates import Coordinate, Coordinates
from mlssa.questions.sensitivities.groups import Group, Groups
from mlssa.questions.sensitivities.points import Centre
from mlssa.questions.sensitivities.report import Report, blank_result, refusal_notices
from mlssa.questions.sensitivities.request import LARGEST_ELASTICITY, GradientRequest
from mlssa.questions.sensitivities.slopes import (
    DEFAULT_GROWTH,
    LEAST_GROWTH,
    MOST_BIAS,
    SIDE_SHARE,
    Needs,
    Slopes,
    wanted_paths,
)
from mlssa.questions.sensitivities.stencil_levels import POINT_PATHS
from mlssa.results.sensitivity import Sensitivity
from mlssa.sampling.execution.progress import Monitor

# An elasticity divides by Q, whose error is to add only this share of the tolerance, in quadrature.
_CENTRE_ERROR = 0.2
_LOOSEST_AT_ZERO = 0.04  # More noise, as a share of a slope at 0, would hide whether it is steady.


class Gradient(Estimand[Sensitivity]):
    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        problem, request = simulator.problem, simulator.problem.request
        assert isinstance(request, GradientRequest)
        self._z, self._rtol, self._spare_share = request.target.z, request.rtol, request.spare_share
        coordinates = Coordinates(problem, request.parameters)
        if request.are_named and (refusals := [*refusal_notices(coordinates.refused)]):
            raise ValueError(" ".join(notice.message for notice in refusals))
        # A parameter's tolerance is shared equally among the coordinates that it moves.
        self._scales: dict[Coordinate, float] = {}
        self._sharing: dict[Coordinate, int] = {}
        for parameter, chain in coordinates.chains.items():
            for each, slope in chain.items():
                # One that only a parameter at 0 moves gets the target of its own value.
                scale = problem.runnable.values[parameter] * slope * len(chain) or each.value
                self._scales[each] = max(self._scales.get(each, 0.0), abs(scale))
                self._sharing[each] = max(self._sharing.get(each, 1), len(chain))
        self._centre = Centre(simulator, self.level, request.rtol)
        self._groups = Groups(self._centre, coordinates, [*self._scales], request.unsettled)
        self._report = Report(request, self._centre, coordinates, self._groups)
        self._assessed: Plan | None = None
        while self._revises_steps(None):
            pass
        if self._groups.need_paths:  # What cannot vary at these values may do so at others.
            simulator.revise(certain=np.full_like(problem.certain, np.nan))

    def planner(self) -> Planner:
        points = sum(len(g.stencil.offsets) for g in self._groups.differences)
        self._planner = _StencilPlanner(Job(self.simulator, self.level), POINT_PATHS * points)
        return self._planner

    def assess(self, plan: Plan) -> Assessment:
        state, groups = self._centre.assess(plan), self._groups
        if state.doubt:  # No slope on these paths would have a bound.
            self._assessed = None
            return Assessment(None)
        if not self._centre.is_certain and (work := state.most_work()) < math.inf:
            return Assessment(state.wanted_paths(), most_work=work)  # The target has no size yet.
        # The checks of a ladder would cost too much at every point, so only the centre has them.
        levels = dataclasses.replace(plan, bias_check=None, fluctuation_checks=())
        groups.try_scores(plan)
        self._takes_scores(None)
        # Steps and controls are first chosen without the most expensive levels, which add little.
        lower = plan.levels[: 1 if isinstance(plan.method, HybridLevels) else -1]
        cheap = Plan(plan.method, "unbiased", lower, refinement=plan.refinement)
        if lower and not all(group.is_sampled(cheap) for group in groups.all):
            self._prepare(cheap)
        self._prepare(levels)
        self._assessed = levels
        self._report.remember(levels)
        needs = {group: self._needs(group, levels) for group in groups.all}
        aimed = [group for group in groups.all if self._has_target(group)]
        wanted = self._wanted_by_groups(levels, needs, aimed)
        confirming = not wanted and any(self._is_suspect(group, levels) for group in aimed)
        wanted |= self._wanted_by_centre(plan, work_left(wanted), confirming)
        if not wanted and groups.add_zeros(levels):
            return self.assess(plan)
        finer = plan.biased and any(needs[group].finer for group in aimed)
        finer = finer and self._planner.affords_finer_level(plan)
        return Assessment(wanted or None, state.biases if finer else None)

    def _prepare(self, plan: Plan) -> None:
        """Give the groups their first samples, and revise them until those call for no change."""
        self._groups.sample_first(plan)
        while self._takes_scores(plan) or self._revises_steps(plan) or self._revises_controls(plan):
            self._groups.sample_first(plan)

    def _has_target(self, group: Group) -> bool:
        """Where θ or Q is 0, rtol means nothing, and a group gets only the work that is spare."""
        return bool(self._scales[group.coordinates[0]]) and self._centre.has_scale

    def _tolerance(self, group: Group, slopes: Slopes) -> Floats:
        scales = np.array([self._scales[each] for each in group.coordinates]) / np.abs(slopes.unit)
        if self._has_target(group):
            sharing = np.array([self._sharing[each] for each in group.coordinates])
            steep = np.nan_to_num(np.abs(slopes.value) / (LARGEST_ELASTICITY * sharing), posinf=0.0)
            rtol = self._rtol * math.sqrt(1 - _CENTRE_ERROR**2)
            return rtol * np.maximum(abs(self._centre.quantity()[0]) / scales, steep)
        if not group.coordinates[0].value:
            return min(self._rtol, _LOOSEST_AT_ZERO) * np.abs(slopes.value)
        return self._rtol * np.abs(slopes.value * scales).max() / scales

    def _needs(self, group: Group, plan: Plan | None) -> Needs:
        slopes = group.slopes(plan)
        tolerance = self._tolerance(group, slopes)
        if np.isfinite(slopes.value + slopes.std_error).all():
            return Needs.of(slopes, tolerance, self._z)
        # A statistic of a few paths may be undefined by chance, as 0/0 is, or the root of a
        # variance that controls have made negative. So it gets the paths that its noise calls for.
        noise = self._z * slopes.std_error
        too_noisy = (np.isfinite(noise) & (noise > tolerance)).any()
        return Needs(DEFAULT_GROWTH if too_noisy or 0 < group.work < BRIEF_WORK else 1.0)

    def _is_suspect(self, group: Group, plan: Plan) -> bool:
        slopes = group.slopes(plan)
        return bool((slopes.suspected > MOST_BIAS * self._tolerance(group, slopes)).any())

    def _takes_scores(self, plan: Plan | None) -> bool:
        """Without a plan that the groups have samples of, scores must be cheap in themselves."""
        if not (scores := self._groups.rival):
            return False
        weighed = [scores, *self._groups.all] if plan else [scores]
        left = {group: group.work_left(plan, self._needs(group, plan).growth) for group in weighed}
        return self._groups.takes_scores(left[scores], left)

    def _revises_steps(self, plan: Plan | None) -> bool:
        """Whether some group's steps were too long, and have been dealt with."""
        for group in (each for each in self._groups.differences if each.is_sampled(plan)):
            if self._groups.avoids_aliasing(group):
                return True
            growth, bias, _ = self._needs(group, plan)
            work = group.work + group.work_left(plan, growth) if self._has_target(group) else 0.0
            if bias and self._groups.reduces_bias(group, group.slopes(plan), bias, work):
                return True
        return False

    def _revises_controls(self, plan: Plan) -> bool:
        aimed = filter(self._has_target, self._groups.differences)
        return any(g.takes_own_controls(plan, self._needs(g, plan).growth) for g in aimed)

    def _wanted_by_groups(
        self, plan: Plan, needs: dict[Group, Needs], aimed: list[Group]
    ) -> dict[Level, float]:
        totals = {g: g.work + g.work_left(plan, each.growth) for g, each in needs.items()}
        least = self._spare_share * min(UNDECIDED_WORK, self.simulator.ledger.limit / 2)
        spare = max(least, SIDE_SHARE * sum(map(totals.__getitem__, aimed)))
        allowed = spare / max(len(needs) - len(aimed), 1)
        wanted: dict[Level, float] = {}
        for group, (growth, *_) in needs.items():
            if group not in aimed and growth > 1:
                if allowed < LEAST_GROWTH * group.work:
                    continue
                growth *= min(1.0, allowed / totals[group])
            if growth > 1:
                wanted |= group.wanted(plan, growth)
        return wanted

    def _wanted_by_centre(
        self, plan: Plan, slopes_work: float, confirming: bool
    ) -> dict[Level, float]:
        """Q must meet rtol itself. It gets more paths, for the elasticities, if they are cheap."""
        state = self._centre.state
        levels, error = state.levels, state.std_error.item()
        wanted = fluctuation_paths(plan, self.levels(plan.designs))
        if self._centre.is_certain or not self._centre.has_scale:
            return wanted
        needed = (self._z * error / (self._rtol * state.values.item())) ** 2
        elasticity = np.clip(self._report.largest_elasticity(), 1.0, LARGEST_ELASTICITY)
        ample = needed * (elasticity / _CENTRE_ERROR) ** 2
        work = SIDE_SHARE * (self.simulator.ledger.spent + slopes_work)
        affordable = work / sum(level.effort.work for level in levels)
        growth = max(needed, min(ample, affordable), DEFAULT_GROWTH * confirming)
        if needed > 1 or growth > LEAST_GROWTH:
            wanted |= wanted_paths(levels, state.statistics, error**2 / growth)
            self._refit(levels)
        return wanted

    def result(self, plan: Plan | None, notices: list[Notice], finished: bool) -> Sensitivity:
        self._report.remember(self._assessed)
        paths = self.simulator.effort.paths
        return self._report.result(self._assessed, paths, notices, finished)

    @staticmethod
    def blank(request: Request, monitor: Monitor, notices: list[Notice]) -> Sensitivity:
        assert isinstance(request, GradientRequest)
        return blank_result(request, monitor, notices)

    @staticmethod
    def status(result: Sensitivity) -> str:
        widest = np.max(result.elasticity_half_width, initial=0.0, where=~np.isnan(result.value))
        return f"elasticities ± {widest:.2g}" if 0 < widest < math.inf else "no slopes yet"


class _StencilPlanner(Planner):
    """Each level needs `least` paths, to cover all the points. That favours cheap ones."""

    def __init__(self, job: Job, least: int) -> None:
        super().__init__(job, [Certain, *(kind for kind in METHODS if kind.samples)])
        self._least = least

    def plan(self) -> Plan:
        plan = super().plan()
        may_switch = self.job.asked in ("auto", "adaptive") and not plan.biased
        if not may_switch or self._first_work(plan) < max(plan.work, LONG_WORK):
            return plan
        method = next(each for each in self.methods if isinstance(each, HybridLevels))
        hybrid = method.plan("adaptive")
        if hybrid and max(hybrid.work, self._first_work(hybrid)) < self._first_work(plan):
            return dataclasses.replace(hybrid, reason="predicted cheapest")
        return plan

    def affords_finer_level(self, plan: Plan) -> bool:
        ledger, top = self.job.ledger, self.job.level_of(plan.levels[-1])
        work = self._least * plan.refinement * top.cost
        return work < min(max(MOST_OPTIONAL_WORK, ledger.spent), ledger.limit)

    def _first_work(self, plan: Plan) -> float:
        return self._least * sum(self.job.level_of(design).cost for design in plan.levels)
