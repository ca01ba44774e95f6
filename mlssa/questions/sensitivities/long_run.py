"""Sensitivities at t = ∞, from those at two late times that agree."""

from __future__ import annotations

import dataclasses

import numpy as np

from mlssa.budgets import ROUND_OFF, SURE_ERRORS
from mlssa.errors import Notice
from mlssa.estimation.certainty import varying_observables
from mlssa.estimation.driver import Driver
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.problem import Problem
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.long_run import reasons
from mlssa.questions.long_run.burn_in import BurnInSearch
from mlssa.questions.long_run.burn_in_run import AS_ASKED, BurnInRun
from mlssa.questions.long_run.reasons import Unsettled
from mlssa.questions.sensitivities.gradient import Gradient
from mlssa.questions.sensitivities.nearby_burn_in import NearbyBurnIn
from mlssa.questions.sensitivities.request import GradientRequest
from mlssa.results.sensitivity import Sensitivity
from mlssa.sampling.execution.progress import Stage, Status

# The check has this multiple of rtol and half the time, so it takes an eighth of the work.
_CHECK_RTOL = 2
_DOUBLINGS = 4  # The last burn-in is 16 times as long as the trial paths asked for.


class LongRunGradient(BurnInRun[Sensitivity]):
    """A transient exp(−t/τ) in the quantity leaves one of (t/τ)·exp(−t/τ) in its derivative. So the
    answer comes from twice the burn-in, and must agree with a rougher one at the burn-in itself.
    """

    _request: GradientRequest

    def __init__(self, request: GradientRequest, ledger: Ledger, notices: list[Notice]) -> None:
        super().__init__(Means, request, ledger, notices)
        self._outliers: tuple[Floats, Floats] | None = None
        self._earlier: Sensitivity | None = None
        self._agrees = False

    def _run(self) -> None:
        end = self._burn_in()
        earlier = self._gradient_at(end, self._request.loosened(_CHECK_RTOL))
        for _ in range(_DOUBLINGS):
            self._earlier, end = earlier, 2 * end
            later = self._gradient_at(end, self._request)
            if not _differ(earlier, later):
                self._agrees = True
                return
            earlier = later
        raise Unsettled(reasons.drift(end))

    def _burn_in(self) -> float:
        """Its end. It also notes the rare paths, and the coordinates that it does not serve."""
        observables, own = self.quantities.observables, None
        if changing := varying_observables(self._compiled.runnable, observables):
            self._search = BurnInSearch(self._compiled, changing, self._ledger.spawn())
            own = self._search.find(may_cycle=False)
            self._outliers = own.fates([formula in changing for formula in observables])
        # Any time will do for what never changes.
        request = dataclasses.replace(self._request, times=(own.end if own else 1.0,))
        problem = Problem.of(request, self._ledger.spawn())
        nearby = NearbyBurnIn(problem, request.parameters, own, self._ledger)
        self._request = dataclasses.replace(self._request, unsettled=frozenset(nearby.unsettled))
        return nearby.end

    def _gradient_at(self, time: float, request: GradientRequest) -> Sensitivity:
        simulator = Simulator.of(dataclasses.replace(request, times=(time,)), self._ledger.spawn())
        if self._outliers:
            simulator.allow_for(fates=self._outliers)
        self._driver = Driver(Gradient(simulator), self._notices)
        self._driver.run()
        return self._driver.result()

    @np.errstate(all="ignore")
    def result(self) -> Sensitivity:
        blank = self._blank(Gradient)
        if not self._driver:
            return dataclasses.replace(blank, plan=self._plan, quantity=self._by_trial_paths())
        found, earlier = self._driver.result(), self._earlier
        paths = found.paths + (earlier.paths if earlier and earlier.t < found.t else 0)
        if earlier and not self._agrees and _widest(earlier) < _widest(found):
            found = earlier
        check = f", checked against t = {found.t / 2:.4g}" * self._agrees
        # What is said of the target holds only for the run that has the user's own.
        own = (n for n in found.notices if self._agrees or n.code == "no_derivative")
        return dataclasses.replace(
            found,
            **{name: getattr(blank, name) for name in (*AS_ASKED, "seconds")},
            converged=found.converged and self._agrees,
            paths=paths,
            notices=tuple(dict.fromkeys([*blank.notices, *own])),
            plan=f"The state after a burn-in of {found.t:.4g}{check}. {found.plan}",
        )

    def _by_trial_paths(self) -> float:
        """The quantity, with no bound on its error."""
        grows = any(notice.code == reasons.GROWTH for notice in self._notices)
        if grows or (observed := self._late_observables()) is None:
            return np.nan
        return float(self.quantities.of_sample(observed).item())

    def status(self) -> Status:
        stage, share, words = super().status()
        return Status(stage if self._earlier else Stage.BURN_IN, share, words)


def _widest(result: Sensitivity) -> float:
    """Of the intervals of the elasticities that have not been refused."""
    wanted = np.not_equal(result.methods, "refused")
    return float(np.max(result.elasticity_half_width, initial=0.0, where=wanted))


def _differ(earlier: Sensitivity, later: Sensitivity) -> bool:
    """Whether some derivative has changed by more than its errors allow."""
    allowed = SURE_ERRORS * np.hypot(earlier.std_error, later.std_error) + earlier.bias + later.bias
    scales = np.nan_to_num(later.quantity / later.parameter_values, posinf=0.0, neginf=0.0)
    allowed += ROUND_OFF * (np.abs(later.value) + np.abs(scales))
    return bool((np.abs(later.value - earlier.value) > allowed).any())
