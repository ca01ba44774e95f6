"""How far the length of a stencil's steps may put its slopes out. All is in changes over a step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.sensitivities.slopes import TELLING_ERRORS, Allowance
from mlssa.questions.sensitivities.solved import SolvedStencil
from mlssa.questions.sensitivities.stencil import Stencil

# The stencil's middle misses the value by more than this many standard errors only for a reason.
_MIDDLE_ERRORS = 4
# A feature on the scale of the steps, such as an onset of extinction, can cancel the correction and
# yet put the slopes out by as much as that gap. It also bends the quantity, so a gap that may be
# chance counts for at most this share of the bend.
_BEND_SHARE = 1 / 3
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
    suspected: the bias that a gap could hide, where it is the centre that is too noisy to show one.
    """

    shift: Floats | float
    allowance: Allowance
    is_checked: bool
    suspected: float


def step_bias(
    stencil: Stencil, slopes: Floats, sampled: Sampled, solved: SolvedStencil | None
) -> StepBias:
    correction, noise = (
        stencil.correction @ sampled.values,
        sampled.weighed(stencil.correction[0])[1],
    )
    middle, error = sampled.weighed(stencil.middle)
    gap = middle - sampled.middle
    gap_error = math.sqrt(error**2 + sampled.middle_variance)
    slack, centre_limits = _MIDDLE_ERRORS * gap_error, sampled.middle_variance > error**2

    # A correction may be small by accident, so it counts as that of an exponential at least.
    bend, error = sampled.weighed(stencil.bend)
    bend = max(abs(bend) - TELLING_ERRORS * error, 0.0) + max(abs(gap) - slack, 0.0)
    steepness = np.linalg.norm(slopes)
    implied = _EXPONENTIAL * np.fmin(bend / steepness, 1.0) ** 2 * np.abs(slopes)
    inner = np.abs(stencil.offsets[:, 0]) == 1
    doubt = TELLING_ERRORS * math.sqrt(sampled.variances[inner].mean() + sampled.middle_variance)
    move = math.sqrt(np.mean((sampled.values[inner] - sampled.middle) ** 2)) - doubt
    size = np.maximum(np.abs(correction), implied)
    size = np.maximum(size, move) if move > _FAR_MOVE * sampled.size else size
    shift: Floats | float = 0.0

    def with_gap(size: Floats, gap: float) -> Floats:
        return np.maximum(size, abs(gap) * (abs(gap) > slack))

    size = with_gap(size, gap)
    if solved:
        left = with_gap(np.abs(correction - solved.correction), gap - solved.gap) + solved.allowance
        if left.max() < size.max():
            shift, size, gap = solved.shortfall, left, gap - solved.gap
    allowance = Allowance.after_correction(size, np.full_like(size, noise))
    is_checked = doubt < _FAR_MOVE * sampled.size
    if stencil.has_centre:  # Its middle is one of its points, so a gap says nothing.
        return StepBias(shift, allowance.scaled(ONE_SIDED_DOUBT), is_checked, 0.0)
    if centre_limits:
        return StepBias(shift, allowance, is_checked, min(_BEND_SHARE * bend, abs(gap) + gap_error))
    unsure = min(_BEND_SHARE * bend, abs(gap) - gap_error)
    allowance = allowance._replace(size=np.maximum(allowance.size, unsure))
    return StepBias(shift, allowance, is_checked, 0.0)
