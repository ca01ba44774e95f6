"""Check an estimator against exact paths, on the figure jobs that those can do.

    python -m validation.figure_jobs [--method adaptive] [--most-events 1e7] [--only 42 344]

By default the exact paths come from `simulate`, so they have the whole network and no control.
With `--controlled` they may have a control, which makes the check far sharper. Fails if the two
differ by over four standard errors, beyond the estimate's stated bias.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import mlssa
from benchmarks.figure_jobs import RTOL, FigureJob, figure_jobs
from benchmarks.published_jobs import SECONDS
from validation.solvers import only_paths

MOST_ERRORS = 4.0  # which chance reaches once in some hundreds of runs of the study
FEWEST_PATHS = 32
SHARPER = 5  # times the target, for controlled exact paths
Z = 1.96


def plain_paths(job: FigureJob, seconds: float) -> np.ndarray:
    """The values of as many as fit in about `seconds`."""
    model, values, paths = job.load(), np.empty(0), FEWEST_PATHS
    start = time.perf_counter()
    while paths >= FEWEST_PATHS:
        drawn = mlssa.simulate(
            model, [job.t], paths=paths, seed=len(values), workers=1, progress=False
        )
        values, spent = np.append(values, drawn[job.of]), time.perf_counter() - start
        paths = int(len(values) * min(seconds / spent - 1, 8))
    return values


def reference(job: FigureJob, seconds: float, controlled: bool) -> tuple[float, float]:
    """The mean of exact paths, and its standard error."""
    if controlled:
        result = job.estimate(seconds, method="direct", rtol=RTOL / SHARPER, seed=2)[1]
        return result.value, result.std_error
    values = plain_paths(job, seconds)
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


@only_paths()
def compared(job: FigureJob, args: argparse.Namespace) -> tuple[float, float, str] | None:
    """Standard errors apart beyond the bias; the gap over the joint half-width; and a row."""
    try:
        result = job.estimate(args.time_limit, method=args.method)[1]
        if not 0 < result.half_width < math.inf:
            return None
        mean, error = reference(job, args.seconds, args.controlled)
    except mlssa.SimulationError:
        return None
    if error == math.inf:
        return None
    gap, noise = abs(result.value - mean), math.hypot(error, result.std_error)
    errors = max(gap - result.bias, 0.0) / noise
    miss = gap / (result.half_width + Z * (noise - result.std_error))
    row = (
        f"| {job.id} | {result.plan.split()[0]} | {result.converged} "
        f"| {result.value:.7g} ± {result.half_width:.2g} | {mean:.7g} ± {Z * error:.2g} "
        f"| {errors:.1f} | {miss:.2f} |"
    )
    return errors, miss, row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto", choices=["auto", "adaptive"])
    parser.add_argument("--time-limit", type=float, default=SECONDS, help="of each estimate")
    parser.add_argument("--most-events", type=float, default=1e7, help="a path")
    parser.add_argument("--seconds", type=float, default=4, help="of exact paths, for each job")
    parser.add_argument("--controlled", action="store_true", help="give those a control")
    parser.add_argument("--only", nargs="+", type=int, metavar="NUMBER")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    args, found = parser.parse_args(), []
    jobs = [
        job
        for job in figure_jobs()
        if job.events < args.most_events and (not args.only or int(job.id[5:]) in args.only)
    ]
    print("| Job | Plan | Converged | Estimate | Exact paths | Standard errors apart | Miss |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    with ProcessPoolExecutor(args.jobs) as pool:
        for errors, miss, row in filter(None, pool.map(partial(compared, args=args), jobs)):
            print(row, flush=True)
            found.append((errors, miss))
    errors, misses = np.array(found).T
    print(
        f"\n{sum(misses <= 1)} of {len(found)} intervals hold, given the exact paths' own error. "
        f"The largest miss is {misses.max():.2f} half-widths."
    )
    return int(errors.max() > MOST_ERRORS)


if __name__ == "__main__":
    sys.exit(main())
