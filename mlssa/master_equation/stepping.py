"""Choose each step's method and length: explicit while that is cheaper, and implicit if stiff."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mlssa.budgets import BRIEF_WORK
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.limits import Steps, Work
from mlssa.master_equation.projection import Projection, build_work
from mlssa.master_equation.steppers import Laguerre, Magnus, Sdirk, Step, Stepper, Uniformisation

_SAFETY = 0.8  # of the length that the last error allows, so that few steps are rejected
_MOST_GROWTH = 6
_LEAST_GROWTH = 1.6  # for which a new factorisation pays
_MOST_SHRINKING = 10
# The implicit method is tried once the explicit one has done this many times the trial's work.
_TRIAL_RATIO = 2
_FEWEST_IMPLICIT_STEPS = 30  # of a whole solution, which seldom takes under a hundred
_TAIL_SHARE = 1e-5  # of the probability that may be lost, for each Poisson sum to drop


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
    """It remembers the lengths that have served, from one projection to the next."""

    def __init__(self, accuracy: Accuracy, integrates: bool) -> None:
        self._accuracy, self._integrates = accuracy, integrates
        self._explicit_length = self._implicit_length = math.inf
        self._is_stiff, self._waited, self._trial_work = False, 0.0, 0.0
        self.explicit: Uniformisation | None = None

    def use(self, projection: Projection | None) -> None:
        self.explicit = self._implicit = None
        if projection:
            tail, timed = _TAIL_SHARE * self._accuracy.lost, projection.chain.timed.any()
            self.explicit = (Magnus if timed else Uniformisation)(
                projection, tail, self._integrates
            )
            self._implicit = (Sdirk if timed else Laguerre)(projection, tail, self._integrates)
            self._build_work = build_work(projection.chain, projection.size)
            # An explicit step takes about the work of a new projection, so a failed one wastes
            # little. While they succeed they grow, since long Poisson sums waste less on tails.
            self._step_work = 2 * self._build_work

    @property
    def usual_length(self) -> float:
        """Of the first step on a projection like this one."""
        return self._implicit_length if self._is_stiff else self._length_for(2 * self._build_work)

    def _length_for(self, work: float) -> float:
        assert self.explicit
        pace = self.explicit.tick_work * self.explicit.clock
        return min(self._explicit_length, work / pace if pace else math.inf)

    def least_work(self, span: float) -> float:
        """About the least that this span of time will take."""
        assert self.explicit
        implicit = _FEWEST_IMPLICIT_STEPS * max(self._build_work, self._trial_work / 2)
        return min(self.explicit.work(span), implicit) if span < math.inf else implicit

    def take(self, before: Floats, time: float, span: float, longest: float) -> Steps[Taken]:
        """A step that is accurate enough. It is an even share of the `span` to the next output."""
        while True:
            stepper, length = yield from self._choose(span, longest)
            yield Work(work := stepper.work(length))
            step = stepper.step(before, time, length)
            error = step.round_off
            if step.error is not None:
                floor = self._accuracy.scale / len(before)
                estimated = float((step.error / (np.abs(step.probabilities) + floor)).max())
                self._adapt(stepper, length, ratio := estimated / self._accuracy.step)
                error += estimated
            if stepper is self.explicit:
                self._waited += work
                self._step_work = max(self._step_work, min(1.5 * self._step_work, BRIEF_WORK))
            if step.error is None or ratio <= 1 or time + length / 2 == time:
                return Taken(stepper, length, step, error)

    def _adapt(self, stepper: Stepper, length: float, ratio: float) -> None:
        factor = _SAFETY * ratio ** (-1 / stepper.order) if ratio else math.inf
        factor = min(factor, _MOST_GROWTH) if factor > 1 / _MOST_SHRINKING else 1 / _MOST_SHRINKING
        if isinstance(stepper, Laguerre):
            factor = (
                factor / _LEAST_GROWTH if ratio > 1 else factor if factor > _LEAST_GROWTH else 1
            )
        last = self._explicit_length if stepper is self.explicit else self._implicit_length
        # A step that an output cut short says nothing against the longer ones.
        found = max(factor * length, last if factor >= 1 and last < math.inf else 0.0)
        if stepper is self.explicit:
            self._explicit_length = found
        else:
            self._implicit_length = found

    def _choose(self, span: float, longest: float) -> Steps[tuple[Stepper, float]]:
        explicit, implicit = self.explicit, self._implicit
        assert explicit and implicit
        projection = explicit.projection
        length = _even_share(span, min(self._length_for(self._step_work), longest))
        pace = explicit.work(length) / length
        trial = max(self._trial_work, projection.ordering_work + self._build_work)
        if not (self._is_stiff or _TRIAL_RATIO * trial < min(self._waited, pace * span / 2)):
            return explicit, length
        yield Work(projection.ordering_work)
        # One factorisation serves about two steps.
        even = (implicit.work(0.0) + implicit.work(self._implicit_length)) / 2 / pace
        if not self._is_stiff:
            self._trial_work = trial + even * pace
            self._is_stiff = _TRIAL_RATIO * even * pace < self._waited
            self._implicit_length, self._waited = 2 * even, self._waited * (not self._is_stiff)
        self._is_stiff &= self._implicit_length > even / 2 and projection.can_factorise
        own = _even_share(span, min(self._implicit_length, longest))
        if self._is_stiff and implicit.work(own) / own < 2 * pace:
            return implicit, own
        return explicit, length


def _even_share(span: float, longest: float) -> float:
    return span / max(math.ceil(span / longest * (1 - 1e-9)), 1)
