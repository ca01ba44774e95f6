"""Laws and rate rules that switch at a time which differs from path to path, as a drawn one does.

A path that switches late spends that time under the earlier drift, as it does before a late event.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from mlssa.deterministic.jumps import Jump, Margins, state_velocity
from mlssa.deterministic.noise_free import noisy_ids
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solution import Solution, velocity_in
from mlssa.deterministic.solver import MOST_CROSSINGS
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    JUMPING,
    TIME,
    Expr,
    dependents,
    number,
    piece_of,
    substitute,
    walk,
)

_DIGITS = 6  # in which the lateness of two steps must agree, for them to be one switch


class Switch(NamedTuple):
    """The change in the drift, and the slopes of its time by the unknowns."""

    change: Floats
    lateness: Floats

    def jump(self) -> Jump:
        size = len(self.change)
        return Jump(np.eye(size) - np.outer(self.change, self.lateness), np.empty((size, 0)))


class SwitchTimes:
    """Steps on a count are left out, since noise crosses those back and forth.

    switches: by time.
    unfollowed: the steps that switch too often to follow.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution, self._system = solution, solution.equations.system
        self._formulas = [*self._system.rates, *self._system.flow_formulas.values()]
        self.unfollowed: list[Expr] = []
        self.switches: dict[float, list[Switch]] = {}
        if not (steps := self._noisy_steps()):
            return
        self._margins = Margins(solution.equations.runnable, steps)
        jumping: dict[float, list[Expr]] = defaultdict(list)
        for step in steps:
            for time in self._times_of(step).tolist():
                jumping[time].append(step)
        found = {time: self._switches(time, own) for time, own in jumping.items()}
        self.switches = {time: own for time, own in found.items() if own}

    def _noisy_steps(self) -> list[Expr]:
        system = self._system
        if not (system.thinned and system.variables):
            return []
        noisy, moving = noisy_ids(self._solution.equations.runnable), {TIME, *system.layout.ranges}
        chosen = dependents(self._formulas, lambda part: part.value in noisy)
        chosen &= dependents(self._formulas, moving.__contains__)
        chosen -= dependents(self._formulas, lambda part: part.value in system.species_row)
        return [part for part in walk(self._formulas) if part in chosen and part.op in JUMPING]

    def _evaluate(self, formulas: list[Expr], states: Floats) -> list[Any]:
        rows = {leaf.value: states[..., row] for leaf, row in self._system.row_of.items()}
        values = self._solution.equations.runnable.values | rows
        return evaluate(formulas, values, states[..., self._system.time_row])

    def _times_of(self, step: Expr) -> Floats:
        """The first time with each new value, found by bisection within the solver's steps."""

        def at(times: Floats) -> Floats:
            return np.nan_to_num(self._evaluate([piece_of(step)], self._solution.at(times))[0])

        times = self._solution.times
        changes = np.flatnonzero(np.diff(values := at(times)))
        if len(changes) > MOST_CROSSINGS:
            self.unfollowed.append(step)
            return times[:0]
        low, high = times[changes], times[changes + 1]
        for _ in range(sys.float_info.mant_dig * bool(len(changes))):
            middle = (low + high) / 2
            is_before = at(middle) == values[changes]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return high

    def _switches(self, time: float, steps: list[Expr]) -> list[Switch]:
        solution, equations = self._solution, self._solution.equations
        earlier = np.nextafter(time, 0)
        before, after = solution.at(np.array([earlier, time]))
        last_step = solution.steps[np.searchsorted(solution.times, earlier, "right") - 1]
        velocity = state_velocity(equations, velocity_in(last_step, earlier))
        # The events of this moment come later, and answer for the steps that they move.
        crossed = solution.jumps[time][0].before if time in solution.jumps else after
        together: dict[bytes, tuple[Floats, list[Expr]]] = {}
        for step in steps:
            if (lateness := self._margins.lateness([step], before, velocity)).any():
                key = (lateness / np.abs(lateness).max()).round(_DIGITS) + 0.0
                together.setdefault(key.tobytes(), (lateness, []))[1].append(step)
        found, drift = [], self._drift(self._formulas, crossed)
        for lateness, own in together.values():
            held = dict(zip(own, map(number, self._evaluate(own, before)), strict=True))
            change = drift - self._drift(substitute(self._formulas, held), crossed)
            found += [Switch(change, lateness[: equations.size])] * bool(change.any())
        return found

    def _drift(self, formulas: list[Expr], state: Floats) -> Floats:
        system, runnable = self._system, self._solution.equations.runnable
        values = runnable.at_one_state(system.program(formulas)).values(state)
        start, species, change = system.changes.by_channel
        drift = np.zeros(self._solution.equations.size)
        np.add.at(drift, species, change * np.repeat(values[: len(system.rates)], np.diff(start)))
        drift[system.flow_rows] = values[len(system.rates) :]
        return drift
