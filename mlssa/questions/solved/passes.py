"""Solve the master equation ever more closely, until the answer's error is within the target."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.errors import Notice
from mlssa.estimation.estimands.estimand import Result
from mlssa.estimation.request import DEFAULT_RTOL
from mlssa.master_equation.limits import Steps, Unsolvable
from mlssa.master_equation.stepping import Accuracy
from mlssa.questions.solved.law import Law
from mlssa.questions.solved.posed import READING_WORK, Posed
from mlssa.results.ladder import Level

ESTIMATED = Notice(
    "estimated_error",
    "The states were cut off where they became very unlikely. The effect of that on this answer "
    "has no strict bound, so it was estimated by solving again with more states.",
)
_STEP_SHARE = 0.05  # of the target, for the error of each step. Most steps stay far below that.
# The first pass may lose this share of the target. A thousandth of the loss costs only a third more
# states in each direction.
_FIRST_SHARE = 1e-3
# Where the error is estimated, the first pass only serves to check that of the second.
_ROUGH_LOSS = 1e-2
_ENLARGEMENT = 0.03  # The loss is cut by at least this for such a check.
# While passes take no noticeable time it is cut by far more, in case very rare states hold much of
# a mean: by this power of the share of `NEGLIGIBLE_WORK` that they have taken.
_CHEAP_POWER = 4
_AIM = 0.4  # of the target, for each cause of error
_MOST_TIGHTENING = 1e-9  # in one pass, since a value far below its error is unknown
_LEAST_LOSS = 1e-60
LEAST_STEP_ERROR = 1e-12  # It is near round-off.
_MOST_UNDEFINED = 1e-9  # the chance of an undefined value that is counted as lost
_PASS_WORK = 2e6  # of the Python in one
_GUESS_FACTOR = 20  # Within this multiple of a guess, a solution is taken to be halfway or further.
_PASS_GROWTH = 2  # A pass takes about this many times the work of the one before.
_KNOWN_SHARE = 0.03  # of the span, after which its pace says something of the rest


class Excess(NamedTuple):
    """The error from each cause, over the target; the next `Accuracy.scale`; and the loss."""

    lost: float
    steps: float
    bins: float
    scale: float = 1.0
    loss: float = 0.0


class Passes(ABC, Generic[Result]):
    """fields: those of the result that the passes so far give.
    forecast: of the work that is left, or infinity.
    """

    def __init__(self, posed: Posed, relative_target: float, is_estimated: bool) -> None:
        self.posed, self.request, target = posed, posed.request, min(relative_target, DEFAULT_RTOL)
        is_rough = is_estimated and not posed.long_run
        lost = _ROUGH_LOSS if is_rough else _FIRST_SHARE * target
        step = max(_STEP_SHARE * target, LEAST_STEP_ERROR)
        self.accuracy = Accuracy(max(lost, _LEAST_LOSS), step)
        self.is_estimated = is_estimated
        self.fields: dict[str, Any] = {}
        self.notices: list[Notice] = []
        self.converged, self.passes, self.work, self.forecast = False, 0, 0.0, math.inf
        self._guess = math.inf

    @abstractmethod
    def _pass(self) -> Steps[Excess]:
        """Solve with the present accuracy, and update the `fields` and `converged`."""

    def refine_bins(self, factor: float) -> bool:
        """Divide the error from the bins of a first time by this. Returns whether that can be."""
        return False

    def missed(self) -> list[Notice]:
        """Why no pass can meet the target."""
        message = "The master equation cannot be solved as closely as that. Loosen the target."
        return [Notice("solver_error", message)]

    def expect(self, work: float) -> None:
        """A guess at the whole work, for as long as the passes give no forecast of their own."""
        each = _PASS_WORK + READING_WORK * len(self.request.times)
        self._guess = self.forecast = work + each * (1 + self.is_estimated)

    def run(self) -> Steps[None]:
        while True:
            excess = yield from self._counted(self._pass())
            self.passes += 1
            if self.converged:
                return
            if not self._tighten(excess):
                self.notices += self.missed()
                return

    def _counted(self, steps: Steps[Excess]) -> Steps[Excess]:
        began, later = self.work, _PASS_GROWTH * (self.is_estimated and not self.passes)
        while True:
            try:
                work = next(steps)
            except StopIteration as end:
                return end.value
            done = self.work - began + work.coming
            whole = _PASS_GROWTH * began if began and done < _PASS_GROWTH * began else math.inf
            if work.share >= _KNOWN_SHARE and (self.posed.passage_times or not self.posed.long_run):
                whole = max(done / work.share, done + work.least_left)
            self.forecast = whole * (1 + later) - done + work.coming
            least = self.work + max(work.coming, work.least_left)
            if self.forecast == math.inf and least < _GUESS_FACTOR * self._guess:
                self.forecast = max(self._guess - self.work, least)
            yield work._replace(least_left=work.least_left * (1 + later))
            self.work += work.coming

    def _tighten(self, excess: Excess) -> bool:
        """Returns whether another pass could do better."""
        lost, step, scale = old = self.accuracy
        factors = np.clip(np.nan_to_num(_AIM / np.array(excess[:3]), nan=1.0), _MOST_TIGHTENING, 1)
        scale = min(scale, max(excess.scale, factors[0] * lost)) if excess.steps > _AIM else scale
        # Until the scale is known, it accounts for the error of the steps.
        step *= (
            min(1.0, factors[1] * old.scale / scale)
            if excess.lost <= 1 or scale == old.scale
            else 1
        )
        enlargement = _ENLARGEMENT * min(self.work / NEGLIGIBLE_WORK, 1.0) ** _CHEAP_POWER
        # The excess is that of the actual loss, which the next pass is not to pass.
        lost = min(lost, excess.loss or lost) * factors[0] if factors[0] < 1 else lost
        lost = min(lost, old.lost * enlargement) if self.is_estimated else lost
        self.accuracy = Accuracy(max(lost, _LEAST_LOSS), max(step, LEAST_STEP_ERROR), scale)
        can_gain = (
            excess.lost > _AIM and old.lost > _LEAST_LOSS,
            excess.steps > _AIM and self.accuracy[1:] != old[1:],
            excess.bins > _AIM and self.refine_bins(1 / factors[2]),
        )
        is_stuck = any(own > 1 and not gains for own, gains in zip(excess, can_gain, strict=False))
        return not is_stuck and (any(can_gain) or (self.is_estimated and self._may_agree()))

    def _may_agree(self) -> bool:
        """Whether the gap between the last two passes is all that misses the target."""
        return self.accuracy.lost > _LEAST_LOSS

    def _defined(self, law: Law, time: float) -> Law:
        law, undefined = law.defined()
        text = [*self.posed.quantities.observables.values()][undefined.argmax()]
        is_endless = self.posed.long_run and "first_time" in text
        if undefined.max() > (law.lost - undefined.max() if is_endless else _MOST_UNDEFINED):
            if is_endless:
                share = f"{undefined.max():.3g}" if self.posed.passage_times else "some"
                raise Unsolvable(
                    f"{share} of the paths never meet the condition of {text!r}, so it is infinite",
                    "Give a finite time, or leave those paths out, as in "
                    "mean(piecewise(first_time(c), ever(c), 0))/mean(ever(c)).",
                )
            raise Unsolvable(
                f"{text!r} is undefined at t = {time:g} with a chance of {undefined.max():.3g}",
                "Guard it, for example with piecewise(value, condition, otherwise).",
            )
        return law

    @property
    def has_value(self) -> bool:
        return bool(self.fields)

    def result(self, blank: Result) -> Result:
        notices: list[Notice] = [ESTIMATED] * (self.is_estimated and self.has_value) + self.notices
        states = f"{self.posed.most_states:,} state{'s' * (self.posed.most_states != 1)}"
        plan = f"The master equation was solved on up to {states}."
        if settling := self.posed.settling_time:
            plan += f" Its slowest state takes about {settling:.2g} units of time to be forgotten."
        fields = {"solver": "master_equation", **self.fields}
        fields["notices"] = (*blank.notices, *self.posed.runnable.notices, *notices)
        fields["plan"] = plan if self.has_value else "Solving the master equation."
        if hasattr(blank, "levels"):
            mean = fields.get("value", getattr(blank, "value", 1.0))
            level = Level(None, 0, mean, 0 * mean, math.nan * mean, self.work, "direct", False)
            fields |= {"method": "adaptive", "levels": (level,)}
        return dataclasses.replace(blank, converged=self.converged, **fields)
