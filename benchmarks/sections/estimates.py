"""The time to reach a target on the examples, against exact paths."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from benchmarks.jobs import Timing, exact_paths_needed, plain_direct_time, time_to_target
from benchmarks.peers.race import race
from benchmarks.table import Row, Table, at_least, row, times
from benchmarks.timing import Scale
from benchmarks.workloads import EXAMPLES, Workload

# At any scale these get long enough to finish: an early stop would overstate their time.
_JOB_SECONDS = 12


@dataclass(frozen=True)
class Case:
    work: Workload
    half_width: float
    goal: float
    method: str = "auto"
    control_variates: bool = True

    @property
    def name(self) -> str:
        return f"{self.work.name} ±{self.half_width:g}"


@dataclass(frozen=True)
class Outcome:
    estimate: Timing
    plain: Timing
    peer: Timing


_GENE, _PREY, _MAPK = EXAMPLES
DEFAULTS = [
    Case(_GENE, 1, 15_000),
    Case(_GENE, 0.1, 100_000),
    Case(_PREY, 0.1, 3000),
    Case(_MAPK, 0.1, 2000),
]
_AS_IN_THE_PAPER = [
    Case(work, 1, goal, "unbiased", False)
    for work, goal in ((_GENE, 300), (_PREY, 50), (_MAPK, 50))
]


def tables(scale: Scale) -> Iterator[Table]:
    yield Table(
        "With all defaults",
        ["Target", "Time", "Plain direct", "Gain", "Fastest peer", "Gain", "Goal"],
        [row(case.name, _cells, case, scale) for case in DEFAULTS],
    )
    yield Table(
        'The paper\'s estimator: `method="unbiased"`, no control variates',
        ["Target", "Time", "Gain over plain direct", "Gain over the fastest peer", "Goal"],
        [row(case.name, _gains, case, scale) for case in _AS_IN_THE_PAPER],
        in_manual=False,
    )


@cache
def outcome(case: Case, scale: Scale) -> Outcome:
    peer_seconds = race(case.work, scale).peer_seconds
    timing, result = time_to_target(
        case.work,
        dataclasses.replace(scale, job=_JOB_SECONDS),
        half_width=case.half_width,
        method=case.method,
        control_variates=case.control_variates,
    )
    return Outcome(
        timing,
        plain_direct_time(case.work, scale, result.spread, case.half_width),
        Timing(peer_seconds * exact_paths_needed(result.spread, case.half_width), predicted=True),
    )


def _cells(case: Case, scale: Scale) -> Row:
    took = outcome(case, scale)
    return [
        str(took.estimate),
        str(took.plain),
        times(took.plain.seconds / took.estimate.seconds),
        str(took.peer),
        *at_least(took.peer.seconds / took.estimate.seconds, case.goal),
    ]


def _gains(case: Case, scale: Scale) -> Row:
    """Without the rivals' times, which the defaults' table gives."""
    took, _, gain, _, *rest = _cells(case, scale)
    return [took, gain, *rest]
