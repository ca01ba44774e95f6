"""What the figure jobs and the low-copy jobs share: each asks for one mean of a published model."""

from __future__ import annotations

import contextlib
import csv
import math
import os
import time
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import mlssa
from benchmarks.firings import Firings
from benchmarks.workloads import Unavailable, Workload

SECONDS = 10.0
QUICK_STRIDE = 8
EVENT_CLASSES = (("Under 10⁶", 0, 1e6), ("10⁶ to 10⁸", 1e6, 1e8), ("Over 10⁸", 1e8, math.inf))


@dataclass(frozen=True)
class PublishedJob(ABC):
    """Each kind also has `events`, the number on one exact path."""

    rtol: ClassVar[float]

    id: str
    of: str
    t: float

    @abstractmethod
    def load(self) -> mlssa.Model: ...

    @property
    @abstractmethod
    def firings(self) -> Firings: ...

    @property
    def name(self) -> str:
        """A BioModels entry goes by its number."""
        return self.id.removeprefix("BIOMD").lstrip("0")

    def workload(self, t: float | None = None) -> Workload:
        return Workload(self.id, self.load, t or self.t, self.of)

    def estimate(self, seconds: float = SECONDS, **options: Any) -> tuple[float, mlssa.Estimate]:
        """On one thread with the laws compiled, and the seconds that it took."""
        model = self.load()
        defaults: dict[str, Any] = {"of": self.of, "t": self.t, "rtol": self.rtol}
        options = defaults | {"seed": 1, "workers": 1, "progress": False} | options
        with warnings.catch_warnings(action="ignore", category=mlssa.MlssaWarning):
            with contextlib.suppress(mlssa.SimulationError):
                mlssa.simulate(model, [0.0], progress=False)
            start = time.perf_counter()
            result = mlssa.estimate(model, time_limit=seconds, **options)
        return time.perf_counter() - start, result


def read_jobs(name: str, variable: str) -> tuple[Path, list[dict[str, str]]]:
    """A table's folder and rows. It is where `variable` points, or else beside the checkout."""
    path = Path(os.environ.get(variable, Path(__file__).parents[2] / "shared" / "data" / name))
    if not path.is_file():
        raise Unavailable(f"no {name} beside the checkout, or where {variable} points")
    with path.open(encoding="utf-8", newline="") as file:
        return path.parent, list(csv.DictReader(file))
