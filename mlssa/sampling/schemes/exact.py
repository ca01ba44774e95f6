"""Gillespie's direct method (§2.3), alone or coupled to a leap (§3.3.2).

It has two engines. *Lanes* advances a block of paths together, and evaluates every law at each
event. *Sparse* takes one path at a time, and evaluates only the laws that an event changes.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from mlssa.codegen.features import ModelFeature
from mlssa.runtime.launch import Launch
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.execution.explosion_guard import (
    ExplosionGuard,
    Guard,
    Unfinished,
    amplified_guard,
    event_limit,
)
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import TYPICAL_EVENTS, Loop, Scheme

_SPARSE_FEATURES = frozenset({
    ModelFeature.EVENTS, ModelFeature.SWITCHES, ModelFeature.PEAKS, ModelFeature.INTEGRALS,
    ModelFeature.CURVED_INTEGRALS,
})  # fmt: skip
_PAUSE = 0.3  # of a leap's step without its draws, since a pause makes only some of those passes
# A partner's firings are drawn one at a time, so it would take for ever to overflow. It has blown
# up once one step fires this multiple of a whole exact path's events.
_RUNAWAY_FACTOR = 100


class Exact(Scheme):
    order = math.inf
    features = frozenset(ModelFeature)
    kinds = ("direct", "exact")
    follows_flow = True

    def couples_to(self, partner: Scheme) -> bool:
        return partner == LEAP

    def predicted_work(self, loop: Loop, events: float) -> float:
        if loop.bursts is not None:
            events *= float(np.average(1 / loop.bursts[:-1], weights=np.diff(loop.grid.times)))
        return path_work(loop.compiled, events, loop.grid.steps, loop.paired, bool(loop.controls))

    def runs_singly(self, loop: Loop, paths: int, events: float) -> bool:
        costs, steps = loop.compiled.costs, loop.grid.steps
        on_lanes = costs.lane_path(events, steps, paths, loop.paired, bool(loop.controls))
        return sparse_engine_serves(loop.compiled) and costs.sparse_path(events, steps) < on_lanes

    def run(self, loop: Loop, recorder: Any, launch: Launch, events: float) -> Effort:
        runnable, costs, paths = loop.compiled.runnable, loop.compiled.costs, recorder.paths
        launch = dataclasses.replace(
            launch,
            explosion_guard=_guard(loop, events),
            most_leap_firings=_RUNAWAY_FACTOR * max(events, TYPICAL_EVENTS),
        )
        graph = runnable.graph if self.runs_singly(loop, paths, events) else None
        counted = runnable.engine.exact_paths(
            *loop.kernel_inputs(), recorder, launch, graph, loop.paired
        )
        if loop.to_the_end and counted["unfinished"] and not loop.amplified:
            raise Unfinished(f"a path was still going at t = {loop.grid.times[-1]:.3g}")
        work, integrating = _pausing(loop.compiled, loop.grid.steps, loop.paired, paths), 0.0
        if graph is None:
            if loop.controls:
                integrating = costs.integrating_propensities(counted["lane_steps"])
            work += costs.lane_passes(counted, loop.paired) + integrating
        else:
            work += costs.sparse_events(counted["events"], counted["law_updates"])
            work += paths * costs.sparse_pauses(loop.grid.steps)
        work += costs.event_draws(counted)
        return Effort(
            paths, work, integrating, counted["events"], bool(counted["clipped"]),
            counted["last_firings"], cut_off=counted["cut_off"], unfinished=counted["unfinished"],
        )  # fmt: skip


def _guard(loop: Loop, events: float) -> Guard:
    if loop.amplified:
        return amplified_guard(events)
    if loop.most_events < math.inf:
        return event_limit(loop.compiled.runnable, loop.most_events)
    return ExplosionGuard(loop.compiled.runnable, loop.grid)


def sparse_engine_serves(compiled: CompiledModel) -> bool:
    runnable = compiled.runnable
    if not runnable.system.features <= _SPARSE_FEATURES:
        return False
    graph = runnable.system.graph
    return graph.is_practical and (runnable.compiled or not graph.needs_compiler)


def path_work(
    compiled: CompiledModel, events: float, steps: float, paired: bool, controlled: bool
) -> float:
    """Of one exact path in a full block, on the cheaper engine. It needs no grid to be made."""
    costs = compiled.costs
    work = costs.lane_path(events, steps, costs.lanes, paired, controlled)
    if sparse_engine_serves(compiled):
        work = min(work, costs.sparse_path(events, steps))
    return work + _pausing(compiled, steps, paired, costs.lanes) / costs.lanes


def _pausing(compiled: CompiledModel, steps: float, paired: bool, paths: int) -> float:
    """With a partner, each pause also takes that partner's leap."""
    return compiled.costs.leap_steps(1 + steps * (_PAUSE + paired), paths)


EXACT = Exact()
