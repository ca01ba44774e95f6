"""Solve the rate equations, however stiff, through their switches in time and their events."""

from __future__ import annotations

import contextlib
import math
from typing import Self

import numpy as np

from mlssa._kernels import stiff
from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.checkpoints import checkpoint
from mlssa.deterministic.events import Firing, Pending
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solution import Solution, velocity_in
from mlssa.errors import SimulationError
from mlssa.model.instants import has_come, instant
from mlssa.runtime.faults import explained, where
from mlssa.runtime.forcing import Forcing
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import Start
from mlssa.runtime.path_starts import Column, EventMemory, PathStarts

# Relative errors allowed in a step. The first keeps a hundred cycles within 0.1%. The others are
# for laws that hold a count at a threshold by switching on and off, where each step meets a jump.
TOLERANCES = (1e-6, 1e-4, 1e-3)
DEPTH = 1e-6  # of its scale, under which a variable with a rate rule has no relative accuracy
MOST_STEPS = 500_000  # which take some seconds
_MOST_KEPT_NUMBERS = 30_000_000  # A solution keeps every step, within 250 MB.
# A span takes at least this many steps where nothing shows how fast things may change: under rate
# rules, and laws of time that `Forcing` cannot follow.
FEWEST_BLIND_STEPS = 64
# Beyond this many crossings of laws' and rules' thresholds, the solution is sliding along one.
MOST_CROSSINGS = 5000
_FIRST_STEP = 1e-6  # of the span; steps then grow sixfold, or shrink tenfold, at a time
_FIRST_ROWS = 256  # of the table of steps, which then doubles
_MOST_EVENTS = 200_000  # They are handled in Python, and so many take under a minute.
_PACE_EVENTS = 500  # between checks of whether events have stalled the solution
_STALLED = 1e-6  # They have if they gain only this share of the time that is left.
_PYTHON_WORK = 3e4  # around each call, and each settling of events


class SolverFailure(SimulationError):
    """The rate equations have no solution that the solver can follow."""


class OutOfWork(SolverFailure):
    """It ran out of steps, or of the work that it was allowed."""


class TooManyFirings(SolverFailure):
    """Events keep firing, which no looser tolerance would change."""


