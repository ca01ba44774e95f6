"""Events and draws on many states at once. Each state leads to some outcomes, with chances."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import MOST_NUMBERS, ROUND_OFF
from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.limits import too_large
from mlssa.model.draw_moments import chances_of_counts
from mlssa.model.draws import draws_in, full_arguments
from mlssa.model.evaluation import tabulate
from mlssa.model.expression import Expr, substitute, symbol
from mlssa.model.network import MAX_COUNT
from mlssa.runtime.faults import explained

LEAST_CHANCE = 1e-40  # Rarer outcomes are dropped. No target comes within ten digits of that.
_CALL_WORK = 6e4  # of evaluating some formulas, with what is then done to the table
_NUMBER_WORK = 30  # of each number that they read or give
_OWNER, _CHANCE, _STATE = 0, 1, 2  # the first columns of a table


class Outcomes(NamedTuple):
    """In the order of their `owners`, the places of the states that they come from."""

    owners: NDArray[np.intp]
    states: Floats
    chances: Floats


class _Due(NamedTuple):
    """column: where the table holds the values from the time of its trigger, if it uses those."""

    event: int
    column: int | None


class Cascades:
    """It follows the kernels' events.pxi.

    A *table* has a row for each outcome so far: its owner, chance and state, whether each trigger
    held when last looked at, and then values that wait to be assigned. All the rows of a table have
    the same events due.
    """

    def __init__(self, chain: Any) -> None:
        self._chain, self._system = chain, chain.runnable.system
        self._network = network = self._system.network
        self._events = [network.events[place] for place in chain.events]
        self._made = [
            {id_: each for id_, each in network.assignable(dict(e.assignments)).items()
             if id_ in chain.ids}
            for e in self._events
        ]  # fmt: skip
        self._state = slice(_STATE, _STATE + len(chain.rows))
        self._truths = slice(self._state.stop, self._state.stop + len(self._events))
        self._context, self._least = chain.runnable.initial, LEAST_CHANCE
        self.fired: set[int] = set()  # the places, among the chain's events, of those seen to fire
        self.work = self.dropped = 0.0  # for the caller to read and clear

    def initial(self) -> Outcomes:
        """After the draws and the events at time 0, which no path statistic sees."""
        chain = self._chain
        self._context, self._least = chain.runnable.initial, LEAST_CHANCE
        were_true = [[event.initial_value for event in self._events]]
        table = np.column_stack([[0], [1], self._context[chain.rows][None], np.array(were_true)])
        for id_, formula in self._network.assignable(self._network.random_initial).items():
            if id_ in chain.ids:
                table = self._assigned(self._with_values(table, [formula]), [id_], -1, None)
                table = table[:, : self._truths.stop]
        found = self._finished(table)
        maxima = found.states[:, len(chain.rows) - len(chain.maxima) :]
        maxima[:] = np.where(np.arange(len(chain.maxima))[::-1] < chain.passages, 0.0, -np.inf)
        self._raise_maxima(found.states)
        return found

    def settled(self, context: Floats, states: Floats, were_true: Floats) -> Outcomes:
        """The chances are those given each state."""
        self._context, self._least = context, LEAST_CHANCE
        owners = np.arange(len(states))
        return self._finished(np.column_stack([owners, np.ones(len(states)), states, were_true]))

    def switched(
        self, before: Floats, after: Floats, states: Floats, chances: Floats, least: float
    ) -> Iterator[Outcomes]:
        """From one context to the next, without the outcomes whose chance is under `least`."""
        self._context, owners = before, np.arange(len(states))
        were_true = self._evaluated(self._chain.triggers, states)
        table = np.column_stack([owners, chances, states, were_true])
        stopped = self._chain.has_stopped(states)
        yield self._outcomes([table[stopped]])
        table, count = table[~stopped], 1
        while len(table):
            self._context, self._least = after, least
            yield (found := self._finished(table[:count]))
            # As many at a time as leave a table of ordinary size.
            fitting = MOST_NUMBERS * count // (table.shape[1] * max(len(found.owners), count))
            table, count = table[count:], max(1, min(fitting, 32 * count))

    def _evaluated(self, formulas: list[Expr], states: Floats, **more: Any) -> Floats:
        values = self._chain.values(states, self._context) | more
        columns = tabulate(formulas, values, len(states), self._context[self._system.time_row]).T
        self.work += _CALL_WORK + _NUMBER_WORK * (states.size + columns.size)
        return np.ascontiguousarray(columns) + 0.0  # -0 would be another state than 0

    def _raise_maxima(self, states: Floats) -> None:
        if maxima := [*self._chain.maxima.values()]:
            own = states[:, -len(maxima) :]
            np.maximum(own, self._evaluated(maxima, states), out=own)

    def _outcomes(self, tables: list[Floats]) -> Outcomes:
        table = np.concatenate([each[:, : self._state.stop] for each in tables])
        table = table[np.argsort(table[:, _OWNER], kind="stable")]
        owners = table[:, _OWNER].astype(np.intp)
        return Outcomes(owners, table[:, self._state].copy(), table[:, _CHANCE].copy())

    def _finished(self, table: Floats) -> Outcomes:
        done, pending = [table[:0]], [(table, list[_Due](), 0)]
        while pending:
            checkpoint()
            table, due, rounds = pending.pop()
            if not len(table):
                continue
            if rounds > self._chain.runnable.engine.LONGEST_CASCADE:
                raise self._fault("cascade", 0, 0.0, table[0])
            self._raise_maxima(table[:, self._state])
            for part, waiting in self._triggered(table, due):
                done += [part] * (not waiting)
                pending += [(*each, rounds + 1) for each in self._fired(part, waiting)]
        return self._outcomes(done)

    def _triggered(self, table: Floats, due: list[_Due]) -> Iterator[tuple[Floats, list[_Due]]]:
        """The table in parts, by which triggers hold and which have risen."""
        now = self._evaluated(self._chain.triggers, table[:, self._state])
        for (truths, before), places in _groups(np.stack([now, table[:, self._truths]], axis=1)):
            part = table[places]
            part[:, self._truths] = truths
            waiting = [d for d in due if truths[d.event] or self._events[d.event].persistent]
            for event in np.flatnonzero(truths > before).tolist():
                is_early = self._events[event].use_trigger_values
                waiting.append(_Due(event, part.shape[1] if is_early else None))
                part = self._with_values(part, [*self._made[event].values()] * is_early)
            yield part, waiting

    def _fired(self, table: Floats, due: list[_Due]) -> Iterator[tuple[Floats, list[_Due]]]:
        """After the most urgent event. Lots break ties; without a priority, the order does."""
        firsts = sorted({each.event: each for each in reversed(due)}.values())
        ranked = [each for each in firsts if self._events[each.event].priority]
        shares = np.ones((len(table), len(firsts[:1])))
        if ranked:
            formulas = self._network.evaluable(self._events[e].priority for e, _ in ranked)
            urgency = np.fmax(self._evaluated(formulas, table[:, self._state]), -np.inf)
            wins = urgency == urgency.max(axis=1, keepdims=True)
            shares = wins / wins.sum(axis=1, keepdims=True)
        for chosen, share in zip(ranked or firsts[:1], shares.T, strict=True):
            part, made, column = table[share > 0], self._made[chosen.event], chosen.column
            part[:, _CHANCE] *= share[share > 0]
            if column is None:
                part, column = self._with_values(part, [*made.values()]), part.shape[1]
            self.fired.add(chosen.event)
            rest = [each for each in due if each is not chosen]
            yield self._assigned(part, [*made], column, chosen.event), rest

    def _with_values(self, table: Floats, formulas: list[Expr]) -> Floats:
        """With a column for each formula. Draws in different formulas are independent."""
        for formula in formulas:
            first, stand_ins = table.shape[1], dict[Expr, Expr]()

            def at_draws(roots: list[Expr], table: Floats) -> Floats:
                names = (each.value for each in stand_ins.values())  # noqa: B023
                drawn = dict(zip(names, table.T[first:], strict=True))  # noqa: B023
                lowered = substitute(roots, stand_ins)  # noqa: B023
                return self._evaluated(lowered, table[:, self._state], **drawn)

            for draw in draws_in(formula):
                arguments = at_draws(full_arguments(draw.value[0], draw.args), table)
                table = self._drawn(table, draw.value[0], arguments)
                stand_ins[draw] = symbol(f"#drawn {len(stand_ins)}")
            table = np.column_stack([table[:, :first], at_draws([formula], table)])
        return table

    def _drawn(self, table: Floats, name: str, arguments: Floats) -> Floats:
        parts, numbers = [np.empty((0, table.shape[1] + 1))], 0
        for own, places in _groups(arguments):
            counts, chances = chances_of_counts(name, *own.tolist())
            likely = chances * table[places, _CHANCE].max() >= self._least
            if (
                numbers := numbers + likely.sum() * table[places].size
            ) > self._chain.most_bytes / 32:
                raise too_large(numbers / table.shape[1], self._chain.most_bytes)
            joint = np.multiply.outer(table[places, _CHANCE], chances[likely])
            rows, picks = np.nonzero(joint >= self._least)
            self.dropped += joint[joint < self._least].sum()
            self.dropped += chances[~likely].sum() * table[places, _CHANCE].sum()
            parts.append(np.column_stack([table[places[rows]], counts[likely][picks]]))
            parts[-1][:, _CHANCE] = joint[rows, picks]
            self.work += _CALL_WORK
        return np.concatenate(parts)

    def _assigned(self, table: Floats, ids: list[str], column: int, event: int | None) -> Floats:
        """The values stand side by side from `column`. A count is rounded at random."""
        network, name = self._network, None if event is None else self._events[event].id
        sizes = {} if event is None else dict(self._events[event].sizes)
        for place, id_ in enumerate(ids, column):
            if id_ in sizes:
                size = network.evaluable([sizes[id_]])
                table[:, place] *= self._evaluated(size, table[:, self._state])[:, 0]
        for place, id_ in enumerate(ids, column):
            values, entry = table[:, place], self._system.events.assigned.index((name, id_))
            is_amount = self._system.events.assigns_amount[entry]
            valid = (
                (values >= -ROUND_OFF) & (values <= MAX_COUNT) if is_amount else values == values
            )
            if not valid.all():
                raise self._fault("assignment", entry, values[~valid][0], table[~valid][0])
            own = _STATE + self._chain.ids.index(id_)
            table[:, own] = np.maximum(values, 0.0) + 0.0 if is_amount else values
            if id_ in self._system.species_row and (fractions := table[:, own] % 1).any():
                table[:, own] -= fractions
                raised = table[fractions > 0]
                raised[:, own] += 1
                raised[:, _CHANCE] *= fractions[fractions > 0]
                table[:, _CHANCE] *= 1 - fractions
                table = np.concatenate([table, raised])
        return table

    def _fault(self, kind: str, index: int, value: float, row: Floats) -> Exception:
        state = self._context.copy()
        state[self._chain.rows] = row[self._state]
        return explained(self._chain.runnable, kind, index, value, state)


def _groups(keys: Floats) -> Iterator[tuple[Floats, NDArray[np.intp]]]:
    """Each distinct key along the first axis, with the places that have it."""
    if (keys == keys[:1]).all():
        return zip(keys[:1], [np.arange(len(keys))], strict=False)
    flat = keys.reshape(len(keys), -1)
    order = np.lexsort(flat.T)
    parts = np.split(order, np.flatnonzero((flat[order[1:]] != flat[order[:-1]]).any(axis=1)) + 1)
    return ((keys[places[0]], places) for places in parts)
