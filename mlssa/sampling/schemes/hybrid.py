"""Hybrid paths: scarce species stay whole and their channels fire singly, while the rest take
L-stable leaps. docs/hybrid.md has the method, and _kernels/hybrid/ the loops.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.codegen.features import ModelFeature
from mlssa.codegen.system import System
from mlssa.deterministic.mean_field import MeanField
from mlssa.runtime.launch import Launch
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.cost import ROW, SCALAR
from mlssa.sampling.execution.explosion_guard import max_events
from mlssa.sampling.schemes.hybrid_doubts import HAZARDS
from mlssa.sampling.schemes.hybrid_tables import HybridTables, hybrid_tables
from mlssa.sampling.schemes.scheme import Loop, Scheme

# Under this count a species is scarce on the lowest level. With a higher threshold that level's
# paths would cost more, and with a lower one a leap's own noise would often overdraw a count.
LOWEST_THRESHOLD = 8.0
FIRST_SEARCHES = 16.0  # for escapes, in a block of paths that has no other purpose
# In any other block. They take a few percent of the work, and reach the rare states of a long run.
_LATER_SEARCHES = 0.1
_MOST_WATCHING = 1e5  # steps near a trigger: half a second for a block, over a minute for a ladder
_MOST_STEPS = 1e8  # of one block: some minutes, even on a small model
_STEPS_A_POINT = 3  # assumed of the grid, until a kernel has counted them
_PARTING_SHARE = 1 / 3  # On the lowest pair, the paths' gap is up to this share of their spread.
# Peaks and curved integrals depend on the fast fluctuations that a step damps.
_EXACT_FEATURES = frozenset(
    {ModelFeature.EVENTS, ModelFeature.SWITCHES, ModelFeature.DELAYS, ModelFeature.INTEGRALS}
)

# The work of each part that the kernel counts, in passes over rows. The three numbers are for each
# channel, each species and each entry of the changes.
_ROWS = {
    "hybrid_steps": (28, 23, 7),
    "trials": (8, 50, 2),
    "step_ends": (38, 36, 12),
    "fluctuations": (24, 6, 2),
    "roundings": (6, 4, 6),
    "passes": (14, 0, 0),
    "choices": (30, 30, 6),
}
_PRODUCT_ROWS = 2.3  # for each use of a slope, and each entry or product of the sparse factors
_CALL = 25.0  # to begin any counted part for a block, or the single firings for a lane
_SCAN = 0.55  # for each channel or row that a lane's single firings pass over
_TYPICAL_STEP = {
    "hybrid_steps": 1, "trials": 1.3, "step_ends": 1, "passes": 1, "law_passes": 7,
    "factorisations": 2, "solves": 9,
}  # fmt: skip


@dataclass(frozen=True)
class Hybrid(Scheme):
    """split: each step is this many times shorter than the error allows.
    threshold: the count under which a species is scarce.
    least_threshold: the same, for one that turns over many times in a step.
    fluctuation: the share of the damped fluctuations' variance that is put back for the laws.
    skew: of those fluctuations, as a multiple of a Poisson count's.
    searches: how often a block of paths looks for an escape to another metastable state.
    watching: the most steps, before the split, in which it follows a fast species near a trigger.
    averages_bent: whether a scarce species is averaged under any smooth law that is not steep.
    """

    # The drift is of the second order. But single firings and the threshold are of the first.
    order = 1.0
    features = _EXACT_FEATURES | {ModelFeature.SMOOTH_TIME, ModelFeature.RATE_RULES}
    kinds = ("base", "correction")
    follows_flow = True

    split: float = 1.0
    threshold: float = LOWEST_THRESHOLD
    least_threshold: float = LOWEST_THRESHOLD
    fluctuation: float = 0.0
    skew: float = 0.0
    searches: float = 0.0
    watching: float = _MOST_WATCHING
    averages_bent: bool = False

    @staticmethod
    def at(split: float) -> Hybrid:
        """All that is approximate tightens together."""
        return Hybrid(split, LOWEST_THRESHOLD * split, fluctuation=float(split > 1))

    def supports(self, system: System) -> bool:
        return super().supports(system) and hybrid_tables(system) is not None

    def couples_to(self, partner: Scheme) -> bool:
        return type(partner) is Hybrid

    def parting_share(self, loop: Loop) -> float:
        return _PARTING_SHARE / self.split

    def lanes(self, compiled: CompiledModel) -> int:
        return compiled.runnable.engine.HYBRID_LANES

    def predicted_work(self, loop: Loop, events: float) -> float:
        """Its single firings cannot be foreseen, and so are left out."""
        steps = _STEPS_A_POINT * loop.grid.steps * self.split * (1 + loop.paired)
        return steps * _Costs(loop).typical_step

    def run(self, loop: Loop, recorder: Any, launch: Launch, events: float) -> Effort:
        runnable, tables, costs = loop.compiled.runnable, tables_of(loop), _Costs(loop)
        paths, lanes = recorder.paths, self.lanes(loop.compiled)
        blocks = math.ceil(paths / lanes)
        comparisons = runnable.bind(tables.comparisons)
        kernel_tables = runnable.engine.HybridTables(tables, runnable.graph, comparisons)
        counted = runnable.engine.hybrid_paths(
            *loop.kernel_inputs(), recorder, dataclasses.replace(launch, lanes=lanes),
            kernel_tables, self, loop.partner,
            blocks * min(loop.most_work / costs.typical_step, _MOST_STEPS),
            paths * min(loop.most_work / costs.typical_firing, max_events()),
        )  # fmt: skip
        return Effort(
            paths,
            costs.counted(counted, (1 + loop.grid.steps) * blocks, loop.paired),
            events=counted["expected_events"],
            clipped=bool(counted["clipped"]),
            last_firings=counted["last_firings"],
            overdrafts=counted["overdrafts"],
            cut_off=counted["cut_off"],
            largest_fluctuation=counted["largest_fluctuation"],
            hazards=frozenset(filter(counted.get, HAZARDS)),
            selections=counted["selection"],
        )


@dataclass(frozen=True)
class ExactOverHybrid(Hybrid):
    """Every species is scarce, so the path is exact, unless laws vary smoothly in time."""

    order = math.inf
    features = _EXACT_FEATURES
    kinds = ("direct", "exact")

    threshold: float = math.inf
    least_threshold: float = math.inf

    def predicted_work(self, loop: Loop, events: float) -> float:
        partner = loop.partner.predicted_work(loop, events) if loop.partner else 0.0
        return partner + events * _Costs(loop).typical_firing


def scarce_work(loop: Loop, path: MeanField) -> float:
    """Of the single firings that a base path would have if it followed the rate equations, and
    averaged or slowed all that it might.
    """
    runnable = loop.compiled.runnable
    changed, change = runnable.system.changes.padded
    states = path.at(path.times[:-1] + np.diff(path.times) / 2).T
    fast = tables_of(loop).fast
    never_averaged = (change != 0) & (fast.degree[changed] < 0)
    whole = (states < LOWEST_THRESHOLD)[changed] & never_averaged[..., None]
    single = whole.any(axis=1)[:-1] & (fast.reaction_of < 0)[:-1, None]
    rates = np.nan_to_num(runnable.rates_at(states)).clip(0) * single
    return float(rates.sum(axis=0) @ np.diff(path.times)) * _Costs(loop).typical_firing


def tables_of(loop: Loop) -> HybridTables:
    tables = hybrid_tables(loop.compiled.runnable.system)
    assert tables, "The scheme does not support this system."
    return tables


class _Costs:
    """The counted work of a loop's hybrid paths, in the units of sampling/cost.py.

    typical_step: for one path of a full block.
    """

    def __init__(self, loop: Loop) -> None:
        system, costs, tables = loop.compiled.runnable.system, loop.compiled.costs, tables_of(loop)
        self._costs, self._lanes = costs, loop.compiled.runnable.engine.HYBRID_LANES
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
        rows["flow_passes"] = costs.flows / ROW + system.flows.outputs
        rows["trigger_passes"] = costs.triggers / ROW
        self._weights = {name: _CALL + n * ROW * self._lanes for name, n in rows.items()}
        self._visit = _SCAN * (costs.channels + len(system.row_of))
        block = sum(n * self._weights[name] for name, n in _TYPICAL_STEP.items())
        self.typical_step = block / self._lanes + costs.typical_draws(1)
        self.typical_firing = self._firings(1, system.graph.updates_an_event, costs.channels / 2)

    def counted(self, counted: Mapping[str, float], grid_steps: float, paired: bool) -> float:
        """`grid_steps` are those of all the blocks."""
        work = sum(weight * counted[name] for name, weight in self._weights.items())
        work += self._costs.leap_steps(grid_steps * (1 + paired), self._lanes)
        work += counted["visits"] * (_CALL + self._visit * (1 + paired))
        firings = self._firings(counted["events"], counted["law_updates"], counted["searched"])
        return work + firings + self._costs.draws(counted)

    def _firings(self, events: float, updates: float, searched: float) -> float:
        return self._costs.sparse_events(events, updates) + SCALAR * updates + _SCAN * searched


HYBRID = Hybrid(searches=_LATER_SEARCHES)
