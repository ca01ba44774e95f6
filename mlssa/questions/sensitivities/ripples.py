"""Find ripples in a quantity that are too fine for a stencil to see.

A period moves the phase at a late time by whole cycles within one step, and the stencil's points
may then lie on a smooth curve that has quite another slope. So may those of a late dose that wears
off within one step. The rate equations show that.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlssa.codegen.features import ModelFeature
from mlssa.estimation.error_model import path_variance
from mlssa.model.expression import symbol
from mlssa.model.roundoff import STEPS
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.questions.sensitivities.solved import solved_at, solver_tolerance
from mlssa.questions.sensitivities.stencil import Stencil, orthogonal_signs

_SHORT_STEP = 5e-4  # relative. It resolves some hundreds of cycles, and is far above solver error.
_SHORT_SHARE = 1 / 16  # of a step that is itself nearly so short
_DIRECTIONS = 2  # since two ripples may cancel along one
_TOLERATED = 0.5  # of rtol
# Without a clock, paths that differ by this share of the quantity have lost their common phase.
_OUT_OF_PHASE = 0.25
_CLOCKS = {
    ModelFeature.SWITCHES,
    ModelFeature.SMOOTH_TIME,
    ModelFeature.RATE_RULES,
    ModelFeature.DELAYS,
}


def may_ripple(centre: Centre) -> bool:
    """Whether paths may keep a phase, and the rate equations can show it."""
    simulator, path = centre.simulator, centre.simulator.problem.solving.path
    if not (path and path.solution and simulator.problem.timeline.span):
        return False
    if centre.is_certain or simulator.problem.runnable.system.features & _CLOCKS:
        return True
    first = centre.quantities.first_moments
    means = centre.state.errors.delta.means[:, first] + centre.quantities.centres
    spreads = np.sqrt(path_variance(centre.state.levels)[:, first])
    return bool((spreads < _OUT_OF_PHASE * np.abs(means)).any())


def ripples(centre: Centre, coordinates: Sequence[Coordinate], step: float) -> bool:
    """Whether the stencil misses a slope by more than its own correction shows, or misses a peak
    between its points.
    """
    quantities, system = centre.quantities, centre.simulator.problem.runnable.system
    # Noise smooths what is all or nothing on the rate equations: conditions, and passages' flags.
    read = quantities.reads - system.network.accumulators.passage_ids
    formulas = [symbol(id_) for id_ in system.layout.ids if id_ in read]
    formulas += [each for each in quantities.observables if each.op not in STEPS]
    floors = [float(each.value in system.species_row) for each in formulas]  # a molecule
    if not formulas:
        return False
    stencil, short = Stencil.central(1), min(_SHORT_STEP / step, _SHORT_SHARE)
    lengths = np.append(stencil.offsets[:, 0], [short, -short, 0.0])
    share = max(_TOLERATED * centre.rtol * step, solver_tolerance(centre) / short)
    for signs in orthogonal_signs(len(coordinates))[:_DIRECTIONS]:
        points = [centre.point(coordinates, signs * step * length) for length in lengths]
        found = solved_at(centre, points, formulas)
        far, (above, below, middle) = found[:-3], found[-3:]
        missed = np.abs((above - below) / (2 * short) - stencil.weights[0] @ far)
        missed -= np.abs(stencil.correction[0] @ far)
        peak = np.abs(middle - stencil.middle @ far) - np.ptp(far, axis=0)
        if (np.maximum(missed, peak) > share * np.maximum(np.abs(middle), floors)).any():
            return True
    return False
