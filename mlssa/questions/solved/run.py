"""A run on the master equation; and under "auto", one that lets it work beside the paths."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlssa.budgets import LONG_WORK, NEGLIGIBLE_WORK
from mlssa.errors import Notice, SimulationError
from mlssa.estimation.driver import Driver, Run
from mlssa.estimation.estimands.distribution import check_not_a_statistic
from mlssa.estimation.estimands.estimand import Estimand, Result
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.problem import Problem
from mlssa.estimation.request import Request
from mlssa.master_equation import limits
from mlssa.master_equation.limits import Steps, Unsolvable, Work
from mlssa.master_equation.projection import build_work
from mlssa.questions.long_run.burn_in_run import without_time_averages
from mlssa.questions.sensitivities.request import GradientRequest
from mlssa.questions.solved.distributions import SolvedDistribution
from mlssa.questions.solved.gradient import SolvedGradient
from mlssa.questions.solved.means import SolvedMeans
from mlssa.questions.solved.passes import Passes
from mlssa.questions.solved.posed import POSING_WORK, Posed
from mlssa.sampling.execution.explosion_guard import TooManyEvents
from mlssa.sampling.execution.progress import Stage, Status

# The share of the paths' work that the master equation gets without a forecast in its favour. It
# is under a tenth, since counted work is only a guide to the time.
_LOOK_SHARE = 0.06
_CLEAR_GAIN = 1.5  # It goes on alone if the paths' forecast is this many times its own.
_LAST_RESORT_WORK = 4 * LONG_WORK  # stands for the paths' forecast, if they end without an answer
_AUTO_BYTES = 3e8  # Unasked, it keeps a run under the 500 MB that paths stay within.
# It is posed at once if the product of the roots of the counts is under this, with few species.
_SMALL_SIZE = 3000
_FEW_SPECIES = 8
_FEW_FREE_SPECIES = 3  # that no conservation law fixes
_LEAST_PATHS_WORK = 1e7  # Python's share of the shortest run, which the ledger does not count
_LEAST_LONG_RUN_WORK = 4e7


class Solving(Run[Result]):
    """problem: the one that paths have prepared, if there is one.
    next_work: what `step` will do.
    """

    def __init__(
        self, estimand: type[Estimand[Result]], request: Request, ledger: Ledger,
        notices: list[Notice], problem: Problem | None = None,
    ) -> None:  # fmt: skip
        self._estimand: type[Estimand[Result]] = estimand
        self._request, self._ledger, self._notices = request, ledger, notices
        self._problem, self.warnings, self.is_over = problem, [], False
        self.passes: Passes[Any] | None = None
        self._steps, self.next_work = self._solve(), Work(POSING_WORK)
        if request.method != "auto":
            self.step()  # so that a refusal or a warning comes before the run

    def _solve(self) -> Steps[None]:
        asked, is_gradient = self._request, isinstance(self._request, GradientRequest)
        request, means = asked, is_gradient or issubclass(self._estimand, Means)
        if asked.long_run and means:
            request = dataclasses.replace(asked, of=without_time_averages(Means, asked))
        problem = self._problem or Posed.problem_of(request, self._ledger)
        self.warnings = problem.quantities.notices
        most_bytes = _AUTO_BYTES if asked.method == "auto" else limits.MOST_BYTES
        if isinstance(request, GradientRequest):
            self.passes = SolvedGradient(request, problem, self._ledger, most_bytes)
        elif means:
            averages = tuple(np.not_equal(asked.of, request.of))
            self.passes = SolvedMeans(Posed(request, problem, most_bytes, True), averages)
        else:
            check_not_a_statistic(problem.quantities, request)
            self.passes = SolvedDistribution(
                Posed(request, problem, most_bytes, False), self._estimand
            )
        posed = self.passes.posed
        size = posed.checked_size()
        self.passes.expect(size.work)
        yield Work(0.0, build_work(posed.chain, size.least))
        yield from self.passes.run()

    def step(self) -> None:
        """Do the `next_work`."""
        work = next(self._steps, None)
        self.next_work, self.is_over = work or Work(0.0), work is None

    def close(self) -> None:
        """Free the states of a solution that will not be finished."""
        self._steps.close()

    def run(self) -> None:
        try:
            while not self.is_over:
                self._ledger.monitor.tick()
                self.step()
        except Unsolvable as refusal:
            has_value = self.passes and self.passes.has_value
            if not (has_value and np.isfinite(self.result().half_width).all()):
                raise
            self._notices.append(Notice("solver_error", f"The ± stays this wide: {refusal}"))

    @np.errstate(all="ignore")
    def result(self) -> Result:
        notices = [*self.warnings, *self._notices]
        blank = self._estimand.blank(self._request, self._ledger.monitor, notices)
        return self.passes.result(blank) if self.passes else blank

    def status(self) -> Status:
        if not self.passes:
            return Status(Stage.SOLVING)
        share = self.passes.work / (self.passes.work + self.passes.forecast or math.inf)
        words = self._estimand.status(self.result()) if self.passes.has_value else ""
        return Status(Stage.SOLVING, share, words)


class _Solved(Exception):
    """The master equation has finished first."""


class EitherSolver(Run[Result]):
    """The paths run as they would alone, and the master equation gets a share of their work.

    A plan cannot choose between the two in advance: the paths' work is not known until a rare event
    has been seen or a burn-in found, nor are the states until they have been searched for.
    """

    def __init__(
        self, paths: Run[Result], solving: Callable[[Problem | None], Solving[Result]],
        request: Request, ledger: Ledger,
    ) -> None:  # fmt: skip
        self._long_run = request.long_run
        self._paths: Run[Result] = paths
        self._ledger, self.warnings = ledger, paths.warnings
        problem = paths.simulator.problem if isinstance(paths, Driver) else None
        self._solving: Solving[Result] | None = solving(problem)
        self._spent, self._is_solved, self._is_alone = 0.0, False, False
        self._head_start = POSING_WORK * _looks_small(request, problem)

    def run(self) -> None:
        self._ledger.listener = self._take_turn
        try:
            try:
                self._paths.run()
            except TooManyEvents:
                self._try_last_resort()
                raise
            if not self._paths.result().converged:
                self._try_last_resort()
        except _Solved:
            self._is_solved = True
        finally:
            self._ledger.listener = None
            if self._solving:
                self._solving.close()

    def _try_last_resort(self) -> None:
        self._work(max(_LOOK_SHARE * self._ledger.spent, NEGLIGIBLE_WORK), _LAST_RESORT_WORK)

    def _take_turn(self) -> None:
        ledger = self._ledger
        known = max(ledger.spent, min(ledger.scheduled, ledger.expected))
        # Until there is a plan, a run is guessed to be halfway.
        left = max(ledger.forecast, 2 * known if not ledger.forecast else known) - ledger.spent
        least = _LEAST_LONG_RUN_WORK if self._long_run else _LEAST_PATHS_WORK
        self._work(max(_LOOK_SHARE * known, self._head_start), max(left, least))

    def _work(self, allowed: float, paths_left: float) -> None:
        while (solving := self._solving) and not solving.is_over:
            coming, least_left, _ = solving.next_work
            time_left = self._ledger.limit - self._ledger.spent - self._spent
            forecast = solving.passes.forecast if solving.passes else math.inf
            self._is_alone = forecast < min(paths_left / _CLEAR_GAIN, time_left)
            is_hopeless = least_left > min(max(paths_left, self._ledger.spent), self._ledger.left)
            if is_hopeless or not (self._is_alone or self._spent + coming <= allowed):
                break
            if not self._spent:  # It may end the run before a callback has had any say.
                self._ledger.monitor.report()
            self._spent += coming
            try:
                solving.step()
            except (SimulationError, MemoryError):  # Paths may never meet what it has met.
                self._solving = None
            if solving.is_over and solving.passes and solving.passes.converged:
                raise _Solved
        self._is_alone = False

    def result(self) -> Result:
        solving = self._solving
        if solving and self._is_solved:
            return solving.result()
        found = [self._paths.result()]
        if solving and solving.passes and solving.passes.has_value and not found[0].converged:
            found.append(solving.result())
        return min(found, key=lambda each: np.nan_to_num(np.max(each.half_width), nan=np.inf))

    def status(self) -> Status:
        return self._solving.status() if self._solving and self._is_alone else self._paths.status()


def _looks_small(request: Request, problem: Problem | None) -> bool:
    """A guess that takes no time, so that large models pay nothing for it."""
    if not problem:
        return len(request.model.species) <= _FEW_SPECIES
    changes, path = problem.runnable.system.changes, problem.solving.path
    if len(species := np.unique(changes.by_channel[1])) > _FEW_SPECIES:
        return False
    counts = (path.states if path else problem.start[None])[:, species].max(axis=0)
    is_scarce = np.sqrt(1 + np.abs(counts)).prod() < _SMALL_SIZE
    return bool(is_scarce and np.linalg.matrix_rank(changes.dense()[species]) <= _FEW_FREE_SPECIES)
