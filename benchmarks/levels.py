"""Exact paths drawn straight from mlssa's sampler, alone or coupled to a leap."""

from __future__ import annotations

import itertools
from functools import partial

from benchmarks.timing import timed
from benchmarks.workloads import Workload
from mlssa.model.expression import symbol
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import stop_flag, stream
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.sampler import Sampler, Values
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import TYPICAL_EVENTS, Loop


class ExactLevel:
    """With `steps`, each exact path has a partner that leaps that many times."""

    def __init__(self, work: Workload, steps: int | None = None) -> None:
        compiled = CompiledModel(work.model)
        timeline = Timeline(compiled.runnable, [work.t], work.t)
        if steps is None:
            loop = Loop(compiled, EXACT, timeline.grid())
        else:
            loop = Loop(compiled, EXACT, timeline.grid(work.t / steps), LEAP)
        self._sampler = Sampler(loop, Values(compiled, {symbol(work.quantity): work.quantity}))
        self._chunks = itertools.count()
        self.events = TYPICAL_EVENTS  # a path, as last counted

    def path_seconds(self, paths: int) -> float:
        seed = stream(1, next(self._chunks))
        seconds, (_, effort) = timed(
            partial(self._sampler.draw, paths, seed, stop_flag(), self.events)
        )
        self.events = effort.events / paths
        return seconds / paths
