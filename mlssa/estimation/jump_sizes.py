"""How far one firing, one event or one threshold moves an observable."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.mean_field import MeanField
from mlssa.model.draws import draws_in
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    COMPARISONS,
    LOGIC,
    ONE,
    TIME,
    ZERO,
    Expr,
    number,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from mlssa.model.network import Network

# A count is moved by doubling numbers of firings until the observable responds. This many reach
# about 10¹², which keeps the moved count well within the 2^53 that a float holds exactly.
_DOUBLINGS = 40
_SCARCE_COUNTS = (1, 2, 3)  # the least at which reactions of the first three orders can fire
COMMON_FIRINGS = 0.2  # expected on a path. The fewest paths that a run takes then meet several.
_UNIT_JUMP = 1.0  # where no step was measured: that of a condition, or of one molecule


class JumpSizes:
    """For each observable, the largest such step from near `state`, up to the time `end`.

    path: the rate equations' solution, if it is known.
    """

    def __init__(
        self, runnable: Runnable, observables: Sequence[Expr], state: NDArray, end: float,
        path: MeanField | None = None,
    ) -> None:  # fmt: skip
        self._end, network = end, runnable.system.network
        drawn = [k for event in network.events for k, v in event.assignments if draws_in(v)]
        self._drawn = {*network.random_initial, *drawn}.difference(network.species)
        self._firings, self._abrupt = np.zeros((2, len(observables)))
        # The steps that depend on when their event fires: (observable, event, step, values).
        self._timed: list[tuple[int, int, Expr, dict[str, Any]]] = []
        # A product of absent species moves only once the others are present.
        is_count = np.arange(len(state)) < runnable.system.species
        present = np.where(is_count, np.maximum(state, 1), state)
        for column, formula in enumerate(observables):
            for near in () if formula.op in (*COMPARISONS, *LOGIC) else (state, present):
                with np.errstate(invalid="ignore"):
                    moved = _moved_by_the_state(network, formula, runnable.values_at(near), end)
                    if self._measure(runnable, column, *moved):
                        break
        timed = {event for _, event, _, _ in self._timed}
        self._waits = {event: _Waits(runnable, event, present, path) for event in timed}

    def _measure(
        self, runnable: Runnable, column: int, formula: Expr, values: dict[str, Any]
    ) -> bool:
        """Whether anything moves the observable from these values."""
        steps = list(_firing_steps(runnable, formula, values, self._end))
        steps += _whole_steps(runnable.system.flow_formulas, formula, values, self._end)
        self._firings[column] = _largest(steps)
        steps = list(_threshold_steps(formula, values, self._end))
        steps += _whole_steps(self._drawn, formula, values, self._end)
        at_end = []
        for event, step, is_timed in _event_steps(runnable, formula, self._end):
            at_end.append(abs(evaluate([step], values, self._end)[0]))
            if is_timed:
                self._timed.append((column, event, step, values))
            else:
                steps.append(at_end[-1])
        self._abrupt[column] = _largest(steps)
        return _largest([self._firings[column], *steps, *at_end]) > 0

    def at(self, last_firings: Sequence[float]) -> NDArray[np.float64]:
        """Two rows: the steps of firings, and those of events and thresholds.

        An event that records the time counts as firing as late as it plausibly can. That is the
        end, while any sampled path that can still move has not fired it. After that it is the
        latest firing seen, or the longest wait for a reaction that can lead to it.
        """
        sizes = self._abrupt.copy()
        for column, event, step, values in self._timed:
            seen = last_firings[event]
            if seen == -math.inf:  # All paths came to rest, by when the competing events had fired.
                seen = max(last_firings[e] for c, e, _, _ in self._timed if c == column)
            wait = self._waits[event].longest(seen)
            time = min(self._end, max(seen, wait)) if seen >= 0 else self._end
            sizes[column] = _largest([sizes[column], abs(evaluate([step], values, time)[0])])
        return np.array([self._firings, np.where(sizes + self._firings > 0, sizes, _UNIT_JUMP)])


def _moved_by_the_state(
    network: Network, formula: Expr, values: dict[str, Any], end: float
) -> tuple[Expr, dict[str, Any]]:
    """A firing may move a peak as it does the peak's formula, and an integral as if it came at the
    start. Each passage is put at time 0, so that its event's step is the time at which it fires.
    """
    accumulators, stand_ins = network.accumulators, {}
    integrals = {id_: network.flows[id_] * end for id_ in accumulators.integrals}
    for id_, of in (network.peaks | integrals).items():
        stand_ins[symbol(id_)] = of + float(values[id_] - evaluate([of], values, end)[0])
    for met, time in accumulators.passages:
        values = values | {met: 1.0, time: 0.0}
    return substitute([formula], stand_ins)[0], values


class _Waits:
    """The mean waits for the reactions upstream of a trigger, where counts are scarce."""

    def __init__(
        self, runnable: Runnable, event: int, state: NDArray, path: MeanField | None
    ) -> None:
        system, network = runnable.system, runnable.system.network
        upstream = system.channels_affecting([network.triggers[event]])
        states = np.repeat(state[:, None], 1 + len(_SCARCE_COUNTS), axis=1)
        states[: system.species, 1:] = _SCARCE_COUNTS
        rates = runnable.rates_at(states)[upstream]
        self._waits = 1 / rates.min(axis=1, initial=np.inf, where=rates > 0)
        self._common_from = np.full(len(rates), np.inf)
        if path and event >= len(network.events) - len(network.accumulators.passages):
            rates = np.nan_to_num(runnable.rates_at(path.states.T)[upstream]).clip(0)
            firings = np.cumsum(np.minimum(rates[:, 1:], rates[:, :-1]) * np.diff(path.times), 1)
            rare_steps = np.count_nonzero(firings < COMMON_FIRINGS, axis=1)
            self._common_from = np.append(path.times[1:], np.inf)[rare_steps]

    def longest(self, time: float) -> float:
        """A reaction that is common by `time` has shown in the samples how it delays a passage."""
        return float(self._waits.max(initial=0.0, where=self._common_from > time))


def _largest(steps: Iterable[float]) -> float:
    return max(filter(math.isfinite, steps), default=0.0)


def _firing_steps(
    runnable: Runnable, formula: Expr, values: dict[str, Any], time: float
) -> Iterator[float]:
    """For each species, the step when its largest burst, or enough of them, first has an effect."""
    start, _, change = runnable.system.changes.by_species
    for name in symbols_in(formula):
        if (row := runnable.system.species_row.get(name)) is not None:
            burst = np.abs(change[start[row] : start[row + 1]]).max(initial=1.0)
            moves = burst * 2.0 ** np.arange(_DOUBLINGS)
            counts = np.maximum(values[name] + np.hstack([0.0, moves, -moves]), 0.0)
            moved = evaluate([formula], values | {name: counts}, time)[0]
            steps = np.abs(moved[1:] - moved[0])
            yield from steps[np.isfinite(steps) & (steps > 0)][:1]


def _whole_steps(
    variables: Container[str], formula: Expr, values: dict[str, Any], time: float
) -> Iterator[float]:
    """Real variables have no least step, so a path is taken to be able to lose or double each."""
    for name in filter(variables.__contains__, symbols_in(formula)):
        moved = evaluate([formula], values | {name: values[name] * np.array([1.0, 0, 2])}, time)[0]
        yield from np.abs(moved[1:] - moved[0])


def _event_steps(runnable: Runnable, formula: Expr, end: float) -> Iterator[tuple[int, Expr, bool]]:
    """Each event that may fire on some paths and not on others, the change that it makes at
    `end`, and whether that depends on when it fired.
    """
    network = runnable.system.network
    state_ids = {*runnable.model.species, *runnable.system.variable_ids}
    before = substitute([formula], {TIME: number(end)})[0]
    for event, made in enumerate(network.assignments):
        delay = network.events[event].delay
        varies = (delay and network.varies(delay)) or draws_in(*made.values())
        if varies or state_ids.intersection(symbols_in(network.triggers[event])):
            after = substitute([before], {symbol(name): value for name, value in made.items()})[0]
            yield event, after - before, TIME in walk([after])


def _threshold_steps(formula: Expr, values: dict[str, Any], time: float) -> Iterator[float]:
    """For each comparison, and all together, the step between its failing and its holding."""
    tests = [part for part in walk([formula]) if part.op in COMPARISONS and symbols_in(part)]
    if tests:
        for flipped in (*([test] for test in tests), tests):
            ways = [substitute([formula], dict.fromkeys(flipped, way))[0] for way in (ZERO, ONE)]
            failing, holding = evaluate(ways, values, time)
            yield abs(holding - failing)
