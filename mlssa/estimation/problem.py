"""A request made ready to solve: the compiled model, its grids, and what cannot vary."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlssa.budgets import UNITS_PER_SECOND
from mlssa.codegen.features import ModelFeature
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.mean_field import MeanField, checked_start
from mlssa.estimation.certainty import known_values
from mlssa.estimation.jump_sizes import JumpSizes
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.level import LevelDesign
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request
from mlssa.estimation.solving import Solving
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser
from mlssa.runtime.grids import Grid, Timeline
from mlssa.runtime.leap_cuts import leap_cuts
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.scheme import Loop, Scheme

# With these, an event may come at nearly one time on every path, and yet not at a switch.
_UNSCHEDULED = {ModelFeature.RATE_RULES, ModelFeature.DELAYS}
_PAST_EVENT = 1e-13  # of an event's time: just beyond the round-off of a leap's sums
_MOST_EVENT_CUTS = 256  # With more events, the levels are unlikely to round all their times alike.


def compiled_for(quantities: Quantities, ledger: Ledger) -> CompiledModel:
    """Under a time limit, the laws are interpreted if the compiler takes too much of it."""
    seconds = ledger.limit / UNITS_PER_SECOND - ledger.monitor.seconds
    return CompiledModel(quantities.model, seconds, quantities.reads)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that is known without sampling. Every method starts from it.

    start: the state at time 0.
    timeline: cut wherever a leap must end a step.
    pause_timeline: with fewer cuts, for exact and hybrid paths, which follow laws of time unaided.
    longest_sound_leap: a longer one may pass over a pulse or a trigger. It is 0 if any may.
    certain: times × observables, where they cannot vary, and otherwise NaN.
    certain_errors: the solver's errors, in those of them that the rate equations gave.
    jumps: how far one firing moves each observable.
    solving: the rate equations, which are solved further when there is work to spare.
    """

    request: Request
    quantities: Quantities
    compiled: CompiledModel
    start: Floats
    timeline: Timeline
    pause_timeline: Timeline
    longest_sound_leap: float
    certain: Floats
    certain_errors: Floats
    jumps: JumpSizes
    solving: Solving

    @classmethod
    def of(cls, request: Request, ledger: Ledger) -> Problem:
        quantities = Quantities(request.of, request.model, request.times, request.endless)
        compiled = compiled_for(quantities, ledger)
        runnable, formulas = compiled.runnable, list(quantities.observables)
        start = checked_start(runnable)
        pauses = Timeline(runnable, request.times, request.times[-1])
        certain, errors = known_values(runnable, formulas, quantities.times, start)
        solving = Solving(compiled, pauses, ledger)
        path = solving.within() if pauses.span else None
        pauses = _cut_at_events(runnable, pauses, path)
        timeline, longest_leap = _cut_for_leaps(runnable, pauses, path, start)
        near = np.array(path.states[-1] if path else start)
        near[: runnable.system.species] = near[: runnable.system.species].round()
        return cls(
            request=request,
            quantities=quantities,
            compiled=compiled,
            start=start,
            timeline=timeline,
            pause_timeline=pauses,
            longest_sound_leap=longest_leap,
            certain=certain,
            certain_errors=errors,
            jumps=JumpSizes(runnable, formulas, near, timeline.end, path),
            solving=solving,
        )

    @property
    def runnable(self) -> Runnable:
        return self.compiled.runnable

    @property
    def has_extremes(self) -> bool:
        return self.runnable.system.network.accumulators.has_extremes

    @property
    def needs_exact_level(self) -> bool:
        """Whether leaps alone would miss something, however short they were."""
        return self.has_extremes or not self.longest_sound_leap

    def solver_errors(self) -> Floats:
        """The errors of the quantities that only the rate equations gave: times × quantities."""
        quantities, errors = self.quantities, np.zeros((len(self.certain), len(self.request.of)))
        if not self.certain_errors.any():
            return errors
        values = quantities.values(quantities.fixed(self.certain)[0])
        for column in np.flatnonzero(self.certain_errors.any(axis=0)):
            moved = self.certain.copy()
            moved[:, column] += self.certain_errors[:, column]
            errors += np.nan_to_num(np.abs(quantities.values(quantities.fixed(moved)[0]) - values))
        return errors

    @cached_property
    def plain(self) -> LevelDesign:
        """Exact paths without a control: the plain direct method."""
        return self.design(EXACT)

    def design(
        self, scheme: Scheme, tau: float = math.inf, split: int = 1, partner: Scheme | None = None,
        refinement: int = 1,
    ) -> LevelDesign:  # fmt: skip
        """A level without a control, on steps of at most `tau` that are each cut in `split`."""
        leaps = partner or scheme is not EXACT
        grid = (self.timeline if leaps else self.pause_timeline).grid(tau, split)
        loop = self.loop(scheme, grid, partner=partner, refinement=refinement)
        return LevelDesign(loop, None if loop.exact else tau / split)

    def paused(self, times: Floats, longest: float = math.inf) -> LevelDesign:
        """Exact paths that also pause at `times`, and after at most `longest`."""
        return LevelDesign(self.loop(EXACT, self.pause_timeline.also_cut_at(times).grid(longest)))

    def loop(self, scheme: Scheme, grid: Grid, **more: Any) -> Loop:
        most, endless = self.request.event_limit, self.request.endless
        return Loop(self.compiled, scheme, grid, most_events=most, to_the_end=endless, **more)

    def summariser(self, loop: Loop, beta: Floats | None = None) -> Summariser:
        quantities = self.quantities
        if beta is None:
            beta = np.ones((len(quantities.times), len(quantities.features), loop.control_order))
        # Leaps drop the levels that do not pay by their choice of τ₀. Hybrid ladders have none.
        weighs = bool(loop.partner and loop.partner.follows_flow)
        return Summariser(
            quantities.features, quantities.centres, quantities.blocks, beta, loop.paired, weighs
        )

    def expected(self, times: Floats | None = None) -> Floats | None:
        """The observables at each time by the rate equations, if those have been solved."""
        if not (path := self.solving.path):
            return None
        times = self.quantities.times if times is None else times
        return self.quantities.observed(self.runnable.values_at(path.at(times).T), times)

    def by_rate_equations(self, times: Floats | None = None) -> Floats:
        """Times × quantities, at the question's times unless others are given.

        It is NaN where they were not solved closely, and for what they cannot say.
        """
        times = self.quantities.times if times is None else times
        is_close = self.solving.path and self.solving.path.solution and not self.request.endless
        if not is_close or (observed := self.expected(times)) is None:
            observed = np.full((len(times), len(self.certain.T)), np.nan)
        return self.quantities.without_noise(times, observed)

    def unmade_passages(self) -> set[str]:
        """The first times, by id, whose conditions the rate equations are known not to meet."""
        if not (path := self.solving.path):
            return set()
        last = self.runnable.values_at(path.states[-1])
        passages = self.runnable.system.network.accumulators.passages
        return {passage.time for passage in passages if not last[passage.met]}


