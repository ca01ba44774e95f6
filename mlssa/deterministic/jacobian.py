"""The tables from which the kernels assemble the sparse Jacobian of a system's rate equations."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.sparsity import FactorPattern, Slopes
from mlssa.codegen.stoichiometry import members, starts
from mlssa.codegen.system import System

_made: WeakKeyDictionary[System, JacobianTables] = WeakKeyDictionary()


class TooDense(Exception):
    """One factorisation would take more products than were allowed."""


class JacobianTables:
    """A slope is named by its place in the laws' table, which holds the row that it is taken by.

    terms: a slope, the entry that it adds to, and the change that it is multiplied by. The slopes
        in time add to entries after the matrix's own.
    flow_terms: the first two of those, for the rate rules.
    guards: where each channel's guards start, and the slope by each guarded species.
    floors: the places of the guards' floors among the laws' constants.
    """

    def __init__(self, system: System, most_products: float) -> None:
        self.size = system.species + system.variables
        rows = np.append(np.arange(self.size), system.time_row)
        of_laws, of_flows = Slopes.of(system.laws, rows), Slopes.of(system.flows, rows)
        start, species, change = system.changes.by_channel
        slope, entry = members(start, of_laws.formulas)
        self.pattern = FactorPattern(
            np.append(species[entry], system.flow_rows[of_flows.formulas]),
            np.append(of_laws.columns[slope], of_flows.columns),
            self.size,
            most_products,
        )
        if self.pattern.demand > most_products:
            raise TooDense
        self.terms = of_laws.places[slope], self.pattern.places[: len(slope)], change[entry]
        self.flow_terms = of_flows.places, self.pattern.places[len(slope) :]
        self.guards, self.floors = _guards(system)


def jacobian_tables(system: System, most_products: float = math.inf) -> JacobianTables:
    if system not in _made:
        _made[system] = JacobianTables(system, most_products)
    if _made[system].pattern.demand > most_products:
        raise TooDense
    return _made[system]


def _guards(system: System) -> tuple[tuple[NDArray, NDArray], NDArray]:
    laws, found = system.laws, [np.empty((3, 0), np.int32)]
    for group in laws.groups:
        places = laws.places[group.outputs]
        for op, slots in group.shape.instructions:
            if op == "guard":
                floors = places[:, 3] + slots[1] - group.shape.rows
                found.append(np.stack([group.outputs, places[:, 1] + slots[0], floors]))
    channel, slope, floors = np.concatenate(found, axis=1)
    return (starts(channel, laws.outputs), slope[np.argsort(channel, kind="stable")]), floors
