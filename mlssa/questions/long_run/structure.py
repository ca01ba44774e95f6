"""What a model's structure says of its long run: what matters, and what can still change."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Collection, Iterable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from mlssa.budgets import BRIEF_WORK, NEGLIGIBLE_WORK, ROUND_OFF
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.noise_free import noisy_ids
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.model.draws import draws_in
from mlssa.model.enclosures import enclosures
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, Expr, fold, symbols_in
from mlssa.runtime.reach import NEAR_LIMIT, Mask, Reach

_JACOBIAN_STATES = 32  # This many are enough to average over the two positions of a switch.
_NEUTRAL = 1e-12  # A mode whose rate is under this share of the fastest is lost in round-off.
_DELAYS = 8  # A span holds this many mean delays, so that a loop through one turns several times.


class Mode(NamedTuple):
    """relaxation: its time, or 0 if there is no mode that is not neutral.
    name: the id that takes most part in it.
    stable: whether it dies away, and every other does too.
    """

    relaxation: float = 0.0
    name: str = ""
    stable: bool = False


class Live(NamedTuple):
    """Each has a column for each path.

    channels: those that may ever fire again.
    direct: the rows that a rate rule or an event may change.
    reset: those that an event may.
    """

    channels: Mask
    direct: Mask
    reset: Mask

    def on_any(self, paths: Any = slice(None)) -> Live:
        return Live(*(np.asarray(mask[:, paths].any(axis=1)) for mask in self))


class Structure:
    """ids: those of the state that can affect the observables, in the order of `rows`.
    events: the places of the events that set one of them.
    """

    def __init__(self, runnable: Runnable, observables: Iterable[Expr]) -> None:
        self.runnable, self._system = runnable, runnable.system
        self._network = runnable.system.network
        self._changed, self._change = (each[:-1] for each in self._system.changes.padded)
        self._keep(self._system.influence.upstream(observables))

    def _keep(self, kept: set[str]) -> None:
        ids, assignments = self._system.layout.ids, self._network.assignments
        self.rows = np.flatnonzero([id_ in kept for id_ in ids])
        self.ids = [ids[row] for row in self.rows]
        self.drawn_rows = self.rows[[id_ in self._network.random_initial for id_ in self.ids]]
        self.channels = (np.isin(self._changed, self.rows) & (self._change != 0)).any(axis=1)
        self.events = [k for k, made in enumerate(assignments) if not kept.isdisjoint(made)]

    def without(self, ids: Collection[str]) -> Structure:
        part = copy.copy(self)
        vars(part).pop("first_order", None)
        part._keep(set(self.ids).difference(ids))
        return part

    @cached_property
    def equations(self) -> RateEquations | None:
        try:
            return RateEquations(self.runnable, NEGLIGIBLE_WORK)
        except TooDense:
            return None

    def live(self, states: Floats, pending: bool = False) -> Live:
        """From each path's states, as for `Reach`."""
        reach = Reach(self.runnable, states, pending=pending)
        direct, reset = np.zeros((2, *reach.direct.shape), bool)
        direct[self.rows] = reach.direct[self.rows]
        for place in self.events:
            rows = [self._system.layout.ids.index(id_) for id_ in self._network.assignments[place]]
            reset[rows] |= reach.events[place] & direct[rows]
        return Live(reach.channels & self.channels[:, None], direct, reset)

    def changes(self, channels: Any) -> Floats:
        """The state's rows × these channels."""
        found = np.zeros((len(self.runnable.initial), len(channels)))
        found[self._changed[channels].T, np.arange(len(channels))] = self._change[channels].T
        return found

    def directions(self, live: Live) -> Floats:
        """An orthonormal basis of the changes in `rows` that are still possible on one path."""
        changes = self.changes(np.flatnonzero(live.channels))
        changes = np.hstack([changes[self.rows], np.diag(live.direct[self.rows])])
        changes /= np.abs(changes).max(axis=0, initial=1.0)
        sizes, basis = np.linalg.eigh(changes @ changes.T)
        return basis[:, sizes > ROUND_OFF]

    def connected(self, pair: Floats) -> bool:
        """Whether nothing is known to keep two paths (rows × readings × 2) from each other."""
        live = self.live(pair)
        if (live.channels[:, 0] != live.channels[:, 1]).any():
            return False
        basis, gap = self.directions(live.on_any()), np.diff(pair[self.rows, -1])[:, 0]
        left = np.abs(gap - basis @ (basis.T @ gap)).max()
        return bool(basis.size and left <= NEAR_LIMIT * np.abs(gap).max())

    def keeps_chance(self, live: Live) -> bool:
        """Whether a draw or an event may have left a mark on a path that nothing can undo."""
        within = (self.directions(live) ** 2).sum(axis=1) > 1 - NEAR_LIMIT
        marked = {*self._network.random_initial, *self._network.assigned}
        return not marked.isdisjoint(np.array(self.ids)[~within])

    @cached_property
    def first_order(self) -> bool:
        """Whether every law is at most linear in the state, with no event or rate rule."""
        system, ids = self._system, set(self.ids)
        if self.events or not ids.isdisjoint(system.flow_formulas):
            return False

        def degree(part: Expr, args: list[float]) -> float:
            if not any(args):
                return float(part.op == "symbol" and part.value in ids)
            if part.op in ("add", "neg") or (part.op == "div" and not args[1]):
                return max(args)
            return sum(args) if part.op == "mul" else np.inf

        return max(fold(itertools.compress(system.rates, self.channels), degree), default=0) <= 1

    @property
    def mode_work(self) -> float:
        """For the eigenvalues of one Jacobian."""
        return len(self.rows) ** 3

    def slowest_mode(self, states: Floats, live: Live | None = None) -> Mode:
        """Of the Jacobian, averaged over `states` (rows × points), along what is `live` there."""
        if not (self.equations and 0 < self.mode_work <= BRIEF_WORK):
            return Mode()
        places = np.linspace(0, states.shape[1] - 1, _JACOBIAN_STATES).astype(np.intp)
        states = states[:, np.unique(places)]
        live = live or self.live(states).on_any()
        basis = self.directions(live)
        jacobian = np.mean([self.equations.at(state).jacobian for state in states.T], axis=0)
        # Events may restore an id far sooner than its laws would, as by dividing a cell.
        reset = np.flatnonzero(live.reset)
        jacobian[reset] = jacobian[:, reset] = 0.0
        jacobian = np.nan_to_num(jacobian[np.ix_(self.rows, self.rows)], posinf=0.0, neginf=0.0)
        values, modes = np.linalg.eig(basis.T @ jacobian @ basis)
        rates = np.abs(values)
        if not (moving := rates > _NEUTRAL * rates.max(initial=0.0)).any():
            return Mode()
        slowest = np.where(moving, rates, np.inf).argmin()
        participation = (basis @ modes[:, slowest]) * (basis @ np.linalg.pinv(modes)[slowest])
        stable = bool(moving.all() and (values.real < 0).all())
        return Mode(1 / float(rates[slowest]), self.ids[np.abs(participation).argmax()], stable)

    def event_rate(self, states: Floats) -> float:
        """Of all channels together, on average over the states at which they are defined."""
        rates = np.nan_to_num(self.runnable.rates_at(states), posinf=0.0)
        return float(rates.clip(0).sum(axis=0).mean())

    def with_every_species(self, states: Floats) -> Floats:
        """With at least one molecule of each, so that no law vanishes for the lack of one."""
        is_species = np.arange(len(states))[:, None] < self._system.species
        return np.where(is_species, np.maximum(states, 1.0), states)

    def span_for_delays(self, states: Floats) -> Floats:
        """In each state, the shortest span whose first half outlasts even a rare, long delay."""
        events = (self._network.events[place] for place in self.events)
        delays = self._network.evaluable(filter(None, (event.delay for event in events)))
        values, time = self.runnable.values_at(states), states[self._system.time_row]
        ranges = enclosures(delays, {TIME: (time, time)}, values)
        lengths = evaluate(delays, values, time), [ranges[delay][1] for delay in delays]
        usual, rare = (reduce(np.fmax, each, np.zeros_like(time)) for each in lengths)
        return np.asarray(np.maximum(_DELAYS * usual, 2 * rare))

    def events_are_random(self) -> bool:
        formulas = [f for place in self.events for f in self._network.events[place].formulas()]
        formulas = self._network.inline(formulas)
        read = symbols_in(*formulas)
        return bool(draws_in(*formulas) or (read and noisy_ids(self.runnable).intersection(read)))
