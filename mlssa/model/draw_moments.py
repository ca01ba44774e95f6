"""The means and standard deviations of draws, which stand for them where there is no chance."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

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
# SciPy's name for each that can be truncated, and its arguments there.
_IN_SCIPY: dict[str, Callable[[float, float], tuple[Any, ...]]] = {
    "normal": lambda a, b: ("norm", a, b),
    "lognormal": lambda a, b: ("lognorm", b, 0, np.exp(a)),
    "exponential": lambda a, _: ("expon", 0, 1 / a),
    "gamma": lambda a, b: ("gamma", a, 0, b),
    "chisquare": lambda a, _: ("chi2", a),
    "rayleigh": lambda a, _: ("rayleigh", 0, a),
    "laplace": lambda a, b: ("laplace", a, b),
    "cauchy": lambda a, b: ("cauchy", a, b),
    "binomial": lambda a, b: ("binom", round(a), b),
    "poisson": lambda a, _: ("poisson", a),
}
# The tanh-sinh rule on (0, 1), which copes with quantiles that are infinite at its ends.
_STEPS = np.linspace(-3, 3, 193)
_SHARES = 1 / (1 + np.exp(np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.cosh(_STEPS) * _SHARES * _SHARES[::-1]
_MOST_COUNTS = 100_000  # are summed. A wider distribution of counts is as good as continuous.
_FAR_TAIL = 1e-7  # the least chance that the search for rare events reaches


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


def _truncated(name: str, a: float, b: float, least: float, most: float) -> tuple[float, float]:
    from scipy import stats

    if least == most:
        return least, 0.0
    called, *args = _IN_SCIPY[name](a, b)
    family, discrete = getattr(stats, called), name in DISCRETE
    ends = [np.ceil(least) - 1 if discrete else least, most]
    # Chances are taken from the nearer tail, where they keep their digits.
    upper = family.cdf(ends[0], *args) > 0.5
    chance, quantile = (family.sf, family.isf) if upper else (family.cdf, family.ppf)
    first, last = chance(ends, *args)
    if first == last:
        return math.nan, math.nan
    values = np.clip(quantile(first * _SHARES + last * _SHARES[::-1], *args), least, most)
    values, weights = values[np.isfinite(values)], _WEIGHTS[np.isfinite(values)]
    if name == "cauchy" and math.isinf(most - least):
        return quantile((first + last) / 2, *args), math.inf
    if discrete and np.ptp(values) < _MOST_COUNTS:
        values = np.arange(np.ceil(values.min()), np.floor(values.max()) + 1)
        weights = family.pmf(values, *args)
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights)


@functools.lru_cache(maxsize=1024)
def likely_range(name: str, a: float, b: float, least: float, most: float) -> tuple[float, float]:
    """All but the far tails, from `full_arguments`. The ends are NaN if they are unknown."""
    if name == "uniform":
        return a, b
    if name == "bernoulli":
        return float(a >= 1), float(a > 0)
    if name == "binomial":
        return 0.0, a
    if name == "poisson" and a > _MOST_COUNTS:  # SciPy may search for its quantiles without end.
        return 0.0, 2 * a
    from scipy import stats

    with np.errstate(all="ignore"):
        called, *args = _IN_SCIPY[name](np.float64(a), np.float64(b))
        family = getattr(stats, called)
        chance = _FAR_TAIL * np.diff(family.cdf([least, most], *args))[0]
        return max(family.ppf(chance, *args), least), min(family.isf(chance, *args), most)
