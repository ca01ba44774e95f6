"""How far a control may jump on firings too rare to have been sampled.

A control has mean zero only if those firings are counted. Where a law is very steep, as X/(K + X)
is at X = 0 for a tiny K, their weights can be absurd, and every path without one is then shifted
by the same amount. The samples' variance does not show that, so it is found from the weights.
"""

from __future__ import annotations

import numpy as np

from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.tails import USUAL_DEVIATIONS
from mlssa.sampling.schemes.scheme import Loop

# Expected firings on one path, from fewer than any run could meet.
CHANCES = 10.0 ** np.arange(-14, 0.1, 0.5)


def mean_square_jumps(jumps: Floats, firings: Floats) -> Floats:
    """For each of `CHANCES`, of the largest jumps that are that rare together.

    `jumps` and their expected `firings` are steps × channels.
    """
    squares = np.where(firings > 0, jumps**2, 0.0)
    parts = squares * firings
    large = squares > USUAL_DEVIATIONS**2 * parts.sum()
    if not large.any():
        return np.zeros(len(CHANCES))
    order = np.argsort(-squares[large])
    chances, variances = (np.append(0.0, np.cumsum(a[large][order])) for a in (firings, parts))
    return np.interp(CHANCES, chances, variances) / CHANCES


def control_tail(loop: Loop, beta: Floats) -> tuple[Floats, Floats]:
    """Chances, and the jumps of β × the control that are so rare: chances × times × features."""
    order = beta.shape[2]
    tails = [tables.tail[:order] for tables in loop.controls if tables.tail[:order].any()]
    if not tails:
        return CHANCES[:0], np.empty((0, *beta.shape[:2]))
    jumps = np.sqrt(np.max(tails, axis=0)).T[:, None]  # chance × 1 × feature × order
    return CHANCES, (np.abs(beta) * jumps).max(axis=3)
