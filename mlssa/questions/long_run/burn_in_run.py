"""What the runs at t = ∞ share: a search for the burn-in, and then a driver at a finite time."""

from __future__ import annotations

import dataclasses
import itertools
import re
from abc import abstractmethod
from typing import Any

from mlssa.errors import Notice
from mlssa.estimation.driver import Driver, Run
from mlssa.estimation.estimands.distribution import check_not_a_statistic
from mlssa.estimation.estimands.estimand import Estimand, Result
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.problem import compiled_for
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request
from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.long_run.burn_in import BurnInSearch
from mlssa.questions.long_run.reasons import Unsettled
from mlssa.sampling.execution.progress import Stage, Status

AS_ASKED = ("of", "t", "names", "kinds", "units", "bounds", "arguments")
_TIME_AVERAGE = re.compile(r"\s*time_average\s*\((.+)\)\s*", re.DOTALL)


def without_time_averages(estimand: type[Estimand[Result]], request: Request) -> tuple[str, ...]:
    """Replace each `time_average(x)` that stands alone by `x`, which has the same long-run mean."""

    def inside(text: str) -> str:
        match = _TIME_AVERAGE.fullmatch(text)
        depths = itertools.accumulate((c == "(") - (c == ")") for c in match[1]) if match else [-1]
        return match[1] if match and min(depths) >= 0 else text

    return tuple(map(inside, request.of)) if issubclass(estimand, Means) else request.of


class BurnInRun(Run[Result]):
    """read_as: the estimand whose rules the quantities follow."""

    def __init__(
        self, read_as: type[Estimand[Any]], request: Request, ledger: Ledger, notices: list[Notice]
    ) -> None:
        self._asked, self._ledger, self._notices = request, ledger, notices
        self._request = dataclasses.replace(request, of=without_time_averages(read_as, request))
        self.quantities: Quantities = Quantities(self._request.of, request.model, [0.0])
        if not issubclass(read_as, Means):
            check_not_a_statistic(self.quantities, request)
        self.warnings = self.quantities.notices
        self._compiled = compiled_for(self.quantities, ledger)
        self._search: BurnInSearch | None = None
        self._driver: Driver[Result] | None = None
        self._plan = "Searching for the burn-in."

    def run(self) -> None:
        try:
            self._run()
        except Unsettled as failure:
            self._driver, self._plan = None, "No burn-in was found."
            self._notices.append(failure.args[0])

    @abstractmethod
    def _run(self) -> None:
        """Raises `Unsettled`."""

    def _blank(self, estimand: type[Estimand[Result]]) -> Result:
        notices = [*self._compiled.runnable.notices, *self.warnings, *self._notices]
        return estimand.blank(self._asked, self._ledger.monitor, notices)

    def _late_observables(self) -> Floats | None:
        """Points × observables, on the second half of the latest trial paths."""
        if not self._search or (states := self._search.late) is None:
            return None
        runnable = self._compiled.runnable
        return self.quantities.observed(
            runnable.values_at(states), states[runnable.system.time_row]
        )

    def status(self) -> Status:
        if self._driver:
            return self._driver.status()
        trials = self._search.trials if self._search else None
        return Status(Stage.BURN_IN, trials.ledger.spent / trials.budget if trials else 0.0)
