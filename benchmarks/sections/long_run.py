"""Steady-state noise by time averages, against the end points of paths as long as the burn-in."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import mlssa
from benchmarks.jobs import PLAIN_DIRECT
from benchmarks.table import Row, Table, at_least, duration, figure, times
from benchmarks.timing import Scale, best_in_turns, timed

GOAL = 3
_RTOL = 0.01

_TWO_STAGE = {"-> M": 5, "M ->": 10, "M -> M + P": 100, "P ->": 1}
_TELEGRAPH = {"Off -> On": 0.5, "On -> Off": 5, "On -> On + M": 100, "M ->": 1}
_THREE_STAGE = _TELEGRAPH | {"On -> On + M": 20, "M -> M + P": 5, "P ->": 0.1}
_JOBS = [
    ("Bursts of 10 proteins", {"M": 0, "P": 0}, _TWO_STAGE, "fano(P)"),
    ("Bursts of 10 proteins", {"M": 0, "P": 0}, _TWO_STAGE, "cv(P)"),
    ("Bursts of 20 transcripts", {"Off": 1, "On": 0, "M": 0}, _TELEGRAPH, "fano(M)"),
    ("Bursts of 20 transcripts", {"Off": 1, "On": 0, "M": 0}, _TELEGRAPH, "cv(M)"),
    ("Promoter, mRNA and protein", {"Off": 1, "On": 0, "M": 0, "P": 0}, _THREE_STAGE, "cv(P)"),
]


def tables(scale: Scale) -> Iterator[Table]:
    yield Table(
        f"Steady-state noise of a bursty gene, to {_RTOL:.0%}",
        [
            "Gene", "Quantity", "Value", "Burn-in", "Long run", "End points", "Gain", "Goal",
            "Gain over controlled end points",
        ],
        [[name, of, *_race(species, rates, of, scale)] for name, species, rates, of in _JOBS],
    )  # fmt: skip


def _race(species: dict[str, int], rates: dict[str, float], of: str, scale: Scale) -> Row:
    """The long run's time includes its search for the burn-in, which its rivals are given."""
    model = mlssa.Model(species, {}, [mlssa.Reaction(*pair) for pair in rates.items()])
    seeds = itertools.count(1)

    def run(t: float, **options: Any) -> mlssa.Estimate:
        options |= {"rtol": _RTOL, "seed": next(seeds), "workers": 1, "progress": False}
        return mlssa.estimate(model, of, t, **options)

    def seconds(t: float, **options: Any) -> float:
        return timed(partial(run, t, **options))[0]

    first = run(math.inf)  # compiles the laws
    burn_in = float(re.findall(r"burn-in of (\S+)\. ", first.plan)[0])
    measures = {
        "averages": partial(seconds, math.inf),
        "ends": partial(seconds, burn_in, **PLAIN_DIRECT),
        "default": partial(seconds, burn_in),
    }
    best = best_in_turns(measures, scale.rounds)
    return [
        figure(first.value), figure(burn_in), duration(best["averages"]), duration(best["ends"]),
        *at_least(best["ends"] / best["averages"], GOAL), times(best["default"] / best["averages"]),
    ]  # fmt: skip
