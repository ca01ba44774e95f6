"""Weigh a ladder's levels by what each tells of the one above (weighted multi-level Monte Carlo).

With F and C the finer and the coarser path of a pair, the estimate of a level's mean is

    μ = mean(F − θ·C) + θ·(the estimate of the level beneath).

Any θ gives the same expectation. The telescoping sum has θ = 1, which is best while the two paths
stay together. Where they come apart, a smaller θ drops the levels beneath, and their noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlssa.estimation.error_model import ErrorModel, LevelStatistics, error_variance
from mlssa.estimation.level import Level
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.estimation.statistics.moments import Floats

# A lower θ would save under a tenth of the work, and leave too few pairs beneath to show the bias.
_LEAST_WEIGHT = 0.25


@dataclass(frozen=True)
class Sides:
    """The two paths of a pair, each less its own control. Each array is times × quantities.

    fine: as if it were a level without a partner.
    usable: the entries whose θ may differ from 1.
    """

    fine: LevelStatistics
    coarse_variance: Floats
    usable: NDArray[np.bool_]

    @classmethod
    def of_ladder(
        cls, errors: ErrorModel, levels: Sequence[Level], found: Sequence[LevelStatistics],
        usable: NDArray[np.bool_],
    ) -> list[Sides | None]:  # fmt: skip
        """None for a level that does not keep its sides, or has too few pairs to fit θ."""
        sides: list[Sides | None] = []
        outliers = np.zeros_like(found[0].mean)
        for level, statistics in zip(levels, found, strict=True):
            own = level.summary.controlled_sides
            if own and usable.any() and level.paths >= FEWEST_PATHS:
                # What the levels beneath have seen must not be dropped with them.
                fine = errors.of_finer_path(level, outliers)
                coarse_variance = errors.delta.variance(level.summary, own.variance[1])
                sides.append(cls(fine, coarse_variance, usable))
            else:
                sides.append(None)
            outliers = np.maximum(outliers, statistics.outliers)
        return sides

    def weight(self, pair: LevelStatistics, paths: float, error_beneath: Floats) -> Floats:
        """The θ with the least error, given the variance of the estimate beneath."""
        unseen = self.fine.tail.variance(paths)  # Such an event would move both paths.
        covariance = (self.fine.variance + self.coarse_variance - pair.variance) / 2
        best = (covariance + unseen) / (self.coarse_variance + unseen + paths * error_beneath)
        return np.where(self.usable & np.isfinite(best), best.clip(_LEAST_WEIGHT, 1.0), 1.0)

    def term(self, pair: LevelStatistics, weight: Floats) -> LevelStatistics:
        """Of F − θ·C."""
        rest, fine = 1 - weight, self.fine
        variance = weight * pair.variance + rest * (fine.variance - weight * self.coarse_variance)
        variance = np.where(rest > 0, np.maximum(variance, 0.0), pair.variance)
        mean = np.where(rest > 0, weight * pair.mean + rest * fine.mean, pair.mean)
        return LevelStatistics(mean, variance, pair.kurtosis, pair.tail | fine.tail.scaled(rest))


@dataclass(frozen=True)
class WeightedSum:
    """terms: of each level, with all the weights that apply to it. Their means sum to the estimate.
    shifts: how far the estimate of each level's mean lies from the telescoping sum up to there.
    """

    terms: list[LevelStatistics]
    shifts: list[Floats]

    @classmethod
    def of(
        cls, levels: Sequence[LevelStatistics], sides: Sequence[Sides | None],
        paths: Sequence[float],
    ) -> WeightedSum:  # fmt: skip
        """With the weights that are best for these `paths`. A level without `sides` has θ = 1."""
        terms: list[LevelStatistics] = []
        shifts, shift = [], np.zeros_like(levels[0].mean)
        for level, apart, count in zip(levels, sides, paths, strict=True):
            if apart:
                error = error_variance(terms, paths[: len(terms)])
                weight = apart.weight(level, count, error)
                gap = apart.fine.mean - level.mean - sum(term.mean for term in terms)
                shift = shift + np.where(weight < 1, (1 - weight) * gap, 0.0)
                terms, level = [term.scaled(weight) for term in terms], apart.term(level, weight)
            terms.append(level)
            shifts.append(shift)
        return cls(terms, shifts)
