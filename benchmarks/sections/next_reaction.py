"""The paper's Table 4, and what recycling r₂ saves, with the scalar code in next_reaction.c."""

from __future__ import annotations

import ctypes
import itertools
import math
import os
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.table import Row, Table, at_most, duration
from benchmarks.timing import Scale, best_in_turns, timed

_RECYCLED, _FRESH, _NEXT_REACTION = _METHODS = range(3)
# Table 4 of the paper, in C++: the share of the time saved at each τ_L = 3^-power.
_PUBLISHED_SAVINGS = {4: 0.21, 5: 0.21, 6: 0.20, 7: 0.19, 8: 0.13, 9: 0.01}
_PATHS_A_SECOND_OF_TURN = 1000


def tables(scale: Scale) -> Iterator[Table]:
    library = _compiled()
    yield Table(
        "Time an event of a coupled pair of gene_expression, in scalar C",
        [
            *("τ_L", "Recycled r₂", "Fresh r₃", "Recycling saves", "MNRM", "Saving on MNRM"),
            *("The paper's saving", "Largest gap", "Limit"),
        ],
        [_row(library, power, scale) for power in _PUBLISHED_SAVINGS],
        in_manual=False,
    )


def _compiled() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_suffix(".c"), str(Path(folder, "next_reaction.so"))
        compiler = shlex.split(os.environ.get("CC", "cc"))
        flags = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"]
        subprocess.run([*compiler, *flags, source, "-o", built, "-lm"], check=True)
        library = ctypes.CDLL(built)
    library.coupled_paths.restype = ctypes.c_long
    return library


def _row(library: ctypes.CDLL, power: int, scale: Scale) -> Row:
    paths, dimers = round(_PATHS_A_SECOND_OF_TURN * scale.turn), {}

    def event_seconds(method: int) -> float:
        """Not the time a path, since each method draws paths of other lengths."""
        seed = np.random.SeedSequence([power, method]).generate_state(4, np.uint64)
        ends = dimers[method] = np.empty((paths, 2))
        call = partial(library.coupled_paths, method, 3**power, paths, seed.ctypes, ends.ctypes)
        seconds, events = timed(call)
        return seconds / events

    best = best_in_turns({m: partial(event_seconds, m) for m in _METHODS}, scale.rounds)
    gap = max(_gap(*pair) for pair in itertools.combinations(dimers.values(), 2))
    return [
        f"1/{3**power:,}",
        duration(best[_RECYCLED]),
        duration(best[_FRESH]),
        f"{1 - best[_RECYCLED] / best[_FRESH]:.0%}",
        duration(best[_NEXT_REACTION]),
        f"{1 - best[_RECYCLED] / best[_NEXT_REACTION]:.0%}",
        f"{_PUBLISHED_SAVINGS[power]:.0%}",
        *at_most(gap, 4, "{:.1f}".format),
    ]


def _gap(*ends: NDArray[np.float64]) -> float:
    """In standard errors: the exact path's mean, and the mean and size of the pair's difference."""
    first, second = (
        np.column_stack([exact, exact - leap, np.abs(exact - leap)])
        for exact, leap in (pairs.T for pairs in ends)
    )
    error = np.sqrt(first.var(axis=0) + second.var(axis=0)) / math.sqrt(len(first))
    return float(np.max(np.abs(first.mean(axis=0) - second.mean(axis=0)) / error))
