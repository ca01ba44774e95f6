"""The figure jobs: the mean of one species, at the end of a curated BioModels figure."""

from __future__ import annotations

import contextlib
import csv
import math
import os
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mlssa
from benchmarks.workloads import Unavailable, biomodel_file

FIGURES_VARIABLE = "MLSSA_FIGURES"
RTOL, SECONDS = 0.001, 10.0
QUICK_STRIDE = 8
EVENT_CLASSES = (("Under 10⁶", 0, 1e6), ("10⁶ to 10⁸", 1e6, 1e8), ("Over 10⁸", 1e8, math.inf))


@dataclass(frozen=True)
class FigureJob:
    """`events` is the rate equations' count for one path, and `rate_equations` their value."""

    id: str
    of: str
    t: float
    system_size: float
    events: float
    rate_equations: float

    def load(self, system_size: float | None = None) -> mlssa.Model:
        size = system_size or self.system_size
        return mlssa.load(biomodel_file(self.id), system_size=size, negative_rates="reverse")

    def estimate(self, seconds: float = SECONDS, **options: Any) -> tuple[float, mlssa.Estimate]:
        """On one thread with the laws compiled, and the seconds that it took."""
        model = self.load()
        options = {"rtol": RTOL, "seed": 1, "workers": 1, "progress": False} | options
        with warnings.catch_warnings(action="ignore", category=mlssa.MlssaWarning):
            with contextlib.suppress(mlssa.SimulationError):
                mlssa.simulate(model, [0.0], progress=False)
            start = time.perf_counter()
            result = mlssa.estimate(model, self.of, self.t, time_limit=seconds, **options)
        return time.perf_counter() - start, result


def figure_jobs() -> list[FigureJob]:
    beside_checkout = Path(__file__).parents[2] / "shared" / "data" / "figures.csv"
    path = Path(os.environ.get(FIGURES_VARIABLE, beside_checkout))
    if not path.is_file():
        raise Unavailable(f"no table of figure jobs where {FIGURES_VARIABLE} points")
    numbers = ("t", "system_size", "events", "rate_equations")
    with path.open(encoding="utf-8", newline="") as file:
        return [
            FigureJob(row["id"], row["of"], *(float(row[name]) for name in numbers))
            for row in csv.DictReader(file)
        ]
