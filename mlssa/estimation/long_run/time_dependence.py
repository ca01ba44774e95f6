"""When a model's laws and events stop depending on the time."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from mlssa.codegen.switches import find_switches, last_breakpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.estimation.long_run.structure import Structure
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    dependents,
    node,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from mlssa.runtime.forcing import Forcing

# Formulas are read at these times, which are 5% apart and in step with no period.
_TIMES = np.geomspace(1e-9, 1e20, 1400)
_PULSES_UNTIL = (1e3, 1e6, 1e9)  # Narrow pulses are sought in each of these spans.
_PROBES = np.array([[2.0], [30.0], [1000.0]])  # counts at which a law is read
# A formula has reached its limit within this share, far below any usual target. If the limit is 0,
# what is left must sum to this many firings.
_NEAR_LIMIT = 1e-5
_QUIET_FACTOR = 4  # It must stay there until this multiple of the time, before it overflows.
_SHIFTS = np.array([0.0, 1.0, math.pi, 1000.0])  # of the time, which leave an age as it is


class TimeDependence:
    """end: from when nothing that affects the observables depends on the time; infinite if never.
    timers: the ids that events set to a time, and that are only read as a time left or an age.
    """

    def __init__(self, structure: Structure, observables: Iterable[Expr]) -> None:
        self._runnable = runnable = structure.runnable
        system, network = runnable.system, runnable.system.network
        origins = np.array(system.origins, np.intp)[structure.channels]
        formulas = [*observables, *(network.rates[origin] for origin in origins)]
        formulas += [network.flows[id_] for id_ in structure.ids if id_ in network.flows]
        formulas += network.inline(network.events[place].trigger for place in structure.events)
        self._state = {symbol(id_) for id_ in system.layout.ids}
        self.timers: set[str] = set()
        self.end = self._end(self._without_ages(_timed(formulas)))

    def _without_ages(self, formulas: list[Expr]) -> list[Expr]:
        """In `time >= next_division` only the difference counts, so the time is put to 0."""
        network, values = self._runnable.system.network, self._runnable.values
        assigned = network.assigned.keys() - {*network.species, *network.rate_rules}
        ages = {}
        for part in _timed(list(walk(formulas))):
            timers = assigned.intersection(symbols_in(part))
            if timers and part.op in ("add", *COMPARISONS):
                age = part if part.op == "add" else part.args[0] - part.args[1]
                for timer in sorted(timers):
                    shifted = evaluate([age], values | {timer: values[timer] + _SHIFTS}, _SHIFTS)[0]
                    if np.allclose(shifted, shifted[0]):
                        ages[part] = substitute([part], {TIME: ZERO})[0]
                        self.timers.add(timer)
        return _timed(substitute(formulas, ages))

    def _end(self, formulas: list[Expr]) -> float:
        if not formulas:
            return 0.0
        runnable, switches = self._runnable, find_switches(formulas, self._state)
        lasts = {switch: last_breakpoint([switch], runnable.values) for switch in switches}
        ended = max((last for last in lasts.values() if last < math.inf), default=0.0)
        # One that never ends may yet be masked, as are daily doses up to a last day. Its stand-in
        # flips at about every other reading, however brief its own pulses are.
        flipping = {
            switch: node("lt", ZERO, node("sin", TIME * (1e3 + place)))
            for place, switch in enumerate(switches)
            if lasts[switch] == math.inf
        }
        # A threshold that moves with the time need not be crossed at any of the probes.
        crossed = dependents(formulas, self._state.__contains__)
        moving = (p for p in _timed(list(walk(formulas))) if p.op in COMPARISONS and p in crossed)
        formulas = substitute([*formulas, *(p.args[0] - p.args[1] for p in moving)], flipping)
        turns = (Forcing(runnable).turning_times(runnable.initial, end) for end in _PULSES_UNTIL)
        times = np.unique(np.concatenate([[ended], _TIMES, *turns]))
        times = times[times >= ended]
        values = runnable.values | dict.fromkeys(runnable.system.layout.ids, _PROBES)
        readings = evaluate(formulas, values, times)
        return max(_settling_time(row, times) for each in readings for row in np.atleast_2d(each))


def _timed(formulas: list[Expr]) -> list[Expr]:
    timed = dependents(formulas, lambda part: part is TIME)
    return [formula for formula in formulas if formula in timed]


def _settling_time(readings: Floats, times: Floats) -> float:
    finite = np.isfinite(readings := np.broadcast_to(readings, times.shape))
    if not finite.any():
        return float(times[0])
    readings, read_at = readings[finite], times[finite]
    gaps = np.abs(readings - readings[-1])
    negligible = gaps * np.maximum(read_at, 1.0) <= _NEAR_LIMIT * min(gaps.max(), 1.0)
    away = np.flatnonzero((gaps > _NEAR_LIMIT * abs(readings[-1])) & ~negligible)
    settled = read_at[away[-1] + 1] if len(away) else times[0]
    return float(settled) if _QUIET_FACTOR * settled < read_at[-1] else math.inf
