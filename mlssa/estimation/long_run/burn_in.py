"""Find the time from which the paths' distribution is that of the long run.

Trial paths are run over ever longer spans, until three things hold. They have settled. The span is
long beside the Jacobian's slowest mode and any delay. And paths from other states within their
reach come to agree with them. docs/long-run.md has the reasoning.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from mlssa.deterministic.mean_field import checked_start
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solver import OutOfWork, Solver
from mlssa.errors import Notice, SimulationError
from mlssa.estimation.long_run import mixing, reasons
from mlssa.estimation.long_run.reasons import Unsettled
from mlssa.estimation.long_run.starts import other_starts
from mlssa.estimation.long_run.structure import Mask, Structure
from mlssa.estimation.long_run.time_dependence import TimeDependence
from mlssa.estimation.long_run.trials import TOO_DEAR, Trials
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, add
from mlssa.runtime.launch import Start
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Monitor

_PATHS, _PATHS_A_START = 64, 16  # Their means are known to about a tenth of the spread.
# In a span. Half of it is the least burn-in, which leaves e⁻¹⁰ of a transient.
_RELAXATIONS, _DELAYS = 20, 8
_FIRST_RELAXATIONS = 28  # Paths of a linear network then pass at the first try, as a rule.
_FEWEST_FIRST_EVENTS, _MOST_FIRST_EVENTS = 100, 1e5  # on a path, at the initial rates
_LONGER, _NEARLY, _MOST_SPANS = 4, 1.6, 40  # A score under `_NEARLY` only doubles the span.
# A search that shows no progress ends in a second or two. One in which this many paths already
# cross between slow states gets some more seconds, or a share of the time limit.
_WORK, _PROMISING_WORK, _PROMISING_PATHS = 1.5e9, 6e9, 6
# A cycle that stays in step over this many spans is averaged. A burn-in then holds about 8.
_CYCLING_SPANS = 2
_GROWTH = 1.25  # from one span to the next, twice over. A random walk gains √2 or 2.
_HYBRID_RETRIES = 2  # Long hybrid steps damp the noise that would carry a path out of its well.
_BETWEEN_WELLS = ("separate_wells", "quasi_stationary")
_STARTS_WORK_FACTOR = 4  # times the work so far, since there are several times as many paths
_NEGLIGIBLE, _ROUND_OFF = 1e-6, 1e-12  # of how far a coordinate has come, and of its size
_MOST_DIFFERING = 2  # coordinates whose extreme paths are tested, where paths differ for good
# Paths that have lost a reaction for good get this many spans, so that stragglers lose it too.
_SPANS_AFTER_LOSS = 2
_SOLVING_WORK, _GROWN = 1e8, 1e6  # The rate equations run away if they gain this factor.


@dataclass(frozen=True)
class BurnIn:
    """start: when the model stops depending on the time.
    length: from then until the paths are in their long run.
    memory: the longest that a deviation lasts; infinite if paths may differ for good.
    events: of an exact path, in that length of the long run.
    first_events: of a trial path, which may have had far more on its way there.
    unfinished: a formula that is 0 once a path has lost the reactions that all trial paths lost.
    cycle: what still cycles in step on all paths, so that only its average over time settles.
    """

    start: float
    length: float
    memory: float
    events: float
    first_events: float
    unfinished: Expr | None
    cycle: str | None

    @property
    def end(self) -> float:
        return self.start + self.length

    def longer(self, factor: float) -> BurnIn:
        length, memory, events = (factor * x for x in (self.length, self.memory, self.events))
        return dataclasses.replace(self, length=length, memory=memory, events=events)


class _TooShort(Exception):
    def __init__(self, reason: Notice, factor: float = _LONGER, promising: bool = False) -> None:
        self.reason, self.factor, self.promising = reason, factor, promising


class BurnInSearch:
    """late: the state's rows × times × paths, over the second half of the latest trial paths."""

    def __init__(
        self, compiled: CompiledModel, observables: dict[Expr, str], seed: int, pool: WorkerPool,
        monitor: Monitor, averages: bool,
    ) -> None:  # fmt: skip
        """`averages` says whether the estimate may be by averages along paths."""
        self._runnable = runnable = compiled.runnable
        self._system, self._observables = runnable.system, observables
        self._initial = checked_start(runnable)
        self._structure = structure = Structure(runnable, observables)
        self._time = TimeDependence(structure, observables)
        self._names = [*structure.ids, *observables.values()]
        changed = np.diff(self._system.changes.by_species[0]) > 0
        set_directly = [id_ in self._system.network.set_directly for id_ in self._system.layout.ids]
        self._recorded = np.union1d(np.flatnonzero(changed), np.flatnonzero(set_directly))
        self._trials = Trials(compiled, self._recorded.tolist(), seed, pool, monitor)
        self._budget, self._averages, self._cycling_spans = _WORK, averages, 0
        self._cycle: str | None = None
        self._events, self._reaches = 0.0, list[Floats]()
        self._wells = False  # whether paths have been found to stay apart
        self.late: Floats | None = None

    @property
    def share_spent(self) -> float:
        return self._trials.spent / self._budget

    def find(self, work_limit: float) -> BurnIn:
        """Raises `Unsettled`. A finite `work_limit` may be spent on a search that promises."""
        if self._time.end == math.inf:
            raise Unsettled(reasons.forcing())
        span, events = self._first_span()
        reason, retries = None, 0
        for _ in range(_MOST_SPANS):
            try:
                return self._tried(span, events)
            except _TooShort as short:
                reason, span, events = short.reason, span * short.factor, self._events
                events *= (self._time.end + span) / (self._time.end + span / short.factor)
                most = max(_PROMISING_WORK, work_limit if work_limit < math.inf else 0.0)
                self._budget = most if short.promising else max(_WORK, self._trials.spent)
                if reason.code in _BETWEEN_WELLS:
                    retries += self._trials.approximate and self._wells
                    self._trials.prefers_exact = self._wells = True
                if retries > _HYBRID_RETRIES:
                    break
            except SimulationError as error:
                if growth := self._growth_by_rate_equations(self._time.end + span):
                    reason = reason if reason and reason.code == growth.code else growth
                elif not isinstance(error, TOO_DEAR):
                    raise
                break
        raise Unsettled(reason or reasons.too_dear(self._time.end + span))

    def _first_span(self) -> tuple[float, float]:
        """And the events expected on a path."""
        state = self._initial[:, None].copy()
        state[: self._system.species] = np.maximum(state[: self._system.species], 1.0)
        rate = float(np.nan_to_num(self._runnable.rates_at(state), posinf=0.0).clip(0).sum())
        span = _FIRST_RELAXATIONS * self._structure.slowest_mode(state)[0]
        if rate:
            span = min(span or _FEWEST_FIRST_EVENTS / rate, _MOST_FIRST_EVENTS / rate)
        # A shorter span would be lost in the round-off of so late a time.
        span = max(span or 1.0, _NEGLIGIBLE * self._time.end)
        return span, rate * span

    def _tried(self, span: float, events: float) -> BurnIn:
        """Raises `_TooShort`, or what the paths raised."""
        structure, start = self._structure, self._time.end
        times = mixing.times(start, span)
        work = self._work_left() / (1 + _STARTS_WORK_FACTOR * self._wells)
        (outcome,) = self._trials.run([None], times, _PATHS, events, work)
        if isinstance(outcome, SimulationError):
            raise outcome
        states, self._events = self._states(outcome, times), self._trials.events
        self.late, ends = states[:, mixing.LATE], states[:, -1]
        plain = self._coordinates(states)
        reach = np.abs(plain - self._coordinates(self._initial[:, None, None])).max(axis=(1, 2))
        floors = _NEGLIGIBLE * reach + _ROUND_OFF * np.abs(plain).max(axis=(1, 2))
        courses, all_floors = mixing.with_squares(plain, floors)
        self._check_settled(courses, all_floors, reach, ends)
        self._check_time_scales(ends, span)
        live = structure.live(ends)[0]
        differing = mixing.apart(plain, floors)
        anchors = self._anchors(plain, differing, ends, live)
        early = bool(self._cycle or (mixing.in_step(courses, all_floors, mixing.EARLY) <= 1).all())
        for path in anchors:
            if live[:, path].any():
                alone = (differing > 1).any()
                seen = self.late[:, :, path] if alone else self.late.reshape(len(states), -1)
                early &= self._forgets_early(ends[:, path], seen, span, floors)
        lost = structure.live(self._initial[:, None])[0][:, 0] & ~live.any(axis=1)
        if lost.any() and (growth := self._growth_by_rate_equations(times[-1])):
            raise Unsettled(growth)
        for_good = (
            lost.any() or (differing > 1).any() or structure.keeps_chance(ends[:, anchors[0]])
        )
        length = span * (_SPANS_AFTER_LOSS if lost.any() else 0.5 if early else 1.0)
        rate = float(self._runnable.rates_at(ends).sum(axis=0).mean())
        unfinished = add(*(self._system.rates[channel] for channel in np.flatnonzero(lost)))
        return BurnIn(
            start, length, math.inf if for_good else length / 2, rate * length, self._events,
            unfinished if lost.any() else None, self._cycle,
        )  # fmt: skip

    def _work_left(self) -> float:
        return max(self._budget - self._trials.spent, 0.0)

    def _states(self, recorded: Floats, times: Floats) -> Floats:
        """The state's rows × times × paths."""
        layout = self._system.layout
        held = np.tile(self._initial[: len(layout.ids)], (len(times), 1))
        unmoved = layout.completed(held, self._runnable.values, times).T
        states = np.repeat(unmoved[:, :, None], recorded.shape[2], axis=2)
        states[self._recorded] = recorded
        return states

    def _coordinates(self, states: Floats) -> Floats:
        """What has to settle, in the order of `_names`."""
        time, structure = states[self._system.time_row], self._structure
        observed = evaluate(self._observables, self._runnable.values_at(states), time)
        ids = [
            states[row] - time * (id_ in self._time.timers)
            for id_, row in zip(structure.ids, structure.rows, strict=True)
        ]
        return np.nan_to_num(np.broadcast_arrays(*ids, *observed), posinf=0.0, neginf=0.0)

    def _check_settled(self, courses: Floats, floors: Floats, reach: Floats, ends: Floats) -> None:
        """`reach` is how far each coordinate has got from where it began."""
        time = float(ends[self._system.time_row, 0])
        self._reaches.append(reach)
        growing = (np.diff(np.log(self._reaches[-3:]), axis=0) > math.log(_GROWTH)).sum(axis=0) == 2
        in_step, memory = mixing.in_step(courses, floors), mixing.memory(courses, floors)
        scores, self._cycle = np.maximum(in_step, memory), None
        if not (scores > 1).any():
            return
        cycling = self._averages and (memory <= 1).all() and mixing.cycles(courses, floors)
        self._cycling_spans = self._cycling_spans + 1 if cycling else 0
        self._trials.prefers_exact |= bool(cycling)
        if self._cycling_spans >= _CYCLING_SPANS and not self._trials.approximate:
            self._cycle = self._names[int(in_step.argmax()) % len(self._names)]
            return
        factor, count = 2 if scores.max() < _NEARLY and not cycling else _LONGER, len(self._names)
        for place in np.flatnonzero(growing & (scores > 1).reshape(2, -1).any(axis=0)):
            # A slow approach to a limit looks the same, but the Jacobian shows it.
            if mixing.rises(courses[place]) and self._structure.slowest_mode(ends)[0] < time:
                size = float(np.abs(courses[place]).max())
                raise _TooShort(reasons.growth(self._names[place], size, time), factor)
        worst = int(np.argmax(scores[:count] if (scores[:count] > 1).any() else scores))
        name = self._names[worst % count]
        if in_step[worst] > 1:
            raise _TooShort(reasons.in_step(name, time), factor, promising=bool(cycling))
        promising = mixing.moving_paths(courses[worst]) >= _PROMISING_PATHS
        if not promising and mixing.apart(courses, floors)[worst % count] > 1:
            raise _TooShort(self._in_wells(worst % count, courses, time))
        raise _TooShort(reasons.slow(name, time), factor, promising)

    def _check_time_scales(self, ends: Floats, span: float) -> None:
        relaxation, name = self._structure.slowest_mode(ends)
        time = float(ends[self._system.time_row, 0])
        if span < _RELAXATIONS * relaxation:
            factor = _FIRST_RELAXATIONS * relaxation / span
            raise _TooShort(reasons.slow(name, time, relaxation), factor, promising=True)
        if span < _DELAYS * (delay := self._structure.longest_delay(ends)):
            factor = 2 * _DELAYS * delay / span
            raise _TooShort(reasons.too_dear(factor * span), factor, promising=True)

    def _anchors(self, courses: Floats, differing: Floats, ends: Floats, live: Mask) -> list[int]:
        """Paths whose ends stand for all. They may differ only where something keeps them apart."""
        anchors, means = [int(live.sum(axis=0).argmax())], courses[:, mixing.LATE].mean(axis=1)
        for rank, place in enumerate(np.argsort(-differing, kind="stable")[: sum(differing > 1)]):
            pair = [int(means[place].argmin()), int(means[place].argmax())]
            if live[:, pair].any() and self._structure.connected(ends[:, pair]):
                promising = differing[place] < _PATHS / _PROMISING_PATHS
                time = float(ends[self._system.time_row, 0])
                raise _TooShort(self._in_wells(place, courses, time), promising=promising)
            anchors += pair * (rank < _MOST_DIFFERING)
        return list(dict.fromkeys(anchors))

    def _in_wells(self, place: int, courses: Floats, time: float) -> Notice:
        means = courses[place, mixing.LATE].mean(axis=0)
        return reasons.wells(self._names[place], means.min(), means.max(), time)

    def _forgets_early(self, anchor: Floats, seen: Floats, span: float, floors: Floats) -> bool:
        """Whether paths from within reach of `anchor` agree after a quarter of the span. Raises
        `_TooShort` if they do not after half.
        """
        structure, trials, now = self._structure, self._trials, anchor[self._system.time_row]
        states = [anchor, *other_starts(structure, anchor, seen, span, trials.random())]
        # A new path has no events pending, so each trigger that holds sets its event off again.
        before = np.full_like(anchor, np.nan) if self._system.events.queues else anchor
        times = mixing.times(now, span)
        events = float(self._runnable.rates_at(seen[:, -_PATHS:]).sum(axis=0).mean()) * span
        # Settled paths are worth one such test, even if they have used up the budget.
        work = self._work_left() + (_WORK + _STARTS_WORK_FACTOR * trials.spent) * (not self._wells)
        starts = [Start(state.copy(), before) for state in states]
        outcomes = trials.run(starts, times, _PATHS_A_START, events, work)
        for outcome in outcomes:
            if isinstance(outcome, TOO_DEAR):
                dear = self._wells or outcome is outcomes[0]
                raise outcome if dear else Unsettled(reasons.runaway())
        # A state in which a law is undefined or negative is one that the model never meant.
        ran = [self._states(each, times) for each in outcomes if isinstance(each, np.ndarray)]
        if len(ran) < 2:
            return True
        groups = np.array([self._coordinates(each) for each in ran])
        pooled = np.concatenate(groups, axis=2)
        floors = floors + _NEGLIGIBLE * np.abs(pooled).max(axis=(1, 2))
        scores = mixing.groups_apart(groups, floors, self._cycle is not None)
        if not (scores > 1).any():
            early = mixing.groups_apart(groups, floors, self._cycle is not None, mixing.EARLY)
            return bool((early <= 1).all())
        place, ends = int(scores.argmax()), np.concatenate([each[:, -1] for each in ran], axis=1)
        means, live = pooled[place, mixing.LATE].mean(axis=0), structure.live(ends)[0].sum(axis=0)
        if live.min() < live.max():
            lingering, final = (means[live == count].mean() for count in (live.max(), live.min()))
            left = (live[:_PATHS_A_START] < live.max()).any()
            reason = reasons.extinction(self._names[place], lingering, final, now)
            raise _TooShort(reason, promising=bool(left))
        promising = scores[place] < _PATHS / _PROMISING_PATHS
        raise _TooShort(self._in_wells(place, pooled, now), promising=promising)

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
                row, when = structure.rows[sizes.argmax()], reached[self._system.time_row]
                return reasons.growth(structure.ids[sizes.argmax()], abs(reached[row]), when)
        return None
