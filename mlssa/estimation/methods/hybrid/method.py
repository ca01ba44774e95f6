"""Whether to try hybrid levels, whether they end in an exact level, and their bias."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np

from mlssa.budgets import BRIEF_WORK, LONG_WORK, MOST_OPTIONAL_WORK, NEGLIGIBLE_WORK
from mlssa.deterministic.fitted_steps import fitted_steps
from mlssa.errors import Notice
from mlssa.estimation.ledger import SETUP_WORK
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.methods.hybrid.ladder import HybridLadder, first_paths, mean_step
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.bias import SIGNIFICANT_ERRORS, Bias, later_corrections
from mlssa.estimation.planning.method import CUT_SHORT, Method, Plan
from mlssa.estimation.planning.pilots import Budget, first_look
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.runtime.faults import LeapFailure, WorkLimitReached
from mlssa.sampling.compiled import Effort
from mlssa.sampling.schemes.hybrid import HYBRID, scarce_work, tables_of
from mlssa.sampling.schemes.hybrid_doubts import ESCAPES, doubt_of_paths, share_in_doubt
from mlssa.sampling.schemes.scheme import Loop

_MOST_COST = 8  # exact paths. A hybrid level is given up if one of its paths costs more.
# A ladder's pilots and least paths come to about a thousand paths of its base, and those of exact
# paths to about a hundred. So a base path must cost under this share of an exact one.
_MOST_USEFUL_COST = 0.1
_HOPELESS_WORK = 5e9  # If a single path takes this much, there is no hope of an estimate.
_HOPELESS_SHARE = 1 / 50  # Nor is there if it takes this share of the time limit.
# With nothing else to try it gets more, since one path may cost several times the mean.
_LAST_TRIAL_SHARE = 4 * _HOPELESS_SHARE
# The trial path gets only a token budget if the rate equations predict this many times more work
# than it may take.
_HOPELESS_EXCESS = 10
_BIAS_GAIN = 2  # A long run stays free of bias, unless accepting one divides its work by this.
# One correction does not show how the next ones fall. They are taken to sum to this many times it,
# which is four times what an error of the first order would give.
_ROUGH_BIAS = 2

_ONE_CORRECTION = Notice(
    "bias",
    "There was time for only one correction, so the bias is a rough guess, and is taken high.",
)
_ESTIMATED = Notice(
    "estimated_bias",
    "Exact paths would have taken most of a long run, so none are in this answer. Its bias is "
    'estimated, and the interval allows for it. For no bias at all, use method="unbiased".',
)


class HybridLevels(Method):
    keeps_samples = True
    fewest_corrections = 1

    _ladder: HybridLadder | None = None
    _base: Level | None = None
    _doubt: Notice | None = None  # that the ladder's first paths raised
    _too_little = 0.0  # work that a first path was allowed in vain

    def applies(self, asked: str) -> bool:
        return asked in ("auto", "unbiased", "adaptive") and not self.job.request.ladder.tau0

    def propose(self, budget: Budget) -> Plan | str:
        job = self.job
        # A ladder that is partly given means leaps, if those have a plan.
        if budget.brief or (budget.job < np.inf and not job.request.leaves_ladder_open):
            return ""
        # The bias of an extreme falls too slowly for levels to pay, unless nothing else will do.
        slow = job.problem.has_extremes and job.asked != "unbiased"
        if slow and job.least_exact_work() <= LONG_WORK:
            return ""
        return self.plan(job.asked) or ""

    def plan(self, asked: str) -> Plan | None:
        try:
            ladder = self._affordable_ladder(asked)
            return self._plan_of(ladder, asked) if ladder else None
        except LeapFailure as failure:
            self._give_up(failure)
            return None

    def describe(self, plan: Plan, controlled: int) -> str:
        levels = len(plan.levels) - (not plan.biased)
        top = ", with an estimated bias" if plan.biased else " and an exact level"
        return f"Hybrid paths on {levels} level{'s' * (levels != 1)}{top}"

    def weighted_work(self, plan: Plan) -> float:
        """A short run is kept free of bias, unless the time limit will cut it short."""
        if self._doubt:
            return LONG_WORK
        if plan.work > self.job.ledger.limit:
            return plan.work
        return max(LONG_WORK, _BIAS_GAIN * plan.work)

    def bias(self, plan: Plan, means: Floats, errors: Floats) -> Floats:
        if len(means) == 2:
            return _ROUGH_BIAS * np.abs(means[1]) + SIGNIFICANT_ERRORS * errors[1]
        fall = plan.refinement ** -plan.levels[0].loop.order
        # The drift is of the second order, so a correction may well fall as the square.
        bias = later_corrections(means, errors, fall, fall**2)
        return np.maximum(bias, np.abs(_of_two_orders(means[-2], means[-1], fall)))

    def is_too_coarse(self, plan: Plan) -> bool:
        return len(plan.levels) <= tuning.FEWEST_CORRECTIONS

    def doubt(self, plan: Plan, sampled: Sequence[Level]) -> Notice | None:
        effort = sum((level.effort for level in sampled[: len(plan.levels)]), Effort())
        return self._doubt or doubt_of_paths(effort)

    def share_in_doubt(self, plan: Plan, sampled: Sequence[Level]) -> float:
        efforts = [level.effort for level in sampled[: len(plan.levels)]]
        return 1.0 if self._doubt else share_in_doubt(efforts)

    def notices(self, plan: Plan, excess: Bias | None) -> list[Notice]:
        notices = [_ESTIMATED] * (self.job.asked == "auto")
        notices += [_ONE_CORRECTION] * (len(plan.levels) == 2)
        if excess and excess.is_of_fluctuations:
            message = (
                "The answer depends on fluctuations that are faster than any affordable step. That "
                f"effect is included, but leaves {excess.excess}. Loosen that, or use "
                'method="unbiased".'
            )
            return [*notices, Notice("fast_fluctuations", message)]
        return [*notices, excess.notice("Loosen that")] if excess else notices

    def refined(self, plan: Plan, bias: Bias) -> Plan | None:
        ladder = self._trusted_ladder(plan)
        return ladder.finer(plan, bias.is_of_fluctuations) if ladder else None

    def checked(self, plan: Plan) -> Plan | None:
        ladder = self._trusted_ladder(plan) if plan.biased else None
        return ladder.checked(plan) if ladder else None

    def rule_out(self, plan: Plan, failure: LeapFailure) -> None:
        self._give_up(failure)

    def reconsider(self, levels: Sequence[Level]) -> bool:
        return bool(self._ladder and self._ladder.found_control(levels))

    def _plan_of(self, ladder: HybridLadder, asked: str) -> Plan | None:
        """Under "auto" it has an exact level, unless that would take most of a long run."""
        job = self.job
        if asked == "unbiased":
            return ladder.unbiased() if ladder.exact_level_work() < np.inf else None
        self.in_hand = None if self._doubt else ladder.rough()
        plan = ladder.adaptive(_cost_in_time(job.simulator, 1.0) if asked == "auto" else np.inf)
        if asked == "adaptive" or self._doubt:
            return plan
        self.in_hand = dataclasses.replace(plan, reason=CUT_SHORT)
        job.simulator.learn(controlled_paths=ladder.base_paths())
        spare = min(plan.weighted_work, job.ledger.limit) - plan.work
        if tuning.CLEAR_GAIN * ladder.exact_level_work() >= spare:
            return plan
        return min(plan, ladder.unbiased(), key=lambda each: each.weighted_work)

    def _affordable_ladder(self, asked: str) -> HybridLadder | None:
        """Whether it is affordable depends on an exact path's events, so it may become so later."""
        job, simulator, problem = self.job, self.job.simulator, self.job.problem
        if self._ladder or not (problem.timeline.span and HYBRID.supports(problem.runnable.system)):
            return self._ladder
        most_work = _most_useful_work if asked == "auto" else _most_path_work
        work = _probing_work(simulator, most_work(simulator))
        if not self._base and work > tuning.CLEAR_GAIN * self._too_little:
            try:
                self._base = job.level_of(probed_base(simulator, work))
            except WorkLimitReached as failure:
                self._give_up(failure, work)
        if base := self._base:
            # The trial path's cost is that of a whole block of lanes.
            if not base.paths and base.cost < HYBRID.lanes(problem.compiled) * most_work(simulator):
                first_look(simulator, base, first_paths(base.cost))
            if base.paths and base.cost < most_work(simulator):
                self._ladder = HybridLadder(self, base)
                self._doubt = self._ladder.doubt
                self._give_way(self._doubt or doubt_of_paths(base.effort))
        return self._ladder

    def _trusted_ladder(self, plan: Plan) -> HybridLadder | None:
        doubt = plan.doubt([*map(self.job.level_of, plan.levels)])
        self._give_way(doubt)
        return None if doubt else self._ladder

    def _give_way(self, doubt: Notice | None) -> None:
        """Raises `LeapFailure` if hybrid paths miss something and exact ones can replace them."""
        job = self.job
        if doubt is ESCAPES:
            job.simulator.allow_for(escapes=True)
        if doubt and (_exact_paths_serve(job.simulator) or job.request.method == "unbiased"):
            raise LeapFailure(doubt.message)

    def _give_up(self, failure: LeapFailure, too_little: float = np.inf) -> None:
        """They are tried again only if a trial path may take clearly more than `too_little`."""
        self.obstacle = Notice("no_hybrid", f"Hybrid paths were given up: {failure}")
        self._ladder, self._base, self._too_little = None, None, too_little
        if not isinstance(failure, WorkLimitReached):  # Then the paths so far are sound.
            self.in_hand = None


