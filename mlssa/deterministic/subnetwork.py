"""The species that a pruned system moves, and their Jacobian by symbolic derivatives."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.program import Shape
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.stoichiometry import members
from mlssa.deterministic.rate_equations import Floats
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import ZERO, Expr, symbol, symbols_in

_Coefficients = dict[tuple[int, ...], Expr]

# Operations × derivatives of them. Differentiating runs in Python, so larger laws go without.
_MOST_DIFFERENTIATING = 12_000

_known: WeakKeyDictionary[Shape, dict[int, _Coefficients]] = WeakKeyDictionary()


def _derivatives(shape: Shape, order: int) -> _Coefficients:
    """A law's Taylor coefficients of this order that are not zero, by the registers they take."""
    orders = _known.setdefault(shape, {0: {(): shape.formula}})
    if order in orders:
        return orders[order]
    found = {}
    for slots, lower in _derivatives(shape, order - 1).items():
        for slot in range(slots[-1] if slots else 0, shape.rows):
            if (slope := derivative(lower, symbol(str(slot)))) is not ZERO:
                found[*slots, slot] = slope * 0.5 if slot in slots else slope
    return orders.setdefault(order, found)


class TaylorCoefficients:
    """Those of one order that are not zero: each has a channel and `order` species among `rows`.

    Order 2 is one triangle of each law's Hessian, with its diagonal halved.
    """

    def __init__(self, runnable: Runnable, order: int, rows: NDArray) -> None:
        self._runnable, self._order = runnable, order
        groups = runnable.system.laws.groups
        effort = sum(len(group.shape.instructions) * group.shape.rows**order for group in groups)
        self.known = effort <= _MOST_DIFFERENTIATING
        self._groups = groups if self.known else []
        parts = [
            np.column_stack([group.outputs, group.rows[:, slots]])
            for group in self._groups
            for slots in _derivatives(group.shape, order)
        ]
        self._all = np.concatenate([np.empty((0, 1 + order), np.int32), *parts])
        self._kept = np.isin(self._all[:, 1:], rows).all(axis=1)
        self.channels, self.species = self._all[self._kept, 0], self._all[self._kept, 1:]

    def at(self, states: Floats) -> Floats:
        """Entries × points, where `states` is points × rows. What is undefined counts as 0."""
        values, first = np.empty((len(self._all), len(states))), 0
        for group in self._groups:
            if formulas := _derivatives(group.shape, self._order).values():
                for value in evaluate(formulas, self._runnable.fillings(group, states.T)):
                    values[first : first + len(group.outputs)] = value
                    first += len(group.outputs)
        values = values[self._kept]
        values[~np.isfinite(values)] = 0.0
        return values


class SparsityPattern:
    """Where a sparse matrix has entries. Called, it sums the terms that share a place."""

    def __init__(self, rows: NDArray, columns: NDArray, size: int) -> None:
        keys = rows.astype(np.int64) * size + columns
        self._order = np.argsort(keys, kind="stable")
        pairs, self._starts = np.unique(keys[self._order], return_index=True)
        self.rows, self.columns = (part.astype(np.int32) for part in np.divmod(pairs, max(size, 1)))

    def __call__(self, values: Floats) -> Floats:
        """From terms × points to points × entries."""
        summed = np.add.reduceat(values[self._order], self._starts) if len(values) else values
        return np.ascontiguousarray(summed.T)


class ReachableSubnetwork:
    """The species that the system changes, and the `read` ones. Indices count within them.

    unknowns: their rows, and then those of the rate rules' variables if noise in the species can
        reach them, and those of the first times and the peaks.
    """

    def __init__(self, runnable: Runnable, read: NDArray) -> None:
        self.runnable, system = runnable, runnable.system
        start, species, change = system.changes.by_channel
        assigned = system.events.assignment_row
        reaches = np.isin(np.arange(system.species), np.concatenate([read, species, assigned]))
        size = int(reaches.sum())
        self.species, self.size = np.flatnonzero(reaches), size
        fed = not system.species_row.keys().isdisjoint(symbols_in(*system.flow_formulas.values()))
        times = [
            system.layout.ids.index(each.time) for each in system.network.accumulators.passages
        ]
        variables = *(system.flow_rows if fed else ()), *times, *system.peak_rows
        self.unknowns = np.append(self.species, variables).astype(np.intp)
        self.place = (np.cumsum(reaches) - 1).astype(np.int32)
        self.changes = start, self.place[species], change
        self.slopes = TaylorCoefficients(runnable, 1, self.species)
        self.hessians = TaylorCoefficients(runnable, 2, self.species)
        self._slope, self._entry = members(self.changes[0], self.slopes.channels)
        diagonal = np.arange(size)
        self.jacobian_pattern = SparsityPattern(
            np.append(self.changes[1][self._entry], diagonal),
            np.append(self.place[self.slopes.species[self._slope, 0]], diagonal),
            size,
        )
        self.width = len(self._slope) + size + len(runnable.initial)  # numbers held for a step

    def jacobian(self, slopes: Floats) -> Floats:
        """Points × entries of `jacobian_pattern`, from values of the laws' `slopes`."""
        entries = slopes[self._slope] * self.changes[2][self._entry, None]
        return self.jacobian_pattern(
            np.concatenate([entries, np.zeros((self.size, slopes.shape[1]))])
        )
