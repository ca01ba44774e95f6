"""All that a path must take with it to go on in a later run. The rest of its past has no effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Column(IntEnum):
    """The columns of a pending event, as in _kernels/continuation.pxi."""

    PATH = 0
    EVENT = auto()
    DUE = auto()
    VALUES = auto()  # the first of them


_NONE = np.empty((0, Column.VALUES))


@dataclass(frozen=True, eq=False)
class EventMemory:
    """triggers: paths × events. One that holds must fail before its event can fire again.
    pending: a row for each delayed event that waits, sorted by path. It has the path, the event,
        the time that it is due, and the values to assign. Rows that tie are in their turn.
    """

    triggers: NDArray[np.bool_]
    pending: NDArray[np.float64] = field(default_factory=_NONE.copy)

    def first_rows(self, paths: Any) -> NDArray[np.intp]:
        """Where the pending events of each of these paths begin."""
        return np.searchsorted(self.pending[:, Column.PATH], paths)

    def between(self, first: int, last: int) -> EventMemory:
        pending = self.pending[slice(*self.first_rows([first, last]))].copy()
        pending[:, Column.PATH] -= first
        return EventMemory(self.triggers[first:last], pending)

    def repeated(self, paths: int) -> EventMemory:
        """The memory of one path, repeated for this many."""
        pending = np.tile(self.pending, (paths, 1))
        pending[:, Column.PATH] = np.repeat(np.arange(paths), len(self.pending))
        return EventMemory(np.tile(self.triggers, (paths, 1)), pending)

    @staticmethod
    def joined(parts: Sequence[EventMemory]) -> EventMemory:
        sizes = [len(part.triggers) for part in parts]
        pending = np.vstack([part.pending for part in parts if len(part.pending)] or [_NONE])
        firsts = np.cumsum([0, *sizes[:-1]])
        pending[:, Column.PATH] += np.repeat(firsts, [len(part.pending) for part in parts])
        return EventMemory(np.vstack([part.triggers for part in parts]), pending)


@dataclass(frozen=True, eq=False)
class PathStarts:
    """states: paths × the species and variables, in the order of a state's rows."""

    time: float
    states: NDArray[np.float64]
    events: EventMemory

    def between(self, first: int, last: int) -> PathStarts:
        return PathStarts(self.time, self.states[first:last], self.events.between(first, last))

    def typical(self) -> PathStarts:
        """The one path that is nearest to the mean, which may itself be a state that none has."""
        gaps = (self.states - self.states.mean(axis=0)) / self.states.std(axis=0)
        nearest = int(np.nansum(gaps**2, axis=1).argmin())
        return self.between(nearest, nearest + 1)

    @property
    def are_alike(self) -> bool:
        first = self.events.between(0, 1).repeated(len(self.states))
        return (
            bool((self.states == self.states[0]).all())
            and np.array_equal(first.triggers, self.events.triggers)
            and np.array_equal(first.pending, self.events.pending, equal_nan=True)
        )
