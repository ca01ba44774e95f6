"""The estimand behind `sensitivity`: which paths its slopes want next."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mlssa.errors import Notice
from mlssa.estimation.estimands.convergence import UNDECIDED_WORK, fluctuation_paths
from mlssa.estimation.estimands.estimand import Assessment, Estimand
from mlssa.estimation.level import Level, LevelDesign, work_left
from mlssa.estimation.methods.hybrid.method import HybridLevels
from mlssa.estimation.planner import Planner
from mlssa.estimation.planning.job import Job
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.request import Request
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.coordinates import Coordinates
from mlssa.questions.sensitivities.differences import Differences
from mlssa.questions.sensitivities.groups import Group, Groups
from mlssa.questions.sensitivities.planner import StencilPlanner
from mlssa.questions.sensitivities.report import Report, blank_result, refusal_notices
from mlssa.questions.sensitivities.request import LARGEST_ELASTICITY, GradientRequest
from mlssa.questions.sensitivities.slopes import Needs, Slopes, wanted_paths
from mlssa.questions.sensitivities.stencil_levels import POINT_PATHS
from mlssa.results.sensitivity import Sensitivity
from mlssa.sampling.execution.progress import Monitor

# Slopes aim a little inside the target, so that an elasticity, which divides by Q, meets it too.
_AIM = 0.97
# Q is estimated to this share of what that needs, for at most the second share of the slopes' work.
_CENTRE_ERROR, _CENTRE_WORK = 0.2, 0.25
_SPARE_SHARE = 0.25  # of the work, for slopes that the target says nothing of, as at a value of 0
_LOOSEST_AT_ZERO = 0.04  # of the slope. Any more noise would hide whether it is steady.
# A suspected bias of this share of the tolerance is worth this many times the paths at the centre.
_SUSPECTED_BIAS, _CONFIRMING_GROWTH = 0.5, 2.0
_UNDEFINED_GROWTH, _UNDEFINED_WORK = 4.0, 1e8  # in a round, and until a slope is given up
_WORTH_A_ROUND = 1.5  # times the paths


class Gradient(Estimand[Sensitivity]):
    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        request = simulator.problem.request
        assert isinstance(request, GradientRequest)
        self._z, self._rtol = request.target.z, request.rtol
        coordinates = Coordinates(simulator.problem, request.parameters)
        if request.are_named and (refusals := [*refusal_notices(coordinates.refused)]):
            raise ValueError(" ".join(notice.message for notice in refusals))
        self._centre = centre = Centre(simulator, self.level, request.rtol)
        wanted = {id_: coordinates.found[id_] for ids in coordinates.chains.values() for id_ in ids}
        self._groups = Groups(centre, coordinates, [*wanted.values()])
        self._report = Report(request, centre, coordinates, self._groups)
        self._assessed: Plan | None = None
        # A parameter's tolerance is shared equally among the coordinates that it moves.
        self._scales, values = dict.fromkeys(wanted, 0.0), simulator.problem.runnable.values
        self._sharing = dict.fromkeys(wanted, 1)
        for parameter, chain in coordinates.chains.items():
            for id_, slope in chain.items():
                # One that only a parameter at 0 moves gets the target of its own value.
                scale = abs(values[parameter] * slope) * len(chain) or abs(values[id_])
                self._scales[id_] = max(self._scales[id_], scale)
                self._sharing[id_] = max(self._sharing[id_], len(chain))
        while self._shortened(None):
            pass
        if self._groups.need_paths:  # What cannot vary at these values may do so at others.
            simulator.revise(certain=np.full_like(simulator.problem.certain, np.nan))

    def _new_level(self, design: LevelDesign) -> Level:
        return self.simulator.level(design)

    def planner(self) -> Planner:
        points = sum(len(g.stencil.offsets) for g in self._groups.all if isinstance(g, Differences))
        self._planner = StencilPlanner(Job(self.simulator, self.level), POINT_PATHS * points)
        return self._planner

    def assess(self, plan: Plan) -> Assessment:
        state, groups = self._centre.assess(plan), self._groups
        if state.doubt:  # No slope on these paths would have a bound.
            self._assessed = None
            return Assessment(None)
        patience = math.inf if self._centre.is_certain else state.most_work()
        if patience < math.inf:  # The target has no size yet.
            return Assessment(state.wanted_paths(), most_work=patience)
        # The checks of a ladder are too dear for every point, so only the centre has them.
        levels = dataclasses.replace(plan, bias_check=None, fluctuation_checks=())
        groups.try_scores(plan)
        self._weigh_scores(None)
        # Steps and controls are first chosen without the dearest levels, which add little.
        lower = plan.levels[: 1 if isinstance(plan.method, HybridLevels) else -1]
        cheap = Plan(plan.method, "unbiased", lower, refinement=plan.refinement)
        for stage in (cheap, levels) if cheap.levels else (levels,):
            groups.sample_first(stage)
            while self._weigh_scores(stage) or self._shortened(stage) or self._refitted(stage):
                groups.sample_first(stage)
        self._assessed = levels
        self._report.remember(levels)
        needs = {group: self._needs(group, levels) for group in groups.all}
        wanted = self._wanted_by_groups(levels, needs)
        finer = any(each.finer and not self._is_spare(group) for group, each in needs.items())
        confirming = not wanted and any(self._is_suspect(group, levels) for group in groups.all)
        wanted |= self._wanted_by_centre(plan, work_left(wanted), confirming)
        if not wanted and groups.add_zeros(levels):
            return self.assess(plan)
        finer = finer and plan.biased and self._planner.affords_finer_level(plan)
        return Assessment(wanted or None, state.biases if finer else None)

    def _is_spare(self, group: Group) -> bool:
        """Whether the target says nothing of it, so that it gets only what work can be spared."""
        return not (self._scales[group.coordinates[0].id] and self._centre.has_scale)

    def _tolerance(self, group: Group, slopes: Slopes) -> Floats:
        scales = np.array([self._scales[each.id] for each in group.coordinates])
        size = abs(self._centre.quantity()[0])
        if not self._is_spare(group):
            sharing = np.array([self._sharing[each.id] for each in group.coordinates])
            steep = np.abs(slopes.value) / (LARGEST_ELASTICITY * sharing)
            return _AIM * self._rtol * np.maximum(size / scales, np.nan_to_num(steep, posinf=0.0))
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
        goes_on = too_noisy or 0 < group.work < _UNDEFINED_WORK
        return Needs(_UNDEFINED_GROWTH if goes_on else 1.0, 0.0, False)

    def _is_suspect(self, group: Group, plan: Plan) -> bool:
        if self._is_spare(group):
            return False
        slopes = group.slopes(plan)
        return bool((slopes.suspected > _SUSPECTED_BIAS * self._tolerance(group, slopes)).any())

    def _weigh_scores(self, plan: Plan | None) -> bool:
        """Without a plan that the groups have samples of, scores must be cheap in themselves."""
        if not (scores := self._groups.rival):
            return False
        left = {group: self._work_left(group, plan) for group in self._groups.all if plan}
        return self._groups.weigh_scores(self._work_left(scores, plan), left)

    def _work_left(self, group: Group, plan: Plan | None) -> float:
        return group.work_left(plan, self._needs(group, plan).growth)

    def _shortened(self, plan: Plan | None) -> bool:
        """Whether some group's steps were too long, and have been dealt with."""
        for group in self._groups.all:
            if isinstance(group, Differences) and group.is_sampled(plan):
                if self._groups.avoids_ripples(group):
                    return True
                if not (bias := self._needs(group, plan).step_bias):
                    continue
                work = 0.0 if self._is_spare(group) else group.work + self._work_left(group, plan)
                if self._groups.shorten(group, group.slopes(plan), bias, work):
                    return True
        return False

    def _refitted(self, plan: Plan) -> bool:
        aimed = (
            g for g in self._groups.all if isinstance(g, Differences) and not self._is_spare(g)
        )
        return any(g.takes_own_controls(plan, self._needs(g, plan).growth) for g in aimed)

    def _wanted_by_groups(self, plan: Plan, needs: dict[Group, Needs]) -> dict[Level, float]:
        spare = [group for group in needs if self._is_spare(group)]
        aimed = sum(g.work + g.work_left(plan, needs[g].growth) for g in needs if g not in spare)
        patience = min(UNDECIDED_WORK, self.simulator.ledger.limit / 2)
        allowed = max(patience, _SPARE_SHARE * aimed) / max(len(spare), 1)
        wanted: dict[Level, float] = {}
        for group, (growth, *_) in needs.items():
            if group in spare and growth > 1:
                if allowed < _WORTH_A_ROUND * group.work:
                    continue
                growth *= min(1.0, allowed / (group.work + group.work_left(plan, growth)))
            if growth > 1:
                wanted |= group.wanted(plan, growth)
        return wanted

    def _wanted_by_centre(
        self, plan: Plan, slopes_work: float, confirming: bool
    ) -> dict[Level, float]:
        state = self._centre.state
        levels, error = state.levels, self._z * state.std_error.item()
        wanted = fluctuation_paths(plan, self.levels(plan.designs))
        if self._centre.is_certain or not self._centre.has_scale:
            return wanted
        needed = (error / (self._rtol * abs(state.values.item()))) ** 2
        elasticity = np.clip(self._report.largest_elasticity(), 1.0, LARGEST_ELASTICITY)
        ample = needed * (elasticity / _CENTRE_ERROR) ** 2
        work = max(_CENTRE_WORK * (self.simulator.ledger.spent + slopes_work), 1.0)
        growth = max(needed, min(ample, work / sum(level.effort.work for level in levels)))
        growth = max(growth, _CONFIRMING_GROWTH * confirming)
        if growth > (1 if needed > 1 else _WORTH_A_ROUND):
            paths = wanted_paths(levels, state.statistics, state.std_error.item() ** 2 / growth)
            wanted |= dict(zip(levels, paths, strict=True))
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
