"""Transients that are too faint or too slow for trial paths to show, but not the rate equations."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np

from mlssa.budgets import BRIEF_WORK, ROUND_OFF
from mlssa.deterministic.solver import Solver
from mlssa.errors import SimulationError
from mlssa.model.evaluation import evaluate
from mlssa.questions.long_run import mixing, reasons
from mlssa.questions.long_run.courses import QUARTER, Courses
from mlssa.questions.long_run.destinations import destination
from mlssa.questions.long_run.reasons import TooShort
from mlssa.runtime.launch import Start
from mlssa.runtime.reach import NEAR_LIMIT

_CYCLE_SPANS = 4  # A beat between two cycles seldom moves one way over so many.
_WINDOW_POWER = 8  # Under a window of sin⁸, a part of one cycle in 16 biases a mean by about 10⁻⁸.


def check_transient(courses: Courses) -> None:
    """A variable that seems at rest may still creep on, and so change a law, a quantity or another
    rate rule. Raises `TooShort` if it does not slow down, or if more of that change is to come than
    the last quarter of the span showed.
    """
    structure, runnable = courses.structure, courses.structure.runnable
    flows = runnable.system.network.flows
    ruled = np.isin(structure.ids, list(flows))
    if (drifting := ruled & mixing.drifting(courses)[: len(ruled)]).any():
        raise TooShort(reasons.slow(structure.ids[drifting.argmax()], courses.time), promising=True)
    if not (fading := ruled & mixing.fading(courses)[: len(ruled)]).any():
        return
    end, rows = courses.ends[:, 0], structure.rows[fading]
    limit = destination(structure, Start(end, end), courses.span)[0][rows]
    # The way there counts too, since a law may act only within some range of a variable.
    left = np.append(0.5 ** np.arange(1, np.finfo(float).nmant), 0)
    way = limit[:, None] + np.outer(end[rows] - limit, left)
    course = np.column_stack([courses.states[rows, QUARTER, 0], end[rows], way])
    others = [flows[id_] for id_ in itertools.compress(structure.ids, ruled & ~fading)]
    # A law may be 0 only because this path happens to lack a reactant.
    for state in (end[:, None], structure.with_every_species(end[:, None])):
        states = np.repeat(state, course.shape[1], axis=1)
        states[rows] = course
        changes = evaluate(others, runnable.values_at(states), courses.time)
        observed = courses.coordinates.values(states)[len(ruled) :]
        rates = runnable.rates_at(states)[structure.channels]
        before, now, *later = np.transpose(np.broadcast_arrays(*observed, *rates, *changes))
        if (np.abs(later - now) > np.abs(now - before) + NEAR_LIMIT * np.abs(now)).any():
            name = structure.ids[fading.argmax()]
            raise TooShort(reasons.slow(name, courses.time), promising=True)


def check_cycle(courses: Courses) -> None:
    """Raises `TooShort` if the cycle's centre or size moves one way in every span."""
    structure, end = courses.structure, courses.ends[:, 0]
    if not structure.equations:
        return
    # A looser tolerance would itself damp the cycle.
    solver = Solver(structure.equations, ROUND_OFF, BRIEF_WORK, Start(end, end))
    with contextlib.suppress(SimulationError):
        solver.advance(courses.time + _CYCLE_SPANS * courses.span)
    if solver.time == courses.time:
        return
    solution, edges = solver.solution(), np.linspace(courses.time, solver.time, _CYCLE_SPANS + 1)
    moments = []
    for first, last in itertools.pairwise(edges):
        # Gauss's rule within each of the solver's steps, so that no event falls inside one.
        knots = np.unique(solution.times.clip(first, last))
        lengths = np.diff(knots)
        times = (knots[:-1] + lengths * (0.5 + np.array([[-0.5], [0.5]]) / 3**0.5)).ravel()
        weights = (
            np.tile(lengths, 2) * np.sin(np.pi * (times - first) / (last - first)) ** _WINDOW_POWER
        )
        values = courses.coordinates.values(solution.at(times).T)
        centres = np.average(values, 1, weights, keepdims=True)
        moments.append([centres[:, 0], np.average((values - centres) ** 2, 1, weights) ** 0.5])
    changes = np.diff(moments, axis=0)
    moving = ((changes > courses.floors).all(0) | (changes < -courses.floors).all(0)).any(axis=0)
    if moving.any():
        name = courses.coordinates.names[moving.argmax()]
        raise TooShort(reasons.slow(name, courses.time), promising=True)
