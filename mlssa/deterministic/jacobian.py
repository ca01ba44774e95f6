"""The tables from which the kernels assemble a system's sparse Jacobian, and factorise it."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import stiff
from mlssa.checkpoints import checkpoint
from mlssa.codegen.program import Program
from mlssa.codegen.stoichiometry import members, starts
from mlssa.codegen.system import System

_made: WeakKeyDictionary[System, JacobianTables] = WeakKeyDictionary()


class TooDense(Exception):
    """One factorisation would take more products than were allowed."""


class JacobianTables:
    """A slope is named by its place in the laws' table, which holds the row that it is taken by.

    factors: the pivots' order; where each row's entries start; its diagonal; the entries' columns.
    terms: a slope, the entry that it adds to, and the change that it is multiplied by. The slopes
        in time add to entries after the matrix's own.
    flow_terms: the first two of those, for the rate rules.
    guards: where each channel's guards start, and the slope by each guarded species.
    floors: the places of the guards' floors among the laws' constants.
    products: the multiplications in one factorisation.
    demand: the least `most_products` that allows for those, and for the search for pivots.
    """

    def __init__(self, system: System, most_products: float) -> None:
        self.size = size = system.species + system.variables
        laws, (start, species, change) = system.laws, system.changes.by_channel
        (channel, slope), (flow, flow_slope) = _slopes(laws, system), _slopes(system.flows, system)
        position, entry = members(start, channel)
        slope = slope[position]
        row = np.append(species[entry], system.flow_rows[flow])
        column = np.append(laws.table[slope], system.flows.table[flow_slope])
        in_time = column == system.time_row

        pairs = np.stack([row[~in_time], column[~in_time]]).astype(np.int64)
        order, pairs, self.products, self.demand = _eliminated(pairs, size, most_products)
        turn_of = np.argsort(order)
        keys = np.unique(pairs[0] * size + turn_of[pairs[1]])
        self.rows, self.columns = keys // size, order[keys % size]
        self.diagonal = np.flatnonzero(self.rows == self.columns).astype(np.int32)
        self.factors = order, starts(self.rows, size), self.diagonal, self.columns
        place = len(keys) + row
        wanted = row[~in_time].astype(np.int64) * size + turn_of[column[~in_time]]
        place[~in_time] = np.searchsorted(keys, wanted)
        places = np.split(place.astype(np.int32), [len(slope)])
        self.terms, self.flow_terms = (slope, places[0], change[entry]), (flow_slope, places[1])
        self.guards, self.floors = _guards(system)


def jacobian_tables(system: System, most_products: float = math.inf) -> JacobianTables:
    if system not in _made:
        _made[system] = JacobianTables(system, most_products)
    if _made[system].demand > most_products:
        raise TooDense
    return _made[system]


def _eliminated(
    pairs: NDArray, size: int, most_products: float
) -> tuple[NDArray[np.int32], NDArray, float, float]:
    """From the entries' rows and columns: the pivots' order, the factors' entries, the products
    and the demand.

    An unknown that is not both moved by others and read by others fills nothing in if it comes
    first. So such unknowns, which include inert species, are left out of the search.
    """
    coupled = np.intersect1d(*pairs[:, pairs[0] != pairs[1]])
    if (search := len(coupled) ** 2) > most_products:
        raise TooDense
    pattern = np.eye(len(coupled), dtype=np.uint8)
    pattern[*np.searchsorted(coupled, pairs[:, np.isin(pairs, coupled).all(axis=0)])] = 1
    inner, products = stiff.eliminate(pattern, most_products, checkpoint)
    if products > most_products:
        raise TooDense
    order = np.append(np.setdiff1d(np.arange(size), coupled), coupled[inner]).astype(np.int32)
    entries = np.hstack([pairs, [order, order], coupled[np.argwhere(pattern).T]])
    return order, entries, products, max(products, search)


def _slopes(program: Program, system: System) -> tuple[NDArray, NDArray[np.int32]]:
    """Those by an unknown or the time: each one's formula, and its place in the table."""
    first, count = program.places[:, 1], program.places[:, 2]
    formula, entry = members(np.cumsum([0, *count]), np.arange(program.outputs))
    slope = first[formula] + entry - (np.cumsum(count) - count)[formula]
    by = program.table[slope]
    varies = (by < system.species + system.variables) | (by == system.time_row)
    return formula[varies], slope[varies].astype(np.int32)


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
