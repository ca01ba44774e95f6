"""The figure jobs: real models, with all defaults, at 0.1% and ten seconds each.

Each job's result is also printed to standard error as it ends.
"""

from __future__ import annotations

import contextlib
import math
import statistics
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

import mlssa
from benchmarks.figure_jobs import (
    EVENT_CLASSES,
    QUICK_STRIDE,
    RTOL,
    SECONDS,
    FigureJob,
    figure_jobs,
)
from benchmarks.jobs import exact_paths_needed
from benchmarks.peers.adapters import PEERS
from benchmarks.peers.remote import Remote
from benchmarks.table import Table, duration, figure, times
from benchmarks.timing import FULL, Scale
from benchmarks.workloads import Unavailable, Workload
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import solve

# GillesPy2 compiles each model for seconds, and is never the fastest in the table of peers.
_PEERS = {name: adapter for name, adapter in PEERS.items() if name != "GillesPy2"}
_SHORT_RUN_EVENTS = 30_000  # some milliseconds, which is long beside a call's fixed cost
_SHORT_RUN_SECONDS, _PEER_TIMEOUT = 0.03, 8


@dataclass(frozen=True)
class Outcome:
    """error: the half-width over the value. gain: the fastest peer's time, over `seconds`."""

    job: FigureJob
    seconds: float = SECONDS
    converged: bool = False
    has_value: bool = False
    half_width: float = math.inf
    error: float = math.inf
    gain: float = 1.0
    peer: str = ""


def attempt(job: FigureJob) -> Outcome:
    try:
        seconds, result = job.estimate()
    except mlssa.MlssaError as error:
        print(f"{job.id}: {error}", file=sys.stderr)
        return Outcome(job)
    error = result.half_width / abs(result.value) if result.value else math.inf
    error = 0.0 if result.half_width == 0 else error
    gain, peer = 1.0, ""
    if 0 < result.half_width < math.inf and result.spread > 0:
        # A peer would stop at the target, however far beyond it mlssa went.
        paths = exact_paths_needed(result.spread, max(result.half_width, RTOL * abs(result.value)))
        peer, path_seconds = _fastest_peer(job)
        gain = max(paths, 1) * path_seconds / seconds if peer else 1.0
    print(
        f"{job.id}: {result.value:.8g} ± {result.half_width:.3g}, sd {result.spread:.4g}, "
        f"{seconds:.3g} s, {gain:.4g}× {peer or 'no peer'}. {result.plan}",
        file=sys.stderr,
    )
    seconds = seconds if result.converged else max(seconds, SECONDS)
    has_value = math.isfinite(result.value)
    return Outcome(job, seconds, result.converged, has_value, result.half_width, error, gain, peer)


def _fastest_peer(job: FigureJob) -> tuple[str, float]:
    """And its seconds for a whole path, from its time an event over the start of one."""
    try:
        short, share = _short_span(job)
    except mlssa.SimulationError:
        return "", math.inf
    work, seconds = Workload(job.id, job.load, short, job.of), {}
    for name, adapter in _PEERS.items():
        remote = Remote(adapter, work, _PEER_TIMEOUT)
        with contextlib.closing(remote), contextlib.suppress(Unavailable):
            turn = remote.call("ensemble", _SHORT_RUN_SECONDS, 1)
            # A simulator that gave up at once has not been timed.
            if turn.whole > turn.fixed and (turn.counts != list(work.model.initial.values())).any():
                seconds[name] = (turn.whole - turn.fixed) / share
    return min(seconds.items(), key=lambda item: item[1], default=("", math.inf))


def _short_span(job: FigureJob) -> tuple[float, float]:
    """A time, and the share of a path's events before it by the rate equations."""
    equations = RateEquations(Runnable(job.load(), None))
    with np.errstate(all="ignore"):
        solution = solve(equations, job.t)
        grid = np.union1d(solution.times[:: len(solution.times) // 4096 + 1], [job.t])
        middles = solution.at(grid[:-1] + np.diff(grid) / 2)
        rates = np.nan_to_num(equations.runnable.rates_at(middles.T)).clip(0).sum(axis=0)
    events = np.append(0.0, np.cumsum(rates * np.diff(grid)))
    if events[-1] <= _SHORT_RUN_EVENTS:
        return job.t, 1.0
    return float(np.interp(_SHORT_RUN_EVENTS, events, grid)), _SHORT_RUN_EVENTS / events[-1]


def _row(label: str, outcomes: list[Outcome]) -> list[str]:
    def share(test: Callable[[Outcome], bool]) -> str:
        return f"{sum(map(test, outcomes)) / len(outcomes):.0%}"

    gains = [each.gain for each in outcomes if each.converged]
    return [
        label,
        figure(len(outcomes)),
        share(lambda each: each.converged),
        share(lambda each: each.error <= 0.01),
        share(lambda each: each.half_width < math.inf),
        share(lambda each: each.has_value),
        duration(statistics.median(each.seconds for each in outcomes)),
        times(statistics.median(each.gain for each in outcomes)),
        times(statistics.median(gains)) if gains else "",
    ]


def tables(scale: Scale) -> Iterator[Table]:
    title = "The figure jobs, at 0.1% and ten seconds each"
    header = [
        "Events a path", "Jobs", "Converged", "Within 1%", "Finite interval", "A value",
        "Median time", "Median gain", "Median gain if converged",
    ]  # fmt: skip
    try:
        outcomes = [attempt(job) for job in figure_jobs()[:: 1 if scale is FULL else QUICK_STRIDE]]
    except Unavailable as reason:
        yield Table(title, header, [["All", f"skipped: {reason}"]])
        return
    classes = {name: [o for o in outcomes if a <= o.job.events < b] for name, a, b in EVENT_CLASSES}
    rows = [_row(name, some) for name, some in (classes | {"All": outcomes}).items() if some]
    yield Table(title, header, rows)
    fastest = Counter(each.peer or "none ran" for each in outcomes if each.half_width < math.inf)
    title = "Figure jobs on which each peer was the fastest"
    yield Table(title, list(fastest), [[*map(str, fastest.values())]], in_manual=False)
