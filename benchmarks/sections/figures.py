"""The figure jobs: real models, with all defaults, at 0.1% and ten seconds each."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.figure_jobs import RTOL, figure_jobs
from benchmarks.outcomes import outcome_tables
from benchmarks.table import Table
from benchmarks.timing import Scale


def tables(scale: Scale) -> Iterator[Table]:
    return outcome_tables("figure", figure_jobs, RTOL, scale)
