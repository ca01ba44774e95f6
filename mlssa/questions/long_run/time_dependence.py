"""When a model's laws and events stop depending on the time, in every state within reach.

The parts that read only the time are read on a grid that holds their turning points. How far a
whole formula can still change is then bounded by interval arithmetic over the state.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from mlssa.codegen.laws import as_product, curved_parts
from mlssa.codegen.switches import find_switches, last_breakpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.model.calculus import derivative
from mlssa.model.enclosures import UNBOUNDED, Range, enclosures, may_fail, may_hold
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    add,
    dependents,
    fold,
    node,
    substitute,
    symbol,
    symbols_in,
    walk,
    with_args,
)
from mlssa.questions.long_run.structure import Structure
from mlssa.runtime.forcing import Forcing
from mlssa.runtime.reach import NEAR_LIMIT, Reach

_TIMES = np.geomspace(1e-9, 1e20, 1400)  # They are 5% apart, and in step with no period.
_PULSES_UNTIL = (1e3, 1e6, 1e9)  # Narrow pulses are sought in each of these spans.
_QUIET_FACTOR = 4  # A formula must stay at its limit until this multiple of the time.


class TimeDependence:
    """end: from when no law, trigger or observable depends on the time; infinite if never.
    event_ends: the same for each event's assignments and delay, which matter only while it fires.
    timers: the ids that events set to a time, and that are only read as a time left or an age.
    """

    def __init__(self, structure: Structure, observables: Iterable[Expr], reach: Reach) -> None:
        self._runnable = runnable = structure.runnable
        system, network = runnable.system, runnable.system.network
        self._state = {
            symbol(id_): (reach.low[row], reach.high[row])
            for row, id_ in enumerate(system.layout.ids)
        }
        origins = np.array(system.origins, np.intp)[structure.channels]
        formulas = [*observables, *(network.rates[origin] for origin in origins)]
        formulas += [network.flows[id_] for id_ in structure.ids if id_ in network.flows]
        formulas += network.inline(network.events[place].trigger for place in structure.events)
        self.timers: set[str] = set()
        self.end = self._end(self._without_ages(formulas))
        made = {}
        for place in structure.events:
            event = network.events[place]
            values = {id_: value for id_, value in event.at_once.items() if id_ in structure.ids}
            values |= {"": event.delay or ZERO}
            made[place] = {k: self._without_ages(network.inline([v])) for k, v in values.items()}
        self.event_ends = {
            place: self._end([f for id_ in values if id_ not in self.timers for f in values[id_]])
            for place, values in made.items()
        }

    def _without_ages(self, formulas: list[Expr]) -> list[Expr]:
        """Those that still read the time once it is put to 0 in the likes of `time >= due`, where
        only the difference counts.
        """
        network, values = self._runnable.system.network, self._runnable.values
        assigned = network.assigned.keys() - {*network.species, *network.rate_rules}
        formulas = fold(
            _timed(formulas),
            lambda old, args: args[0] if old.op == "snap" else with_args(old, args),
        )
        ages = {}
        for part in _timed([part for part in walk(formulas) if part.op in ("add", *COMPARISONS)]):
            age = part if part.op == "add" else part.args[0] - part.args[1]
            for timer in map(symbol, sorted(assigned.intersection(symbols_in(part)))):
                if not curved_parts(dependents([age], {TIME, timer}.__contains__)):
                    slope = derivative(age, TIME) + derivative(age, timer)
                    if not np.any(may_hold(enclosures([slope], self._state, values)[slope])):
                        ages[part] = substitute([part], {TIME: ZERO})[0]
                        self.timers.add(timer.value)
        return _timed(substitute(formulas, ages))

    @cached_property
    def _times(self) -> Floats:
        forcing, initial = Forcing(self._runnable), self._runnable.initial
        return np.concatenate([_TIMES, *(forcing.turning_times(initial, t) for t in _PULSES_UNTIL)])

    def _end(self, formulas: list[Expr]) -> float:
        if not formulas:
            return 0.0
        values, switches = self._runnable.values, find_switches(formulas, set(self._state))
        lasts = {switch: last_breakpoint([switch], values) for switch in switches}
        ended = max((last for last in lasts.values() if last < math.inf), default=0.0)
        # An endless switch may stop mattering, as with daily doses up to a last day. The grid could
        # miss its brief pulses, so it is replaced by one that flips at about every other reading.
        flipping = {
            switch: node("lt", ZERO, node("sin", TIME * (1e3 + place)))
            for place, switch in enumerate(switches)
            if lasts[switch] == math.inf
        }
        formulas = fold(substitute(formulas, flipping), self._gathered)
        times = np.unique(np.append(self._times, ended))
        times = times[times >= ended]
        shared = dependents(formulas, lambda part: part is TIME) - self._reading_state(formulas)
        parts = [part for part in walk(formulas, shared.__contains__) if part in shared]
        readings = [np.broadcast_to(x, times.shape) for x in evaluate(parts, values, times)]
        ranges = dict(zip(parts, map(_from_then_on, readings), strict=True))
        settled = _settled(
            formulas, enclosures(formulas, self._state | ranges, values), ranges, times
        )
        if not settled[-1]:
            return math.inf
        end = times[np.flatnonzero(~settled).max(initial=-1) + 1]
        last = min(times[~np.isnan(x)].max(initial=0.0) or times[-1] for x in readings)
        return float(end) if _QUIET_FACTOR * end < last else math.inf

    def _reading_state(self, formulas: list[Expr]) -> set[Expr]:
        return dependents(formulas, lambda part: part in self._state or part.op == "draw")

    def _gathered(self, old: Expr, args: list[Expr]) -> Expr:
        """X·t/(K + t) as X·(t/(K + t)), whose second factor has a limit. And X·(Y + exp(−t)) as
        two terms, one of which fades.
        """
        part = with_args(old, args)
        if part.op not in ("mul", "div") or part not in (varying := self._reading_state([part])):
            return part
        product = as_product(part, varying)
        timed = _timed([*product.above])
        if len(timed) != 1 or timed[0].op != "add" or _timed([product.constant, *product.below]):
            return product.formula()
        rest = dataclasses.replace(product, above=tuple(f for f in product.above if f not in timed))
        terms = [rest.formula() * term for term in timed[0].args]
        return add(*(as_product(term, self._reading_state([term])).formula() for term in terms))


def _timed(formulas: list[Expr]) -> list[Expr]:
    timed = dependents(formulas, lambda part: part is TIME)
    return [formula for formula in formulas if formula in timed]


def _from_then_on(readings: Floats) -> Range:
    """The range from each time on. Where they are undefined, the last that was not still holds."""
    defined = np.where(np.isnan(readings), 0, np.arange(len(readings)))
    readings = np.nan_to_num(readings[np.maximum.accumulate(defined)])[::-1]
    low, high = np.minimum.accumulate(readings)[::-1], np.maximum.accumulate(readings)[::-1]
    # What has overflowed is still growing, so its range must not shrink to a point.
    return np.minimum(low, UNBOUNDED), np.maximum(high, -UNBOUNDED)


def _settled(
    formulas: list[Expr], ranges: dict[Expr, Range], of_time: dict[Expr, Range], times: Floats
) -> Any:
    """From each time on, whether every formula, or else each of its terms, is near its limit. If
    that is 0, what is left must sum to a small share of a firing.
    """
    change: dict[Expr, Any] = {}
    near: dict[Expr, Any] = {}
    for part in walk(formulas, of_time.__contains__):
        args = () if part in of_time else part.args
        with np.errstate(all="ignore"):
            change[part] = _relative_change(part, ranges, [change[arg] for arg in args], of_time)
            size = np.abs(np.broadcast_arrays(*ranges[part], times)[:2]).max(axis=0)
            faded = size * np.maximum(times, 1.0) <= NEAR_LIMIT * min(size[0], 1.0)
        near[part] = faded | (change[part] <= NEAR_LIMIT)
        if part.op in ("add", "neg") and args:
            near[part] |= np.all([near[arg] for arg in args], axis=0)
    return np.all([near[formula] for formula in formulas], axis=0)


def _relative_change(
    part: Expr, ranges: dict[Expr, Range], args: list[Any], of_time: dict[Expr, Range]
) -> Any:
    """A bound on the share by which it can still change with the time, in any one state."""
    low, high = ranges[part]
    least = np.maximum(np.maximum(low, -high), 0.0)
    own = np.where(low == high, 0.0, (high - low) / least)
    if not args:
        return own if part in of_time else 0.0
    found: Any = np.where(sum(args) == 0, 0.0, np.inf)
    if part.op in ("mul", "div", "neg", "abs", "sqrt", "min", "max"):
        found = sum(args)
    elif part.op == "pow":
        exponent = np.abs(np.broadcast_arrays(*ranges[part.args[1]])).max(axis=0)
        found = np.where(args[1] == 0, args[0] * exponent, found)
    elif part.op == "if":
        taken = may_hold(ranges[part.args[0]]), may_fail(ranges[part.args[0]])
        branches = np.where(taken[0], args[1], 0.0) + np.where(taken[1], args[2], 0.0)
        found = np.where(args[0] == 0, branches, np.inf)
    elif part.op == "add":
        terms = [ranges[arg] for arg in part.args]
        alike = sum(np.less(term[0], 0) for term in terms) == 0
        shares = (
            np.fmin(np.where(alike | (change == 0), change, np.inf), (term[1] - term[0]) / least)
            for change, term in zip(args, terms, strict=True)
        )
        found = sum(shares)
    return np.fmin(own, found)
