"""Six networks whose authors ran Gillespie's method on them, each to 1% with all defaults."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mlssa
from benchmarks.jobs import run
from benchmarks.table import Row, Table, duration, figure, times
from benchmarks.timing import FULL, Scale
from benchmarks.workloads import Workload

STUDIES_VARIABLE = "MLSSA_STUDIES"
RTOL, SECONDS, QUICK_SECONDS = 0.01, 30.0, 3.0


def _row(work: Workload, scale: Scale) -> Row:
    mlssa.simulate(work.model, [0.0], progress=False)
    seconds, result = run(work, rtol=RTOL, time_limit=SECONDS if scale is FULL else QUICK_SECONDS)
    target, chosen = RTOL * abs(result.value), result.plan.partition(":")[0]
    if not result.half_width < float("inf"):
        return [work.name, "", "no interval", f"over {duration(seconds)}"]
    if not result.converged:
        seconds *= max(1.0, (result.half_width / target) ** 2)
    # Even a few plain paths of some would take minutes, so this is by counted work.
    gain = times(result.saving) if result.saving else ""
    spread = f"{figure(result.value)} ± {figure(result.spread, 2)}"
    return [work.name, chosen, spread, "≈ " * (not result.converged) + duration(seconds), gain]


def tables(scale: Scale) -> Iterator[Table]:
    beside_checkout = Path(__file__).parents[3] / "shared" / "data" / "studies"
    folder = Path(os.environ.get(STUDIES_VARIABLE, beside_checkout))
    title = "Published stochastic studies, to 1%"
    header = ["Model", "Chosen", "Mean ± sd of a path", "Time", "Predicted saving on plain direct"]
    if not (folder / "jobs.csv").is_file():
        yield Table(
            title, header, [["All", f"skipped: no jobs.csv where {STUDIES_VARIABLE} points"]]
        )
        return
    with (folder / "jobs.csv").open(encoding="utf-8", newline="") as file:
        jobs = list(csv.DictReader(file))
    works = (
        Workload(
            job["model"].partition(".")[0], partial(mlssa.load, folder / job["model"]),
            float(job["t"]), job["of"],
        )
        for job in jobs
    )  # fmt: skip
    yield Table(title, header, [_row(work, scale) for work in works])
