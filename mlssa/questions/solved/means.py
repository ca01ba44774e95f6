"""Means, probabilities and statistics from the master equation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import Notice, listing
from mlssa.estimation.estimands.diagnostics import cut_off_notice
from mlssa.estimation.quantities import Quantities
from mlssa.master_equation.course import Course
from mlssa.master_equation.limits import Steps
from mlssa.master_equation.stationary import Stationary
from mlssa.master_equation.stepping import Accuracy
from mlssa.model.expression import symbols_in
from mlssa.questions.solved.law import Law, Moments
from mlssa.questions.solved.passes import Excess, Passes
from mlssa.questions.solved.posed import Posed
from mlssa.results.estimate import Estimate

# What the rate equations never do is first taken to be this much rarer, as two passes cost more.
_RARE = 1e-3


class SolvedMeans(Passes[Estimate]):
    """values, errors: times × quantities, from the latest pass.
    bound: the part of those errors that needs no second pass.
    law: that of the last time.
    centred, means: the quantities about that pass's centres, and their features' means.
    """

    def __init__(self, posed: Posed, averages: tuple[bool, ...] = ()) -> None:
        quantities = posed.quantities
        self._is_bounded = not posed.long_run and all(quantities.is_condition)
        super().__init__(posed, posed.request.target.rtol or 1.0, not self._is_bounded)
        may_be_rare = self._is_bounded and posed.request.target.rtol
        expected = posed.problem.expected() if may_be_rare else None
        if expected is not None and not expected.any(axis=0).all():
            self.accuracy = Accuracy(self.accuracy.lost * _RARE, self.accuracy.step, _RARE**2)
        reads_reward = [
            not posed.rewards.keys().isdisjoint(symbols_in(o)) for o in posed.observables
        ]
        # A time average that was asked for as its formula has not that formula's spread.
        self._lacks_spread = quantities.reading(reads_reward) | np.array(averages or False)
        self.values: Floats = np.full((len(quantities.times), len(self.request.of)), np.nan)
        self.errors = self.bound = np.full_like(self.values, np.inf)

    def _pass(self) -> Steps[Excess]:
        return (yield from self.solve(self.posed.course(self.accuracy)))[0]

    def solve(self, course: Course) -> Steps[tuple[Excess, Stationary | None]]:
        posed, times, rows = self.posed, iter(self.request.times), list[Moments]()
        waiting = list[Floats]()

        def take(law: Law) -> None:
            self.law = law = self._defined(law, next(times))
            rows.append(Moments.of(law, posed.quantities, self.accuracy.scale))
            waiting.append(posed.waiting)

        found = yield from posed.solve(course, take)
        *fields, shares = zip(*rows, strict=True)
        centres, self.means, spreads, errors, scales = map(np.array, fields)
        # The bins of a later time include those of the earlier ones.
        padded = [np.pad(each, (0, len(shares[-1]) - len(each))) for each in shares]
        self._bin_shares = np.max(padded, axis=0)
        self.centred = posed.quantities.around(posed.quantities.times, centres)
        self.is_estimated = not (self._is_bounded or posed.is_whole)
        self._update_values(errors)
        self.fields = self._fields(spreads)
        self.notices = [*cut_off_notice(posed.problem, np.array(waiting))]
        self.notices += self._undefined() * self.converged
        # At an early time, nothing may vary yet.
        scale = scales[scales > 0].min(initial=1.0) if scales[-1] else 0.0
        return self._excess(errors)._replace(scale=scale, loss=self.law.lost), found

    def _update_values(self, errors: Floats) -> None:
        """From the features' errors: times × causes × features."""
        quantities, earlier, earlier_bound = self.centred, self.values, self.bound
        self.values = values = quantities.values(self.means)
        self.bound = error = _propagated(quantities, self.means, totals := errors.sum(axis=1))
        if self.is_estimated:
            # The bound assumes where lost paths go. If the last one did not cover the change that
            # more states have made, then that change is the only guide.
            gap = np.where(errors[:, 0].any(axis=1, keepdims=True), np.abs(values - earlier), 0.0)
            left = np.where(gap < earlier_bound, np.fmin(error / earlier_bound, 1), 1)
            error = error + gap * left
        # An entry that is undefined with no error at all, as a Fano factor is at time 0, is known.
        has_error = (totals[:, quantities.blocks] * quantities.in_block).any(axis=2)
        self.errors = np.where(has_error, np.where(np.isfinite(values + error), error, np.inf), 0.0)
        self._tolerance = self.request.target.tolerance(np.nan_to_num(np.abs(values), posinf=0))
        is_defined = np.isfinite(values).any(axis=0).all()
        self.converged = bool(is_defined and (self.errors <= self._tolerance).all())

    def _excess(self, errors: Floats) -> Excess:
        causes = [_propagated(self.centred, self.means, each) for each in errors.swapaxes(0, 1)]
        is_floor = (causes[3] > self._tolerance) & (causes[0] <= causes[3])
        self.is_at_round_off = bool(is_floor.any() and np.isfinite(self.errors).all())
        lost, steps, bins, _ = (np.nan_to_num(each / self._tolerance).max() for each in causes)
        # A denominator may be 0 only since its states are yet to be found.
        is_unknown = (np.isinf(self.errors) & ~np.isfinite(self.values)).any()
        return Excess(math.inf if is_unknown and not self.posed.is_whole else lost, steps, bins)

    def _tighten(self, excess: Excess) -> bool:
        return not self.is_at_round_off and super()._tighten(excess)

    def refine_bins(self, factor: float) -> bool:
        passages = self.posed.passage_times
        return bool(passages and passages.refine(self.law.spans, self._bin_shares, factor))

    def _may_agree(self) -> bool:
        return super()._may_agree() and (
            self.passes < 2 or bool(np.isfinite(self.values + self.bound).all())
        )

    def _fields(self, spreads: Floats) -> dict[str, Any]:
        quantities, shaped = self.centred, self.request.shaped
        least = np.where(quantities.probability, 0.0, -np.inf)
        most = np.where(quantities.probability, 1.0, np.inf)
        values, errors = np.clip(self.values, least, most), self.errors
        low, high = np.fmax(values - errors, least), np.fmin(values + errors, most)
        has_spread = (quantities.plain >= 0) & ~self._lacks_spread
        return {
            "value": shaped(values),
            "std_error": shaped(np.zeros_like(values)),
            "half_width": shaped(errors),
            "bias": shaped(errors),
            "interval": (shaped(low), shaped(high)),
            "spread": shaped(np.where(has_spread, spreads[:, quantities.plain], np.nan)),
            "rate_equations": shaped(self.posed.by_rate_equations),
        }

    def _names(self, marked: Any) -> str:
        return listing([repr(str(text)) for text in np.array(self.request.of)[marked]])

    def _undefined(self) -> list[Notice]:
        if not (marked := ~np.isfinite(self.values + self.errors)).any():
            return []
        time = np.array(self.request.times)[marked.any(axis=1)][0]
        message = f"{self._names(marked.any(axis=0))} or its error is undefined at t = {time:g}"
        return [Notice("undefined", f"{message}, as with a division by zero.")]

    def missed(self) -> list[Notice]:
        if undefined := self._undefined():
            return undefined
        missed = (self.errors > self._tolerance).any(axis=0)
        if (near_zero := missed & (np.abs(self.values) <= self.errors).all(axis=0)).any():
            message = f"{self._names(near_zero)} cannot be told from 0, so rtol cannot be met."
            return [Notice("near_zero", f"{message} Give a half_width.")]
        return super().missed()


def _propagated(quantities: Quantities, means: Floats, errors: Floats) -> Floats:
    """From the features' errors to the quantities', to second order."""
    own = errors[:, quantities.blocks]
    first = np.where((own > 0) & quantities.in_block, np.abs(quantities.slopes(means)) * own, 0.0)
    found: Floats = first.sum(axis=2) + quantities.hessian_terms(means, errors)
    if np.isfinite(found).all():
        return found
    # A slope may be infinite where the quantity is not, as that of a standard deviation is at 0.
    moved = (means + sign * errors * row for row in np.eye(means.shape[1]) for sign in (-1, 1))
    changes = np.abs([quantities.values(each) - quantities.values(means) for each in moved])
    return np.where(np.isfinite(found), found, np.nansum(changes, axis=0))
