"""Overall progress: a bar for people who watch, and plain lines for a log."""

from __future__ import annotations

import contextlib
import sys
import time
from typing import Any

from tqdm import tqdm

from mlssa.budgets import LONG_WORK, UNITS_PER_SECOND

_LONGEST_SILENCE_SECONDS = 300.0  # The gaps between lines double up to this, to keep a log short.


class Progress:
    """`shown` is True for a bar or lines, None for a bar or nothing, and False for nothing."""

    def __init__(self, shown: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._draws_bar = watched and shown is not False
        self._logs = not watched and shown is True
        self._bar: Any = None

    def start(self, total: int, done: int) -> None:
        self._total, self._done, self._restored = total, done, done
        self._started = time.monotonic()
        self._next_line = LONG_WORK / UNITS_PER_SECOND  # a quicker batch logs no progress
        if self._draws_bar:
            from tqdm.auto import tqdm as fitting_bar

            # Rows differ too much in cost for the latest few to predict the rest.
            self._bar = fitting_bar(
                total=total, initial=done, unit="row", smoothing=0, miniters=0, delay=1, leave=False
            )

    def advance(self, rows: int) -> None:
        """Count finished rows. Call it with 0 now and then, to keep the clock running."""
        self._done += rows
        if self._bar is not None:
            self._bar.update(rows)
        elapsed = time.monotonic() - self._started
        if self._logs and elapsed >= self._next_line and self._done < self._total:
            self._next_line = elapsed + min(elapsed, _LONGEST_SILENCE_SECONDS)
            line = f"{self._done} of {self._total} rows done after {tqdm.format_interval(elapsed)}"
            if ran := self._done - self._restored:
                left = elapsed / ran * (self._total - self._done)
                line += f", about {tqdm.format_interval(left)} left"
            self.say(line + ".")

    def say(self, line: str) -> None:
        # A log on a full disk, or a closed terminal, is no reason to stop computing.
        with contextlib.suppress(OSError):
            if self._bar is not None:
                self._bar.clear()
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
