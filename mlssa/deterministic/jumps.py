"""What events do to a small deviation from a solution of the rate equations.

A deviation also makes an event come earlier or later, and the solution then spends that time under
the other drift. That gives the saltation matrix of hybrid systems. A delayed event carries its
lateness, and the values that it has worked out, from the moment of its trigger to that of its turn.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.events import Deviation, Firing, Pending
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.model.expression import COMPARISONS, JUMPING, Expr, node, piece_of, walk

_SAME_MOMENT = 1e-7  # relative: far above the round-off in a crossing's time


class Jump(NamedTuple):
    """From the deviations of the unknowns, and then of what each of the `due` events holds, to
    those of the unknowns and of what each of the `waiting` events holds.

    noise: how one standard deviation of each draw moves the latter.
    """

    matrix: Floats
    noise: Floats
    due: Sequence[Pending] = ()
    waiting: Sequence[Pending] = ()


class Margins:
    """Each of the `steps` jumps where its margin passes through zero."""

    def __init__(self, runnable: Runnable, steps: Sequence[Expr]) -> None:
        self._formulas = runnable.at_one_state(runnable.system.program([*map(_margin, steps)]))
        self._place = {step: place for place, step in enumerate(steps)}
        self._time_row = runnable.system.time_row

    def lateness(self, steps: Sequence[Expr], state: Floats, velocity: Floats) -> Floats:
        """The slopes, by the state's rows, of the time at which one of these steps jumps. They are
        0 unless one does so at this moment.
        """
        margins, lateness = self._formulas.values(state), np.zeros(len(state))
        nearest = _SAME_MOMENT * state[self._time_row]
        for place in map(self._place.__getitem__, steps):
            normal = self._formulas.gradient(place, state)
            speed = float(normal @ velocity)
            if 0 < abs(speed) < math.inf and (gap := abs(margins[place] / speed)) <= nearest:
                nearest, lateness = gap, -normal / speed
        return lateness


def _margin(step: Expr) -> Expr:
    if step.op in COMPARISONS:
        return step.args[0] - step.args[1]
    passing = piece_of(step).args[0]
    return passing - node("floor", passing + 0.5)


def state_velocity(equations: RateEquations, of_unknowns: Floats) -> Floats:
    velocity = np.zeros(len(equations.runnable.initial))
    velocity[: equations.size], velocity[equations.system.time_row] = of_unknowns, 1.0
    return velocity


class EventJumps:
    """Each is found by firing the events again, with a `Deviation`."""

    def __init__(self, equations: RateEquations) -> None:
        self._equations, self._events = equations, equations.events

    @cached_property
    def _steps(self) -> list[list[Expr]]:
        return [[p for p in walk([each]) if p.op in JUMPING] for each in self._events.triggers]

    @cached_property
    def _margins(self) -> Margins:
        return Margins(self._equations.runnable, [step for own in self._steps for step in own])

    def at_start(self, waiting: Sequence[Pending]) -> Jump:
        state = self._equations.runnable.initial
        start = Firing(state, state, state[:0], (), waiting, [], self._equations.at(state).drift)
        return self.of(start, at_start=True)

    def of(self, firing: Firing, at_start: bool = False) -> Jump:
        equations, draws, before = self._equations, self._events.draws, firing.before

        def run(pending: list[Pending], deviation: Deviation | None) -> None:
            if at_start:
                self._events.start(before.copy(), pending, deviation)
            else:
                self._events.settle(before.copy(), firing.were_true, pending, deviation)

        draws.made = 0
        if equations.system.events.draws:
            run(list(firing.due), None)
        ends = np.cumsum([equations.size, *(each.numbers for each in firing.due)])
        *held, _ = np.split(np.eye(ends[-1], ends[-1] + draws.made), ends)
        slopes = np.zeros((len(before), ends[-1] + draws.made))
        slopes[: equations.size] = held[0]
        pending = [
            each._replace(lateness=own[0], slopes=own[1:])
            for each, own in zip(firing.due, held[1:], strict=True)
        ]
        drift = equations.at(before).drift

        def velocity(state: Floats) -> Floats:
            return state_velocity(equations, firing.velocity + (equations.at(state).drift - drift))

        def lateness(event: int) -> Floats:
            if not firing.crossed:
                return np.zeros(slopes.shape[1])
            moving = state_velocity(equations, firing.velocity)
            return self._margins.lateness(self._steps[event], before, moving) @ slopes

        run(pending, Deviation(slopes, velocity, lateness))
        kept = (own for each in pending for own in (each.lateness, each.slopes) if own is not None)
        matrix, noise = np.split(np.vstack([slopes[: equations.size], *kept]), ends[-1:], axis=1)
        return Jump(matrix, noise, firing.due, firing.waiting)
