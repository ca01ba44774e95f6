"""A span of time that shows what a model does: how it settles, or a few of its cycles."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from mlssa.codegen.switches import last_breakpoint
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import Solver
from mlssa.deterministic.steady_state import run_until_settled
from mlssa.errors import SimulationError

# Enough for a picture, and for some tens of cycles; and some seconds on a large model.
_TOLERANCE, _MOST_STEPS, _MOST_WORK = 1e-5, 10_000, 1e10
# Most models show what they do within this share of those. That is believed if the solution goes
# on for this many times the span.
_FIRST_SHARE, _AMPLE = 0.2, 2
_CYCLES = 5
_VISIBLE = 1e-3  # of a species' peak, or of a molecule: the least change that counts as moving
_ROUNDING = 0.2  # of a species' peak. A lesser change, of under a molecule, is put down to that.
_SWING = 0.05  # of a species' range: the least rise and fall that makes a peak
_SETTLED = 0.02  # of a species' range, from its final value
# A few slow species would squeeze all else into the first pixels. So none counts that takes over
# this many times as long as this share of the species do.
_OUTLIER, _MOST_SPECIES = 5, 0.6
_GROWN, _FEWEST_GROWN = 20, 100  # times the initial count, and molecules, which show a growth
_RELAXATIONS = 5  # of the slowest species, where nothing moves but the noise builds up
# Where a count grows for ever, others may drift after it for ages. Beyond this many times those
# relaxations, that is no longer what the model is about.
_DRIFT = 1000
_ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


def natural_span(equations: RateEquations) -> float:
    last = last_breakpoint(equations.system.switches, equations.runnable.values)
    for share in (_FIRST_SHARE, 1):
        steps, settled = int(share * _MOST_STEPS), False
        solver = Solver(equations, _TOLERANCE, share * _MOST_WORK, most_steps=steps)
        with contextlib.suppress(SimulationError):
            settled = run_until_settled(solver)
        solution = solver.solution()
        counts = _moving_counts(solution)
        cycles = _cycling(solution.times, counts, settled)
        span = cycles or _settling(solution, counts, settled)
        if settled or (0 < _AMPLE * span < solver.time and not solver.time <= last < math.inf):
            break
    is_driven = last or solution.jumps or equations.system.timed
    if not (settled or cycles or is_driven) and span > _DRIFT * _relaxing(solution, math.inf):
        span = _relaxing(solution)
    span = span or _growing(solution.times, counts) or _relaxing(solution)
    rounded = _rounded_up(span)
    return rounded if settled or not solver.time or rounded < solver.time else span


def _moving_counts(solution: Solution) -> Floats:
    counts = np.abs(solution.unknowns) / solution.equations.units
    change, size = np.ptp(counts, axis=0), counts.max(axis=0)
    moving = change > _VISIBLE * np.maximum(size, 1)
    # A model that starts at rest still makes up for the rounding of its counts.
    species = slice(solution.equations.system.species)
    moving[species] &= change[species] > np.minimum(_ROUNDING * size[species], 1)
    return counts[:, moving]


def _cycling(times: Floats, counts: Floats, settled: bool) -> float:
    # An oscillation that lasts may be small beside the rush that led up to it.
    ranges = np.ptp(counts if settled else counts[len(counts) // 2 :], axis=0)
    ends = [
        times[peaks[-1]]
        for column, size in zip(counts.T, ranges, strict=True)
        if size > _VISIBLE * column.max() and len(peaks := _peaks(column, size)) == _CYCLES
    ]
    return float(np.median(ends)) if ends else 0.0


def _peaks(values: Floats, size: float) -> list[int]:
    """The first few."""
    rising = np.diff(values) > 0
    turns = np.append(np.flatnonzero(rising[1:] != rising[:-1]) + 1, len(values) - 1)
    peaks: list[int] = []
    extreme, direction = 0, -1  # The first thing sought is a trough.
    for turn in turns.tolist():
        if len(peaks) == _CYCLES:
            break
        beyond = direction * (values[turn] - values[extreme])
        if beyond < -_SWING * size:
            peaks += [extreme] * (direction > 0)
            extreme, direction = turn, -direction
        elif beyond > 0:
            extreme = turn
    return peaks


def _settling(solution: Solution, counts: Floats, settled: bool) -> float:
    times = solution.times
    away = np.abs(counts - counts[-1]) > _SETTLED * np.ptp(counts, axis=0)
    ends = times[len(times) - np.argmax(away[::-1], axis=0)]
    moving = (ends >= times[-1] / 2) & (not settled)
    ends = ends[~moving]
    if not len(ends):
        return 0.0
    # Those that never settle count as the slowest, so that a quick few do not set the span.
    usual = np.sort(ends)[min(int(_MOST_SPECIES * len(moving)), len(ends) - 1)]
    end = float(ends[ends <= _OUTLIER * usual].max())
    # A jump at the very end would not be seen.
    end *= 1.5 if end in solution.jumps else 1
    return max(end, _growing(times, counts[:, moving])) if moving.mean() > _MOST_SPECIES else end


def _growing(times: Floats, counts: Floats) -> float:
    grown = (counts > np.maximum(_GROWN * counts[0], _FEWEST_GROWN)).any(axis=1)
    return float(times[np.argmax(grown) if grown.any() else -1]) if counts.size else 0.0


def _relaxing(solution: Solution, otherwise: float = 1.0) -> float:
    rates = np.abs(solution.equations.at(solution.at(solution.times[:1])[0]).jacobian.diagonal())
    return _RELAXATIONS / rates[rates > 0].min() if (rates > 0).any() else otherwise


def _rounded_up(span: float) -> float:
    power = math.floor(math.log10(span))
    candidates = (float(f"{digits}e{power}") for digits in _ROUND_NUMBERS)
    return next(candidate for candidate in candidates if candidate >= span)
