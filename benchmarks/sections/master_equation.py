"""The master equation: beside SciPy and Storm, on large projections, and against exact paths."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import mlssa
from benchmarks import large_projections
from benchmarks.chains import CHAINS, GOUTSIAS, RTOL, Chain, states_of
from benchmarks.jobs import PLAIN_DIRECT, Timing, exact_paths_needed
from benchmarks.peers.matrices import SOLVERS, generator, solved
from benchmarks.table import Row, Table, at_least, at_most, duration, figure, megabytes, row
from benchmarks.timing import Scale, timed
from benchmarks.workloads import Unavailable

GOAL, RARE_GOAL = 3, 1000
_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # A peer gets the first that meets the target.
_GOUTSIAS_ENDS = (100, 300, 1000)
_MOST_BYTES_A_STATE = 400  # so that ten million fit in 4 GB
_RARE_RTOL = 0.1
# A mean of 40, and a chance of about 1e-6.
_RARE = Chain({"S": 40}, {"-> S": "1", "S ->": "0.025*S"}, "S >= 78", 100)


def tables(scale: Scale) -> Iterator[Table]:
    yield Table(
        f"The master equation to {RTOL:.1%}, beside other solvers",
        ["Problem", "Quantity", "States", "mlssa", "States in the box", *SOLVERS, "Gain", "Goal"],
        [[name, *_race(name, scale)] for name in CHAINS],
    )
    limit = large_projections.SECONDS
    ends = {f"Goutsias, t = {t:,}": replace(GOUTSIAS, t=t) for t in _GOUTSIAS_ENDS}
    yield Table(
        f"Large projections, to {RTOL:.1%} and at most {figure(limit / 60)} minutes each",
        ["Problem", "Mean", "Time", "States", "Peak memory", "Bytes a state", "Goal"],
        [
            row(name, _large, chain, scale)
            for name, chain in (ends | large_projections.WIDE).items()
        ],
    )
    yield Table(
        f"A rare event, to {_RARE_RTOL:.0%}",
        ["Chance", "Default", "Master equation by name", "Plain direct", "Gain", "Goal"],
        [_rare(scale)],
    )


def _estimate(chain: Chain, **options: Any) -> tuple[float, mlssa.Estimate]:
    options |= {"seed": 1, "workers": 1, "progress": False}
    return timed(partial(mlssa.estimate, chain.model, chain.quantity, chain.t, **options))


def _best(chain: Chain, scale: Scale, **options: Any) -> tuple[float, mlssa.Estimate]:
    """The first call is an extra one, which compiles the laws."""
    runs = [_estimate(chain, **options) for _ in range(1 + scale.rounds)]
    return min(runs[1:], key=lambda run: run[0])


def _is_right(chain: Chain, value: float) -> bool:
    return abs(value - chain.reference) <= RTOL * chain.reference


def _race(name: str, scale: Scale) -> Row:
    chain = CHAINS[name]
    own, result = _best(chain, scale, rtol=RTOL, method="master_equation")
    asked = f"`{chain.quantity}` at {chain.t:g}"
    if not (result.converged and _is_right(chain, result.value)):
        return [asked, "", f"wrong: {result.value:g} for {chain.reference:g}"]
    cells, fastest = [], math.inf
    for solver in SOLVERS:
        try:
            seconds = _peer_seconds(solver, name, scale)
        except Unavailable as reason:
            cells.append(str(reason))
            continue
        cells.append(duration(seconds) if seconds < math.inf else f"over {duration(scale.timeout)}")
        fastest = min(fastest, seconds)
    gain, goal = at_least(min(fastest, scale.timeout) / own, GOAL)
    sizes = states_of(result), generator(chain)[0].shape[0]
    gain = "over " * (fastest == math.inf) + gain
    return [asked, f"{sizes[0]:,}", duration(own), f"{sizes[1]:,}", *cells, gain, goal]


def _peer_seconds(solver: str, name: str, scale: Scale) -> float:
    """The search for its tolerance is not counted. A short run gets as many turns as mlssa."""
    for tolerance in _TOLERANCES:
        turn = partial(solved, solver, name, tolerance, scale.timeout)
        seconds, value = turn()
        if seconds == math.inf or _is_right(CHAINS[name], value):
            more = (scale.rounds - 1) * (seconds < scale.job)
            return min([seconds, *(turn()[0] for _ in range(more))])
    raise Unavailable(f"wrong: {value:g}")


def _large(chain: Chain, scale: Scale) -> Row:
    if chain != GOUTSIAS and not scale.long:
        raise Unavailable("needs `--long`")
    found = large_projections.solve(chain)
    cells = [found.mean, duration(found.seconds), f"{found.states:,}" * bool(found.states)]
    cells.append(megabytes(found.peak_bytes))
    if found.states < large_projections.MANY_STATES:
        return cells
    return [*cells, *at_most(found.peak_bytes / found.states, _MOST_BYTES_A_STATE, figure)]


def _rare(scale: Scale) -> Row:
    by_name, result = _best(_RARE, scale, rtol=_RARE_RTOL, method="master_equation")
    default, _ = _best(_RARE, scale, rtol=_RARE_RTOL)
    seconds, sampled = _estimate(_RARE, rtol=_RARE_RTOL, time_limit=scale.job, **PLAIN_DIRECT)
    paths = exact_paths_needed(result.spread, _RARE_RTOL * result.value)
    plain = Timing(paths * seconds / sampled.levels[0].paths, predicted=True)
    gain, goal = at_least(plain.seconds / default, RARE_GOAL)
    return [
        f"{result.value:.3g}",
        duration(default),
        duration(by_name),
        str(plain),
        f"≈ {gain}",
        goal,
    ]
