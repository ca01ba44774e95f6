"""Leap paths take zero for a rate, or an assigned count, that is negative or undefined. Without an
exact level, nothing else would tell whether the model itself is at fault.
"""

from __future__ import annotations

from collections.abc import Sequence

from mlssa.budgets import LONG_WORK
from mlssa.errors import Notice
from mlssa.runtime.grids import Timeline
from mlssa.runtime.path_starts import PathStarts
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.ensemble import Ensemble
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Monitor
from mlssa.sampling.schemes.exact import EXACT, path_work
from mlssa.sampling.schemes.scheme import Loop

_PATHS = 64  # enough to meet what happens on one path in twenty


def clipping_notices(
    compiled: CompiledModel,
    end: float,
    leaps: Sequence[Effort],
    key: tuple[int, ...],
    pool: WorkerPool,
    monitor: Monitor,
    starts: PathStarts | None = None,
) -> list[Notice]:
    """Check a block of exact paths, which raises if one of them meets such a value."""
    if not any(effort.clipped for effort in leaps):
        return []
    cost = path_work(compiled, leaps[-1].events / leaps[-1].paths, 1, False, False)
    checked = "Exact paths were too costly to check"
    if _PATHS * cost <= max(LONG_WORK, sum(effort.work for effort in leaps)):
        begin, paths = (starts.time, min(len(starts.states), _PATHS)) if starts else (0.0, _PATHS)
        loop = Loop(compiled, EXACT, Timeline(compiled.runnable, (), end, begin).grid())
        Ensemble(loop, loop.grid.times[-1:], paths, key, starts).fill(pool, monitor)
        checked = f"None of {paths} exact paths did"
    return [clipping_notice(checked)]


def clipping_notice(checked: str = "The run ended before exact paths were checked") -> Notice:
    message = "Some leap paths met a negative or undefined rate or count, which counted as zero."
    return Notice("clipped_rates", f"{message} {checked}.")
