"""Many paths, each with its whole state at given times."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import BRIEF_WORK, MOST_NUMBERS
from mlssa.deterministic.noise_free import SOLVER_ERROR, CloseSolutions, noisy_ids
from mlssa.errors import Notice
from mlssa.model.instants import SAME_INSTANT
from mlssa.runtime.launch import Start, Stop, stream
from mlssa.runtime.path_starts import EventMemory, PathStarts
from mlssa.sampling.compiled import Effort
from mlssa.sampling.execution.pool import CHUNK_WORK, MOST_CHUNK_PATHS, WorkerPool
from mlssa.sampling.execution.progress import Monitor
from mlssa.sampling.schemes.scheme import TYPICAL_EVENTS, Loop

_OPENING_CHUNKS = 8  # run before a path's work is known, and enough to occupy several workers

_States = tuple[NDArray[np.int64], NDArray[np.float64]]
_Drawn = tuple[_States | None, EventMemory, Effort]


@dataclass(frozen=True)
class _Chunk:
    """A thread writes into the result, at `place`. Another process returns the states instead."""

    loop: Loop
    times: NDArray[np.float64]
    key: tuple[int, ...]
    paths: int
    work: float
    starts: PathStarts | None
    place: _States | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Chunk, (self.loop, self.times, self.key, self.paths, self.work, self.starts)

    def __call__(self, stop: Stop) -> _Drawn:
        states = self.place or _storage(self.loop, self.paths, len(self.times))
        runnable = self.loop.compiled.runnable
        ahead = 1 + SAME_INSTANT * bool(runnable.system.network.events)
        passing = self.times * ahead if self.loop.exact else None
        recorder = runnable.engine.Recorder.of_states(*states, passing)
        triggers = np.empty((self.paths, len(runnable.system.network.events)), bool)
        pending: list[NDArray[np.float64]] = []
        recorder.keep_events(triggers, pending)
        effort = self.loop.run(recorder, stream(*self.key), stop, TYPICAL_EVENTS, self.starts)
        events = EventMemory(triggers, np.vstack(pending)) if pending else EventMemory(triggers)
        return None if self.place else states, events, effort


def _storage(loop: Loop, paths: int, times: int) -> _States:
    system = loop.compiled.runnable.system
    return (
        np.empty((paths, times, system.species), np.int64),
        np.empty((paths, times, system.variables)),
    )


class Ensemble:
    """Paths and their states at `times`. How they are cut into chunks ignores those times.

    starts: where each path goes on from, at the first time of the loop's grid.
    """

    def __init__(
        self, loop: Loop, times: NDArray, paths: int, key: tuple[int, ...],
        starts: PathStarts | None = None,
    ) -> None:  # fmt: skip
        if starts:
            runnable = loop.compiled.runnable
            shared = runnable.system.layout.state(runnable.values, starts.time)
            loop = replace(loop, start=Start(shared, shared))
        self._loop, self.times, self._paths, self._key = loop, times, paths, key
        self.starts, self._events = starts, list[EventMemory]()
        self.counts, self.variables = _storage(loop, paths, len(times))
        self.effort = Effort()

    def fill(self, pool: WorkerPool, monitor: Monitor) -> None:
        block = self._loop.scheme.lanes(self._loop.compiled)
        if self._loop.scheme.runs_singly(self._loop, min(block, self._paths), TYPICAL_EVENTS):
            block = -(-min(block, self._paths) // _OPENING_CHUNKS)
        opening = min(self._paths, _OPENING_CHUNKS * block)
        pool.run(self._chunks(opening, block, CHUNK_WORK), self._take, monitor.tick)
        cost = self.effort.work / opening
        size = max(1, int(min(CHUNK_WORK / cost, MOST_CHUNK_PATHS) / block)) * block
        pool.run(self._chunks(self._paths, size, size * cost), self._take, monitor.tick)

    def fill_or_solve(self, pool: WorkerPool, monitor: Monitor) -> list[Notice]:
        """Paths that follow rate rules without any chance are all one, which is solved for."""
        runnable, starts = self._loop.compiled.runnable, self.starts
        if not runnable.system.flowing or noisy_ids(runnable) or (starts and not starts.are_alike):
            self.fill(pool, monitor)
            return []
        solved = CloseSolutions(runnable, self.times[-1], math.inf, starts)
        states, species = solved.fine.at(solved.fine.instants(self.times)), self.counts.shape[2]
        self.counts[:] = states[:, :species].round()
        self.variables[:] = states[:, species : species + self.variables.shape[2]]
        self._events = [solved.solver.event_memory().repeated(self._paths)]
        self.effort = Effort(self._paths)
        return [SOLVER_ERROR] * solved.disagree(self.times)

    def event_memory(self) -> EventMemory | None:
        """At the last time, of the paths that have ended."""
        return EventMemory.joined(self._events) if self._events else None

    def series(self) -> dict[str, NDArray[Any]]:
        """Each id's values on the paths that have ended, as paths × times."""
        parts = (np.moveaxis(a[: self.effort.paths], 2, 0) for a in (self.counts, self.variables))
        ids = self._loop.compiled.runnable.system.layout.ids
        return dict(zip(ids, itertools.chain(*parts), strict=True))

    def _chunks(self, end: int, size: int, work: float) -> Iterator[_Chunk]:
        for first in range(self.effort.paths, end, size):
            last = min(first + size, end)
            place = self.counts[first:last], self.variables[first:last]
            # States count as work too, so that a parcel and its pickle stay within `MOST_NUMBERS`.
            load = work + BRIEF_WORK * 2 * sum(part.size for part in place) / MOST_NUMBERS
            key, starts = (*self._key, first), self.starts and self.starts.between(first, last)
            yield _Chunk(self._loop, self.times, key, last - first, load, starts, place)

    def _take(self, drawn: _Drawn) -> None:
        states, events, effort = drawn
        if states:
            place = slice(self.effort.paths, self.effort.paths + effort.paths)
            self.counts[place], self.variables[place] = states
        self._events.append(events)
        self.effort += effort
