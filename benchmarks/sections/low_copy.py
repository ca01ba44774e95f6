"""The low-copy jobs, with all defaults, at 1% and ten seconds each.

Four whose scarce species turn over very fast are also timed against plain exact paths.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import mlssa
from benchmarks.jobs import PLAIN_DIRECT, Timing, exact_paths_needed, time_to_target
from benchmarks.low_copy_jobs import RTOL, LowCopyJob, low_copy_jobs
from benchmarks.outcomes import outcome_tables
from benchmarks.path_times import plain_path_seconds
from benchmarks.table import Row, Table, at_least, duration, figure, row
from benchmarks.timing import QUICK, Scale
from benchmarks.workloads import Unavailable

FAST_AND_SCARCE = ("samoilov_futile_cycle", "erk_activation", "286", "344")
# Longer than the other jobs get, so that less of a slow run's time is predicted.
_SECONDS, _QUICK_SECONDS = 60.0, 3.0
_LEAST_GAIN = 20


def tables(scale: Scale) -> Iterator[Table]:
    yield from outcome_tables("low-copy", low_copy_jobs, RTOL, scale)
    yield Table(
        f"Processor time to {RTOL:.0%}, where scarce species turn over fast",
        ["Model", "Mean ± sd of a path", "Default", "Plain direct", "Gain", "Goal"],
        [row(_label(name), against_plain_paths, name, scale) for name in FAST_AND_SCARCE],
    )


def _label(name: str) -> str:
    return f"BioModels {name}" if name.isdigit() else name


def against_plain_paths(name: str, scale: Scale) -> Row:
    job = next((job for job in low_copy_jobs() if job.name == name), None)
    if job is None:
        raise Unavailable("not in the table of low-copy jobs")
    longer = replace(scale, job=_QUICK_SECONDS if scale is QUICK else _SECONDS)
    with warnings.catch_warnings(action="ignore", category=mlssa.MlssaWarning):
        try:
            default, result = time_to_target(job.workload(), longer, rtol=RTOL)
        except mlssa.MlssaError as error:
            return ["", f"failed: {type(error).__name__}"]
        if not result.half_width < math.inf:
            return ["", f"no interval in {duration(longer.job)}"]
        plain = _plain_time(job, result, longer)
    gain, goal = at_least(plain.seconds / default.seconds, _LEAST_GAIN)
    return [
        f"{figure(result.value)} ± {figure(result.spread, 2)}",
        str(default),
        str(plain),
        "≈ " * (default.predicted or plain.predicted) + gain,
        goal,
    ]


def _plain_time(job: LowCopyJob, result: mlssa.Estimate, scale: Scale) -> Timing:
    """Measured if it is predicted to fit well within the limit."""
    paths = max(1.0, exact_paths_needed(result.spread, RTOL * abs(result.value)))
    predicted = paths * plain_path_seconds(job, scale.job / 20)
    if predicted < scale.job / 2:
        measured, _ = time_to_target(job.workload(), scale, rtol=RTOL, **PLAIN_DIRECT)
        if not measured.predicted:
            return measured
    return Timing(predicted, predicted=True)
