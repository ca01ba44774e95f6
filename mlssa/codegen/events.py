"""Events and random initial values, as the tables and formulas that the kernels read."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from mlssa.model.draws import DISTRIBUTIONS, draws_in, full_arguments
from mlssa.model.expression import ZERO, Expr, number, substitute, symbol
from mlssa.model.network import Network

# From scipy.special, in the order of `SpecialFunctions` in _kernels/distributions.pxi.
_SPECIAL = ("ndtri", "gammainc", "gammaincc", "gammaincinv", "gammainccinv", "betainc")


class EventTables:
    """Each random initial value is assigned as if by one more event, after the real ones.

    formulas: the assignments, the priorities, the delays if any event has one, and the sizes.
    size_formula: for each assignment, the place of its size among the `formulas`, or -1.
    queue: each event's number among those with a delay, or -1.
    drawn: the symbols that stand for the draws. Each has its `distribution` and four `arguments`.
    draw_start: where the draws start that event e makes on its trigger (2e), and later (2e + 1).
    nested: whether a draw's arguments hold other draws.
    """

    def __init__(self, network: Network) -> None:
        events, initial = network.events, network.assignable(network.random_initial)
        self.initially_true = np.array([e.initial_value for e in events], np.uint8)
        self.persistent = np.array([e.persistent for e in events], np.uint8)
        self.uses_trigger_values = np.array([e.use_trigger_values for e in events], np.uint8)
        self.has_priority = np.array([e.priority is not None for e in events], np.uint8)
        delayed = np.array([e.delay is not None for e in events], bool)
        self.queue = np.where(delayed, np.cumsum(delayed) - 1, -1).astype(np.int32)
        self.queues, self.random_values = int(delayed.sum()), len(initial)

        self.assigned: list[tuple[str | None, str]] = [
            *((event.id, name) for event in events for name, _ in event.assignments),
            *((None, name) for name in initial),
        ]
        counts = [*(len(event.assignments) for event in events), *[1] * len(initial)]
        self.assignment_start = np.cumsum([0, *counts], dtype=np.int32)
        row = {name: row for row, name in enumerate(network.state_ids)}
        amounts = {*network.species, *(() if network.signed_boundary else network.boundary)}
        self.assignment_row = np.array([row[name] for _, name in self.assigned], np.int32)
        self.assigns_amount = np.array([name in amounts for _, name in self.assigned], np.uint8)

        self.draws: list[Expr] = []
        self.drawn: list[Expr] = []
        self.arguments: list[Expr] = []
        self._lower(network, initial.values())
        self.distribution = np.array(
            [list(DISTRIBUTIONS).index(each.value[0]) for each in self.draws], np.int32
        )
        self.nested = np.array([bool(draws_in(*each.args)) for each in self.draws], np.uint8)

    def _lower(self, network: Network, initial: Iterable[Expr]) -> None:
        events, starts = network.events, [0]
        assignments, delays = list[Expr](), list[Expr]()
        for event, at_once in zip(events, network.assignments, strict=True):
            made = network.assignable(dict(event.assignments)) if event.sizes else at_once
            delays += map(self._without_draws, network.evaluable([event.delay or ZERO]))
            before = len(self.draws)
            assignments += map(self._without_draws, made.values())
            starts += [len(self.draws) if event.use_trigger_values else before, len(self.draws)]
        for formula in initial:
            starts.append(len(self.draws))
            assignments.append(self._without_draws(formula))
            starts.append(len(self.draws))
        self.draw_start = np.array(starts, np.int32)
        priorities = network.evaluable(e.priority or number(-math.inf) for e in events)
        self.formulas = [*assignments, *priorities, *(delays if self.queues else ())]
        self.size_formula = np.full(len(assignments), -1, np.int32)
        for event, first in zip(events, self.assignment_start.tolist(), strict=False):
            for name, size in event.sizes:
                entry = first + list(dict(event.assignments)).index(name)
                self.size_formula[entry] = len(self.formulas)
                self.formulas += network.evaluable([size])

    def _without_draws(self, formula: Expr) -> Expr:
        symbols: dict[Expr, Expr] = {}
        for each in draws_in(formula):
            self.arguments += substitute(full_arguments(each.value[0], each.args), symbols)
            symbols[each] = symbol(f"#draw{len(self.draws)}")
            self.draws.append(each)
        self.drawn += symbols.values()
        return substitute([formula], symbols)[0]

    @property
    def special_functions(self) -> list[object]:
        """Capsules of C functions. Only a model with draws waits for SciPy to be imported."""
        if not self.draws:
            return []
        from scipy.special import cython_special

        # Of a function that takes several types, the first version is that for doubles.
        exported = cython_special.__pyx_capi__
        return [exported.get(name) or exported[f"__pyx_fuse_0{name}"] for name in _SPECIAL]