def probed_base(simulator: Simulator, most_work: float) -> LevelDesign:
    """The lowest level. The work of its paths cannot be foreseen, so one is run on trial.

    Where neither that nor an exact path is affordable, it tries again with a rougher average.
    Raises `LeapFailure` if that path fails, or takes over `most_work`.
    """
    problem = simulator.problem
    path, timeline = problem.solving.within(BRIEF_WORK), problem.pause_timeline
    simulator.ledger.charge(SETUP_WORK)
    steps = fitted_steps(problem.runnable, timeline, path.solution if path else None)
    loop = Loop(problem.compiled, HYBRID, timeline.also_cut_at(steps).grid(), most_work=most_work)
    if path and scarce_work(loop, path) > _HOPELESS_EXCESS * most_work:
        loop = dataclasses.replace(loop, most_work=tuning.UNNOTICED_WORK)
    if tables_of(loop).fast.bends.any() and not _exact_paths_serve(simulator):
        with contextlib.suppress(WorkLimitReached):
            in_time = _probing_work(simulator, loop.most_work, _HOPELESS_SHARE)
            return _probed(simulator, dataclasses.replace(loop, most_work=in_time))
        loop = dataclasses.replace(loop, scheme=dataclasses.replace(HYBRID, averages_bent=True))
    return _probed(simulator, loop)


