"""Run the jobs that have no outcome yet, and record each as it ends."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Callable, Sequence

from mlssa.batch.dispatch import JobRunner, dispatch
from mlssa.batch.jobs import Entry, Job, Outcome
from mlssa.batch.journal import Journal
from mlssa.batch.progress import Progress
from mlssa.errors import MlssaWarning


def run_entries(
    entries: Sequence[Entry],
    outcomes: dict[str, Outcome],
    runner: JobRunner,
    journal: Journal | None,
    progress: Progress,
    watch: Callable[[Job | None], None] = lambda ended: None,
) -> None:
    """Fill in `outcomes`. `watch` is called with each job that ends, and with None meanwhile."""
    jobs = [entry.job for entry in entries if entry.job and entry.job.key not in outcomes]
    rows_of = Counter(job.key for job in jobs)
    progress.start(len(entries), len(entries) - len(jobs))
    with (
        contextlib.closing(progress),
        # Each row's warnings come back as notices, and so reach its message.
        warnings.catch_warnings(action="ignore", category=MlssaWarning),
        contextlib.closing(dispatch({job.key: job for job in jobs}.values(), runner)) as events,
    ):
        for event in events:
            job = None
            if event:
                job, outcome = event
                if journal:
                    journal.record(job, outcome)
                outcomes[job.key] = outcome
            progress.advance(rows_of[job.key] if job else 0)
            watch(job)
