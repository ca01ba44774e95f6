"""Choose each step's method and length: explicit while that is cheaper, and implicit if stiff."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK, ROUND_OFF
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.explicit import Chebyshev, Magnus, Uniformisation
from mlssa.master_equation.implicit import Laguerre, Sdirk
from mlssa.master_equation.limits import Steps, Work
from mlssa.master_equation.projection import Projection, build_work
from mlssa.master_equation.stepper import Step, Stepper

_SAFETY = 0.8  # of the length that the last error allows, so that few steps are rejected
_MOST_GROWTH = 6
_LEAST_GROWTH = 1.6  # for which a new factorisation pays
_MOST_SHRINKING = 10
_TRIAL_RATIO = 2  # The implicit method is tried after this many times the trial's work without it.
_FEWEST_IMPLICIT_STEPS = 30  # of a whole solution, which seldom takes under a hundred
_TAIL_SHARE = 1e-5  # of the probability that may be lost, for each Poisson sum to drop
_FIRST_TICKS = 200  # of a Chebyshev step, for which it takes a third of the work
_CLEAR_GAIN = 1.2  # for which the strict bound of uniformisation is given up
_LATER_GAIN = 2  # of Chebyshev steps, once the probability moves slowly enough for them
_CHEBYSHEV_SHARE = 0.1  # of the tolerance. Its steps are many, and a few more terms cost little.
_FINEST_CHEBYSHEV = 1e-8  # Its round-off would pass a finer tolerance.


class Accuracy(NamedTuple):
    """lost: the probability that may leave the projection in all.
    step: the error of a step in each probability, relative to that or to the `scale` over the
        number of states, whichever is larger.
    """

    lost: float
    step: float
    scale: float = 1.0


class Taken(NamedTuple):
    """error: relative, in the sense of `Accuracy.step`."""

    stepper: Stepper
    length: float
    step: Step
    error: float


class Stepping:
    """It remembers the lengths that have served each method, from one projection to the next.

    usual_length: of the next step, if no output cuts it short.
    """

    def __init__(self, accuracy: Accuracy, integrates: bool) -> None:
        self._accuracy, self._integrates = accuracy, integrates
        self._lengths: dict[type[Stepper], float] = defaultdict(lambda: math.inf)
        self._is_stiff, self._waited, self._trial_work, self.usual_length = False, 0.0, 0.0, 0.0
        self._steppers: tuple[Uniformisation, Chebyshev | None, Stepper] | None = None

    def use(self, projection: Projection | None) -> None:
        self._steppers = None
        if not projection:
            return
        settings = projection, _TAIL_SHARE * self._accuracy.lost, self._integrates
        if projection.chain.timed.any():
            self._steppers = Magnus(*settings), None, Sdirk(*settings)
        else:
            plain, tolerance = Uniformisation(*settings), self._accuracy.step
            floor = self._accuracy.scale / projection.size
            faster = (
                Chebyshev(plain, _CHEBYSHEV_SHARE * tolerance, floor)
                if tolerance > _FINEST_CHEBYSHEV
                else None
            )
            self._steppers = plain, faster, Laguerre(*settings)
        self._build_work = build_work(projection.chain, projection.size)
        # A step takes about the work of a new projection, so that a failed one wastes little.
        self._step_work = 2 * self._build_work

    def least_work(self, span: float) -> float:
        """About the least that this span of time will take."""
        assert self._steppers
        implicit = _FEWEST_IMPLICIT_STEPS * max(self._build_work, self._trial_work / 2)
        explicit = (each.work(span) for each in self._steppers[:2] if each and span < math.inf)
        return min([*explicit, implicit])

    def take(self, before: Floats, time: float, span: float, longest: float) -> Steps[Taken]:
        """A step that is accurate enough. It is an even share of the `span` to the next output."""
        while True:
            stepper, length = yield from self._choose(span, longest)
            yield Work(work := stepper.work(length))
            step, error = stepper.step(before, time, length), 0.0
            if step.error is not None:
                floor = self._accuracy.scale / len(before)
                error = float((step.error / (np.abs(step.probabilities) + floor)).max())
                self._adapt(stepper, length, error / self._accuracy.step)
            self._waited += work * (not isinstance(stepper, Laguerre | Sdirk))
            if error <= self._accuracy.step or time + length / 2 == time:
                return Taken(stepper, length, step, error + step.round_off)

    def _adapt(self, stepper: Stepper, length: float, ratio: float) -> None:
        kind = type(stepper)
        factor = _SAFETY * ratio ** (-1 / kind.order) if ratio else math.inf
        factor = min(factor, _MOST_GROWTH) if factor > 1 / _MOST_SHRINKING else 1 / _MOST_SHRINKING
        if isinstance(stepper, Chebyshev):  # It meets the tolerance by taking more terms.
            factor = max((_SAFETY / stepper.strain) ** 2, 1.0) if ratio <= 1 else 1 / 2
        if kind is Laguerre and factor < _LEAST_GROWTH:
            factor = factor / _LEAST_GROWTH if ratio > 1 else 1.0
        # A step that an output cut short says nothing against the longer ones.
        last = self._lengths[kind]
        self._lengths[kind] = max(factor * length, last if factor >= 1 and last < math.inf else 0.0)

    def _explicit(self, span: float, longest: float) -> tuple[Stepper, float]:
        assert self._steppers
        plain, faster, _ = self._steppers
        pace = plain.tick_work * plain.clock
        usual = self._step_work / pace if pace else math.inf
        self.usual_length = min(self._lengths[type(plain)], usual)
        length = _even_share(span, min(self.usual_length, longest))
        if faster and self._waited + pace * span > NEGLIGIBLE_WORK / 2 and pace:
            first = _FIRST_TICKS / plain.clock
            usual = self._lengths.setdefault(Chebyshev, first)
            usual = min(usual, faster.length_for(self._step_work))
            own = _even_share(span, min(usual, longest))
            if _CLEAR_GAIN * faster.work(own) / own < plain.work(length) / length:
                self.usual_length = usual
                return faster, own
            # A trial costs little, so there is one after every plain step.
            self._lengths[Chebyshev] = max(self._lengths[Chebyshev], first)
        return plain, length

    def _choose(self, span: float, longest: float) -> Steps[tuple[Stepper, float]]:
        assert self._steppers
        (explicit, length), implicit = self._explicit(span, longest), self._steppers[-1]
        projection, pace, kind = explicit.projection, explicit.work(length) / length, type(implicit)
        if explicit is self._steppers[0] and self._steppers[1]:
            pace /= _LATER_GAIN
        trial = max(self._trial_work, projection.ordering_work + self._build_work)
        if not (self._is_stiff or _TRIAL_RATIO * trial < min(self._waited, pace * span / 2)):
            return explicit, length
        yield Work(projection.ordering_work)
        # The length at which it breaks even, if one factorisation serves about two steps.
        even = (implicit.work(0.0) + implicit.work(self._lengths[kind])) / 2 / pace
        if not self._is_stiff:
            self._trial_work = trial + even * pace
            self._is_stiff = _TRIAL_RATIO * even * pace < self._waited
            self._lengths[kind], self._waited = 2 * even, self._waited * (not self._is_stiff)
        self._is_stiff &= self._lengths[kind] > even / 2 and projection.can_factorise
        own = _even_share(span, min(self._lengths[kind], longest))
        if self._is_stiff and implicit.work(own) / own < 2 * pace:
            self.usual_length = self._lengths[kind]
            return implicit, own
        return explicit, length


def _even_share(span: float, longest: float) -> float:
    return span / max(math.ceil(span / longest * (1 - ROUND_OFF)), 1)
