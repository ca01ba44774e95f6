"""How each parameter acts on a quantity, which decides how its derivative can be found.

A *coordinate* is a value at time 0 that a path reads. A parameter is a coordinate itself, or moves
others through initial assignments, or both.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.budgets import COURSE_POINTS
from mlssa.estimation.certainty import zero_test
from mlssa.estimation.problem import Problem
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    COMPARISONS,
    LOGIC,
    TIME,
    ZERO,
    Expr,
    fold,
    node,
    number,
    substitute,
    symbol,
    symbols_in,
    walk,
    with_args,
)
from mlssa.model.internal import InitialValues, initial_values_of
from mlssa.model.printer import format_expression
from mlssa.model.roundoff import ROUNDOFF, STEPS
from mlssa.questions.sensitivities.stencil import REACH

# The first relative step. Work falls as its square, and one that proves too long has cost little.
FIRST_STEP = 0.15
_TINY = 1e-30  # stands for "just above 0"
# A threshold on fewer molecules makes the quantity too coarse a staircase to have a slope.
_LEAST_RESOLUTION = 100
_CORNERS = ("min", "max", "abs")


@dataclass(frozen=True)
class Coordinate:
    """timed: whether it moves a time at which a law or a trigger switches.
    scored: whether it acts only through smooth laws, so that paths have a score for it.
    resolution: the molecules that its coarsest threshold on counts moves by, for a unit of ln θ.
    """

    id: str
    value: float
    is_count: bool = False
    timed: bool = False
    scored: bool = False
    resolution: float = math.inf

    @property
    def unit(self) -> float:
        """How far a small offset moves it, as a multiple of that offset."""
        return 1.0 if self.is_count else self.value or 1.0

    def moved(self, offset: float) -> float:
        """The offset is in molecules for a count, as it stands from 0, and otherwise in ln θ."""
        if self.is_count:
            return round(self.value + offset)
        return self.value * math.exp(offset) if self.value else offset

    def relative(self, step: float) -> float:
        """A step as a share of the value. At 0 there is none to take a share of."""
        return step / self.value if self.is_count else step * bool(self.value)


class Refusal(Exception):
    """The argument says why there is no derivative, and follows the parameter's name."""


