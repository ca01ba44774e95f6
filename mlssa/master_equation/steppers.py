"""One step in time on a fixed projection, forward for probabilities and back for their adjoint.

|          | Constant rates              | Laws of time                                  |
| -------- | --------------------------- | --------------------------------------------- |
| Explicit | `Uniformisation`            | `Magnus`, on two exponentials of that kind    |
| Implicit | `Laguerre`                  | `Sdirk`                                       |
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.limits import PYTHON_WORK
from mlssa.master_equation.projection import Projection, dot

_SLICE_WORK = 1.1  # of one vector of the jump matrix, in a product
_LANES = 8  # Work is counted alike on every processor, so that each makes the same choices.
_CACHED_NUMBERS = 1 << 16  # fit in a core's own cache
_EDGE_WORK = 4  # of finding an edge's rate, or of writing it into the jump matrix
_VECTOR_WORK = 2  # for each state, of an operation on whole vectors
_ROUND_OFF = 4e-16  # the most that one product or solve adds to a relative error

# Takes a time, and how much the result gains for each unit of each edge's rate at that time.
Collector = Callable[[float, Floats], None]


class Step(NamedTuple):
    """occupancy: the integral of the probabilities over the step.
    lost: the probability that has left the projection, or that the step has dropped.
    error: that of each probability, where it has to be estimated.
    round_off: a relative error of them all.
    """

    probabilities: Floats
    occupancy: Floats
    lost: float
    error: Floats | None
    round_off: float


class Stepper(ABC):
    """tail: the Poisson probability that an exponential may drop.
    integrates: whether the occupancy must be accurate too, which it need not be to show a loss.
    """

    order: ClassVar[float]  # the power of the length by which the estimated error grows

    def __init__(self, projection: Projection, tail: float, integrates: bool) -> None:
        self.projection, self.tail, self.integrates = projection, tail, integrates

    @abstractmethod
    def work(self, length: float) -> float: ...

    @abstractmethod
    def step(self, before: Floats, time: float, length: float) -> Step: ...

    @abstractmethod
    def step_back(
        self, before: Floats, time: float, length: float, adjoint: Floats, reward: Floats,
        collect: Collector,
    ) -> Floats:  # fmt: skip
        """The adjoint before the step, where the result is the `adjoint` times the probabilities
        after it, plus the `reward` times the occupancy.
        """


def _poisson(mean: float, tail: float) -> tuple[Floats, Floats, float]:
    """The chances of each number of ticks and of more, and the chance that these leave out."""
    depth = -math.log(tail) + 10  # Beyond this, the rest is far below what is left out.
    reach, mode = int(math.sqrt(2 * depth * mean) + depth), int(mean)
    below = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach + 1))
    weights = np.concatenate([np.zeros(mode - len(below)), below, [1.0], above])
    weights /= weights.sum()
    beyond = np.cumsum(weights[::-1])[::-1]
    count = np.count_nonzero(beyond[:-1] > tail / 2 * min(mean, 1.0))
    first = np.count_nonzero(np.cumsum(weights) < tail / 2)
    dropped, weights[:first] = weights[:first].sum() + beyond[count], 0.0
    return weights[:count], beyond[1 : count + 1], float(dropped)


class Uniformisation(Stepper):
    """Every term is positive, so it gives lower bounds, and all that it misses is `lost`."""

    order = math.inf

    def __init__(self, projection: Projection, tail: float, integrates: bool) -> None:
        super().__init__(projection, tail, integrates)
        self.clock = float(projection.total.max())
        self._filled: Floats | None = None
        slices = (len(projection.target) + 2 * projection.size) / _LANES
        self.tick_work = _SLICE_WORK * slices + _VECTOR_WORK

    def work(self, length: float) -> float:
        mean, depth = self.clock * length, -math.log(self.tail)
        ticks = mean + math.sqrt(2 * depth * mean) + depth / 3
        return 2 * PYTHON_WORK + ticks * self.tick_work + 4 * _VECTOR_WORK * self.projection.size

    def step(self, before: Floats, time: float, length: float) -> Step:
        return self._exponential(before, self.projection.rate, length)

    def _fill(self, rate: Floats, length: float) -> tuple[Floats, Floats, float]:
        if rate is not self._filled:
            self._total, self._leak = self.projection.sums(rate)
            self.clock, self._filled = float(self._total.max()) or 1 / length, rate
            self.projection.diagonals.fill(rate, self._total, self.clock)
            if rate is self.projection.rate and len(rate) > _CACHED_NUMBERS:
                self.projection.diagonals.share_vectors()
        weights, tails, dropped = _poisson(self.clock * length, self.tail)
        return weights, tails / self.clock, dropped

    def _exponential(self, before: Floats, rate: Floats, length: float) -> Step:
        if not rate.any():
            return Step(before, before * length, 0.0, None, 0.0)
        weights, tails, dropped = self._fill(rate, length)
        after, occupancy = self.projection.diagonals.sums(before, weights, tails, checkpoint)
        lost = float(dot(self._leak, occupancy)) + dropped
        return Step(after, occupancy, lost, None, _ROUND_OFF * len(weights))

    def step_back(
        self, before: Floats, time: float, length: float, adjoint: Floats, reward: Floats,
        collect: Collector,
    ) -> Floats:  # fmt: skip
        adjoint, effects = self._back(before, self.projection.rate, length, adjoint, reward)
        collect(time, effects)
        return adjoint

    def _back(
        self, before: Floats, rate: Floats, length: float, final: Floats, reward: Floats
    ) -> tuple[Floats, Floats]:
        """Only every so many powers are kept, and those between are made again."""
        projection, (weights, tails, _) = self.projection, self._fill(rate, length)
        backward = projection.backward_diagonals
        backward.fill(rate, self._total, self.clock)
        every = max(math.isqrt(len(weights)) + 1, _CACHED_NUMBERS // projection.size)
        kept = projection.diagonals.powers(before, -(-len(weights) // every), every)
        effects = np.zeros((backward.entries + backward.slices) * projection.engine.VECTOR_WIDTH)
        adjoint = np.zeros(projection.size)
        for part in reversed(range(len(kept))):
            checkpoint()
            own = slice(part * every, (part + 1) * every)
            powers = projection.diagonals.powers(
                kept[part, : projection.size], len(weights[own]), 1
            )
            coefficients = weights[own], tails[own]
            adjoint = backward.go_back(adjoint, powers, *coefficients, final, reward, effects)
        return adjoint, backward.by_edge(effects) / self.clock


class Magnus(Uniformisation):
    """The commutator-free method of order 4 (Blanes and Moan, 2006), on Simpson's nodes. Two half
    steps are taken, and their gap from a whole one is the error.
    """

    order = 5
    _MIXES = np.array([[3, 4, -1], [-1, 4, 3]]) / 6

    def work(self, length: float) -> float:
        filling = 20 * _EDGE_WORK * len(self.projection.target)
        return 4 * super().work(length / 4) + 2 * super().work(length / 2) + filling

    def _mixed(self, rates: Floats) -> list[Floats]:
        return [*np.maximum([dot(mix, rates) for mix in self._MIXES], 0.0)]

    def _rates(self, time: float, length: float) -> Floats:
        # A switch that a law hides may change at either end.
        first, last = np.nextafter([time, time + length], time + length / 2)
        return np.array([self.projection.rate_at(each) for each in np.linspace(first, last, 5)])

    def step(self, before: Floats, time: float, length: float) -> Step:
        rates, rough = self._rates(time, length), [Step(before, 0 * before, 0.0, None, 0.0)]
        fine = rough.copy()
        for rate in self._mixed(rates[::2]):
            rough.append(self._exponential(rough[-1].probabilities, rate, length / 2))
        for rate in self._mixed(rates[:3]) + self._mixed(rates[2:]):
            fine.append(self._exponential(fine[-1].probabilities, rate, length / 4))
        after, occupancy = fine[-1].probabilities, np.sum([s.occupancy for s in fine], axis=0)
        error = np.abs(occupancy - rough[1].occupancy - rough[2].occupancy) / length
        error = np.maximum(error * self.integrates, np.abs(after - rough[-1].probabilities))
        lost, round_off = sum(s.lost for s in fine), sum(s.round_off for s in fine)
        return Step(after, occupancy, lost, error, round_off)

    def step_back(
        self, before: Floats, time: float, length: float, adjoint: Floats, reward: Floats,
        collect: Collector,
    ) -> Floats:  # fmt: skip
        rates, starts = self._rates(time, length), [before]
        mixed, effects = self._mixed(rates[:3]) + self._mixed(rates[2:]), np.zeros(rates.shape)
        for rate in mixed[:-1]:
            starts.append(self._exponential(starts[-1], rate, length / 4).probabilities)
        for part in reversed(range(4)):
            adjoint, own = self._back(starts[part], mixed[part], length / 4, adjoint, reward)
            effects[part // 2 * 2 :][:3] += np.outer(self._MIXES[part % 2], own)
        for node, own in zip(np.linspace(time, time + length, 5), effects, strict=True):
            collect(node, own)
        return adjoint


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
        terms = self._TERMS * (projection.solving_work + 3 * _VECTOR_WORK * projection.size)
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
        return Step(dot(weights, terms), occupancy, lost, error, _ROUND_OFF * 2**self._TERMS)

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
        rates = 2 * _EDGE_WORK * len(projection.target) + 8 * _VECTOR_WORK * projection.size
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
        round_off = _ROUND_OFF * self._AMPLIFICATION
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
