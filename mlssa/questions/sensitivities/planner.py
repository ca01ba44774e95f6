"""Plan levels that will be sampled at many points."""

from __future__ import annotations

from collections.abc import Callable

from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.plan import Plan
from mlssa.estimation.planning.planner import Planner
from mlssa.estimation.simulator import Simulator

_MOST_FINER_WORK = 1e11  # for the first paths of one more level: a few minutes


class StencilPlanner(Planner):
    """Each level needs `least` paths, far more than in an estimate. That favours cheap ones."""

    def __init__(
        self, simulator: Simulator, level_of: Callable[[LevelDesign], Level], least: int
    ) -> None:
        super().__init__(simulator, level_of)
        self._least = least

    def plan(self) -> Plan:
        plan = super().plan()
        if plan.biased or self._first_work(plan) < max(plan.work, tuning.LONG_RUN):
            return plan
        hybrid = self._hybrids.as_asked("adaptive")
        work = max(hybrid.work, self._first_work(hybrid)) if hybrid else None
        return hybrid if hybrid and work and work < self._first_work(plan) else plan

    def with_finer_level(self, plan: Plan, stubborn: bool = False) -> Plan | None:
        finer = super().with_finer_level(plan, stubborn)
        most = min(
            max(_MOST_FINER_WORK, self._simulator.ledger.spent), self._simulator.ledger.limit
        )
        return finer if finer and self._first_work(finer) < most else None

    def _first_work(self, plan: Plan) -> float:
        return self._least * sum(self._level_of(design).cost for design in plan.levels)
