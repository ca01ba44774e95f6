"""Where an estimate of means stands: its values, its errors, and how far the target is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import MOST_OPTIONAL_WORK, ROUND_OFF, SURE_ERRORS
from mlssa.estimation.error_model import ErrorModel, error_variance
from mlssa.estimation.level import Level
from mlssa.estimation.planning.bias import MARGIN, Bias
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.pilots import least_paths
from mlssa.estimation.planning.tuning import FEWEST_BOUNDING_PATHS
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import allocate, worst
from mlssa.estimation.statistics.moments import Floats

# An entry that cannot be told from zero is given up after this work, which is a few seconds.
UNDECIDED_WORK = 3e9
# It also gets this many paths first. So does a quantity whose variance rests on very few of them.
UNDECIDED_PATHS = 4096
NONZERO_HALF_WIDTHS = 2  # Nearer to zero, a value is too unsure to scale a relative target.
# Noise is not cut to under this share of a bias beside it: it would hardly narrow the interval.
_NOISE_BESIDE_BIAS = 0.1
ROUNDINGS = 4  # of the value's last digit, which a perfect control could otherwise undercut
_NEARLY = 0.8  # Counted costs differ by a fifth from a pilot's, so a least count need only be near.
# The checks of fluctuations get this share of the top level's paths. What they then miss of that
# effect is small beside the target.
_FLUCTUATION_PATHS = 0.25


class Convergence:
    """Each array is times × quantities."""

    def __init__(self, simulator: Simulator, plan: Plan, sampled: Sequence[Level]) -> None:
        """`sampled` follows the plan's designs, at least as far as the levels of the sum."""
        levels = sampled[: len(plan.levels)]
        self._simulator, self._plan, self.levels = simulator, plan, levels
        self._sampled, self._quantities = sampled, simulator.problem.quantities
        target, self.errors = simulator.problem.request.target, ErrorModel(simulator, levels)
        self.values, self.certain = self.errors.delta.values, self.errors.delta.certain
        self.statistics = self.errors.of_ladder(levels, plan.refinement)
        variance = error_variance(self.statistics, [level.paths for level in levels])
        if self._quantities.has_statistics:
            variance = np.maximum(variance, self.errors.second_order_error(levels) ** 2)
        self.std_error = np.where(np.isfinite(variance + self.values), np.sqrt(variance), np.inf)
        self.std_error[self.certain] = 0.0
        self.doubt = plan.doubt(sampled)
        self.biases = self._biases(sampled)
        self.bias = self.biases.total
        rounding = ROUNDINGS * np.spacing(np.abs(self.values)) * ~self.certain
        self.half_width = np.fmax(target.z * self.std_error + MARGIN * self.bias, rounding)

        magnitudes = np.where(np.isfinite(self.values), np.abs(self.values), 0.0)
        self._tolerance = target.tolerance(magnitudes)
        allowance = self.bias if target.mse else MARGIN * self.bias
        self._bias_share = np.where(allowance > 0, allowance / self._tolerance, 0.0)
        self._most_bias = math.sqrt(plan.bias_share or 0.0)
        error = np.hypot(self.std_error, self.bias) if target.mse else self.half_width
        self.reached = bool((error <= self._tolerance * (1 + ROUND_OFF)).all())
        # The entries that are undefined, or that cannot be told from 0 under a relative target.
        self.undecided = np.isinf(self.std_error)
        if target.half_width is None and target.mse is None:
            nonzero = (magnitudes > NONZERO_HALF_WIDTHS * target.z * self.std_error).any(axis=0)
            self.undecided |= ~nonzero & ~self.certain
        self._most_paths = max(level.paths for level in levels)
        self._spent = self._work_on_undecided()
        persists = self._spent < UNDECIDED_WORK or self._most_paths < UNDECIDED_PATHS
        self._pursued = ~self.certain & (persists | ~self.undecided)

    def wanted_paths(self) -> dict[Level, float] | None:
        """To meet the target in every entry (eqs. 15 and 31); None if the levels have them."""
        if self.doubt:
            return None
        allowed, least = self._allowed_variance(), self.least_paths()
        enough = all(lv.paths >= _NEARLY * n for lv, n in zip(self.levels, least, strict=True))
        checks = fluctuation_paths(self._plan, self._sampled)
        if enough and (self.std_error**2 <= allowed)[self._pursued].all():
            return self._paths_for_check() | checks or None
        demands = [
            found.variance_and_cost(allowed, level.cost, max(level.paths, paths))
            for found, level, paths in zip(self.statistics, self.levels, least, strict=True)
        ]
        paths = allocate(demands)
        # Different entries may be the worst on different levels, which leaves some slack.
        used = worst(error_variance(self.statistics, paths), allowed)
        paths = allocate(demands, 1 / used) if 0 < used < 1 else paths
        return dict(zip(self.levels, paths, strict=True)) | checks

    def _paths_for_check(self) -> dict[Level, float]:
        """The check of the bias gets as many paths as the top level where eq. 30 is least sure.

        One such case is a check that costs no more than another correction would, since leaps cost
        that much where species are scarce and fast. The other is a correction whose paths hardly
        vary, since it then cannot show a bias.
        """
        plan, top = self._plan, self.levels[-1]
        quiet = any((self._hardly_varies(level) & self._pursued).any() for level in self.levels[1:])
        check = next((level for level in self._sampled if level.design is plan.bias_check), None)
        if not (check and (quiet or check.cost <= plan.refinement * top.cost)):
            return {}
        paths = min(top.paths, plan.bias_check_work * top.paths * top.cost / check.cost)
        return {check: paths} if check.paths < _NEARLY * paths else {}

    def excess_bias(self, noise_passes: bool) -> Bias | None:
        """The bias, if it fails the test of §4.3. Until the noise passes, it must fail for sure."""
        plan, noise = self._plan, np.sqrt(self.statistics[-1].error_variance(self.levels[-1].paths))
        doubt = 0.0 if noise_passes else SURE_ERRORS * noise / self._tolerance
        fails = (self._bias_share - doubt > self._most_bias)[self._pursued].any()
        return self.biases if plan.biased and (fails or plan.method.is_too_coarse(plan)) else None

    def most_work(self) -> float:
        """The work that may still go on undecided entries, which ask for paths without end."""
        if not (self.undecided & self._pursued).any():
            return math.inf
        growth = UNDECIDED_PATHS / self._most_paths - 1
        by_paths = growth * sum(level.cost * level.paths for level in self.levels)
        return max(UNDECIDED_WORK - self._spent, by_paths)

    def _work_on_undecided(self) -> float:
        """It is the run's work, unless their error comes mostly from a newly added top level."""
        errors = (
            np.nan_to_num(found.error_variance(level.paths)[self.undecided]).sum()
            for found, level in zip(self.statistics, self.levels, strict=True)
        )
        spent, top = self._simulator.ledger.spent, self.levels[-1]
        is_noisiest = top.loop.paired and np.argmax([*errors]) == len(self.levels) - 1
        return min(spent, len(self.levels) * top.effort.work) if is_noisiest else spent

    def _allowed_variance(self) -> Floats:
        target, bias = self._simulator.problem.request.target, self._bias_share
        if self._plan.name == "biased":  # Where the bias spoils the target, only noise is cut.
            left = target.share_left(np.where(bias < 1 - _NOISE_BESIDE_BIAS, bias, 0.0))
        else:
            most = self._most_bias
            left = target.share_left(most if target.mse else np.minimum(bias, most))
        # No number of paths would meet the target under this much bias, so the noise need only be
        # small beside it.
        lost = self.biases.fluctuations * (self.biases.fluctuations > self._tolerance)
        error = np.maximum(self._tolerance * left, _NOISE_BESIDE_BIAS * lost)
        return np.where(self._pursued, error**2, np.nan)

    def least_paths(self) -> list[float]:
        least: list[float] = [least_paths(level.loop, level.cost) for level in self.levels]
        quiet = np.all([self._hardly_varies(level) for level in self.levels], axis=(0, 1))
        if (quiet & self._pursued.any(axis=0) & ~self._quantities.probability).any():
            least[0] = max(least[0], min(UNDECIDED_PATHS, MOST_OPTIONAL_WORK / self.levels[0].cost))
        return least

    def _hardly_varies(self, level: Level) -> NDArray[np.bool_]:
        """The entries whose variance on this level's own paths rests on a handful of them."""
        quantities, own = self._quantities, level.summary.sides
        # Paths over kurtosis is about the number of paths that carry the variance.
        moved = own.count > FEWEST_BOUNDING_PATHS * own.kurtosis[0]
        return np.asarray(~moved[:, quantities.blocks].any(axis=2, where=quantities.in_block))

    def _biases(self, sampled: Sequence[Level]) -> Bias:
        found = [*self.statistics, *map(self.errors.statistics, sampled[len(self.levels) :])]
        errors = [np.sqrt(s.error_variance(lv.paths)) for s, lv in zip(found, sampled, strict=True)]
        # What a check of fluctuations has shown is not undone by rare events that it may lack.
        first_check = len(self._plan.designs) - len(self._plan.fluctuation_checks)
        for place in range(first_check, len(found)):
            errors[place] = np.sqrt(found[place].variance / sampled[place].paths)
        bias = self._plan.bias([each.mean for each in found], errors, self.doubt)
        return Bias(*np.where(self.certain, 0.0, bias))


def fluctuation_paths(plan: Plan, sampled: Sequence[Level]) -> dict[Level, float]:
    """Those that the checks of fluctuations still want."""
    wanted = _FLUCTUATION_PATHS * sampled[len(plan.levels) - 1].paths
    checks = sampled[len(sampled) - len(plan.fluctuation_checks) :]
    return {check: wanted for check in checks if check.paths < wanted}
