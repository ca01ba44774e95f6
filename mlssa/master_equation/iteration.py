"""Solve with a projection's generator by a Krylov method, where its factors would be too dense."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import SimulationError
from mlssa.master_equation.limits import PYTHON_WORK
from mlssa.master_equation.projection import Projection

_DEGREE = 12  # of the Neumann series that preconditions it. Products are cheap beside SciPy's sums.
_CLOCK = 1.1  # A tick may leave the state as it is, so that no power of the jump matrix alternates.
_USUAL_PRODUCTS = 1500  # in one solve
_PRODUCT_WORK = 0.2  # for each edge and each state
_BACKWARD_SHARE = 0.1  # With this residual in a rate of reward, the reward is as far out at most.
_RESTARTS = 3  # after a breakdown, or a residual that has drifted from the true one


class NoConvergence(SimulationError):
    """As with stiff rates or metastable states, which only elimination can take."""


class Iteration:
    """It has the interface of the kernels' `Elimination`, and works on the chain of jumps.

    tolerance: of a residual, as a share of what is given.
    most_work: for one solve.
    may_eliminate: whether a solve that does not converge is done by elimination after all.
    """

    def __init__(self, projection: Projection, tolerance: float, most_work: float) -> None:
        self._projection, self._tolerance, self.may_eliminate = projection, tolerance, False
        self._most_steps = int(most_work / solving_work(projection) * _USUAL_PRODUCTS / 2 / _DEGREE)

    def factorise(self, rate: Floats, killing: Floats, poll: Any) -> None:
        self._total = self._projection.sums(rate)[0] + killing
        self._rates, self._is_factorised = (rate, killing), False
        self._chances = rate / self._total[self._projection.source]

    def solve(
        self, given: Floats, backward: bool = False, between_components: bool = True
    ) -> Floats:
        if not self._is_factorised:
            try:
                return self._iterated(given, backward, between_components)
            except NoConvergence:
                if not (self.may_eliminate and self._projection.can_factorise):
                    raise
            self._projection.elimination.factorise(*self._rates, checkpoint)
            self._is_factorised = True
        solution: Floats = self._projection.elimination.solve(given, backward, between_components)
        return solution

    def _iterated(self, given: Floats, backward: bool, between_components: bool) -> Floats:
        from scipy.sparse.linalg import LinearOperator, bicgstab

        projection, size = self._projection, len(given)
        matrix = projection.backward_diagonals if backward else projection.diagonals
        chances = self._chances if between_components else self._chances * ~projection.crosses
        matrix.fill(chances, np.ones(size), _CLOCK)
        matrix.share_vectors()
        power, series = np.eye(_DEGREE + 1)[-1], np.append(np.ones(_DEGREE), 0.0) / _CLOCK
        wanted = given / self._total if backward else given
        if not (scale := np.abs(wanted).sum()):
            return np.zeros(size)

        def product(vector: Floats) -> Floats:
            checkpoint()
            return vector - matrix.sums(vector, power, series, checkpoint)[0]

        # A start that is spread out keeps the method from breaking down on a single source.
        found, goal = np.full(size, self._tolerance**0.5 / size), self._tolerance / np.sqrt(size)
        operator = LinearOperator((size, size), product, dtype=float)
        for _ in range(_RESTARTS):
            options = {"atol": goal, "rtol": 0.0, "maxiter": self._most_steps}
            found, steps = bicgstab(operator, wanted / scale, found, **options)
            residual = np.abs(wanted - scale * product(found))
            # Backward, every state's own equation must hold, since each is a start of its own.
            allowed = np.abs(given).max() * min(self._tolerance * size, _BACKWARD_SHARE)
            allowed = allowed if backward else self._tolerance * scale
            if steps > 0 or not np.isfinite(residual).all():
                break
            if ((residual * self._total).max() if backward else residual.sum()) <= allowed:
                solution = scale * matrix.sums(found, power, series, checkpoint)[1]
                solution = solution if backward else solution / self._total
                return np.maximum(solution, 0.0) if np.all(given >= 0) else solution
            goal /= 100
        raise NoConvergence(
            "the master equation's iteration does not converge. Sample paths instead."
        )


def solving_work(projection: Projection) -> float:
    each = _PRODUCT_WORK * (len(projection.target) + 2 * projection.size) + PYTHON_WORK / _DEGREE
    return _USUAL_PRODUCTS * each
