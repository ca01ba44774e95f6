"""Find the time from which the paths' distribution is that of the long run.

Trial paths are run over ever longer spans, until four things hold. They have settled. The span is
long beside the Jacobian's slowest mode and any delay. Paths from other reachable states come to
agree with them. And no rare path is far slower. docs/long-run.md has the reasoning.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.deterministic.mean_field import checked_start
from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import Notice, SimulationError
from mlssa.estimation.ledger import Ledger
from mlssa.model.expression import Expr, add
from mlssa.questions.long_run import reasons
from mlssa.questions.long_run.courses import Coordinates, Courses, early_times, reading_times
from mlssa.questions.long_run.destinations import comes_to_rest
from mlssa.questions.long_run.forgetting import (
    check_forgetting,
    check_kept_apart,
    growth_by_rate_equations,
    metastable,
)
from mlssa.questions.long_run.mixing import MARGIN, RELAXATIONS, Settling, fading
from mlssa.questions.long_run.rare_paths import RarePaths, RareStart
from mlssa.questions.long_run.reasons import LONGER, OutOfReach, TooShort, Unsettled
from mlssa.questions.long_run.structure import Live, Mode, Structure
from mlssa.questions.long_run.time_dependence import TimeDependence
from mlssa.questions.long_run.transients import check_cycle, check_transient
from mlssa.questions.long_run.trials import MOST_SPANS, TOO_EXPENSIVE, Trials
from mlssa.runtime.reach import Mask, Reach
from mlssa.sampling.compiled import CompiledModel

_MOST_FIRST_EVENTS = 1e4  # The first trial then takes some milliseconds.
# Once paths have stayed apart, hybrid ones get only this many more spans. Longer steps would damp
# the noise that carries a path out of its metastable state.
_HYBRID_SPANS = 2


@dataclass(frozen=True)
class BurnIn:
    """start: when the model stops depending on the time.
    length: from then until the paths are in their long run.
    event_rate: of an exact path in the long run.
    trial_events: of a trial path, which may have had far more on its way there.
    mixes: whether every path goes on visiting all the likely states.
    unfinished: a formula that is 0 once a path has lost the reactions that all trial paths lost.
    cycle: what still cycles in step on all paths, so that only its average over time settles.
    linear: the network is stable and of the first order, and so has no metastable states.
    outliers: the chances of rare paths that end far from the others, and their observables' gaps.
    """

    start: float
    length: float
    event_rate: float
    trial_events: float
    mixes: bool
    unfinished: Expr | None
    cycle: str | None
    linear: bool
    outliers: tuple[Floats, Floats] | None

    def fates(self, varies: Any) -> tuple[Floats, Floats] | None:
        """The outliers, if there are any, with a gap of 0 for each observable that is constant."""
        if not (self.outliers and len(chances := self.outliers[0])):
            return None
        effects = np.zeros((len(chances), len(varies)))
        effects[:, varies] = self.outliers[1]
        return chances, effects

    @property
    def end(self) -> float:
        return self.start + self.length

    def longer(self, factor: float) -> BurnIn:
        return dataclasses.replace(self, length=factor * self.length)


class BurnInSearch:
    """late: the state's rows × points, over the second half of the latest trial paths."""

    def __init__(
        self, compiled: CompiledModel, observables: dict[Expr, str], ledger: Ledger
    ) -> None:
        self._runnable, initial = compiled.runnable, checked_start(compiled.runnable)
        self._structure, self._initial = Structure(self._runnable, observables), initial[:, None]
        reach = Reach(self._runnable, self._initial, starting=True)
        self._first_channels = reach.channels[:, 0] & self._structure.channels
        self._time = TimeDependence(self._structure, observables, reach)
        self._coordinates = Coordinates(
            self._structure, observables, self._time.timers, initial, initial[:, None, None]
        )
        self.trials, self._settling = Trials(compiled, initial, ledger), Settling()
        self._start, self._events = self._time.end, 0.0
        self._slow_paths: list[RareStart] = []
        self._unsettled: Courses | None = None
        self.late: Floats | None = None

    def find(self, may_cycle: bool, longest: float = math.inf) -> BurnIn:
        """Raises `Unsettled`.

        may_cycle: whether the estimate can average over cycles.
        longest: the search gives up rather than try a longer span.
        """
        if self._start == math.inf:
            raise Unsettled(reasons.FORCING)
        trials, hybrid_spans = self.trials, 0
        span, self._events = self._first_span()
        reason: Notice | None = None
        apart: Notice | None = None
        for _ in range(MOST_SPANS):
            start = self._start
            if span > longest:
                break
            try:
                return self._tried(span, may_cycle)
            except TooShort as short:
                self._events *= (self._start + span * short.factor) / (start + span)
                reason, span = short.reason, span * short.factor
                trials.revise_budget(short.promising)
            except OutOfReach:
                raise Unsettled(apart or reasons.RUNAWAY) from None
            except SimulationError as error:
                growth = growth_by_rate_equations(self._structure, self._initial, start + span)
                if not (growth or isinstance(error, TOO_EXPENSIVE)):
                    raise
                reason = growth or reason
                break
            hybrid_spans += bool(apart) and trials.approximate
            apart = reason if reason.code in reasons.APART else apart
            trials.has_failed_test = bool(apart)
            damped = self._settling.cycling and self._unsettled and comes_to_rest(self._unsettled)
            trials.prefers_exact = bool(apart) or (self._settling.cycling and not damped)
            if hybrid_spans > _HYBRID_SPANS:
                break
        if reason and reason.code in (reasons.NOT_SETTLED, reasons.SLOW) and self._unsettled:
            reason = metastable(self._unsettled) or apart or reason
        raise Unsettled(reason or reasons.too_expensive(start + span))

    def must_rest(self) -> bool:
        """Whether every path provably ends where the trial paths came to rest."""
        structure = self._structure
        alike = not (self._time.end or self._runnable.system.network.random_initial)
        at_rest = self.late is not None and not structure.event_rate(self.late)
        linear = alike and at_rest and structure.first_order
        return linear and structure.slowest_mode(self._initial).stable

    def _first_span(self) -> tuple[float, float]:
        """The first span, and the events that a path is expected to have by its end."""
        state = self._structure.with_every_species(self._initial)
        rate, mode = self._structure.event_rate(state), self._structure.slowest_mode(state)
        span = MARGIN * RELAXATIONS * (mode.relaxation or 1 / (rate or 1.0))
        span = min(span, _MOST_FIRST_EVENTS / rate) if rate else span
        span = max(span, ROUND_OFF * self._start)  # A shorter one is lost beside a late start.
        return span, rate * (self._start + span)

    def _tried(self, span: float, may_cycle: bool) -> BurnIn:
        """Raises `TooShort`, or why paths could not be followed."""
        first, times = early_times(self._start, span), reading_times(self._start, span)
        states = self.trials.from_start(np.append(first, times), self._events)
        early, states = np.split(states, [len(first)], axis=1)
        self._events, self.late = self.trials.events, states.reshape(len(states), -1)
        idle = self._coordinates.without_effect(states)
        structure = self._structure.without(idle)
        coordinates = dataclasses.replace(self._coordinates, structure=structure, early=early)
        self._unsettled = courses = coordinates.of(states, span)
        cycle = self._settling.check(courses, may_cycle and not self.trials.approximate)
        self._unsettled, live = None, structure.live(states)
        mode = self._checked_time_scales(courses, live)
        if cycle:
            check_cycle(courses)
        else:
            check_transient(courses)

        extremes, linear = check_kept_apart(courses), structure.first_order and mode.stable
        for path in dict.fromkeys([int(live.channels.sum(axis=0).argmax()), *extremes]):
            if live.channels[:, path].any() and not linear:
                usual = None if extremes else self.late
                check_forgetting(self.trials, courses, path, usual, bool(cycle))

        at_first = self._first_channels & structure.channels
        lost, ending = at_first & ~live.channels.any(axis=1), at_first & ~live.channels.all(axis=1)
        # The trial paths may all have died out by chance, although others grow without end.
        died_out = lost.any() and not idle
        if died_out and (
            growth := growth_by_rate_equations(structure, self._initial, courses.time)
        ):
            raise Unsettled(growth)
        marked, outliers = structure.keeps_chance(live.on_any([0])), None
        if len(structure.drawn_rows) or ending.any() or (marked and structure.events_are_random()):
            outliers = self._checked_rare_paths(courses, idle, ending, mode, bool(cycle)).outliers()

        # Rare paths may take longer to lose what all the trial paths have lost.
        has_ended = bool(idle or lost.any())
        length = span if fading(courses).any() and not cycle else span / 2
        rates = itertools.compress(self._runnable.system.rates, lost)
        return BurnIn(
            self._start,
            length=LONGER * span / 2 if has_ended else length,
            event_rate=structure.event_rate(courses.ends),
            trial_events=self._events,
            mixes=not (extremes or marked or has_ended),
            unfinished=add(*rates) if lost.any() else None,
            cycle=cycle,
            linear=linear,
            outliers=outliers,
        )

    def _checked_time_scales(self, courses: Courses, live: Live) -> Mode:
        """Check time scales that the paths may not have shown, and return the slowest mode."""
        structure, span = courses.structure, courses.span
        firing = Reach(self._runnable, courses.states).events
        ends = (self._time.event_ends[k] for k in structure.events if firing[k].any())
        if (end := max(ends, default=0.0)) > self._start:
            self._start = end if end < math.inf else self._start
            raise TooShort(reasons.FORCING, 1 if end < math.inf else LONGER)
        mode = structure.slowest_mode(courses.ends, live.on_any())
        if span < (least := RELAXATIONS * mode.relaxation):
            reason = reasons.slow(mode.name, courses.time, mode.relaxation)
            raise TooShort(reason, MARGIN * least / span, promising=True)
        if span < (least := float(structure.span_for_delays(courses.ends).max())):
            raise TooShort(reasons.too_expensive(least), MARGIN * least / span, promising=True)
        return mode

    def _checked_rare_paths(
        self, usual: Courses, idle: set[str], ending: Mask, mode: Mode, cycling: bool
    ) -> RarePaths:
        rare = RarePaths(self.trials, usual, ending, self._slow_paths)
        if idle and (acting := idle - self._coordinates.without_effect(rare.courses.states)):
            raise TooShort(reasons.slow(min(acting), usual.time))
        rare.check_span(mode, self._events)
        live = usual.structure.live(rare.courses.states).channels
        for path in rare.extremes():
            if live[:, path].any() and not usual.structure.first_order:
                check_forgetting(self.trials, rare.courses, path, None, cycling)
        return rare
