"""The rate equations as a control for the length of the differences.

Where noise shifts a quantity only a little, nearly all of a stencil's error is that of the same
stencil on the rate equations. That part can be measured, with far shorter steps, and taken away.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlssa.deterministic.solver import TOLERANCES
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.expression import Expr
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.points import SETUP_WORK, Point, Solve, usual_solution
from mlssa.questions.sensitivities.stencil import Stencil

_SHORTER = 8  # times, are the steps that give the true slopes: their error is 1/64, and is known
_TOLERANCE_SHARE = 1e-4  # of rtol, since the shorter steps magnify the solver's error
_SOLVER_ORDER = 4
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
    quantities = centre.quantities
    if quantities.plain[0] < 0 or quantities.probability[0]:
        return math.inf
    return (len(stencil.offsets) + np.count_nonzero(stencil.rough[0])) * _point_work(centre)


def solver_tolerance(centre: Centre) -> float:
    return min(_TOLERANCE_SHARE * centre.rtol, TOLERANCES[0])


def _point_work(centre: Centre) -> float:
    if not (usual := usual_solution(centre.simulator)):
        return math.inf
    return SETUP_WORK + usual.work * (usual.tolerance / solver_tolerance(centre)) ** (
        1 / _SOLVER_ORDER
    )


def solved_at(centre: Centre, points: Sequence[Point], formulas: Sequence[Expr]) -> Floats:
    """Points × formulas, by the rate equations. It is NaN where those could not be solved."""
    simulator, work, found = centre.simulator, _point_work(centre), list[list[float]]()
    settings = simulator.problem.timeline.end, solver_tolerance(centre), work, formulas
    tasks = (Solve(point.compiled, *settings) for point in points)
    simulator.ledger.pool.run(tasks, found.append, simulator.ledger.monitor.tick)
    simulator.ledger.charge(work * len(points))
    return np.array(found)


def solved_stencil(
    centre: Centre, stencil: Stencil, points: list[Point], at: Callable[[Floats], list[Point]]
) -> SolvedStencil | None:
    """`at` makes more points, from their offsets."""
    inner = np.flatnonzero(stencil.rough[0])
    offsets = np.vstack([stencil.offsets[inner] / _SHORTER, np.zeros_like(stencil.offsets[0])])
    found = solved_at(centre, [*points, *at(offsets)], [*centre.quantities.observables])[:, 0]
    if not np.isfinite(found).all():
        return None
    far, near = np.split(found[:-1] - found[-1], [len(stencil.offsets)])
    correction = stencil.correction @ far
    true = stencil.rough[:, inner] @ near * _SHORTER + correction / _SHORTER**2
    return SolvedStencil(correction, true - stencil.weights @ far, float(stencil.middle @ far))
