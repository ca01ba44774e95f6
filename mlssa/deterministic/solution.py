"""A solution of the rate equations, which can be read at any time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from mlssa.budgets import MOST_NUMBERS
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.events import Firing, Pending
from mlssa.deterministic.jumps import EventJumps, Jump
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbol, symbols_in
from mlssa.model.instants import has_come

_LOOKS = 8  # A step's cubic turns at most twice, so this many looks at it find each turn.
# Each round narrows a turn's time by half. The value's error falls as the square: to about 1e-12.
_ROUNDS = 16


@dataclass(frozen=True, eq=False)
class Solution:
    """steps: see `Stepper` in _kernels/rosenbrock.pxi. The last holds the final state.
    triggerings: the moments after the start at which events were carried out, or began to wait.
    first_waiting: the events that began to wait at the start.
    firings: those expected of each channel.
    work: what solving took.
    crossings: when it passed a threshold in a law or a rate rule.
    """

    equations: RateEquations
    steps: Floats
    triggerings: tuple[Firing, ...]
    first_waiting: tuple[Pending, ...]
    firings: Floats
    tolerance: float
    work: float
    crossings: tuple[float, ...] = ()
    _jumps: dict[int, Jump] = field(default_factory=dict)

    @cached_property
    def times(self) -> Floats:
        """The times at which the steps start."""
        return np.ascontiguousarray(self.steps[:, 0])

    @property
    def unknowns(self) -> Floats:
        """At `times`."""
        return self.steps[:, 2 : 2 + self.equations.size]

    @property
    def counts(self) -> Floats:
        """At `times`."""
        return self.unknowns[:, : self.equations.system.species]

    def at(self, times: Floats) -> Floats:
        """Times × the state's rows. At the time of an event, it has fired."""
        states, rows = self._solved_at(times), self.equations.system.peak_rows
        if len(rows):
            states[:, rows] = np.maximum(states[:, rows], self._peaks.at(times, states))
        return states

    @cached_property
    def _peaks(self) -> _Peaks:
        return _Peaks(self)

    def _solved_at(self, times: Floats) -> Floats:
        """The solver leaves each peak at its first value."""
        runnable, size = self.equations.runnable, self.equations.size
        steps = self.steps[np.searchsorted(self.times, times, "right") - 1]
        share = np.minimum((times - steps[:, 0]) / steps[:, 1], 1.0)[:, None]
        start, rise, quadratic, cubic = steps[:, 2:].reshape(len(times), 4, size).swapaxes(0, 1)
        held = start + share * (rise + (1 - share) * (quadratic + share * cubic))
        counts = held[:, : runnable.system.species]
        np.maximum(counts, 0.0, out=counts)
        return runnable.system.layout.completed(held, runnable.values, times)

    @cached_property
    def events(self) -> tuple[Firing, ...]:
        """The `triggerings` at which some event was carried out."""
        return tuple(firing for firing in self.triggerings if firing.fired)

    @cached_property
    def jumps(self) -> dict[float, list[Firing]]:
        """The events after the start, by time."""
        return self.by_time(self.events)

    def by_time(self, firings: Iterable[Firing]) -> dict[float, list[Firing]]:
        found: dict[float, list[Firing]] = {}
        for firing in firings:
            found.setdefault(float(firing.after[self.equations.system.time_row]), []).append(firing)
        return found

    def instants(self, times: Floats) -> Floats:
        """Increasing times of readings, each moved to any event that only round-off puts later."""
        events = np.array([*self.jumps, np.inf])
        following = events[np.searchsorted(events, times)]
        apart = following < np.append(times[1:], np.inf)
        return np.where(has_come(following, times) & apart, following, times)

    def jump_matrix(self, time: float) -> Floats:
        """The matrix that carries a deviation through the events at `time`."""
        size = self.equations.size
        return reduce(
            np.matmul, (self.jump(f).matrix[:size, :size] for f in self.jumps[time][::-1])
        )

    def jump(self, firing: Firing) -> Jump:
        if (found := self._jumps.get(id(firing))) is None:
            found = self._event_jumps.of(firing)
            if (len(self._jumps) + 1) * found.matrix.size <= MOST_NUMBERS:
                self._jumps[id(firing)] = found
        return found

    @cached_property
    def initial_jump(self) -> Jump:
        """Only its noise matters, since no path starts with a deviation."""
        if not self.equations.system.events.draws:
            return Jump(*np.empty((2, self.equations.size, 0)))
        return self._event_jumps.at_start(self.first_waiting)

    @cached_property
    def _event_jumps(self) -> EventJumps:
        return EventJumps(self.equations)


