"""Samples of a functional on one loop, reduced where they are drawn so that memory stays flat."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import LONG_WORK, MOST_NUMBERS
from mlssa.runtime.launch import FEWEST_LANES, Stop, stream
from mlssa.sampling.compiled import Effort
from mlssa.sampling.execution.pool import CHUNK_WORK
from mlssa.sampling.schemes.scheme import Loop

T = TypeVar("T")

_CHUNKS_A_ROUND = 4  # A short round is still cut into a few chunks, so that workers can share it.
_CACHED_NUMBERS = 1 << 17  # 1 MB of samples, which stay in the second-level cache


class Functional(Protocol):
    """Numbers that a kernel writes for each path, at each observation. It must pickle.

    Samples have the axes side (path, partner) × observation × column × path. The functional's
    columns come first, and those of the control variates follow.
    """

    @property
    def columns(self) -> int: ...

    def recorder(self, samples: NDArray[np.float64]) -> Any:
        """The kernels' `Recorder`, which fills `samples`."""

    def check(self, samples: NDArray[np.float64], loop: Loop) -> None:
        """Raise if a sample is undefined."""


@dataclass(frozen=True)
class Sampler:
    loop: Loop
    functional: Functional

    @cached_property
    def _shape(self) -> tuple[int, int, int]:
        controls = self.loop.controls[0].reported.shape[1] if self.loop.controls else 0
        observations = int(self.loop.grid.observing.max()) + 1
        return 1 + self.loop.paired, observations, self.functional.columns + controls

    def chunk_paths(self, wanted: int, cost: float, events: float) -> int:
        """Paths that take some milliseconds and little memory, in whole blocks of lanes."""
        lanes, numbers = self.loop.scheme.lanes(self.loop.compiled), math.prod(self._shape)
        work = min(CHUNK_WORK, max(CHUNK_WORK, wanted * cost) / _CHUNKS_A_ROUND)
        paths = int(min(work / cost, _CACHED_NUMBERS / numbers))
        if paths >= lanes:
            return paths // lanes * lanes
        if self.loop.scheme.runs_singly(self.loop, lanes, events):
            lanes = min(lanes, math.ceil(CHUNK_WORK / cost))
        elif lanes * cost > LONG_WORK:  # A block reports nothing until its last path ends.
            lanes = min(lanes, FEWEST_LANES)
        return max(1, min(lanes, MOST_NUMBERS // numbers))

    def draw(self, paths: int, seed: NDArray, stop: Stop, events: float) -> tuple[NDArray, Effort]:
        samples = np.empty((*self._shape, paths))
        effort = self.loop.run(self.functional.recorder(samples), seed, stop, events)
        self.functional.check(samples, self.loop)
        return samples, effort


@dataclass(frozen=True)
class Chunk(Generic[T]):
    """A task for a worker. Its stream comes from `key`: (seed, level, chunk number)."""

    sampler: Sampler
    reduce: Callable[[NDArray], T]
    key: tuple[int, ...]
    paths: int
    events: float
    work: float  # predicted

    def __call__(self, stop: Stop) -> tuple[T, Effort]:
        samples, effort = self.sampler.draw(self.paths, stream(*self.key), stop, self.events)
        return self.reduce(samples), effort
