"""All the elasticities of gene_expression's D, against finite differences on the fastest peer."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, stats

import mlssa
from benchmarks.jobs import Timing, time_to_target
from benchmarks.peers.race import race
from benchmarks.table import Row, Table, at_least, at_most, figure, row
from benchmarks.timing import Scale, timed
from benchmarks.workloads import WORKLOADS, Workload

_HALF_WIDTH, _CONFIDENCE = 0.001, 0.95
_GAIN_GOAL, _COST_GOAL = 50_000, 10
_JOB_SECONDS = 30  # long enough to finish: an early stop would overstate the time
# The peer may step a parameter evenly or in its logarithm. An even step ends at 1, where θ is 0.
_SCALES: dict[str, Callable[[float], float]] = {"θ·(1 ± h)": lambda h: 1 + h, "θ·exp(±h)": np.exp}
_STEPS = np.geomspace(1e-3, 1, 301)
_STENCIL_STEP = 0.1  # wide enough that the solver's error hardly shows in a third difference


@dataclass(frozen=True)
class Differences:
    """Central differences for one parameter, with independent paths on each side."""

    paths: float
    step: float
    scale: str


def tables(scale: Scale) -> Iterator[Table]:
    work = WORKLOADS["gene_expression"]
    scale = dataclasses.replace(scale, job=_JOB_SECONDS)
    alone, estimate = time_to_target(work, scale, rtol=_HALF_WIDTH)
    gradient, result = _time_of_gradient(work, scale)
    cv = estimate.spread / estimate.value
    best = [_best_differences(work, parameter, cv) for parameter in result.parameters]

    def cells() -> Row:
        paths = sum(each.paths for each in best)
        peers = race(work, scale)
        peer = Timing(paths * peers.peer_seconds, predicted=True)
        return [
            f"{peer} with {peers.fastest}",
            *at_least(peer.seconds / gradient.seconds, _GAIN_GOAL),
        ]

    peer_cells = row("", cells)[1:]
    yield Table(
        f"All five elasticities of D in gene_expression, to ±{_HALF_WIDTH:g}",
        ["Time", "Over that of D alone to 0.1%", "Goal", "Finite differences", "Gain", "Goal"],
        [[str(gradient), *at_most(gradient.seconds / alone.seconds, _COST_GOAL), *peer_cells]],
    )
    columns = zip(
        result.parameters, result.elasticity, result.elasticity_half_width, best, strict=True
    )
    yield Table(
        "The elasticities, and the differences that suit each best",
        ["Parameter", "Elasticity", "Points", "h", "Paths"],
        [
            [name, f"{value:.4f} ± {width:.4f}", fd.scale, figure(fd.step, 2), figure(fd.paths, 2)]
            for name, value, width, fd in columns
        ],
        in_manual=False,
    )


def _time_of_gradient(work: Workload, scale: Scale) -> tuple[Timing, mlssa.Sensitivity]:
    """The median over seeds, after a loose run that compiles what is needed."""
    call = partial(mlssa.sensitivity, work.model, work.quantity, work.t, workers=1, progress=False)
    call(rtol=10 * _HALF_WIDTH, seed=0)
    timings = []
    for seed in range(1, scale.rounds + 1):
        seconds, result = timed(partial(call, rtol=_HALF_WIDTH, seed=seed, time_limit=scale.job))
        if not result.converged:
            seconds *= max(1.0, float(result.elasticity_half_width.max() / _HALF_WIDTH) ** 2)
        timings.append(Timing(seconds, predicted=not result.converged))
    return sorted(timings, key=lambda timing: timing.seconds)[len(timings) // 2], result


def _best_differences(work: Workload, parameter: str, cv: float) -> Differences:
    """As if the peer knew each step's bias, and got Q itself for nothing.

    With n paths in all, the elasticity has the standard error cv/(h·√n) and the bias h²·Q‴/(6·Q).
    """
    choices = []
    for name, factor in _SCALES.items():
        third = _third_derivative(work, parameter, factor)
        for step in _STEPS:
            if (bias := step**2 * abs(third) / 6) < _HALF_WIDTH:
                choices.append(Differences((cv / (step * _allowed_noise(bias))) ** 2, step, name))
    return min(choices, key=lambda choice: choice.paths)


def _third_derivative(work: Workload, parameter: str, factor: Callable[[float], float]) -> float:
    """Of the rate equations' Q in the step h, over Q."""

    def solved(h: float) -> float:
        model = work.model.with_values({parameter: work.model.parameters[parameter] * factor(h)})
        return float(mlssa.approximate(model, work.quantity, work.t).value)

    values = [solved(k * _STENCIL_STEP) for k in range(-2, 3)]
    return float(np.dot([-0.5, 1, 0, -1, 0.5], values)) / (_STENCIL_STEP**3 * values[2])


def _allowed_noise(bias: float) -> float:
    """The standard error at which bias and noise together stay within the half-width."""

    def surplus(noise: float) -> float:
        low, high = stats.norm.cdf([-_HALF_WIDTH, _HALF_WIDTH], bias, noise)
        return float(high - low - _CONFIDENCE)

    return float(optimize.brentq(surplus, 1e-3 * (_HALF_WIDTH - bias), _HALF_WIDTH))
