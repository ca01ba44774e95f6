"""Of the figure jobs whose estimate converges, how many reach their whole gradient in a minute.

python -m benchmarks.figure_gradients [--results FILE] [--stride N] [--first N] [--time-limit S]
"""

from __future__ import annotations

import argparse
import json
import math
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

import mlssa
from benchmarks.figure_jobs import FigureJob, figure_jobs
from benchmarks.published_jobs import EVENT_CLASSES, SECONDS
from benchmarks.table import Row, Table, at_least, duration, figure
from benchmarks.workloads import Unavailable

GRADIENT_SECONDS, GOAL = 60.0, 0.8


@dataclass(frozen=True)
class Run:
    """One call for one job, which is one line of the results file."""

    id: str
    function: str
    time_limit: float
    seconds: float
    converged: bool
    remark: str
    parameters: int = 0
    refused: int = 0

    def reached(self, time_limit: float) -> bool:
        # A run with this limit may end a moment after it.
        return self.converged and (self.time_limit <= time_limit or self.seconds <= time_limit)

    def __str__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        return f"{self.id} {self.function}: {verdict}, {self.seconds:.3g} s. {self.remark}"


class Results:
    """The runs so far. With a file, they outlast the process, and several may share them."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        lines = path.read_text("utf-8").splitlines() if path and path.exists() else []
        self._runs = [Run(**json.loads(line)) for line in lines]

    def find(self, job: FigureJob, function: str, time_limit: float) -> Run | None:
        """One that settles the question: it converged, or it had at least this long."""
        same = (run for run in reversed(self._runs) if (run.id, run.function) == (job.id, function))
        return next((run for run in same if run.converged or run.time_limit >= time_limit), None)

    def get(
        self, job: FigureJob, function: str, time_limit: float, measure: Callable[..., Run]
    ) -> Run:
        if run := self.find(job, function, time_limit):
            return run
        start = time.perf_counter()
        try:
            run = measure(job, time_limit)
        except mlssa.MlssaError as error:
            run = Run(job.id, function, time_limit, time.perf_counter() - start, False, str(error))
        print(run, file=sys.stderr, flush=True)
        self._runs.append(run)
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(asdict(run)) + "\n")
        return run


def _estimate(job: FigureJob, time_limit: float) -> Run:
    seconds, result = job.estimate(time_limit)
    return Run(job.id, "estimate", time_limit, seconds, bool(result.converged), result.plan)


def _gradient(job: FigureJob, time_limit: float) -> Run:
    """With all defaults, on one thread. The time includes any compiling that it needs."""
    model, options = job.load(), {"seed": 1, "workers": 1, "progress": False}
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=mlssa.MlssaWarning):
        result = mlssa.sensitivity(model, job.of, job.t, time_limit=time_limit, **options)
    seconds, refused = time.perf_counter() - start, result.methods.count("refused")
    widths = result.elasticity_half_width[np.array(result.methods) != "refused"]
    remark = f"{len(result.parameters)} parameters, {refused} refused, "
    remark += f"widest elasticity ± {np.max(widths, initial=0):.2g}. {result.plan}"
    counts = len(result.parameters), refused
    return Run(job.id, "sensitivity", time_limit, seconds, bool(result.converged), remark, *counts)


def measure(jobs: Iterable[FigureJob], results: Results, time_limit: float) -> None:
    for job in jobs:
        if results.get(job, "estimate", SECONDS, _estimate).converged:
            results.get(job, "sensitivity", time_limit, _gradient)


def table(jobs: Sequence[FigureJob], results: Results, time_limit: float) -> Table:
    """Of those jobs that have been measured."""
    found = [(job, run) for job in jobs if (run := results.find(job, "sensitivity", time_limit))]
    rows = []
    for name, low, high in (*EVENT_CLASSES, ("All", 0, math.inf)):
        if runs := [run for job, run in found if low <= job.events < high]:
            rows.append(_row(name, runs, time_limit)[: None if name == "All" else -1])
    title = f"Whole gradients of the figure jobs that converge, in {time_limit:g} s each"
    header = ["Events a path", "Jobs", "Median parameters", "With one refused", "Median time"]
    return Table(title, [*header, "Converged", "With none refused", "Goal"], rows)


def _row(label: str, runs: Sequence[Run], time_limit: float) -> Row:
    """A gradient with a refused parameter is not whole."""
    whole = [run.reached(time_limit) and not run.refused for run in runs]
    seconds = [run.seconds if ok else math.inf for run, ok in zip(runs, whole, strict=True)]
    median = statistics.median(seconds)
    return [
        label,
        figure(len(runs)),
        figure(statistics.median(run.parameters for run in runs)),
        figure(sum(run.refused > 0 for run in runs)),
        duration(median) if median < math.inf else f"over {time_limit:g} s",
        f"{statistics.mean(run.reached(time_limit) for run in runs):.0%}",
        *at_least(statistics.mean(whole), GOAL, "{:.0%}".format),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.figure_gradients", description=__doc__.split("\n")[0]
    )
    add = parser.add_argument
    add("numbers", nargs="*", type=int, metavar="NUMBER", help="such as 344; by default all")
    add("--results", type=Path, metavar="FILE", help="resume from this file, and add to it")
    add("--stride", type=int, default=1, metavar="N", help="take every Nth job")
    add("--first", type=int, default=0, metavar="N", help="the place of the first job, from 0")
    add("--time-limit", type=float, default=GRADIENT_SECONDS, metavar="S", help="for a gradient")
    add("--report", action="store_true", help="run nothing, and print the table of --results")
    arguments = parser.parse_args()
    if arguments.stride < 1 or arguments.first < 0 or not arguments.time_limit > 0:
        parser.error("--stride and --time-limit must be positive, and --first at least 0.")
    results = Results(arguments.results)
    try:
        ids = {f"BIOMD{number:010d}" for number in arguments.numbers}
        jobs = [job for job in figure_jobs() if not ids or job.id in ids]
        jobs = jobs[arguments.first :: arguments.stride]
        if not arguments.report:
            measure(jobs, results, arguments.time_limit)
    except Unavailable as reason:
        parser.error(f"there is {reason}.")
    print(table(jobs, results, arguments.time_limit))


if __name__ == "__main__":
    main()
