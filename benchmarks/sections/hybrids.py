"""Hybrid paths beside those of COPASI and GillesPy2: the time of one, and the error of their mean.

The jobs have no events or laws of time, which the peers' plain form leaves out, and exact paths can
still check them.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

import mlssa
from benchmarks.figure_jobs import FigureJob, figure_jobs
from benchmarks.peers.adapters import HYBRIDS, Adapter
from benchmarks.peers.remote import Remote
from benchmarks.table import Row, Table, duration, figure
from benchmarks.timing import QUICK, Scale
from benchmarks.workloads import Unavailable, Workload

JOBS = (622, 762, 904, 1038, 1060)
_SECONDS, _QUICK_SECONDS, _TIMEOUT = 4.0, 0.5, 40
_FEWEST_PATHS = 4
_Z = 1.96


def _cells(adapter: Adapter, work: Workload, exact: mlssa.Estimate, seconds: float) -> Row:
    with contextlib.closing(Remote(adapter, work, _TIMEOUT)) as remote:
        try:
            turn = remote.call("ensemble", seconds, _FEWEST_PATHS)
        except Unavailable as reason:
            return [str(reason)]
    values = turn.counts[:, work.model.species.index(work.quantity)]
    doubt = math.hypot(_Z * values.std(ddof=1) / math.sqrt(len(values)), exact.half_width)
    return [
        duration(turn.whole - turn.fixed),
        figure(len(values)),
        f"{values.mean() / exact.value - 1:+.2%} ± {doubt / exact.value:.2%}",
        f"{np.std(values, ddof=1) / exact.spread:.2f}",
    ]


def _rows(job: FigureJob, seconds: float) -> Iterator[Row]:
    work = job.workload()
    exact = job.estimate(4 * seconds, method="direct", control_variates=False)[1]
    for name, adapter in HYBRIDS.items():
        yield [f"BioModels {int(job.id[5:])}", name, *_cells(adapter, work, exact, seconds)]


def tables(scale: Scale) -> Iterator[Table]:
    title = "Hybrid paths, against plain exact ones"
    header = [
        "Job",
        "Simulator",
        "Time a path",
        "Paths",
        "Error of the mean",
        "sd over the exact sd",
    ]
    seconds = _QUICK_SECONDS if scale is QUICK else _SECONDS
    try:
        jobs = [job for job in figure_jobs() if int(job.id[5:]) in JOBS]
        yield Table(title, header, [row for job in jobs for row in _rows(job, seconds)])
    except Unavailable as reason:
        yield Table(title, header, [["All", f"skipped: {reason}"]])
