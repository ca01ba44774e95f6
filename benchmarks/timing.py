"""Clocks, and how much time the benchmarks spend to beat noise."""

from __future__ import annotations

import math
import resource
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Scale:
    rounds: int  # turns that each side of a ratio gets
    turn: float  # seconds of paths in one turn
    job: float  # seconds after which an estimate is stopped and extrapolated
    timeout: float  # seconds that a peer may take to set up, or over one turn
    long: bool = False  # whether to solve the projections that take minutes and gigabytes


FULL = Scale(rounds=3, turn=0.15, job=5.0, timeout=40)
LONG = replace(FULL, long=True)
QUICK = Scale(rounds=1, turn=0.1, job=0.5, timeout=10)


def cpu_clock() -> float:
    """CPU seconds of this process and its finished children, which other programs hardly move."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(call: Callable[[], T], clock: Callable[[], float] = cpu_clock) -> tuple[float, T]:
    start = clock()
    result = call()
    return clock() - start, result


def best_in_turns(measures: Mapping[T, Callable[[], float]], rounds: int) -> dict[T, float]:
    """Each measure's least value. They take turns, so that a slow spell hits them all."""
    best = dict.fromkeys(measures, math.inf)
    for _ in range(rounds):
        for name, measure in measures.items():
            best[name] = min(best[name], measure())
    return best
