"""The time of a job's whole exact path, predicted from the time an event over the start of one."""

from __future__ import annotations

import contextlib
import math
from functools import partial

import mlssa
from benchmarks.peers.adapters import PEERS
from benchmarks.peers.remote import Remote
from benchmarks.published_jobs import PublishedJob
from benchmarks.timing import timed
from benchmarks.workloads import Unavailable

# GillesPy2 compiles each model for seconds, and is never the fastest in the table of peers.
_PEERS = {name: adapter for name, adapter in PEERS.items() if name != "GillesPy2"}
_SHORT_RUN_EVENTS = 30_000  # some milliseconds, which is long beside a call's fixed cost
_SHORT_RUN_SECONDS, _PEER_TIMEOUT = 0.03, 8
_ENSEMBLE_PATHS = 64  # enough to fill the vector lanes


def fastest_peer(job: PublishedJob) -> tuple[str, float]:
    """And its seconds a path. The name is empty if none can run the job."""
    try:
        short, share = job.firings.first(_SHORT_RUN_EVENTS)
    except mlssa.SimulationError:
        return "", math.inf
    work, seconds = job.workload(short), {}
    for name, adapter in _PEERS.items():
        remote = Remote(adapter, work, _PEER_TIMEOUT)
        with contextlib.closing(remote), contextlib.suppress(Unavailable):
            turn = remote.call("ensemble", _SHORT_RUN_SECONDS, 1)
            # A simulator that gave up at once has not been timed.
            if turn.whole > turn.fixed and (turn.counts != list(work.model.initial.values())).any():
                seconds[name] = (turn.whole - turn.fixed) / share
    return min(seconds.items(), key=lambda item: item[1], default=("", math.inf))


def plain_path_seconds(job: PublishedJob, least_seconds: float) -> float:
    """Of mlssa's own ensembles, which are timed to the end or for at least `least_seconds`."""
    run = partial(mlssa.simulate, job.load(), seed=1, workers=1, progress=False)
    run([0.0])  # to compile the laws
    events = _SHORT_RUN_EVENTS
    while True:
        t, share = job.firings.first(events)
        seconds, _ = timed(partial(run, [t], paths=_ENSEMBLE_PATHS))
        if share == 1 or seconds > least_seconds:
            return seconds / _ENSEMBLE_PATHS / share
        events *= 4