class Solver:
    """Each `advance` goes on from the last, also after `OutOfWork` if `most_work` has been raised.

    After a failure, `solution` has the part before it. Given `PathStarts`, it goes on from the
    first of them, with what its events remember.
    """

    def __init__(
        self, equations: RateEquations, tolerance: float = TOLERANCES[0],
        most_work: float = math.inf, start: Start | PathStarts | None = None,
        most_steps: int = MOST_STEPS, depth: float = DEPTH,
    ) -> None:  # fmt: skip
        self.equations, self._tolerance, self.most_work = equations, tolerance, most_work
        self._runnable, self._system = equations.runnable, equations.system
        self._steps, self._taken = np.empty((_FIRST_ROWS, 2 + 4 * equations.size)), 0
        self._most_steps = min(most_steps, _MOST_KEPT_NUMBERS // self._steps.shape[1])
        self._calls, self._events, self._end = 0, list[Firing](), 0.0
        self._forcing = Forcing(self._runnable)
        self._pending, self._crossings, events = list[Pending](), list[float](), equations.events
        if start is None:
            self.state = np.array(self._runnable.initial)
            events.start(self.state, self._pending)
        elif isinstance(start, Start):
            self.state = np.array(start.state)
            events.settle(self.state, events.truths(np.array(start.before)), self._pending)
        else:
            values = self._runnable.values_at(start.states[0])
            self.state = self._system.layout.state(values, start.time)
        self._first_waiting = tuple(self._pending)
        self._stepper = stiff.Stepper(
            equations.kernel, events.conditions, events.doubts, self.state,
            self._runnable.flow_scales, tolerance, depth,
        )  # fmt: skip
        self._were_true = events.truths(self._stepper.as_watched())
        if isinstance(start, PathStarts):
            self._recall(start.events.between(0, 1))

    def _recall(self, memory: EventMemory) -> None:
        self._were_true = memory.triggers[0].astype(float)
        uses_trigger_values = self._system.events.uses_trigger_values
        for row in memory.pending:
            event = int(row[Column.EVENT])
            values = row[Column.VALUES :] if uses_trigger_values[event] else None
            self._pending.append(Pending(row[Column.DUE], event, values))
        self._settle()

    def event_memory(self) -> EventMemory:
        waiting = [each for each in self._pending if each.due < math.inf]
        width = max((len(each.values) for each in waiting if each.values is not None), default=0)
        pending = np.zeros((len(waiting), Column.VALUES + width))
        for row, each in zip(pending, waiting, strict=True):
            row[Column.EVENT], row[Column.DUE] = each.event, each.due
            if each.values is not None:
                row[Column.VALUES :][: len(each.values)] = each.values
        return EventMemory(np.array([self._were_true], bool), pending)

    @property
    def time(self) -> float:
        return float(self.state[self._system.time_row])

    @property
    def next_due(self) -> float:
        """When the next delayed event is carried out."""
        return min((each.due for each in self._pending), default=math.inf)

    @property
    def work(self) -> float:
        return self._stepper.attempts * self.equations.step_work + self._calls * _PYTHON_WORK

    @property
    def firings(self) -> Floats:
        """The expected firings of each channel so far."""
        return np.array(self._stepper.firings[: self._system.laws.outputs])

    def advance(self, end: float) -> Self:
        self._end, span = end, end - self.time
        longest = span / FEWEST_BLIND_STEPS if self._system.thinned else math.inf
        self._stepper.length = self._stepper.length or _FIRST_STEP * span
        while self.time < end:
            self._advance_under_one_forcing(end, longest)
        return self

    def _advance_under_one_forcing(self, end: float, longest: float) -> None:
        """Returns early if an event changes a law of time, as by setting the start of a dose."""
        turns, read = self._forcing.turning_times(self.state, end), self._forcing.variables
        grid = Timeline(self._runnable, turns.tolist(), end, self.time).grid()
        switches, settings = slice(self.equations.size, self._system.time_row), self.state[read]
        for cut, switching in zip(grid.times.tolist(), grid.switching.tolist(), strict=True):
            crossed = False
            while self.time < cut:
                if read and (self.state[read] != settings).any():
                    return
                crossed = self._step_towards(min(cut, self.next_due), longest)
                if crossed and self._system.has_timers:
                    self.state[self._system.time_row] = instant(self.time)
                if has_come(cut, self.time):  # Events then wait until the switches have changed.
                    self.state[self._system.time_row] = cut
                elif crossed or has_come(self.next_due, self.time):
                    self._settle(crossed)
            if switching >= 0:
                self.state[switches] = grid.switch_values[switching]
            if switching >= 0 or crossed or has_come(self.next_due, cut) or self._system.timed:
                self._settle(crossed)

    def solution(self) -> Solution:
        size = self.equations.size
        last = np.zeros(self._steps.shape[1])
        last[: 2 + size] = self.time, 1.0, *self.state[:size]
        return Solution(
            self.equations,
            np.vstack([self._steps[: self._taken], last]),
            tuple(self._events),
            self._first_waiting,
            self.firings,
            self._tolerance,
            self.work,
            tuple(self._crossings),
        )

    def _step_towards(self, cut: float, longest: float) -> bool:
        """Returns whether the condition of a trigger ended the steps."""
        checkpoint()
        if self._taken >= self._most_steps or self.work > self.most_work:
            raise OutOfWork(
                f"after {self._taken:,} steps the rate equations are only solved "
                f"{where(self._runnable, self.state)}. End sooner, or look for a law or an event "
                "that keeps switching on and off."
            )
        if self._taken == len(self._steps):
            self._steps = np.concatenate([self._steps, np.empty_like(self._steps)])
        work = min(NEGLIGIBLE_WORK, self.most_work - self.work)
        rows = min(1 + int(work / self.equations.step_work), self._most_steps - self._taken)
        self._calls += 1
        self._taken += self._stepper.advance(cut, longest, self._steps[self._taken :][:rows])
        if self._stepper.stuck:
            raise SolverFailure(self._why_stuck())
        if self._stepper.crossed < self.equations.events.deciding:
            return bool(self._stepper.crossed >= 0)
        self._crossings.append(self.time)
        if len(self._crossings) > MOST_CROSSINGS:
            self._stepper.watching = self.equations.events.deciding
        return False

    def _settle(self, crossed: bool = False) -> None:
        events = self.equations.events
        if not events.count:
            return
        self._calls += 1
        before = self._stepper.as_watched()
        after = before.copy()
        due = [each for each in self._pending if has_come(each.due, self.time)]
        earlier = {id(each): each for each in self._pending}  # kept alive, so that no id is reused
        fired = events.settle(after, self._were_true, self._pending)
        waiting = [each for each in self._pending if id(each) not in earlier]
        if fired or waiting:
            step = self._steps[self._taken - 1]
            velocity = (
                velocity_in(step, self.time) if self._taken else self.equations.at(before).drift
            )
            self._events.append(
                Firing(before, after, self._were_true, due, waiting, fired, velocity, crossed)
            )
            np.copyto(self.state, after, where=after != before)
            self._check_pace_of_events()
        self._were_true = events.truths(self._stepper.as_watched())

    def _check_pace_of_events(self) -> None:
        if len(self._events) % _PACE_EVENTS:
            return
        gained = self.time - self._events[-_PACE_EVENTS].after[self._system.time_row]
        # Each event keeps three states.
        most = min(_MOST_EVENTS, _MOST_KEPT_NUMBERS / (3 * len(self.state)))
        if gained < _STALLED * (self._end - self.time) or len(self._events) >= most:
            raise TooManyFirings(
                f"events have fired {len(self._events):,} times on the rate equations' solution, "
                f"{where(self._runnable, self.state)}. End sooner, or look for events that undo "
                "each other at one threshold."
            )

    def _why_stuck(self) -> str:
        rates = self.equations.at(self.state).rates
        for channel in np.flatnonzero(~np.isfinite(rates)).tolist():
            return str(explained(self._runnable, "rate", channel, rates[channel], self.state))
        name = self._system.layout.ids[self._stepper.worst]
        place = where(self._runnable, self.state)
        if abs(self.state[self._stepper.worst]) > stiff.LARGEST_COUNT / 2:
            return f"{name!r} grows without bound {place}. Check the model, or end sooner."
        return (
            f"no step of the rate equations is short enough to follow {name!r} {place}. Check the "
            "laws or the rule that change it for a pole or an undefined value."
        )


def solve(equations: RateEquations, end: float) -> Solution:
    """Solve at the tightest of `TOLERANCES` that takes few enough steps."""
    for tolerance in TOLERANCES[:-1]:
        with contextlib.suppress(OutOfWork):
            return Solver(equations, tolerance).advance(end).solution()
    return Solver(equations, TOLERANCES[-1]).advance(end).solution()
