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
    """steps: of the step, and of whatever else tightens with it.
    fluctuations: of the fast fluctuations that a path damps, and then restores.
    provisional: the estimate cannot be trusted until there is a finer level.
    """

    steps: Floats
    fluctuations: Floats
    provisional: bool = False

    @classmethod
    def of(cls, steps: Floats, fluctuations: Floats, provisional: bool = False) -> Bias:
        """A part that is undefined counts as infinite."""
        steps, fluctuations = np.nan_to_num([steps, fluctuations], nan=np.inf, posinf=np.inf)
        return cls(steps, fluctuations, provisional)

    @property
    def total(self) -> Floats:
        return self.steps + self.fluctuations

    @property
    def is_of_fluctuations(self) -> bool:
        """Mostly. Only steps as short as the fluctuations would then reduce it."""
        return bool(self.fluctuations.max() > self.steps.max())

    @property
    def excess(self) -> str:
        return f"a bias of about {self.total.max():.3g}, too much for the target"

    def notice(self, remedy: str) -> Notice:
        return Notice(
            "bias", f'The ladder leaves {self.excess}. {remedy}, or use method="unbiased".'
        )


def later_corrections(means: Floats, errors: Floats, fall: float, fastest_fall: float) -> Floats:
    """Their sum, by eqs. 28 and 30, if each is `fall` times the one before.

    A slower fall is used if the last two of `means` show one. The last counts as at least
    `fastest_fall` times the one before it, since it may be small by accident.
    """
    (before, last), (before_error, last_error) = (
        np.abs(means[-2:]),
        SIGNIFICANT_ERRORS * errors[-2:],
    )
    seen = (last - last_error) / (before + before_error)
    ratio = np.fmax(fall, np.minimum(seen, _SLOWEST_FALL))
    return np.asarray(np.maximum(last, before * fastest_fall) * ratio / (1 - ratio))


def confirmed(bias: Floats, mean: Floats, error: Floats) -> Floats:
    """The bias, unless a check with this mean and standard error shows a larger one."""
    size, doubt = np.abs(mean), SIGNIFICANT_ERRORS * error
    return np.where(size - doubt > bias, size + doubt, bias)
