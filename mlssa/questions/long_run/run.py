"""A run at t = ∞. Once the burn-in is known, it is an ordinary run at a finite time."""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
from typing import Any

import numpy as np

from mlssa.deterministic.mean_field import checked_start
from mlssa.errors import Notice
from mlssa.estimation.certainty import certain_values
from mlssa.estimation.driver import Driver, Run
from mlssa.estimation.estimands.distribution import check_not_a_statistic
from mlssa.estimation.estimands.estimand import Estimand, Result
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.planning.tuning import FEWEST_PATHS, LEAST_SEARCH_WORK
from mlssa.estimation.problem import compiled_for
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.rare_event_bounds.amplified import EXACT_PATHS_WORTH, exact_amplified_tail
from mlssa.estimation.request import Request
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.expression import TIME, Expr, walk
from mlssa.questions.long_run import reasons, reports
from mlssa.questions.long_run.averages import Drifting
from mlssa.questions.long_run.burn_in import BurnIn, BurnInSearch
from mlssa.questions.long_run.estimands import Averaged, AveragedDistribution, AveragedMeans
from mlssa.questions.long_run.reasons import Unsettled
from mlssa.sampling.execution.explosion_guard import EventLimitReached
from mlssa.sampling.execution.progress import Stage, Status
from mlssa.sampling.schemes.exact import path_work

_ATTEMPTS, _LONGER = 4, 3  # burn-ins that are tried, and the factor between them
_CYCLING_ATTEMPTS = 2  # Longer blocks would hide chaos, but not the error that it causes.
# Levels and controls are considered in place of averages that would take over some seconds. Not
# even a first look is taken at averages if that alone would take over a second or so.
_DEAR_AVERAGES, _DEAR_LOOK = 2e9, 1e9
_SEARCHES = 4  # times the work of finding the burn-in, since paths may go on for up to four spans
_ENDS_GAIN = 2  # Averages check the burn-in more closely, and have no bias from steps.
_TIME_AVERAGE = re.compile(r"\s*time_average\s*\((.+)\)\s*", re.DOTALL)


def without_time_averages(estimand: type[Estimand[Result]], request: Request) -> tuple[str, ...]:
    """The mean of a whole path's average is the long-run mean. No other use of it is as simple."""

    def inside(text: str) -> str:
        match = _TIME_AVERAGE.fullmatch(text)
        depths = itertools.accumulate((c == "(") - (c == ")") for c in match[1]) if match else [-1]
        return match[1] if match and min(depths) >= 0 else text

    return tuple(map(inside, request.of)) if issubclass(estimand, Means) else request.of


