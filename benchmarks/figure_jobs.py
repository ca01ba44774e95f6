"""The figure jobs: the mean of one species, at the end of a curated BioModels figure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import mlssa
from benchmarks.firings import Firings, by_rate_equations
from benchmarks.published_jobs import PublishedJob, read_jobs
from benchmarks.workloads import biomodel_file

FIGURES_VARIABLE = "MLSSA_FIGURES"
RTOL = 0.001


@dataclass(frozen=True)
class FigureJob(PublishedJob):
    """`events` is the rate equations' count for one path, and `rate_equations` their value."""

    rtol = RTOL

    system_size: float
    events: float
    rate_equations: float

    def load(self, system_size: float | None = None) -> mlssa.Model:
        size = system_size or self.system_size
        return mlssa.load(biomodel_file(self.id), system_size=size, negative_rates="reverse")

    @cached_property
    def firings(self) -> Firings:
        return by_rate_equations(self.load(), self.t)


def figure_jobs() -> list[FigureJob]:
    numbers = ("t", "system_size", "events", "rate_equations")
    _, rows = read_jobs("figures.csv", FIGURES_VARIABLE)
    return [FigureJob(row["id"], row["of"], *(float(row[n]) for n in numbers)) for row in rows]