def _probed(simulator: Simulator, loop: Loop) -> LevelDesign:
    probe = simulator.level(LevelDesign(loop))
    simulator.sample({probe: 1})
    loop = dataclasses.replace(loop, most_work=_most_path_work(simulator))
    return LevelDesign(loop, mean_step(loop, HYBRID), cost=probe.cost)


def cheaper_base(simulator: Simulator) -> LevelDesign | None:
    """Hybrid paths, if a few exact ones would make a long run and these would not."""
    expensive = tuning.FEWEST_PLANNED_PATHS * simulator.exact_work() > LONG_WORK
    if expensive and HYBRID.supports(simulator.problem.runnable.system):
        with contextlib.suppress(LeapFailure):
            return probed_base(simulator, _probing_work(simulator, _most_useful_work(simulator)))
    return None


def _most_path_work(simulator: Simulator) -> float:
    """Beyond this, a hybrid level gives way to exact paths. It must leave them time to answer."""
    most = min(_MOST_COST * simulator.exact_work(), _cost_in_time(simulator, 0.5))
    return max(most, NEGLIGIBLE_WORK)


def _cost_in_time(simulator: Simulator, share: float) -> float:
    """At which a block of paths takes this share of the work that the time limit is sure to allow.

    Any cost will do if exact paths cost more, or do not serve.
    """
    in_time = share * simulator.ledger.limit / tuning.FEWEST_PATHS
    return max(in_time, simulator.exact_work()) if _exact_paths_serve(simulator) else np.inf


def _exact_paths_serve(simulator: Simulator) -> bool:
    """Whether they would give an interval within the time limit, and a result in about a minute."""
    exact = simulator.exact_work()
    in_time = tuning.FEWEST_BOUNDING_PATHS * exact < simulator.ledger.limit
    return in_time and tuning.FEWEST_PLANNED_PATHS * exact < MOST_OPTIONAL_WORK


def _most_useful_work(simulator: Simulator) -> float:
    """Of a path of the base level, if the ladder is to beat exact paths."""
    return _MOST_USEFUL_COST * simulator.exact_work()


def _probing_work(simulator: Simulator, wanted: float, share: float | None = None) -> float:
    """For the trial path. It has a floor, since the rate equations may count too few events."""
    share = share or (_HOPELESS_SHARE if _exact_paths_serve(simulator) else _LAST_TRIAL_SHARE)
    hopeless = min(_HOPELESS_WORK, share * simulator.ledger.limit)
    return max(min(wanted, hopeless), tuning.UNNOTICED_WORK)


def _of_two_orders(before: Floats, last: Floats, fall: float) -> Floats:
    """The sum of the later corrections, if they have a part of the first order and one of the
    second. Those may cancel on one level.
    """
    first = (last - fall**2 * before) / (fall - fall**2)
    return first * fall**2 / (1 - fall) + (before - first) * fall**4 / (1 - fall**2)
