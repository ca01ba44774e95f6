"""Sample the levels of one problem, and keep what their paths have shown."""

from __future__ import annotations

import contextlib
import dataclasses
import heapq
import itertools
from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

import numpy as np

from mlssa.budgets import COURSE_POINTS, LONG_WORK
from mlssa.deterministic.mean_field import MeanField
from mlssa.errors import Notice
from mlssa.estimation.controls.cache import ControlCache
from mlssa.estimation.evidence import Evidence
from mlssa.estimation.ledger import ROUND_WORK, SETUP_WORK, Ledger
from mlssa.estimation.level import Level, LevelDesign, Reducer
from mlssa.estimation.problem import Problem
from mlssa.estimation.request import Request
from mlssa.estimation.statistics.moments import Floats
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import FEWEST_LANES, Start
from mlssa.sampling.compiled import Effort
from mlssa.sampling.ensemble import Ensemble
from mlssa.sampling.execution.explosion_guard import EventLimitReached
from mlssa.sampling.sampler import Chunk, Sampler, Values
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.scheme import Loop

_BRIEF_EVENTS = 1 << 18  # A block of paths with this many events takes a fraction of a second.
# A long round asks whether to go on each time that the work has grown by this share. Asking more
# often would save little, and would favour samples that happen to look precise.
_ASKING_SHARE = 0.15


class _Enough(Exception):
    """The rest of a round is not wanted."""


class Simulator:
    """`problem` and `evidence` are frozen. Only `revise` and `learn` replace them."""

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._problem, self._evidence, self.ledger = problem, Evidence(), ledger
        self._functional = Values(problem.compiled, problem.quantities.observables)
        self.controls = ControlCache(problem.runnable, problem.quantities, self.typical_path)
        self._average: MeanField | None = None
        self.effort = Effort()  # of all levels and pilots together

    @classmethod
    def of(cls, request: Request, ledger: Ledger) -> Simulator:
        """If paths stop early, a few are run, since the rate equations count too many events."""
        simulator = cls(problem := Problem.of(request, ledger), ledger)
        if problem.runnable.stops and simulator.events > _BRIEF_EVENTS and not request.endless:
            simulator._try_brief_paths()
        return simulator

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def evidence(self) -> Evidence:
        return self._evidence

    def learn(self, **found: Any) -> None:
        self._evidence = dataclasses.replace(self._evidence, **found)

    def allow_for(self, **rare_events: Any) -> None:
        """Learn these fields of the rare events."""
        self.learn(rare_events=dataclasses.replace(self._evidence.rare_events, **rare_events))

    def revise(self, **changes: Any) -> None:
        """Go on with other fields of the problem. Earlier samples may no longer fit."""
        problem = self._problem = dataclasses.replace(self._problem, **changes)
        self.controls = ControlCache(problem.runnable, problem.quantities, self.typical_path)

    def recentre(self, means: Floats) -> None:
        """Take the features about the observables' means, given the features' present `means`."""
        self.revise(quantities=self.problem.quantities.recentred(means))

    @property
    def events(self) -> float:
        """On one exact path."""
        return self.evidence.events(self.problem.solving.path)

    def exact_work(self) -> float:
        """Of one path of the plain direct method."""
        return self.problem.plain.loop.predicted_work(self.events)

    def notices(self) -> list[Notice]:
        return [*self.problem.compiled.notices(self.effort), *self.problem.quantities.notices]

    def controlled(self, loop: Loop, order: int, work: float) -> Loop:
        """With the highest order of control, up to `order`, whose weights take at most `work`."""
        self.ledger.charge(SETUP_WORK * (order > 0))
        return self.controls.equip(loop, order, work)

    def level(self, design: LevelDesign, reducer: Reducer | None = None) -> Level:
        """With no samples yet and its own stream. By default it keeps the features' moments."""
        reducer = reducer or self.problem.summariser(design.loop, design.beta)
        sampler = Sampler(design.loop, self._functional)
        return Level(design, sampler, reducer, self.ledger.new_stream(), self.events)

    def sample(
        self, wanted: Mapping[Level, int], singly: Container[Level] = (),
        until: Callable[[], bool] = lambda: False,
    ) -> None:  # fmt: skip
        """Add paths to levels, in an order that keeps them in proportion if the run is cut.

        A long round asks `until` now and then, and drops the rest once that holds. It asks at
        fixed places in the order of the chunks, so the number of workers has no say.
        """
        ledger, owners = self.ledger, list[Level]()
        asked_at = ledger.spent

        def placed(level: Level, paths: int) -> Iterator[tuple[float, Level, Chunk[Any]]]:
            done = 0
            for chunk in level.chunks(paths, level in singly):
                yield done / paths, level, chunk
                done += chunk.paths

        def tasks() -> Iterator[Chunk[Any]]:
            for _, level, chunk in merged:
                owners.append(level)
                yield chunk

        def take(result: Any) -> None:
            nonlocal asked_at
            level = owners.pop(0)
            ledger.charge(level.take(*result))
            self.effort += result[1]
            self._evidence = self._evidence.with_events_of(level)
            if ledger.spent > asked_at + max(_ASKING_SHARE * asked_at, LONG_WORK / 2):
                asked_at = ledger.spent
                if until():
                    raise _Enough

        merged = heapq.merge(*itertools.starmap(placed, wanted.items()), key=lambda item: item[0])
        ledger.charge(ROUND_WORK)
        ledger.schedule(sum(level.cost * paths for level, paths in wanted.items()))
        with contextlib.suppress(_Enough):
            ledger.pool.run(tasks(), take, ledger.monitor.tick)

    def typical_path(self, work: float) -> MeanField:
        """The solution; or where there is none, the average of a few exact paths."""
        if path := self.problem.solving.within(work):
            return path
        self._average = self._average or self.average_path(FEWEST_LANES)
        return self._average

    def average_path(self, paths: int, start: Start | None = None) -> MeanField:
        """Of exact paths."""
        runnable, system = self.problem.runnable, self.problem.runnable.system
        first = 0.0 if start is None else start.state[system.time_row]
        times = np.linspace(first, self.problem.timeline.end, COURSE_POINTS)
        grid = Timeline(runnable, (), times[-1], first).grid()
        drawn = self._ensemble(self.problem.loop(EXACT, grid, start=start), times, paths)
        means = np.concatenate([drawn.counts.mean(axis=0), drawn.variables.mean(axis=0)], axis=1)
        states = system.layout.state(runnable.values_at(means.T), times).T
        return MeanField(times, np.ascontiguousarray(states), drawn.effort.events / paths)

    def _try_brief_paths(self) -> None:
        # Hybrid paths gain little on a passage that only noise makes, so exact ones get longer.
        work = min(LONG_WORK, self.ledger.limit / 2) / 2 if self.problem.unmade_passages() else 0
        most = max(_BRIEF_EVENTS, self.problem.compiled.costs.lane_events(work, FEWEST_LANES))
        loop = dataclasses.replace(self.problem.plain.loop, most_events=most)
        with contextlib.suppress(EventLimitReached):
            drawn = self._ensemble(loop, loop.grid.times[-1:], FEWEST_LANES)
            self.learn(exact_events=drawn.effort.events / FEWEST_LANES)

    def _ensemble(self, loop: Loop, times: Floats, paths: int) -> Ensemble:
        drawn = Ensemble(loop, times, paths, self.ledger.new_stream())
        drawn.fill(self.ledger.pool, self.ledger.monitor)
        self.ledger.charge(drawn.effort.work + ROUND_WORK)
        return drawn
