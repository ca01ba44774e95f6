"""The one loop behind every estimand: plan, then sample, assess and allocate until done."""

from __future__ import annotations

import dataclasses
import functools
import math
import warnings
from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from mlssa.budgets import BRIEF_WORK
from mlssa.errors import MlssaWarning, Notice
from mlssa.estimation.estimands.diagnostics import cut_off_notices
from mlssa.estimation.estimands.estimand import Assessment, Estimand, Result
from mlssa.estimation.level import Level, work_left
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.pilots import is_held_up, least_paths, sample_first
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.execution.explosion_guard import TooManyEvents
from mlssa.sampling.execution.progress import Stage, Status, duration
from mlssa.sampling.negative_rates import clipping_notices

_GROWTH = 6  # A round multiplies a level's paths by at most this, so that variances stay fresh.
_PAST_GOAL = 1.02  # A round aims this far past the target, so as not to miss it narrowly.
_LONG_RUN_SECONDS = 86400.0  # A run of over a day is more likely a slip in the target than meant.


class Run(ABC, Generic[Result]):
    """One run in the making. It can be read at any moment, from the thread that runs it."""

    warnings: list[Notice]  # for the user to see before it starts

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def result(self) -> Result: ...

    @abstractmethod
    def status(self) -> Status: ...


class Driver(Run[Result]):
    def __init__(self, estimand: Estimand[Result], notices: list[Notice]) -> None:
        self._estimand: Estimand[Result] = estimand
        self.simulator, self._notices = estimand.simulator, notices
        self._ledger, self._planner = estimand.simulator.ledger, estimand.planner()
        self.warnings = estimand.simulator.problem.quantities.notices
        self._plan: Plan | None = None
        self._finished = False

    def result(self) -> Result:
        with np.errstate(all="ignore"):
            notices = [*self.simulator.notices(), *self._notices]
            if self._plan:
                levels = self._estimand.sampled(self._plan.levels)
                notices += cut_off_notices(self.simulator.problem, levels)
            else:
                notices += [each.obstacle for each in self._planner.methods if each.obstacle]
            result = self._estimand.result(self._plan, notices, self._finished)
        left = (self._ledger.scheduled - self._ledger.work_done()) / self._ledger.pace()
        if self._plan or self._finished or left < 1:
            return result
        plan = f"{result.plan} The trial paths need about {duration(left)} more."
        return dataclasses.replace(result, plan=plan)

    def status(self) -> Status:
        """Until there is a plan, the share is of the trial paths."""
        done, words = self._ledger.work_done(), self._estimand.status(self.result())
        if self._plan:
            return Status(Stage.SAMPLING, done / (self._ledger.forecast or math.inf), words)
        return Status(Stage.PLANNING, done / (self._ledger.scheduled or math.inf), words)

    def run(self) -> None:
        try:
            self._follow(self._planner.plan())
        except TooManyEvents:
            if not self._planner.learn_of_too_many_events():
                raise
            self._plan = None
            self._follow(self._planner.plan())
        self._check_clipped_rates()
        self._finished = True

    def _follow(self, plan: Plan | None) -> None:
        while plan:
            self._plan = followed = plan
            try:
                plan = None if plan.solved else self._round(plan)
            except LeapFailure as failure:
                self._plan = None
                followed.method.rule_out(followed, failure)
                plan = self._planner.plan()

    def _round(self, plan: Plan) -> Plan | None:
        """Returns the plan for the next round, or None if the run is over."""
        simulator, estimand, ledger = self.simulator, self._estimand, self._ledger
        levels = estimand.levels(plan.levels)
        if fresh := [level for level in estimand.levels(plan.designs) if not level.paths]:
            ledger.expect(plan.work)
            first = {level: _whole_blocks(least_paths(level.loop, level.cost)) for level in fresh}
            sample_first(simulator, first)
        assessment = estimand.assess(plan)
        if assessment.excess_bias and (finer := plan.method.refined(plan, assessment.excess_bias)):
            return finer
        if (wanted := assessment.wanted) is None:
            return plan.method.checked(plan)
        left = work_left(wanted)
        ledger.expect(left)
        if assessment.most_work == math.inf:
            self._warn_if_long(left)
        else:  # All that is known is that the job needs another round.
            left = min(left, (_GROWTH - 1) * ledger.spent)
        if assessment.may_replan and (other := self._planner.reconsidered(plan, levels, left)):
            return other
        more = _next_round(wanted, assessment)
        singly = [level for level in more if is_held_up(level)]
        simulator.sample(more, singly, until=functools.partial(estimand.outdates, plan, assessment))
        return plan

    def _check_clipped_rates(self) -> None:
        problem, ledger, plan = self.simulator.problem, self._ledger, self._plan
        if plan and plan.biased:
            efforts = [level.effort for level in self._estimand.levels(plan.levels)]
            self._notices += clipping_notices(
                problem.compiled, problem.timeline.end, efforts, ledger.new_stream(), ledger.pool,
                ledger.monitor,
            )  # fmt: skip

    def _warn_if_long(self, work: float) -> None:
        warned = any(notice.code == "long_run" for notice in self._notices)
        if warned or self._ledger.spent < BRIEF_WORK:  # Until then, the pace is not known.
            return
        if (predicted := work / self._ledger.pace()) > _LONG_RUN_SECONDS:
            message = (
                f"This target would take about {duration(predicted)}. Loosen it, or set a time "
                "limit; a run that is stopped keeps its result so far."
            )
            self._notices.append(Notice("long_run", message))
            warnings.warn(message, MlssaWarning, stacklevel=7)


def _next_round(wanted: dict[Level, float], assessment: Assessment) -> dict[Level, int]:
    """If no level is short of paths, as while an error is undefined, all levels double."""
    # The levels stay in proportion, so that little is lost if one of them shows the plan is wrong.
    reach = min(_PAST_GOAL, *(_GROWTH * level.paths / n for level, n in wanted.items()))
    more = {lv: reach * n - lv.paths for lv, n in wanted.items() if min(reach, 1) * n > lv.paths}
    more = more or {level: level.paths for level in wanted}
    share = min(1.0, assessment.most_work / sum(lv.cost * paths for lv, paths in more.items()))
    return {level: _whole_blocks(max(1, share * paths)) for level, paths in more.items()}


def _whole_blocks(paths: float) -> int:
    return FEWEST_PATHS * math.ceil(paths / FEWEST_PATHS)
