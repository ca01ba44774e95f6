"""Exact paths, in ensembles and one at a time, against the fastest peer."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from benchmarks.levels import ExactLevel
from benchmarks.peers.race import race
from benchmarks.table import Row, Table, at_least, at_most, duration, figure, row
from benchmarks.timing import Scale, best_in_turns
from benchmarks.workloads import BIOMODELS, EXAMPLES, NETWORKS, Workload

GOALS = {
    **dict(zip(EXAMPLES, (5, 4, 10), strict=True)),
    **dict.fromkeys(BIOMODELS, 3),
    **dict.fromkeys(NETWORKS, 2),
}
_COUNTED_PATHS = 32


def tables(scale: Scale) -> Iterator[Table]:
    yield Table(
        "Exact paths in ensembles",
        ["Model", "Reactions", "Events a path", "Paths a second", "Fastest peer", "Gain", "Goal"],
        [row(work.name, _ensemble, work, scale) for work in GOALS],
    )
    yield Table(
        "One path a call",
        ["Model", "Whole call", "Net of its fixed cost", "Gain over the fastest peer", "Goal"],
        [row(work.name, _single, work, scale) for work in GOALS],
        in_manual=False,
    )
    yield Table(
        "The cost of an event as the network grows",
        [*(work.name for work in NETWORKS), "Ratio", "Goal"],
        [_event_costs(scale)],
        in_manual=False,
    )


def _ensemble(work: Workload, scale: Scale) -> Row:
    result, level = race(work, scale), ExactLevel(work)
    level.path_seconds(_COUNTED_PATHS)
    return [
        f"{len(work.model.reactions):,}",
        figure(level.events, 2),
        figure(1 / result.ensemble.net),
        result.fastest,
        *at_least(result.peer_seconds / result.ensemble.net, GOALS[work]),
    ]


def _single(work: Workload, scale: Scale) -> Row:
    result = race(work, scale)
    return [
        *map(duration, (result.single.whole, result.single.net)),
        *at_least(result.peer_seconds / result.single.net, 1),
    ]


def _event_costs(scale: Scale) -> Row:
    def event_seconds(level: ExactLevel) -> float:
        return level.path_seconds(_COUNTED_PATHS) / level.events

    measures = {work: partial(event_seconds, ExactLevel(work)) for work in NETWORKS}
    small, large = best_in_turns(measures, scale.rounds + 1).values()
    return [duration(small), duration(large), *at_most(large / small, 2)]
