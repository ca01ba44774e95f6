"""From the end of earlier paths to the start of later ones, whose model may be another."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import ROUND_OFF
from mlssa.display.text import counted
from mlssa.errors import Notice, listing
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, symbols_in
from mlssa.model.functions import canonical
from mlssa.model.instants import AFTER_INSTANT
from mlssa.model.internal import initial_values_of, network_of, values_of
from mlssa.model.model import Model
from mlssa.model.network import MAX_COUNT, Network, NetworkEvent
from mlssa.results.trajectories import Trajectories
from mlssa.runtime.path_starts import Column, EventMemory, PathStarts

UNUSED_COUNTS = "unused_initial_counts"

_Columns = dict[str, Any]  # each id's value on every path, or one value for all


class Continuation:
    """Checks that `model` can take over the paths of `start`.

    time: at which they ended.
    notices: what becomes of the values that differ between the two models.
    """

    def __init__(self, start: Trajectories, model: Model) -> None:
        if not isinstance(start, Trajectories):
            raise TypeError(
                f"start must be paths from simulate() or Trajectories.load(), not {start!r:.80}. "
                "To start from given counts, use model.with_values()."
            )
        self._start, self._network = start, network_of(model)
        self.time, self.paths = float(start.times[-1]), len(start.counts)
        self._check_counts()
        # An older file has no model, but its digest may show that it was this one.
        is_same = start.model is None and start._model_digest == model.digest
        self._earlier = model if is_same else start.model
        self._ended = {id_: series[:, -1] for id_, series in start._series().items()}
        self._values = values_of(model)
        self._before = self._values | (values_of(self._earlier) if self._earlier else {})
        self.notices: list[Notice] = []
        self._held = self._taken_over(model)
        self._events = self._event_memory()

    def checked_paths(self, asked: int | None, first_time: float) -> int:
        if asked not in (None, self.paths):
            raise ValueError(
                f"start has {counted(self.paths, 'path')}, and each goes on once, so paths cannot "
                f"be {asked:,}. Leave it out."
            )
        if first_time < self.time:
            raise ValueError(
                f"the clock goes on from t = {self.time!r}, where start ends, but times begins at "
                f"{first_time!r}. Give later times, such as start.times[-1] + times."
            )
        return self.paths

    def starts(self, recording: Model, statistics: Iterable[str]) -> PathStarts:
        """For the model with the ids that keep these path statistics, which cover both runs."""
        network, held = network_of(recording), self._held | self._so_far(statistics)
        if missing := [id_ for id_ in network.state_ids if id_ not in held]:
            raise ValueError(_no_history(missing[0]))
        states = self._table([held[id_] for id_ in network.state_ids], float)
        passed = self._table([held[each.met] for each in network.accumulators.passages], bool)
        events = EventMemory(np.hstack([self._events.triggers, passed]), self._events.pending)
        return PathStarts(self.time, states, events)

    def _table(self, columns: list[Any], dtype: type) -> NDArray[Any]:
        table: NDArray[Any] = np.empty((self.paths, len(columns)), dtype)
        for place, column in enumerate(columns):
            table[:, place] = column
        return table

    def _check_counts(self) -> None:
        old, new = self._start.species, self._network.species
        differences = [
            f"only {owner} has {listing([repr(id_) for id_ in ids if id_ in alone])}"
            for owner, ids, others in (("start", old, new), ("the model", new, old))
            if (alone := set(ids).difference(others))
        ]
        if differences:
            raise ValueError(
                f"paths can go on only in a model with the same species, but "
                f"{' and '.join(differences)}. Make the model from theirs, with with_values()."
            )
        if not self.paths:
            raise ValueError("start has no paths: its run was stopped before any had ended.")
        last = self._start.counts[:, -1]
        if not ((last >= 0) & (last <= MAX_COUNT) & (last % 1 == 0)).all():
            raise ValueError("the last counts of start must be whole numbers from 0 to 2^53.")

    def _taken_over(self, model: Model) -> _Columns:
        """Species and variables stay as they ended, but for a variable that is given a value."""
        network, values, ended = self._network, self._values, self._ended
        if undrawn := [repr(id_) for id_ in network.random_initial if id_ not in ended]:
            raise ValueError(
                f"the model draws {listing(undrawn)} at time 0, but the paths of start did not. "
                "Give it a value with with_values()."
            )
        changed = {id_ for id_ in ended if id_ in values and self._has_changed(id_)}
        species, random = set(network.species), network.random_initial
        derived = initial_values_of(model).formulas if changed else {}
        held, given, unused = {}, [], []
        for id_ in network.state_ids:
            held[id_] = ended.get(id_, values[id_])
            if id_ not in changed:
                continue
            if id_ in species or id_ in random:
                unused.append(id_)
            elif id_ in derived:  # Like a constant, it follows its formula until something sets it.
                is_unset = ended[id_] == self._before[id_]
                held[id_] = np.where(is_unset, values[id_], ended[id_])
                unused += [id_] * (not is_unset.any())
            else:
                held[id_] = values[id_]
                given.append(id_)
        constant = [id_ for id_ in ended if id_ in values and id_ not in held]
        given += [id_ for id_ in constant if (ended[id_] != values[id_]).any()]
        self._note(given, unused)
        return held

    def _has_changed(self, id_: str) -> bool:
        """Its value at time 0, or any value that it is drawn from."""
        draws = self._network.random_initial
        read = symbols_in(*self._network.inline([draws[id_]])) if id_ in draws else []
        old, new = ([values[n] for n in (id_, *read)] for values in (self._before, self._values))
        # An initial assignment may be worked out in another order.
        return not np.allclose(old, new, ROUND_OFF, 0.0, equal_nan=True)

    def _note(self, variables: list[str], unused: list[str]) -> None:
        def shown(ids: list[str]) -> str:
            drawn = self._network.random_initial
            return listing(
                [f"draw of {n}" if n in drawn else f"{n} = {self._values[n]:g}" for n in ids]
            )

        if variables:
            message = (
                f"At t = {self.time:g} every path takes the model's {shown(variables)}, in place "
                "of the value that it had reached."
            )
            self.notices.append(Notice("variables_set", message))
        if unused:
            message = (
                f"The paths go on from their own counts, so the model's new {shown(unused)} is "
                "not used. To add or remove molecules, change start.counts[:, -1] or use an event."
            )
            self.notices.append(Notice(UNUSED_COUNTS, message))
        size = self._network.system_size
        if self._earlier and not math.isclose(self._earlier.system_size, size):
            message = (
                f"The paths had the system size {self._earlier.system_size:g}, but the model has "
                f"{size:g}. Their counts go on, so their concentrations jump. Load both alike."
            )
            self.notices.append(Notice("system_size_changed", message))
        if not self._earlier and (self._network.events or self._start.variables):
            message = (
                "The paths were saved without their model, which was not this one. So variables "
                f"keep their values, and no event fires at t = {self.time:g}."
            )
            self.notices.append(Notice("unknown_earlier_model", message))

    def _event_memory(self) -> EventMemory:
        """A trigger that is new had the value that it would have had just before the end."""
        network = self._network
        earlier = network_of(self._earlier) if self._earlier else network
        memory = self._start._events or self._without_memory(earlier)
        known = dict(zip(_triggers(earlier), memory.triggers.T, strict=True))
        just_before = math.nextafter(self.time * (1 - AFTER_INSTANT), -math.inf)
        columns = [
            known[trigger] if trigger in known else self._holds([formula], just_before)[0]
            for trigger, formula in zip(_triggers(network), network.triggers, strict=True)
        ]
        return EventMemory(self._table(columns, bool), self._pending(memory.pending, earlier))

    def _holds(self, triggers: list[Expr], time: float) -> list[Any]:
        ended = {id_: column.astype(float) for id_, column in self._ended.items()}
        return evaluate(triggers, self._before | ended, time)

    def _without_memory(self, earlier: Network) -> EventMemory:
        if delayed := [repr(event.id) for event in earlier.events if event.delay]:
            raise ValueError(
                f"start does not say whether the delayed event {listing(delayed)} is waiting to be "
                "carried out. Go on from whole paths that this version of mlssa has simulated."
            )
        return EventMemory(self._table(self._holds(earlier.triggers, self.time), bool))

    def _pending(self, rows: NDArray[np.float64], earlier: Network) -> NDArray[np.float64]:
        """With the events numbered as in the later model, and room for all that they assign."""
        events = self._network.events
        places = {_effect(event): place for place, event in enumerate(events) if event.delay}
        width = Column.VALUES + max((len(event.assignments) for event in events), default=0)
        pending = np.zeros((len(rows), max(width, rows.shape[1])))
        pending[:, : rows.shape[1]] = rows
        for number in np.unique(rows[:, Column.EVENT]):
            event = earlier.events[int(number)]
            if _effect(event) not in places:
                raise ValueError(
                    f"event {event.id!r} is waiting to be carried out at the end of start, but the "
                    "model has no such event with a delay. Keep the event, and its delay above 0."
                )
            pending[rows[:, Column.EVENT] == number, Column.EVENT] = places[_effect(event)]
        return pending

    def _so_far(self, statistics: Iterable[str]) -> _Columns:
        found: _Columns = {}
        for text in statistics:
            try:
                found |= self._start._kept(self._start._quantity(text).records)
            except ValueError:
                raise ValueError(_no_history(text)) from None
        return {id_: series[:, -1] for id_, series in found.items()}


def _triggers(network: Network) -> list[Expr]:
    return canonical(network.inline(event.trigger for event in network.events))


def _effect(event: NetworkEvent) -> tuple[object, ...]:
    """What must agree for one event to carry out what another has triggered."""
    targets, sized = (tuple(dict(pairs)) for pairs in (event.assignments, event.sizes))
    return event.id, targets, sized, event.use_trigger_values


def _no_history(statistic: str) -> str:
    return (
        f"{statistic!r} covers each path from time 0, but the paths of start did not record it. "
        f"Name it in every run, as in simulate(..., of={statistic!r})."
    )
