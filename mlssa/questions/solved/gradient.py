"""Sensitivities from the master equation: by its adjoint, or else by solving it at other values."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import Notice, SimulationError
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.problem import Problem
from mlssa.estimation.request import Target
from mlssa.master_equation.adjoint import Adjoint
from mlssa.master_equation.course import Course, Record
from mlssa.master_equation.limits import Steps, Unsolvable, Work
from mlssa.master_equation.projection import dot
from mlssa.master_equation.stationary import Stationary
from mlssa.model.expression import symbols_in
from mlssa.model.internal import with_independent_values
from mlssa.questions.sensitivities.coordinates import Coordinate, Coordinates
from mlssa.questions.sensitivities.report import missed_parameters, refusal_notices, with_slopes
from mlssa.questions.sensitivities.request import LARGEST_ELASTICITY, GradientRequest
from mlssa.questions.solved.means import SolvedMeans
from mlssa.questions.solved.passes import LEAST_STEP_ERROR, Excess, Passes
from mlssa.questions.solved.posed import POSING_WORK, Posed
from mlssa.results.sensitivity import Sensitivity

_STEP_TIGHTENING = 1 / 30  # from one pass to the next, whose gap then shows the steps' error too
_AMPLIFICATION = 30  # A slope in ln θ is given at least this multiple of the quantity's own bound.
_ADJOINT_WORK = 4  # as a multiple of a solution's
_MOST_PASSES = 8  # By then the accuracy is at its limits.
_FIRST_STEP = 0.01  # in ln θ, or from 0 in the parameter's own unit
_FINEST = 1e-10  # the least share of the quantity to which a solution is asked for
_SHORTENING = 8
_MOST_SHORTENINGS = 8
_AIM = 0.3  # of the tolerance, for the differences and for the round-off of the adjoint
_POINT_SHARE = 0.1  # of the change that the tolerance allows over a step, for each solution
_STEADY = 0.1  # A slope that no step gives to within this share is taken for a jump.
# Each stencil has its offsets in steps; and the weights of a slope, of its gap from a rougher one,
# and of half the gap between the slopes on its two sides.
_CENTRAL = (
    np.arange(-2, 3),
    np.array([[1, -8, 0, 8, -1], [-3, 6, 0, -6, 3], [-3, 12, -18, 12, -3]]) / 12,
)
_FORWARD = np.array([0, 1, 2, 4]), np.array([[-21, 32, -12, 1], [-9, 24, -18, 3]]) / 12
_BACKWARD = -_FORWARD[0], -_FORWARD[1]


class SolvedGradient(Passes[Sensitivity]):
    """slopes: for each coordinate, its slope, the error of that, and how it was found."""

    def __init__(
        self, request: GradientRequest, problem: Problem, ledger: Ledger, most_bytes: float
    ) -> None:
        self._asked, self._ledger = request, ledger
        self._coordinates = coordinates = Coordinates(problem, request.parameters)
        if request.are_named and (refusals := [*refusal_notices(coordinates.refused)]):
            raise ValueError(" ".join(notice.message for notice in refusals))
        every = [*dict.fromkeys(each for chain in coordinates.chains.values() for each in chain)]
        if rough := [each.id for each in every if each.resolution < math.inf]:
            raise Unsolvable(f"{rough[0]!r} moves a threshold on counts, and so acts in jumps")
        try:
            posed, has_adjoint = Posed(request, problem, most_bytes, True, by_rewards=True), True
        except Unsolvable:
            posed, has_adjoint = Posed(request, problem, most_bytes, True), False
        super().__init__(posed, request.target.rtol or 1.0, False)
        self._means, system = SolvedMeans(posed), problem.runnable.system
        elsewhere = {*symbols_in(*system.other_formulas, *problem.quantities.formulas)}
        elsewhere.update(system.network.state_ids, symbols_in(*posed.rewards.values()))
        self._by_adjoint = [
            each for each in every
            if has_adjoint and each.value and not (each.timed or each.id in elsewhere)
        ]  # fmt: skip
        self._slopes = dict.fromkeys(every, (math.nan, math.inf, ""))
        self._jumping: dict[Coordinate, None] = {}

    def expect(self, work: float) -> None:
        differences = len(self._slopes) - len(self._by_adjoint)
        super().expect(_ADJOINT_WORK * work + len(_CENTRAL[0]) * differences * (work + POSING_WORK))

    def _pass(self) -> Steps[Excess]:
        means, course = self._means, self.posed.course(self.accuracy)
        means.accuracy = self.accuracy
        course.tape = [] if self._by_adjoint else None
        excess, found = yield from means.solve(course)
        self.is_estimated = True
        # A law may be constant while its slope is not. Only shorter steps show that error.
        steps = [each for each in course.tape or () if isinstance(each, Record)]
        if self.posed.chain.timed.any():
            self.posed.cuts = np.ravel([(each.time, each.time + each.length / 2) for each in steps])
        if self._by_adjoint and np.isfinite(means.values).all():
            yield from self._add_adjoint(course, found)
        self.converged = means.converged and not self._is_short(self._by_adjoint)
        return excess

    def _is_short(self, coordinates: list[Coordinate]) -> bool:
        return any(
            not self._slopes[c][1] <= self._tolerance(c, self._slopes[c][0]) for c in coordinates
        )

    def _tolerance(self, coordinate: Coordinate, slope: float) -> float:
        """At 0 a parameter has no scale, and its slope is found to rtol of its own size."""
        size = abs(self._means.values.item() / coordinate.value) if coordinate.value else abs(slope)
        return _AIM * self._asked.rtol * max(size, abs(slope) / LARGEST_ELASTICITY)

    def _add_adjoint(self, course: Course, found: Stationary | None) -> Steps[None]:
        posed, means = self.posed, self._means
        quantities, weights = means.centred, np.zeros(len(means.centred.features))
        np.add.at(weights, quantities.blocks[0], quantities.slopes(means.means)[0, 0])
        features = quantities.features_of(means.law.observed - quantities.centres) - means.means
        final, of_rewards = (
            dot(weights, features.T),
            posed.reward_slopes @ weights[quantities.first_moments],
        )
        adjoint = Adjoint(posed.chain, [each.id for each in self._by_adjoint])
        if found:
            yield Work(4 * found.projection.solving_work)
            reward = dot(of_rewards, found.projection.evaluated(course.rewards))
            final = adjoint.of_long_run(found, final, reward)[posed.long_run_places]
        yield from adjoint.of_course(course, final, of_rewards)
        is_exact = posed.is_whole and course.error < ROUND_OFF
        for each, slope, round_off in zip(
            [*self._by_adjoint], adjoint.slopes, adjoint.round_off, strict=True
        ):
            gap = 0.0 if is_exact else abs(slope - self._slopes[each][0])
            error = gap + round_off + _AMPLIFICATION * means.bound.item() / abs(each.value)
            self._slopes[each] = slope, error if error < math.inf else math.inf, "adjoint"
            if not round_off <= self._tolerance(each, slope) / 2 or not math.isfinite(slope):
                self._by_adjoint.remove(each)

    def _tighten(self, excess: Excess) -> bool:
        step = self.accuracy.step
        self._means.passes = self.passes
        can_gain = super()._tighten(excess) and not self._means.is_at_round_off
        self.accuracy = self.accuracy._replace(
            step=max(min(self.accuracy.step, step * _STEP_TIGHTENING), LEAST_STEP_ERROR)
        )
        return can_gain and self.passes < _MOST_PASSES

    def refine_bins(self, factor: float) -> bool:
        return self._means.refine_bins(factor)

    def missed(self) -> list[Notice]:
        return []

    def run(self) -> Steps[None]:
        yield from super().run()
        self.converged, self.forecast = False, math.inf
        for each in [each for each in self._slopes if each not in self._by_adjoint]:
            self._slopes[each] = math.nan, math.inf, ""
            if np.isfinite(self._means.errors).all():
                yield from self._add_differences(each)
        self.converged = True

    def _add_differences(self, coordinate: Coordinate) -> Steps[None]:
        """The step is shortened until the slope is steady. That of a count is one molecule. Where
        the model is not valid on one side, as with a chance of 1, the other side serves.
        """
        stencils = [_CENTRAL, _BACKWARD, _FORWARD] if coordinate.value else [_FORWARD]
        span = max(self.posed.problem.timeline.end, self.posed.settling_time, 1.0)
        step = 1.0 if coordinate.is_count else _FIRST_STEP / (1.0 if coordinate.value else span)
        slope, tries = 0.0, 1 if coordinate.is_count else _MOST_SHORTENINGS
        while stencils and tries:
            try:
                slope, gap, noise = yield from self._by_stencil(
                    coordinate, stencils[0], step, slope
                )
            except Unsolvable:
                raise
            except SimulationError:
                stencils = stencils[1:]
                continue
            error, tries, step = gap + noise, tries - 1, step / _SHORTENING
            if error < self._slopes[coordinate][1] or error <= _STEADY * abs(slope):
                self._slopes[coordinate] = slope, error, "differences"
            if error <= self._tolerance(coordinate, slope) or gap <= 2 * noise:
                return
        slope, error, _ = self._slopes[coordinate]
        if not (coordinate.is_count or error <= _STEADY * abs(slope)):
            self._jumping[coordinate] = None

    def _by_stencil(
        self, coordinate: Coordinate, stencil: tuple[Any, Floats], step: float, guess: float
    ) -> Steps[tuple[float, float, float]]:
        """The slope, and its errors from the step and from the solutions."""
        (offsets, weights), found = stencil, []
        scale = self._tolerance(coordinate, guess) * abs(coordinate.unit) * step
        scale = scale if coordinate.value else min(scale or math.inf, self._means.bound.item())
        for offset in offsets.tolist():
            value = coordinate.moved(offset * step)
            found.append((yield from self._solved_at(coordinate.id, value, _POINT_SHARE * scale)))
        values, errors = np.array(found).T / (step * coordinate.unit)
        slope, *gaps = weights @ values
        return slope, np.abs(gaps).sum(), np.abs(weights[0]) @ np.abs(errors)

    def _solved_at(self, id_: str, value: float, half_width: float) -> Steps[tuple[float, float]]:
        yield Work(POSING_WORK)
        request, size = self._asked, abs(self._means.values.item())
        half_width = max(half_width, _FINEST * size, math.ulp(0.0))
        target = Target(half_width, None, None, request.target.confidence)
        model = with_independent_values(request.model).with_values({id_: value})
        request = dataclasses.replace(request, model=model, target=target)
        problem = Posed.problem_of(request, self._ledger)
        means = SolvedMeans(Posed(request, problem, self.posed.chain.most_bytes, True))
        means.accuracy = self.accuracy
        for work in means.run():
            yield Work(work.coming, work.least_left)
            self.work += work.coming
        return means.values.item(), means.errors.item()

    def _of_parameters(self) -> Iterator[tuple[float, float, float, str]]:
        """Each one's slope, its error, its size if no coordinates cancelled, and its method."""
        refused = self._refused()
        for id_ in self._asked.parameters:
            if id_ in refused:
                yield math.nan, math.inf, 0.0, "refused"
                continue
            chain = self._coordinates.chains[id_]
            parts, weights = [self._slopes[each] for each in chain], np.array([*chain.values()])
            slopes, errors = np.array([part[:2] for part in parts]).reshape(-1, 2).T
            method = ", ".join(dict.fromkeys(part[2] for part in parts)) if parts else "no effect"
            yield weights @ slopes, np.abs(weights) @ errors, np.abs(weights * slopes).sum(), method

    def _refused(self) -> dict[str, str]:
        return self._coordinates.refused | {
            parameter: f"the quantity jumps, turns a corner or is too steep as {each.id!r} changes"
            for parameter, chain in self._coordinates.chains.items()
            for each in chain
            if each in self._jumping
        }

    @property
    def has_value(self) -> bool:
        return bool(self._means.fields)

    def result(self, blank: Sensitivity) -> Sensitivity:
        *numbers, methods = zip(*self._of_parameters(), strict=True)
        slopes, errors, steepness = np.array(numbers)
        quantity, doubt = self._means.values.item(), self._means.errors.item()
        found = with_slopes(super().result(blank), slopes, 0 * slopes, errors, 0.0, quantity, doubt)
        missed = missed_parameters(found, self._asked.rtol, steepness)
        notices = [*refusal_notices(self._refused())]
        if self.converged and set(missed) - self._refused().keys():
            notices += self._means.missed()
        return dataclasses.replace(
            found,
            methods=methods,
            converged=self.converged and not missed,
            notices=(*found.notices, *notices),
        )