class LongRun(Run[Result]):
    def __init__(
        self, estimand: type[Estimand[Result]], request: Request, ledger: Ledger,
        notices: list[Notice],
    ) -> None:  # fmt: skip
        self._estimand: type[Estimand[Result]] = estimand
        self._asked, self._ledger, self._notices = request, ledger, notices
        self._request = dataclasses.replace(request, of=without_time_averages(estimand, request))
        self.quantities: Quantities = Quantities(self._request.of, request.model, [0.0])
        if not issubclass(estimand, Means):
            check_not_a_statistic(self.quantities, request)
        self.warnings = self.quantities.notices
        self._compiled = compiled_for(self.quantities, ledger)
        self._search: BurnInSearch | None = None
        self._driver: Driver[Result] | None = None
        self._cycle: list[Notice] = []
        self._plan = "Searching for the burn-in."
        self._averaging, self._varies = False, np.ones(0, bool)
        self._averages = request.method in ("auto", "direct") and request.leaves_ladder_open

    def run(self) -> None:
        try:
            self._run()
        except Unsettled as failure:
            self._driver, self._plan = None, "No burn-in was found."
            self._notices.append(failure.args[0])

    def _run(self) -> None:
        runnable = self._compiled.runnable
        observables: dict[Expr, str] = self.quantities.observables
        (certain,) = certain_values(runnable, [*observables], np.ones(1), checked_start(runnable))
        self._varies = np.isnan(certain) | [TIME in walk([formula]) for formula in observables]
        varying = dict(itertools.compress(observables.items(), self._varies))
        if not varying:
            self._follow(self._estimand(self._simulator((0.0,))), "")
            return
        self._search = BurnInSearch(self._compiled, varying, self._ledger.spawn())
        burn_in = self._search.find(self._ledger.limit, self._averages)
        if self._search.must_rest() and (observed := self._late_observables()) is not None:
            simulator = self._simulator((0.0,))
            simulator.revise(certain=observed[-1:])
            if np.isfinite(simulator.problem.certain).all():
                self._follow(
                    self._estimand(simulator), "Every path comes to rest in the same state."
                )
                return
        self._cycle = [reasons.cycle(burn_in.cycle)] if burn_in.cycle else []
        for _ in range(_CYCLING_ATTEMPTS if burn_in.cycle else _ATTEMPTS):
            try:
                self._estimate(burn_in)
                return
            except Drifting:
                self._driver, end, burn_in = None, burn_in.end, burn_in.longer(_LONGER)
            except EventLimitReached:
                raise Unsettled(reasons.runaway()) from None
        raise Unsettled(reasons.drift(end))

    def _estimate(self, burn_in: BurnIn) -> None:
        """By averages along exact paths, or by the ends of paths of any kind. Raises `Drifting`."""
        request, ends = self._request, None
        self._plan = f"Planning, for a burn-in of {burn_in.end:.3g}."
        may_choose = request.method == "auto" and not burn_in.cycle
        if self._averages:
            averaged, work = self._averaged(burn_in, may_choose)
            if averaged and work > _DEAR_AVERAGES and may_choose:
                ends = self._at_ends(burn_in)
                averaged = averaged if work < _ENDS_GAIN * ends.planner().plan().work else None
            if averaged:
                self._follow(averaged, reports.of_averages(averaged.window))
                return
        ends = ends or self._at_ends(burn_in)
        driver = self._follow(ends, reports.of_ends(ends.simulator.problem.request.times))
        if reports.ends_differ(driver.result()):
            raise Drifting

    def _averaged(self, burn_in: BurnIn, may_choose: bool) -> tuple[Averaged[Result] | None, float]:
        """With its predicted work. There is none if exact paths are dear, or if the rate equations
        give the answer.
        """
        look = FEWEST_PATHS * path_work(self._compiled, burn_in.path_events(1), 1, False, False)
        if look > _DEAR_LOOK and may_choose:
            return None, math.inf
        simulator = self._simulator((burn_in.end,), burn_in, control_variates=False)
        if not (burn_in.cycle or np.isnan(simulator.problem.certain).any()):
            return None, math.inf
        # What rate rules give at one time is not their average.
        simulator.revise(certain=np.where(self._varies, np.nan, simulator.problem.certain))
        simulator.recentre(self._late_features(simulator.problem.quantities))
        kind: Any = AveragedMeans if issubclass(self._estimand, Means) else AveragedDistribution
        averaged = kind(simulator)
        return averaged, averaged.choose_window(burn_in).work

    def _at_ends(self, burn_in: BurnIn) -> Estimand[Result]:
        """Means are also estimated at an earlier time, as a check."""
        times = burn_in.end, burn_in.end + burn_in.length
        if issubclass(self._estimand, Means):
            return self._estimand(self._simulator(times, burn_in, many_times=True))
        return self._estimand(self._simulator(times[1:], burn_in))

    def _simulator(
        self, times: tuple[float, ...], burn_in: BurnIn | None = None, **changes: Any
    ) -> Simulator:
        request = dataclasses.replace(self._request, times=times, **changes)
        simulator = Simulator.of(request, self._ledger.spawn())
        if burn_in and issubclass(self._estimand, Means):
            self._bound_rare_paths(simulator, burn_in)
        return simulator

    def _bound_rare_paths(self, simulator: Simulator, burn_in: BurnIn) -> None:
        """Long paths are few, and planning may not afford to search them for rare states. But that
        costs about as much as finding the burn-in did.
        """
        assert self._search
        found: dict[str, Any] = {}
        if burn_in.outliers and len(chances := burn_in.outliers[0]):
            effects = np.zeros((len(chances), len(self._varies)))
            effects[:, self._varies] = burn_in.outliers[1]
            found["fates"] = chances, effects
        if not burn_in.linear and EXACT_PATHS_WORTH * simulator.exact_work() > LEAST_SEARCH_WORK:
            found["amplified"] = exact_amplified_tail(
                simulator, _SEARCHES * self._search.spent, 0.0
            )
        simulator.allow_for(**found)

    def _follow(self, estimand: Estimand[Result], plan: str) -> Driver[Result]:
        self._plan, self._averaging = plan, isinstance(estimand, Averaged)
        self._driver = driver = Driver(estimand, self._notices)
        driver.run()
        return driver

    def _late_observables(self) -> Floats | None:
        """Points × observables, on the second half of the latest trial paths."""
        if not self._search or (states := self._search.late) is None:
            return None
        runnable = self._compiled.runnable
        return self.quantities.observed(
            runnable.values_at(states), states[runnable.system.time_row]
        )

    def _late_features(self, quantities: Quantities) -> Floats:
        observed = self._late_observables()
        assert observed is not None
        return np.nan_to_num(quantities.features_of(observed).mean(axis=0, keepdims=True))

    def result(self) -> Result:
        notices = [*self._compiled.runnable.notices, *self.warnings, *self._notices]
        blank = self._estimand.blank(self._asked, self._ledger.monitor, notices)
        with np.errstate(all="ignore"):
            if not self._driver:
                blank = dataclasses.replace(blank, plan=self._plan)
                observed = self._late_observables()
                return reports.unbounded(blank, self._request, self.quantities, observed)
            found: Result = self._driver.result()
            found = dataclasses.replace(found, notices=(*found.notices, *self._cycle))
            plan = self._plan if self._averaging else f"{self._plan} {found.plan}".strip()
            blank = dataclasses.replace(blank, plan=plan)
            found = reports.in_the_long_run(found, blank, self._request)
            found = reports.without_spread_of_averages(found, self._asked, self._request)
            return reports.with_steady_state(found, self._driver.simulator.problem, self._request)

    def status(self) -> Status:
        if self._driver:
            return self._driver.status()
        return Status(Stage.BURN_IN, self._search.share_spent if self._search else 0.0)