def velocity_in(step: Floats, time: float) -> Floats:
    """The unknowns' velocity. Unlike the drift, it does not magnify a fast species' error."""
    share = (time - step[0]) / step[1]
    _, rise, quadratic, cubic = step[2:].reshape(4, -1)
    return (rise + (1 - 2 * share) * quadratic + share * (2 - 3 * share) * cubic) / step[1]


class _Peaks:
    """The largest value so far of each formula that has a peak."""

    def __init__(self, solution: Solution) -> None:
        self._runnable = runnable = solution.equations.runnable
        self._states_at, steps = solution._solved_at, solution.times
        looks = max(1, min(_LOOKS, MOST_NUMBERS // (len(steps) * len(runnable.initial))))
        within = steps[:-1, None] + np.diff(steps)[:, None] * np.arange(looks) / looks
        times = np.unique(np.append(within, [steps[-1], *np.nextafter(steps[1:], 0.0)]))
        times = np.union1d(times, self._turns(times))
        times = times[times >= steps[0]]
        values = self._values(times, self._states_at(times))
        for before in (firing.before for firing in solution.events):
            time = before[[runnable.system.time_row]]
            place = np.searchsorted(times, time)
            values[place] = np.maximum(values[place], self._values(time, before[None]))
        self._times, self._highest = times, np.maximum.accumulate(values)

    def at(self, times: Floats, states: Floats) -> Floats:
        """Times × peaks."""
        earlier = self._highest[np.searchsorted(self._times, times, "right") - 1]
        return np.maximum(earlier, self._values(times, states))

    def _values(self, times: Floats, states: Floats) -> Floats:
        formulas = self._runnable.system.network.peaks.values()
        columns = evaluate(formulas, self._runnable.values_at(states.T), times)
        return np.column_stack(np.broadcast_arrays(times, *columns)[1:])

    def _turns(self, times: Floats) -> Floats:
        """The times of the local maxima, found from the looks that exceed their neighbours."""
        values = self._values(times, self._states_at(times))
        place, peak = np.nonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        best, reach = times[place + 1], times[place + 2] - times[place]
        for _ in range(_ROUNDS if len(best) else 0):
            reach = reach / 2
            tried = np.clip(best + reach * np.array([[0.0], [-1.0], [1.0]]), times[0], times[-1])
            found = [self._values(t, self._states_at(t))[np.arange(len(t)), peak] for t in tried]
            best = np.choose(np.argmax(found, axis=0), tried)
        return np.asarray(best)


def slopes_at_peak(
    runnable: Runnable, peak: int, times: Floats, states: Floats
) -> tuple[int, Floats]:
    """The place among `times` where a peak's formula is largest, and its slopes there, as a column
    with a row for each unknown.
    """
    formula, ids = list(runnable.system.network.peaks.values())[peak], runnable.system.layout.ids
    top = int(np.argmax(evaluate([formula], runnable.values_at(states.T), times)[0]))
    slopes, values = np.zeros((len(ids), 1)), runnable.values_at(states[top])
    for name in set(ids).intersection(symbols_in(formula)):
        slope = derivative(formula, symbol(name))
        slopes[ids.index(name)] = evaluate([slope], values, times[top])[0]
    return top, np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
