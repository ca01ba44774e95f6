"""A span of time that shows what a model does: how it settles, or a few of its cycles."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from mlssa.budgets import MOST_OPTIONAL_WORK
from mlssa.codegen.switches import last_breakpoint
from mlssa.deterministic.noise_free import VISIBLE_ERROR
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import TOLERANCES, Solver
from mlssa.deterministic.steady_state import run_until_settled
from mlssa.errors import SimulationError

_MOST_STEPS = 5000  # enough for some tens of cycles
_CYCLES = 5  # are shown of an oscillation
# A species has settled within this share of its range, and a lesser rise and fall is no peak.
_NOTICEABLE = 0.02
# A few slow species would squeeze all else into the first pixels. So a species is left out if it
# takes over this many times as long to settle as the median one.
_OUTLIER = 5
_GROWN = 20  # times the initial count: enough to show an endless growth
# Where a count grows for ever, others may drift after it for ages. That drift is left out if it
# takes this many times as long as the slowest species takes to relax.
_DRIFT = 1000
_ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


def natural_span(equations: RateEquations) -> float:
    solver = Solver(equations, TOLERANCES[1], MOST_OPTIONAL_WORK, most_steps=_MOST_STEPS)
    settled = False
    with contextlib.suppress(SimulationError):
        settled = run_until_settled(solver)
    solution = solver.solution()
    counts = _moving_counts(solution)
    cycles = _cycling(solution.times, counts, settled)
    span = cycles or _settling(solution, counts, settled)
    last = last_breakpoint(equations.system.switches, equations.runnable.values)
    is_driven = last or solution.jumps or equations.system.timed
    if not (settled or cycles or is_driven) and span > _DRIFT * _relaxing(solution, math.inf):
        span = _relaxing(solution)
    span = span or _growing(solution.times, counts) or _relaxing(solution)
    rounded = _rounded_up(span)
    return rounded if settled or not solver.time or rounded < solver.time else span


def _moving_counts(solution: Solution) -> Floats:
    counts = np.abs(solution.unknowns) / solution.equations.units
    change, size = np.ptp(counts, axis=0), counts.max(axis=0)
    moving = change > VISIBLE_ERROR * np.maximum(size, 1)
    # A model that starts at rest still makes up for the rounding of its counts.
    species = slice(solution.equations.system.species)
    moving[species] &= change[species] > 1
    return counts[:, moving]


def _cycling(times: Floats, counts: Floats, settled: bool) -> float:
    # An oscillation that lasts may be small beside the rush that led up to it.
    ranges = np.ptp(counts if settled else counts[len(counts) // 2 :], axis=0)
    ends = [
        times[peaks[-1]]
        for column, size in zip(counts.T, ranges, strict=True)
        if size > VISIBLE_ERROR * column.max() and len(peaks := _peaks(column, size)) == _CYCLES
    ]
    return float(np.median(ends)) if ends else 0.0


def _peaks(values: Floats, size: float) -> list[int]:
    """The places of the first few peaks of values whose range is `size`."""
    rising = np.diff(values) > 0
    turns = np.append(np.flatnonzero(rising[1:] != rising[:-1]) + 1, len(values) - 1)
    peaks: list[int] = []
    extreme, direction = 0, -1  # The first thing sought is a trough.
    for turn in turns.tolist():
        if len(peaks) == _CYCLES:
            break
        beyond = direction * (values[turn] - values[extreme])
        if beyond < -_NOTICEABLE * size:
            peaks += [extreme] * (direction > 0)
            extreme, direction = turn, -direction
        elif beyond > 0:
            extreme = turn
    return peaks


def _settling(solution: Solution, counts: Floats, settled: bool) -> float:
    times = solution.times
    away = np.abs(counts - counts[-1]) > _NOTICEABLE * np.ptp(counts, axis=0)
    ends = times[len(times) - np.argmax(away[::-1], axis=0)]
    moving = (ends >= times[-1] / 2) & (not settled)
    ends = ends[~moving]
    if not len(ends):
        return 0.0
    # Those that never settle count as the slowest, so that a quick few do not set the span.
    usual = np.sort(ends)[min(len(moving) // 2, len(ends) - 1)]
    end = float(ends[ends <= _OUTLIER * usual].max())
    # A jump at the very end would not be seen.
    end *= 1.5 if end in solution.jumps else 1
    return max(end, _growing(times, counts[:, moving])) if 2 * moving.mean() > 1 else end


def _growing(times: Floats, counts: Floats) -> float:
    grown = (counts > _GROWN * np.maximum(counts[0], 1)).any(axis=1)
    return float(times[np.argmax(grown) if grown.any() else -1]) if counts.size else 0.0


def _relaxing(solution: Solution, otherwise: float = 1.0) -> float:
    """The time in which the slowest species relaxes, and so builds up its noise."""
    rates = np.abs(solution.equations.at(solution.at(solution.times[:1])[0]).jacobian.diagonal())
    return -math.log(_NOTICEABLE) / rates[rates > 0].min() if (rates > 0).any() else otherwise


def _rounded_up(span: float) -> float:
    power = math.floor(math.log10(span))
    candidates = (float(f"{digits}e{power}") for digits in _ROUND_NUMBERS)
    return next(candidate for candidate in candidates if candidate >= span)
