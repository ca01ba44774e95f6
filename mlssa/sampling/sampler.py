"""Samples of a functional on one loop, reduced where they are drawn so that memory stays flat."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import LONG_WORK, MOST_NUMBERS
from mlssa.errors import SimulationError
from mlssa.model.expression import Expr
from mlssa.runtime.faults import LeapFailure
from mlssa.runtime.launch import FEWEST_LANES, Stop, stream
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.execution.pool import CHUNK_WORK
from mlssa.sampling.schemes.scheme import Loop

T = TypeVar("T")

_CHUNKS_A_ROUND = 4  # A short round is still cut into a few chunks, so that workers can share it.
_CACHED_NUMBERS = 1 << 17  # 1 MB of samples, which stay in the second-level cache


class UndefinedSample(SimulationError):
    """An exact path gave a value that is not finite."""


class Values:
    """The functional that records formulas of the state. Each comes with the user's text for it.

    Samples have the axes side (path, partner) × observation × column × path. The functional's
    `columns` come first, and those of the control variates follow.
    """

    def __init__(self, compiled: CompiledModel, formulas: dict[Expr, str]) -> None:
        self.compiled, self._formulas, self.columns = compiled, formulas, len(formulas)

    def __reduce__(self) -> tuple[Any, ...]:
        return Values, (self.compiled, self._formulas)

    @cached_property
    def _program(self) -> Any:
        runnable = self.compiled.runnable
        return runnable.bind(runnable.system.program(list(self._formulas)))

    def recorder(self, samples: NDArray[np.float64]) -> Any:
        """The kernels' `Recorder`, which fills `samples`."""
        return self.compiled.runnable.engine.Recorder.of_samples(self._program, samples)

    def check(self, samples: NDArray[np.float64], loop: Loop) -> None:
        observed = samples[:, :, : len(self._formulas)]
        if np.isfinite(observed).all():
            return
        side, moment, column, path = np.argwhere(~np.isfinite(observed))[0]
        time = loop.grid.times[loop.grid.observing == moment][0]
        text, on_exact = list(self._formulas.values())[column], loop.exact and side == 0
        raise (UndefinedSample if on_exact else LeapFailure)(
            f"{text!r} is {observed[side, moment, column, path]} at t = {time:g} on "
            f"{'an exact' if on_exact else 'a leap'} path, so it has no mean. "
            "Guard it, for example with piecewise(value, condition, otherwise)."
        )


@dataclass(frozen=True)
class Sampler:
    loop: Loop
    functional: Values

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
