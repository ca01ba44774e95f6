"""A published job's mean and standard deviation by exact paths, within a budget of time."""

from __future__ import annotations

import hashlib
import math
import time
from dataclasses import dataclass

import numpy as np
from scipy import stats

import mlssa
from benchmarks.path_times import plain_path_seconds
from benchmarks.published_jobs import PublishedJob
from benchmarks.workloads import Unavailable
from mlssa.files import replacing
from validation.master_equation import Floats
from validation.random_models.truth import cache_folder

FEWEST_PATHS = 32  # Fewer would not show their own error.
MOST_PATHS = 200_000  # which bounds the memory of a large network's counts
TRIAL_SHARE = 0.02  # of the budget, to time a path
MOST_OVERRUN, LEAST_WAIT = 5, 20.0  # times the budget, and seconds, before a job is left out
SHARPER = 5  # times the target, for controlled exact paths


@dataclass(frozen=True)
class Reference:
    value: float
    half_width: float  # at 95%


def plain_values(job: PublishedJob, seconds: float) -> Floats:
    """Of as many paths as fit in about `seconds`, or of none. They are kept on disk."""
    model = job.load()
    digest = hashlib.sha256(repr((model.digest, job.of, job.t, seconds)).encode()).hexdigest()
    path = cache_folder() / f"{digest[:32]}.npy"
    if not path.exists():
        # Paths that a clock cut short would favour those with few events, so their number is fixed.
        paths = min(int(seconds / plain_path_seconds(job, TRIAL_SHARE * seconds)), MOST_PATHS)
        if paths < FEWEST_PATHS:
            return np.empty(0)
        deadline = time.monotonic() + max(MOST_OVERRUN * seconds, LEAST_WAIT)

        def in_time(_: mlssa.Trajectories) -> None:
            if time.monotonic() > deadline:
                raise Unavailable("its paths take far longer than their start predicts")

        drawn = mlssa.simulate(model, [job.t], paths=paths, seed=2, workers=1, progress=in_time)
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another process may be reading, so the file appears whole or not at all.
        with replacing(path) as draft, draft.open("wb") as file:
            np.save(file, drawn[job.of][:, 0].astype(float))
    return np.load(path)


def mean_and_sd(values: Floats) -> tuple[Reference, Reference]:
    """Neither is taken as surer than if one more path had differed by a molecule."""
    n, spread = len(values), float(values.std(ddof=1))
    quantile = float(stats.t.ppf(0.975, n - 1))
    # By the delta method. A few paths understate a kurtosis, so it is at least a normal law's.
    kurtosis = max(float(stats.kurtosis(values, fisher=False)), 3) if spread else 3
    spread_error = spread * math.sqrt((kurtosis - 1) / (4 * n))
    unseen = math.hypot(spread, 1 / math.sqrt(n)) - spread
    return (
        Reference(float(values.mean()), quantile * max(spread / math.sqrt(n), 1 / n)),
        Reference(spread, quantile * max(spread_error, unseen)),
    )


def controlled_mean(job: PublishedJob, seconds: float) -> Reference:
    result = job.estimate(seconds, method="direct", rtol=job.rtol / SHARPER, seed=3)[1]
    return Reference(result.value, result.half_width)
