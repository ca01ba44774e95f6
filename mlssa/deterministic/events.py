"""Events on a solution of the rate equations, and what they do to a small deviation from it."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import stiff
from mlssa.checkpoints import checkpoint
from mlssa.codegen.program import Program
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.system import System
from mlssa.model.expression import COMPARISONS, ZERO, Expr, fold, node, walk, with_args
from mlssa.runtime.faults import explained

Floats = NDArray[np.float64]

_LONGEST_CASCADE = 10_000  # as in _kernels/events.pxi
# Counts pass through a value rather than rest on it, so they are equal to it within this share.
_EQUAL_WITHIN = 1e-9
_ROUND_OFF = 1e-9  # molecules below zero that an assignment may give, as on exact paths

_programs: WeakKeyDictionary[System, tuple[Program, Program]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Firing:
    """The states around events that fire at one moment, the triggers' values before it, and
    the events' numbers.

    If a condition on the state set them off, `crossed` is its number, and `velocity` is the rate
    of change of the unknowns just before.
    """

    before: Floats
    after: Floats
    were_true: Floats
    fired: list[int]
    crossed: int = -1
    velocity: Floats | None = None


class Events:
    """`conditions` are the comparisons within the triggers, and then the triggers."""

    def __init__(self, runnable: Runnable) -> None:
        self._runnable, system = runnable, runnable.system
        self._tables, self.count = system.events, len(system.network.events)
        if system not in _programs:
            _programs[system] = _conditions_and_margins(system)
        self.conditions, self._margins, self._values = (
            stiff.Formulas(program, program.constant_values(runnable.values))
            for program in (*_programs[system], system.event_values)
        )

    def truths(self, state: Floats) -> Floats:
        values = self.conditions.values(state)
        return values[len(values) - self.count :]

    def settle(self, state: Floats, were_true: NDArray, slopes: Floats | None = None) -> list[int]:
        """Fire the events that are due, by SBML's rules, and return their numbers.

        `slopes`, those of the state's rows by anything, are carried through the assignments.
        Where exact paths would draw lots, the first event wins.
        """
        tables, due, captured = self._tables, np.zeros(self.count), {}
        fired: list[int] = []
        for _ in range(_LONGEST_CASCADE):
            checkpoint()
            now = self.truths(state)
            for event in np.flatnonzero(now > were_true).tolist():
                due[event] += 1
                captured[event] = self._assigned(event, state, slopes)
            due, were_true = np.where(tables.persistent, due, due * now), now
            if not len(waiting := np.flatnonzero(due)):
                return fired
            priorities = self._values.values(state)[tables.assignment_start[-1] :]
            event = int(waiting[np.argmax(np.fmax(priorities[waiting], -np.inf))])
            due[event] -= 1
            fired.append(event)
            if not tables.uses_trigger_values[event]:
                captured[event] = self._assigned(event, state, slopes)
            for entry, value, slope in captured[event]:
                if tables.assigns_amount[entry]:
                    if not -_ROUND_OFF <= value < np.inf:
                        raise explained(self._runnable, "assignment", entry, value, state)
                    value = max(value, 0.0)
                state[tables.assignment_row[entry]] = value
                if slopes is not None:
                    slopes[tables.assignment_row[entry]] = slope
        raise explained(self._runnable, "cascade", 0, 0.0, state)

    def _assigned(
        self, event: int, state: Floats, slopes: Floats | None
    ) -> list[tuple[int, float, Floats | None]]:
        values = self._values.values(state)
        return [
            (k, values[k], None if slopes is None else self._values.gradient(k, state) @ slopes)
            for k in range(*self._tables.assignment_start[event : event + 2])
        ]

    def jump_matrix(self, firing: Firing, drift_change: Floats) -> Floats:
        """From a deviation before the firing to that after it.

        A deviation also makes a trigger on the state fire earlier or later, and the solution then
        spends that time under the other drift. This is the saltation matrix of hybrid systems.
        """
        size, rows = len(drift_change), len(firing.before)
        slopes = np.eye(rows)
        self.settle(firing.before.copy(), firing.were_true, slopes)
        matrix = slopes[:size, :size]
        if firing.velocity is not None:
            velocity = np.zeros(rows)
            velocity[:size], velocity[self._runnable.system.time_row] = firing.velocity, 1.0
            normal = self._margins.gradient(firing.crossed, firing.before)
            if speed := normal @ velocity:
                per_delay = slopes[:size] @ velocity - firing.velocity - drift_change
                matrix = matrix - np.outer(per_delay, normal[:size] / speed)
        return matrix


def _conditions_and_margins(system: System) -> tuple[Program, Program]:
    """A condition changes where its margin passes through zero. Comparisons come first among those
    that change together, since only they have a margin.
    """

    def reachable(old: Expr, args: list[Expr]) -> Expr:
        if old.op != "eq":
            return with_args(old, args)
        a, b = args
        slack = _EQUAL_WITHIN * node("min", node("abs", a), node("abs", b))
        return node("and", node("le", a, b + slack), node("le", b, a + slack))

    triggers = fold(system.trigger_formulas, reachable)
    comparisons = [part for part in walk(triggers) if part.op in COMPARISONS]
    margins = [*(part.args[0] - part.args[1] for part in comparisons), *[ZERO] * len(triggers)]
    return system.program([*comparisons, *triggers]), system.program(margins)
