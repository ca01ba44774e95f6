"""A distribution function with a band: what `distribution` returns."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from abc import abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np

from mlssa.budgets import BRIEF_WORK, SURE_ERRORS
from mlssa.deterministic.noise_free import SOLVER_ERROR
from mlssa.errors import Notice
from mlssa.estimation.estimands.convergence import fluctuation_paths
from mlssa.estimation.estimands.estimand import Assessment, Estimand, provenance
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.methods.hybrid.trial import cheaper_base
from mlssa.estimation.planner import Planner
from mlssa.estimation.planning.bias import MARGIN, Bias
from mlssa.estimation.planning.job import SAFE_LEAP_FACTOR, Job
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.pilots import least_paths
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request, Target
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import VarianceAndCost, allocate
from mlssa.estimation.statistics.empirical_cdf import (
    MOST_VALUES,
    Band,
    EmpiricalCdf,
    direct_paths,
    merged,
)
from mlssa.estimation.statistics.joint_cdf import Grid, JointBand
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.internal import network_of
from mlssa.model.quantity import as_operand
from mlssa.results import ladder
from mlssa.results.distribution import Distribution
from mlssa.results.joint_distribution import JointDistribution
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.execution.progress import Monitor
from mlssa.sampling.schemes.leap import LEAP

# Levels are planned as for the probabilities of these quantiles.
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_LOCATING_PATHS = 64  # They place each of those quantiles to within about 0.1.
# While over this share of paths bring a new value, rounds are kept short so as not to fill memory.
_NEW_VALUES_SHARE = 0.1
_MOST_NEW_PATHS = 4 * MOST_VALUES  # in such a round
_RECORDED_ARGUMENTS = ("half_width", "confidence", "method", "ladder", "time_limit")

Cdf = TypeVar("Cdf", Distribution, JointDistribution)


class _Counter:
    work = 5.0  # mostly for sorting

    def __call__(self, samples: Floats) -> EmpiricalCdf:
        return EmpiricalCdf.of(samples)


def check_not_a_statistic(quantities: Quantities, request: Request) -> None:
    if quantities.has_statistics:
        alone = {text: Quantities([text], request.model, [0.0]) for text in request.of}
        text = next(text for text, each in alone.items() if each.has_statistics)
        message = f"{text!r} is a statistic, which has no distribution."
        raise ValueError(f"{message} Give a formula of the state.")


class CdfEstimand(Estimand[Cdf]):
    """Plans and samples the levels of a distribution function, of one quantity or of two."""

    typical_band: ClassVar[float]  # its half-width in standard errors, before any samples say
    _event_share: float | None = None  # see `Band.of`

    def __init__(self, simulator: Simulator) -> None:
        check_not_a_statistic(simulator.problem.quantities, simulator.problem.request)
        super().__init__(simulator)
        self._goal = simulator.problem.request.target.half_width or 0.0
        self._confidence = simulator.problem.request.target.confidence
        self._assessed: Plan | None = None  # the last plan with samples that still count

    def planner(self) -> Planner:
        return Planner(Job(self.simulator, self.level, self._stand_in, self._plain_paths()))

    def _stand_in(self) -> Simulator:
        request = self.problem.request
        half_width = self._goal * request.target.z / self.typical_band
        probabilities = dataclasses.replace(
            request,
            of=tuple(self._conditions(self._rough_cdf())),
            target=Target(half_width, None, None, self._confidence),
        )
        return Simulator.of(probabilities, self.simulator.ledger.spawn())

    def _at_most(self, quantity: int, rough: EmpiricalCdf) -> list[str]:
        """The conditions that the quantity at this index is at most some of its quantiles."""
        request = self.problem.request
        # Counts make the chances jump, so each quantile gets the value whose chance is nearest.
        chances = rough.at(rough.values, _LOCATING_PATHS)[0]
        nearest = np.abs(np.subtract.outer(chances, _QUANTILES)).argmin(axis=0)
        operand = as_operand(request.of[quantity], network_of(request.model))
        return [f"{operand} <= {float(x)!r}" for x in rough.values[np.unique(nearest)]]

    def _rough_cdf(self) -> Any:
        """That of a few exact paths, or of cheaper ones where exact paths are expensive."""
        simulator, problem = self.simulator, self.problem
        tau = problem.solving.by_euler().stable_tau

        def cdf_of(design: LevelDesign) -> Any:
            level = self._new_level(design)
            simulator.sample({level: _LOCATING_PATHS})
            return level.summary

        if problem.request.method != "direct" and (base := cheaper_base(simulator)):
            with contextlib.suppress(LeapFailure):
                return cdf_of(base)
        if tau and _LOCATING_PATHS * simulator.exact_work() > BRIEF_WORK:
            with contextlib.suppress(LeapFailure):
                return cdf_of(problem.design(LEAP, tau / SAFE_LEAP_FACTOR))
        return cdf_of(problem.plain)

    def assess(self, plan: Plan) -> Assessment:
        levels = self.levels(plan.levels)
        self._assessed = plan if plan.method.keeps_samples else None
        band, sampled = self._band(levels), self.levels(plan.designs)
        biases, doubt = self._biases(plan, sampled, band)
        bias, most = MARGIN * biases.total.max(), math.sqrt(plan.bias_share or 0.0) * self._goal
        left = self._goal - min(bias, most)
        # More paths cannot undo the pooling, so they stop once it is most of the band.
        goal = max(left - band.pooling, band.pooling / 2)
        if band.half_width <= left or band.noise <= goal or plan.doubt(sampled):
            wanted = fluctuation_paths(plan, sampled) or None
            return Assessment(wanted, biases if bias > most else None)
        self._limit_memory(levels, band)
        demands = [
            VarianceAndCost(
                level.summary.at(band.values, level.paths)[1].max(),
                self.typical_band**2 * (len(levels) > 1), level.cost, level.paths,
            )
            for level in levels
        ]  # fmt: skip
        excess = (band.noise / goal) ** 2
        now = sum((each.variance + each.unseen / each.least) / each.least for each in demands)
        paths = allocate(demands, now / excess) if len(levels) > 1 else [levels[0].paths * excess]
        wanted = {lv: min(n, self._room(lv)) for lv, n in zip(levels, paths, strict=True)}
        return Assessment(wanted, biases if bias - SURE_ERRORS * doubt > most else None)

    def _biases(
        self, plan: Plan, sampled: list[Level], band: Band | JointBand
    ) -> tuple[Bias, float]:
        """At some of the quantiles; and the largest standard error of the top level there."""
        values = band.bias_points()
        moments: Floats = np.stack([lv.summary.at(values, lv.paths) for lv in sampled], axis=1)
        means: Floats = moments[0]
        paths = np.array([[level.paths] for level in sampled])
        errors: Floats = np.sqrt((moments[1] + 1 / paths) / paths)
        biases = plan.bias([*means], [*errors], plan.doubt(sampled))
        return biases, float(errors[len(plan.levels) - 1].max())

    def _room(self, level: Level) -> float:
        """The most paths that it may have after the next round."""
        return math.inf

    @staticmethod
    def status(result: Cdf) -> str:
        return f"±{result.half_width:.2g}"

    def result(self, plan: Plan | None, notices: list[Notice], finished: bool) -> Cdf:
        problem = self.problem
        blank: Cdf = self.blank(problem.request, self.simulator.ledger.monitor, notices)
        by_rate_equations = problem.request.shaped(problem.by_rate_equations())
        blank = dataclasses.replace(blank, rate_equations=by_rate_equations)
        if plan and (solved := plan.solved):
            missed = bool(solved.cdf_error > self._goal)
            return dataclasses.replace(
                blank,
                **self.tabulated(problem.quantities, solved.outcomes[0], solved.chances[0]),
                half_width=solved.cdf_error,
                converged=finished and not missed,
                notices=blank.notices + (SOLVER_ERROR,) * missed,
                **self._plan_fields(plan),
            )
        if not plan or len(self.sampled(plan.designs)) < len(plan.designs):
            plan = self._assessed  # while a level or a check is being added
        if not plan:
            return blank
        sampled = self.levels(plan.designs)
        band = self._band(levels := sampled[: len(plan.levels)])
        biases = self._biases(plan, sampled, band)[0]
        half_width = min(band.half_width + MARGIN * float(biases.total.max()), 1.0)
        notes: list[Notice] = []
        excess = biases if finished and half_width > self._goal else None
        if plan.biased:
            notes = [doubt] if (doubt := plan.doubt(sampled)) else plan.method.notices(plan, excess)
        if not finished and half_width <= self._goal:
            least = [least_paths(level.loop, level.cost) for level in levels]
            notes.append(self._unconfirmed(plan, levels, least))
        notes += self._pooling_notices(band)
        return dataclasses.replace(
            blank,
            **self._band_fields(band),
            half_width=half_width,
            converged=finished and half_width <= self._goal,
            notices=(*blank.notices, *notes),
            **self._plan_fields(plan, [_level_row(level, band.values) for level in levels]),
        )

    @abstractmethod
    def _plain_paths(self) -> float:
        """How many plain exact paths would meet the target."""

    @abstractmethod
    def _conditions(self, rough: Any) -> list[str]:
        """Those for whose probabilities the levels are planned, from the summary of a few paths."""

    @abstractmethod
    def _band(self, levels: list[Level]) -> Band | JointBand: ...

    @abstractmethod
    def _limit_memory(self, levels: list[Level], band: Any) -> None:
        """Before a round, fix the edges to which values are pooled, if they are too many."""

    @abstractmethod
    def _pooling_notices(self, band: Any) -> list[Notice]: ...

    @abstractmethod
    def _band_fields(self, band: Any) -> dict[str, Any]:
        """The values of a result, and their probabilities."""

    @staticmethod
    @abstractmethod
    def tabulated(quantities: Quantities, outcomes: Floats, chances: Floats) -> dict[str, Any]:
        """The same fields, from outcomes × observables and the chance of each outcome."""


class DistributionFunction(CdfEstimand[Distribution]):
    typical_band = 3.6  # Bonferroni's, for the hundred or so values that matter
    _edges: Floats | None = None  # to which values are pooled, once they are too many

    def _new_level(self, design: LevelDesign) -> Level:
        return self.simulator.level(design, _Counter())

    def _plain_paths(self) -> float:
        return direct_paths(self._goal, self._confidence)

    def _conditions(self, rough: EmpiricalCdf) -> list[str]:
        return self._at_most(0, rough)

    def _room(self, level: Level) -> float:
        grows = len(level.summary.values) > _NEW_VALUES_SHARE * level.paths
        return level.paths + _MOST_NEW_PATHS if grows or self._edges is not None else math.inf

    def _band(self, levels: list[Level]) -> Band:
        if self._edges is not None:
            for level in levels:
                level.summary = level.summary.pooled(self._edges)
        return Band.of(levels, self._confidence, self._edges, self._event_share)

    def _limit_memory(self, levels: list[Level], band: Band) -> None:
        if self._edges is None and len(band.values) > MOST_VALUES:
            self._edges = band.edges()

    def _pooling_notices(self, band: Band) -> list[Notice]:
        return [pooled_notice(MOST_VALUES, band.pooling)] * (self._edges is not None)

    def _band_fields(self, band: Band) -> dict[str, Any]:
        held = np.diff(band.cdf, prepend=0.0) > 0
        return {"values": band.values[held], "cdf": band.cdf[held]}

    @staticmethod
    def tabulated(quantities: Quantities, outcomes: Floats, chances: Floats) -> dict[str, Any]:
        values, (masses,) = merged(outcomes[:, 0], chances[None])
        return {"values": values, "cdf": (cdf := masses.cumsum()) / cdf[-1]}

    @staticmethod
    def blank(request: Request, monitor: Monitor, notices: list[Notice]) -> Distribution:
        fields = blank_fields(request, monitor, notices)
        return Distribution(np.full(1, np.nan), np.ones(1), **fields)


def blank_fields(request: Request, monitor: Monitor, notices: list[Notice]) -> dict[str, Any]:
    arguments = request.record(monitor.time_limit)
    recorded = {name: arguments[name] for name in _RECORDED_ARGUMENTS}
    return {"half_width": 1.0, "arguments": recorded, **provenance(request, monitor, notices)}


def pooled_notice(most_values: int, pooling: float) -> Notice:
    message = (
        f"There were over {most_values:,} values, so neighbouring ones were pooled. "
        f"That takes up {pooling:.2g} of the band's half-width."
    )
    return Notice("pooled_values", message)


def _level_row(level: Level, values: Floats | Grid) -> ladder.Level:
    """The level where its variance is largest."""
    means, variances = level.summary.at(values, level.paths)
    mean, variance = (float(column[variances.argmax()]) for column in (means, variances))
    # A sample is −1, 0 or 1, so its odd powers have one mean and its even powers another.
    square = variance + mean**2
    fourth = square * (1 + 6 * mean**2) - 4 * mean**2 - 3 * mean**4
    kurtosis = fourth / variance**2 if variance else math.nan
    how = level.cost, level.loop.kind, False
    return ladder.Level(level.tau, level.paths, mean, variance, kurtosis, *how)
