"""How far the length of a stencil's steps may put its slopes out. All is in changes over a step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mlssa.estimation.sensitivities.slopes import TELLING_ERRORS, Allowance
from mlssa.estimation.sensitivities.solved import SolvedStencil
from mlssa.estimation.sensitivities.stencil import Stencil
from mlssa.estimation.statistics.moments import Floats

# The stencil's middle may miss the value by this many standard errors, and then by this many times
# what the slopes' error amounts to over a step. Smooth functions stay well within that.
_MIDDLE_ERRORS, _MIDDLE_SLACK = 4, 3
# An exponential's correction, as a share of its slope, is this × the square of its bend's share.
_EXPONENTIAL = 2 / 3
# Of the quantity. Steps that move it further may have passed over a hump, whatever else they show.
_FAR_MOVE = 0.7
# On one side, what a correction leaves is only one order higher, and may be a few times as large.
ONE_SIDED_DOUBT = 3.0


class Sampled(NamedTuple):
    """The quantity at a stencil's points and at its centre, each with its variance.

    size: the quantity's, or infinite if it cannot be told from 0.
    """

    values: Floats
    variances: Floats
    middle: float
    middle_variance: float
    size: float

    def weighed(self, weights: Floats) -> tuple[float, float]:
        """With its standard error."""
        return float(weights @ self.values), math.sqrt(weights**2 @ self.variances)


class StepBias(NamedTuple):
    """shift: to add to the slopes.
    is_checked: whether the points are known well enough to show steps that are far too long.
    """

    shift: Floats | float
    allowance: Allowance
    is_checked: bool


def step_bias(
    stencil: Stencil, slopes: Floats, sampled: Sampled, solved: SolvedStencil | None
) -> StepBias:
    correction, noise = (
        stencil.correction @ sampled.values,
        sampled.weighed(stencil.correction[0])[1],
    )
    middle, error = sampled.weighed(stencil.middle)
    gap = middle - sampled.middle
    slack = _MIDDLE_ERRORS * math.sqrt(error**2 + sampled.middle_variance)

    def shown_by(correction: Floats, gap: float) -> Floats:
        return np.maximum(np.abs(correction), (abs(gap) - slack) / _MIDDLE_SLACK)

    # A correction may be small by accident, so it counts as that of an exponential at least.
    bend, error = sampled.weighed(stencil.bend)
    bend = max(abs(bend) - TELLING_ERRORS * error, 0.0) + max(abs(gap) - slack, 0.0)
    steepness = np.linalg.norm(slopes)
    implied = _EXPONENTIAL * np.fmin(bend / steepness, 1.0) ** 2 * np.abs(slopes)
    inner = np.abs(stencil.offsets[:, 0]) == 1
    doubt = TELLING_ERRORS * math.sqrt(sampled.variances[inner].mean() + sampled.middle_variance)
    move = math.sqrt(np.mean((sampled.values[inner] - sampled.middle) ** 2)) - doubt
    size = np.maximum(shown_by(correction, gap), implied)
    size = np.maximum(size, move) if move > _FAR_MOVE * sampled.size else size
    shift: Floats | float = 0.0
    if solved:
        left = shown_by(correction - solved.correction, gap - solved.gap) + solved.allowance
        if left.max() < size.max():
            shift, size = solved.shortfall, left
    doubt_factor = ONE_SIDED_DOUBT if stencil.has_centre else 1.0
    allowance = Allowance.after_correction(size, np.full_like(size, noise)).scaled(doubt_factor)
    return StepBias(shift, allowance, doubt < _FAR_MOVE * sampled.size)
