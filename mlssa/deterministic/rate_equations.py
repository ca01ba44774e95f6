"""A model's rate equations, ready for the stiff kernels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import stiff
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.events import Events
from mlssa.deterministic.jacobian import jacobian_tables

Floats = NDArray[np.float64]

# Work, in the units of budgets.py. A step of the solver visits each of the laws' operations and
# each of the factors' entries some ten times.
_ITEM_WORK = 15
_STEP_WORK = 500  # for the rest of a step


class Linearised(NamedTuple):
    rates: Floats
    drift: Floats
    jacobian: Floats


class RateEquations:
    """The unknowns are the first `size` rows of the state: the species, then the variables.

    It holds working memory, so it serves one thread. Raises `TooDense` if factorising the Jacobian
    once would take over `most_step_work`.
    """

    def __init__(self, runnable: Runnable, most_step_work: float = math.inf) -> None:
        self.runnable, self.system = runnable, runnable.system
        tables = jacobian_tables(self.system, most_step_work)
        self._pattern = pattern = tables.pattern
        self.size, laws = tables.size, self.system.laws
        constants = runnable.law_constants.copy()
        constants[tables.floors] = -np.inf
        formulas = stiff.Formulas(laws, constants, runnable.single_kernel)
        flows = self.system.flows
        rules = runnable.at_one_state(flows)
        self.kernel = stiff.Equations(self.system, tables, formulas, rules)
        # A molecule, or the scale of a variable with a rate rule.
        self.units = np.ones(self.size)
        self.units[self.system.species :][: len(runnable.flow_scales)] = runnable.flow_scales
        self.events = Events(runnable)
        operations = sum(int((1 + p.places[:, 6] - p.places[:, 5]).sum()) for p in (laws, flows))
        self._entries = len(pattern.columns) + self.system.changes.entries
        self._laws_work, self._products = _ITEM_WORK * operations, pattern.products
        self.step_work = _STEP_WORK + self._products + self._laws_work + _ITEM_WORK * self._entries

    def sweep_work(self, columns: float) -> float:
        """The work of one step of a sweep along a solution. It evaluates the laws once, and visits
        each entry once more for each column that it carries.
        """
        by_entry = _ITEM_WORK + columns
        return _STEP_WORK + self._products + self._laws_work / 2 + self._entries * by_entry

    def at(self, state: Floats) -> Linearised:
        """The rates, the drift and the Jacobian, which is a dense matrix here."""
        rates, drift, entries = self.kernel.linearised(np.ascontiguousarray(state))
        jacobian = np.zeros((self.size, self.size))
        jacobian[self._pattern.rows, self._pattern.columns] = entries
        return Linearised(rates, drift, jacobian)

    def fastest_rate(self, state: Floats) -> float:
        """About the largest rate at which a deviation from `state` dies away."""
        entries = self.kernel.linearised(np.ascontiguousarray(state))[2]
        return float(np.abs(entries[self._pattern.diagonal]).max(initial=0.0))
