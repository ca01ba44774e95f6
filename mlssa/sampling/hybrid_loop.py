"""The hybrid paths that `simulate` gives."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

from mlssa.budgets import BRIEF_WORK
from mlssa.deterministic.fitted_steps import Oscillation, fitted_steps
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import OutOfWork, Solver
from mlssa.deterministic.sweeps import EVEN_STEPS
from mlssa.errors import Notice, SimulationError
from mlssa.runtime.grids import Timeline
from mlssa.runtime.path_starts import PathStarts
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.schemes.hybrid import FIRST_SEARCHES, HYBRID, Hybrid
from mlssa.sampling.schemes.hybrid_doubts import doubt_of_steps, drift_of_cycles
from mlssa.sampling.schemes.scheme import Loop

# The second level of an estimate's ladder, which is the first to include fast fluctuations.
# No finer level has to be paid for, so it may spend about a minute near triggers.
_SCHEME = dataclasses.replace(Hybrid.at(3), watching=3e6)
# The grid is fitted to a solution with this tolerance. Without one, paths find their own steps.
_TOLERANCE = 1e-5


def hybrid_loop(
    compiled: CompiledModel, timeline: Timeline, starts: PathStarts | None, paths: int
) -> tuple[Loop, list[Notice]]:
    """Also returns a notice if the model oscillates in a way that its paths cannot follow."""
    runnable, solution, so_far = compiled.runnable, None, None
    if not _SCHEME.supports(runnable.system):
        raise SimulationError(
            'this network is too densely connected for hybrid paths. Use method="direct".'
        )
    with np.errstate(all="ignore"):
        with contextlib.suppress(SimulationError):
            typical = starts and starts.typical()
            solver = Solver(RateEquations(runnable), _TOLERANCE, BRIEF_WORK, typical)
            with contextlib.suppress(OutOfWork):
                solution = solver.advance(timeline.end).solution()
            so_far = solution or solver.solution()
        cuts = fitted_steps(runnable, timeline, solution)
        oscillation = Oscillation.of(so_far, timeline.end)
    if starts:
        even = np.linspace(starts.time, timeline.end, EVEN_STEPS + 1)
        cuts = np.union1d(cuts[cuts > starts.time], even)
    blocks = math.ceil(paths / _SCHEME.lanes(compiled))
    scheme = dataclasses.replace(_SCHEME, searches=max(FIRST_SEARCHES / blocks, HYBRID.searches))
    doubt = doubt_of_steps(oscillation) or drift_of_cycles(oscillation)
    return Loop(compiled, scheme, timeline.also_cut_at(cuts).grid()), [doubt] if doubt else []
