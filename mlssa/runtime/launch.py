"""What a kernel needs to start: its lanes, its stream of random numbers, and a way to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa.runtime.path_starts import PathStarts

FEWEST_LANES = 32  # what the kernels' unrolled loops take at a time on the widest vectors
_SEED_WORDS = 32  # four for each of eight generators


class Stop(bytearray):
    """Kernels give up soon after its one byte is set.

    A kernel that runs in the user's own thread also calls `tick` now and then. That lets Ctrl-C,
    a time limit or a callback end the run, by raising.
    """

    tick: Callable[[], None] | None = None


def stop_flag() -> Stop:
    return Stop(1)


def stream(seed: int, *key: int) -> NDArray[np.uint64]:
    """The generators' state for one chunk. Different keys give independent streams."""
    words = np.random.SeedSequence(seed, spawn_key=key).generate_state(_SEED_WORDS, np.uint64)
    return np.asarray(words, np.uint64)


class Start(NamedTuple):
    """A state to start from, and the one just before it, which the event triggers remember."""

    state: NDArray[np.float64]
    before: NDArray[np.float64]


@dataclass(frozen=True)
class Launch:
    lanes: int = FEWEST_LANES
    seed: NDArray[np.uint64] = field(default_factory=lambda: np.ones(_SEED_WORDS, np.uint64))
    stop: Stop = field(default_factory=stop_flag)
    bursts: NDArray[np.float64] | None = None  # see _kernels/bursts.pxi
    control: Any = None
    partner_control: Any = None
    starts: PathStarts | None = None  # one for each path, in place of the network's initial state
    explosion_guard: Callable[[NDArray, float, int, float], None] | None = None
    most_leap_firings: float = math.inf  # of one channel in one step, before the leap has failed
