"""The step for a value of 0, which has no size of its own to take a share of."""

from __future__ import annotations

import math

import numpy as np

from mlssa.estimation.level import Level
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.estimation.problem import Problem
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbols_in
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.coordinates import Coordinate, Coordinates

_TRIED = 10.0 ** np.arange(-30, 31)  # spans any units
# These reach from one firing to 10¹². Until a value shows an effect, several are taken at a stride.
_GROWTH, _MOST_GROWTHS, _STRIDE = 4, 21, 4
_CLEAR_MOVE, _CLEAR_ERRORS = 0.15, 4  # of the quantity, and in standard errors
_FAR_MOVE = 0.5  # of the quantity. A step that might move it further is no small one.
_OTHER_PATHS = 0.3  # of their firings or their means: as far as any other value is moved
_CLOSER_LOOK = 100  # times the paths, which show a move of a tenth the size
_MOST_PROBING_WORK = 5e7  # for each try
# A value has turned on too much once a path takes this many times its usual work, and this more.
_DEARER, _LEAST_DEAR_WORK = 8, 1e4


def least_step(problem: Problem, typical: Coordinates, coordinate: Coordinate) -> float:
    """The least value that adds about one firing or molecule to a path, or a tenth to anything."""
    system, span = problem.runnable.system, problem.timeline.end
    states = typical.states.copy()
    states[: system.species] = np.maximum(states[: system.species], 1)
    values = problem.runnable.values_at(states) | {coordinate.id: np.append(0.0, _TRIED)[:, None]}
    rates = {*system.network.laws, *system.network.flows.values()}
    formulas = [
        each for each in typical.readers[coordinate.id] if values.keys() >= set(symbols_in(each))
    ]
    felt = np.zeros(len(_TRIED), bool)
    for formula, found in zip(formulas, evaluate(formulas, values, typical.times), strict=True):
        before, change = np.abs(found[0]), np.abs(found[1:] - found[0])
        large = change * (span if formula in rates else 1.0) >= 1
        felt |= (large | ((change > before / 10) & (before > 0))).any(axis=1)
    return float(_TRIED[felt][0] / 10) if felt.any() else 1.0


def telling_step(centre: Centre, plan: Plan, coordinate: Coordinate, least: float) -> float | None:
    """A quarter of the least value that moves the quantity far, or else the least that shows."""
    base = centre.level(plan.levels[0])
    usual, error = centre.value_of([base])
    clear, most = _CLEAR_MOVE * abs(usual), _MOST_PROBING_WORK / base.cost
    needed = 2 * base.paths * (_CLEAR_ERRORS * error / clear) ** 2 if clear else 0.0
    if far := _least_moving(centre, plan, coordinate, least, clear, int(min(needed, most))):
        return far / _GROWTH
    closely = int(min(_CLOSER_LOOK * needed, most))
    return _least_moving(centre, plan, coordinate, least, 0.0, closely) if needed else None


def _least_moving(
    centre: Centre, plan: Plan, coordinate: Coordinate, least: float, clear: float, paths: int
) -> float | None:
    """Where the paths are too few to tell, it is the least that might move the quantity far."""
    base, paths = centre.level(plan.levels[0]), max(paths, FEWEST_PATHS)
    at_zero = centre.probe(plan, coordinate, 0.0, paths) if paths > base.paths else None
    usual, error = centre.value_of([at_zero or base])
    power, stride = 0, _STRIDE
    while power < _MOST_GROWTHS:
        level = centre.probe(plan, coordinate, value := least * _GROWTH**power, paths)
        moved, doubt = centre.value_of([level]) if level else (usual, 0.0)
        move, noise = abs(moved - usual), _CLEAR_ERRORS * math.hypot(error, doubt)
        moves = move > max(clear, noise) or 0 < _FAR_MOVE * abs(usual) < move + noise / 2
        differ = bool(level and _paths_differ(centre, at_zero or base, level))
        is_sound = level and level.cost < _DEARER * base.cost + _LEAST_DEAR_WORK
        if is_sound and math.isfinite(move + noise) and not (moves or differ):
            power += stride
        elif power and stride > 1:
            power, stride = power - stride + 1, 1
        elif differ:  # On average they began to at half this value.
            return float(value) / math.sqrt(_GROWTH)
        else:
            return float(value) if moves else None
    return None


def _paths_differ(centre: Centre, usual: Level, moved: Level) -> bool:
    """The quantity may hardly change while the paths fire far more, or go somewhere else."""
    if abs(moved.events - usual.events) > max(_OTHER_PATHS * usual.events, 1.0):
        return True
    quantities, before = centre.quantities, usual.summary.sides
    features = [quantities.first_moments[each] for each in quantities.centred]
    means, spreads = before.mean[0, 0, features], np.sqrt(before.variance[0, 0, features])
    sizes = np.maximum(np.abs(means + quantities.centres[0, quantities.centred]), spreads)
    shifts = np.abs(moved.summary.sides.mean[0, 0, features] - means)
    return bool((shifts > _OTHER_PATHS * sizes).any())
