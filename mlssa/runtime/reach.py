"""Bounds on all that a path can still do from a given state, and on what can affect what there."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from mlssa.checkpoints import checkpoint
from mlssa.codegen.runnable import Runnable
from mlssa.model.enclosures import UNBOUNDED, Range, enclosures, may_fail, may_hold
from mlssa.model.expression import Expr, symbol, walk
from mlssa.model.network import MAX_COUNT

Mask = NDArray[np.bool_]

# A formula has reached its limit if it can change by under this share, far below any usual target.
NEAR_LIMIT = 1e-5
_WIDENINGS = 3  # An id that events have pushed further this often is taken to have no bound.


class Reach:
    """The smallest ranges found that no firing, rate rule or event leads out of.

    It starts from all the readings of each path together: `states` is rows × readings × paths, or
    rows × paths. Each array has a column for each path.

    starting: whether the paths have yet to make their initial draws and the events at time 0.
    pending: whether a delayed event whose trigger holds may still be to come. That is also assumed
        on a path whose later readings could not have followed from its first without one.
    low, high: of each row.
    channels, events: which may ever fire again.
    direct: the rows that a rate rule or an event may change.
    """

    def __init__(
        self, runnable: Runnable, states: NDArray[np.float64], starting: bool = False,
        pending: bool = False,
    ) -> None:  # fmt: skip
        self._runnable, self._system = runnable, runnable.system
        system, self._starting = runnable.system, starting
        states = states.reshape(len(states), -1, states.shape[-1])
        self.low, self.high = states.min(axis=1), states.max(axis=1)
        self._pending = np.full(states.shape[2], starting or pending)
        if system.events.queues and states.shape[1] > 1:
            first, ids = Reach(runnable, states[:, 0]), slice(len(system.layout.ids))
            self._pending |= ((self.low < first.low) | (self.high > first.high))[ids].any(axis=0)
        self.channels = np.zeros((len(system.rates), states.shape[2]), bool)
        self.events = np.zeros((len(system.network.events), states.shape[2]), bool)
        self.direct, self._widened = np.zeros(self.low.shape, bool), np.zeros(self.low.shape)
        self.low[system.time_row] = self.high[system.time_row]
        self.high[system.time_row] = UNBOUNDED
        if starting:
            for id_, formula in system.network.assignable(system.network.random_initial).items():
                self._include(system.row_of[symbol(id_)], self.of([formula])[formula])
        switches = self.of(system.switches)
        for switch, stand_in in system.layout.stand_ins.items():
            row = system.row_of[stand_in]
            self.low[row], self.high[row] = switches[switch]
        while True:
            checkpoint()
            before = self.low.copy(), self.high.copy()
            self._fire_channels()
            self._follow_flows()
            self._fire_events()
            if np.array_equal(before, (self.low, self.high), equal_nan=True):
                return

    def of(self, formulas: Iterable[Expr]) -> dict[Expr, Range]:
        """The range of each of their parts."""
        formulas, row_of = list(formulas), self._system.row_of
        rows = {part: row_of[part] for part in walk(formulas) if part in row_of}
        ranges = {part: (self.low[row], self.high[row]) for part, row in rows.items()}
        return enclosures(formulas, ranges, self._runnable.values)

    def _fire_channels(self) -> None:
        for group in self._system.laws.groups:
            if self.channels[group.outputs].all():
                continue
            lows, highs = (self._runnable.fillings(group, end) for end in (self.low, self.high))
            moving = map(str, range(group.shape.rows))
            ranges = {symbol(register): (lows[register], highs[register]) for register in moving}
            highest = enclosures([group.shape.formula], ranges, lows)[group.shape.formula][1]
            self.channels[group.outputs] |= highest > 0
        changed, change = self._system.changes.padded
        channel, path = np.nonzero(self.channels)
        for rows, changes in zip(changed[channel].T, change[channel].T, strict=True):
            self.low[rows[changes < 0], path[changes < 0]] = 0.0
            self.high[rows[changes > 0], path[changes > 0]] = MAX_COUNT

    def _follow_flows(self) -> None:
        flows = self._system.flow_formulas.values()
        rates = self.of(flows)
        for row, flow in zip(self._system.flow_rows, flows, strict=True):
            self.low[row] = np.where(rates[flow][0] < 0, -UNBOUNDED, self.low[row])
            self.high[row] = np.where(rates[flow][1] > 0, UNBOUNDED, self.high[row])
            self.direct[row] |= may_hold(rates[flow])

    def _fire_events(self) -> None:
        network = self._system.network
        values = (value for made in network.assignments for value in made.values())
        found = self.of([*network.triggers, *values])
        for place, (event, trigger) in enumerate(
            zip(network.events, network.triggers, strict=True)
        ):
            due = (self._pending & bool(event.delay)) | (self._starting and not event.initial_value)
            self.events[place] |= may_hold(found[trigger]) & (may_fail(found[trigger]) | due)
            for id_, value in network.assignments[place].items():
                row, fires = self._system.row_of[symbol(id_)], self.events[place]
                self._include(row, found[value], fires)
                self.direct[row] |= fires & (self.low[row] < self.high[row])

    def _include(self, row: int, values: Range, where: Mask | bool = True) -> None:
        low, high = np.clip(np.broadcast_arrays(*values), -UNBOUNDED, UNBOUNDED)
        if row < self._system.species:
            low, high = np.floor(low).clip(0), np.ceil(high).clip(0, MAX_COUNT)
        falls, rises = where & (low < self.low[row]), where & (high > self.high[row])
        self._widened[row] += falls | rises
        endless = self._widened[row] > _WIDENINGS
        low = np.where(endless, -UNBOUNDED * (low < 0), low)
        high = np.where(endless, UNBOUNDED, high)
        self.low[row] = np.where(falls, low, self.low[row])
        self.high[row] = np.where(rises, high, self.high[row])

    def without_effect(self, formulas: Iterable[Expr], ages: Collection[str] = ()) -> set[str]:
        """The ids that may still change, but on no path can affect these formulas any more.

        ages: ids that stand for the time since they were set, and so always change.
        """
        influence = self._system.influence_through(map(np.any, self.channels)).only(
            lambda link: link.kind != "event" or self.events[link.place].any()
        )
        read = influence.upstream(formulas, lambda pending: self._read(pending, ages))
        moves = (self.low < self.high).any(axis=1)
        ids = self._system.layout.ids
        return {*(ids[row] for row in np.flatnonzero(moves[: len(ids)])), *ages} - read

    def _read(self, formulas: list[Expr], ages: Collection[str]) -> set[str]:
        """The ids that they read, except in parts at their limit and in branches never taken."""
        found = self.of(formulas)
        matters = {
            f: found[f][1] - found[f][0] > NEAR_LIMIT * np.abs(found[f][0]) for f in formulas
        }
        for part in reversed(list(walk(formulas))):
            paths = matters.get(part, np.False_)
            if part.value not in ages:
                paths = matters[part] = paths & (found[part][0] < found[part][1])
            taken = [True] * len(part.args)
            if part.op == "if":
                taken[1:] = may_hold(found[part.args[0]]), may_fail(found[part.args[0]])
            elif part.op in ("min", "max"):
                (low, high), (other_low, other_high) = map(found.__getitem__, part.args)
                taken = [low < other_high, other_low < high][:: 1 if part.op == "min" else -1]
            for arg, is_taken in zip(part.args, taken, strict=True):
                matters[arg] = matters.get(arg, np.False_) | (paths & is_taken)
        return {
            part.value for part, paths in matters.items() if part.op == "symbol" and paths.any()
        }
