"""A distribution function with a band: what `distribution` returns."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math

import numpy as np

from mlssa.deterministic.noise_free import SOLVER_ERROR, VISIBLE_ERROR
from mlssa.errors import Notice
from mlssa.estimation.estimands.bias import ESTIMATED, MARGIN, SURE_ERRORS, Bias, fluctuation_paths
from mlssa.estimation.estimands.estimand import (
    NO_PATHS_NEEDED,
    Assessment,
    Estimand,
    describe,
    lacking,
    provenance,
    unconfirmed,
)
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.hybrid_choice import dear_paths_stand_in
from mlssa.estimation.planning.pilots import least_paths
from mlssa.estimation.planning.plan import Plan
from mlssa.estimation.planning.planner import Planner
from mlssa.estimation.planning.tuning import DEAR_PILOT, RETRY_FACTOR
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request, Target
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import VarianceAndCost, allocate
from mlssa.estimation.statistics.band import Band, direct_paths
from mlssa.estimation.statistics.empirical_cdf import MOST_VALUES, EmpiricalCdf
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.internal import network_of
from mlssa.model.quantity import as_operand
from mlssa.results import ladder
from mlssa.results.distribution import Distribution
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.execution.progress import Monitor
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.leap import LEAP

# Levels are planned as for the probabilities of these quantiles, which this many paths locate.
_QUANTILES, _SCOUT_PATHS = (0.1, 0.3, 0.5, 0.7, 0.9), 64
# A bias is judged at these. At every value, the largest correction would be mostly noise.
_BIAS_QUANTILES = np.linspace(0.02, 0.98, 13)
TYPICAL_BAND = 3.6  # standard errors: Bonferroni's, for the hundred or so values that matter
# While over this share of paths bring a new value, a round is cut short so as not to fill memory.
_NEW_VALUES_SHARE, _MOST_NEW_PATHS = 0.1, 4 * MOST_VALUES
_RECORDED_ARGUMENTS = ("half_width", "confidence", "method", "ladder", "time_limit")


class _Counter:
    work = 5.0  # mostly for sorting

    def __call__(self, samples: Floats) -> EmpiricalCdf:
        return EmpiricalCdf.of(samples)


def check_not_a_statistic(quantities: Quantities, request: Request) -> None:
    if quantities.has_statistics:
        raise ValueError(
            f"{request.of[0]!r} is a statistic, which has no distribution. "
            "Give a formula of the state."
        )


class DistributionFunction(Estimand[Distribution]):
    _event_share: float | None = None  # see `Band.of`

    def __init__(self, simulator: Simulator) -> None:
        check_not_a_statistic(simulator.problem.quantities, simulator.problem.request)
        super().__init__(simulator)
        self._goal = simulator.problem.request.target.half_width or 0.0
        self._confidence = simulator.problem.request.target.confidence
        self._edges: Floats | None = None  # to which values are pooled, once they are too many
        self._assessed: Plan | None = None  # the last hybrid plan whose designs all had samples

    def _new_level(self, design: LevelDesign) -> Level:
        return self.simulator.level(design, _Counter())

    def planner(self) -> Planner:
        simulator, request = self.simulator, self.simulator.problem.request
        scouted = self._scouted()
        # Counts make the chances jump, so each quantile gets the value whose chance is nearest.
        chances = scouted.at(scouted.values, _SCOUT_PATHS)[0]
        nearest = np.abs(np.subtract.outer(chances, _QUANTILES)).argmin(axis=0)
        thresholds = scouted.values[np.unique(nearest)]
        half_width = self._goal * request.target.z / TYPICAL_BAND
        operand = as_operand(request.of[0], network_of(request.model))
        probabilities = dataclasses.replace(
            request,
            of=tuple(f"{operand} <= {float(x)!r}" for x in thresholds),
            target=Target(half_width, None, None, self._confidence),
        )
        stand_in = Simulator.of(probabilities, simulator.ledger.spawn())
        return Planner(
            stand_in, functools.cache(stand_in.level), direct_paths(self._goal, self._confidence)
        )

    def _scouted(self) -> EmpiricalCdf:
        """That of a few exact paths, or of cheaper ones where exact paths are dear."""
        simulator, tau = self.simulator, self.simulator.problem.solving.by_euler().stable_tau

        def scout(design: LevelDesign) -> EmpiricalCdf:
            level = self._new_level(design)
            simulator.sample({level: _SCOUT_PATHS})
            return level.summary

        if simulator.problem.request.method != "direct" and (
            base := dear_paths_stand_in(simulator)
        ):
            with contextlib.suppress(LeapFailure):
                return scout(base)
        if tau and _SCOUT_PATHS * simulator.exact_work() > DEAR_PILOT:
            with contextlib.suppress(LeapFailure):
                return scout(simulator.problem.design(LEAP, tau / RETRY_FACTOR))
        return scout(simulator.problem.design(EXACT))

    def assess(self, plan: Plan) -> Assessment:
        levels, self._assessed = self.levels(plan.levels), plan if plan.hybrid else None
        band, sampled = self._band(levels), self.levels(plan.designs)
        biases, doubt = self._biases(plan, sampled, band)
        bias, most = MARGIN * biases.total.max(), math.sqrt(plan.bias_share or 0.0) * self._goal
        left = self._goal - min(bias, most)
        # More paths cannot undo the pooling, so they stop once it is most of the band.
        goal = max(left - band.pooling, band.pooling / 2)
        if band.half_width <= left or band.noise <= goal or plan.doubted(sampled):
            wanted = fluctuation_paths(plan, sampled) or None
            return Assessment(wanted, bias > most, stubborn=biases.stubborn)
        if self._edges is None and len(band.values) > MOST_VALUES:
            self._edges = band.edges()
        demands = [
            VarianceAndCost(
                level.summary.at(band.values, level.paths)[1].max(),
                TYPICAL_BAND**2 * (len(levels) > 1), level.cost, level.paths,
            )
            for level in levels
        ]  # fmt: skip
        excess = (band.noise / goal) ** 2
        now = sum((each.variance + each.unseen / each.least) / each.least for each in demands)
        paths = allocate(demands, now / excess) if len(levels) > 1 else [levels[0].paths * excess]
        wanted = {lv: min(n, self._room(lv)) for lv, n in zip(levels, paths, strict=True)}
        return Assessment(wanted, bias - SURE_ERRORS * doubt > most, stubborn=biases.stubborn)

    def _biases(self, plan: Plan, sampled: list[Level], band: Band) -> tuple[Bias, float]:
        """At some of the quantiles; and the largest standard error of the top level there."""
        values = band.values[np.searchsorted(band.cdf, _BIAS_QUANTILES)]
        means, variances = np.stack([lv.summary.at(values, lv.paths) for lv in sampled], axis=1)
        paths = np.array([[level.paths] for level in sampled])
        errors = np.sqrt((variances + 1 / paths) / paths)
        biases = Bias.of(plan, [*means], [*errors], plan.doubted(sampled))
        return biases, float(errors[len(plan.levels) - 1].max())

    def _room(self, level: Level) -> float:
        grows = len(level.summary.values) > _NEW_VALUES_SHARE * level.paths
        return level.paths + _MOST_NEW_PATHS if grows or self._edges is not None else math.inf

    def _band(self, levels: list[Level]) -> Band:
        if self._edges is not None:
            for level in levels:
                level.summary = level.summary.pooled(self._edges)
        return Band.of(levels, self._confidence, self._edges, self._event_share)

    @staticmethod
    def status(result: Distribution) -> str:
        return f"±{result.half_width:.2g}"

    @staticmethod
    def blank(request: Request, monitor: Monitor, notices: list[Notice]) -> Distribution:
        arguments = request.record(monitor.time_limit)
        return Distribution(
            values=np.full(1, np.nan),
            cdf=np.ones(1),
            half_width=1.0,
            arguments={name: arguments[name] for name in _RECORDED_ARGUMENTS},
            **provenance(request, monitor, notices),
        )

    def result(self, plan: Plan | None, notices: list[Notice], finished: bool) -> Distribution:
        simulator = self.simulator
        blank = self.blank(simulator.problem.request, simulator.ledger.monitor, notices)
        blank = dataclasses.replace(
            blank, rate_equations=simulator.problem.by_rate_equations().item()
        )
        if not np.isnan(simulator.problem.certain).any():
            unsure = bool(
                simulator.problem.solver_errors()
                > VISIBLE_ERROR * np.abs(simulator.problem.certain)
            )
            return dataclasses.replace(
                blank, values=simulator.problem.certain[0], half_width=float(unsure),
                plan=NO_PATHS_NEEDED, converged=finished and not unsure,
                notices=blank.notices + (SOLVER_ERROR,) * unsure,
            )  # fmt: skip
        if not plan or len(self.sampled(plan.designs)) < len(plan.designs):
            plan = self._assessed  # while a level or a check is being added
        if not plan:
            return blank
        sampled = self.levels(plan.designs)
        band = self._band(levels := sampled[: len(plan.levels)])
        biases = self._biases(plan, sampled, band)[0]
        half_width = min(band.half_width + MARGIN * float(biases.total.max()), 1.0)
        notes = [ESTIMATED] * (plan.biased and simulator.problem.request.method == "auto")
        if doubt := plan.doubted(sampled):
            notes = [doubt]
        elif finished and plan.biased and half_width > self._goal:
            notes.append(biases.notice(plan))
        if not finished and half_width <= self._goal:
            least = [least_paths(level.loop, level.cost) for level in levels]
            notes.append(unconfirmed(lacking(plan, levels, least)))
        message = (
            f"There were over {MOST_VALUES:,} values, so neighbouring ones were pooled. "
            f"That takes up {band.pooling:.2g} of the band's half-width."
        )
        notes += [Notice("pooled_values", message)] * (self._edges is not None)
        held = np.diff(band.cdf, prepend=0.0) > 0
        return dataclasses.replace(
            blank,
            values=band.values[held],
            cdf=band.cdf[held],
            half_width=half_width,
            converged=finished and half_width <= self._goal,
            method=plan.method,
            ladder=plan.ladder,
            levels=tuple(_level_row(level, band.values) for level in levels),
            plan=describe(plan),
            notices=(*blank.notices, *notes),
        )


def _level_row(level: Level, values: Floats) -> ladder.Level:
    """The level where its variance is largest."""
    means, variances = level.summary.at(values, level.paths)
    mean, variance = (float(column[variances.argmax()]) for column in (means, variances))
    # A sample is −1, 0 or 1, so its odd powers have one mean and its even powers another.
    square = variance + mean**2
    fourth = square * (1 + 6 * mean**2) - 4 * mean**2 - 3 * mean**4
    kurtosis = fourth / variance**2 if variance else math.nan
    return ladder.Level(
        level.tau, level.paths, mean, variance, kurtosis, level.cost, level.loop.kind, False
    )
