"""The step for a value of 0, which has no size of its own to take a share of."""

from __future__ import annotations

import math

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK, SURE_ERRORS
from mlssa.estimation.level import Level
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.estimation.problem import Problem
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbols_in
from mlssa.model.network import MAX_COUNT
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.coordinates import FIRST_STEP, Coordinate, Coordinates
from mlssa.questions.sensitivities.stencil import REACH, Stencil

_TRIED = 10.0 ** np.arange(-30, 31)  # These values span any units.


def least_step(problem: Problem, typical: Coordinates, coordinate: Coordinate) -> float:
    """A tenth of the least value that adds a firing or a molecule, or that changes a formula by
    as much as a first step would.
    """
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
        felt |= (large | ((change > FIRST_STEP * before) & (before > 0))).any(axis=1)
    return float(_TRIED[max(int(felt.argmax()) - 1, 0)]) if felt.any() else 1.0


def sampled_step(centre: Centre, plan: Plan, coordinate: Coordinate, least: float) -> float | None:
    """One whose outermost point changes the paths as much as those of other values do.

    If no value changes them so much, it is the least that surely moves the quantity, or None.
    """
    base, seen = centre.level(plan.levels[0]), None
    paths = max(int(NEGLIGIBLE_WORK / base.cost), FEWEST_PATHS)
    at_zero = centre.probe(plan, coordinate, 0.0, paths) if paths > base.paths else None
    at_zero = at_zero or base
    usual, usual_error = centre.value_of([at_zero])
    for value in _TRIED[(least <= _TRIED) & (least * MAX_COUNT > _TRIED)].tolist():
        if not (level := centre.probe(plan, coordinate, value, paths)):
            break
        moved, error = centre.value_of([level])
        move, noise = abs(moved - usual), math.hypot(usual_error, error)
        # The noise counts too, so that few paths cannot hide a large move.
        change = np.fmax((move + noise) / abs(usual or math.inf), _change(centre, at_zero, level))
        if change > FIRST_STEP:
            return float(value * REACH * FIRST_STEP / change / Stencil.one_sided().offsets.max())
        seen = seen or (value if move > SURE_ERRORS * noise else None)
    return seen


def _change(centre: Centre, usual: Level, moved: Level) -> float:
    """The largest relative change in the paths' firings or in the observables' means.

    A statistic such as a spread may hardly move while these change greatly.
    """
    quantities, before = centre.problem.quantities, usual.summary.sides
    first = quantities.first_moments
    means, spreads = before.mean[0, 0, first], np.sqrt(before.variance[0, 0, first])
    sizes = np.maximum(np.abs(means + quantities.centres[0]), spreads)
    shifts = np.abs(moved.summary.sides.mean[0, 0, first] - means)
    # What was always 0 has no size, so any shift in it counts as just large enough.
    shares = np.nan_to_num(shifts / sizes, posinf=REACH * FIRST_STEP)
    return float(max(*shares, abs(moved.events - usual.events) / max(usual.events, 1.0)))
