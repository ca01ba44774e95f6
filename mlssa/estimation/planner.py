"""Choose among the methods by their predicted work, and again if the choice proves wrong."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

from mlssa.budgets import LONG_WORK, NEGLIGIBLE_WORK
from mlssa.estimation.level import Level
from mlssa.estimation.methods.certain import Certain
from mlssa.estimation.methods.exact_paths import ControlledPaths, PlainPaths
from mlssa.estimation.methods.hybrid.method import HybridLevels
from mlssa.estimation.methods.leaps.method import LeapLevels
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.job import Job
from mlssa.estimation.planning.method import CUT_SHORT, Method, Plan
from mlssa.estimation.planning.pilots import Budget, ReferenceVariance
from mlssa.estimation.statistics.allocation import predicted_cost
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.execution.explosion_guard import max_events

# In the order in which they are tried.
METHODS: list[type[Method]] = [
    Certain,
    HybridLevels,
    PlainPaths,
    LeapLevels,
    ControlledPaths,
]

_REPLANNING_FACTOR = 6  # A job that proves this many times larger than predicted is planned again.
# A plan is not given up for plain paths until this share of their work has been spent. Before that,
# one outlier could condemn a good plan, and another round costs little.
_TRIAL_SHARE = 0.02


class Planner:
    def __init__(self, job: Job, kinds: Sequence[Callable[[Job], Method]] = METHODS) -> None:
        self.job, self.methods, self._asked = job, [kind(job) for kind in kinds], job.asked
        self._objection = ""  # why the latest method that gave a reason has no plan
        self._planned_for = 0.0  # the largest job for which a plan has been made again

    def plan(self) -> Plan:
        plan = self._cheapest()
        if not plan:  # No ladder serves. Exact paths have no bias, so they may stand in for any.
            self._asked = "direct"
            plan = self._cheapest()
        assert plan
        return dataclasses.replace(plan, reason=plan.reason or self._reason(plan))

    def plain(self) -> Plan | None:
        """The plan of plain exact paths, if those may answer. It includes the first look."""
        method = next((each for each in self.methods if isinstance(each, PlainPaths)), None)
        if not (method and method.applies(self._asked)):
            return None
        return Plan(method, "direct", (self.job.problem.plain,), reason=CUT_SHORT)

    def learn_of_too_many_events(self) -> bool:
        """An exact path was refused. Returns whether that is news, and may change the plan."""
        job = self.job
        if job.asked not in ("auto", "adaptive") or job.simulator.events >= max_events():
            return False
        job.simulator.learn(least_events=max_events())
        job.pilots, self._asked = None, job.asked
        return True

    def reconsidered(self, plan: Plan, levels: Sequence[Level], work_left: float) -> Plan | None:
        """Another plan, if the samples so far show that this one was a mistake."""
        if work_left < NEGLIGIBLE_WORK or not (plain := self.plain()):
            return None
        spent = self.job.ledger.spent
        if plan.levels != plain.levels:
            # The pilots may have missed the rare paths that decouple, or that defeat a control.
            work = predicted_cost([ReferenceVariance(self.job.simulator, levels).plain])
            if spent > _TRIAL_SHARE * work and work < tuning.CLEAR_GAIN * work_left:
                self._planned_for = max(self._planned_for, work)
                return dataclasses.replace(plain, work=work, reason="other plans proved costlier")
        # The first samples may have missed a rare event, or failed to tell a value from 0.
        if work_left < _REPLANNING_FACTOR * max(plan.work, self._planned_for, spent / 2):
            return None
        self._planned_for = work_left
        return self.plan() if plan.method.reconsider(levels) else None

    def _cheapest(self) -> Plan | None:
        """A brief search comes first, and is enough if it finds a short run. Otherwise every method
        is tried in full, and again if the pilots show that exact paths have clearly more events.
        """
        plans: dict[Method, Plan] = {}
        failure = self._try_each(plans, brief=True)
        if not _has_short_run(plans):
            events = self.job.simulator.events
            failure = self._try_each(plans, brief=False)
            if self.job.simulator.events > tuning.CLEAR_GAIN * events and not _has_short_run(plans):
                failure = self._try_each(plans, brief=False)
        if failure and not plans:
            raise failure
        return min(plans.values(), key=self._work_to_beat, default=None)

    def _try_each(self, plans: dict[Method, Plan], brief: bool) -> LeapFailure | None:
        """Add or renew the methods' `plans`. Returns the failure of a method that was asked for."""
        ledger, start, failure = self.job.ledger, None, None
        for method in self._in_turn():
            if (least := method.least_work()) >= LONG_WORK and brief:
                continue
            plans.pop(method, None)
            if any(self._outdoes(plan, least) for plan in plans.values()):
                continue
            to_beat = min(map(self._work_to_beat, plans.values()), default=math.inf)
            budget = Budget(math.inf, math.inf, start or ledger.spent, brief).improving_on(to_beat)
            try:
                proposal = method.propose(budget)
            except LeapFailure as error:
                proposal, failure = "", error
            if isinstance(proposal, str):
                self._objection = proposal or self._objection
                continue
            plans[method], start = proposal, start or ledger.spent
            if self._work_to_beat(proposal) < NEGLIGIBLE_WORK:
                break
        return failure

    def _outdoes(self, plan: Plan, least_work: float) -> bool:
        """Whether the plan makes it pointless to try a method whose pilots and paths need this."""
        if plan.method.least_work() >= least_work:  # Its own method needs as much.
            return False
        first_result = min(least_work, self.job.least_exact_work())
        too_late = self._asked == "auto" and first_result >= self.job.ledger.limit / 2
        return too_late or least_work >= self._work_to_beat(plan)

    def _in_turn(self) -> Iterator[Method]:
        deferred = []
        for method in filter(lambda each: each.applies(self._asked), self.methods):
            if method.defers():
                deferred.append(method)
            else:
                yield method
        yield from deferred

    def _work_to_beat(self, plan: Plan) -> float:
        return plan.weighted_work if self._asked == "auto" else plan.work

    def _reason(self, plan: Plan) -> str:
        if self._asked != "auto":
            return "as asked" if self._asked == self.job.asked else self._objection
        if plan.ladder:
            return "predicted cheapest"
        if plan.work < NEGLIGIBLE_WORK:
            return "the job is too small to gain from more"
        return self._objection or "predicted cheapest"


def _has_short_run(plans: dict[Method, Plan]) -> bool:
    return any(plan.work <= LONG_WORK for plan in plans.values())
