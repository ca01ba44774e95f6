"""The bias of a ladder without an exact level, from its corrections and its checks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlssa.errors import Notice
from mlssa.estimation.statistics.moments import Floats

# A bias is a first-order extrapolation, so the interval leaves this much room for it.
MARGIN = 1.25
# A mean is taken to differ from 0 once it is this many standard errors away: a 95% test.
SIGNIFICANT_ERRORS = 2
# Corrections that fall more slowly than this, or grow, are extrapolated at this ratio.
_SLOWEST_FALL = 0.8


class Bias(NamedTuple):
    """steps: the part that comes from the step, and from whatever else tightens with it.
    fluctuations: the part from the fast fluctuations that a path damps, and then restores.
    """

    steps: Floats
    fluctuations: Floats

    @property
    def total(self) -> Floats:
        return self.steps + self.fluctuations

    @property
    def is_of_fluctuations(self) -> bool:
        """Whether most of it is. Only steps as short as the fluctuations would then reduce it."""
        return bool(self.fluctuations.max() > self.steps.max())

    @property
    def excess(self) -> str:
        return f"a bias of about {self.total.max():.3g}, too much for the target"

    def notice(self, remedy: str) -> Notice:
        message = f'The ladder leaves {self.excess}. {remedy}, or use method="unbiased".'
        return Notice("bias", message)


def later_corrections(means: Floats, errors: Floats, fall: float, fastest_fall: float) -> Floats:
    """The sum of those above the top level, if each is `fall` times the one before (eqs. 28, 30).

    A slower fall is used if the last two of `means` show one. The last counts as at least
    `fastest_fall` times the one before it, since it may be small by accident.
    """
    before, last = np.abs(means[-2:])
    before_error, last_error = SIGNIFICANT_ERRORS * errors[-2:]
    seen = (last - last_error) / (before + before_error)
    ratio = np.fmax(fall, np.minimum(seen, _SLOWEST_FALL))
    return np.asarray(np.maximum(last, before * fastest_fall) * ratio / (1 - ratio))
