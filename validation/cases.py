"""The cases of the coverage study: a call, and the true answer.

Most calls set nothing but a target, which makes the planner use plain paths in some cases, and
controls or ladders in others. The rest ask for what the planner would not choose by itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

import mlssa
from validation import known
from validation.known import first, mass_action
from validation.master_equation import Law
from validation.solvers import only_paths


@dataclass
class EstimateCase:
    model: mlssa.Model
    of: str | Sequence[str]
    t: float | Sequence[float]
    options: dict[str, Any]  # the target, and any other arguments
    solve: Callable[[], ArrayLike]  # shaped like the estimate's value

    @cached_property
    def truth(self) -> NDArray[np.float64]:
        return np.asarray(self.solve(), dtype=float)

    @only_paths()
    def run(self, seed: int) -> tuple[Any, NDArray[np.bool_]]:
        """The result, and whether each of its intervals holds the truth."""
        options = {**self.options, "seed": seed, "workers": 1, "progress": False}
        result = mlssa.estimate(self.model, self.of, self.t, **options)
        low, high = result.interval
        rounding = 1e-12 * np.abs(self.truth)
        return result, np.ravel((low - rounding <= self.truth) & (self.truth <= high + rounding))

    def misses(self, result: Any) -> NDArray[np.float64]:
        """The error of each entry that can vary, in half-widths."""
        errors, widths = np.ravel(np.abs(result.value - self.truth)), np.ravel(result.half_width)
        return errors[widths > 0] / widths[widths > 0]


@dataclass
class DistributionCase:
    model: mlssa.Model
    of: str
    t: float
    half_width: float
    solve: Callable[[float], Law]
    ladder: mlssa.Ladder | None = None

    @only_paths()
    def run(self, seed: int) -> tuple[Any, NDArray[np.bool_]]:
        """The result, and whether its band holds the whole of the true cdf."""
        options: dict[str, Any] = {
            "ladder": self.ladder,
            "seed": seed,
            "workers": 1,
            "progress": False,
        }
        result = mlssa.distribution(
            self.model, self.of, self.t, half_width=self.half_width, **options
        )
        return result, self.misses(result) <= 1

    def misses(self, result: Any) -> NDArray[np.float64]:
        """The largest error, in half-widths."""
        return np.array([largest_gap(result, self.solve(self.t)) / result.half_width])


def largest_gap(result: mlssa.Distribution, law: Law) -> float:
    """Between the estimated cdf and that of the law's first species."""
    points = np.union1d(result.values, law.states[0])
    estimated = np.append(0.0, result.cdf)[np.searchsorted(result.values, points, "right")]
    return float(np.abs(estimated - law.cdf(first, points)).max())


def _noise_of_two_stage() -> list[float]:
    (_, mean), ((var_m, cov), (_, var_p)) = known.TWO_STAGE.moments(1)
    return [var_p, cov, cov / np.sqrt(var_m * var_p), var_p / mean, mean / np.sqrt(var_p)]


def _noise_of_telegraph() -> list[float]:
    mean, covariance = known.TELEGRAPH.moments(3)
    return [covariance[2, 2], covariance[1, 2], covariance[2, 2] / mean[2]]


def _epidemic() -> list[float]:
    law = known.epidemic(6)
    return [law.mean(lambda x: 61 - x[0] - x[1]), law.mean(lambda x: x[1] == 0)]


def _course(linear: known.Linear, of: str, times: list[float], rtol: float) -> EstimateCase:
    return EstimateCase(
        linear.model, of, times, {"rtol": rtol}, lambda: [linear.mean(of, t) for t in times]
    )


def _mean(linear: known.Linear, of: str, t: float, **options: Any) -> EstimateCase:
    return EstimateCase(linear.model, of, t, options, lambda: linear.mean(of, t))


def _dimers(**options: Any) -> EstimateCase:
    return EstimateCase(known.DIMERS, "P", 0.5, options, lambda: known.dimers(0.5).mean(first))


_SCHLOGL = mlssa.load("schlogl")
_ARRIVALS = mass_action({"X": 0}, {"-> X": 1})

CASES: dict[str, EstimateCase | DistributionCase] = {
    "gene_expression": EstimateCase(
        mlssa.load("gene_expression"), "D", 1, {"half_width": 2},
        lambda: known.REFERENCES["gene_expression"][2],
    ),
    "bursts": _mean(known.BURSTS, "X", 2, half_width=1.5),
    "low_copy": _mean(known.TELEGRAPH, "M", 3, rtol=0.03),
    "stiff": _mean(known.STIFF, "C", 1, rtol=0.03),
    "bistable": EstimateCase(
        _SCHLOGL, "X", 1, {"rtol": 0.04}, lambda: known.schlogl(1).mean(first)
    ),
    "epidemic": EstimateCase(known.EPIDEMIC, ["R", "I == 0"], 6, {"rtol": 0.03}, _epidemic),
    "rare_probability": EstimateCase(
        _ARRIVALS, "X > 6", 1, {"rtol": 0.6}, lambda: stats.poisson.sf(6, 1)
    ),
    # The control is perfect but on the one path in 900 that reaches the cap.
    "almost_no_variance": EstimateCase(
        _ARRIVALS, "min(X, 462)", 400, {"half_width": 0.02},
        lambda: stats.poisson.sf(np.arange(462), 400).sum(),
    ),
    "rare_switch": _mean(known.RARE_SWITCH, "X", 1, rtol=0.02),
    "decoupling": _mean(known.BUSY_SWITCH, "X", 1, half_width=4),
    "dimers": _dimers(half_width=0.1),
    "ladder_plain": _dimers(half_width=1, method="unbiased", control_variates=False),
    "ladder_low_copy": _mean(
        known.TELEGRAPH, "M", 3, rtol=0.03, ladder=mlssa.Ladder(1, 2, 1), control_variates=False
    ),
    "adaptive": _dimers(half_width=0.3, method="adaptive"),
    "adaptive_plain": _dimers(half_width=1, method="adaptive", control_variates=False),
    "biased": _dimers(half_width=0.3, method="biased"),
    "biased_plain": _dimers(half_width=1, method="biased", control_variates=False),
    "course_low_copy": _course(known.TELEGRAPH, "M", [0, 0.05, 0.5, 3], 0.05),
    "course_high_copy": _course(known.TWO_STAGE, "P", [0, 0.1, 0.4, 1], 3e-4),
    "noise_low_copy": EstimateCase(
        known.TELEGRAPH.model, ["var(M)", "cov(On, M)", "var(M)/mean(M)"], 3, {"rtol": 0.1},
        _noise_of_telegraph,
    ),
    "noise_high_copy": EstimateCase(
        known.TWO_STAGE.model,
        ["var(P)", "cov(M, P)", "corr(M, P)", "var(P)/mean(P)", "mean(P)/sd(P)"], 1, {"rtol": 0.03},
        _noise_of_two_stage,
    ),
    # Near 0.3, so that an interval can miss on either side.
    "probability": EstimateCase(
        known.DIMERS, "P > 1950", 0.5, {"half_width": 0.02},
        lambda: known.dimers(0.5).mean(lambda x: x[0] > 1950),
    ),
    "distribution_bistable": DistributionCase(_SCHLOGL, "X", 1, 0.08, known.schlogl),
    "distribution_dimers": DistributionCase(known.DIMERS, "P", 0.5, 0.05, known.dimers),
    # A ladder wins only at bands too expensive to repeat.
    "distribution_ladder": DistributionCase(
        known.EPIDEMIC, "S", 6, 0.04, known.epidemic, mlssa.Ladder(0.5, 2, 1)
    ),
}  # fmt: skip
