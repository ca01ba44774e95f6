"""The step for a value of 0, which has no size of its own to take a share of."""

from __future__ import annotations

import math

import numpy as np

from mlssa.estimation.planning.plan import Plan
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.estimation.problem import Problem
from mlssa.estimation.sensitivities.centre import Centre
from mlssa.estimation.sensitivities.coordinates import Coordinate, Coordinates
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbols_in

_TRIED = 10.0 ** np.arange(-30, 31)  # spans any units
_GROWTH, _MOST_GROWTHS = 4, 20  # reach from one firing to 10¹²
_CLEAR_MOVE, _CLEAR_ERRORS = 0.15, 4  # of the quantity, and in standard errors
_MOST_PROBING_WORK = 2e7  # for each try
_DEARER = 8  # times the usual work of a path, at which the value has turned on too much


def least_step(problem: Problem, typical: Coordinates, coordinate: Coordinate) -> float:
    """The least value that adds about one firing or molecule to a path, or a tenth to anything."""
    system, span = problem.runnable.system, problem.timeline.end
    states = typical.states.copy()
    states[: system.species] = np.maximum(states[: system.species], 1)
    values = problem.runnable.values_at(states) | {coordinate.id: np.append(0.0, _TRIED)[:, None]}
    rates = {*system.network.laws, *system.network.flows.values()}
    formulas = [
        formula
        for formula in typical.formulas
        if coordinate.id in (read := symbols_in(formula)) and values.keys() >= set(read)
    ]
    felt = np.zeros(len(_TRIED), bool)
    for formula, found in zip(formulas, evaluate(formulas, values, typical.times), strict=True):
        before, change = np.abs(found[0]), np.abs(found[1:] - found[0])
        large = change * (span if formula in rates else 1.0) >= 1
        felt |= (large | ((change > before / 10) & (before > 0))).any(axis=1)
    return float(_TRIED[felt][0] / 10) if felt.any() else 1.0


def telling_step(centre: Centre, plan: Plan, coordinate: Coordinate, least: float) -> float | None:
    """A quarter of the least value that clearly moves the quantity, if there is one."""
    base = centre.level(plan.levels[0])
    usual, error = centre.value_of([base])
    clear = _CLEAR_MOVE * abs(usual)
    needed = base.paths * (_CLEAR_ERRORS * error / clear) ** 2 if clear else math.inf
    paths = int(max(FEWEST_PATHS, min(needed, _MOST_PROBING_WORK / base.cost)))
    step = None
    for value in least * float(_GROWTH) ** np.arange(_MOST_GROWTHS):
        if not (level := centre.probe(plan, coordinate, value, paths)):
            break
        moved, doubt = centre.value_of([level])
        if abs(moved - usual) > _CLEAR_ERRORS * math.hypot(error, doubt):
            step = float(value) / _GROWTH
            if abs(moved - usual) > clear:
                break
        if level.cost > _DEARER * base.cost + _MOST_PROBING_WORK / paths:
            break
    return step
