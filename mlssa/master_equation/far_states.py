"""Look for what a projection cannot show: states far outside it, from which paths do not return.

In the long run such a state may hold all the probability, however high the barrier before it.
Walks are forced far in many directions, and the rate equations say where each would relax to.
"""

from __future__ import annotations

import bisect
import contextlib
import functools

import numpy as np

from mlssa.budgets import MOST_NUMBERS, NEGLIGIBLE_WORK
from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solver import TOLERANCES, Solver
from mlssa.errors import SimulationError
from mlssa.master_equation.limits import PYTHON_WORK, Steps, Work
from mlssa.master_equation.stationary import Stationary
from mlssa.runtime.launch import Start

_MOST_WALKS = 16  # one for each combination of four counts that rise or fall
_TRIED_DIRECTIONS = 256  # from which those are picked
_BIAS = 30.0  # A walk prefers its own direction by this factor.
_FEWEST_STEPS = 4096  # A barrier this many molecules away is too high for any float.
_EXTENTS = 8  # A walk could also cross the projection this many times.
_EVENT_STEPS = 512  # With events, each step may need Python.
_LEGS = 12  # of a walk to a goal. Each goes about half of the way that is left.
_WALK_WORK = 12  # for each step and channel
_RELAXING_TIMES = 1e3  # The rate equations get this many of the projection's longest time.
_RELAXING_STEPS = 300  # A rough solution that takes more is cycling.
_SAFE = 0.5  # Paths from a state have come back if they have this chance of not leaving again.
_NEAR = 1.5  # jumps: the rate equations stop between whole counts


def far_paths(found: Stationary, equations: RateEquations | None) -> Steps[list[Floats]]:
    """Walks from the projection, each to a resting place of the rate equations that it lacks."""
    projection = found.projection
    walks = yield from _walks(found)
    safe, paths = projection.states[found.safety() > _SAFE], []
    relaxed = functools.partial(_relaxed, found, equations)

    def leads_away(state: Floats) -> bool:
        return not _is_near(found, safe, relaxed(state))

    solve_work = 10 * PYTHON_WORK + 100 * (equations.step_work if equations else 0)
    for walk in walks:
        yield Work(solve_work + 4 * safe.size)
        if not _is_near(found, safe, walk[-1]) and leads_away(walk[-1]):
            yield Work(np.log2(len(walk)) * (solve_work + 4 * safe.size))
            first = bisect.bisect_left(walk, True, 1, len(walk) - 1, key=leads_away)
            onward = _towards(found, walk[first], goal := relaxed(walk[first]))
            paths.append(
                np.vstack([walk[:first], onward if leads_away(onward[-1]) else onward[:1]])
            )
            safe = np.vstack([safe, goal])  # One path to each is enough.
    return paths


def _towards(found: Stationary, start: Floats, goal: Floats) -> Floats:
    """A walk to as near the goal as is easy. A search from its start would flood all below that."""
    chain, path = found.projection.chain, start[None]
    counts = chain.changes.any(axis=0)
    for _ in range(_LEGS):
        gap = np.where(counts, np.nan_to_num(goal - path[-1]), 0.0)
        steps = int(min(np.abs(gap / chain.longest_jumps).sum() / 2 + _LEGS, _FEWEST_STEPS))
        gains = np.maximum(chain.changes @ gap, 0.0)
        weights = 1 + _BIAS**2 * gains / (gains.max() or 1.0)
        (leg,) = _walked(found, path[-1:], weights[None], steps)
        if not (nearest := np.square(leg - goal)[:, counts].sum(axis=1).argmin()):
            break
        path = np.vstack([path, leg[1 : nearest + 1]])
    return path


def _walks(found: Stationary) -> Steps[Floats]:
    """Walks × steps × columns. They are the same whatever the seed."""
    projection, chain = found.projection, found.projection.chain
    generator = np.random.default_rng(0)
    directions = generator.normal(size=(_TRIED_DIRECTIONS, len(chain.rows)))
    directions[:2] = np.abs(directions[:2]) * [[1], [-1]]
    favoured = directions @ chain.changes.T > 0
    favoured = favoured[np.sort(np.unique(favoured, axis=0, return_index=True)[1])[:_MOST_WALKS]]
    weights = np.where(favoured, _BIAS, 1.0) * generator.lognormal(size=favoured.shape)
    going = (found.probabilities + found.transient / (found.transient.sum() or 1.0)) * (
        projection.total > 0
    )
    shares = (np.arange(len(weights)) + 0.5) / len(weights)
    starts = projection.states[np.searchsorted(np.cumsum(going), going.sum() * shares)]
    extents = np.ptp(projection.states, axis=0) / chain.longest_jumps
    steps = _EXTENTS * int(np.nan_to_num(extents, posinf=0.0).max())
    steps = max(steps, _EVENT_STEPS if chain.events else _FEWEST_STEPS)
    steps = min(steps, MOST_NUMBERS // starts.size)
    yield Work(_WALK_WORK * steps * weights.size + 10 * PYTHON_WORK)
    return _walked(found, starts, weights, steps)


def _walked(found: Stationary, starts: Floats, weights: Floats, steps: int) -> Floats:
    projection, chain = found.projection, found.projection.chain
    jumps = chain.transitions(projection.context)
    while True:
        # A law may well be undefined so far from where the model was meant to go.
        with contextlib.suppress(SimulationError), chain.explaining_faults():
            walks = projection.engine.forced_walks(jumps, starts, weights, steps, checkpoint)
            return walks.swapaxes(0, 1)
        steps //= 2


def _relaxed(found: Stationary, equations: RateEquations | None, state: Floats) -> Floats:
    chain, full = found.projection.chain, found.projection.context.copy()
    if not equations or chain.has_stopped(state[None])[0]:
        return state
    full[chain.rows] = state
    span = _RELAXING_TIMES * max(found.times.max(), 1 / found.killing.max())
    with contextlib.suppress(SimulationError):
        start = Start(full, full)
        solver = Solver(equations, TOLERANCES[-1], NEGLIGIBLE_WORK, start, _RELAXING_STEPS)
        full = solver.state
        # Its first step is a share of the span, so a short span comes first.
        for length in (min(span, _RELAXING_TIMES / found.killing.max()), span):
            solver.advance(solver.time + length)
    return full[chain.rows]


def _is_near(found: Stationary, states: Floats, state: Floats) -> bool:
    """A peak only records the way, and has no say in where it leads."""
    chain = found.projection.chain
    if chain.has_stopped(state[None])[0]:
        passages = slice(len(state) - chain.passages, None)
        return bool((states[:, passages] == state[passages]).all(axis=1).any())
    for column, id_ in enumerate(chain.ids):
        if id_ not in chain.runnable.system.network.peaks:
            is_count = id_ in chain.runnable.system.species_row
            gaps = np.abs(states[:, column] - state[column])
            states = states[gaps <= _NEAR * chain.longest_jumps[column] * is_count]
    return bool(len(states))
