"""What a model's structure says of its long run: what matters, and what can still change."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa.checkpoints import checkpoint
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import COMPARISONS, TIME, Expr, fold, symbols_in, walk

Mask = NDArray[np.bool_]

# A law is tried at these counts of the species that move: too few for any inhibitor to act, enough
# for any order of reaction, and beyond any threshold.
_PROBES = (0.0, 1.0, 4.0, 1e9)
_MOST_STEP_WORK = 1e7  # of the solver: a hundredth of a second
_MOST_MODES = 500  # Their eigenvalues take a fraction of a second.
_JACOBIAN_STATES = 16  # enough to average over a switch's two positions
_NEUTRAL = 1e-12  # of the fastest mode's rate. A slower one cannot be told from round-off.
_ROUND_OFF = 1e-6  # molecules


class Mode(NamedTuple):
    """relaxation: its time, or 0 if there is no mode that is not neutral.
    name: the id that takes most part in it.
    stable: whether it dies away, and every other does too.
    """

    relaxation: float = 0.0
    name: str = ""
    stable: bool = False


class Structure:
    """ids: those of the state that can affect the observables, in the order of `rows`.
    events: the places of the events that set one of them.
    """

    def __init__(self, runnable: Runnable, observables: Iterable[Expr]) -> None:
        self.runnable, self._system = runnable, runnable.system
        self._network = network = runnable.system.network
        changed, change = self._system.changes.padded
        self._changed, self._change = changed[:-1], change[:-1]
        upstream, ids = self._upstream(symbols_in(*observables)), self._system.layout.ids
        self.rows = np.flatnonzero([id_ in upstream for id_ in ids])
        self.ids = [ids[row] for row in self.rows]
        self.channels = (np.isin(self._changed, self.rows) & (self._change != 0)).any(axis=1)
        self.events = [
            k for k, made in enumerate(network.assignments) if not upstream.isdisjoint(made)
        ]

    def _upstream(self, ids: Iterable[str]) -> set[str]:
        """An event's assignments count one by one, so a tally of divisions does not matter."""
        system, network = self._system, self._network
        causes: dict[str, list[Expr]] = defaultdict(list)
        for rate, rows, changes in zip(system.rates, self._changed, self._change, strict=True):
            for row in rows[changes != 0]:
                causes[system.layout.ids[row]].append(rate)
        for id_, rate in system.flow_formulas.items():
            causes[id_].append(rate)
        for event in network.events:
            timing = filter(None, (event.trigger, event.delay, event.priority))
            when = network.inline(timing)
            for id_, value in event.at_once.items():
                causes[id_] += [*when, *network.inline([value])]
        found, pending = set(ids), list(ids)
        while pending:
            checkpoint()
            new = set(symbols_in(*causes.pop(pending.pop(), ()))) - found
            found |= new
            pending += new
        return found

    @cached_property
    def equations(self) -> RateEquations | None:
        try:
            return RateEquations(self.runnable, _MOST_STEP_WORK)
        except TooDense:
            return None

    def live(self, states: Floats) -> tuple[Mask, Mask]:
        """From each state (rows × points), the channels that may ever fire again, and the rows that
        a rate rule or an event may set.
        """
        points = states.shape[1]
        live = (self.runnable.rates_at(states) > 0) & self.channels[:, None]
        direct = np.zeros(states.shape, bool)
        direct[self._system.flow_rows] = True
        while True:
            checkpoint()
            moving, before = direct.copy(), (live.sum(), direct.sum())
            for rows, changes in zip(self._changed.T, self._change.T, strict=True):
                np.logical_or.at(moving, rows, live & (changes != 0)[:, None])
            moving[self._system.time_row] = True
            for read, assigned in self._event_rows:
                direct[assigned] |= moving[read].any(axis=0)
            moving[self._system.time_row] = False
            probes = np.hstack([np.where(moving, count, states) for count in _PROBES])
            fires = (self.runnable.rates_at(probes) > 0).reshape(len(live), len(_PROBES), points)
            live |= fires.any(axis=1) & self.channels[:, None]
            # A comparison of moving ids may hold just between the probes.
            for channel, read in self._comparing_laws.items():
                live[channel] |= moving[read].all(axis=0)
            if (live.sum(), direct.sum()) == before:
                return live, direct

    @cached_property
    def _comparing_laws(self) -> dict[int, NDArray[np.intp]]:
        """The rows that each reads, for the channels whose laws hold a comparison."""
        rates = {int(k): [self._system.rates[k]] for k in np.flatnonzero(self.channels)}
        comparing = (k for k in rates if any(part.op in COMPARISONS for part in walk(rates[k])))
        read = {k: self._rows_in(rates[k]) for k in comparing}
        return {k: rows for k, rows in read.items() if (rows < self._system.species).any()}

    @cached_property
    def _event_rows(self) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """What sets off each event, and what it sets. One with a delay may always be pending."""
        system, ids, found = self._system, self._system.layout.ids, []
        for place in self.events:
            event, trigger = self._network.events[place], system.trigger_formulas[place]
            read = self._rows_in([trigger])
            if event.delay and len(read):
                read = np.append(read, system.time_row)
            assigned = [ids.index(id_) for id_ in self._network.assignments[place]]
            found.append((read, np.array(assigned, np.intp)))
        return found

    def _rows_in(self, formulas: list[Expr]) -> NDArray[np.intp]:
        """Those of ids and of the time, but not of switches."""
        row_of, ids = self._system.row_of, len(self._system.layout.ids)
        parts = (part for part in walk(formulas) if part in row_of)
        return np.array([row_of[p] for p in parts if p is TIME or row_of[p] < ids], np.intp)

    def _directions(self, live: Mask, direct: Mask) -> Floats:
        """An orthonormal basis of the changes in `rows` that are still possible."""
        changes = np.zeros((len(direct), int(live.sum())))
        np.add.at(changes, (self._changed[live].T, np.arange(live.sum())), self._change[live].T)
        changes = np.hstack([changes[self.rows], np.diag(direct[self.rows])])
        sizes, basis = np.linalg.eigh(changes @ changes.T)
        return basis[:, sizes > _ROUND_OFF]

    def connected(self, pair: Floats) -> bool:
        """Whether nothing is known to keep two states (rows × 2) from reaching each other."""
        live, direct = self.live(pair)
        if (live[:, 0] != live[:, 1]).any() or not (live.any() or direct.any()):
            return False
        basis, gap = self._directions(live[:, 0], direct[:, 0]), np.diff(pair[self.rows])[:, 0]
        return bool(np.abs(gap - basis @ (basis.T @ gap)).max() <= _ROUND_OFF * np.abs(gap).max())

    def keeps_chance(self, state: Floats) -> bool:
        """Whether a draw or an event may have left a mark on some path that nothing can undo."""
        live, direct = self.live(state[:, None])
        within = (self._directions(live[:, 0], direct[:, 0]) ** 2).sum(axis=1) > 1 - _ROUND_OFF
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

    def slowest_mode(self, states: Floats) -> Mode:
        """Of the Jacobian, averaged over `states`."""
        if not (self.equations and 0 < len(self.rows) <= _MOST_MODES):
            return Mode()
        states = states[:, :_JACOBIAN_STATES]
        basis = self._directions(*(np.asarray(mask.any(axis=1)) for mask in self.live(states)))
        jacobian = np.mean([self.equations.at(state).jacobian for state in states.T], axis=0)
        # Events may restore an id far sooner than its laws would, as by dividing a cell.
        reset = [row for read, rows in self._event_rows if len(read) for row in rows]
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

    def longest_delay(self, states: Floats) -> float:
        """With each draw at its mean."""
        delays = filter(None, (self._network.events[place].delay for place in self.events))
        values, time = self.runnable.values_at(states), states[self._system.time_row]
        lengths = evaluate(self._network.evaluable(delays), values, time)
        return max((float(np.nan_to_num(length).max()) for length in lengths), default=0.0)
