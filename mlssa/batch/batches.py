"""Run a job table into a table of results, resuming from whatever is already done."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections import Counter, defaultdict

from mlssa.batch.dispatch import JobRunner, run_entries
from mlssa.batch.jobs import FAILED, PENDING, STATUSES, Entry, Job
from mlssa.batch.output import Output
from mlssa.batch.progress import Progress
from mlssa.batch.table import Table
from mlssa.errors import StorageError

# The output is rewritten whole, so it is written rarely enough to take only this share of the time.
_WRITING_SHARE = 0.04


class Batch:
    def __init__(
        self, table: Table, entries: list[Entry], output: Output, progress: Progress
    ) -> None:
        self._table, self._entries = table, entries
        self._journal, self._output, self._progress = output.journal, output, progress
        self._outcomes = self._journal.outcomes_for(entries)
        self._rows_of = defaultdict(list)  # the numbers of the rows, by their job's key
        for row, entry in zip(table.rows, entries, strict=True):
            if entry.job:
                self._rows_of[entry.job.key].append(row.number)
        self._failures_said: set[str] = set()
        self._stale = False
        self._next_write = 0.0

    def run(self, runner: JobRunner, mistakes: dict[str, list[int]]) -> Counter[str]:
        """Returns the number of rows with each status."""
        for mistake, rows in mistakes.items():
            self._progress.say(f"{_name_rows(rows)}, {mistake}")
        self._announce_restored()
        self._write()
        try:
            run_entries(
                self._entries, self._outcomes, runner, self._journal, self._progress, self._watch
            )
        except BaseException:
            with contextlib.suppress(StorageError):
                self._write()
                self._summarise()
            raise
        if self._stale:
            self._write()
        return self._summarise()

    def _announce_restored(self) -> None:
        keys = [e.job.key for e in self._entries if e.job and e.job.key in self._outcomes]
        if not keys:
            return
        self._progress.say(
            f"{len(keys)} of {len(self._entries)} rows are already done. "
            f"To run them again, delete {self._journal.path}."
        )
        if versions := {self._journal.versions.get(key, "") for key in keys} - {""}:
            self._progress.say(f"Some were computed by mlssa {', '.join(sorted(versions))}.")

    def _watch(self, ended: Job | None) -> None:
        if ended:
            self._stale = True
            outcome = self._outcomes[ended.key]
            # Each message is said once, since a lost cluster fails every row alike.
            if outcome.status == FAILED and outcome.message not in self._failures_said:
                self._failures_said.add(outcome.message)
                rows = _name_rows(self._rows_of[ended.key])
                self._progress.say(f"{rows} failed: {outcome.message}")
        if self._stale and time.monotonic() >= self._next_write:
            # On Windows, a spreadsheet may have locked the file. The journal still has the rows.
            with contextlib.suppress(StorageError):
                self._write()

    def _write(self) -> None:
        start = time.monotonic()
        pairs = zip(self._table.rows, self._entries, strict=True)
        try:
            self._output.write(
                [column.header for column in self._table.columns],
                ((row.cells, entry.outcome(self._outcomes)) for row, entry in pairs),
            )
            self._stale = False
        finally:
            self._next_write = start + (time.monotonic() - start) / _WRITING_SHARE

    def _summarise(self) -> Counter[str]:
        counts = Counter(entry.outcome(self._outcomes).status for entry in self._entries)
        tally = ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
        advice = " Run the same command again to resume." if counts[PENDING] else ""
        self._progress.say(f"{self._output.path}: {tally}.{advice}")
        return counts


def _name_rows(numbers: list[int]) -> str:
    """As in "row 3" or "rows 2-5, 9"."""
    spans = []
    for _, group in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in group)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return f"row{'s' if len(numbers) > 1 else ''} {', '.join(spans)}"
