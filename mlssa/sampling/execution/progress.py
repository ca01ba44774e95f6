"""Watch over a run from the calling thread: its bar or callback, and its time limit."""

from __future__ import annotations

import enum
import math
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Self

from mlssa.budgets import BRIEF_WORK, UNITS_PER_SECOND
from mlssa.checkpoints import checked_by
from mlssa.sampling.arguments import positive

_BAR_AFTER_SECONDS = 1.0  # so that short runs print nothing
_REPORT_SECONDS = 0.1  # looks continuous, and reporting takes a few percent of that


class Stage(enum.StrEnum):
    """What a run is doing, in the progress bar's words."""

    PREPARING = "preparing"
    PLANNING = "planning"
    BURN_IN = "searching for the burn-in"
    PATH_ENDS = "finding how long paths last"
    SOLVING = "solving the master equation"
    SAMPLING = ""


class Halt(Exception):
    """The run ends early with what it has. The argument is "time_limit" or "stopped"."""


class Status(NamedTuple):
    """share: of this stage, which until the last says nothing of the whole run.
    words: a few on the result so far.
    """

    stage: Stage
    share: float = 0.0
    words: str = ""


class Progress(NamedTuple):
    """How far a run has got. `seconds_left` is NaN while the share done is unknown."""

    stage: Stage
    share: float
    words: str
    seconds: float
    seconds_left: float


class Watcher(NamedTuple):
    """A `progress` argument for the package's own use, which learns more than a callback does.

    report: gets the result so far, and how far the run has got.
    stopped: is asked at every checkpoint whether to end the run.
    """

    report: Callable[[Any, Progress], None]
    stopped: Callable[[], bool]


class Monitor:
    def __init__(self, progress: Any, time_limit: Any = None) -> None:
        if not (progress is None or isinstance(progress, bool | Watcher) or callable(progress)):
            raise TypeError(f"progress must be None, False or a function, not {progress!r:.80}.")
        self.time_limit = None if time_limit is None else positive("time_limit", time_limit)
        self._callback = progress if callable(progress) else None
        self._watcher = progress if isinstance(progress, Watcher) else None
        self._wants_bar = progress is True or (progress is None and _is_watched())
        self._bar: Any = None
        self._started = self._reported = self._refreshed = self._prepared = time.perf_counter()
        self._latest: Any = None
        self._status = _preparing()
        # The run sets these. The snapshot is the result so far.
        self.snapshot: Callable[[], Any] = lambda: None
        self.status: Callable[[], Status] = _preparing

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def takes_partial_results(self) -> bool:
        """Whether the caller has said that a result short of the target is of use."""
        return not (self.time_limit is None and self._callback is None and self._watcher is None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        if self._bar is not None:
            self._bar.n = 1.0  # In a notebook, a bar that closes short of its end stays, in red.
            self._bar.close()
        if isinstance(error, KeyboardInterrupt):
            error.result = self.snapshot()  # type: ignore[attr-defined]

    def watching(self) -> AbstractContextManager[None]:
        """Within this, the time limit and the callback can end the work at any checkpoint."""
        self._latest = self.snapshot() if self._callback or self._watcher else None
        return checked_by(lambda: self.tick(settled=False))

    def tick(self, settled: bool = True) -> None:
        """Unless the run is in a `settled` state, what was last reported is reported again."""
        now = time.perf_counter()
        if self.time_limit is not None and now - self._started >= self.time_limit:
            raise Halt("time_limit")
        if self._watcher and self._watcher.stopped():
            raise Halt("stopped")
        if self.status is _preparing:
            self._prepared = now
        # A watcher's report takes both a snapshot and a status, and so comes less often.
        if settled and now - self._refreshed >= _REPORT_SECONDS * (2 if self._watcher else 1):
            self.report()
        elif now - self._reported >= BRIEF_WORK / UNITS_PER_SECOND:
            self._report(refresh=False)  # Nothing is new, but a callback may want to stop the run.

    def report(self) -> None:
        self._report(refresh=True)
        self._refreshed = self._reported

    def _report(self, refresh: bool) -> None:
        with checked_by(None):
            if refresh and (self._callback or self._watcher):
                self._latest = self.snapshot()
            if self._callback:
                answer = None if self._latest is None else self._callback(self._latest)
                if answer is not None and not isinstance(answer, str | list | tuple) and not answer:
                    raise Halt("stopped")
            elif self._watcher:
                self._watcher.report(self._latest, self._progress(refresh))
            elif self._wants_bar and self.seconds >= _BAR_AFTER_SECONDS:
                self._draw_bar(self._progress(refresh))
        self._reported = time.perf_counter()

    def _progress(self, refresh: bool) -> Progress:
        stage, share, words = self._status = self.status() if refresh else self._status
        # The wait for the compiler says nothing about the pace.
        working = time.perf_counter() - self._prepared
        left = working * (1 - share) / share if 0 < share < 1 else math.nan
        if self.time_limit is not None:
            share = max(share, self.seconds / self.time_limit)
            left = min(self.time_limit - self.seconds, left)
        return Progress(stage, min(share, 1.0), words, self.seconds, left)

    def _draw_bar(self, progress: Progress) -> None:
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=1.0, leave=False, bar_format="{percentage:3.0f}%|{bar}| {desc}")
        left = f"{duration(progress.seconds_left)} left" if progress.seconds_left > 0 else ""
        self._bar.n = progress.share
        self._bar.set_description_str(
            ", ".join(filter(None, [progress.words, progress.stage, left]))
        )


def duration(seconds: float) -> str:
    units = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
    for name, length in units:
        if seconds >= (1 if name == "days" else 2) * length:
            return f"{float(f'{seconds / length:.2g}'):,g} {name}"
    return f"{seconds:.0f} s"


def _preparing() -> Status:
    return Status(Stage.PREPARING)


def _is_watched() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
