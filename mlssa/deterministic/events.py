"""Events on a solution of the rate equations, and what they do to a small deviation from it."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import stiff
from mlssa.checkpoints import checkpoint
from mlssa.codegen.laws import with_equality_in_reach
from mlssa.codegen.program import Program
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.system import System
from mlssa.deterministic.draws import MeanDraws
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import COMPARISONS, ZERO, substitute, walk
from mlssa.runtime.faults import explained

Floats = NDArray[np.float64]

_LONGEST_CASCADE = 10_000  # as in _kernels/events.pxi
_ROUND_OFF = 1e-9  # molecules below zero that an assignment may give, as on exact paths

_programs: WeakKeyDictionary[System, tuple[Program, Program, Program, int]] = WeakKeyDictionary()


class Pending(NamedTuple):
    """An event that has been triggered, with its assignments' values and slopes if known."""

    due: float
    event: int
    values: Floats | None = None
    slopes: Floats | None = None


@dataclass(frozen=True)
class Firing:
    """The states around events that fire at one moment, the triggers' values before it, the delayed
    events that fell due, and the numbers of all that fired.

    If a condition on the state set them off, `crossed` is its number, and `velocity` is the rate
    of change of the unknowns just before.
    """

    before: Floats
    after: Floats
    were_true: Floats
    due: Sequence[Pending]
    fired: list[int]
    crossed: int = -1
    velocity: Floats | None = None


