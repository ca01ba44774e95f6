"""Events on a solution of the rate equations."""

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
from mlssa.budgets import ROUND_OFF
from mlssa.checkpoints import checkpoint
from mlssa.codegen.laws import with_equality_in_reach
from mlssa.codegen.program import Program
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.system import System
from mlssa.model.calculus import DIFFERENCE_STEP
from mlssa.model.draw_moments import moments
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import COMPARISONS, Expr, dependents, piece_of, substitute, walk
from mlssa.model.instants import AFTER_INSTANT, EARLY, LATE, as_typed, has_come
from mlssa.runtime.faults import explained

Floats = NDArray[np.float64]

_Conditions = tuple[list[Expr], Program, Program, int]
_programs: WeakKeyDictionary[System, _Conditions] = WeakKeyDictionary()


class Pending(NamedTuple):
    """An event that has been triggered, with its assignments' values if known. Under a `Deviation`,
    it has their `slopes`, and its `lateness`: the slopes of the time at which it is due.
    """

    due: float
    event: int
    values: Floats | None = None
    slopes: Floats | None = None
    lateness: Floats | None = None

    @property
    def numbers(self) -> int:
        """How many numbers it holds: its time and its values."""
        return 1 if self.values is None else 1 + len(self.values)


class Deviation(NamedTuple):
    """slopes: of the state's rows by anything. The last columns are by the draws' noise.
    velocity: of those rows, at a state.
    lateness: the slopes of the time at which an event is triggered, unless another sets it off.
    """

    slopes: Floats
    velocity: Callable[[Floats], Floats]
    lateness: Callable[[int], Floats]

    def over(self, lateness: Floats | None, state: Floats) -> Floats | float:
        """What the slopes gain because the state moves on until a late event."""
        if lateness is None or not lateness.any():
            return 0.0
        return np.outer(self.velocity(state), lateness)


@dataclass(frozen=True)
class Firing:
    """The states around events that fire at one moment, the triggers' values before it, the delayed
    events that fell due, those that began to wait, and the numbers of all that fired.

    velocity: the rate of change of the unknowns just before.
    crossed: whether a condition on the state set them off.
    """

    before: Floats
    after: Floats
    were_true: Floats
    due: Sequence[Pending]
    waiting: Sequence[Pending]
    fired: list[int]
    velocity: Floats
    crossed: bool = False


class Events:
    """`conditions` are the comparisons within the triggers, and then the triggers. Those are the
    first `deciding`. The rest are thresholds in the laws and rate rules, which a long step could
    pass twice without noticing. `doubts` are for the `Stepper`.
    """

    def __init__(self, runnable: Runnable) -> None:
        self._runnable, system = runnable, runnable.system
        self._tables, self.count = system.events, len(system.network.events)
        if system not in _programs:
            _programs[system] = _conditions(system)
        self.triggers, *programs, self.deciding = _programs[system]
        self.conditions, self.doubts, self._values = map(
            runnable.at_one_state, (*programs, system.event_values)
        )
        self.draws = MeanDraws(runnable)

    def truths(self, state: Floats) -> Floats:
        return self.conditions.values(state)[self.deciding - self.count : self.deciding]

    def start(
        self, state: Floats, pending: list[Pending], deviation: Deviation | None = None
    ) -> list[int]:
        """Make the random initial assignments, and then `settle` the events at time 0."""
        for event in range(self.count, self.count + self._tables.random_values):
            self._carry_out(Pending(0.0, event), state, deviation)
        fired = self.settle(state, self._tables.initially_true, pending, deviation)
        if self._runnable.system.network.accumulators:
            self._begin_accumulators(state)
        return fired

    def _begin_accumulators(self, state: Floats) -> None:
        """Peaks and passages ignore the states that came before the events at time 0."""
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
        deviation: Deviation | None = None,
    ) -> list[int]:
        """Fire the events that are due, by SBML's rules, and return their numbers. Those that have
        to wait are left in `pending`.

        A `deviation` is carried through the assignments. Lots are seeded by the time, so that a
        solution can be repeated.
        """
        tables, time = self._tables, state[self._runnable.system.time_row]
        fired, lots, cause = list[int](), None, None
        for _ in range(self._runnable.engine.LONGEST_CASCADE):
            checkpoint()
            now = self.truths(state)
            rising = np.flatnonzero(now > were_true).tolist()
            pending += [self._triggered(event, state, deviation, cause) for event in rising]
            pending[:] = [p for p in pending if tables.persistent[p.event] or now[p.event]]
            were_true = now
            due = [k for k, each in enumerate(pending) if has_come(each.due, time)]
            if not due:
                return fired
            turn = due[0]
            if len(due) > 1:
                lots = lots or random.Random(float(time))
                turn = due[self._most_urgent([pending[k].event for k in due], state, lots)]
            cause = pending.pop(turn)
            fired.append(cause.event)
            self._carry_out(cause, state, deviation)
        raise explained(self._runnable, "cascade", 0, 0.0, state)

    def _most_urgent(self, events: list[int], state: Floats, lots: random.Random) -> int:
        """The place of the event that fires next. Equal priorities draw lots, and among events
        without a priority the first wins.
        """
        tables = self._tables
        priorities = np.fmax(self._values.values(state)[len(tables.assigned) :], -np.inf)
        lot = {event: lots.random() * tables.has_priority[event] for event in sorted(set(events))}
        return events.index(max(lot, key=lambda event: (priorities[event], lot[event])))

    def _triggered(
        self, event: int, state: Floats, deviation: Deviation | None, cause: Pending | None
    ) -> Pending:
        """`cause` is the event that set it off, if any did."""
        tables, due = self._tables, state[self._runnable.system.time_row]
        slopes = lateness = None
        if deviation:
            lateness = cause.lateness if cause else deviation.lateness(event)
            slopes = deviation.slopes + deviation.over(lateness, state)
        self.draws.make(2 * event, state, slopes)
        if tables.queue[event] >= 0:
            delay = self._values.values(state)[formula := len(tables.assigned) + self.count + event]
            if not delay >= 0:
                raise explained(self._runnable, "delay", event, delay, state)
            due = as_typed(float(due + delay), AFTER_INSTANT)
            if slopes is not None and lateness is not None:
                lateness = lateness + self._values.gradient(formula, state) @ slopes
        if tables.uses_trigger_values[event]:
            return Pending(due, event, *self._assigned(event, state, slopes), lateness)
        return Pending(due, event, lateness=lateness)

    def _assigned(
        self, event: int, state: Floats, slopes: Floats | None
    ) -> tuple[Floats, Floats | None]:
        entries = range(*self._tables.assignment_start[event : event + 2])
        values = self._values.values(state)[entries]
        if slopes is None:
            return values, None
        gradients = [self._values.gradient(k, state) for k in entries]
        return values, np.reshape(gradients, (len(entries), len(state))) @ slopes

    def _carry_out(self, each: Pending, state: Floats, deviation: Deviation | None) -> None:
        if not deviation:
            self._assign(each, state, None)
            return
        slopes = deviation.slopes
        slopes += deviation.over(each.lateness, state)
        self._assign(each, state, slopes)
        slopes -= deviation.over(each.lateness, state)

    def _assign(self, each: Pending, state: Floats, slopes: Floats | None) -> None:
        tables, values, own = self._tables, each.values, each.slopes
        if values is None:
            self.draws.make(2 * each.event + 1, state, slopes)
            values, own = self._assigned(each.event, state, slopes)
        before, earlier = state.copy(), None if slopes is None else slopes.copy()
        for k, entry in enumerate(range(*tables.assignment_start[each.event : each.event + 2])):
            value, slope = values[k], 0.0 if own is None else own[k]
            if (formula := tables.size_formula[entry]) >= 0:
                size = self._values.values(before)[formula]
                if earlier is not None:
                    slope = size * slope + value * self._values.gradient(formula, before) @ earlier
                value *= size
            if tables.assigns_amount[entry]:
                if not -ROUND_OFF <= value < np.inf:
                    raise explained(self._runnable, "assignment", entry, value, before)
                value = max(value, 0.0)
            elif tables.draws and math.isnan(value):
                raise explained(self._runnable, "assignment", entry, value, before)
            state[tables.assignment_row[entry]] = value
            if slopes is not None:
                slopes[tables.assignment_row[entry]] = slope