def _cut_at_events(runnable: Runnable, timeline: Timeline, path: MeanField | None) -> Timeline:
    """A leap rounds an event's time up to its grid. If noise hardly moves that time, nested grids
    may round it alike, and their corrections then hide the bias. With a cut at that time, the event
    is late by a whole number of steps, so the corrections shrink in proportion to the step.
    """
    if not (path and path.solution and runnable.system.features & _UNSCHEDULED):
        return timeline
    times = np.array([*path.solution.jumps, *path.solution.crossings]) * (1 + _PAST_EVENT)
    latest = timeline.cuts[np.searchsorted(timeline.cuts, times, "right") - 1]
    times = times[(times < timeline.end) & (times > latest * (1 + 2 * _PAST_EVENT))]
    return timeline.also_cut_at(np.sort(times)[:_MOST_EVENT_CUTS])


def _cut_for_leaps(
    runnable: Runnable, timeline: Timeline, path: MeanField | None, start: Floats
) -> tuple[Timeline, float]:
    """With the longest leap that misses no feature of the laws and triggers of time."""
    system = runnable.system
    if path and path.solution and system.has_timers:
        timeline = timeline.also_cut_at(np.array([*path.solution.jumps][:_MOST_EVENT_CUTS]))
    states_at = path.at if path else lambda times: np.tile(start, (len(times), 1))
    cuts = leap_cuts(runnable, timeline.cuts, states_at)
    instants = ModelFeature.TIMED_EQUALITIES in system.features or system.recrossing
    return timeline.also_cut_at(cuts.times), 0.0 if instants else cuts.longest_step
