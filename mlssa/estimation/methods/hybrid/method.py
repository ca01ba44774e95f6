"""Whether to try hybrid levels, whether they end in an exact level, and their bias."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from mlssa.budgets import LONG_WORK
from mlssa.errors import Notice
from mlssa.estimation.level import Level
from mlssa.estimation.methods.hybrid.ladder import HybridLadder, first_paths
from mlssa.estimation.methods.hybrid.trial import (
    cost_in_time,
    exact_paths_serve,
    most_path_work,
    most_useful_work,
    probed_base,
    probing_work,
)
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.bias import SIGNIFICANT_ERRORS, Bias, later_corrections
from mlssa.estimation.planning.method import CUT_SHORT, Method, Plan
from mlssa.estimation.planning.pilots import Budget, first_look
from mlssa.estimation.statistics.moments import Floats
from mlssa.runtime.faults import LeapFailure, WorkLimitReached
from mlssa.sampling.compiled import Effort
from mlssa.sampling.schemes.hybrid import HYBRID
from mlssa.sampling.schemes.hybrid_doubts import ESCAPES, doubt_of_paths, share_in_doubt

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
        plan = ladder.adaptive(cost_in_time(job.simulator, 1.0) if asked == "auto" else np.inf)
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
        most_work = most_useful_work if asked == "auto" else most_path_work
        work = probing_work(simulator, most_work(simulator))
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
        if doubt and (exact_paths_serve(job.simulator) or job.request.method == "unbiased"):
            raise LeapFailure(doubt.message)

    def _give_up(self, failure: LeapFailure, too_little: float = np.inf) -> None:
        """They are tried again only if a trial path may take clearly more than `too_little`."""
        self.obstacle = Notice("no_hybrid", f"Hybrid paths were given up: {failure}")
        self._ladder, self._base, self._too_little = None, None, too_little
        if not isinstance(failure, WorkLimitReached):  # Then the paths so far are sound.
            self.in_hand = None


def _of_two_orders(before: Floats, last: Floats, fall: float) -> Floats:
    """The sum of the later corrections, if they have a part of the first order and one of the
    second. Those may cancel on one level.
    """
    first = (last - fall**2 * before) / (fall - fall**2)
    return first * fall**2 / (1 - fall) + (before - first) * fall**4 / (1 - fall**2)
