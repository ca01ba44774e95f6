"""Slopes by differences between the points of a stencil."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlssa.errors import MlssaError
from mlssa.estimation.level import Level, work_left
from mlssa.estimation.planning.bias import MARGIN
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.tuning import CLEAR_GAIN
from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.coordinates import FIRST_STEP, Coordinate
from mlssa.questions.sensitivities.points import Point, control_work
from mlssa.questions.sensitivities.slopes import Allowance, Slopes
from mlssa.questions.sensitivities.solved import SolvedStencil, solved_stencil
from mlssa.questions.sensitivities.stencil import Stencil
from mlssa.questions.sensitivities.stencil_levels import StencilLevels
from mlssa.questions.sensitivities.step_bias import Sampled, step_bias

_ROUNDINGS = 4  # of a value's last digit
# Bias rises with the top correction by about this factor (eq. 30), and so does its error.
_BIAS_GAIN = 0.7


class Differences:
    """Of several coordinates at once, or on one side of one.

    steps: in the units of `Point`, and negative for the lower side.
    longest: the relative step that it had before any was cut for its bias.
    solved: the same differences of the rate equations, once it `was_solved` with success.
    """

    method = "differences"

    def __init__(
        self, centre: Centre, coordinates: Sequence[Coordinate], steps: Floats,
        one_sided: bool = False, longest: float = FIRST_STEP,
    ) -> None:  # fmt: skip
        self._centre, self.coordinates, self.steps = centre, coordinates, steps
        self.one_sided, self.longest = one_sided, longest
        self.stencil = Stencil.one_sided() if one_sided else Stencil.central(len(coordinates))
        self.solved: SolvedStencil | None = None
        self.was_solved = self.was_screened = False
        self._known: Slopes | None = None
        self._levels: StencilLevels | None = None

    @cached_property
    def _points(self) -> list[Point]:
        return self._points_at(self.stencil.offsets)

    def _points_at(self, offsets: Floats) -> list[Point]:
        return [self._centre.point(self.coordinates, row * self.steps) for row in offsets]

    @property
    def is_known(self) -> bool:
        """Whether its slopes were found without paths."""
        return self._known is not None

    @property
    def work(self) -> float:
        return self._levels.work if self._levels else 0.0

    def is_sampled(self, plan: Plan | None) -> bool:
        """Whether it has what its slopes need, and no path has failed."""
        levels = self._levels
        return self.is_known or bool(plan and levels and levels.has(plan) and not levels.failed)

    def sample_first(self, plan: Plan) -> None:
        self._levels = self._levels or StencilLevels(self._centre, self.stencil, self._points)
        self._levels.sample_first(plan)

    def solve(self) -> None:
        self.solved = solved_stencil(self._centre, self.stencil, self._points, self._points_at)
        self.was_solved = True

    def find_without_paths(self) -> bool:
        """That is possible if the quantity cannot vary at any point."""
        centre, found = self._centre, []
        with contextlib.suppress(MlssaError):  # Paths will show which coordinate is at fault.
            for point in self._points if centre.is_certain else ():
                if np.isnan((known := point.certain())[0]).any():
                    break
                found.append(known)
        if len(found) < len(self.stencil.offsets):
            return False
        observed, errors = np.stack(found, axis=1)
        values, moved = (
            centre.values_at(self._points, centre.quantities.features_of(each - observed), observed)
            for each in (observed, observed + errors)
        )
        none, stencil, changes = np.zeros(len(self.steps)), self.stencil, values - values[0]
        error = np.abs(moved - values) + _ROUNDINGS * np.spacing(np.abs(values)) * (values != 0)
        of_steps = Allowance.after_correction(np.abs(stencil.correction @ changes), none)
        parts = none, of_steps, Allowance.none(none), np.abs(stencil.weights) @ error
        self._known = self._derivatives(Slopes(stencil.weights @ changes, *parts))
        return True

    def slopes(self, plan: Plan | None) -> Slopes:
        """Once it `is_sampled`."""
        if self._known:
            return self._known
        assert plan
        assert self._levels
        centre, terms, count = self._centre, self._levels.terms(plan), len(plan.levels)
        shares = [term.weights @ term.values for term in terms]
        errors = [np.sqrt(term.weights**2 @ term.variances) for term in terms]
        value, curved = np.sum(shares[:count], axis=0), min(self._levels.curved, count)
        values, variances = np.sum([term[:2] for term in terms[:curved]], axis=0)
        middle, error = centre.value_of(centre.state.levels[:curved])
        size = abs(centre.quantity()[0]) if centre.has_scale else math.inf
        sampled = Sampled(values, variances, middle, error**2, size)
        steps = step_bias(self.stencil, value, sampled, self.solved)
        relative = [c.relative(step) for c, step in zip(self.coordinates, self.steps, strict=True)]
        of_levels = np.maximum(
            MARGIN * plan.bias(shares, errors).total, centre.slope_bias(value, np.abs(relative))
        )
        changes = Slopes(
            value + steps.shift,
            np.linalg.norm(errors[:count], axis=0),
            steps.allowance,
            Allowance(of_levels, of_levels, MARGIN * _BIAS_GAIN * errors[-1] * plan.biased),
            np.full_like(value, _ROUNDINGS * np.spacing(abs(middle))),
            steps.is_checked,
            steps.suspected,
        )
        return self._derivatives(changes)

    def _derivatives(self, changes: Slopes) -> Slopes:
        """From the changes over a step."""
        lengths = self.steps * [1.0 if c.is_count else c.value or 1.0 for c in self.coordinates]
        scale = 1 / np.abs(lengths)
        # A threshold on counts moves by whole molecules, and so by up to one more than it should.
        moves = np.abs(self.steps) * [each.resolution for each in self.coordinates]
        return Slopes(
            changes.value / lengths,
            changes.std_error * scale,
            changes.of_steps.scaled(scale),
            changes.of_levels.scaled(scale),
            (changes.fixed + np.abs(changes.value) / moves) * scale,
            changes.is_checked,
            changes.suspected * scale,
        )

    def work_left(self, plan: Plan | None, growth: float) -> float:
        if not (plan and self._levels and growth > 1):
            return 0.0
        return work_left(self._levels.allocation(plan, growth))

    def takes_own_controls(self, plan: Plan, growth: float) -> bool:
        """Start some levels again with a control made for each point, if that pays."""
        centre, levels = self._centre, self._levels
        if not (levels and growth > 1):
            return False
        shared = levels.allocation(plan, growth)
        own = levels.allocation(plan, growth, centre.state.statistics)
        savings = {
            design: (paths - own[level] - level.paths) * level.cost
            for design, (level, paths) in zip(plan.levels, shared.items(), strict=True)
            if design.loop.controls and design not in levels.own_controls
        }
        designs = [design for design, saving in savings.items() if saving > 0]
        work = len(self._points) * control_work(centre.simulator, designs)
        if pays := sum(map(savings.__getitem__, designs)) > CLEAR_GAIN * work:
            levels.restart_with_own_controls(designs)
        return pays

    def wanted(self, plan: Plan, growth: float) -> dict[Level, float]:
        """The paths that divide the slopes' variance by `growth`."""
        return self._levels.wanted(plan, growth) if self._levels else {}
