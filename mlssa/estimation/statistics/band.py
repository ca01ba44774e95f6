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

import numpy as np

from mlssa.estimation.level import Level
from mlssa.estimation.statistics.empirical_cdf import MOST_VALUES, just_under
from mlssa.estimation.statistics.moments import Floats

# Errors are rounded up to this many sizes, so that the bound's cost does not grow with the values.
# None rises by more than 1/64 of the largest.
_ERROR_BINS = 64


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
        cdf, risk = _monotone(means.sum(axis=0)), 1 - confidence
        paths = np.array([[level.paths] for level in levels], dtype=float)
        if len(levels) == 1 and event_share is None:
            noise = math.sqrt(direct_paths(1.0, confidence) / levels[0].paths)
        else:
            z = -NormalDist().inv_cdf(risk / 2 / len(values))
            # As for a mean, each level is charged for z² samples that it has not yet seen.
            unseen = (z * (event_share or 1.0)) ** 2
            errors = np.sqrt(((variances + unseen / paths) / paths).sum(axis=0))
            noise = _union_bound(errors, risk, z)
        if edges is None:
            return cls(values, cdf, noise)
        pooled = np.isin(values, just_under(edges)) & ~np.isin(values, edges)
        pooling = float(np.diff(cdf, prepend=0.0).max(initial=0.0, where=pooled))
        return cls(values[~pooled], cdf[~pooled], noise, pooling)

    @property
    def half_width(self) -> float:
        return min(self.noise + self.pooling, 1.0)

    def edges(self) -> Floats:
        """Values to pool to: some evenly spaced in probability, and the rest in rank."""
        # There are two kinds of edge, and pooling keeps at most two values for each edge.
        shares = np.linspace(0, 1, MOST_VALUES // 4)
        places = [np.searchsorted(self.cdf, shares), (shares * (len(self.values) - 1)).astype(int)]
        return self.values[np.unique(places)]


def direct_paths(half_width: float, confidence: float) -> float:
    """The exact paths that give a band of this half-width."""
    return math.log(2 / (1 - confidence)) / 2 / half_width / half_width


def _monotone(raw: Floats) -> Floats:
    """The mean of the two monotone envelopes, which is no further from the truth than `raw`."""
    raw = np.clip(raw, 0.0, 1.0)
    cdf = (np.maximum.accumulate(raw) + np.minimum.accumulate(raw[::-1])[::-1]) / 2
    cdf[-1] = 1.0
    return cdf


def _union_bound(errors: Floats, risk: float, z: float) -> float:
    """The least h for which the chances of missing by h, at all values, sum to `risk`."""
    counts, bounds = np.histogram(errors, _ERROR_BINS, (0.0, errors.max()))
    bins = [(n, bound * math.sqrt(2)) for n, bound in zip(counts, bounds[1:], strict=True) if n]
    widths = np.linspace(0.0, z * bounds[-1], _ERROR_BINS**2)  # much finer than the bins

    def is_enough(width: float) -> bool:
        return bool(sum(n * math.erfc(width / scale) for n, scale in bins) <= risk)

    return float(widths[bisect.bisect_left(widths, True, hi=len(widths) - 1, key=is_enough)])
