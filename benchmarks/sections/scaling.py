"""More paths and more threads."""

from __future__ import annotations

import multiprocessing
import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import mlssa
from benchmarks.commands import python
from benchmarks.jobs import run
from benchmarks.table import Row, Table, at_least, at_most, duration, figure, megabytes, row
from benchmarks.timing import Scale, best_in_turns, timed
from benchmarks.workloads import WORKLOADS, Unavailable

_WORK = WORKLOADS["gene_expression"]
_JOBS: dict[str, dict[str, Any]] = {
    "Defaults, ±0.1": {"half_width": 0.1},
    "Defaults, ±0.01": {"half_width": 0.01},
    "Unbiased, no control variates, ±1": {
        "half_width": 1,
        "method": "unbiased",
        "control_variates": False,
    },
}
_SAVE_ESTIMATE = """
import mlssa, sys
mlssa.estimate(
    mlssa.load("gene_expression"), "D", 1, half_width=float(sys.argv[1]), method="unbiased",
    control_variates=False, seed=1, workers=1,
).save(sys.argv[2])
"""


def tables(scale: Scale) -> Iterator[Table]:
    run(_WORK, rtol=0.1)  # fills the cache, so that no compiler's memory is counted
    yield Table(
        "Peak memory of an unbiased estimate of gene_expression, without control variates",
        ["Target", "Paths", "Memory", "Goal"],
        [[f"±{half_width}", *_memory(half_width)] for half_width in (100, 10, 1)],
        in_manual=False,
    )
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield Table(
            "Wall time a job on gene_expression, with two cores",
            ["Job", "One job on two threads", "Two at once, a process each", "Throughput", "Goal"],
            [row(name, _threads, options, pool, scale) for name, options in _JOBS.items()],
            in_manual=False,
        )


def _memory(half_width: float) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "estimate.json")
        usage = python("-c", _SAVE_ESTIMATE, str(half_width), str(saved))
        paths = sum(level.paths for level in mlssa.Estimate.load(saved).levels)
    return [figure(paths, 2), *at_most(usage.peak_bytes, 3e8, megabytes)]


def _threads(options: dict[str, Any], pool: Executor, scale: Scale) -> Row:
    if (os.cpu_count() or 1) < 2:
        raise Unavailable("this machine has one core")

    def two_processes() -> float:
        return sum(pool.map(_wall_seconds, [options] * 2)) / 4

    measures = {
        "threads": lambda: _wall_seconds(options | {"workers": 2}),
        "processes": two_processes,
    }
    threads, processes = best_in_turns(measures, scale.rounds).values()
    return [
        duration(threads),
        duration(processes),
        *at_least(processes / threads, 0.9, "{:.0%}".format),
    ]


def _wall_seconds(options: dict[str, Any]) -> float:
    run(_WORK, rtol=0.1)  # a new process has imports to do
    return timed(lambda: run(_WORK, **options), time.perf_counter)[0]
