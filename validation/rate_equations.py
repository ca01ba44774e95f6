"""Compare `approximate` with libroadrunner on the figure jobs, in value and in time.

    python -m validation.rate_equations [--only 42 344]

The system is made so large that rounding the initial counts does not matter. Fails if under 90%
of the jobs agree to 1%.
"""

from __future__ import annotations

import argparse
import math
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import roadrunner

import mlssa
from benchmarks.figure_jobs import FigureJob, figure_jobs
from benchmarks.workloads import biomodel_file
from validation.census import read_text

AGREEMENT, REQUIRED_SHARE = 0.01, 0.9
LARGEST_COUNT = 1e13
# libroadrunner's own defaults are timed. Its value is taken at these, which are much tighter.
TIGHT = {"relative_tolerance": 1e-9, "absolute_tolerance": 1e-18, "maximum_num_steps": 10**6}
POINTS = 101  # at which libroadrunner stops, so that it steps over no short dose


@dataclass(frozen=True)
class Comparison:
    """Seconds are (reading the file and solving, solving the loaded model, solving it again)."""

    ours: float
    theirs: float
    our_seconds: tuple[float, float, float]
    their_seconds: tuple[float, float, float]

    @property
    def gap(self) -> float:
        return abs(self.ours / self.theirs - 1) if self.theirs else math.inf


def timed(load: Callable[[], object], solve: Callable[..., float]) -> tuple[float, tuple]:
    start = time.perf_counter()
    loaded = load()
    ready = time.perf_counter()
    solve(loaded)
    solved = time.perf_counter()
    value = solve(loaded)
    return value, (solved - start, solved - ready, time.perf_counter() - solved)


def compare(job: FigureJob) -> Comparison:
    size = (
        job.system_size * LARGEST_COUNT / max(1, *job.load().initial.values(), job.rate_equations)
    )
    ours, our_seconds = timed(
        lambda: job.load(size), lambda model: mlssa.approximate(model, job.of, job.t).value
    )
    text = read_text(biomodel_file(job.id))

    def solve(runner: roadrunner.RoadRunner, points: int = 2) -> float:
        runner.resetAll()
        return float(runner.simulate(0, job.t, points, [job.of])[-1][0]) * size

    try:
        their_seconds = timed(lambda: roadrunner.RoadRunner(text), solve)[1]
    except RuntimeError:
        their_seconds = (math.inf,) * 3
    runner = roadrunner.RoadRunner(text)
    for name, setting in TIGHT.items():
        runner.integrator.setValue(name, setting)
    return Comparison(ours, solve(runner, POINTS), our_seconds, their_seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", type=int, metavar="NUMBER")
    only = parser.parse_args().only
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    jobs = [job for job in figure_jobs() if not only or int(job.id[5:]) in only]
    found = []
    for job in jobs:
        try:
            found.append(each := compare(job))
        except (mlssa.MlssaError, RuntimeError) as error:
            print(f"{job.id}: {type(error).__name__}: {str(error)[:200]}", flush=True)
            continue
        if not each.gap <= AGREEMENT or only:
            print(f"{job.id}: {job.of} is {each.ours:.7g}, against {each.theirs:.7g}", flush=True)
    agreeing = sum(each.gap <= AGREEMENT for each in found)
    print(f"{agreeing} of {len(jobs)} agree to {AGREEMENT:.0%}.")
    print(f"The median gap is {statistics.median(each.gap for each in found):.1e}.")
    for k, what in enumerate(("From the file", "Once loaded", "A second time")):
        ours = statistics.median(each.our_seconds[k] for each in found)
        theirs = statistics.median(each.their_seconds[k] for each in found)
        print(f"{what}, median ms: mlssa {1e3 * ours:.3g}, libroadrunner {1e3 * theirs:.3g}.")
    return int(agreeing < REQUIRED_SHARE * len(jobs))


if __name__ == "__main__":
    sys.exit(main())
