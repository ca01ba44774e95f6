"""Samples of a functional on one loop, reduced where they are drawn so that memory stays flat."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlssa.runtime.launch import FEWEST_LANES, Stop, stream
from mlssa.sampling.compiled import Effort
from mlssa.sampling.functionals.functional import Functional
from mlssa.sampling.schemes.scheme import Loop

T = TypeVar("T")

# A chunk is long beside the Python around it, and a round has a few so that workers can share it.
_LEAST_CHUNK_WORK, _MOST_CHUNK_WORK, _CHUNKS_A_ROUND = 2e6, 8e6, 4
# Samples stay in the second-level cache if they can, and never fill the memory.
_CHUNK_BYTES, _MOST_CHUNK_BYTES = 1 << 20, 1 << 24
_FEWEST_SINGLE_PATHS = 8  # where paths run one after another, this many share the set-up
# A block of lanes reports nothing until its last path ends. This is about a second.
DEAR_BLOCK_WORK = 1e9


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
        lanes, path_bytes = self.loop.scheme.lanes(self.loop.compiled), 8 * math.prod(self._shape)
        work = min(_MOST_CHUNK_WORK, max(_LEAST_CHUNK_WORK, wanted * cost / _CHUNKS_A_ROUND))
        paths = int(min(work / cost, _CHUNK_BYTES / path_bytes))
        if paths >= lanes:
            return paths // lanes * lanes
        singly = self.loop.scheme.runs_singly(self.loop, lanes, events)
        block = min(FEWEST_LANES, lanes) if lanes * cost > DEAR_BLOCK_WORK else lanes
        if singly:
            block = min(_FEWEST_SINGLE_PATHS, math.ceil(_MOST_CHUNK_WORK / cost))
        return max(paths, min(block, max(1, _MOST_CHUNK_BYTES // path_bytes)))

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
