"""Distributions straight from the master equation, wherever it keeps up with a slider."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import mlssa
from mlssa.sampling.execution.progress import Watcher
from mlssa.widgets.background import Ticket
from mlssa.widgets.request import Request, Result

_TRIAL_SECONDS = 0.4  # A wait this short before the paths is hardly noticed, if it is only once.
_SURE_SECONDS = 2.0  # Next to values that it has solved, a wait is better than a change of solver.
_FAR = 4.0  # A failure says little of values that differ from its own by this factor.


class QuickSolver:
    """Tries the master equation first, although "auto" may find a rough sample cheaper.

    It remembers at which values of the latest question it succeeded, and at which it failed.
    """

    def __init__(self) -> None:
        self._question: object = None
        self._tried: list[tuple[list[float], bool]] = []

    def expects_to_solve(self, request: Request) -> bool:
        return self._seconds(request) == _SURE_SECONDS

    def solved(self, request: Request, ticket: Ticket) -> tuple[Request, Result] | None:
        """The request as it was answered, and its result. None leaves it to the usual run."""
        if not (seconds := self._seconds(request)):
            return None
        if self._question != _question(request):
            self._question, self._tried = _question(request), []
        named = replace(request, options={**request.options, "method": "master_equation"})
        result = None
        # If an error matters to the answer, the usual run reports it.
        with contextlib.suppress(mlssa.MlssaError, ValueError, MemoryError):
            if not self._tried:  # Importing and compiling are no part of a trial's time.
                replace(named, t=0.0).answer(Watcher(lambda *_: None, lambda: ticket.should_end))
            result = named.answer(Watcher(lambda *_: None, ticket.ending_after(seconds)))
        is_solved = bool(result and result.converged)
        if is_solved or not ticket.should_end:
            self._tried.append((_values(request), is_solved))
        return (named, result) if result and is_solved else None

    def _seconds(self, request: Request) -> float:
        """How long to try for, which the nearest values that have been tried decide."""
        is_open = request.options.get("method", "master_equation") == "master_equation"
        if request.view != "distribution" or not is_open or "ladder" in request.options:
            return 0.0
        if self._question != _question(request) or not self._tried:
            return _TRIAL_SECONDS
        values = _values(request)
        factor, was_solved = min((_factor(values, old), ended) for old, ended in self._tried)
        return _SURE_SECONDS if was_solved else _TRIAL_SECONDS * (factor >= _FAR)


def _question(request: Request) -> object:
    return request.source, request.quantities, request.t == math.inf, request.options


def _values(request: Request) -> list[float]:
    """Counts are raised by 1, so that a first molecule is a small change."""
    model = request.model
    counts = [count + 1 for count in (*model.initial.values(), *model.boundary.values())]
    return [request.t, *model.parameters.values(), *counts]


def _factor(first: list[float], second: list[float]) -> float:
    """The largest by which two values differ."""
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if a != b]
    return max((max(a / b, b / a) if a * b > 0 else math.inf for a, b in pairs), default=1.0)
