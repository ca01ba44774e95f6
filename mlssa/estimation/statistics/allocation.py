"""How many paths each level should have."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlssa.estimation.statistics.moments import Floats

_ITERATIONS = 6  # Each at least halves the error of the numbers of paths.
_VAST = 1e100  # stands for an infinite share, so that sums and roots of it stay finite


def optimal_paths(
    variances: Sequence[float], costs: Sequence[float], have: Sequence[float], allowed: float
) -> list[float]:
    """The cheapest numbers of paths with Σ variance/paths ≤ allowed (eq. 15).

    A level that has more than its share keeps it, and the rest share what it leaves (eq. 31).
    """
    paths, short = list(have), set(range(len(have)))
    while short and allowed > 0:
        scale = sum(math.sqrt(variances[k] * costs[k]) for k in short) / allowed
        wanted = {k: scale * math.sqrt(variances[k] / costs[k]) for k in short}
        enough = {k for k in short if wanted[k] <= have[k]}
        if not enough:
            return [wanted.get(k, n) for k, n in enumerate(paths)]
        allowed -= sum(variances[k] / have[k] for k in enough if variances[k])
        short -= enough
    return paths


@dataclass(frozen=True)
class VarianceAndCost:
    """With n paths, a level takes (variance + unseen/n)/n of the variance that is allowed."""

    variance: float
    unseen: float  # from rare events; see statistics/tails.py
    cost: float
    least: float  # paths that it has, or must have

    def share_after(self, work: float) -> float:
        """What it takes of the variance that is allowed, with the paths that `work` pays for."""
        paths = max(work / self.cost, 1.0)
        return (self.variance + self.unseen / paths) / paths


def allocate(levels: Sequence[VarianceAndCost], allowed: float = 1.0) -> list[float]:
    paths = [max(level.least, math.sqrt(len(levels) * level.unseen / allowed)) for level in levels]
    costs, least = [level.cost for level in levels], [level.least for level in levels]
    for _ in range(_ITERATIONS):
        variances = [lv.variance + lv.unseen / n for lv, n in zip(levels, paths, strict=True)]
        wanted = optimal_paths(variances, costs, least, allowed)
        # The geometric mean stops the paths from oscillating where the unseen part is the larger.
        paths = [math.sqrt(n) * math.sqrt(m) for n, m in zip(paths, wanted, strict=True)]
    return wanted


def predicted_cost(levels: Sequence[VarianceAndCost], allowed: float = 1.0) -> float:
    """The work of a whole run (eq. 16)."""
    return sum(level.cost * n for level, n in zip(levels, allocate(levels, allowed), strict=True))


def worst(amounts: Floats, allowed: Floats) -> float:
    """The largest share of what is allowed, among the entries for which it is defined."""
    shares = amounts / allowed
    return float(np.minimum(shares, _VAST).max(initial=0.0, where=~np.isnan(shares)))
