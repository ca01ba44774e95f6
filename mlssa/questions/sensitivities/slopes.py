"""Derivatives with their errors, and what those errors call for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlssa.estimation.error_model import LevelStatistics
from mlssa.estimation.level import Level
from mlssa.estimation.statistics.allocation import allocate
from mlssa.estimation.statistics.moments import Floats

# The worst of a hundred estimates of a bias lies this many standard errors out by chance.
_CHANCE_ERRORS = 3
# A smooth function leaves less than this share of a correction. One that stands out from its own
# noise by more than the second number of standard errors may not be so smooth, and counts in full.
_LEFT_SHARE, TELLING_ERRORS = 0.3, 2
# Of the tolerance. A bias may take the first before something is done about it. Work is least where
# one that falls as the square of the step takes a third, so a new step aims just under that.
_MOST_BIAS, AIMED_BIAS = 0.55, 0.3
_LEAST_NOISE = 0.25  # of the tolerance. If that is not enough, the bias must give.
_NOISE_BESIDE_BIAS = 0.5  # of a bias that stays, at which more paths hardly narrow the interval
_UNCHECKED_GROWTH = 2.0  # for a target so loose that it is met before the steps are checked
_LEAST_GROWTH = 1.2  # since a round has its own cost


class Allowance(NamedTuple):
    """For a bias: what the interval leaves for it, its estimate, and that estimate's error."""

    size: Floats
    estimate: Floats
    error: Floats

    @classmethod
    def none(cls, like: Floats) -> Allowance:
        return cls(*np.zeros((3, len(like))))

    @classmethod
    def after_correction(cls, correction: Floats, error: Floats) -> Allowance:
        """For what is left once an extrapolation has added this `correction`."""
        size = np.maximum(_LEFT_SHARE * correction, correction - TELLING_ERRORS * error)
        return cls(size, correction, error)

    def scaled(self, factors: Floats | float) -> Allowance:
        return Allowance(*(part * factors for part in self))

    @property
    def sure(self) -> Floats:
        return np.maximum(self.estimate - _CHANCE_ERRORS * self.error, 0.0)


@dataclass(frozen=True)
class Slopes:
    """∂Q/∂(coordinate), for each coordinate of a group.

    of_steps: the allowance for the length of the differences.
    of_levels: that for a ladder without an exact level.
    fixed: that for what no paths reduce, such as round-off and a solver's error.
    is_checked: whether there are enough paths to trust those allowances.
    suspected: a further bias of the steps, which more paths at the centre would confirm or dispel.
    """

    value: Floats
    std_error: Floats
    of_steps: Allowance
    of_levels: Allowance
    fixed: Floats
    is_checked: bool = True
    suspected: Floats | float = 0.0

    @classmethod
    def unbiased(cls, value: Floats, std_error: Floats) -> Slopes:
        none = Allowance.none(value)
        return cls(value, std_error, none, none, none.size)

    @property
    def bias(self) -> Floats:
        return self.of_steps.size + self.of_levels.size + self.fixed

    def half_width(self, z: float) -> Floats:
        return np.nan_to_num(z * self.std_error + self.bias, nan=np.inf, posinf=np.inf)


class Needs(NamedTuple):
    """growth: how many times its paths a group should have; 1 if more would not help.
    step_bias: its largest share of the tolerance if the steps should be shorter, and else 0.
    finer: whether the ladder should have another level.
    """

    growth: float
    step_bias: float
    finer: bool

    @classmethod
    def of(cls, slopes: Slopes, tolerance: Floats, z: float) -> Needs:
        short = slopes.half_width(z) > tolerance
        if not short.any():
            return cls(1.0 if slopes.is_checked else _UNCHECKED_GROWTH, 0.0, False)

        def share(amount: Floats) -> Floats:
            return np.nan_to_num(amount / tolerance, posinf=np.inf)[short]

        noise = share(z * slopes.std_error)
        steps, levels = slopes.of_steps, slopes.of_levels
        sure = share(steps.sure + levels.sure + slopes.fixed)
        to_floor = noise / np.maximum(_LEAST_NOISE, _NOISE_BESIDE_BIAS * sure)
        # What is not surely bias falls with more paths, as the noise does.
        to_target = (noise + share(slopes.bias) - sure) / np.maximum(1 - sure, 0.0)
        growth = float(np.nan_to_num(np.fmin(to_floor, to_target), posinf=0.0).max()) ** 2
        if growth > 1:
            of_steps, of_levels = share(steps.sure).max(), share(levels.sure).max()
            step_bias = share(steps.estimate).max() if of_steps > _MOST_BIAS else 0.0
            return cls(max(growth, _LEAST_GROWTH), step_bias, bool(of_levels > _MOST_BIAS))
        of_steps, of_levels = share(steps.size).max(), share(levels.size).max()
        return cls(
            1.0, of_steps * (of_steps > AIMED_BIAS), bool(of_levels > max(of_steps, AIMED_BIAS))
        )


def wanted_paths(
    levels: Sequence[Level], statistics: Sequence[LevelStatistics], variance: float
) -> list[float]:
    """The cheapest that bring the variance of the levels' sum down to this, if it is defined."""
    if not 0 < variance < math.inf:
        return [2.0 * level.paths for level in levels]
    allowed = np.full((1, 1), variance)
    demands = [
        found.variance_and_cost(allowed, level.cost, level.paths)
        for level, found in zip(levels, statistics, strict=True)
    ]
    return allocate(demands)