class Events:
    """`conditions` are the comparisons within the triggers, and then the triggers. Those are the
    first `deciding`. The rest are thresholds in the laws and rate rules, which a long step could
    pass twice without noticing. `doubts` are for the `Stepper`.
    """

    def __init__(self, runnable: Runnable) -> None:
        self._runnable, system = runnable, runnable.system
        self._tables, self.count = system.events, len(system.network.events)
        if system not in _programs:
            _programs[system] = _conditions_and_margins(system)
        *programs, self.deciding = _programs[system]
        self.conditions, self._margins, self.doubts, self._values = (
            stiff.Formulas(program, program.constant_values(runnable.values))
            for program in (*programs, system.event_values)
        )
        self._draws = MeanDraws(runnable)

    def truths(self, state: Floats) -> Floats:
        return self.conditions.values(state)[self.deciding - self.count : self.deciding]

    def start(
        self, state: Floats, pending: list[Pending], slopes: Floats | None = None
    ) -> list[int]:
        """Make the random initial assignments, and then `settle` the events at time 0."""
        for event in range(self.count, self.count + self._tables.random_values):
            self._carry_out(Pending(0.0, event), state, slopes)
        fired = self.settle(state, self._tables.initially_true, pending, slopes)
        if self._runnable.system.network.accumulators:
            self._begin_accumulators(state)
        return fired

    def _begin_accumulators(self, state: Floats) -> None:
        """They forget the states that came before the events at time 0."""
        system = self._runnable.system
        values = self._runnable.values_at(state)
        state[system.peak_rows] = evaluate(system.network.peaks.values(), values)
        passages = system.network.accumulators.passages
        met = [system.layout.ids.index(passage.met) for passage in passages]
        state[met] = 0.0
        state[met] = self.truths(state)[self.count - len(met) :]

    def settle(
        self,
        state: Floats,
        were_true: NDArray,
        pending: list[Pending],
        slopes: Floats | None = None,
    ) -> list[int]:
        """Fire the events that are due, by SBML's rules, and return their numbers. Those that have
        to wait are left in `pending`.

        `slopes`, those of the state's rows by anything, are carried through the assignments. Their
        last columns are by the draws' noise. Lots are seeded by the time, so that a solution can be
        repeated.
        """
        tables, time = self._tables, state[self._runnable.system.time_row]
        fired, lots = list[int](), None
        for _ in range(_LONGEST_CASCADE):
            checkpoint()
            now = self.truths(state)
            rising = np.flatnonzero(now > were_true).tolist()
            pending += [self._triggered(event, state, slopes) for event in rising]
            pending[:] = [p for p in pending if tables.persistent[p.event] or now[p.event]]
            were_true, due = now, [k for k, each in enumerate(pending) if each.due <= time]
            if not due:
                return fired
            turn = due[0]
            if len(due) > 1:
                lots = lots or random.Random(float(time))
                turn = due[self._most_urgent([pending[k].event for k in due], state, lots)]
            fired.append(pending[turn].event)
            self._carry_out(pending.pop(turn), state, slopes)
        raise explained(self._runnable, "cascade", 0, 0.0, state)

    def _most_urgent(self, events: list[int], state: Floats, lots: random.Random) -> int:
        """Its place in the list. Equal priorities draw lots; without any, the first event wins."""
        tables = self._tables
        priorities = np.fmax(self._values.values(state)[len(tables.assigned) :], -np.inf)
        lot = {event: lots.random() * tables.has_priority[event] for event in sorted(set(events))}
        return events.index(max(lot, key=lambda event: (priorities[event], lot[event])))

    def _triggered(self, event: int, state: Floats, slopes: Floats | None) -> Pending:
        tables, due = self._tables, state[self._runnable.system.time_row]
        self._draws.make(2 * event, state, slopes)
        if tables.queue[event] >= 0:
            delay = self._values.values(state)[len(tables.assigned) + self.count + event]
            if not delay >= 0:
                raise explained(self._runnable, "delay", event, delay, state)
            due += delay
        if tables.uses_trigger_values[event]:
            return Pending(due, event, *self._assigned(event, state, slopes))
        return Pending(due, event)

    def _assigned(
        self, event: int, state: Floats, slopes: Floats | None
    ) -> tuple[Floats, Floats | None]:
        entries = range(*self._tables.assignment_start[event : event + 2])
        values = self._values.values(state)[entries]
        if slopes is None:
            return values, None
        return values, np.array([self._values.gradient(k, state) @ slopes for k in entries])

    def _carry_out(self, each: Pending, state: Floats, slopes: Floats | None) -> None:
        tables, values, own = self._tables, each.values, each.slopes
        if values is None:
            self._draws.make(2 * each.event + 1, state, slopes)
            values, own = self._assigned(each.event, state, slopes)
        before, earlier = state.copy(), None if slopes is None else slopes.copy()
        for k, entry in enumerate(range(*tables.assignment_start[each.event : each.event + 2])):
            # What was worked out before a delay is taken for a constant.
            value, slope = values[k], 0.0 if own is None else own[k]
            if (formula := tables.size_formula[entry]) >= 0:
                size = self._values.values(before)[formula]
                if earlier is not None:
                    slope = size * slope + value * self._values.gradient(formula, before) @ earlier
                value *= size
            if tables.assigns_amount[entry]:
                if not -_ROUND_OFF <= value < np.inf:
                    raise explained(self._runnable, "assignment", entry, value, before)
                value = max(value, 0.0)
            elif tables.draws and math.isnan(value):
                raise explained(self._runnable, "assignment", entry, value, before)
            state[tables.assignment_row[entry]] = value
            if slopes is not None:
                slopes[tables.assignment_row[entry]] = slope

    def _slopes(self, size: int, run: Callable[[Floats | None], object]) -> Floats:
        """Of the state, by its rows before `run` and then by the noise of each draw made."""
        self._draws.made = 0
        if self._tables.draws:
            run(None)
        slopes, self._draws.made = np.eye(size, size + self._draws.made), 0
        run(slopes)
        return slopes

    def initial_noise(self, unknowns: int) -> Floats:
        """Unknowns × draws: how one standard deviation of each draw at time 0 moves them."""
        state = self._runnable.initial
        slopes = self._slopes(len(state), lambda slopes: self.start(state.copy(), [], slopes))
        return slopes[:unknowns, len(state) :]

    def jump(self, firing: Firing, drift_change: Floats) -> tuple[Floats, Floats]:
        """The matrix from a deviation before the firing to that after it, and its draws' noise.

        A deviation also makes a trigger on the state fire earlier or later, and the solution then
        spends that time under the other drift. This is the saltation matrix of hybrid systems.
        """
        size, rows = len(drift_change), len(firing.before)
        slopes = self._slopes(
            rows,
            lambda slopes: self.settle(
                firing.before.copy(), firing.were_true, list(firing.due), slopes
            ),
        )
        matrix = slopes[:size, :size]
        if firing.velocity is not None:
            velocity = np.zeros(rows)
            velocity[:size], velocity[self._runnable.system.time_row] = firing.velocity, 1.0
            normal = self._margins.gradient(firing.crossed, firing.before)
            if speed := normal @ velocity:
                per_delay = slopes[:size, :rows] @ velocity - firing.velocity - drift_change
                matrix = matrix - np.outer(per_delay, normal[:size] / speed)
        return matrix, slopes[:size, rows:]


def _conditions_and_margins(system: System) -> tuple[Program, Program, Program, int]:
    """A condition changes where its margin passes through zero. Comparisons come first among those
    that change together, since only they have a margin.
    """
    triggers = with_equality_in_reach(system.trigger_formulas, lambda _: True)
    comparisons = [part for part in walk(triggers) if part.op in COMPARISONS]
    margins = [*(part.args[0] - part.args[1] for part in comparisons), *[ZERO] * len(triggers)]
    flows = system.flow_formulas.values()
    laws = (
        [system.network.rates[origin] for origin in dict.fromkeys(system.origins)] if flows else []
    )
    thresholds = system.smooth_thresholds([*flows, *substitute(laws, system.layout.stand_ins)])
    conditions = system.program([*comparisons, *triggers, *thresholds])
    doubts = map(system.may_change, (comparisons, thresholds)) if flows else ()
    return conditions, system.program(margins), system.program([*doubts]), len(margins)
