"""Steps that need only products with the jump matrix."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.limits import PYTHON_WORK
from mlssa.master_equation.projection import Projection, dot
from mlssa.master_equation.stepper import (
    EDGE_WORK,
    STEP_ROUND_OFF,
    VECTOR_WORK,
    Collector,
    Step,
    Stepper,
)

_SLICE_WORK = 1.1  # of one vector of the jump matrix, in a product
_LANES = 8  # Work is counted alike on every processor, so that each makes the same choices.
_CACHED_NUMBERS = 1 << 16  # fit in a core's own cache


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
        self.tick_work = _SLICE_WORK * slices + VECTOR_WORK

    def work(self, length: float) -> float:
        mean, depth = self.clock * length, -math.log(self.tail)
        ticks = mean + math.sqrt(2 * depth * mean) + depth / 3
        return 2 * PYTHON_WORK + ticks * self.tick_work + 4 * VECTOR_WORK * self.projection.size

    def step(self, before: Floats, time: float, length: float) -> Step:
        return self._exponential(before, self.projection.rate, length)

    def fill(self, rate: Floats, length: float) -> None:
        if rate is not self._filled:
            self._total, self._leak = self.projection.sums(rate)
            self.clock, self._filled = float(self._total.max()) or 1 / length, rate
            self.projection.diagonals.fill(rate, self._total, self.clock)
            if rate is self.projection.rate and len(rate) > _CACHED_NUMBERS:
                self.projection.diagonals.share_vectors()

    def _coefficients(self, rate: Floats, length: float) -> tuple[Floats, Floats, float]:
        self.fill(rate, length)
        weights, tails, dropped = _poisson(self.clock * length, self.tail)
        return weights, tails / self.clock, dropped

    def _exponential(self, before: Floats, rate: Floats, length: float) -> Step:
        if not rate.any():
            return Step(before, before * length, 0.0, None, 0.0)
        weights, tails, dropped = self._coefficients(rate, length)
        after, occupancy, *_ = self.projection.diagonals.sums(before, weights, tails, checkpoint)
        lost = float(dot(self._leak, occupancy)) + dropped
        return Step(after, occupancy, lost, None, STEP_ROUND_OFF * len(weights))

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
        projection, (weights, tails, _) = self.projection, self._coefficients(rate, length)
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


class Chebyshev(Stepper):
    """The exponential as a series in Chebyshev's polynomials of the jump matrix (Tal-Ezer and
    Kosloff, 1984). It takes only the root of the ticks, but its terms have both signs, and grow
    where the probability flows fast one way. So it goes on until its terms are small everywhere.

    strain: the share of the allowed terms that the last step took.
    """

    order = math.inf
    _MARGIN = 30  # times the rest of the coefficients, since later terms may be larger
    _USUAL_TERMS = 1.4  # as a multiple of those that are needed if none grows
    _MOST_TERMS = 2.8  # With more, round-off would often spoil a step.
    _ROUND_OFF = 1e-9

    def __init__(self, plain: Uniformisation, tolerance: float, floor: float) -> None:
        super().__init__(plain.projection, plain.tail, plain.integrates)
        self._plain, self._tolerance, self._floor = plain, tolerance, floor
        self._depth = math.log(self._MARGIN / tolerance)

    def _terms(self, length: float) -> float:
        return math.sqrt(2 * self._depth * self._plain.clock * length) + self._depth / 4

    def length_for(self, work: float) -> float:
        terms = work / self._plain.tick_work / self._USUAL_TERMS
        return terms**2 / (2 * self._depth * self._plain.clock)

    def work(self, length: float) -> float:
        terms = self._USUAL_TERMS * self._terms(length) * self._plain.tick_work
        return 4 * PYTHON_WORK + terms + 8 * VECTOR_WORK * self.projection.size

    def step(self, before: Floats, time: float, length: float) -> Step:
        self._plain.fill(self.projection.rate, length)
        clock, most, ratios = self._plain.clock, int(self._MOST_TERMS * self._terms(length)), [0.0]
        # The coefficients are the chances of a symmetric walk, from a ratio of Bessel functions.
        for k in range(most * 5 // 4 + 2, 0, -1):
            ratios.append(1 / (2 * k / (clock * length) + ratios[-1]))
        weights = np.append(1.0, 2 * np.cumprod(ratios[:0:-1]))
        rests = np.cumsum((weights := weights / weights.sum())[::-1])[::-1]
        tails = np.cumsum(rests[:0:-1])[::-1][:most] * np.append(1, np.full(most - 1, 2)) / clock
        rests = self._MARGIN * rests
        after, occupancy, last, count, largest = self.projection.diagonals.sums(
            before, weights[:most], tails, checkpoint, rests / self._tolerance, self._floor
        )
        self.strain = count / most
        lost = float(dot(self.projection.leak, np.abs(occupancy)))
        # Terms may grow huge and shrink again, and their round-off stays.
        error = rests[count] * np.abs(last) + STEP_ROUND_OFF * self._tolerance * largest
        return Step(after, occupancy, lost, error, self._ROUND_OFF)

    def step_back(self, *arguments: Any) -> Floats:
        return self._plain.step_back(*arguments)


class Magnus(Uniformisation):
    """The commutator-free method of order 4 (Blanes and Moan, 2006), on Simpson's nodes. Two half
    steps are taken, and their gap from a whole one is the error.
    """

    order = 5
    _MIXES = np.array([[3, 4, -1], [-1, 4, 3]]) / 6

    def work(self, length: float) -> float:
        filling = 20 * EDGE_WORK * len(self.projection.target)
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
