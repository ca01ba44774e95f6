"""Plan levels that will be sampled at many points."""

from __future__ import annotations

import dataclasses

from mlssa.budgets import LONG_WORK, MOST_OPTIONAL_WORK
from mlssa.estimation.methods.certain import Certain
from mlssa.estimation.methods.hybrid.method import HybridLevels
from mlssa.estimation.planner import METHODS, Planner
from mlssa.estimation.planning.job import Job
from mlssa.estimation.planning.method import Plan


class StencilPlanner(Planner):
    """Each level needs `least` paths, far more than in an estimate. That favours cheap ones."""

    def __init__(self, job: Job, least: int) -> None:
        super().__init__(job, [Certain, *(kind for kind in METHODS if kind.samples)])
        self._least = least

    def plan(self) -> Plan:
        plan = super().plan()
        if plan.biased or self._first_work(plan) < max(plan.work, LONG_WORK):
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
