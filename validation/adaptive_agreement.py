"""Check estimates against exact paths, on the figure jobs and low-copy jobs that those can do.

    python -m validation.adaptive_agreement [JOB ...] [--seconds 20] [--controlled]

Each job's mean by default, and its mean and standard deviation by `method="adaptive"`, must agree
with exact paths wherever they have a finite interval, converged or not.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import mlssa
from benchmarks.figure_jobs import figure_jobs
from benchmarks.low_copy_jobs import low_copy_jobs
from benchmarks.published_jobs import SECONDS, PublishedJob
from benchmarks.workloads import Unavailable
from validation.exact_references import (
    FEWEST_PATHS,
    Reference,
    controlled_mean,
    mean_and_sd,
    plain_values,
)
from validation.random_models.report import LARGEST_MISS, listing, pass_mark
from validation.solvers import only_paths

SETS: dict[str, Callable[[], Sequence[PublishedJob]]] = {
    "figure": figure_jobs,
    "low-copy": low_copy_jobs,
}
EXACT_SECONDS = 20.0  # which buys the fewest paths of a job with some 10⁷ events
SD_RTOL = 0.02  # about what a few thousand exact paths can check


@dataclass(frozen=True)
class Check:
    """miss: NaN if the estimate has no interval, and infinite if it raised an error."""

    row: str
    miss: float


def miss(value: float, interval: tuple[float, float], exact: Reference) -> float:
    """The gap, over the interval's reach towards the exact value joined with that value's own."""
    reach = value - interval[0] if exact.value < value else interval[1] - value
    ratio = abs(value - exact.value) / math.hypot(reach, exact.half_width)
    return math.inf if math.isnan(ratio) else ratio


def checks(label: str, job: PublishedJob, args: argparse.Namespace) -> list[Check] | str:
    """Or else the reason why exact paths cannot check the job."""
    try:
        values = plain_values(job, args.seconds)
        if not len(values):
            return f"{FEWEST_PATHS} paths would take over {args.seconds:g} s"
        mean, spread = mean_and_sd(values)
        if args.controlled:
            sharper = controlled_mean(job, args.seconds)
            mean = sharper if 0 < sharper.half_width < mean.half_width else mean
    except (mlssa.SimulationError, Unavailable) as error:
        return str(error)
    runs = [
        ("auto", job.of, job.rtol, mean),
        ("adaptive", job.of, job.rtol, mean),
        ("adaptive", f"sd({job.of})", SD_RTOL, spread),
    ]
    found = []
    for method, of, rtol, exact in runs:
        start = f"| {label} | {of} | {method} | {exact.value:.7g} ± {exact.half_width:.2g}"
        try:
            with only_paths():
                result = job.estimate(args.time_limit, method=method, of=of, rtol=rtol)[1]
        except mlssa.MlssaError as error:
            found.append(Check(f"{start} | {error} | | | |", math.inf))
            continue
        is_finite = math.isfinite(result.half_width)
        gap = miss(result.value, result.interval, exact) if is_finite else math.nan
        row = (
            f"{start} | {result.value:.7g} ± {result.half_width:.2g} | {result.converged} "
            f"| {result.plan.partition(':')[0].partition(',')[0]} | {gap:.2f} |"
        )
        found.append(Check(row, gap))
    return found


def verdict(found: Sequence[Check]) -> bool:
    """Prints it too."""
    misses = [check.miss for check in found if not math.isnan(check.miss)]
    held, largest = sum(each <= 1 for each in misses), max(misses, default=math.nan)
    print(
        f"\n{held} of {len(misses)} intervals hold, given the exact paths' own error. The largest "
        f"miss is {largest:.2f} half-widths. {len(found) - len(misses)} runs have no interval."
    )
    far = [check.row for check in found if check.miss > LARGEST_MISS]
    listing(f"Raised an error, or missed by over {LARGEST_MISS} half-widths", far)
    passed = bool(misses) and not far and held / len(misses) >= pass_mark(len(misses))
    print("\nPassed." if passed else "\nFailed.")
    return passed


def labelled_jobs() -> dict[str, PublishedJob]:
    found: dict[str, PublishedJob] = {}
    for kind, jobs in SETS.items():
        try:
            found |= {f"{kind}/{job.name}": job for job in jobs()}
        except Unavailable as reason:
            print(f"The {kind} jobs are skipped: {reason}.")
    return found


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("validation.adaptive_agreement", description=__doc__)
    add = parser.add_argument
    add("only", nargs="*", metavar="JOB", help="as in 344, gene_bursts, figure/344 or low-copy")
    add("--time-limit", type=float, default=SECONDS, help="of each estimate")
    add("--seconds", type=float, default=EXACT_SECONDS, help="of exact paths, for each job")
    add("--controlled", action="store_true", help="check the means by paths with a control")
    add("--jobs", type=int, default=1, help="processes")
    args = parser.parse_args(arguments)
    if not (jobs := labelled_jobs()):
        return 0
    names = {label: {label, *label.split("/")} for label in jobs}
    if unknown := set(args.only).difference(*names.values()):
        parser.error(f"there is no job {min(unknown)!r}. Choose from {', '.join(jobs)}.")
    jobs = {k: job for k, job in jobs.items() if not args.only or names[k] & set(args.only)}

    print("| Job | Quantity | Method | Exact paths | Estimate | Converged | Plan | Miss |")
    print("| --- " * 8 + "|")
    found, unchecked = [], []
    with ExitStack() as stack:
        each = stack.enter_context(ProcessPoolExecutor(args.jobs)).map if args.jobs > 1 else map
        outcomes = each(partial(checks, args=args), jobs, jobs.values())
        for label, outcome in zip(jobs, outcomes, strict=True):
            if isinstance(outcome, str):
                unchecked.append(f"{label}: {outcome}")
            else:
                print(*(check.row for check in outcome), sep="\n", flush=True)
                found += outcome
    listing("Not checked", unchecked)
    return 0 if verdict(found) else 1


if __name__ == "__main__":
    sys.exit(main())
