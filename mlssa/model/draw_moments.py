"""The means and standard deviations of draws, which stand for them where there is no chance."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.model.draws import DISCRETE

# From the two parameters: whether they are valid, the mean, and the variance. Numbers of trials
# need not be whole here, since the rate equations' counts are not.
_WHOLE: dict[str, Callable[[float, float], tuple[bool, float, float]]] = {
    "uniform": lambda a, b: (a <= b, (a + b) / 2, (b - a) ** 2 / 12),
    "normal": lambda a, b: (b >= 0, a, b * b),
    "lognormal": lambda a, b: (
        b >= 0, np.exp(a + b * b / 2), np.expm1(b * b) * np.exp(2 * a + b * b),
    ),
    "exponential": lambda a, _: (a > 0, 1 / a, 1 / a**2),
    "gamma": lambda a, b: (a >= 0 and b >= 0, a * b, a * b * b),
    "chisquare": lambda a, _: (a >= 0, a, 2 * a),
    "rayleigh": lambda a, _: (a >= 0, a * math.sqrt(math.pi / 2), (2 - math.pi / 2) * a * a),
    "laplace": lambda a, b: (b >= 0, a, 2 * b * b),
    "cauchy": lambda a, b: (b >= 0, a, math.inf if b else 0.0),  # its median, for want of a mean
    "bernoulli": lambda a, _: (0 <= a <= 1, a, a * (1 - a)),
    "binomial": lambda a, b: (a >= 0 and 0 <= b <= 1, a * b, a * b * (1 - b)),
    "poisson": lambda a, _: (a >= 0, a, a),
}  # fmt: skip
# The tanh-sinh rule on (0, 1). Its points crowd at the ends, where a density has its peak.
_STEPS = np.linspace(-3, 3, 385)
_SHARES = 1 / (1 + np.exp(np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.cosh(_STEPS) * _SHARES * _SHARES[::-1]
_DISTANCES = 2.0 ** np.arange(-1000, 1000)  # The density's end is sought this far from its peak.
_DEEPEST_FALL = 700  # A density underflows once its logarithm has fallen this far.
_MOST_COUNTS = 100_000  # At most this many counts are summed on each side, evenly spaced.
_WIDEST = 40  # standard deviations from the peak, beyond which no count matters
_WHOLE_TRIALS = 1e-12  # the share by which round-off may move a number of trials
_FAR_TAIL = 1e-7  # the least chance that the search for rare events reaches

_Floats = NDArray[np.float64]
_Function = Callable[[Any], Any]


@functools.lru_cache(maxsize=1024)
def moments(name: str, a: float, b: float, least: float, most: float) -> tuple[float, float]:
    """The mean and standard deviation, from `full_arguments`. They are NaN if those are invalid."""
    with np.errstate(all="ignore"):
        valid, mean, variance = _WHOLE[name](np.float64(a), np.float64(b))
        if not (valid and least <= most) or (variance == 0 and not least <= mean <= most):
            return math.nan, math.nan
        if variance and (least, most) != (-math.inf, math.inf):
            mean, variance = _truncated(name, a, b, least, most)
        return float(mean), math.sqrt(variance)


@functools.lru_cache(maxsize=1024)
def likely_range(name: str, a: float, b: float, least: float, most: float) -> tuple[float, float]:
    """All but the far tails, from `full_arguments`. The ends are NaN if they are unknown."""
    if name == "uniform":
        return a, b
    if name == "bernoulli":
        return float(a >= 1), float(a > 0)
    if name == "binomial":
        return 0.0, a
    mean, sd = moments(name, a, b, least, most)
    if not sd > 0:
        return mean, mean
    with np.errstate(all="ignore"):
        values, weights = (_counts if name in DISCRETE else _quadrature)(name, a, b, least, most)
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    first, last = np.searchsorted(shares, [_FAR_TAIL, 1 - _FAR_TAIL])
    return values[order[max(first - 1, 0)]], values[order[min(last + 1, len(order) - 1)]]


@functools.lru_cache(maxsize=1024)
def chances_of_counts(
    name: str, a: float, b: float, least: float, most: float
) -> tuple[_Floats, _Floats]:
    """The values of a discrete draw, and their chances. Invalid arguments give a certain NaN."""
    name, a, b = ("binomial", 1.0, a) if name == "bernoulli" else (name, a, b)
    mean, sd = moments(name, a, b, least, most)
    if name == "binomial" and not math.isclose(a, np.round(a), rel_tol=_WHOLE_TRIALS):
        mean, sd = math.nan, math.nan
    if not sd > 0:
        return np.round([mean]), np.ones(1)
    with np.errstate(all="ignore"):
        counts, weights = _counts(name, a, b, least, most, most_counts=math.inf)
    return counts, weights / weights.sum()


def _truncated(name: str, a: float, b: float, least: float, most: float) -> tuple[float, float]:
    """Densities are taken relative to their peak in the range, so that no tail is too far."""
    if least == most:
        return least, 0.0
    if name == "cauchy" and math.isinf(most - least):
        return _cauchy_median(a, b, least, most), math.inf
    values, weights = (_counts if name in DISCRETE else _quadrature)(name, a, b, least, most)
    mean = (values * weights).sum() / weights.sum()
    return mean, (((values - mean) * np.sqrt(weights)) ** 2).sum() / weights.sum()


def _cauchy_median(location: float, scale: float, least: float, most: float) -> float:
    end, side = (least, 1) if most == math.inf else (most, -1)
    return location + side * scale / math.tan(math.atan2(scale, side * (end - location)) / 2)


def _counts(
    name: str, a: float, b: float, least: float, most: float, most_counts: float = _MOST_COUNTS
) -> tuple[_Floats, _Floats]:
    """Counts with their weights, from the ratio of each one's chance to that of the one before."""
    trials, mean = (math.inf, a) if name == "poisson" else (round(a), round(a) * b)
    least, most = np.ceil(max(least, 0)), np.floor(min(most, trials))
    if least > most:
        return np.empty(0), np.empty(0)

    def log_ratio(k: Any) -> Any:
        return np.log((a if name == "poisson" else (trials + 1 - k) * b / (1 - b)) / k)

    peak = np.clip(np.floor(mean), least, most)
    values, weights = [np.array([peak])], [np.zeros(1)]
    for side, room in ((-1, peak - least), (1, most - peak)):
        fall = max(0.0, -side * log_ratio(peak + (side > 0))) if room else math.inf
        reach = min(room, _WIDEST * (math.sqrt(mean) + _WIDEST), np.divide(_DEEPEST_FALL, fall) + 1)
        stride = max(reach / most_counts, 1.0) * side
        values.append(peak + stride * np.arange(1, min(reach, most_counts) // 1 + 1))
        logs = np.cumsum(stride * log_ratio(values[-1] + (1 - stride) / 2))
        weights.append(abs(stride) * np.exp(logs))
        weights[0] += abs(stride) / 2
    return np.concatenate(values), np.concatenate(weights)


def _quadrature(
    name: str, a: float, b: float, least: float, most: float
) -> tuple[_Floats, _Floats]:
    """Values with their weights, on each side of the peak."""
    to_standard, to_value, log_density = _standardised(name, a, b)
    low, high = to_standard(least), to_standard(most)
    peak = np.clip(0.0, low, high)
    points, weights = [], []
    for side, room in ((-1, peak - low), (1, high - peak)):
        falls = log_density(peak) - log_density(peak + side * _DISTANCES)
        reach = min(room, _DISTANCES[np.argmax(falls > _DEEPEST_FALL)])
        points.append(peak + side * reach * _SHARES)
        weights.append(reach * _WEIGHTS * np.exp(log_density(points[-1]) - log_density(peak)))
    return np.clip(to_value(np.concatenate(points)), least, most), np.concatenate(weights)


def _standardised(name: str, a: float, b: float) -> tuple[_Function, _Function, _Function]:
    """The maps to and from a variable whose density peaks at 0, and that density's logarithm."""
    if name == "normal":
        return lambda x: (x - a) / b, lambda u: a + b * u, lambda u: -u * u / 2
    if name == "laplace":
        return lambda x: (x - a) / b, lambda u: a + b * u, lambda u: -np.abs(u)
    if name == "lognormal":
        return lambda x: (_log(x) - a) / b, lambda u: np.exp(a + b * u), lambda u: -u * u / 2
    if name == "cauchy":
        return (
            lambda x: np.arcsinh((x - a) / b),
            lambda u: a + b * np.sinh(u),
            lambda u: -np.logaddexp(u, -u),
        )
    # The others are powers of a gamma variate.
    shape, scale, power = {
        "exponential": (1, 1 / a, 1),
        "gamma": (a, a * b, 1),
        "chisquare": (a / 2, a, 1),
        "rayleigh": (1, a * math.sqrt(2), 0.5),
    }[name]
    return (
        lambda x: _log(x / scale) / power,
        lambda u: scale * np.exp(power * u),
        lambda u: shape * (u - np.expm1(u)),
    )


def _log(value: float) -> Any:
    return np.log(max(value, 0.0))
