"""Run one job, in this process or in a worker's, and turn whatever happens into an outcome."""

from __future__ import annotations

import functools
import math
import pickle
import time
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from mlssa.batch.jobs import FAILED, MISTAKES, OK, UNCONVERGED, Job, Outcome
from mlssa.model.model import Model
from mlssa.questions.api import estimate
from mlssa.results.estimate import Estimate

_NO_INTERVAL = "There is no interval, so the value may be wrong by any amount."
# Notices that more time could remove. The limit also bounds the burn-in and the choice of levels.
_WANT_OF_TIME = (
    "time_limit", "slow_mixing", "separate_wells", "quasi_stationary", "bias", "fast_fluctuations",
)  # fmt: skip


def solve(job: Job, workers: Any, is_cancelled: Callable[[], bool]) -> Outcome:
    """Once `is_cancelled()` is true, this returns soon, with an outcome that is to be ignored."""

    def endless(result: Estimate) -> str:
        """The notice that says that a job without a time limit would never end, if there is one."""
        if job.time_limit is not None:
            return ""
        hopeless = ("long_run", "too_many_events")
        return next((notice.message for notice in result.notices if notice.code in hopeless), "")

    start = time.perf_counter()
    try:
        result = estimate(
            job.model.with_values(job.values),
            **job.arguments,
            seed=job.seed,
            workers=workers,
            progress=lambda so_far: not (is_cancelled() or endless(so_far)),
        )
    except Exception as error:  # one row must never end the batch
        return failure(job, error, round(time.perf_counter() - start, 4))
    seconds = round(time.perf_counter() - start, 4)
    if not result.converged and (forecast := endless(result)):
        message = f"stopped, as it has no time_limit. {forecast}"
        return Outcome(FAILED, message, seed_used=job.seed, seconds=seconds)
    value, half_width, std_error = (
        tuple(np.ravel(field).tolist())
        for field in (result.value, result.half_width, result.std_error)
    )
    status = OK if result.converged else UNCONVERGED
    remarks = [_NO_INTERVAL] * (math.inf in half_width) + [*map(str, result.notices)]
    limited = not result.converged and any(each.code in _WANT_OF_TIME for each in result.notices)
    return Outcome(
        status, " ".join(remarks), value, half_width, std_error, job.seed, seconds, limited,
        result.solver,
    )  # fmt: skip


def failure(job: Job, error: BaseException, seconds: float | None = None) -> Outcome:
    return Outcome(FAILED, explain(error), seed_used=job.seed, seconds=seconds)


def explain(error: BaseException) -> str:
    """The message of an error meant for users; for any other, its kind as well."""
    if isinstance(error, MISTAKES):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def pack(model: Model) -> bytes:
    """A model as it travels with each task, so that a worker needs no files and no history."""
    return zlib.compress(pickle.dumps(model))


@functools.lru_cache(maxsize=32)
def _unpack(packed: bytes) -> Model:
    return pickle.loads(zlib.decompress(packed))


def solve_packed(packed: bytes, fields: tuple[Any, ...], on_dask: bool) -> Outcome:
    """`solve` on one thread of another process. `fields` are those of `Job` after the model."""
    return solve(
        Job(_unpack(packed), *fields), 1, _dask_cancellation() if on_dask else lambda: False
    )


def _dask_cancellation() -> Callable[[], bool]:
    """Dask cannot stop a running task, but marks it when its client cancels it or dies."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return lambda: task.state == "cancelled"
