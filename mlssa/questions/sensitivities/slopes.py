"""Slopes with their errors, and what those errors call for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlssa.estimation.error_model import LevelStatistics
from mlssa.estimation.level import Level
from mlssa.estimation.planning.bias import SIGNIFICANT_ERRORS
from mlssa.estimation.statistics.allocation import allocate
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.tails import USUAL_DEVIATIONS

MOST_BIAS = 0.5  # The share of the tolerance that a bias may take before it has to be reduced.
# New steps aim for this share. Work is least where a second-order bias takes about a third.
AIMED_BIAS = 0.3
# Richardson's correction is a seventh of the slope across a jump, however short the steps are. So
# a slope is trusted only if its correction can be brought under this share.
JUMP_SHARE = 0.1
_LEFT_SHARE = 0.3  # For a smooth function, the bias after a correction is under this share of it.
_NOISE_BESIDE_BIAS = 0.5  # Once noise is this share of a bias, more paths hardly narrow the ±.
LEAST_GROWTH = 1.2  # A round has a cost of its own, so it multiplies the paths by at least this.
DEFAULT_GROWTH = 2.0  # for a round that needs more paths, but cannot tell how many
SIDE_SHARE = 0.25  # The share of a run's work that may go to something other than its target.


class Allowance(NamedTuple):
    """For a bias: the room that the interval leaves, the estimate, and its standard error."""

    size: Floats
    estimate: Floats
    error: Floats | float = 0.0

    @classmethod
    def after_correction(cls, correction: Floats, error: float = 0.0) -> Allowance:
        """A correction that stands out from its noise counts in full, since the function may not
        be smooth.
        """
        size = np.maximum(_LEFT_SHARE * correction, correction - SIGNIFICANT_ERRORS * error)
        return cls(size, correction, error)

    @property
    def sure(self) -> Floats:
        """The part of the estimate that chance cannot explain."""
        return np.maximum(self.estimate - USUAL_DEVIATIONS * self.error, 0.0)


NO_BIAS = Allowance(np.zeros(1), np.zeros(1))


@dataclass(frozen=True)
class Slopes:
    """For each coordinate of a group, the change in the quantity over a length `unit`.

    of_steps: the allowance for the length of the differences.
    of_levels: that for a ladder without an exact level.
    fixed: that for what no paths reduce, such as round-off and a solver's error.
    is_checked: whether there are enough paths to trust those allowances.
    suspected: a further bias of the steps, which more paths at the centre would confirm or dispel.
    """

    unit: Floats
    value: Floats
    std_error: Floats
    of_steps: Allowance = NO_BIAS
    of_levels: Allowance = NO_BIAS
    fixed: Floats | float = 0.0
    is_checked: bool = True
    suspected: float = 0.0

    @property
    def bias(self) -> Floats:
        return self.of_steps.size + self.of_levels.size + self.fixed


class Needs(NamedTuple):
    """growth: how many times its paths a group should have; 1 if more would not help.
    step_bias: its largest share of the tolerance if the steps should be shorter, and else 0.
    finer: whether the ladder should have another level.
    """

    growth: float
    step_bias: float = 0.0
    finer: bool = False

    @classmethod
    def of(cls, slopes: Slopes, tolerance: Floats, z: float) -> Needs:
        short = ~(z * slopes.std_error + slopes.bias <= tolerance)
        if not short.any():
            return cls(1.0 if slopes.is_checked else DEFAULT_GROWTH)

        def share(amount: Floats) -> Floats:
            return np.nan_to_num(amount / tolerance, posinf=np.inf)[short]

        noise = share(z * slopes.std_error)
        steps, levels = slopes.of_steps, slopes.of_levels
        sure = share(steps.sure + levels.sure + slopes.fixed)
        to_floor = noise / (_NOISE_BESIDE_BIAS * np.maximum(sure, MOST_BIAS))
        # What is not surely bias falls with more paths, as the noise does.
        to_target = (noise + share(slopes.bias) - sure) / np.maximum(1 - sure, 0.0)
        growth = float(np.nan_to_num(np.fmin(to_floor, to_target), posinf=0.0).max()) ** 2
        if growth > 1:
            of_steps, of_levels = share(steps.sure).max(), share(levels.sure).max()
            step_bias = share(steps.estimate).max() if of_steps > MOST_BIAS else 0.0
            return cls(max(growth, LEAST_GROWTH), step_bias, bool(of_levels > MOST_BIAS))
        of_steps, of_levels = share(steps.size).max(), share(levels.size).max()
        finer = bool(of_levels > max(of_steps, AIMED_BIAS))
        return cls(1.0, of_steps if of_steps > AIMED_BIAS else 0.0, finer)


def wanted_paths(
    levels: Sequence[Level], statistics: Sequence[LevelStatistics], variance: float
) -> dict[Level, float]:
    """The cheapest that bring the variance of the levels' sum down to this, if it is defined."""
    if not 0 < variance < math.inf:
        return {level: DEFAULT_GROWTH * level.paths for level in levels}
    demands = [
        found.variance_and_cost(np.full((1, 1), variance), level.cost, level.paths)
        for level, found in zip(levels, statistics, strict=True)
    ]
    return dict(zip(levels, allocate(demands), strict=True))
