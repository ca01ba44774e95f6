"""Which observables provably cannot vary."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import BRIEF_WORK
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.mean_field import checked_start
from mlssa.deterministic.noise_free import CloseSolutions, noisy_ids
from mlssa.errors import SimulationError
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import decided_value, evaluate
from mlssa.model.expression import TIME, Expr, dependents, symbol, symbols_in, walk
from mlssa.model.fractions import fractional_assignments
from mlssa.model.influence import Link
from mlssa.model.internal import network_of


def certain_values(
    runnable: Runnable, observables: Sequence[Expr], times: NDArray, start: NDArray
) -> NDArray[np.float64]:
    """The observables (times × observables) where every path agrees, and NaN elsewhere."""
    moving, changes = _what_can_move(runnable, start)
    random_start = _starts_at_random(runnable)
    values = np.empty((len(times), len(observables)))
    for column, formula in enumerate(observables):
        values[:, column] = evaluate([formula], runnable.values_at(start), times)[0]
        if not _is_conserved(formula, moving, changes, runnable):
            values[(times > 0) | random_start, column] = np.nan
    return np.where(np.isfinite(values), values, np.nan)


def varying_observables(runnable: Runnable, observables: Mapping[Expr, str]) -> dict[Expr, str]:
    """Those that may ever change along a path."""
    (certain,) = certain_values(runnable, [*observables], np.ones(1), checked_start(runnable))
    varies = np.isnan(certain) | [TIME in walk([formula]) for formula in observables]
    return dict(itertools.compress(observables.items(), varies))


def zero_test(runnable: Runnable, start: NDArray) -> Callable[[Expr, str], bool]:
    """Tells whether a formula is 0 on every path, whatever value one more id has in it."""
    moving, values = _what_can_move(runnable, start)[0], runnable.values_at(start)
    return lambda formula, free: _stays_zero(formula, moving | {free}, values)


def known_values(
    runnable: Runnable, observables: Sequence[Expr], times: NDArray, start: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The `certain_values` with those that rate rules move without chance, and their errors."""
    values = certain_values(runnable, observables, times, start)
    errors = np.zeros_like(values)
    if not (network := runnable.system.network).rate_rules:
        return values, errors
    noisy, moving = noisy_ids(runnable), network.set_directly.keys()
    reads = [set(symbols_in(formula)) for formula in observables]
    if not (columns := [k for k, ids in enumerate(reads) if ids & moving and not ids & noisy]):
        return values, errors
    part = Runnable(runnable.model, None, frozenset().union(*(reads[k] for k in columns)))
    alone = len(columns) == len(observables) and not part.system.laws.outputs
    try:
        solutions = CloseSolutions(part, times[-1], math.inf if alone else BRIEF_WORK)
    except (SimulationError, TooDense):
        if alone:
            raise
        return values, errors
    for column in columns:
        value, error = solutions.values(observables[column], times)
        known = np.isfinite(error)
        values[known, column], errors[known, column] = value[known], error[known]
    return values, errors


def _starts_at_random(runnable: Runnable) -> bool:
    """Whether there are draws at time 0, lots for the order of events, or a count to round."""
    network = network_of(runnable.model)
    if all(event.initial_value for event in network.events):
        return bool(network.random_initial)
    draws_lots = sum(event.priority is not None for event in network.events) > 1
    return network.has_draws or draws_lots or bool(fractional_assignments(network, runnable.values))


def _what_can_move(runnable: Runnable, start: NDArray) -> tuple[set[str], list[Mapping[str, int]]]:
    """The ids that might ever change, and the changes of the reactions that might ever fire."""
    network, values = runnable.system.network, runnable.values_at(start)
    firing = np.flatnonzero(runnable.rates_at(start[:, None])[:, 0] > 0)
    firing_at_start = {runnable.system.origins[channel] for channel in firing}

    def may_fire(link: Link, moving: set[str]) -> bool:
        if not link.is_channel:
            return False
        if link.place in firing_at_start:
            return True
        lacking = any(id_ not in moving and values[id_] + n < 0 for id_, n in link.changes.items())
        return not lacking and not _stays_zero(network.rates[link.place], moving, values)

    moving, channels = network.influence.spread(network.set_directly, may_fire)
    return moving, [link.changes for link in channels]


def _stays_zero(formula: Expr, moving: set[str], values: Mapping[str, float]) -> bool:
    """Whether the formula is zero, whatever the time and the `moving` ids are."""
    known = {id_: values[id_] for id_ in symbols_in(formula) if id_ in values and id_ not in moving}
    return decided_value(formula, known) == 0


def _is_conserved(
    formula: Expr, moving: set[str], changes: list[Mapping[str, int]], runnable: Runnable
) -> bool:
    """Whether it reads nothing that moves, or is a sum of counts that no firing changes."""
    read = [name for name in symbols_in(formula) if name in moving]
    if not read:
        return True
    varying = dependents([formula], lambda part: part.op == "symbol" and part.value in moving)
    linear = all(part.op in ("symbol", "add", "neg", "mul", "div") for part in varying)
    if runnable.system.network.set_directly.keys() & read or not linear:
        return False
    slopes = [derivative(formula, symbol(name)) for name in read]
    if moving.intersection(symbols_in(*slopes)) or TIME in walk(slopes):
        return False
    slope = dict(zip(read, evaluate(slopes, runnable.values), strict=True))
    return not any(math.fsum(slope.get(s, 0.0) * n for s, n in c.items()) for c in changes)
