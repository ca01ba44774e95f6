"""One run in its stages: the rate equations, and then sample paths beside the estimate.

A distribution that is solved at once needs none of them.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from mlssa.sampling.execution.progress import Progress, Watcher
from mlssa.widgets import previews
from mlssa.widgets.answer import AnswerView
from mlssa.widgets.background import Ticket, Workers
from mlssa.widgets.request import Request, Result
from mlssa.widgets.scene import Scene, has_numbers
from mlssa.widgets.solving import QuickSolver
from mlssa.widgets.status import StatusLine

# A run that nobody asked for must not keep the processor for hours. It ends after this long,
# unless it is at least two thirds done.
_UNASKED_SECONDS = 60.0
# The run waits up to this long for the first picture, which is drawn much faster on its own.
_FIRST_PICTURE_SECONDS = 1.0
_NO_RESULT = "No stochastic result."
_SOLVING = "Solving the master equation…"


class Run:
    """remedy: gets each error, and says whether it has started another run that avoids it.
    asked: whether the user asked for this run, rather than only loading a model.
    """

    def __init__(
        self, request: Request, workers: Workers, answer: AnswerView, status: StatusLine,
        solver: QuickSolver, remedy: Callable[[Exception], bool], asked: bool,
    ) -> None:  # fmt: skip
        self._scene, self._workers, self._solver = Scene(request), workers, solver
        self._answer, self._status, self._remedy, self._asked = answer, status, remedy, asked
        self._given_up_at: Progress | None = None

    def start(self) -> None:
        is_solving = self._solver.expects_to_solve(self._scene.request)
        # A picture that is about to be replaced would only flicker if it faded.
        self._answer.mark_outdated(fade=not is_solving)
        self._status.working(_SOLVING if is_solving else "Starting…")
        self._workers.estimator.submit(self._estimate)

    def _estimate(self, ticket: Ticket) -> None:
        def stopped() -> bool:
            return ticket.should_end or self._given_up_at is not None

        try:
            if solved := self._solver.solved(self._scene.request, ticket):
                self._scene, result = Scene(solved[0]), solved[1]
            else:
                request = self._previewed(ticket)
                watcher = Watcher(lambda *news: ticket.publish(self._report, *news), stopped)
                result = request.answer(watcher)
        except Exception as error:
            ticket.publish(self._fail, error)
        else:
            ticket.publish(self._finish, result, ticket.stopped)

    def _previewed(self, ticket: Ticket) -> Request:
        """Show the rate equations and start the paths. Returns the request in its final form."""
        ticket.publish(self._answer.fade)
        ticket.publish(self._status.working, "Solving the rate equations…")
        request = self._scene.request
        texts, times = previews.previewed(request), request.times(previews.POINTS)
        solved = previews.rate_equations(request.model, texts, times, ticket) if texts else None
        request = dataclasses.replace(request, points=previews.course_points(solved))

        ticket.publish(lambda: self._update(request=request, solved=solved))
        if request.view == "course":
            self._workers.wait(_FIRST_PICTURE_SECONDS, only=self._workers.painter)
        ticket.publish(self._start_paths, texts, ticket)
        with contextlib.suppress(CancelledError), ticket.cancellable():
            request = request.with_floor()
        with self._workers.lock:
            self._scene = dataclasses.replace(self._scene, request=request)
        return request

    def _start_paths(self, texts: list[str], run: Ticket) -> None:
        is_solving = self._scene.request.options.get("method") == "master_equation"
        self._status.working(_SOLVING if is_solving else "Starting the stochastic simulation…")
        if texts and not run.stopped:
            self._workers.simulator.submit(lambda ticket: self._simulate(texts, ticket))

    def _simulate(self, texts: list[str], ticket: Ticket) -> None:
        try:
            paths = previews.sample_paths(self._scene.request, texts, ticket)
        except Exception as error:
            # If there is no remedy and it matters to the answer, the estimate reports it.
            ticket.publish(self._remedy, error)
        else:
            if paths:
                ticket.publish(lambda: self._update(paths=paths))

    def _report(self, so_far: Result, progress: Progress) -> None:
        if so_far is not self._scene.result and has_numbers(so_far):
            self._update(result=so_far)
        self._status.show(progress)
        if not (self._asked or progress.seconds < _UNASKED_SECONDS):
            is_nearly_done = progress.seconds_left < progress.seconds / 2
            self._given_up_at = None if is_nearly_done else progress

    def _finish(self, result: Result, stopped: bool) -> None:
        self._update(result=result, ended=True)
        if result.converged:
            self._status.ended("Done.")
        elif self._given_up_at:
            self._status.given_up(self._given_up_at)
        elif stopped:
            self._status.ended("Stopped.")
        else:
            self._status.ended("Target not reached." if has_numbers(result) else _NO_RESULT)

    def _fail(self, error: Exception) -> None:
        if not self._remedy(error):
            self._update(result=None, ended=True)
            self._answer.show_error(error)
            self._status.ended(_NO_RESULT if self._scene.solved else "No result.")

    def _update(self, **news: Any) -> None:
        self._scene = dataclasses.replace(self._scene, **news)
        self._answer.show(self._scene)
