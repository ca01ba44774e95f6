"""The low-copy jobs: the mean of one species, in a network that was written in molecule counts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import mlssa
from benchmarks.firings import Firings, by_exact_paths
from benchmarks.published_jobs import PublishedJob, read_jobs
from benchmarks.workloads import Unavailable

LOW_COPY_VARIABLE = "MLSSA_LOW_COPY"
RTOL = 0.01


@dataclass(frozen=True)
class LowCopyJob(PublishedJob):
    rtol = RTOL

    file: Path

    def load(self) -> mlssa.Model:
        if not self.file.is_file():
            raise Unavailable(f"no {self.file.name} where the table of low-copy jobs says")
        return mlssa.load(self.file, system_size=1, negative_rates="reverse")

    @cached_property
    def firings(self) -> Firings:
        return by_exact_paths(self.load(), self.t)

    @property
    def events(self) -> float:
        """NaN if the paths fail."""
        try:
            return self.firings.total
        except mlssa.SimulationError:
            return math.nan


def low_copy_jobs() -> list[LowCopyJob]:
    folder, rows = read_jobs("low-copy.csv", LOW_COPY_VARIABLE)
    files = [folder / row["model"] for row in rows]
    return [
        LowCopyJob(file.name.partition(".")[0], row["of"], float(row["t"]), file)
        for row, file in zip(rows, files, strict=True)
    ]
