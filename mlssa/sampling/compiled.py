"""A model's kernels in one process, and what running them took."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

from mlssa.codegen.runnable import Runnable
from mlssa.errors import Notice
from mlssa.model.model import Model
from mlssa.sampling.cost import Costs


@dataclass(frozen=True)
class Effort:
    """What a chunk of paths took."""

    paths: int = 0
    work: float = 0.0
    control_work: float = 0.0  # the part of `work` that went to control variates
    events: float = 0.0  # fired, or expected on leap paths
    clipped: bool = False  # whether a leap path took 0 for a negative or undefined value
    # For each event: when it last fired, -∞ if never, or ∞ if some path might yet fire it first.
    last_firings: tuple[float, ...] = ()
    notices: frozenset[Notice] = frozenset()  # of the processes that ran the paths
    overdrafts: int = 0  # about how often a leap took more of a species than there was
    largest_fluctuation: float = 0.0  # the largest share of a count that a hybrid path restored
    # For each observation and passage: the paths that had not made it, less such partners.
    cut_off: tuple[int, ...] = ()
    unfinished: int = 0  # exact paths with path statistics that neither stopped nor came to rest
    hazards: frozenset[str] = frozenset()  # that hybrid paths met; see schemes/hybrid_doubts.py
    selections: int = 0  # how often they met one of those: a count frozen at an untypical value

    def __add__(self, other: Effort) -> Effort:
        firings = zip_longest(self.last_firings, other.last_firings, fillvalue=-math.inf)
        return Effort(
            self.paths + other.paths,
            self.work + other.work,
            self.control_work + other.control_work,
            self.events + other.events,
            self.clipped or other.clipped,
            tuple(map(max, firings)),
            self.notices | other.notices,
            self.overdrafts + other.overdrafts,
            max(self.largest_fluctuation, other.largest_fluctuation),
            tuple(map(sum, zip_longest(self.cut_off, other.cut_off, fillvalue=0))),
            self.unfinished + other.unfinished,
            self.hazards | other.hazards,
            self.selections + other.selections,
        )


class CompiledModel:
    """A `Runnable` that can travel to other processes, as the arguments from which it is built.

    The kernels are built on first use, since a Dask scheduler unpickles tasks that it never runs.

    costed_as: a model whose weights count the work. The same engine and chunks are then chosen as
        for that one, and so the same random numbers.
    """

    def __init__(
        self, model: Model, compile_seconds: float | None = math.inf,
        reads: frozenset[str] | None = None, costed_as: Model | None = None,
    ) -> None:  # fmt: skip
        self._costed_as = costed_as
        self._model, self._compile_seconds, self._reads = model, compile_seconds, reads
        self._runnable: Runnable | None = None

    @property
    def runnable(self) -> Runnable:
        # On Python 3.11 a `cached_property` would make all threads wait while one compiles.
        self._runnable = self._runnable or Runnable(self._model, self._compile_seconds, self._reads)
        return self._runnable

    def at_values(self, model: Model) -> CompiledModel:
        """For a model that differs only in its values. It waits for no compiler."""
        return CompiledModel(model, None, self._reads)

    @cached_property
    def costs(self) -> Costs:
        return Costs(Runnable(self._costed_as) if self._costed_as else self.runnable)

    def notices(self, effort: Effort) -> list[Notice]:
        """This process's, and then any others from the workers that made `effort`."""
        own = self.runnable.notices
        others = sorted(effort.notices.difference(own), key=str)
        return [*own, *(Notice(n.code, f"On a worker: {n.message}") for n in others)]

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledModel, (self._model, math.inf, self._reads, self._costed_as)
