"""Fit a loop's paths with control variates, reusing the weights of each grid."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property

from mlssa.budgets import MOST_NUMBERS
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.linearisation import Linearisation
from mlssa.deterministic.mean_field import MeanField
from mlssa.estimation.controls.pauses import Pauses, fitted_pauses
from mlssa.estimation.controls.weights import Controls
from mlssa.estimation.quantities import Quantities
from mlssa.runtime.faults import LeapFailure
from mlssa.runtime.grids import Grid
from mlssa.sampling.schemes.scheme import ControlTables, Loop


class ControlCache:
    def __init__(
        self, runnable: Runnable, quantities: Quantities, typical_path: Callable[[float], MeanField]
    ) -> None:
        self._runnable, self._quantities, self._typical_path = runnable, quantities, typical_path
        self._made: dict[tuple[object, ...], ControlTables] = {}
        self._refused: dict[tuple[object, ...], float] = {}  # with the work that was on offer
        self._pauses: Pauses | None = None

    @cached_property
    def _controls(self) -> Controls:
        return Controls(self._runnable, self._quantities)

    def pauses(self, work: float) -> Pauses:
        """Where exact paths should renew their weights. Finding that may take `work`."""
        if not (self._pauses and self._pauses.fitted):
            solution, times = self._typical_path(work).solution, self._quantities.times
            self._pauses = Pauses.even(times[-1])
            if solution and self._controls.highest_order:
                gradients, _ = self._controls.taylor(solution.at(times))
                species = self._controls.subnetwork.unknowns
                self._pauses = fitted_pauses(solution, times, gradients, species, work)
        return self._pauses

    def equip(self, loop: Loop, order: int, work: float) -> Loop:
        """The loop with the highest order of control, up to `order`, that `work` can pay for."""
        grids = [loop.grid, loop.grid.coarsened(loop.refinement)][: 1 + loop.paired]
        schemes = [loop.scheme, loop.partner or loop.scheme]
        for tried in range(min(order, self._controls.highest_order) if order else 0, 0, -1):
            found = []
            for grid, scheme in zip(grids, schemes, strict=False):
                if not (tables := self._tables(grid, scheme.follows_flow, tried, work)):
                    break
                found.append(tables)
            else:
                return dataclasses.replace(loop, controls=tuple(found))
        return dataclasses.replace(loop, controls=())

    def _tables(self, grid: Grid, flows: bool, order: int, work: float) -> ControlTables | None:
        key = flows, order, hash(grid.times.tobytes()), self._quantities.centres.tobytes()
        if key not in self._made and work > self._refused.get(key, -math.inf):
            if sum(len(tables.weights) for tables in self._made.values()) > MOST_NUMBERS:
                self._made.clear()
            linearisation = self._linearisation(grid, flows, work)
            if linearisation and (made := self._controls.tables(grid, linearisation, order, work)):
                self._made[key] = made
            else:
                self._refused[key] = work
        return self._made.get(key)

    def _linearisation(self, grid: Grid, flows: bool, work: float) -> Linearisation | None:
        subnetwork = self._controls.subnetwork
        try:
            if subnetwork.feeds_variables:
                return subnetwork.through_variables(grid, self._typical_path(work), flows)
            if flows:
                return subnetwork.of_exact_paths(grid, self._typical_path(work), work)
            return subnetwork.of_leaps(grid)
        except LeapFailure:
            return None
