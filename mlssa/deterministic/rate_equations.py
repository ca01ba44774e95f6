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

# Work, in units of about a nanosecond. A law's operations and the factors' entries are each visited
# some ten times in a step of the solver, and once for each column that a sweep carries.
_OPERATION_WORK, _ENTRY_WORK, _STEP_WORK, _COLUMN_WORK = 15, 15, 500, 1
CALL_WORK = 2e7  # of one call of a kernel, so that a stop seems immediate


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
        rules = stiff.Formulas(flows, flows.constant_values(runnable.values))
        self.kernel = stiff.Equations(self.system, tables, formulas, rules)
        # A molecule, or the scale of a variable with a rate rule.
        self.units = np.ones(self.size)
        self.units[self.system.species :][: len(runnable.flow_scales)] = runnable.flow_scales
        self.events = Events(runnable)
        operations = sum(int((1 + p.places[:, 6] - p.places[:, 5]).sum()) for p in (laws, flows))
        self._entries = len(pattern.columns) + self.system.changes.entries
        self._laws_work, self._products = _OPERATION_WORK * operations, pattern.products
        self.step_work = _STEP_WORK + self._products + self._laws_work + _ENTRY_WORK * self._entries

    def sweep_work(self, columns: float) -> float:
        """Of one step of a sweep along a solution, which evaluates the laws once."""
        by_entry = _ENTRY_WORK + _COLUMN_WORK * columns
        return _STEP_WORK + self._products + self._laws_work / 2 + self._entries * by_entry

    def at(self, state: Floats) -> Linearised:
        """With the Jacobian as a dense matrix."""
        rates, drift, entries = self.kernel.linearised(np.ascontiguousarray(state))
        jacobian = np.zeros((self.size, self.size))
        jacobian[self._pattern.rows, self._pattern.columns] = entries
        return Linearised(rates, drift, jacobian)

    def fastest_rate(self, state: Floats) -> float:
        """About the largest rate at which a deviation from `state` dies away."""
        entries = self.kernel.linearised(np.ascontiguousarray(state))[2]
        return float(np.abs(entries[self._pattern.diagonal]).max(initial=0.0))
