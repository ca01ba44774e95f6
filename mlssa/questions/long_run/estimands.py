"""Means and distribution functions from averages along paths, with the plan for those."""

from __future__ import annotations

import dataclasses
import math
from abc import abstractmethod

import numpy as np

from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.estimands.distribution import TYPICAL_BAND, DistributionFunction
from mlssa.estimation.estimands.estimand import Assessment, Estimand, Result
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.level import Reducer
from mlssa.estimation.planner import Planner
from mlssa.estimation.planning.job import Job
from mlssa.estimation.planning.method import Method, Plan
from mlssa.estimation.planning.pilots import (
    Budget,
    Pilots,
    ReferenceVariance,
    least_paths,
    sample_first,
)
from mlssa.estimation.planning.tuning import FEWEST_BOUNDING_PATHS, FEWEST_PATHS
from mlssa.estimation.statistics.allocation import VarianceAndCost, predicted_cost
from mlssa.questions.long_run.averages import (
    AveragingCounter,
    AveragingLevel,
    AveragingSummariser,
    CyclingLevel,
    Window,
)
from mlssa.questions.long_run.burn_in import BurnIn
from mlssa.results.distribution import Distribution
from mlssa.results.estimate import Estimate

# Of the burn-in. With the longest window, it takes 6% of the work.
_MULTIPLES = (1, 2, 4, 8, 16)
_LEAST_CYCLING_MULTIPLE = 4  # for enough blocks to show whether the cycle repeats


class _TimeAverages(Method):
    plan: Plan

    def applies(self, asked: str) -> bool:
        return True

    def propose(self, budget: Budget) -> Plan:
        return self.plan

    def describe(self, plan: Plan, controlled: int) -> str:
        return "Time averages"


class Averaged(Estimand[Result]):
    """The problem's one time is the end of the burn-in. What bounds rare events there holds for
    any later time too, since the distribution no longer changes.
    """

    def choose_window(self, burn_in: BurnIn) -> Plan:
        """By the predicted work, from a first look that is not part of the answer."""
        look = self._averaging_level(Window(burn_in, 1))
        sample_first(
            self.simulator, {look: FEWEST_BOUNDING_PATHS if burn_in.cycle else FEWEST_PATHS}
        )
        demand = self._demand(look)

        def cost(multiple: int) -> float:
            longer = burn_in.end + multiple * burn_in.length
            return look.cost * longer / (burn_in.end + burn_in.length)

        def work(multiple: int) -> float:
            variance, unseen = demand.variance / multiple, demand.unseen / multiple**2
            least = least_paths(look.loop, cost(multiple))
            return predicted_cost([VarianceAndCost(variance, unseen, cost(multiple), least)])

        multiple = min(_MULTIPLES if burn_in.memory < math.inf else _MULTIPLES[:1], key=work)
        multiple = max(multiple, _LEAST_CYCLING_MULTIPLE) if burn_in.cycle else multiple
        self._averages = level = self._averaging_level(Window(burn_in, multiple), cost(multiple))
        self._levels[level.design] = level
        self.window, self._method = level.window, _TimeAverages(Job(self.simulator, self.level))
        self._method.plan = Plan(self._method, "direct", (level.design,), work(multiple))
        return self._method.plan

    def _averaging_level(self, window: Window, cost: float | None = None) -> AveragingLevel:
        key = self.simulator.ledger.new_stream()
        kind = CyclingLevel if window.burn_in.cycle else AveragingLevel
        return kind(self.simulator.problem, window, self._reducer(window), key, cost)

    @abstractmethod
    def _reducer(self, window: Window) -> Reducer: ...

    @abstractmethod
    def _demand(self, look: AveragingLevel) -> VarianceAndCost:
        """What the target asks of such paths."""

    def planner(self) -> Planner:
        return Planner(self._method.job, [lambda _: self._method])

    def assess(self, plan: Plan) -> Assessment:
        self._averages.check()
        return super().assess(plan)  # type: ignore[safe-super]


class AveragedMeans(Averaged[Estimate], Means):
    def _reducer(self, window: Window) -> Reducer:
        plain = self.simulator.problem.summariser(self.simulator.problem.plain.loop)
        return AveragingSummariser(**vars(plain), window=window)

    def _demand(self, look: AveragingLevel) -> VarianceAndCost:
        simulator, reference = self.simulator, Pilots(self.simulator, [look], False).reference
        if look.window.burn_in.linear and (tail := simulator.evidence.rare_events.amplified):
            tail = dataclasses.replace(tail, jumps=np.zeros_like(tail.jumps))
            simulator.allow_for(amplified=tail)
            reference = ReferenceVariance(simulator, [look])
        return reference.errors.statistics(look).variance_and_cost(reference.allowed, look.cost, 1)

    def _saving(self, state: Convergence) -> float | None:
        return None


class AveragedDistribution(Averaged[Distribution], DistributionFunction):
    def _reducer(self, window: Window) -> Reducer:
        return AveragingCounter(window)

    def _demand(self, look: AveragingLevel) -> VarianceAndCost:
        variance = look.summary.at(look.summary.values, look.paths)[1].max()
        scale = (TYPICAL_BAND / self._goal) ** 2
        unseen = (TYPICAL_BAND * look.window.event_share) ** 2
        return VarianceAndCost(scale * variance, scale * unseen, look.cost, 1)

    def planner(self) -> Planner:
        self._event_share = self.window.event_share
        return super().planner()
