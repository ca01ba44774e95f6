"""One term of the telescoping sum: what is to be sampled, and the samples so far."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mlssa.sampling.compiled import Effort
from mlssa.sampling.sampler import Chunk, Sampler
from mlssa.sampling.schemes.scheme import Loop


@dataclass(frozen=True, eq=False)
class LevelDesign:
    """tau: the step of the finer path, or None if that is exact.
    beta: the coefficients of the loop's control (times × features × order), if a pilot set them.
    cost: the work of one path, if a pilot counted it.
    """

    loop: Loop
    tau: float | None = None
    beta: NDArray[np.float64] | None = None
    cost: float | None = None


class Reducer(Protocol):
    """Makes a small summary of a chunk's samples, on the worker. Summaries merge with `+`."""

    @property
    def work(self) -> float:
        """For each path."""

    def __call__(self, samples: NDArray[np.float64], /) -> Any: ...


class Level:
    def __init__(
        self, design: LevelDesign, sampler: Sampler, reducer: Reducer, key: tuple[int, ...],
        events: float,
    ) -> None:  # fmt: skip
        self.design, self.loop, self.tau, self.reducer = design, design.loop, design.tau, reducer
        self._sampler, self._key, self._chunks = sampler, key, 0
        self.summary: Any = None
        self.effort = Effort()
        # Of one path: predicted at first, and then counted.
        self.events = events
        self.cost = design.cost or self.loop.predicted_work(events) + reducer.work

    @property
    def paths(self) -> int:
        return self.effort.paths

    def restart(self, reducer: Reducer) -> None:
        """Forget the samples. Later ones come from new streams."""
        self.summary, self.effort, self.reducer = None, Effort(), reducer

    def chunks(self, paths: int, singly: bool = False) -> Iterator[Chunk[Any]]:
        sampler, reducer, cost, events = self._sampler, self.reducer, self.cost, self.events
        size, first = 1 if singly else sampler.chunk_paths(paths, cost, events), self._chunks
        self._chunks += -(-paths // size)
        counts = (min(size, paths - start) for start in range(0, paths, size))
        return (
            Chunk(sampler, reducer, (*self._key, number), count, events, count * cost)
            for number, count in enumerate(counts, first)
        )

    def take(self, summary: Any, effort: Effort) -> float:
        """Add a chunk's results, and return its work."""
        effort = dataclasses.replace(effort, work=effort.work + effort.paths * self.reducer.work)
        with np.errstate(all="ignore"):
            merged = summary if self.summary is None else self.summary + summary
        self.summary, self.effort = merged, self.effort + effort
        self.cost = self.effort.work / self.paths
        if not self.loop.amplified:
            self.events = self.effort.events / self.paths
        return effort.work


def work_left(wanted: Mapping[Level, float]) -> float:
    return sum(max(paths - level.paths, 0) * level.cost for level, paths in wanted.items())
