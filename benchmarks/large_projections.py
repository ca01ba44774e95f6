"""The time and the peak memory of solving a master equation, in a process of its own."""

from __future__ import annotations

import json
import pickle
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import mlssa
from benchmarks.chains import RTOL, Chain, states_of
from benchmarks.commands import python

SECONDS = 2400.0
MANY_STATES = 1e6  # With fewer, Python's own memory would swamp theirs.
_COUNT = 73  # of each species, which gives nearly ten million states
WIDE = {
    "Four conversions in a row": Chain(
        dict.fromkeys("ABCD", _COUNT),
        {"-> A": str(_COUNT), "A -> B": "A", "B -> C": "B", "C -> D": "C", "D ->": "D"},
        of="D", t=1,
    )
}  # fmt: skip


class Solution(NamedTuple):
    """mean: with its error, or else why there is none. `states` is then 0."""

    mean: str
    seconds: float
    states: int
    peak_bytes: int


def solve(chain: Chain) -> Solution:
    _estimate(chain, 1e-9)  # fills the cache, so that no compiler's memory is counted
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "job")).write_bytes(pickle.dumps(chain))
        usage = python("-m", __name__, str(path))
        return Solution(*json.loads(path.read_text()), usage.peak_bytes)


def _estimate(chain: Chain, t: float) -> tuple[str, float, int]:
    options = {"method": "master_equation", "progress": False, "time_limit": SECONDS}
    start = time.process_time()
    try:
        result = mlssa.estimate(chain.model, chain.quantity, t, rtol=RTOL, **options)
    except mlssa.SimulationError:
        return "refused", time.process_time() - start, 0
    mean = f"{result.value:.6g} ± {result.half_width:.1g}" if states_of(result) else "unfinished"
    return mean, time.process_time() - start, states_of(result)


if __name__ == "__main__":
    job = Path(sys.argv[1])
    asked = pickle.loads(job.read_bytes())
    job.write_text(json.dumps(_estimate(asked, asked.t)))
