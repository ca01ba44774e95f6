"""The rate equations as a control for the length of the differences.

Where noise shifts a quantity only a little, nearly all of a stencil's error is that of the same
stencil on the rate equations. That part can be measured, with far shorter steps, and taken away.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlssa.estimation.sensitivities.centre import Centre
from mlssa.estimation.sensitivities.points import Point, Solve
from mlssa.estimation.sensitivities.stencil import Stencil
from mlssa.estimation.statistics.moments import Floats

_SHORTER = 8  # times, are the steps that give the true slopes: their error is 1/64, and is known
_TOLERANCE_SHARE = 1e-4  # of rtol, since the shorter steps magnify the solver's error
_SOLVER_ORDER = 4
_SETUP_WORK = 3e6  # the Python around a point and its solution
_DEARER = 20  # times the usual work, at which a solution is given up
# Of the shortfall. The quantity's own shortfall is taken to be the same to within this share.
_DOUBT = 0.5


@dataclass(frozen=True, eq=False)
class SolvedStencil:
    """What a stencil makes of the rate equations, in changes over one step.

    shortfall: the true slopes, less the stencil's.
    gap: the stencil's middle, less the true value.
    """

    correction: Floats
    shortfall: Floats
    gap: float

    @property
    def allowance(self) -> Floats:
        return _DOUBT * np.abs(self.shortfall)


def solving_work(centre: Centre, stencil: Stencil) -> float:
    """Infinite if the rate equations give no value for the quantity."""
    quantities, path = centre.quantities, centre.problem.solving.path
    if quantities.plain[0] < 0 or quantities.probability[0] or not (path and path.solution):
        return np.inf
    points = len(stencil.offsets) + np.count_nonzero(stencil.rough[0])
    tighter = path.solution.tolerance / (_TOLERANCE_SHARE * centre.rtol)
    return points * (_SETUP_WORK + path.solution.work * tighter ** (1 / _SOLVER_ORDER))


def solved_stencil(
    centre: Centre, stencil: Stencil, points: list[Point], at: Callable[[Floats], list[Point]]
) -> SolvedStencil | None:
    """`at` makes more points, from their offsets."""
    problem, inner = centre.problem, np.flatnonzero(stencil.rough[0])
    offsets = np.vstack([stencil.offsets[inner] / _SHORTER, np.zeros_like(stencil.offsets[0])])
    points, work = [*points, *at(offsets)], solving_work(centre, stencil)
    (formula,), each = problem.quantities.observables, work / len(points)
    settings = problem.timeline.end, _TOLERANCE_SHARE * centre.rtol, each, _DEARER * each
    found: list[float] = []
    tasks = (Solve(point.compiled, formula, *settings) for point in points)
    problem.pool.run(tasks, found.append, problem.monitor.tick)
    problem.spent += work
    if not np.isfinite(found).all():
        return None
    far, near = np.split(np.array(found[:-1]) - found[-1], [len(stencil.offsets)])
    correction = stencil.correction @ far
    true = stencil.rough[:, inner] @ near * _SHORTER + correction / _SHORTER**2
    return SolvedStencil(correction, true - stencil.weights @ far, float(stencil.middle @ far))
