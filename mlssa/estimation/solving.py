"""Solve a run's rate equations, for no more work than its paths can spare."""

from __future__ import annotations

import contextlib

import numpy as np

from mlssa.budgets import LONG_WORK, NEGLIGIBLE_WORK
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.mean_field import MeanField, MeanFieldSolution, solve_mean_field
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import TOLERANCES, OutOfWork, Solver
from mlssa.errors import SimulationError
from mlssa.estimation.ledger import SETUP_WORK, Ledger
from mlssa.runtime.grids import Timeline
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.scheme import Loop

TOLERANCE = 1e-5  # Weights need less, but the value is shown until there are samples.
_PATHS_SPARED = 4  # The solver may take the work of this many exact paths, an eighth of a block.
_FEWEST_STEPS = 100  # A Jacobian is too dense if a long run would pay for fewer steps than this.
_FIRST_EULER_WORK = 2e6  # too little to notice in any job
_SPEEDS = 16  # times at which the fastest rate is read
_MOST_DECAY_TIMES = 18  # A leap may span this many, and its second correction is still stable.
_RETRY_FACTOR = 4  # Euler's method is tried again only with enough for two more halvings.


class Solving:
    """It has the stiff solver and Euler's method, and tries each again when given more work."""

    def __init__(self, compiled: CompiledModel, timeline: Timeline, ledger: Ledger) -> None:
        self._compiled, self._timeline, self._charge = compiled, timeline, ledger.charge
        self._exact_paths = Loop(compiled, EXACT, timeline.grid())
        self._stiff: MeanField | None = None
        self._euler: MeanFieldSolution | None = None
        self._euler_work, self._tolerances = 0.0, [TOLERANCE, TOLERANCES[-1]]
        self._solver: Solver | None = None
        self._longest: Solver | None = None  # the last to run out of work
        with contextlib.suppress(TooDense, SimulationError):
            equations = RateEquations(compiled.runnable, LONG_WORK / _FEWEST_STEPS)
            self._solver = Solver(equations, self._tolerances.pop(0))

    @property
    def path(self) -> MeanField | None:
        """The solution, if it has been found."""
        return self._stiff or (self._euler.path if self._euler else None)

    def so_far(self) -> Solution | None:
        """The stiff solver's, also where it ran out of work before the end."""
        if self._stiff:
            return self._stiff.solution
        return self._longest.solution() if self._longest else None

    def within(self, work: float = 0.0) -> MeanField | None:
        """The solution, if finding it takes at most about `work`, or what a few paths would."""
        while solver := self._solver:
            spared = _PATHS_SPARED * self._exact_paths.predicted_work(float(solver.firings.sum()))
            solver.most_work = min(max(spared, work, NEGLIGIBLE_WORK), LONG_WORK)
            before = solver.work
            if solver.most_work < min(2 * before, LONG_WORK):
                break
            try:
                solver.advance(self._timeline.end)
                self._stiff, self._solver = MeanField.of(solver.solution()), None
            except OutOfWork:
                self._longest = solver
                if solver.work < solver.most_work or solver.work >= LONG_WORK:
                    looser = self._tolerances and Solver(solver.equations, self._tolerances.pop(0))
                    self._solver = looser or None
            except SimulationError:
                self._solver = None
            self._charge(solver.work - before)
        return self._stiff or self.by_euler(max(work, _FIRST_EULER_WORK)).path

    def by_euler(self, work: float = _FIRST_EULER_WORK) -> MeanFieldSolution:
        """Euler's solution, which also shows how long a leap may be and follow the model."""
        if self._euler and (self._euler.path or work <= _RETRY_FACTOR * self._euler_work):
            return self._euler
        step = self._compiled.costs.mean_field_step()
        # Each halving doubles the steps, so the last takes half of the work.
        self._euler = solve_mean_field(self._compiled.runnable, self._timeline, work / step / 2)
        self._euler_work = work
        self._charge(self._euler.steps_taken * step + SETUP_WORK)
        return self._euler

    def leaps_follow_noise(self) -> bool:
        """Whether leaps that follow the solution are stable about it too.

        A fast species that starts at its balance hides its speed from Euler's method.
        """
        tau, solution = self.by_euler().stable_tau, self._stiff and self._stiff.solution
        if not (tau and solution):
            return bool(tau)
        states = solution.at(np.linspace(0, self._timeline.end, _SPEEDS + 1)[1:])
        return tau * max(map(solution.equations.fastest_rate, states)) < _MOST_DECAY_TIMES
