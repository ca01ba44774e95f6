"""Find the time from which the paths' distribution is that of the long run.

Trial paths are run over ever longer spans, until three things hold. They have settled. The span is
long beside the Jacobian's slowest mode and any delay. And paths from other states within their
reach come to agree with them. docs/long-run.md has the reasoning.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from mlssa.deterministic.mean_field import checked_start
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solver import OutOfWork, Solver
from mlssa.errors import Notice, SimulationError
from mlssa.estimation.ledger import Ledger
from mlssa.model.expression import Expr, add
from mlssa.questions.long_run import mixing, reasons
from mlssa.questions.long_run.coordinates import Coordinates, Courses
from mlssa.questions.long_run.forgetting import (
    Forgetting,
    OutOfReach,
    check_forgetting,
    check_kept_apart,
)
from mlssa.questions.long_run.rare_paths import RarePaths, RareStart
from mlssa.questions.long_run.reasons import TooShort, Unsettled
from mlssa.questions.long_run.settling import Settling, metastable
from mlssa.questions.long_run.structure import Live, Mode, Structure
from mlssa.questions.long_run.time_dependence import TimeDependence
from mlssa.questions.long_run.trials import TOO_DEAR, Trials
from mlssa.runtime.reach import Mask, Reach
from mlssa.sampling.compiled import CompiledModel

_PATHS = 64  # Their mean is known to an eighth of the spread.
_AMPLE_RELAXATIONS = 28  # in a span. Paths of a linear network then pass at once, as a rule.
_DELAYS = 8  # in a span, at their means
_RARE_DELAYS = 2  # in a span, at their longest, so that they end within the burn-in
_FEWEST_FIRST_EVENTS, _MOST_FIRST_EVENTS = 100, 1e4  # on a path, at the initial rates
_SHORTEST_SPAN = 1e-6  # of its start, so that it is not lost in the round-off of a late time
_MOST_SPANS = 40  # which cover more decades than lie between any model's time scales
# A search that shows no progress ends in some seconds. One that promises gets more, or else a share
# of the time limit.
_WORK, _PROMISING_WORK = 1.5e9, 6e9
_OTHER_STARTS_WORK = 4  # times that of the trial paths, as there are several times as many
_HYBRID_SPANS = 2  # Longer hybrid steps damp the noise that would carry a path out of its well.
# Paths that have lost a reaction for good get this many spans, so that stragglers lose it too.
_SPANS_AFTER_LOSS = 2
_STAYS = 5  # in a burn-in. Paths that stayed longer in another well would not have agreed by then.
_SOLVING_WORK, _GROWN = 1e8, 1e6  # The rate equations run away if they gain this factor.


@dataclass(frozen=True)
class BurnIn:
    """start: when the model stops depending on the time.
    length: from then until the paths are in their long run.
    memory: how long a deviation lasts; infinite if paths may differ for good.
    events: of an exact path, in that length of the long run.
    first_events: of a trial path, which may have had far more on its way there.
    unfinished: a formula that is 0 once a path has lost the reactions that all trial paths lost.
    cycle: what still cycles in step on all paths, so that only its average over time settles.
    linear: the network is stable and of the first order, and so has no other well.
    outliers: the chances of rare paths that end far from the others, and their observables' gaps.
    """

    start: float
    length: float
    memory: float
    events: float
    first_events: float
    unfinished: Expr | None
    cycle: str | None
    linear: bool
    outliers: tuple[Floats, Floats] | None

    @property
    def end(self) -> float:
        return self.start + self.length

    def path_events(self, multiple: float) -> float:
        """Of an exact path that goes on for this multiple of the length."""
        return max(self.events, self.first_events - self.events) + multiple * self.events

    def longer(self, factor: float) -> BurnIn:
        length, memory, events = (factor * x for x in (self.length, self.memory, self.events))
        return dataclasses.replace(self, length=length, memory=memory, events=events)


class BurnInSearch:
    """late: the state's rows × points, over the second half of the latest trial paths."""

    def __init__(
        self, compiled: CompiledModel, observables: dict[Expr, str], ledger: Ledger,
    ) -> None:  # fmt: skip
        self._runnable, self._initial = compiled.runnable, checked_start(compiled.runnable)
        self._structure = structure = Structure(self._runnable, observables)
        self._time = TimeDependence(
            structure, observables, Reach(self._runnable, self._initial[:, None], starting=True)
        )
        self._coordinates = Coordinates(structure, observables, self._time.timers, self._initial)
        self._settling, self._start = Settling(), self._time.end
        self._slow_paths: list[RareStart] = []
        self._latest: tuple[Coordinates, Courses] | None = None
        self._trials = Trials(compiled, self._initial, ledger)
        self._budget, self._most_work, self._events = _WORK, _PROMISING_WORK, 0.0
        self._in_wells = False  # whether paths have been found to stay apart
        self.late: Floats | None = None

    @property
    def spent(self) -> float:
        return self._trials.spent

    @property
    def share_spent(self) -> float:
        return self._trials.spent / self._budget

    def find(self, work_limit: float, may_cycle: bool) -> BurnIn:
        """Raises `Unsettled`.

        work_limit: if it is finite, a search that promises may take this much.
        may_cycle: whether the estimate can average over cycles.
        """
        trials, self._most_work = (
            self._trials,
            max(_PROMISING_WORK, work_limit if work_limit < math.inf else 0.0),
        )
        if self._start == math.inf:
            raise Unsettled(reasons.forcing())
        (span, self._events), reason, hybrid_spans = self._first_span(), None, 0
        for _ in range(_MOST_SPANS):
            start = self._start
            try:
                return self._tried(span, may_cycle)
            except TooShort as short:
                self._events *= (self._start + span * short.factor) / (start + span)
                reason, span = short.reason, span * short.factor
                self._budget = self._most_work if short.promising else max(_WORK, trials.spent)
            except OutOfReach:
                reason = reason if self._in_wells else reasons.runaway()
                break
            except SimulationError as error:
                if not (reason and reason.code == reasons.GROWTH and isinstance(error, TOO_DEAR)):
                    growth = self._growth_by_rate_equations(start + span)
                    if not (growth or isinstance(error, TOO_DEAR)):
                        raise
                    reason = growth or reason
                break
            hybrid_spans += self._in_wells and trials.approximate
            self._in_wells |= reason.code in reasons.APART
            trials.prefers_exact = self._in_wells or self._settling.cycling > 0
            if hybrid_spans > _HYBRID_SPANS:
                break
        if reason and reason.code in (reasons.NOT_SETTLED, reasons.SLOW) and self._latest:
            reason = metastable(*self._latest) or reason
        raise Unsettled(reason or reasons.too_dear(start + span))

    def _first_span(self) -> tuple[float, float]:
        """And the events expected on a path."""
        state, species = self._initial[:, None].copy(), self._runnable.system.species
        state[:species] = np.maximum(state[:species], 1.0)
        rate = self._structure.event_rate(state)
        span = _AMPLE_RELAXATIONS * self._structure.slowest_mode(state).relaxation
        if rate:
            span = min(span or _FEWEST_FIRST_EVENTS / rate, _MOST_FIRST_EVENTS / rate)
        span = max(span or 1.0, _SHORTEST_SPAN * self._time.end)
        return span, rate * span

    def _tried(self, span: float, may_cycle: bool) -> BurnIn:
        """Raises `TooShort`, or why paths could not be followed."""
        states = self._trial_paths(span)
        idle = self._coordinates.without_effect(states[:, mixing.LATE])
        coordinates = self._coordinates.without(idle)
        structure, courses = coordinates.structure, coordinates.of(states)
        self._latest, may_cycle = (coordinates, courses), may_cycle and not self._trials.approximate
        cycle = self._settling.check(coordinates, courses, may_cycle)
        self._latest, live = None, structure.live(courses.late)
        mode = self._checked_time_scales(structure, courses, live, span)
        extremes = check_kept_apart(coordinates, courses)
        anchors = dict.fromkeys([int(live.channels.sum(axis=0).argmax()), *extremes])
        linear = structure.first_order and mode.stable
        tested = [
            self._forgetting(coordinates, courses, path, bool(extremes), span, bool(cycle))
            for path in anchors
            if live.channels[:, path].any() and not linear
        ]
        early = all(each.early for each in tested) and bool(
            cycle or mixing.settled_early(courses.values, courses.floors)
        )
        length = span / 2 if early else span
        memory = max(mode.relaxation, mixing.correlation_time(courses.values, courses.floors, span))
        if structure.events or any(each.other_wells for each in tested):
            memory = max(memory, length / _STAYS)
        marked = structure.keeps_chance(live.on_any([0]))
        if extremes or not memory or marked:
            memory = math.inf
        at_first = structure.live(self._initial[:, None], starting=True).channels[:, 0]
        lost, unfinished = at_first & ~live.channels.any(axis=1), None
        if lost.any():
            if not idle and (growth := self._growth_by_rate_equations(courses.time)):
                raise Unsettled(growth)
            unfinished = add(*itertools.compress(self._runnable.system.rates, lost))
        if lost.any() or idle:
            length, memory = _SPANS_AFTER_LOSS * span, math.inf
        outliers, ending = None, at_first & ~live.channels.all(axis=1)
        if len(structure.drawn_rows) or ending.any() or (marked and structure.events_are_random()):
            rare = self._checked_rare_paths(coordinates, courses, ending, mode, span, bool(cycle))
            outliers = rare.outliers()
        events = length * structure.event_rate(courses.ends)
        return BurnIn(
            self._start, length, memory, events, self._events, unfinished, cycle, linear, outliers
        )

    def _checked_rare_paths(
        self, coordinates: Coordinates, courses: Courses, ending: Mask, mode: Mode, span: float,
        cycling: bool,
    ) -> RarePaths:  # fmt: skip
        work = self._work_for_test()
        rare = RarePaths(coordinates, self._trials, courses, ending, self._slow_paths, span, work)
        idle = set(self._structure.ids).difference(coordinates.structure.ids)
        if idle and (left := idle - self._coordinates.without_effect(rare.courses.late)):
            raise TooShort(reasons.slow(min(left), courses.time))
        if (slowest := rare.slowest(mode)).span > span:
            self._slow_paths.append(slowest.path)
            reason = reasons.rarely_slow(slowest.mode.name, slowest.mode.relaxation)
            factor = _AMPLE_RELAXATIONS / mixing.RELAXATIONS * slowest.span / span
            to_see_one = self._trials.exact_work(factor * self._events) / slowest.path.chance
            if slowest.dominates and to_see_one > self._most_work:
                raise Unsettled(reason)
            raise TooShort(reason, factor, promising=True)
        live = coordinates.structure.live(rare.courses.late).channels
        for path in rare.extremes():
            if live[:, path].any() and not coordinates.structure.first_order:
                self._forgetting(coordinates, rare.courses, path, True, span, cycling)
        return rare

    def must_rest(self) -> bool:
        """Whether every path provably ends where the trial paths came to rest."""
        structure, initial = self._structure, self._initial[:, None]
        alike = not (self._time.end or self._runnable.system.network.random_initial)
        if (
            self.late is None
            or not (alike and structure.first_order)
            or structure.event_rate(self.late)
        ):
            return False
        return structure.slowest_mode(initial).stable

    def _work_left(self) -> float:
        return max(self._budget - self._trials.spent, 0.0)

    def _work_for_test(self) -> float:
        """Settled paths are worth one, even if they have used up the budget."""
        more = 0.0 if self._in_wells else _WORK + _OTHER_STARTS_WORK * self._trials.spent
        return self._work_left() + more

    def _trial_paths(self, span: float) -> Floats:
        times = mixing.times(self._start, span)
        work = self._work_left() / (1 + _OTHER_STARTS_WORK * self._in_wells)
        (states,) = self._trials.run([None], times, _PATHS, self._events, work)
        if isinstance(states, SimulationError):
            raise states
        self._events = self._trials.events
        self.late = states[:, mixing.LATE].reshape(len(states), -1)
        return states

    def _checked_time_scales(
        self, structure: Structure, courses: Courses, live: Live, span: float
    ) -> Mode:
        """Those that the paths may not have shown."""
        firing = Reach(self._runnable, courses.late).events
        ends = (self._time.event_ends[k] for k in structure.events if firing[k].any())
        if (end := max(ends, default=0.0)) > self._start:
            self._start = end if end < math.inf else self._start
            raise TooShort(reasons.forcing(), 1 if end < math.inf else reasons.LONGER)
        mode = structure.slowest_mode(courses.ends, live.on_any())
        if span < mixing.RELAXATIONS * mode.relaxation:
            reason = reasons.slow(mode.name, courses.time, mode.relaxation)
            raise TooShort(reason, _AMPLE_RELAXATIONS * mode.relaxation / span, promising=True)
        usual, rare = (float(each.max()) for each in structure.delays(courses.ends))
        if span < (least := max(_DELAYS * usual, _RARE_DELAYS * rare)):
            raise TooShort(reasons.too_dear(2 * least), 2 * least / span, promising=True)
        return mode

    def _forgetting(
        self, coordinates: Coordinates, courses: Courses, path: int, alone: bool, span: float,
        cycling: bool,
    ) -> Forgetting:  # fmt: skip
        """From the end of one path. Unless that stands `alone`, the others show what is usual."""
        own = courses.states[:, mixing.LATE, path]
        seen = own if alone or self.late is None else np.hstack([self.late, own])
        work = self._work_for_test()
        return check_forgetting(coordinates, self._trials, seen, span, work, cycling)

    def _growth_by_rate_equations(self, time: float) -> Notice | None:
        """For trial paths that have failed, or that may all have died out by chance."""
        structure, reached = self._structure, self._initial
        if not structure.equations:
            return None
        try:
            solver = Solver(structure.equations, most_work=_SOLVING_WORK)
            reached = solver.state
            solver.advance(time)
            solver.advance(_GROWN * time)
        except OutOfWork:
            return None
        except SimulationError:
            sizes = np.abs(reached[structure.rows]) / (1 + np.abs(self._initial[structure.rows]))
            if sizes.max(initial=0.0) > _GROWN:
                row, when = structure.rows[sizes.argmax()], reached[self._runnable.system.time_row]
                return reasons.growth(structure.ids[sizes.argmax()], abs(reached[row]), when)
        return None
