"""Fit a control's coefficients β. They only ever weigh later samples, so they add no bias."""

from __future__ import annotations

import numpy as np

from mlssa.estimation.controls.tails import control_tail
from mlssa.estimation.level import Level
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summary

# A β must beat the simpler choice by this factor in variance, since a fit overrates its gain.
_CLEAR_GAIN = 1.2
_MOST_OFFSET = 6  # standard errors from zero, which the mean of a sound control never reaches
ROUNDING = 1e-13  # of a variance; what is left below this is lost in the subtraction


def fit(level: Level, order: int) -> tuple[Floats, Floats]:
    """β for the control's first `order` terms, and the variance that it leaves."""
    summary: Summary = level.summary
    if not (order and summary.joint):
        return np.ones((*summary.samples.mean.shape, 0)), summary.plain_variance
    joint = summary.joint.covariance[..., : 1 + order, : 1 + order]
    joint = np.where(np.isfinite(joint).all(axis=(2, 3), keepdims=True), joint, 0.0)
    plain, across, among = summary.plain_variance, joint[..., 1:, 0], joint[..., 1:, 1:]
    ridge = np.eye(order) * (10 * ROUNDING * among + 1e-300)
    fitted = np.linalg.solve(among + ridge, across[..., None])[..., 0]

    def left_by(beta: np.ndarray) -> Floats:
        removed = (beta * (2 * across - (among @ beta[..., None])[..., 0])).sum(axis=2)
        return np.maximum(plain - removed, ROUNDING * plain)

    # A control whose samples do not average to zero hides a tail. If that tail is not the one
    # which the error bars know of, it would shift the answer.
    chances, jumps = control_tail(level.loop, np.ones(across.shape))
    rarest = np.minimum(chances, _MOST_OFFSET / level.paths)[:, None, None]
    known = (rarest * jumps**2).max(axis=0, initial=0.0)[..., None]
    offsets = summary.joint.mean[..., 1 : 1 + order] ** 2 * level.paths
    centred = (offsets <= _MOST_OFFSET**2 * (np.diagonal(among, 0, 2, 3) + known)).all(axis=2)
    beta, left = np.zeros_like(across), plain
    for candidate in (np.ones_like(across), fitted):
        better = centred & (_CLEAR_GAIN * (variance := left_by(candidate)) < left)
        beta, left = np.where(better[..., None], candidate, beta), np.where(better, variance, left)
    return beta, left
