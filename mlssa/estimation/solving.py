"""Solve a run's rate equations, for no more work than its paths can spare."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.mean_field import MeanField
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import TOLERANCES, OutOfWork, Solver
from mlssa.errors import SimulationError

TOLERANCE = 1e-5  # Weights need less, but the value is shown until there are samples.
# Any job can spare the least. The most is a second or so, after which a value is overdue.
_LEAST_WORK, _MOST_WORK = 2e7, 1e9
_PATHS_SPARED = 4  # an eighth of the fewest that a run takes
_FEWEST_STEPS = 100  # A Jacobian is too dense if the most work pays for fewer.


class Solving:
    """It goes on from where it stopped, when there is more work to spend.

    path_work: that of an exact path with a given number of events.
    """

    def __init__(self, runnable: Runnable, end: float, path_work: Callable[[float], float]) -> None:
        self._end, self._path_work = end, path_work
        self.path: MeanField | None = None
        self._tolerances = [TOLERANCE, TOLERANCES[-1]]
        self._solver: Solver | None = None
        with contextlib.suppress(TooDense, SimulationError):
            equations = RateEquations(runnable, _MOST_WORK / _FEWEST_STEPS)
            self._solver = Solver(equations, self._tolerances.pop(0))

    def advance(self, work: float = 0.0) -> float:
        """Until solving has taken `work`, or what a few paths would. Returns the work done."""
        spent = 0.0
        while solver := self._solver:
            spared = _PATHS_SPARED * self._path_work(float(solver.firings.sum()))
            solver.most_work = min(max(spared, work, _LEAST_WORK), _MOST_WORK)
            before = solver.work
            if solver.most_work < min(2 * before, _MOST_WORK):
                break
            try:
                solver.advance(self._end)
                self.path, self._solver = MeanField.of(solver.solution()), None
            except OutOfWork:
                if solver.work < solver.most_work or solver.work >= _MOST_WORK:
                    self._solver = self._looser(solver)
            except SimulationError:
                self._solver = None
            spent += solver.work - before
        return spent

    def _looser(self, solver: Solver) -> Solver | None:
        return Solver(solver.equations, self._tolerances.pop(0)) if self._tolerances else None
