"""Means and distribution functions from averages along paths, with the plan for those."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.estimands.distribution import Cdf, CdfEstimand, DistributionFunction
from mlssa.estimation.estimands.estimand import Assessment, Estimand, Result
from mlssa.estimation.estimands.joint import JointDistributionFunction, columns_of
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
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import VarianceAndCost, predicted_cost
from mlssa.estimation.statistics.empirical_cdf import just_under
from mlssa.estimation.statistics.joint_cdf import Grid, JointCdf
from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.long_run import averages
from mlssa.questions.long_run.averages import AveragingLevel, CyclingLevel, Window
from mlssa.questions.long_run.burn_in import BurnIn
from mlssa.results.distribution import Distribution
from mlssa.results.estimate import Estimate
from mlssa.results.joint_distribution import JointDistribution

_MOST_MULTIPLE = 16  # With a window this many times as long, the burn-in takes 6% of the work.
_CYCLING_MULTIPLE = 4  # This gives enough blocks to show whether a cycle repeats.
_PROBES = 11  # quantiles of each quantity. A variance changes little from one decile to the next.
_JOINT_SORTING_WORK = 150.0  # for each reading of a joint distribution


class _TimeAverages(Method):
    def __init__(self, job: Job, level: AveragingLevel, work: float) -> None:
        super().__init__(job)
        self._window, self._plan = level.window, Plan(self, "direct", (level.design,), work)

    def applies(self, asked: str) -> bool:
        return True

    def propose(self, budget: Budget) -> Plan:
        return self._plan

    def describe(self, plan: Plan, controlled: int) -> str:
        paths = "Groups of exact paths" if self._window.burn_in.cycle else "Exact paths"
        return f"{paths}, each averaged over a further time of {self._window.length:.4g}"


class Averaged(Estimand[Result]):
    """The problem's one time is the end of the burn-in. What bounds rare events there holds for
    any later time too, since the distribution no longer changes.
    """

    def choose_window(self, burn_in: BurnIn) -> float:
        """Returns the predicted work, from a first look that is not part of the answer."""
        look = self._averaging_level(Window(burn_in, 1))
        paths = FEWEST_BOUNDING_PATHS if burn_in.cycle else FEWEST_PATHS
        sample_first(self.simulator, {look: paths})
        demand = self._demand(look)

        def cost(multiple: int) -> float:
            longer = burn_in.end + multiple * burn_in.length
            return look.cost * longer / (burn_in.end + burn_in.length)

        def work(multiple: int) -> float:
            variance, unseen = demand.variance / multiple, demand.unseen / multiple**2
            least = least_paths(look.loop, cost(multiple))
            return predicted_cost([VarianceAndCost(variance, unseen, cost(multiple), least)])

        # A longer window gains nothing where paths differ for good.
        multiple = min(range(1, 1 + _MOST_MULTIPLE), key=work) if burn_in.mixes else 1
        multiple = max(multiple, _CYCLING_MULTIPLE) if burn_in.cycle else multiple
        self._averages = level = self._averaging_level(Window(burn_in, multiple))
        self._levels[level.design], level.cost = level, cost(multiple)
        self._method = _TimeAverages(Job(self.simulator, self.level), level, work(multiple))
        return work(multiple)

    def _averaging_level(self, window: Window) -> AveragingLevel:
        kind = CyclingLevel if window.burn_in.cycle else AveragingLevel
        return kind(self.simulator, window, self._reducer(window))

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
        return averages.AveragingSummariser(**vars(plain), window=window)

    def _demand(self, look: AveragingLevel) -> VarianceAndCost:
        simulator = self.simulator
        reference = Pilots(simulator, [look], wants_controls=False).reference
        # A linear network has no other state to jump to. Gaps in its tail are only large bursts.
        if look.window.burn_in.linear and (tail := simulator.evidence.rare_events.amplified):
            simulator.allow_for(amplified=dataclasses.replace(tail, jumps=0 * tail.jumps))
            reference = ReferenceVariance(simulator, [look])
        return reference.errors.statistics(look).variance_and_cost(reference.allowed, look.cost, 1)

    def _saving(self, state: Convergence) -> float | None:
        return None


class _AveragedCdf(Averaged[Cdf], CdfEstimand[Cdf]):
    def _demand(self, look: AveragingLevel) -> VarianceAndCost:
        variance = look.summary.at(self._band([look]).values, look.paths)[1].max()
        scale = (self.typical_band / self._goal) ** 2
        unseen = (self.typical_band * look.window.event_share) ** 2
        return VarianceAndCost(scale * variance, scale * unseen, look.cost, 1)

    def planner(self) -> Planner:
        self._event_share = self._averages.window.event_share
        return super().planner()


class AveragedDistribution(_AveragedCdf[Distribution], DistributionFunction):
    def _reducer(self, window: Window) -> Reducer:
        return averages.AveragingCounter(window)


@dataclass(frozen=True)
class _JointCounter:
    """A path's sample is the share of its readings that are at most each pair of values."""

    columns: list[int]
    probes: Grid
    work: float

    def __call__(self, drawn: Floats) -> JointCdf:
        return JointCdf.of_shares(drawn[0][:, self.columns].swapaxes(0, 1), self.probes)


class AveragedJoint(_AveragedCdf[JointDistribution], JointDistributionFunction):
    """observed: points × observables on trial paths, which show where to measure the variance."""

    def __init__(self, simulator: Simulator, observed: Floats) -> None:
        super().__init__(simulator)
        self._columns = columns_of(simulator.problem.quantities)
        shares = np.linspace(0, 1, _PROBES)
        quantiles = np.quantile(observed[:, self._columns], shares, axis=0, method="lower").T
        # The first and the last set apart any state that the trial paths did not reach.
        self._probes = [np.union1d(just_under(side[:1]), side) for side in quantiles]

    def _reducer(self, window: Window) -> Reducer:
        return _JointCounter(self._columns, self._probes, _JOINT_SORTING_WORK * window.readings)
