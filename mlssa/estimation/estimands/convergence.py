"""Where an estimate of means stands: its values, its errors, and how far the target is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import MOST_OPTIONAL_WORK, ROUND_OFF, SURE_ERRORS
from mlssa.estimation.error_model import ErrorModel, error_variance
from mlssa.estimation.level import Level
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.bias import MARGIN, SIGNIFICANT_ERRORS, Bias
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.pilots import least_paths
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import allocate, worst
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.weighted_sum import Sides, WeightedSum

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
_REWEIGHINGS = 3  # The levels' weights and their paths depend on each other, and soon settle.
# While the noise is this many times what the run will end with, a bias must exceed the top level's
# standard error to call for a finer level. Earlier it must be surer: later rounds know better.
_REFINING_NOISE = 3
_CONFIRMING_GROWTH = 4  # This many times the paths make a significant difference a sure one.


class Convergence:
    """Each array is times × quantities."""

    def __init__(self, simulator: Simulator, plan: Plan, sampled: Sequence[Level]) -> None:
        """`sampled` follows the plan's designs, at least as far as the levels of the sum."""
        levels = sampled[: len(plan.levels)]
        self._simulator, self._plan, self.levels = simulator, plan, levels
        self._sampled, self._quantities = sampled, simulator.problem.quantities
        self._check = next((level for level in sampled if level.design is plan.bias_check), None)
        target, self.errors = simulator.problem.request.target, ErrorModel(simulator, levels)
        self.certain, paths = self.errors.delta.certain, [level.paths for level in levels]
        self.statistics = self.errors.of_ladder(levels, plan.refinement)
        # A statistic would need the covariances between the features of each side. And fitted
        # weights leave a trace of bias, which a ladder with an exact level must not have.
        usable = (self._quantities.plain >= 0) & ~self.certain & plan.biased
        self._sides = Sides.of_ladder(self.errors, levels, self.statistics, usable)
        self.sum = WeightedSum.of(self.statistics, self._sides, paths)
        self.values = self.errors.delta.values + self.sum.shifts[-1]
        variance = error_variance(self.sum.terms, paths)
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
        self.reached = bool((error <= self._tolerance * (1 + ROUND_OFF)).all()) and not self.doubt
        # The entries that are undefined, or that cannot be told from 0 under a relative target.
        self.undecided = np.isinf(self.std_error)
        if target.half_width is None and target.mse is None:
            nonzero = (magnitudes > NONZERO_HALF_WIDTHS * target.z * self.std_error).any(axis=0)
            self.undecided |= ~nonzero & ~self.certain
        self._most_paths = max(level.paths for level in levels)
        self._spent = self._work_on_undecided()
        persists = self._spent < UNDECIDED_WORK or self._most_paths < UNDECIDED_PATHS
        self._pursued = ~self.certain & (persists | ~self.undecided)

    def has_enough_paths(self) -> bool:
        """Whether the levels of the sum do. The checks of its bias may want more."""
        least = zip(self.levels, self.least_paths(), strict=True)
        is_precise = (self.std_error**2 <= self._allowed_variance())[self._pursued].all()
        return bool(is_precise) and all(level.paths >= _NEARLY * paths for level, paths in least)

    def wanted_paths(self) -> dict[Level, float] | None:
        """To meet the target in every entry (eqs. 15 and 31); None if the levels have them."""
        if self.doubt and np.isinf(self.bias).any():
            return None
        if check := self._unsure_check():
            return {check: _CONFIRMING_GROWTH * check.paths}
        checks = fluctuation_paths(self._plan, self._sampled)
        if self.has_enough_paths():
            return self._paths_for_check() | checks or None
        allowed, least = self._allowed_variance(), self.least_paths()
        paths: list[float] = [level.paths for level in self.levels]
        for _ in range(_REWEIGHINGS if any(self._sides) else 1):
            terms = WeightedSum.of(self.statistics, self._sides, paths).terms
            demands = [
                term.variance_and_cost(allowed, level.cost, max(level.paths, fewest))
                for term, level, fewest in zip(terms, self.levels, least, strict=True)
            ]
            paths = allocate(demands)
        # Different entries may be the worst on different levels, which leaves some slack.
        used = worst(error_variance(terms, paths), allowed)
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
        check = self._check
        if not (check and (quiet or check.cost <= plan.refinement * top.cost)):
            return {}
        paths = min(top.paths, plan.bias_check_work * top.paths * top.cost / check.cost)
        return {check: paths} if check.paths < _NEARLY * paths else {}

    def _unsure_check(self) -> Level | None:
        """The check of the bias, if that is what fails the test, and yet chance may be the cause.

        One sound ladder in twenty gives such an alarm, and more pairs cost less than acting on it.
        """
        if not (check := self._check):
            return None
        found = self.errors.statistics(check)
        size, error = np.abs(found.mean), np.sqrt(found.error_variance(check.paths))
        is_cause = self.biases.steps == size + SIGNIFICANT_ERRORS * error
        fails = (self._bias_share > self._most_bias) & self._pursued
        unsure = is_cause & (size < SURE_ERRORS * error)
        return check if fails.any() and unsure[fails].all() else None

    def excess_bias(self, noise_passes: bool) -> Bias | None:
        """The bias, if it fails the test of §4.3, or if a finer level is the better use of the work
        that is left. Until the noise passes, it must fail for sure, and matter beside the noise
        that the time limit will leave.
        """
        if self._unsure_check():
            return None
        plan, noise = self._plan, np.sqrt(self.statistics[-1].error_variance(self.levels[-1].paths))
        doubt = 0.0 if noise_passes else SURE_ERRORS * noise / self._tolerance
        loosened = 1.0 if noise_passes else np.fmax(self._noise_in_time() / self._tolerance, 1.0)
        fails = (self._bias_share - doubt > self._most_bias * loosened)[self._pursued].any()
        fails = fails or (not noise_passes and self._finer_level_pays(noise))
        return self.biases if plan.biased and (fails or plan.method.is_too_coarse(plan)) else None

    def _noise_in_time(self) -> Floats:
        """Its part of the half-width, once the time limit is reached."""
        ledger, z = self._simulator.ledger, self._simulator.problem.request.target.z
        return z * self.std_error * math.sqrt(min(ledger.spent / ledger.expected, 1.0))

    def _finer_level_pays(self, top_noise: Floats) -> bool:
        """Whether it would narrow the interval that the run is heading for, at the same work.

        It divides the bias by at least K. It needs about the top level's share of the work, and so
        widens the noise by that share.
        """
        plan, top = self._plan, self.levels[-1]
        target = self._simulator.problem.request.target
        is_cheap = top.paths > plan.refinement * tuning.FEWEST_PATHS
        if plan.name != "adaptive" or target.mse or not is_cheap:
            return False
        noise = target.z * self.std_error
        final = np.maximum(np.sqrt(self._allowed_variance()) * target.z, self._noise_in_time())
        doubt = top_noise * noise / (_REFINING_NOISE * final)
        gain = MARGIN * (self.biases.steps - doubt) * (1 - 1 / plan.refinement)
        loss = final * self.sum.terms[-1].error_variance(top.paths) / self.std_error**2
        pays = (gain > loss) & (noise > tuning.CLEAR_GAIN * final)
        return bool(pays.flat[np.nan_to_num(self.half_width / self._tolerance).argmax()])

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
            for found, level in zip(self.sum.terms, self.levels, strict=True)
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
        # Fewer paths are a handful anyway.
        quiet &= self.levels[0].paths >= _NEARLY * tuning.FEWEST_PATHS
        if (quiet & self._pursued.any(axis=0) & ~self._quantities.probability).any():
            least[0] = max(least[0], min(UNDECIDED_PATHS, MOST_OPTIONAL_WORK / self.levels[0].cost))
        return least

    def _hardly_varies(self, level: Level) -> NDArray[np.bool_]:
        """The entries whose variance on this level's own paths rests on a handful of them."""
        quantities, own = self._quantities, level.summary.sides
        # Paths over kurtosis is about the number of paths that carry the variance.
        moved = own.count > tuning.FEWEST_BOUNDING_PATHS * own.kurtosis[0]
        return np.asarray(~moved[:, quantities.blocks].any(axis=2, where=quantities.in_block))

    def _biases(self, sampled: Sequence[Level]) -> Bias:
        found = [*self.statistics, *map(self.errors.statistics, sampled[len(self.levels) :])]
        errors = [np.sqrt(s.error_variance(lv.paths)) for s, lv in zip(found, sampled, strict=True)]
        # What a check of fluctuations has shown is not undone by rare events that it may lack.
        first_check = len(self._plan.designs) - len(self._plan.fluctuation_checks)
        for place in range(first_check, len(found)):
            errors[place] = np.sqrt(found[place].variance / sampled[place].paths)
        plan = self._plan
        share = plan.method.share_in_doubt(plan, sampled) if self.doubt else 0.0
        bias = plan.bias([each.mean for each in found], errors, self.doubt if share >= 1 else None)
        if 0 < share < 1:  # Each such path may be out by as much as the largest rare event.
            largest = np.fmax(np.sqrt(found[0].tail.squares.max(axis=0)), self.errors.whole)
            bias = bias._replace(fluctuations=bias.fluctuations + share * largest)
        return Bias(*np.where(self.certain, 0.0, bias))


def fluctuation_paths(plan: Plan, sampled: Sequence[Level]) -> dict[Level, float]:
    """Those that the checks of fluctuations still want."""
    wanted = _FLUCTUATION_PATHS * sampled[len(plan.levels) - 1].paths
    checks = sampled[len(sampled) - len(plan.fluctuation_checks) :]
    return {check: wanted for check in checks if check.paths < _NEARLY * wanted}
