"""The largest value so far of each formula that has a peak, along a solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mlssa.budgets import MOST_NUMBERS
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.events import Firing
from mlssa.deterministic.rate_equations import Floats
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbol, symbols_in

_LOOKS = 8  # A step's cubic turns at most twice, so this many looks at it find each turn.
# Each round narrows a turn's time by half. The value's error falls as the square: to about 1e-12.
_ROUNDS = 16


class Peaks:
    """`steps` are the times at which the solution's steps start, and `states_at` reads it."""

    def __init__(
        self, runnable: Runnable, steps: Floats, states_at: Callable[[Floats], Floats],
        events: Sequence[Firing],
    ) -> None:  # fmt: skip
        self._runnable, self._states_at = runnable, states_at
        looks = max(1, min(_LOOKS, MOST_NUMBERS // (len(steps) * len(runnable.initial))))
        within = steps[:-1, None] + np.diff(steps)[:, None] * np.arange(looks) / looks
        times = np.unique(np.append(within, [steps[-1], *np.nextafter(steps[1:], 0.0)]))
        times = np.union1d(times, self._turns(times))
        times = times[times >= steps[0]]
        values = self._values(times, states_at(times))
        for before in (firing.before for firing in events):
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
