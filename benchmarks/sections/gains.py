"""The default estimator against mlssa's plain direct method, where it may have little to gain."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import mlssa
from benchmarks.jobs import PLAIN_DIRECT, run
from benchmarks.table import Row, Table, at_most, duration, row
from benchmarks.timing import Scale, best_in_turns
from benchmarks.workloads import Workload


def _model(species: dict[str, int], rates: dict[str, float]) -> mlssa.Model:
    return mlssa.Model(species, {}, [mlssa.Reaction(*pair) for pair in rates.items()])


_FAST_BINDING = {"-> A": 5, "A + B -> C": 50, "C -> A + B": 500, "C -> B": 0.5}
_TELEGRAPH = {"Off -> On": 0.5, "On -> Off": 2, "On -> On + M": 10, "M ->": 1}
_BRUSSELATOR = {"-> X": 50, "X -> Y": 3, "2 X + Y -> 3 X": 4e-4, "X ->": 1}
_HARD_MODELS = [
    Workload(
        "Stiff: fast binding", partial(_model, {"A": 0, "B": 20, "C": 0}, _FAST_BINDING), 5, "C"
    ),
    Workload(
        "Low-copy: telegraph gene",
        partial(_model, {"Off": 1, "On": 0, "M": 0}, _TELEGRAPH),
        20,
        "M",
    ),
    Workload(
        "Oscillating: Brusselator", partial(_model, {"X": 50, "Y": 50}, _BRUSSELATOR), 30, "X"
    ),
    Workload("Bistable: schlogl", partial(mlssa.load, "schlogl"), 3, "X"),
]


def tables(scale: Scale) -> Iterator[Table]:
    yield Table(
        "Models that are hard for leaps",
        ["Model", "Chosen", "Default", "Plain direct", "Time ratio", "Goal"],
        [row(work.name, _slowdown, work, scale) for work in _HARD_MODELS],
        in_manual=False,
    )


def _slowdown(work: Workload, scale: Scale) -> Row:
    half_width, choices = _half_width_for(work, min(1.0, scale.job)), []

    def default() -> float:
        seconds, result = run(work, half_width=half_width)
        choices.append(_choice(result))
        return seconds

    measures = {
        "default": default,
        "plain": lambda: run(work, half_width=half_width, **PLAIN_DIRECT)[0],
    }
    auto, plain = best_in_turns(measures, min(2, scale.rounds)).values()
    return [choices[0], duration(auto), duration(plain), *at_most(auto / plain, 1.3)]


def _half_width_for(work: Workload, seconds: float) -> float:
    """The target that the plain direct method reaches in about that time."""
    half_width = run(work, rtol=0.1, **PLAIN_DIRECT)[1].half_width
    while (took := run(work, half_width=half_width, **PLAIN_DIRECT)[0]) < seconds / 10:
        half_width /= 2
    return half_width * (took / seconds) ** 0.5


def _choice(result: mlssa.Estimate) -> str:
    paths = "exact paths" if result.ladder is None else "leaps"
    return paths + ", controlled" * any(level.controlled for level in result.levels)
