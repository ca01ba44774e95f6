"""Take the same differences on the rate equations, where far shorter steps show their error.

Where noise shifts a quantity only a little, nearly all of a stencil's error is that of the same
stencil on the rate equations, and can be subtracted.

They also show aliasing. One step in a period may move a late phase by whole cycles, and a late dose
may wear off within one step. The points can then lie on a smooth curve with quite another slope.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlssa.codegen.features import ModelFeature
from mlssa.deterministic.solver import TOLERANCES
from mlssa.estimation.error_model import path_variance
from mlssa.estimation.request import DEFAULT_RTOL
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.expression import Expr, symbol
from mlssa.model.roundoff import STEPS
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.questions.sensitivities.points import POINT_WORK, Centre, Point, Solve
from mlssa.questions.sensitivities.slopes import MOST_BIAS
from mlssa.questions.sensitivities.stencil import Stencil, orthogonal_signs

_SHORT_SHARE = 1 / 8  # Steps of this share of the length have a 64th of the error, which is known.
_SHORT_STEP = 5e-4  # This relative step resolves hundreds of cycles, and is far above solver error.
_SOLVER_ORDER = 4  # The solver's work grows as this root of its precision.
_DIRECTIONS = 2  # Aliasing is sought along more than one, since two periods may cancel along one.
# Unless a clock drives them, paths that differ by this share of their mean share no phase.
_OUT_OF_PHASE = 0.25
_CLOCKS = {
    ModelFeature.SWITCHES,
    ModelFeature.SMOOTH_TIME,
    ModelFeature.RATE_RULES,
    ModelFeature.DELAYS,
}


class SolvedStencil(NamedTuple):
    """What a stencil makes of the rate equations. Each array's last axis is that of the formulas.

    middle: the true values at the centre.
    changes: from there to each point.
    shortfall: the true slopes less the stencil's, over one step.
    """

    middle: Floats
    changes: Floats
    shortfall: Floats


def solved_stencil(
    centre: Centre, stencil: Stencil, points: Sequence[Point], formulas: Sequence[Expr],
    short_share: float = _SHORT_SHARE,
) -> SolvedStencil:  # fmt: skip
    """It has NaN where the equations could not be solved."""
    inner, ledger = np.flatnonzero(stencil.rough[0]).tolist(), centre.simulator.ledger
    points = [*points, *(points[each].scaled(short_share) for each in inner), points[0].scaled(0)]
    work, found = solving_work(centre), list[list[float]]()
    settings = centre.problem.timeline.end, _tolerance(centre), work, formulas
    tasks = (Solve(point.compiled, *settings) for point in points)
    ledger.pool.run(tasks, found.append, ledger.monitor.tick)
    ledger.charge(work * len(points))
    far, near = np.split(np.subtract(found[:-1], found[-1]), [len(stencil.offsets)])
    true = stencil.rough[:, inner] @ near / short_share + stencil.correction @ far * short_share**2
    return SolvedStencil(np.array(found[-1]), far, true - stencil.weights @ far)


def solving_work(centre: Centre) -> float:
    """The work at one point. It is infinite if the rate equations have no solution."""
    if not (usual := centre.solution):
        return math.inf
    return POINT_WORK + usual.work * (usual.tolerance / _tolerance(centre)) ** (1 / _SOLVER_ORDER)


def _tolerance(centre: Centre) -> float:
    """The solver's usual one serves the default target, and a tighter target needs as much more."""
    return TOLERANCES[0] * min(centre.rtol / DEFAULT_RTOL, 1.0)


def aliases(centre: Centre, coordinates: Sequence[Coordinate], step: float) -> bool:
    """Whether the stencil misses a slope by more than its own correction shows, or misses a peak
    between its points.
    """
    quantities, system = centre.problem.quantities, centre.problem.runnable.system
    # Conditions and the flags of passages jump on the rate equations, but noise smooths them.
    read = quantities.reads - system.network.accumulators.passage_ids
    formulas = [symbol(id_) for id_ in system.layout.ids if id_ in read]
    formulas += [each for each in quantities.observables if each.op not in STEPS]
    if not (formulas and _keeps_phase(centre)):
        return False
    one_molecule = [float(each.value in system.species_row) for each in formulas]
    stencil, short = Stencil.central(1), min(_SHORT_STEP / step, _SHORT_SHARE)
    share = max(MOST_BIAS * centre.rtol * step, _tolerance(centre) / short)
    for signs in orthogonal_signs(len(coordinates))[:_DIRECTIONS]:
        points = [Point(centre, coordinates, signs * step * length) for length in stencil.offsets]
        middle, changes, shortfall = solved_stencil(centre, stencil, points, formulas, short)
        missed = np.abs(shortfall) - np.abs(stencil.correction @ changes)
        peak = np.abs(stencil.middle @ changes) - np.ptp(changes, axis=0)
        if (np.maximum(missed, peak) > share * np.maximum(np.abs(middle), one_molecule)).any():
            return True
    return False


def _keeps_phase(centre: Centre) -> bool:
    """Whether paths may stay in phase with the solution of the rate equations."""
    problem, first = centre.problem, centre.problem.quantities.first_moments
    if not (centre.solution and problem.timeline.span):
        return False
    if centre.is_certain or problem.runnable.system.features & _CLOCKS:
        return True
    means = centre.state.errors.delta.means[:, first] + problem.quantities.centres
    spreads = np.sqrt(path_variance(centre.state.levels)[:, first])
    return bool((spreads < _OUT_OF_PHASE * np.abs(means)).any())
