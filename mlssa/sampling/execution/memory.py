"""Refuse paths that would not fit in memory, before any is drawn."""

from __future__ import annotations

import contextlib
import os
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from mlssa.budgets import MOST_NUMBERS
from mlssa.model.internal import network_of
from mlssa.model.model import Model
from mlssa.sampling.execution.pool import MOST_CHUNK_PATHS, is_dask_client, usable_cores

# The rest is left to Python, the system and other programs.
_SHARE_OF_MEMORY = 0.7
# The times as Python floats and as arrays, and a leap's grid: measured at 70 to 130 bytes.
_BYTES_A_TIME = 130
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def check_memory(model: Model, paths: int, times: int, workers: Any) -> None:
    width = len(network_of(model).state_ids)
    copies = paths + _paths_in_transit(paths, workers)
    needed = 8 * copies * times * max(width, 1) + _BYTES_A_TIME * times
    if needed > 8 * MOST_NUMBERS and needed > _SHARE_OF_MEMORY * (memory := _memory()):
        raise ValueError(
            f"{paths:,} paths × {times:,} times × {width:,} species would take "
            f"{needed / 1e9:,.1f} GB, which is over {_SHARE_OF_MEMORY:.0%} of the "
            f"{memory / 1e9:,.1f} GB of memory here. Ask for fewer paths or times, or use "
            "estimate(), which keeps no paths."
        )


def _paths_in_transit(paths: int, workers: Any) -> int:
    """Threads write into the result. From another process, a chunk comes as an array and as its
    pickle, on either side; but its place in the result takes no memory until it is filled.
    """
    is_pool = isinstance(workers, Executor) or is_dask_client(workers)
    if is_pool and not isinstance(workers, ThreadPoolExecutor):
        return 2 * min(paths, usable_cores() * MOST_CHUNK_PATHS)
    return 0


def _memory() -> float:
    """Bytes of physical memory, or the limit of a container or a batch job where that is lower."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    groups = {Path()}
    with contextlib.suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(name.lstrip("/"))
                groups |= {own, *own.parents}
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with contextlib.suppress(ValueError, OSError):
                limits.append(float((_CONTROL_GROUPS / file).read_text()))
    return min(limits)