def _conditions(system: System) -> _Conditions:
    triggers = with_equality_in_reach(system.trigger_formulas, lambda _: True)
    comparisons = [part for part in walk(triggers) if part.op in COMPARISONS]
    # A step that passed whole periods of a timer would find its comparisons unchanged.
    timed = dependents(triggers, {EARLY, LATE}.__contains__)
    comparisons += (
        piece_of(part)
        for part in walk(triggers)
        if part in timed and part.op in ("rem", "floor", "ceil")
    )
    flows = system.flow_formulas.values()
    laws = (
        [system.network.rates[origin] for origin in dict.fromkeys(system.origins)] if flows else []
    )
    thresholds = system.smooth_thresholds([*flows, *substitute(laws, system.layout.stand_ins)])
    conditions = system.program([*comparisons, *triggers, *thresholds])
    doubts = map(system.may_change, (comparisons, thresholds)) if flows else ()
    return triggers, conditions, system.program([*doubts]), len(comparisons) + len(triggers)


class MeanDraws:
    """Random draws, each of which stands at its mean.

    `made` counts them. Under `slopes` it counts down again, and each draw takes one of their last
    columns for its own noise.
    """

    def __init__(self, runnable: Runnable) -> None:
        self._tables = runnable.system.events
        self._arguments = runnable.at_one_state(runnable.system.draw_arguments)
        self._first_row, self.made = runnable.system.layout.draw_row, 0

    def make(self, group: int, state: NDArray[np.float64], slopes: NDArray | None) -> None:
        """Put those of one group in their rows; see codegen/events.py."""
        for draw in range(*self._tables.draw_start[group : group + 2]):
            name, row = self._tables.draws[draw].value[0], self._first_row + draw
            arguments = self._arguments.values(state)[4 * draw : 4 * draw + 4]
            mean, sd = moments(name, *arguments)
            if slopes is not None:
                gradient = np.zeros(len(state))
                for k in range(4):
                    if (own := self._arguments.gradient(4 * draw + k, state)).any():
                        gradient += _slope(name, arguments, k) * own
                slopes[row] = gradient @ slopes
                # An infinite sd would make NaN of all that it does not affect, so it is capped.
                # A draw that is undefined is in a branch that is not taken, or else is reported.
                slopes[row, -self.made] = 0.0 if np.isnan(sd) else min(sd, stiff.LARGEST_COUNT)
            state[row] = mean
            self.made += 1 if slopes is None else -1


def _slope(name: str, arguments: NDArray[np.float64], by: int) -> float:
    """Of the mean by one argument, from a difference on whichever side is valid."""
    for sign in (1, -1):
        moved = arguments.copy()
        moved[by] += (step := sign * DIFFERENCE_STEP * (abs(arguments[by]) or 1.0))
        if np.isfinite(rise := moments(name, *moved)[0] - moments(name, *arguments)[0]):
            return float(rise / step)
    return 0.0
