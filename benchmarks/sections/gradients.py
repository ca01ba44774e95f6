"""Whole gradients of the figure jobs. `benchmarks.figure_gradients` runs them piece by piece."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure_gradients import GRADIENT_SECONDS, Results, measure, table
from benchmarks.figure_jobs import figure_jobs
from benchmarks.published_jobs import QUICK_STRIDE
from benchmarks.table import Table
from benchmarks.timing import QUICK, Scale
from benchmarks.workloads import Unavailable

RESULTS_VARIABLE = "MLSSA_GRADIENT_RESULTS"


def tables(scale: Scale) -> Iterator[Table]:
    path = os.environ.get(RESULTS_VARIABLE)
    results = Results(Path(path) if path else None)
    try:
        jobs = figure_jobs()[:: QUICK_STRIDE if scale is QUICK else 1]
        measure(jobs, results, GRADIENT_SECONDS)
    except Unavailable as reason:
        yield Table("Whole gradients of the figure jobs", ["Jobs"], [[f"skipped: {reason}"]])
    else:
        yield table(jobs, results, GRADIENT_SECONDS)
