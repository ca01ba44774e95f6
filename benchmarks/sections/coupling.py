"""The exact coupling (§3.3.2) against a plain exact path, in mlssa's kernels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from benchmarks.levels import ExactLevel
from benchmarks.table import Row, Table, at_most, duration, figure
from benchmarks.timing import Scale, best_in_turns
from benchmarks.workloads import EXAMPLES, NETWORKS, Workload

# The middle of each example's three is the finest level of the paper's ladder.
_STEPS = {
    **dict(zip(EXAMPLES, [(243, 2187, 6561), (729, 6561, 19683), (256, 1024, 4096)], strict=True)),
    NETWORKS[0]: (16, 64),
}
_LANES = 128  # fewer paths would leave some idle
_LARGE_MODEL_PATHS = 16  # these run one at a time


def tables(scale: Scale) -> Iterator[Table]:
    yield Table(
        "An exact path with its leap partner, against one alone",
        ["Model", "T/τ_L", "Events a step", "Coupled", "Alone", "Time ratio", "Goal"],
        [row for work in _STEPS for row in _rows(work, scale)],
        in_manual=False,
    )


def _rows(work: Workload, scale: Scale) -> Iterator[Row]:
    levels = {steps: ExactLevel(work, steps) for steps in (None, *_STEPS[work])}
    block = _LARGE_MODEL_PATHS if work.large else _LANES
    paths = block * math.ceil(scale.turn / 2 / block / levels[None].path_seconds(block))
    measures = {steps: partial(level.path_seconds, paths) for steps, level in levels.items()}
    best = best_in_turns(measures, scale.rounds)
    for steps in _STEPS[work]:
        yield [
            work.name,
            f"{steps:,}",
            figure(levels[None].events / steps, 2),
            duration(best[steps]),
            duration(best[None]),
            *at_most(best[steps] / best[None], 2),
        ]
