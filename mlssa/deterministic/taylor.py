"""The laws' Taylor coefficients in the species, from their symbolic derivatives."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.program import Shape
from mlssa.codegen.runnable import Runnable
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import ZERO, Expr, symbol

Floats = NDArray[np.float64]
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
    """Those of one order that are not zero: each has a channel and `order` species.

    Order 2 is one triangle of each law's Hessian, with its diagonal halved.
    """

    def __init__(self, runnable: Runnable, order: int) -> None:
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
        self._kept = np.arange(len(self._all))
        self.keep((self._all[:, 1:] < runnable.system.species).all(axis=1))

    def keep(self, chosen: Any) -> None:
        self._kept = self._kept[chosen]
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