class Coordinates:
    """chains: for each parameter, the slope of each coordinate that it moves and that acts.
    refused: why a parameter has no derivative.
    readers: for each id, the formulas that read it and can affect the quantity.
    states: rows × some points of a typical path.
    """

    def __init__(self, problem: Problem, parameters: Sequence[str]) -> None:
        self._runnable = runnable = problem.runnable
        system, path = runnable.system, problem.solving.path
        self.times = np.linspace(0, problem.timeline.end, COURSE_POINTS)
        states = path.at(self.times) if path else np.tile(problem.start, (COURSE_POINTS, 1))
        self.states = states.T
        self._start: InitialValues = initial_values_of(runnable.model)
        laws = [system.network.laws[origin] for origin in system.origins]
        end = {TIME: number(problem.timeline.end)}
        others = [*system.other_formulas, *substitute(problem.quantities.formulas, end)]
        formulas = [*laws, *others]
        in_rates, in_others = set(symbols_in(*system.rates)), set(symbols_in(*others))
        self._read = {*symbols_in(*laws), *in_rates, *in_others}
        self._only_in_rates = in_rates - in_others
        self._stays_zero, self.readers = zero_test(runnable, problem.start), defaultdict(list)
        for formula in formulas:
            for id_ in symbols_in(formula):
                self.readers[id_].append(formula)
        self._timed = set(symbols_in(*system.switches))
        self._steps = _parts_by_id(formulas, STEPS)
        self._corners = _parts_by_id([*formulas, *self._start.formulas.values()], _CORNERS)
        self._sources = {name: symbols_in(each) for name, each in self._start.formulas.items()}
        self._initial_steps = _parts_by_id(self._start.formulas.values(), STEPS)
        self.chains: dict[str, dict[Coordinate, float]] = {}
        self.refused: dict[str, str] = {}
        for id_ in parameters:
            try:
                self.chains[id_] = self._chain(id_)
            except Refusal as refusal:
                self.refused[id_] = refusal.args[0]

    def _chain(self, id_: str) -> dict[Coordinate, float]:
        start, chain, moved = self._start, {id_: 1.0}, dict[str, None]()
        values = start.unrounded | {id_: start.unrounded[id_] or _TINY}
        for name, formula in start.formulas.items():
            if sources := [each for each in self._sources[name] if each in chain]:
                slopes = evaluate([derivative(formula, symbol(s)) for s in sources], values)
                chain[name] = float(np.dot(slopes, [chain[each] for each in sources]))
                moved |= dict.fromkeys(sources)
        for name in chain if start.unrounded[id_] else ():
            self._check_corners(name)
        if not all(map(math.isfinite, chain.values())):
            raise Refusal("an initial assignment has no finite slope in it")
        for name in moved:
            for step in self._initial_steps[name]:
                _check_constant_step(step, name, start.unrounded)
        for description, holds in start.premises:
            read = chain.keys() & symbols_in(holds)
            if any(_flips(holds, name, start.unrounded) for name in read):
                raise Refusal(f"it decides {description}, which is fixed when a model is loaded")
        if not start.zero_delays.isdisjoint(chain):
            raise Refusal("it sets a delay that is 0. Give the delay a small value")
        return {self._coordinate(c): slope for c, slope in chain.items() if slope and self._acts(c)}

    def _acts(self, id_: str) -> bool:
        """It does not if it only multiplies what stays 0, such as a species that is never made."""
        if id_ not in self._read:
            return False
        if self._steps[id_] or id_ in self._runnable.system.network.state_ids:
            return True
        slopes = (derivative(formula, symbol(id_)) for formula in self.readers[id_])
        return not all(self._stays_zero(slope, id_) for slope in slopes)

    def _check_corners(self, id_: str) -> None:
        """Only a corner between constants matters. A path spends almost no time on any other."""
        network, values = self._runnable.system.network, self._start.unrounded
        for corner in self._corners[id_]:
            if values.keys() >= set(symbols_in(corner)) and not network.varies(corner):
                first, second, *_ = evaluate([*corner.args, ZERO], values)
                if math.isclose(first, second, rel_tol=ROUNDOFF):
                    raise Refusal(
                        f"{format_expression(corner)!r} is at its corner, so the slopes on its two "
                        "sides differ. Move a value slightly"
                    )

    def _coordinate(self, id_: str) -> Coordinate:
        system, value = self._runnable.system, self._runnable.values[id_]
        if id_ in system.network.random_initial:
            raise Refusal(f"{id_!r} is drawn at random. Ask for the parameters of its draw")
        if not math.isfinite(value):
            raise Refusal(f"{id_!r} is {value}, which no step can move")
        if id_ in system.species_row:
            if value < REACH:  # Each step takes a molecule away.
                raise Refusal(
                    f"{id_!r} starts at {value:g}, and a count has no slope so near zero. "
                    "Compare estimates at whole counts"
                )
            return Coordinate(id_, value, is_count=True)
        if id_ in self._timed and not value:
            raise Refusal(f"{id_!r} is 0, and times a switch. Give it a small value")
        steps = self._steps[id_]
        smooth = not (steps or id_ in system.network.state_ids)
        return Coordinate(
            id_,
            value,
            timed=id_ in self._timed,
            scored=bool(smooth and value and id_ in self._only_in_rates and not system.thinned),
            resolution=min((self._resolution(step, id_) for step in steps), default=math.inf),
        )

    def _resolution(self, step: Expr, id_: str) -> float:
        """A threshold on the time or a real variable acts smoothly; one on counts, in jumps."""
        network, values = self._runnable.system.network, self._runnable.values_at(self.states)
        read = symbols_in(step)
        if TIME in walk([step]) or not network.rate_rules.keys().isdisjoint(read):
            return math.inf
        counts = [name for name in read if name in network.state_ids]  # or what events set
        if step.op in LOGIC and counts:
            return math.inf  # The comparisons within it are judged by themselves.
        if not counts:
            _check_constant_step(step, id_, values)
            return math.inf
        gap = step.args[0] - step.args[1] if step.op in COMPARISONS else step.args[0]
        if step.op == "rem":
            gap = gap / step.args[1]
        slopes = (derivative(gap, symbol(name)) for name in (id_, *counts))
        nearness, own, *others = np.abs(
            np.broadcast_arrays(self.times, *evaluate([gap, *slopes], values, self.times))[1:]
        )
        moved = (abs(values[id_]) * own / np.max(others, axis=0))[np.argmin(nearness)]
        if step.op == "eq" or not moved >= _LEAST_RESOLUTION:
            raise Refusal(
                f"counts are whole, so {format_expression(step)!r} changes in jumps as {id_!r} "
                "does. Compare estimates at several values, as with sweep()"
            )
        return float(moved)


def _parts_by_id(formulas: Iterable[Expr], ops: Container[str]) -> dict[str, list[Expr]]:
    """Those with these operations, but for any that only guard against round-off."""
    written: list[Expr] = fold(
        formulas, lambda part, args: args[0] if part.op == "snap" else with_args(part, args)
    )
    parts: dict[str, list[Expr]] = defaultdict(list)
    for whole in walk(written):
        # As a condition, any number but 0 is true.
        part = node("not", whole.args[0]) if whole.op == "if" else whole
        for name in symbols_in(part) if part.op in ops else ():
            parts[name].append(part)
    return parts


def _check_constant_step(step: Expr, id_: str, values: Mapping[str, Any]) -> None:
    if _flips(step, id_, values):
        raise Refusal(
            f"{format_expression(step)!r} jumps at or near the value of {id_!r}. "
            "Compare estimates at several values, as with sweep()"
        )


def _flips(step: Expr, id_: str, values: Mapping[str, Any]) -> bool:
    """Whether it has another value anywhere that a stencil may go."""
    if step.op == "rem":
        step = node("floor", step.args[0] / step.args[1])
    value, factor = values[id_], math.exp(REACH * FIRST_STEP)
    tried = (value, value / factor, value * factor or _TINY)
    own, *others = (evaluate([step], {**values, id_: each})[0] for each in tried)
    return any(np.any(other != own) for other in others)
