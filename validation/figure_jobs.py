"""Check the default estimator against plain exact paths, on the figure jobs that those can do.

    python -m validation.figure_jobs [--most-events 1e7] [--seconds 4] [--only 42 344]

The plain paths come from `simulate`, so they have the whole network and no control. Fails if the
two differ by over four standard errors.
"""

from __future__ import annotations

import argparse
import contextlib
import math
import sys
import time

import numpy as np

import mlssa
from benchmarks.figure_jobs import RTOL, FigureJob, figure_jobs

MOST_ERRORS = 4.0  # which chance reaches once in some hundreds of runs of the study
FEWEST_PATHS = 32
Z = 1.96


def plain_paths(job: FigureJob, seconds: float) -> tuple[np.ndarray, float]:
    """The values of as many as fit in about `seconds`, and the time that one takes."""
    model, values, paths = job.load(), np.empty(0), FEWEST_PATHS
    start = time.perf_counter()
    while paths >= FEWEST_PATHS:
        drawn = mlssa.simulate(
            model, [job.t], paths=paths, seed=len(values), workers=1, progress=False
        )
        values, spent = np.append(values, drawn[job.of]), time.perf_counter() - start
        paths = int(len(values) * min(seconds / spent - 1, 8))
    return values, spent / len(values)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-events", type=float, default=1e7, help="a path")
    parser.add_argument("--seconds", type=float, default=4, help="of plain paths, for each job")
    parser.add_argument("--only", nargs="+", type=int, metavar="NUMBER")
    args, gaps = parser.parse_args(), []
    print("| Job | Default | Plain paths | Standard errors apart | Time | Saving at the target |")
    print("| --- | --- | --- | --- | --- | --- |")
    for job in figure_jobs():
        if job.events >= args.most_events or (args.only and int(job.id[5:]) not in args.only):
            continue
        with contextlib.suppress(mlssa.SimulationError):
            seconds, result = job.estimate()
            if not 0 < result.half_width < math.inf:
                continue
            values, path_seconds = plain_paths(job, args.seconds)
            error = values.std(ddof=1) / math.sqrt(len(values))
            gaps.append(abs(result.value - values.mean()) / math.hypot(error, result.std_error))
            reached = max(result.half_width, RTOL * abs(result.value))
            plain_seconds = (Z * values.std(ddof=1) / reached) ** 2 * path_seconds
            print(
                f"| {job.id} | {result.value:.7g} ± {result.half_width:.2g} "
                f"| {values.mean():.7g} ± {Z * error:.2g} | {gaps[-1]:.1f} | {seconds:.2g} s "
                f"| {plain_seconds / seconds:.3g}× |",
                flush=True,
            )
    within = sum(gap <= Z for gap in gaps)
    print(
        f"\n{within} of {len(gaps)} are within {Z} standard errors. The worst is {max(gaps):.1f}."
    )
    return int(max(gaps) > MOST_ERRORS)


if __name__ == "__main__":
    sys.exit(main())
