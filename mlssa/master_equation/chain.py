"""A model as a Markov chain: what a state holds, and the jumps that lead out of it."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.program import Program
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.switches import breakpoints
from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import SimulationError, listing
from mlssa.master_equation.events import Cascades, Outcomes
from mlssa.master_equation.limits import MOST_CHANNELS, Unsolvable
from mlssa.model.draws import DISCRETE, draws_in
from mlssa.model.expression import (
    STAIRS,
    TIME,
    ZERO,
    Expr,
    dependents,
    node,
    piece_of,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from mlssa.runtime.faults import explained


def totals(places: NDArray[np.integer], weights: Floats, size: int = 0) -> Floats:
    """The sum of the weights at each place."""
    return np.bincount(places, weights, size).astype(float, copy=False)


class Chain:
    """It has only the ids that can affect the `formulas`, as the columns of a state. The peaks come
    after the species and the variables, and then whether each passage has been made.

    A *context* holds every row of the kernels' state, of which the time and the switches are read.

    may_stop: whether nothing but passages is read, so that a state has stopped once they are made.
    most_bytes: the memory that a solution may take.
    channels: the places, in the system, of those that change a column.
    changes: channels × columns.
    is_count: whether reactions change each column.
    spacings: for each column, the least by which reactions can change it in all.
    timed: whether each channel's law varies smoothly with the time.
    """

    def __init__(
        self, runnable: Runnable, formulas: Sequence[Expr], may_stop: bool, most_bytes: float
    ) -> None:
        self.runnable, self.most_bytes, system = runnable, most_bytes, runnable.system
        network, kept = system.network, system.influence.upstream(formulas)
        own_events = len(network.events) - len(passages := network.accumulators.passages)
        maxima = {
            id_: self.lowered(formula) for id_, formula in network.peaks.items() if id_ in kept
        }
        for passage, trigger in zip(passages, system.trigger_formulas[own_events:], strict=True):
            maxima |= {passage.met: trigger} if passage.met in kept else {}
        self.maxima, recorded = maxima, network.accumulators.passage_ids
        kept.difference_update(network.accumulators.integrals)  # Their means are rewards.
        plain = kept - recorded - maxima.keys()
        self.ids = [id_ for id_ in system.layout.ids if id_ in plain]
        self.ids += maxima
        self.passages = len(recorded & maxima.keys())
        self.passages_to_stop = may_stop * (1 if network.accumulators.race else self.passages)
        self.events = [e for e in range(own_events) if not kept.isdisjoint(network.assignments[e])]
        self._check(kept)
        # A state has at least one column. The row of the window's end serves, which nothing reads.
        rows = [system.row_of[symbol(id_)] for id_ in self.ids] or [system.layout.window_row]
        self.rows = np.array(rows, np.int32)
        self.channels, self.changes = self._changes()
        self.longest_jumps = np.abs(self.changes).max(axis=0, initial=1.0)
        self.is_count = self.changes.any(axis=0)
        self.spacings = np.maximum(np.gcd.reduce(self.changes.astype(np.int64), axis=0), 1)
        self.laws = [system.rates[channel] for channel in self.channels]
        timed = dependents(self.laws, lambda part: part is TIME)
        self.timed = np.array([law in timed for law in self.laws], np.uint8)
        for channel in itertools.compress(self.channels, self.timed):
            law = self.lowered(network.laws[system.origins[channel]])
            if any(part.op in STAIRS for part in dependents([law], lambda part: part is TIME)):
                name = runnable.reaction_id(channel)
                raise Unsolvable(f"the law of {name!r} compares the time with a state")
        self.triggers = [system.trigger_formulas[event] for event in self.events]
        self.cascades = Cascades(self)
        laws = Program(self.laws, system.row_of, system.laws.shapes)
        self._programs = (
            runnable.bind(laws, runnable.law_kernels),
            runnable.bind(system.program([*maxima.values()])),
            runnable.bind(system.program(self.triggers)),
        )

    def lowered(self, formula: Expr) -> Expr:
        """An evaluable formula, with its switches read from the context."""
        return substitute([formula], self.runnable.system.layout.stand_ins)[0]

    def _check(self, kept: set[str]) -> None:
        system = self.runnable.system
        network = system.network
        if flowing := [repr(id_) for id_ in network.rate_rules if id_ in kept]:
            raise Unsolvable(f"a rate rule makes {listing(flowing)} a real number")
        drawn = [formula for id_, formula in network.random_initial.items() if id_ in kept]
        for place in self.events:
            event, trigger = network.events[place], system.trigger_formulas[place]
            made = [each for id_, each in network.assignments[place].items() if id_ in kept]
            if event.delay:
                raise Unsolvable(f"event {event.id!r} has a delay")
            if TIME in walk([trigger]):
                raise Unsolvable(
                    f"the trigger of event {event.id!r} compares the time with a state"
                )
            if TIME in walk(made) and not kept.isdisjoint(symbols_in(trigger)):
                raise Unsolvable(f"event {event.id!r} keeps the random time at which it fires")
            drawn += made
        for draw in draws_in(*network.inline(drawn)):
            if draw.value[0] not in DISCRETE:
                raise Unsolvable(f"the draw {draw.value[0]}() is continuous")
        for id_, formula in self.maxima.items():
            if TIME in walk([formula]):
                raise Unsolvable(f"{id_} follows a formula that changes smoothly with the time")

    def _changes(self) -> tuple[list[int], Floats]:
        system = self.runnable.system
        column_of = np.full(len(self.runnable.initial), -1)
        column_of[self.rows] = np.arange(len(self.rows))
        _, species, amounts = system.changes.by_channel
        kept = column_of[species] >= 0
        channels, places = np.unique(system.changes.channel_of_entry[kept], return_inverse=True)
        if len(channels) > MOST_CHANNELS:
            raise Unsolvable(
                f"{len(channels):,} reactions can affect the answer, and the limit is "
                f"{MOST_CHANNELS:,}"
            )
        changes = np.zeros((len(channels), len(self.rows)))
        changes[places, column_of[species[kept]]] = amounts[kept]
        return channels.tolist(), changes

    def corners(self, end: float) -> Floats:
        """The times at which a law has a corner or a jump, across which no error is judged well."""
        system, signs = self.runnable.system, []
        laws = [
            system.network.rates[system.origins[c]]
            for c in itertools.compress(self.channels, self.timed)
        ]
        timed = dependents(laws, lambda part: part is TIME)
        for part in (pure := timed - dependents(laws, lambda part: part.value in self.ids)):
            if part.op in ("min", "max", "abs"):
                signs.append(node("lt", *[*part.args, ZERO][:2]))
            elif part.op == "rem":
                signs.append(piece_of(part))
        if system.network.negative_rates != "error":  # A law is then cut off at 0.
            signs += [
                node("lt", part, ZERO) for part in walk(laws, pure.__contains__) if part in pure
            ]
        return breakpoints(signs, self.runnable.values, np.array([end]))

    @functools.cached_property
    def ends_catalysis(self) -> NDArray[np.uint8]:
        """Channels × channels: whether the second consumes what the first reads and keeps."""
        reads = np.zeros(self.changes.shape)
        for row, law in zip(reads, self.laws, strict=True):
            row[: len(self.ids)] = np.isin(self.ids, symbols_in(law))
        return ((reads * (self.changes == 0)) @ (self.changes < 0).T > 0).view(np.uint8)

    @property
    def bytes_a_state(self) -> float:
        """Three copies of it, its edges in two forms, and its place in some vectors."""
        return 24 * len(self.rows) + 23 * len(self.channels) + 128

    @property
    def most_states(self) -> int:
        return int(self.most_bytes / self.bytes_a_state)

    def transitions(self, context: Floats) -> Any:
        settle = functools.partial(self.cascades.settled, context)
        return self.runnable.engine.Transitions(self, *self._programs, context, settle)

    @contextlib.contextmanager
    def explaining_faults(self) -> Iterator[None]:
        try:
            yield
        except self.runnable.engine.Fault as fault:
            kind, channel, value, _, state, _ = fault.args
            error = explained(self.runnable, kind, self.channels[channel], value, state)
            message = f"in a state that can be reached, however rarely, {error}"
            raise SimulationError(message) from None

    def values(self, states: Floats, context: Floats) -> dict[str, Any]:
        """Of every id, and of the switches."""
        leaves = self.runnable.system.row_of.items()
        shared = {leaf.value: context[row] for leaf, row in leaves if leaf is not TIME}
        return self.runnable.values | shared | dict(zip(self.ids, states.T, strict=False))

    def whole_state(self, columns: Floats, context: Floats) -> Floats:
        """Every row of the kernels' state, as the rate equations take it."""
        state = context.copy()
        state[self.rows] = columns
        return state

    @property
    def passage_conditions(self) -> list[Expr]:
        return [*self.maxima.values()][len(self.maxima) - self.passages :]

    def has_stopped(self, states: Floats) -> Any:
        made = states[:, len(self.rows) - self.passages :].sum(axis=1)
        return (made >= self.passages_to_stop) & bool(self.passages_to_stop)

    def merged(self, found: Iterable[Outcomes]) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """The distinct states among these outcomes, their chances, and each outcome's place."""
        _, every, chances = map(np.concatenate, zip(*found, strict=True))
        every[self.has_stopped(every), : len(self.rows) - self.passages] = 0.0
        states, places = self.distinct(every)
        return states, totals(places, chances), places

    def distinct(self, states: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """The first of each, and each one's place among those. It overwrites the `states`."""
        count, places = self.runnable.engine.distinct_rows(states)
        return states[:count].copy(), places.astype(np.intp)
