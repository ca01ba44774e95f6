"""The species that a pruned system moves, and their Jacobian by symbolic derivatives."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.runnable import Runnable
from mlssa.codegen.stoichiometry import members
from mlssa.deterministic.taylor import Floats, TaylorCoefficients
from mlssa.model.expression import symbols_in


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
        self.slopes, self.hessians = (
            TaylorCoefficients(runnable, 1),
            TaylorCoefficients(runnable, 2),
        )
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
        for taylor in (self.slopes, self.hessians):
            taylor.keep(reaches[taylor.species].all(axis=1))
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
