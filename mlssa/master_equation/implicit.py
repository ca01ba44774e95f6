"""Steps that solve with the generator, and so need not follow its fastest rates."""

from __future__ import annotations

import numpy as np

from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.projection import Projection, dot
from mlssa.master_equation.stepper import (
    EDGE_WORK,
    STEP_ROUND_OFF,
    VECTOR_WORK,
    Collector,
    Step,
    Stepper,
)


class Laguerre(Stepper):
    """The exponential as a series in one resolvent R (Nørsett, 1978): exp(xτA) is the sum of
    Lₖ(x)·(1 − R)ᵏ·R, where R = 1/(1 − τA). Eight terms are of order 7.
    """

    order = 7
    _TERMS = 8
    _STABLE = 5.0, 6.3  # the x for which it is L-stable (Hairer and Wanner, table IV.6.4)
    _USUAL = 6.0
    _LARGEST = 5.0  # coefficient, of the last term or of those that are left out

    def __init__(self, projection: Projection, tail: float, integrates: bool) -> None:
        super().__init__(projection, tail, integrates)
        self._tau = 0.0

    def is_factorised(self, length: float) -> bool:
        return self._STABLE[0] * self._tau <= length <= self._STABLE[1] * self._tau

    def work(self, length: float) -> float:
        projection = self.projection
        terms = self._TERMS * (projection.solving_work + 3 * VECTOR_WORK * projection.size)
        return terms + projection.factoring_work * (not self.is_factorised(length))

    def _terms(self, before: Floats, length: float) -> tuple[Floats, Floats, Floats]:
        """With their coefficients in the probabilities and in the occupancy."""
        if not self.is_factorised(length):
            self._tau, tau = 0.0, length / self._USUAL
            killing = np.full(self.projection.size, 1 / tau)
            self.projection.elimination.factorise(self.projection.rate, killing, checkpoint)
            self._tau = tau
        terms = np.empty((self._TERMS, len(before)))
        terms[0] = self._resolved(before)
        for k in range(1, self._TERMS):
            terms[k] = terms[k - 1] - self._resolved(terms[k - 1])
        x, values = length / self._tau, [0.0, 1.0]
        for k in range(self._TERMS):
            values.append(((2 * k + 1 - x) * values[-1] - k * values[-2]) / (k + 1))
        return terms, np.array(values[1:-1]), -self._tau * np.diff(values[1:])

    def _resolved(self, vector: Floats, backward: bool = False) -> Floats:
        return self.projection.elimination.solve(vector / self._tau, backward)

    def step(self, before: Floats, time: float, length: float) -> Step:
        terms, weights, tails = self._terms(before, length)
        occupancy, error = dot(tails, terms), self._LARGEST * np.abs(terms[-1])
        lost = float(dot(self.projection.leak, np.abs(occupancy)))
        return Step(dot(weights, terms), occupancy, lost, error, STEP_ROUND_OFF * 2**self._TERMS)

    def step_back(
        self, before: Floats, time: float, length: float, adjoint: Floats, reward: Floats,
        collect: Collector,
    ) -> Floats:  # fmt: skip
        terms, weights, tails = self._terms(before, length)
        own, effects = np.zeros(len(before)), np.zeros(len(self.projection.target))
        for k in reversed(range(self._TERMS)):
            own += weights[k] * adjoint + tails[k] * reward
            resolved = self._resolved(own, backward=True)
            effects += self.projection.effects(terms[k] - (terms[k - 1] if k else 0.0), resolved)
            own -= resolved
        collect(time, self._tau * effects)
        return resolved


class Sdirk(Stepper):
    """The L-stable method of order 4 in Hairer and Wanner's table IV.6.5. It ends on a stage, so
    fast reactions are in balance with the rates at the step's end.
    """

    order = 4
    _GAMMA = 1 / 4
    _TABLE = np.array([
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ])  # fmt: skip
    _EMBEDDED = np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0])
    _AMPLIFICATION = 100  # of round-off, by those coefficients

    def work(self, length: float) -> float:
        projection = self.projection
        rates = 2 * EDGE_WORK * len(projection.target) + 8 * VECTOR_WORK * projection.size
        return 5 * (projection.factoring_work + rates) + 7 * projection.solving_work

    def _factorise(self, time: float, length: float, stage: int) -> tuple[float, Floats]:
        node = min(time + self._TABLE[stage].sum() * length, np.nextafter(time + length, 0))
        rate, size = self.projection.rate_at(node), self.projection.size
        killing = np.full(size, 1 / (self._GAMMA * length))
        self.projection.elimination.factorise(rate, killing, checkpoint)
        return node, rate

    def _resolved(self, vector: Floats, length: float, backward: bool = False) -> Floats:
        return self.projection.elimination.solve(vector / (self._GAMMA * length), backward)

    def _stages(self, before: Floats, time: float, length: float) -> tuple[Floats, Floats, Floats]:
        """Each one's probabilities, their change over a step at that pace, and their leak."""
        stages, changes, leaks = np.zeros((5, len(before))), np.zeros((5, len(before))), np.zeros(5)
        for stage in range(5):
            rate = self._factorise(time, length, stage)[1]
            known = before + dot(self._TABLE[stage], changes)
            stages[stage] = self._resolved(known, length)
            changes[stage] = (stages[stage] - known) / self._GAMMA
            leaks[stage] = dot(self.projection.sums(rate)[1], stages[stage])
        return stages, changes, leaks

    def step(self, before: Floats, time: float, length: float) -> Step:
        (stages, changes, leaks), weights = self._stages(before, time, length), self._TABLE[-1]
        # One more solve damps the estimate's stiff parts, as the method damps the error's.
        gaps = (
            dot(weights - self._EMBEDDED, each) for each in [changes, stages][: 1 + self.integrates]
        )
        error = np.abs([self._resolved(gap, length) for gap in gaps]).max(axis=0)
        lost = length * float(max(abs(weights @ leaks), np.abs(leaks).mean()))
        round_off = STEP_ROUND_OFF * self._AMPLIFICATION
        return Step(stages[-1], length * dot(weights, stages), lost, error, round_off)

    def step_back(
        self, before: Floats, time: float, length: float, adjoint: Floats, reward: Floats,
        collect: Collector,
    ) -> Floats:  # fmt: skip
        stages, of_known = self._stages(before, time, length)[0], np.zeros((5, len(before)))
        for stage in reversed(range(5)):
            node = self._factorise(time, length, stage)[0]
            of_change = dot(self._TABLE[:, stage], of_known) / self._GAMMA
            of_stage = of_change + length * self._TABLE[-1, stage] * reward + adjoint * (stage == 4)
            resolved = self._resolved(of_stage, length, backward=True)
            collect(node, self._GAMMA * length * self.projection.effects(stages[stage], resolved))
            of_known[stage] = resolved - of_change
        return of_known.sum(axis=0)
