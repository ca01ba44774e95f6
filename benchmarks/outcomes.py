"""Run a set of published jobs with all defaults, and sum up how they end.

Each job's result is also printed to standard error as it ends.
"""

from __future__ import annotations

import math
import statistics
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import mlssa
from benchmarks.jobs import exact_paths_needed
from benchmarks.path_times import fastest_peer
from benchmarks.published_jobs import EVENT_CLASSES, QUICK_STRIDE, SECONDS, PublishedJob
from benchmarks.table import Table, duration, figure, times
from benchmarks.timing import QUICK, Scale
from benchmarks.workloads import Unavailable

_NEAR = 10  # times the target, within which an open result is still of use


@dataclass(frozen=True)
class Outcome:
    """error: the half-width over the value. gain: the fastest peer's time, over `seconds`."""

    job: PublishedJob
    seconds: float = SECONDS
    converged: bool = False
    has_value: bool = False
    half_width: float = math.inf
    error: float = math.inf
    gain: float = 1.0
    peer: str = ""
    solver: str = ""


def attempt(job: PublishedJob) -> Outcome:
    try:
        seconds, result = job.estimate()
    except mlssa.MlssaError as failure:
        print(f"{job.id}: {failure}", file=sys.stderr)
        return Outcome(job)
    error = result.half_width / abs(result.value) if result.value else math.inf
    error = 0.0 if result.half_width == 0 else error
    gain, peer = 1.0, ""
    if 0 < result.half_width < math.inf and result.spread > 0:
        # A peer would stop at the target, however far beyond it mlssa went.
        reached = max(result.half_width, job.rtol * abs(result.value))
        paths = exact_paths_needed(result.spread, reached)
        peer, path_seconds = fastest_peer(job)
        gain = max(paths, 1) * path_seconds / seconds if peer else 1.0
    print(
        f"{job.id}: {result.value:.8g} ± {result.half_width:.3g}, sd {result.spread:.4g}, "
        f"{seconds:.3g} s, {gain:.4g}× {peer or 'no peer'}. {result.plan}",
        file=sys.stderr,
    )
    seconds = seconds if result.converged else max(seconds, SECONDS)
    has_value = math.isfinite(result.value)
    solver = result.solver if has_value else ""
    return Outcome(
        job, seconds, result.converged, has_value, result.half_width, error, gain, peer, solver
    )


def _row(label: str, outcomes: list[Outcome]) -> list[str]:
    def share(test: Callable[[Outcome], bool]) -> str:
        return f"{sum(map(test, outcomes)) / len(outcomes):.0%}"

    gains = [each.gain for each in outcomes if each.converged]
    return [
        label,
        figure(len(outcomes)),
        share(lambda each: each.converged),
        share(lambda each: each.error <= _NEAR * each.job.rtol),
        share(lambda each: each.half_width < math.inf),
        share(lambda each: each.has_value),
        figure(sum(each.solver == "master_equation" for each in outcomes)),
        duration(statistics.median(each.seconds for each in outcomes)),
        times(statistics.median(each.gain for each in outcomes)),
        times(statistics.median(gains)) if gains else "",
    ]


def outcome_tables(
    kind: str, jobs: Callable[[], Sequence[PublishedJob]], rtol: float, scale: Scale
) -> Iterator[Table]:
    title = f"The {kind} jobs, at {figure(100 * rtol)}% and ten seconds each"
    header = [
        "Events a path", "Jobs", "Converged", f"Within {_NEAR * rtol:.0%}", "Finite interval",
        "A value", "By the master equation", "Median time", "Median gain",
        "Median gain if converged",
    ]  # fmt: skip
    try:
        outcomes = [attempt(job) for job in jobs()[:: QUICK_STRIDE if scale is QUICK else 1]]
    except Unavailable as reason:
        yield Table(title, header, [["All", f"skipped: {reason}"]])
        return
    classes = {name: [o for o in outcomes if a <= o.job.events < b] for name, a, b in EVENT_CLASSES}
    rows = [_row(name, some) for name, some in (classes | {"All": outcomes}).items() if some]
    yield Table(title, header, rows)
    fastest = Counter(each.peer or "none ran" for each in outcomes if each.half_width < math.inf)
    title = f"{kind.capitalize()} jobs on which each peer was the fastest"
    yield Table(title, list(fastest), [[*map(str, fastest.values())]], in_manual=False)
