"""Where a sparse Jacobian and its LU factors have entries, for every kernel that factorises one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import stiff
from mlssa.checkpoints import checkpoint
from mlssa.codegen.program import Program
from mlssa.codegen.stoichiometry import members, starts

Indices = NDArray[np.int32]


class FactorPattern:
    """The symbolic factorisation of a matrix with entries at these rows and columns.

    The pivots are on the diagonal, in Markowitz's order. The column after the last stands for the
    time, and is not factorised. `demand` exceeds `most_products` if the search was given up.

    factors: the pivots' order; where each row's entries start; its diagonal; the entries' columns.
    places: of the given entries. Those in the time's column come after the matrix's own.
    products: the multiplications in one factorisation.
    demand: the least `most_products` that allows for those, and for the search for pivots.
    """

    def __init__(
        self, rows: NDArray, columns: NDArray, size: int, most_products: float = math.inf
    ) -> None:
        own = columns < size
        pairs = np.stack([rows[own], columns[own]]).astype(np.int64)
        # An unknown that is not both moved by others and read by others fills nothing in if it
        # comes first. So such unknowns, which include inert species, are left out of the search.
        coupled = np.intersect1d(*pairs[:, pairs[0] != pairs[1]])
        self.demand: float = len(coupled) ** 2
        if self.demand > most_products:
            return
        pattern = np.eye(len(coupled), dtype=np.uint8)
        pattern[*np.searchsorted(coupled, pairs[:, np.isin(pairs, coupled).all(axis=0)])] = 1
        inner, self.products = stiff.eliminate(pattern, most_products, checkpoint)
        self.demand = max(self.demand, self.products)
        if self.demand > most_products:
            return
        order = np.append(np.setdiff1d(np.arange(size), coupled), coupled[inner]).astype(np.int32)
        filled = np.hstack([pairs, [order, order], coupled[np.argwhere(pattern).T]])
        turn_of = np.argsort(order)
        keys = np.unique(filled[0] * size + turn_of[filled[1]])
        self.rows, self.columns = keys // size, order[keys % size]
        self.diagonal = np.flatnonzero(self.rows == self.columns).astype(np.int32)
        self.factors = order, starts(self.rows, size), self.diagonal, self.columns
        self.places = (len(keys) + rows).astype(np.int32)
        self.places[own] = np.searchsorted(keys, pairs[0] * size + turn_of[pairs[1]])


class Slopes(NamedTuple):
    """Each is that of one of a program's formulas by one column of the Jacobian.

    places: in the program's table, which names the row of the state that a slope is taken by.
    """

    formulas: Indices
    columns: Indices
    places: Indices

    @classmethod
    def of(cls, program: Program, rows: NDArray) -> Slopes:
        """`rows` has the row of the state for each column."""
        first, ends = program.places[:, 1], np.cumsum([0, *program.places[:, 2]])
        formulas, entries = members(ends, np.arange(program.outputs))
        places = first[formulas] + entries - ends[formulas]
        column_of = np.full(max(rows.max(initial=0), program.table.max()) + 1, -1)
        column_of[rows] = np.arange(len(rows))
        columns = column_of[program.table[places]]
        return cls(*(each[columns >= 0].astype(np.int32) for each in (formulas, columns, places)))


class LaneJacobian:
    """The tables by which _kernels/lane_jacobian.pxi takes a program's slopes by differences, adds
    them up to a Jacobian, and factorises that.

    rows: that of the state for each column.
    slopes: where each formula's slopes start; each slope's column; and its formula.
    groups: sets of columns of which no formula reads two. Where each starts, and the columns; then
        the same for the slopes by those columns.
    terms: a slope, the entry that it adds to, and the number that it is multiplied by.
    """

    def __init__(
        self, program: Program, rows: NDArray, slopes: Slopes, terms: tuple[NDArray, ...],
        pattern: FactorPattern,
    ) -> None:  # fmt: skip
        """Here `terms` names each slope by its place. Those that `slopes` lacks are dropped."""
        self.rows = rows.astype(np.int32)
        self.factors, self.products = pattern.factors, pattern.products
        self.slopes = starts(slopes.formulas, program.outputs), slopes.columns, slopes.formulas
        self.groups = _groups(slopes, program.outputs)
        slope_at = np.full(len(program.table), -1, np.int32)
        slope_at[slopes.places] = np.arange(len(slopes.places))
        numbered = slope_at[terms[0]], *terms[1:]
        self.terms = tuple(each[numbered[0] >= 0] for each in numbered)


def _groups(slopes: Slopes, formulas: int) -> tuple[Indices, ...]:
    """Each column joins the first group that none of its formulas reads yet."""
    read = np.unique(slopes.columns)
    order = np.argsort(slopes.columns, kind="stable")
    readers = np.split(slopes.formulas[order], np.searchsorted(slopes.columns[order], read[1:]))
    taken, group_of = [0] * formulas, np.zeros(read.max(initial=0) + 1, np.intp)
    for column, own in zip(read.tolist(), (each.tolist() for each in readers), strict=False):
        checkpoint()
        used = 0
        for each in own:
            used |= taken[each]
        free = ~used & (used + 1)
        group_of[column] = free.bit_length() - 1
        for each in own:
            taken[each] |= free
    count = int(group_of[read].max(initial=-1)) + 1
    by_column, by_slope = group_of[read], group_of[slopes.columns]
    return (
        starts(by_column, count),
        read[np.argsort(by_column, kind="stable")],
        starts(by_slope, count),
        np.argsort(by_slope, kind="stable").astype(np.int32),
    )
