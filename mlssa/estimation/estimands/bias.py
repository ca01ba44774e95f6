"""The bias of a ladder without an exact level, from its corrections and its checks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlssa.errors import Notice
from mlssa.estimation.level import Level
from mlssa.estimation.planning.plan import Plan
from mlssa.estimation.planning.tuning import FEWEST_CORRECTIONS
from mlssa.estimation.statistics.moments import Floats

# A bias is a first-order extrapolation, so the interval leaves this much room for it.
MARGIN = 1.25
# Corrections that fall more slowly than this, or grow, are extrapolated at this ratio.
_SLOWEST_FALL = 0.8
_TELLING_ERRORS = 2  # standard errors, within which a correction says nothing against eq. 30
SURE_ERRORS = 4  # standard errors, beyond which more paths will not bring a correction down
# Of the top level's paths. What so many miss of that effect is then small beside the target.
_FLUCTUATION_PATHS = 0.25

ESTIMATED = Notice(
    "estimated_bias",
    "Exact paths would have taken most of a long run, so none are in this answer. Its bias is "
    'estimated, and the interval allows for it. For no bias at all, use method="unbiased".',
)


class Bias(NamedTuple):
    """steps: of the step, and of a hybrid path's threshold, which tightens with it.
    fluctuations: of the fast fluctuations that a hybrid path damps, and then restores.
    """

    steps: Floats
    fluctuations: Floats

    @classmethod
    def of(
        cls, plan: Plan, means: Sequence[Floats], errors: Sequence[Floats],
        doubt: Notice | None = None,
    ) -> Bias:  # fmt: skip
        """From the means and standard errors of the plan's designs, as far as they are sampled.

        doubt: why they do not bound it.
        """
        none = np.zeros_like(means[0])
        if not plan.biased:
            return cls(none, none)
        if doubt:
            return cls(none, none + np.inf)
        count, top = len(plan.levels), len(plan.levels) + len(plan.bias_levels)
        if top <= FEWEST_CORRECTIONS or len(means) < len(plan.designs):
            return cls(none + np.inf, none)
        sizes, doubts = np.abs(means), _TELLING_ERRORS * np.array(errors)
        # Eqs. 28 and 30, unless the last two corrections fall more slowly than those assume.
        usual, last = plan.refinement ** -plan.levels[0].loop.order, top - 1
        seen = (sizes[last] - doubts[last]) / (sizes[last - 1] + doubts[last - 1])
        fall = np.fmax(usual, np.minimum(seen, _SLOWEST_FALL))
        # So that a correction which is small by accident does not pass for a small bias.
        expected = sizes[last - 1] * usual ** (1 + plan.hybrid)
        steps = np.maximum(sizes[last], expected) * fall / (1 - fall)
        if plan.hybrid:
            steps = np.maximum(steps, np.abs(_two_orders(means[last - 1], means[last], usual)))
        steps += np.abs(sum(means[count:top]))
        if plan.bias_check:
            steps = np.where(sizes[top] - doubts[top] > steps, sizes[top] + doubts[top], steps)
        felt = np.maximum(sizes - doubts, 0.0)[top + bool(plan.bias_check) :]
        shares = (share for _, share in plan.fluctuation_checks)
        parts = steps, sum((share * each for share, each in zip(shares, felt, strict=True)), none)
        return cls(*(np.nan_to_num(part, nan=np.inf, posinf=np.inf) for part in parts))

    @property
    def total(self) -> Floats:
        return self.steps + self.fluctuations

    @property
    def stubborn(self) -> bool:
        """Whether it is mostly of fluctuations, which only steps as short as theirs resolve."""
        return bool(self.fluctuations.max() > self.steps.max())

    def notice(self, plan: Plan) -> Notice:
        """For a bias that keeps the target out of reach."""
        size = f"a bias of about {self.total.max():.3g}, too much for the target"
        if self.stubborn:
            message = (
                "The answer depends on fluctuations that are faster than any affordable step. That "
                f'effect is included, but leaves {size}. Loosen that, or use method="unbiased".'
            )
            return Notice("fast_fluctuations", message)
        remedy = "Loosen that" if plan.hybrid else "Add corrections"
        return Notice("bias", f'The ladder leaves {size}. {remedy}, or use method="unbiased".')


def _two_orders(before: Floats, last: Floats, fall: float) -> Floats:
    """The sum of the later corrections, if they have a part of the first order and one of the
    second. Those may cancel on one level.
    """
    first = (last - fall**2 * before) / (fall - fall**2)
    return first * fall**2 / (1 - fall) + (before - first) * fall**4 / (1 - fall**2)


def fluctuation_paths(plan: Plan, sampled: Sequence[Level]) -> dict[Level, float]:
    """Those that the checks of fluctuations still want."""
    wanted = _FLUCTUATION_PATHS * sampled[len(plan.levels) - 1].paths
    checks = sampled[len(sampled) - len(plan.fluctuation_checks) :]
    return {check: wanted for check in checks if check.paths < wanted}
