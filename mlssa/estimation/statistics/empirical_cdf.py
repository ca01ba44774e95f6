"""A distribution function from the levels' samples, with a band that holds everywhere at once.

Exact paths alone have the band of Dvoretzky, Kiefer and Wolfowitz. A ladder has Bonferroni's, over
the values seen, and so have averages along paths.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.estimation.level import Level
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.roundoff import ROUNDOFF

# Beyond this many distinct values, neighbouring ones are pooled, so that memory stays flat.
MOST_VALUES = 20_000
# Errors are rounded up to this many sizes, so that the bound's cost does not grow with the values.
# None rises by more than 1/64 of the largest.
_ERROR_BINS = 64
# A bias is judged at these. At every value, the largest correction would be mostly noise.
_BIAS_QUANTILES = np.linspace(0.02, 0.98, 13)


def just_under(values: Floats) -> Floats:
    return np.nextafter(values, -np.inf)


def snapped(values: Floats) -> Floats:
    """A count that has passed through unit conversions must fall on its own step."""
    whole = np.round(values)
    return np.where(np.abs(values - whole) < 2 * ROUNDOFF * np.abs(whole), whole, values)


def merged(
    values: NDArray[Any], jumps: Floats, mostly_sorted: bool = False
) -> tuple[NDArray[Any], Floats]:
    """The distinct values in order, and the sum of each row of jumps at each."""
    # Asking for the indices makes NumPy use its stable sort, which passes over sorted runs.
    stable: Any = mostly_sorted
    distinct, *_, place = np.unique(values, return_index=stable, return_inverse=True)
    return distinct, np.array([np.bincount(place, row, len(distinct)) for row in jumps])


def moved_up(values: Floats, edges: Floats) -> Floats:
    """Each value between two of `edges` moved to just under the upper one.

    The counts at the edges stay exact, and what was moved can be told from what was there.
    """
    above = edges[np.minimum(np.searchsorted(edges, values), len(edges) - 1)]
    return np.where(values < above, just_under(above), values)


@dataclass(frozen=True)
class EmpiricalCdf:
    """One level's share of a distribution function. At each value it holds the jumps of Σ s and
    Σ s², where a sample's s(x) is [path ≤ x] − [partner ≤ x].
    """

    values: Floats
    jumps: Floats  # 2 × values

    @classmethod
    def of(cls, drawn: Floats) -> EmpiricalCdf:
        sides = snapped(drawn[:, 0, 0])
        if len(sides) == 1:
            return cls(*merged(sides[0], np.ones((2, sides.shape[1]))))
        path, partner = sides[:, sides[0] != sides[1]]
        ones, first = np.ones(len(path)), np.sign(partner - path)
        return cls(*merged(np.append(path, partner), np.hstack([[ones, first], [-ones, -first]])))

    @classmethod
    def of_shares(cls, readings: Floats) -> EmpiricalCdf:
        """From times × paths, where s(x) is the share of a path's readings that are at most x."""
        count, paths = readings.shape
        shares = np.arange(count + 1) / count
        jumps = np.repeat(np.diff([shares, shares**2]), paths, axis=1)
        return cls(*merged(np.sort(snapped(readings), axis=0).ravel(), jumps))

    def __add__(self, other: EmpiricalCdf) -> EmpiricalCdf:
        values = np.append(self.values, other.values)
        return EmpiricalCdf(*merged(values, np.hstack([self.jumps, other.jumps])))

    def pooled(self, edges: Floats) -> EmpiricalCdf:
        return EmpiricalCdf(*merged(moved_up(self.values, edges), self.jumps))

    def at(self, values: Floats, paths: int) -> tuple[Floats, Floats]:
        """The mean and the variance of s at `values`."""
        counts = np.hstack([np.zeros((2, 1)), np.cumsum(self.jumps, axis=1)])
        mean, square = counts[:, np.searchsorted(self.values, values, "right")] / paths
        return mean, np.maximum(square - mean**2, 0.0)


@dataclass(frozen=True)
class Band:
    values: Floats
    cdf: Floats
    noise: float
    pooling: float = 0.0  # the most probability that was moved up to one value

    @classmethod
    def of(
        cls, levels: Sequence[Level], confidence: float, edges: Floats | None,
        event_share: float | None = None,
    ) -> Band:  # fmt: skip
        """edges: those to which the levels' values have been pooled, if any.
        event_share: where samples are averages, the most of one that a rare event decides.
        """
        values = np.unique(np.concatenate([level.summary.values for level in levels]))
        means, variances = np.stack([lv.summary.at(values, lv.paths) for lv in levels], axis=1)
        cdf, risk = monotone(means.sum(axis=0)), 1 - confidence
        paths = np.array([[level.paths] for level in levels], dtype=float)
        if len(levels) == 1 and event_share is None:
            noise = math.sqrt(direct_paths(1.0, confidence) / levels[0].paths)
        else:
            unseen = float((((event_share or 1.0) / paths) ** 2).sum())
            noise = bonferroni((variances / paths).sum(axis=0), unseen, risk)
        if edges is None:
            return cls(values, cdf, noise)
        pooled = np.isin(values, just_under(edges)) & ~np.isin(values, edges)
        pooling = float(np.diff(cdf, prepend=0.0).max(initial=0.0, where=pooled))
        return cls(values[~pooled], cdf[~pooled], noise, pooling)

    @property
    def half_width(self) -> float:
        return min(self.noise + self.pooling, 1.0)

    def bias_points(self) -> Floats:
        return self.values[np.searchsorted(self.cdf, _BIAS_QUANTILES)]

    def edges(self) -> Floats:
        """Values to pool to: some evenly spaced in probability, and the rest in rank."""
        # There are two kinds of edge, and pooling keeps at most two values for each edge.
        shares = np.linspace(0, 1, MOST_VALUES // 4)
        places = [np.searchsorted(self.cdf, shares), (shares * (len(self.values) - 1)).astype(int)]
        return self.values[np.unique(places)]


def direct_paths(half_width: float, confidence: float) -> float:
    """The exact paths that give a band of this half-width."""
    return math.log(2 / (1 - confidence)) / 2 / half_width / half_width


def monotone(raw: Floats) -> Floats:
    """The mean of the two monotone envelopes, which is no further from the truth than `raw`."""
    raw = np.clip(raw, 0.0, 1.0)
    cdf = (np.maximum.accumulate(raw) + np.minimum.accumulate(raw[::-1])[::-1]) / 2
    cdf[-1] = 1.0
    return cdf


def bonferroni(variances: Floats, unseen: float, risk: float) -> float:
    """The least h for which the chances of missing by h, at all values, sum to `risk`.

    variances: of the estimate at each value.
    unseen: what one more sample on each level could add to them.
    """
    z = -NormalDist().inv_cdf(risk / 2 / len(variances))
    # As for a mean, each level is charged for z² samples that it has not yet seen.
    errors = np.sqrt(variances + z**2 * unseen)
    counts, bounds = np.histogram(errors, _ERROR_BINS, (0.0, errors.max()))
    bins = [(n, bound * math.sqrt(2)) for n, bound in zip(counts, bounds[1:], strict=True) if n]
    widths = np.linspace(0.0, z * bounds[-1], _ERROR_BINS**2)  # much finer than the bins

    def is_enough(width: float) -> bool:
        return bool(sum(n * math.erfc(width / scale) for n, scale in bins) <= risk)

    return float(widths[bisect.bisect_left(widths, True, hi=len(widths) - 1, key=is_enough)])
