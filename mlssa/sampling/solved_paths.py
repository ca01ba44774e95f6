"""The one path of a model that follows rate rules without any chance."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.events import Pending
from mlssa.deterministic.noise_free import CloseSolutions
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solver import Solver
from mlssa.runtime.launch import Start
from mlssa.runtime.path_starts import Column, EventMemory, PathStarts


class PathSolver(Solver):
    """It takes over the events' memory from the first of `starts`, and can hand it on."""

    def __init__(
        self, equations: RateEquations, starts: PathStarts | None, tolerance: float,
        most_work: float = math.inf, **limits: Any,
    ) -> None:  # fmt: skip
        unchanged = _without_events(equations.runnable, starts) if starts else None
        super().__init__(equations, tolerance, most_work, unchanged, **limits)
        if starts:
            events = starts.events.between(0, 1)
            self._were_true = events.triggers[0].astype(float)
            self._pending = list(map(self._as_pending, events.pending))
            self._settle()

    def _as_pending(self, row: Floats) -> Pending:
        event = int(row[Column.EVENT])
        known = self._system.events.uses_trigger_values[event]
        return Pending(row[Column.DUE], event, row[Column.VALUES :] if known else None)

    def event_memory(self) -> EventMemory:
        waiting = [each for each in self._pending if each.due < math.inf]
        width = max((len(each.values) for each in waiting if each.values is not None), default=0)
        pending = np.zeros((len(waiting), Column.VALUES + width))
        for row, each in zip(pending, waiting, strict=True):
            row[Column.EVENT], row[Column.DUE] = each.event, each.due
            if each.values is not None:
                row[Column.VALUES :][: len(each.values)] = each.values
        return EventMemory(np.array([self._were_true], bool), pending)


class SolvedPath(CloseSolutions):
    """From time 0 or from `starts`. `events` is what they remember at the end."""

    def __init__(self, runnable: Runnable, end: float, starts: PathStarts | None) -> None:
        self._starts = starts
        super().__init__(runnable, end)
        assert isinstance(self._solver, PathSolver)
        self.events = self._solver.event_memory()

    def _solver_of(self, equations: RateEquations, *limits: Any, **more: Any) -> Solver:
        return PathSolver(equations, self._starts, *limits, **more)


def _without_events(runnable: Runnable, starts: PathStarts) -> Start:
    state = runnable.system.layout.state(runnable.values_at(starts.states[0]), starts.time)
    return Start(state, state)
