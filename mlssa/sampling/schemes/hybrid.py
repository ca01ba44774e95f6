"""Hybrid paths: scarce species stay whole and their channels fire singly, while the rest take
L-stable leaps. docs/hybrid.md has the method, and _kernels/hybrid/ the loops.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.codegen.features import ModelFeature
from mlssa.codegen.system import System
from mlssa.deterministic.mean_field import MeanField
from mlssa.runtime.launch import Launch
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.execution.explosion_guard import max_events
from mlssa.sampling.schemes.hybrid_cost import HybridCosts
from mlssa.sampling.schemes.hybrid_doubts import HAZARDS
from mlssa.sampling.schemes.hybrid_tables import HybridTables, hybrid_tables
from mlssa.sampling.schemes.scheme import Loop, Scheme

# Under this count a species is scarce on the lowest level. With a higher threshold that level's
# paths would cost more, and with a lower one a leap's own noise would often overdraw a count.
LOWEST_THRESHOLD = 8.0
# Single firings of one species in a step of the grid, which cost about as much as a few leaps.
_MOST_TURNOVER = 32.0
FIRST_SEARCHES = 16.0  # for escapes, in a block of paths that has no other purpose
# In any other block. They take a few percent of the work, and reach the rare states of a long run.
_LATER_SEARCHES = 0.1
_MOST_WATCHING = 1e5  # steps near a trigger: half a second for a block, over a minute for a ladder
_MOST_STEPS = 1e8  # of one block: some minutes, even on a small model
_STEPS_A_POINT = 3  # assumed of the grid, until a kernel has counted them
_PARTING_SHARE = 1 / 3  # On the lowest pair, the paths' gap is up to this share of their spread.
# Peaks and curved integrals depend on the fast fluctuations that a step damps.
_EXACT_FEATURES = frozenset({ModelFeature.EVENTS, ModelFeature.SWITCHES, ModelFeature.INTEGRALS})


@dataclass(frozen=True)
class Hybrid(Scheme):
    """split: each step is this many times shorter than the error allows.
    threshold: the count under which a species is scarce.
    least_threshold: the same, for one that changes over `most_turnover` times in a grid step.
    fluctuation: the share of the damped fluctuations' variance that is put back for the laws.
    skew: of those fluctuations, as a multiple of a Poisson count's.
    searches: how often a block of paths looks for an escape to another metastable state.
    watching: the most steps, before the split, in which it follows a fast species near a trigger.
    """

    # The drift is of the second order. But single firings and the threshold are of the first.
    order = 1.0
    features = _EXACT_FEATURES | {ModelFeature.SMOOTH_TIME}
    kinds = ("base", "correction")
    follows_flow = True

    split: float = 1.0
    threshold: float = LOWEST_THRESHOLD
    least_threshold: float = LOWEST_THRESHOLD
    fluctuation: float = 0.0
    skew: float = 0.0
    searches: float = 0.0
    watching: float = _MOST_WATCHING

    @property
    def most_turnover(self) -> float:
        return _MOST_TURNOVER * self.split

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
        return steps * _costs(loop).typical_step

    def run(self, loop: Loop, recorder: Any, launch: Launch, events: float) -> Effort:
        runnable, tables, costs = loop.compiled.runnable, tables_of(loop), _costs(loop)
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
        return partner + events * _costs(loop).typical_firing


def scarce_work(loop: Loop, path: MeanField) -> float:
    """Of the single firings that a base path would have if it followed the rate equations."""
    runnable = loop.compiled.runnable
    changed, change = runnable.system.changes.padded
    states = path.at(path.times[:-1] + np.diff(path.times) / 2).T
    single = ((states < LOWEST_THRESHOLD)[changed] & (change != 0)[:, :, None]).any(axis=1)[:-1]
    rates = np.nan_to_num(runnable.rates_at(states)).clip(0) * single
    return float(rates.sum(axis=0) @ np.diff(path.times)) * _costs(loop).typical_firing


def tables_of(loop: Loop) -> HybridTables:
    tables = hybrid_tables(loop.compiled.runnable.system)
    assert tables, "The scheme does not support this system."
    return tables


def _costs(loop: Loop) -> HybridCosts:
    return HybridCosts(loop.compiled.runnable, loop.compiled.costs, tables_of(loop))


HYBRID = Hybrid(searches=_LATER_SEARCHES)
