"""A run at t = ∞. Once the burn-in is known, it is an ordinary run at a finite time."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from mlssa.budgets import LONG_WORK, ROUND_OFF, SURE_ERRORS
from mlssa.errors import Notice
from mlssa.estimation.certainty import varying_observables
from mlssa.estimation.driver import Driver
from mlssa.estimation.estimands.distribution import CdfEstimand
from mlssa.estimation.estimands.estimand import Estimand, Result
from mlssa.estimation.estimands.joint import JointDistributionFunction
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.planning.tuning import CLEAR_GAIN, FEWEST_PATHS, LEAST_SEARCH_WORK
from mlssa.estimation.rare_event_bounds.amplified import EXACT_PATHS_WORTH, exact_amplified_tail
from mlssa.estimation.request import Request, Target
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.expression import Expr
from mlssa.questions.long_run import reasons
from mlssa.questions.long_run.averages import Drifting, Window
from mlssa.questions.long_run.burn_in import BurnIn, BurnInSearch
from mlssa.questions.long_run.burn_in_run import AS_ASKED, BurnInRun
from mlssa.questions.long_run.courses import QUARTER, reading_times
from mlssa.questions.long_run.estimands import (
    Averaged,
    AveragedDistribution,
    AveragedJoint,
    AveragedMeans,
)
from mlssa.questions.long_run.reasons import LONGER, Unsettled
from mlssa.results.estimate import Estimate
from mlssa.sampling.execution.explosion_guard import EventLimitReached
from mlssa.sampling.schemes.exact import path_work

_ATTEMPTS = 3  # The last burn-in is 16 times as long as the trial paths asked for.
_SETTLED = 1e-4  # The rate equations' value is printed to about this relative precision.


class _LastTimeTarget(Target):
    """Only the last time is reported, so an earlier value that noise made larger must not count."""

    def tolerance(self, magnitudes: Floats) -> Floats:
        # A value that is far smaller than before is fading, and no work would meet its own rtol.
        agreeing = magnitudes / (1 + 2 * (self.rtol or 0.0))
        return super().tolerance(np.maximum(agreeing, magnitudes[-1:]))


class LongRun(BurnInRun[Result]):
    def __init__(
        self, estimand: type[Estimand[Result]], request: Request, ledger: Ledger,
        notices: list[Notice],
    ) -> None:  # fmt: skip
        super().__init__(estimand, request, ledger, notices)
        self._estimand: type[Estimand[Result]] = estimand
        self._cycle: list[Notice] = []
        self._varies = np.ones(0, bool)
        self._may_average = request.method in ("auto", "direct") and request.leaves_ladder_open

    def _run(self) -> None:
        observables: dict[Expr, str] = self.quantities.observables
        varying = varying_observables(self._compiled.runnable, observables)
        self._varies = np.array([formula in varying for formula in observables])
        if not varying:
            self._follow(self._estimand(self._simulator((0.0,))), "")
            return
        self._search = BurnInSearch(self._compiled, varying, self._ledger.spawn())
        burn_in = self._search.find(may_cycle=self._may_average)
        observed = self._late_observables()
        assert observed is not None
        if self._search.must_rest() and np.isfinite(observed[-1]).all():
            simulator = self._simulator((0.0,))
            simulator.revise(certain=observed[-1:])
            self._follow(self._estimand(simulator), "Every path comes to rest in the same state.")
            return
        self._cycle = [reasons.cycle(burn_in.cycle)] if burn_in.cycle else []
        # A cycle gets one attempt fewer. Longer blocks would hide chaos, but not its error.
        for _ in range(_ATTEMPTS - bool(burn_in.cycle)):
            try:
                self._estimate(burn_in, observed)
                return
            except Drifting:
                self._driver, end, burn_in = None, burn_in.end, burn_in.longer(LONGER)
            except EventLimitReached:
                raise Unsettled(reasons.RUNAWAY) from None
        raise Unsettled(reasons.drift(end))

    def _estimate(self, burn_in: BurnIn, observed: Floats) -> None:
        """By averages along exact paths, or by the ends of paths of any kind. Raises `Drifting`."""
        self._plan, ends = f"Planning, for a burn-in of {burn_in.end:.3g}.", None
        may_choose = self._request.method == "auto" and not burn_in.cycle
        look = FEWEST_PATHS * path_work(self._compiled, Window(burn_in, 1).events, 1, False, False)
        may_average = self._may_average and not (may_choose and look > LONG_WORK)
        # The first look is not part of the answer, so averages take at least twice its work.
        if may_average and may_choose and 2 * look > LONG_WORK:
            ends = self._at_ends(burn_in)
            may_average = 2 * look < CLEAR_GAIN * ends.planner().plan().work
        if may_average and (averaged := self._averaged(burn_in, observed)):
            if (work := averaged.choose_window(burn_in)) > LONG_WORK and may_choose:
                ends = ends or self._at_ends(burn_in)
            # Averages check the burn-in more closely, and have no bias from steps.
            if not ends or work < CLEAR_GAIN * ends.planner().plan().work:
                self._follow(averaged, f"The state after a burn-in of {burn_in.end:.4g}.")
                return
        ends = ends or self._at_ends(burn_in)
        *earlier, end = ends.simulator.problem.request.times
        check = "".join(f", checked against t = {time:.4g}" for time in earlier)
        driver = self._follow(ends, f"The state after a burn-in of {end:.4g}{check}.")
        if _ends_differ(driver.result()):
            raise Drifting

    def _averaged(self, burn_in: BurnIn, observed: Floats) -> Averaged[Result] | None:
        """The estimand of averages along paths, or None if the rate equations give the answer."""
        simulator = self._simulator((burn_in.end,), burn_in, control_variates=False)
        problem = simulator.problem
        if not (burn_in.cycle or np.isnan(problem.certain).any()):
            return None
        # What rate rules give at one time is not their average.
        simulator.revise(certain=np.where(self._varies, np.nan, problem.certain))
        features = problem.quantities.features_of(observed)
        simulator.recentre(np.nan_to_num(features.mean(axis=0, keepdims=True)))
        averaged: Any
        if issubclass(self._estimand, JointDistributionFunction):
            averaged = AveragedJoint(simulator, observed)
        else:
            kind = AveragedMeans if issubclass(self._estimand, Means) else AveragedDistribution
            averaged = kind(simulator)
        return averaged

    def _at_ends(self, burn_in: BurnIn) -> Estimand[Result]:
        """The estimand after two burn-ins. Means are also estimated after one, as a check."""
        times = burn_in.end, burn_in.end + burn_in.length
        if issubclass(self._estimand, Means):
            target = self._request.target
            target = _LastTimeTarget(*dataclasses.astuple(target)) if target.rtol else target
            return self._estimand(self._simulator(times, burn_in, many_times=True, target=target))
        return self._estimand(self._simulator(times[1:]))

    def _simulator(
        self, times: tuple[float, ...], burn_in: BurnIn | None = None, **changes: Any
    ) -> Simulator:
        """With a `burn_in`, its error bars allow for the rare paths that the search can find."""
        request = dataclasses.replace(self._request, times=times, **changes)
        simulator = Simulator.of(request, self._ledger.spawn())
        if not (burn_in and self._search and issubclass(self._estimand, Means)):
            return simulator
        if fates := burn_in.fates(self._varies):
            simulator.allow_for(fates=fates)
        # Paths this long may be too expensive for the planner's own search for rare states. So one
        # is made here, with the work that one more span of trial paths would have taken.
        if not burn_in.linear and EXACT_PATHS_WORTH * simulator.exact_work() > LEAST_SEARCH_WORK:
            work = LONGER * self._search.trials.ledger.spent
            simulator.allow_for(amplified=exact_amplified_tail(simulator, work, 0.0))
        return simulator

    def _follow(self, estimand: Estimand[Result], plan: str) -> Driver[Result]:
        driver = Driver(estimand, self._notices)
        self._plan, self._driver = plan, driver
        driver.run()
        return driver

    @np.errstate(all="ignore")
    def result(self) -> Result:
        blank = self._blank(self._estimand)
        if not self._driver:
            return self._unbounded(dataclasses.replace(blank, plan=self._plan))
        found: Result = self._driver.result()
        found = dataclasses.replace(found, notices=(*found.notices, *self._cycle))
        request, problem = self._request, self._driver.simulator.problem
        fields: dict[str, Any] = {name: getattr(blank, name) for name in AS_ASKED}
        fields["plan"] = f"{self._plan} {found.plan}".strip()
        # The rate equations' value is given only if it has settled by the last time.
        late = problem.by_rate_equations(reading_times(0.0, problem.timeline.end)[-QUARTER:])
        settled = np.ptp(late, axis=0) <= _SETTLED * np.abs(late[-1])
        fields["rate_equations"] = request.shaped(np.where(settled, late[-1:], np.nan))
        if isinstance(found, Estimate):
            # A time average was estimated as its formula, whose spread is not its own.
            spread = np.reshape(found.spread, (len(request.of), -1)).T[-1:]
            is_average = np.not_equal(self._asked.of, request.of)
            fields["spread"] = request.shaped(np.where(is_average, np.nan, spread))
            if np.size(found.t) > 1:
                fields |= _at_last_time(found, request)
        return dataclasses.replace(found, **fields)

    def _unbounded(self, blank: Result) -> Result:
        """The result with what trial paths showed, but with no bound on its error."""
        observed, quantities = self._late_observables(), self.quantities
        if observed is None or any(notice.code == reasons.GROWTH for notice in blank.notices):
            return blank
        if issubclass(self._estimand, CdfEstimand):
            chances = np.full(len(observed), 1 / len(observed))
            fields = self._estimand.tabulated(quantities, observed, chances)
            return dataclasses.replace(blank, **fields)
        assert isinstance(blank, Estimate)
        value = self._request.shaped(quantities.of_sample(observed))
        low = self._request.shaped(np.where([quantities.probability], 0.0, -np.inf))
        high = self._request.shaped(np.where([quantities.probability], 1.0, np.inf))
        return dataclasses.replace(blank, value=value, interval=(low, high))


def _ends_differ(result: Result) -> bool:
    """Whether the means at two times differ by more than their errors."""
    if not (isinstance(result, Estimate) and np.size(result.t) > 1):
        return False
    gap, errors = np.abs(np.diff(result.value)[..., 0]), result.std_error
    allowed = SURE_ERRORS * np.hypot(errors[..., 0], errors[..., 1]) + result.bias.sum(axis=-1)
    allowed += ROUND_OFF * np.abs(result.value[..., 1])
    return bool(((gap > allowed) & (errors[..., 1] > 0)).any())


def _at_last_time(found: Estimate, request: Request) -> dict[str, Any]:
    """The fields of an estimate at the later of its two times."""

    def last(entries: Floats) -> Any:
        return request.shaped(entries[..., -1].reshape(1, -1))

    # Without noise, what is left of the transient is the whole error.
    left = np.abs(np.diff(found.value)) * (found.std_error == 0)
    tolerance = request.target.tolerance(np.abs(np.ravel(found.value[..., -1]))[None])
    reached, (low, high) = bool((np.ravel(left[..., -1]) <= tolerance).all()), found.interval
    fading = found.converged and not reached
    measured = ("mean", "variance", "kurtosis")
    return {
        "value": last(found.value),
        "std_error": last(found.std_error),
        "converged": found.converged and reached,
        "notices": found.notices + (reasons.NEAR_ZERO,) * fading,
        "half_width": last(found.half_width + left),
        "bias": last(found.bias + left),
        "interval": (last(low - left), last(high + left)),
        "levels": tuple(
            dataclasses.replace(level, **{name: last(getattr(level, name)) for name in measured})
            for level in found.levels
        ),
    }
