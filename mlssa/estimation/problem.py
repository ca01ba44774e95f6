"""What all levels of one run share: the compiled model, its grids, and the work done so far."""

from __future__ import annotations

import contextlib
import dataclasses
import heapq
import itertools
import math
from collections.abc import Container, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mlssa.budgets import UNITS_PER_SECOND
from mlssa.codegen.features import ModelFeature
from mlssa.deterministic.fitted_steps import fitted_steps
from mlssa.deterministic.mean_field import MeanField, checked_start
from mlssa.deterministic.solution import Solution
from mlssa.errors import Notice
from mlssa.estimation.certainty import certain_values, noise_free_values
from mlssa.estimation.controls.cache import ControlCache
from mlssa.estimation.controls.pauses import Pauses
from mlssa.estimation.level import Level, LevelDesign, Reducer
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.rare_event_bounds.bounds import RareEvents
from mlssa.estimation.rare_event_bounds.jump_sizes import JumpSizes
from mlssa.estimation.request import Request
from mlssa.estimation.solving import Solving
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser
from mlssa.runtime.grids import Grid, Timeline
from mlssa.runtime.launch import Start
from mlssa.runtime.leap_cuts import leap_cuts
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.ensemble import Ensemble
from mlssa.sampling.execution.explosion_guard import EventLimitReached
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Monitor
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.sampler import Chunk, Sampler
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.scheme import TYPICAL_EVENTS, Loop, Scheme

# For the Python around a set of weights, and around a round.
_SETUP_WORK, _ROUND_WORK = 1e6, 4e5
_HYBRID_SOLVING_WORK = 1e8  # A dearer solution would take longer than the paths that it guides.
# These give the average path's shape to about a fifth of the noise, which is all that weights need.
_AVERAGED_PATHS, _AVERAGED_TIMES = 32, 129
# Of a time limit. Compiling gets this much before the laws are interpreted, and planning counts on
# this much, since counted work may take twice as long on another machine.
_SHARE_OF_TIME = 0.5
# For progress: the pace is known after this much work, and a guess never says that paths are done.
_TELLING_WORK, _MOST_GUESSED = 2e8, 0.9
# With these, an event may come at nearly one time on every path, and yet not at a switch.
_UNSCHEDULED = {ModelFeature.RATE_RULES, ModelFeature.DELAYS}
_PAST_EVENT = 1e-13  # of its time: just beyond the round-off of a leap's sums
_MOST_EVENT_CUTS = 256  # The roundings of more events are too many to be alike on every level.
_BRIEF_EVENTS = 1 << 18  # A block of such paths takes a fraction of a second.
# Hybrid paths gain little on a passage that only noise makes, so exact ones get a longer try.
_NOISY_PASSAGE_WORK = 5e8


def work_limit(monitor: Monitor) -> float:
    """What planning may count on within the time limit."""
    return (monitor.time_limit or math.inf) * _SHARE_OF_TIME * UNITS_PER_SECOND


def compiled_for(quantities: Quantities, monitor: Monitor) -> CompiledModel:
    seconds = work_limit(monitor) / UNITS_PER_SECOND - monitor.seconds
    return CompiledModel(quantities.model, seconds, quantities.reads)


