"""The times at which hybrid paths pause, fitted to a solution of the rate equations.

Each path shortens its own steps where it must. So these need only give what a path cannot see
ahead, and follow the solution closely enough for a control's weights.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mlssa.checkpoints import checkpoint
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import FEWEST_BLIND_STEPS
from mlssa.deterministic.sweeps import EVEN_STEPS, halvings_towards
from mlssa.runtime.forcing import Forcing
from mlssa.runtime.grids import Timeline

_SOLVER_STEPS_A_STEP = 4  # The solver's tolerance is far tighter than a path's.
_MOST_FITTED_STEPS = 256  # beyond which a control's weights cost more than they save
_MOST_HALVINGS = 2048  # for all observations. Beyond that, paths halve their steps unaided.
_MOST_SPECTRUM_SIZE = 150  # Eigenvalues take some milliseconds at this size.
# A mode rings if it turns through this many radians while it decays by e. An L-stable step damps it
# unless the step is under about a radian, and it would then lose its variance unnoticed.
_RINGING = 2.0
MOST_RINGING_STEPS = 1 << 16  # A grid gains a step for each radian, unless there are more.


class Oscillation(NamedTuple):
    """radians: through which the fastest ringing mode turns, even if only noise excites it.
    cycles: those of them in which the solution itself moves through its whole range.
    """

    radians: float = 0.0
    cycles: float = 0.0

    @classmethod
    def of(cls, solution: Solution | None, end: float) -> Oscillation:
        """A solution that stops short of the `end` is taken to go on as it began."""
        if not (solution and (span := np.ptp(solution.times))):
            return cls()
        counts, scale = solution.counts, (end - solution.times[0]) / span
        rounds = np.abs(np.diff(counts, axis=0)).sum(axis=0) / (2 * np.ptp(counts, axis=0) + 1)
        radians = float(_radians(solution)[-1])
        return cls(radians * scale, min(radians / math.tau, rounds.max(initial=0.0)) * scale)


def fitted_steps(runnable: Runnable, timeline: Timeline, solution: Solution | None) -> Floats:
    end = timeline.end
    turns = Forcing(runnable).turning_times(runnable.initial, end)
    if not (solution and end):
        return np.union1d(turns, np.linspace(0, end, FEWEST_BLIND_STEPS + 1))
    knots = solution.times
    fitted = min(len(knots) / _SOLVER_STEPS_A_STEP, _MOST_FITTED_STEPS)
    steps = np.linspace(0, fitted, len(knots)) + EVEN_STEPS * knots / end
    if (radians := _radians(solution))[-1] <= MOST_RINGING_STEPS:
        steps += radians
    times = np.interp(np.linspace(0, steps[-1], int(steps[-1]) + 1)[1:-1], steps, knots)
    last = halvings_towards(solution, timeline.observations, np.union1d(times, timeline.cuts))
    if len(last) <= _MOST_HALVINGS:
        times = np.union1d(times, last)
    if runnable.system.has_timers or runnable.system.flowing:
        times = np.union1d(times, list(solution.jumps))
    return np.union1d(turns, times)


def _radians(solution: Solution) -> Floats:
    """How far the fastest ringing mode has turned by each of the solution's times."""
    knots, equations = solution.times, solution.equations
    if not 1 < equations.size <= _MOST_SPECTRUM_SIZE:
        return np.zeros(len(knots))
    times, speeds = (np.arange(EVEN_STEPS) + 0.5) * knots[-1] / EVEN_STEPS, []
    for state in solution.at(times):
        checkpoint()
        modes = np.linalg.eigvals(np.nan_to_num(equations.at(state).jacobian, posinf=0, neginf=0))
        rings = np.abs(modes.imag) > _RINGING * np.abs(modes.real)
        speeds.append(np.abs(modes.imag).max(initial=0.0, where=rings))
    radians = np.cumsum([0.0, *speeds]) * knots[-1] / EVEN_STEPS
    return np.interp(knots, np.linspace(0, knots[-1], EVEN_STEPS + 1), radians)
