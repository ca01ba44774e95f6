"""Slopes by differences between the points of a stencil, and the bias of its steps."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mlssa.budgets import SURE_ERRORS
from mlssa.errors import MlssaError
from mlssa.estimation.estimands.convergence import ROUNDINGS
from mlssa.estimation.planning.bias import MARGIN, SIGNIFICANT_ERRORS
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.sensitivities.coordinates import FIRST_STEP, Coordinate
from mlssa.questions.sensitivities.points import Centre
from mlssa.questions.sensitivities.rate_equations import SolvedStencil, solved_stencil, solving_work
from mlssa.questions.sensitivities.slopes import Allowance, Slopes
from mlssa.questions.sensitivities.stencil import Stencil
from mlssa.questions.sensitivities.stencil_levels import StencilLevels, Term

# A feature on the scale of the steps, such as an onset of extinction, can cancel the correction.
# It then shows as a gap between the value that the points imply at the centre and the true one.
# It also bends the quantity, so a gap that may be chance counts for at most this share of the bend.
_BEND_SHARE = 1 / 3
_EXPONENTIAL = 2 / 3  # For an exponential, correction/slope is this times (bend/slope)².
_FAR_MOVE = 0.7  # Steps that move the quantity by this share of itself may have passed over a peak.
# Outer points that move by under this multiple of the inner ones' move have met a plateau, as a
# switch does in the long run. For a sigmoid, the error left then exceeds the correction.
_SATURATED = 4 / 3
_SOLVED_DOUBT = 0.5  # The paths have the same error as the rate equations, to within this share.
# On one side, the bias after a correction is only one order higher, and may be this much larger.
ONE_SIDED_FACTOR = 3.0


class Differences(StencilLevels):
    """Of several coordinates at once, or on one side of one.

    longest: the step that it had before any was cut for its bias.
    known: its slopes, if they were found without paths.
    solved: the same differences on the rate equations, if they have been taken.
    """

    method = "differences"

    def __init__(
        self, centre: Centre, coordinates: Sequence[Coordinate], steps: Floats,
        one_sided: bool = False, longest: float = FIRST_STEP,
    ) -> None:  # fmt: skip
        stencil = Stencil.one_sided() if one_sided else Stencil.central(len(coordinates))
        super().__init__(centre, coordinates, steps, stencil)
        self.longest = longest
        self.may_alias = not (one_sided or coordinates[0].is_count)  # until that has been checked
        self.solved: SolvedStencil | None = None
        self._unit = steps * [each.unit for each in coordinates]
        self.known = self._without_paths()

    def is_sampled(self, plan: Plan | None) -> bool:
        return bool(self.known) or super().is_sampled(plan)

    def solves(self, work: float) -> bool:
        """Take the differences on the rate equations too, if that could help and `work` will do."""
        centre, quantities, stencil = self.centre, self.centre.problem.quantities, self.stencil
        is_mean = quantities.plain[0] >= 0 and not quantities.probability[0]
        if self.solved or self.known or self.coordinates[0].is_count or not is_mean:
            return False
        if (len(self.points) + np.count_nonzero(stencil.rough[0])) * solving_work(centre) < work:
            self.solved = solved_stencil(centre, stencil, self.points, [*quantities.observables])
        return bool(self.solved)

    def _without_paths(self) -> Slopes | None:
        """That is possible if the quantity cannot vary at any point."""
        centre, stencil, found = self.centre, self.stencil, []
        with contextlib.suppress(MlssaError):  # Paths will show which coordinate is at fault.
            for point in self.points if centre.is_certain else ():
                if np.isnan((known := point.certain())[0]).any():
                    break
                found.append(known)
        if len(found) < len(stencil.offsets):
            return None
        observed, errors = np.stack(found, axis=1)
        features_of = centre.problem.quantities.features_of
        values, moved = (
            centre.values_at(self.points, features_of(shift), observed)
            for shift in (np.zeros_like(errors), errors)
        )
        error = np.abs(moved - values) + ROUNDINGS * np.spacing(np.abs(values)) * (values != 0)
        changes = values - values[0]
        value = stencil.weights @ changes
        of_steps = Allowance.after_correction(np.abs(stencil.correction @ changes))
        fixed = np.abs(stencil.weights) @ error + self._threshold_error(value)
        return Slopes(self._unit, value, np.zeros_like(value), of_steps, fixed=fixed)

    def slopes(self, plan: Plan | None) -> Slopes:
        """Once it `is_sampled`."""
        if self.known:
            return self.known
        assert plan
        centre, terms, count = self.centre, self.terms(plan), len(plan.levels)
        shares = [self.weights(k) @ term.values for k, term in enumerate(terms)]
        errors = [np.sqrt(self.weights(k) ** 2 @ term.variances) for k, term in enumerate(terms)]
        value, noise = np.sum(shares[:count], axis=0), np.linalg.norm(errors[:count], axis=0)
        relative = np.abs([*map(Coordinate.relative, self.coordinates, self.steps)])
        bias = MARGIN * np.maximum(plan.bias(shares, errors).total, centre.bias(value, relative))
        # That bias is about as large as the top correction, and so is its error.
        of_levels = Allowance(bias, bias, errors[-1] * plan.biased)
        fixed = ROUNDINGS * np.spacing(abs(centre.quantity()[0])) + self._threshold_error(value)
        slopes = Slopes(self._unit, value, noise, of_levels=of_levels, fixed=fixed)
        return self._with_step_bias(slopes, terms[:count])

    def _with_step_bias(self, slopes: Slopes, terms: Sequence[Term]) -> Slopes:
        centre, stencil, value = self.centre, self.stencil, slopes.value
        unseen_bend, terms = self._bend_of_upper_levels(terms), terms[: self.curved]
        values, variances = np.sum([(term.values, term.variances) for term in terms], axis=0)
        middle, middle_error = centre.value_of(centre.state.levels[: len(terms)])

        def error(weights: Floats) -> float:
            return math.sqrt(weights**2 @ variances)

        def sure(gap: float) -> float:
            return abs(gap) if abs(gap) > SURE_ERRORS * gap_error else 0.0

        correction, gap = stencil.correction @ values, stencil.middle @ values - middle
        gap_error = math.hypot(error(stencil.middle), middle_error)
        bend = max(abs(stencil.bend @ values) - SIGNIFICANT_ERRORS * error(stencil.bend), 0.0)
        bend += max(abs(gap) - SURE_ERRORS * gap_error, 0.0)
        # A correction may be small by accident, so it counts as at least that of an exponential.
        least = _EXPONENTIAL * np.fmin(bend / np.linalg.norm(value), 1.0) ** 2 * np.abs(value)
        size = np.maximum(np.abs(correction), np.maximum(least, sure(gap)))

        inner = np.abs(stencil.offsets[:, 0]) == 1
        far = _FAR_MOVE * abs(centre.quantity()[0]) if centre.has_scale else math.inf
        noise = SIGNIFICANT_ERRORS * math.sqrt(variances[inner].mean() + middle_error**2)
        move = math.sqrt(np.mean((values[inner] - middle) ** 2)) - noise
        size = np.maximum(size, move) if move > far else size
        if not stencil.is_one_sided:
            size = np.maximum(size, saturated_move(values, variances))

        if self.solved:
            changes, shortfall = self.solved.changes[:, 0], self.solved.shortfall[:, 0]
            gap_left = gap - stencil.middle @ changes
            left = np.maximum(np.abs(correction - stencil.correction @ changes), sure(gap_left))
            left += _SOLVED_DOUBT * np.abs(shortfall)
            if left.max() < size.max():
                value, size, gap = value + shortfall, left, gap_left

        size = np.maximum(size, unseen_bend)
        allowance, suspected = Allowance.after_correction(size, error(stencil.correction[0])), 0.0
        if stencil.is_one_sided:  # The centre is one of its points, so a gap says nothing.
            allowance = Allowance._make(ONE_SIDED_FACTOR * part for part in allowance)
        elif middle_error > error(stencil.middle):  # The centre is too noisy to show a gap.
            suspected = min(_BEND_SHARE * bend, abs(gap) + gap_error)
        else:
            unsure = min(_BEND_SHARE * bend, abs(gap) - gap_error)
            allowance = allowance._replace(size=np.maximum(allowance.size, unsure))
        return dataclasses.replace(
            slopes, value=value, of_steps=allowance, is_checked=noise < far, suspected=suspected
        )

    def _bend_of_upper_levels(self, terms: Sequence[Term]) -> float:
        """Those that are small at the centre lack the outer points. Yet they may be large at the
        inner ones, as where only fine steps flip a switch. This is their gap, if it is sure.
        """
        if not (upper := terms[self.curved :]) or self.stencil.is_one_sided:
            return 0.0
        levels, inner = self.centre.state.levels, self.stencil.rough[0] != 0
        values, variances = np.sum([(term.values, term.variances) for term in upper], axis=0)
        whole, error = self.centre.value_of(levels[: len(terms)])
        gap = abs(values[inner].mean() - whole + self.centre.value_of(levels[: self.curved])[0])
        noise = math.sqrt(variances[inner].mean() / inner.sum() + error**2)
        return float(gap) if gap > SURE_ERRORS * noise else 0.0

    def _threshold_error(self, slopes: Floats) -> Floats:
        """A threshold on counts moves by whole molecules, and so by up to one too many."""
        return np.abs(slopes / self.steps) / [each.resolution for each in self.coordinates]


def saturated_move(values: Floats, variances: Floats) -> float:
    """What a central stencil's directions that reach a plateau add to a slope.

    Each is judged alone, since the others would hide it in the correction.
    """
    # The axes are the reach, the side and the direction.
    inner, outer = np.diff(values.reshape(2, 2, -1), axis=1)[:, 0] / 2
    noise = np.sqrt([_SATURATED**2, 1] @ variances.reshape(2, 2, -1).sum(axis=1)) / 2
    saturated = (outer * inner < _SATURATED * inner**2) & (np.abs(inner) > SURE_ERRORS * noise)
    return float(np.mean(np.abs(inner) * saturated))