class Problem:
    def __init__(
        self, request: Request, pool: WorkerPool, monitor: Monitor, first_stream: int = 0
    ) -> None:
        self.request, self.pool, self.monitor = request, pool, monitor
        self.quantities = Quantities(request.of, request.model, request.times, request.endless)
        self.work_limit = work_limit(monitor)
        self.compiled = compiled_for(self.quantities, monitor)
        self.runnable = runnable = self.compiled.runnable
        self.has_extremes = runnable.system.network.accumulators.has_extremes
        self.start = checked_start(runnable)
        self.timeline = self._pauses = Timeline(runnable, request.times, request.times[-1])
        formulas = list(self.quantities.observables)
        # The observables that cannot vary, with NaN for the others.
        fixed = certain_values(runnable, formulas, self.quantities.times, self.start)
        solved, self._solver_errors = noise_free_values(runnable, formulas, self.quantities.times)
        self.certain = np.where(np.isnan(solved), fixed, solved)
        self.effort = Effort()  # of all levels and pilots together
        self.spent = 0.0  # their work, and that of planning
        self.scheduled = 0.0  # what `spent` will be once the paths under way have ended
        self._functional = Values(self.compiled, self.quantities.observables)
        self._controls = ControlCache(runnable, self.quantities, self.typical_path)
        self._streams, self._began = itertools.count(first_stream), monitor.seconds
        self._reported = self._began  # when paths last ended, or were sent for
        self._average: MeanField | None = None
        self._exact_events: float | None = None
        self._leap_events = TYPICAL_EVENTS
        self._hybrid_events = 0.0
        self.least_events = 0.0  # on an exact path, once one has been refused
        self.hybrid_failure: Exception | None = None  # why hybrid paths were last given up
        self.looked = False  # whether first samples have shown how large the quantities are
        self.solving = Solving(self.compiled, self.timeline, self._path_work, self._charge)
        path = self.solving.within() if self.timeline.span else None
        if path and path.solution and runnable.system.features & _UNSCHEDULED:
            self._cut_at_events(path.solution)
        # Exact and hybrid paths follow the laws of time by themselves, and need no more cuts.
        self._pauses, self.longest_sound_leap = self.timeline, self._cut_for_leaps(path)
        self.needs_exact_level = self.has_extremes or not self.longest_sound_leap
        near = np.array(path.states[-1] if path else self.start)
        near[: runnable.system.species] = near[: runnable.system.species].round()
        # What is known without paths. `bound_rare_events` adds the rest.
        self.rare_events = RareEvents(JumpSizes(runnable, formulas, near, self.timeline.end, path))
        if runnable.stops and self.events > _BRIEF_EVENTS and not request.endless:
            self._try_brief_paths()

    def _try_brief_paths(self) -> None:
        """Paths that stop may have far fewer events than the rate equations predict."""
        work = min(_NOISY_PASSAGE_WORK, self.work_limit / 4) * bool(self.unmade_passages())
        most = max(_BRIEF_EVENTS, self.compiled.costs.lane_events(work, _AVERAGED_PATHS))
        loop = dataclasses.replace(self._plain_loop, most_events=most)
        drawn = Ensemble(loop, loop.grid.times[-1:], _AVERAGED_PATHS, self.new_stream())
        with contextlib.suppress(EventLimitReached):
            drawn.fill(self.pool, self.monitor)
            self._exact_events = drawn.effort.events / _AVERAGED_PATHS
            self.spent += drawn.effort.work

    def _cut_at_events(self, solution: Solution) -> None:
        """A leap rounds an event's time up to its grid. If noise hardly moves that time, nested
        grids may round it alike, and their corrections then hide the bias. From a cut at the time
        itself, it is late by a whole number of steps, and so the corrections shrink in proportion.
        """
        times = np.array([*solution.jumps, *solution.crossings]) * (1 + _PAST_EVENT)
        cuts = self.timeline.cuts
        latest = cuts[np.searchsorted(cuts, times, "right") - 1]
        times = times[(times < self.timeline.end) & (times > latest * (1 + 2 * _PAST_EVENT))]
        self.timeline = self.timeline.also_cut_at(np.sort(times)[:_MOST_EVENT_CUTS])

    def _cut_for_leaps(self, path: MeanField | None) -> float:
        """Returns the longest leap that misses no feature of the laws and triggers of time."""
        if path and path.solution and self.runnable.system.has_timers:
            timers = np.array([*path.solution.jumps][:_MOST_EVENT_CUTS])
            self.timeline = self.timeline.also_cut_at(timers)
        states_at = path.at if path else lambda times: np.tile(self.start, (len(times), 1))
        cuts = leap_cuts(self.runnable, self.timeline.cuts, states_at)
        self.timeline = self.timeline.also_cut_at(cuts.times)
        system = self.runnable.system
        instants = ModelFeature.TIMED_EQUALITIES in system.features or system.recrossing
        return 0.0 if instants else cuts.longest_step

    @property
    def events(self) -> float:
        """On one exact path, by the best evidence so far."""
        if self._exact_events is not None:
            return max(self._exact_events, self.least_events)
        path = self.solving.path
        return max(
            path.events if path else self._leap_events, self._hybrid_events, self.least_events
        )

    @property
    def ran_exact_paths(self) -> bool:
        return self._exact_events is not None

    def solver_errors(self) -> Floats:
        """Times × quantities, in those that are certain because the rate equations gave them."""
        quantities, errors = self.quantities, np.zeros((len(self.certain), len(self.request.of)))
        if not self._solver_errors.any():
            return errors
        values = quantities.values(quantities.fixed(self.certain)[0])
        for column in np.flatnonzero(self._solver_errors.any(axis=0)):
            moved = self.certain.copy()
            moved[:, column] += self._solver_errors[:, column]
            errors += np.nan_to_num(np.abs(quantities.values(quantities.fixed(moved)[0]) - values))
        return errors

    def exact_work(self) -> float:
        """Of one path of the plain direct method."""
        return self._path_work(self.events)

    def _charge(self, work: float) -> None:
        self.spent += work

    def _path_work(self, events: float) -> float:
        return self._plain_loop.predicted_work(events)

    @cached_property
    def _plain_loop(self) -> Loop:
        return self.design(EXACT).loop

    def notices(self) -> list[Notice]:
        return [*self.compiled.notices(self.effort), *self.quantities.notices]

    def pace(self) -> float:
        """Work done a second. It informs the user, and never a choice."""
        return self.spent / (self.monitor.seconds - self._began)

    def work_done(self) -> float:
        """With a guess, from the clock, of how far the paths under way have got."""
        measured = self.spent > _TELLING_WORK
        pace = self.spent / (self._reported - self._began) if measured else UNITS_PER_SECOND / 2
        guess = pace * (self.monitor.seconds - self._reported)
        return self.spent + min(guess, _MOST_GUESSED * max(self.scheduled - self.spent, 0.0))

    def design(
        self, scheme: Scheme, tau: float = math.inf, split: int = 1, partner: Scheme | None = None,
        refinement: int = 1,
    ) -> LevelDesign:  # fmt: skip
        """A level without a control, on steps of at most `tau` that are each cut in `split`."""
        leaps = partner or scheme is not EXACT
        grid = (self.timeline if leaps else self._pauses).grid(tau, split)
        loop = self._loop(scheme, grid, partner=partner, refinement=refinement)
        return LevelDesign(loop, None if loop.exact else tau / split)

    def _loop(self, scheme: Scheme, grid: Grid, **more: Any) -> Loop:
        patience, endless = self.request.patience, self.request.endless
        return Loop(self.compiled, scheme, grid, most_events=patience, to_the_end=endless, **more)

    @cached_property
    def hybrid_grid(self) -> Grid:
        """That of every hybrid level."""
        path = self.solving.within(_HYBRID_SOLVING_WORK)
        self.spent += _SETUP_WORK
        steps = fitted_steps(self.runnable, self._pauses, path.solution if path else None)
        return self._pauses.also_cut_at(steps).grid()

    def pauses(self, work: float) -> Pauses:
        return self._controls.pauses(work)

    def paused(self, times: Floats, longest: float = math.inf) -> LevelDesign:
        """Exact paths that also pause at `times`, and after at most `longest`."""
        return LevelDesign(self._loop(EXACT, self._pauses.also_cut_at(times).grid(longest)))

    def controlled(self, loop: Loop, order: int, work: float) -> Loop:
        """With the highest order of control, up to `order`, whose weights take at most `work`."""
        self.spent += _SETUP_WORK * (order > 0)
        return self._controls.equip(loop, order, work)

    def summariser(self, loop: Loop, beta: Floats | None = None) -> Summariser:
        quantities = self.quantities
        if beta is None:
            beta = np.ones((len(quantities.times), len(quantities.features), loop.control_order))
        return Summariser(
            quantities.features, quantities.centres, quantities.blocks, beta, loop.paired
        )

    def level(self, design: LevelDesign, reducer: Reducer | None = None) -> Level:
        """With no samples yet and its own stream. By default it keeps the features' moments."""
        reducer = reducer or self.summariser(design.loop, design.beta)
        sampler = Sampler(design.loop, self._functional)
        return Level(design, sampler, reducer, self.new_stream(), self.events)

    def sample(self, wanted: Mapping[Level, int], singly: Container[Level] = ()) -> None:
        """Add paths to levels, in an order that keeps them in proportion if the run is cut."""
        owners: list[Level] = []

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
            level = owners.pop(0)
            self.spent += level.take(*result)
            self.effort += result[1]
            self._reported = self.monitor.seconds
            if not level.loop.amplified:
                self._count_events(level)

        merged = heapq.merge(*itertools.starmap(placed, wanted.items()), key=lambda item: item[0])
        self.spent += _ROUND_WORK
        self.scheduled = self.spent + sum(level.cost * paths for level, paths in wanted.items())
        self._reported = self.monitor.seconds
        self.pool.run(tasks(), take, self.monitor.tick)

    def _count_events(self, level: Level) -> None:
        if level.loop.exact:
            self._exact_events = level.events
        elif level.loop.scheme.follows_flow:
            # They stray as exact paths do. A few may all be quiet, so they only raise the count.
            self._hybrid_events = level.events
        else:
            self._leap_events = level.events

    def expected(self, times: Floats | None = None) -> Floats | None:
        """The observables at each time by the rate equations, if those have been solved."""
        if not (path := self.solving.path):
            return None
        times = self.quantities.times if times is None else times
        return self.quantities.observed(self.runnable.values_at(path.at(times).T), times)

    def by_rate_equations(self, times: Floats | None = None) -> Floats:
        """Times × quantities, at the question's times unless others are given.

        It is NaN where they were not solved closely, and for what they cannot say: a probability,
        a moment above the first, or a statistic that may be made of those.
        """
        times = self.quantities.times if times is None else times
        quantities = self.quantities.around(times, np.zeros((len(times), len(self.certain.T))))
        means = np.full((len(times), len(quantities.features)), np.nan)
        is_close = self.solving.path and self.solving.path.solution and not self.request.endless
        if is_close and (observed := self.expected(times)) is not None:
            unsaid = self.quantities.conditional
            means[:, quantities.first_moments] = np.where(unsaid, np.nan, observed)
        values, curved = quantities.values(means), self.quantities.reading(self.quantities.curved)
        return np.where(np.isfinite(values) & ~(curved & (quantities.plain < 0)), values, np.nan)

    def unmade_passages(self) -> set[str]:
        """The first times, by id, whose conditions the rate equations are known not to meet."""
        if not (path := self.solving.path):
            return set()
        last = self.runnable.values_at(path.states[-1])
        passages = self.runnable.system.network.accumulators.passages
        return {passage.time for passage in passages if not last[passage.met]}

    def typical_path(self, work: float) -> MeanField:
        """The solution; or where there is none, the average of a few exact paths."""
        if path := self.solving.within(work):
            return path
        self._average = self._average or self.average_path(_AVERAGED_PATHS)
        return self._average

    def average_path(self, paths: int, start: Start | None = None) -> MeanField:
        """Of exact paths."""
        runnable, system = self.runnable, self.runnable.system
        first = 0.0 if start is None else start.state[system.time_row]
        times = np.linspace(first, self.timeline.end, _AVERAGED_TIMES)
        grid = Timeline(runnable, (), times[-1], first).grid()
        loop = self._loop(EXACT, grid, start=start)
        drawn = Ensemble(loop, times, paths, self.new_stream())
        drawn.fill(self.pool, self.monitor)
        self.spent += drawn.effort.work + _ROUND_WORK
        means = np.concatenate([drawn.counts.mean(axis=0), drawn.variables.mean(axis=0)], axis=1)
        states = system.layout.state(runnable.values_at(means.T), times).T
        return MeanField(times, np.ascontiguousarray(states), drawn.effort.events / paths)

    def new_stream(self) -> tuple[int, int]:
        return self.request.seed, next(self._streams)
