"""The counted work of hybrid paths, in the units of sampling/cost.py."""

from __future__ import annotations

from collections.abc import Mapping

from mlssa.codegen.runnable import Runnable
from mlssa.sampling.cost import ROW, SCALAR, Costs
from mlssa.sampling.schemes.hybrid_tables import HybridTables

# Passes over rows, by the kernel's counters: for each channel, species and entry of the changes.
_ROWS = {
    "hybrid_steps": (28, 23, 7),
    "trials": (8, 50, 2),
    "step_ends": (38, 36, 12),
    "fluctuations": (24, 6, 2),
    "roundings": (6, 4, 6),
    "passes": (14, 0, 0),
}
_PRODUCT_ROWS = 2.3  # for each use of a slope, and each entry or product of the sparse factors
_CALL = 25.0  # to begin any counted part for a block, or the single firings for a lane
_SCAN = 0.55  # for each channel or row that a lane's single firings pass over
_TYPICAL_STEP = {
    "hybrid_steps": 1, "trials": 1.3, "step_ends": 1, "passes": 1, "law_passes": 7,
    "factorisations": 2, "solves": 9,
}  # fmt: skip


class HybridCosts:
    def __init__(self, runnable: Runnable, costs: Costs, tables: HybridTables) -> None:
        system, self._costs, self._lanes = runnable.system, costs, runnable.engine.HYBRID_LANES
        sizes = costs.channels, system.species, system.changes.entries
        slopes, entries = len(tables.slopes[1]), len(tables.factors[3])
        rows: dict[str, float] = {
            name: sum(n * size for n, size in zip(weights, sizes, strict=True))
            for name, weights in _ROWS.items()
        }
        rows["hybrid_steps"] += _PRODUCT_ROWS * (slopes + len(tables.terms[0]))
        rows["trials"] += _PRODUCT_ROWS * slopes
        rows["step_ends"] += 2 * _PRODUCT_ROWS * slopes
        rows["factorisations"] = _PRODUCT_ROWS * (2 * entries + tables.products + 3 * sizes[1])
        rows["solves"] = _PRODUCT_ROWS * (entries + 2 * sizes[1])
        rows["law_passes"] = costs.laws / ROW + costs.channels
        rows["trigger_passes"] = costs.triggers / ROW
        self._weights = {name: _CALL + n * ROW * self._lanes for name, n in rows.items()}
        self._visit = _SCAN * (costs.channels + len(system.row_of))
        self._updates = system.graph.updates_an_event

    @property
    def typical_step(self) -> float:
        """For one path of a full block."""
        block = sum(n * self._weights[name] for name, n in _TYPICAL_STEP.items())
        return block / self._lanes + self._costs.typical_draws(1)

    @property
    def typical_firing(self) -> float:
        return self._firings(1, self._updates, self._costs.channels / 2)

    def counted(self, counted: Mapping[str, float], grid_steps: float, paired: bool) -> float:
        """`grid_steps` are those of all the blocks."""
        work = sum(weight * counted[name] for name, weight in self._weights.items())
        work += self._costs.leap_steps(grid_steps * (1 + paired), self._lanes)
        work += counted["visits"] * (_CALL + self._visit * (1 + paired))
        firings = self._firings(counted["events"], counted["law_updates"], counted["searched"])
        return work + firings + self._costs.draws(counted)

    def _firings(self, events: float, updates: float, searched: float) -> float:
        return self._costs.sparse_events(events, updates) + SCALAR * updates + _SCAN * searched
