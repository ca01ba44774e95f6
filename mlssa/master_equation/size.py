"""A forecast of the states that a solution needs, from the rate equations and their noise."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import TOLERANCES, Solver
from mlssa.errors import SimulationError
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.limits import Unsolvable, too_large
from mlssa.master_equation.projection import free_columns
from mlssa.runtime.launch import Start

_SHARES = np.array([1 / 64, 1 / 8, 1 / 2, 1])  # of the span, at which the noise is judged
_LOOK_BACK = 0.5  # The noise is that of this share of the time so far.
_MOST_COLUMNS = 40  # Any that are left out only make the bound lower.
_DOUBLINGS = 50  # of the time in Smith's iteration, which reach the slowest mode that a float can
_DECADES = 12  # of time that the long run is followed for, past its slowest reaction
_RUNAWAY = 1e9  # molecules, for a count that is still rising then


def least_states(chain: Chain, solution: Solution) -> float:
    """The exponential of the entropy, at the time when that is largest. A distribution needs
    several times as many states in each direction, so this is a safe lower bound.
    """
    times = solution.times[0] + _SHARES * (solution.times[-1] - solution.times[0])
    states = solution.at(times)
    going = ~chain.has_stopped(states[:, chain.rows]) & (times > solution.times[0])
    # An event may have reset the noise.
    since = [max([solution.times[0], *(t for t in solution.jumps if t <= now)]) for now in times]
    spans = _LOOK_BACK * (times - since)
    pairs = zip(states[going], spans[going], strict=True)
    return max(
        (_volume(chain, solution.equations, *pair) for pair in pairs if pair[1]), default=1.0
    )


def _volume(chain: Chain, equations: RateEquations, state: Floats, span: float) -> float:
    """Of the linear noise that builds up over the `span`, if no deviation is let grow."""
    sizes = np.where(chain.changes.any(axis=0), np.abs(state[chain.rows]) + 1, 0.0)
    # Scarce species are kept as the free ones, since their noise is the smaller.
    if not (
        free := free_columns(chain, np.where(sizes, 1 / np.maximum(sizes, 1), 0.0), len(sizes))
    ):
        return 1.0
    rates, _, jacobian = equations.at(state)
    changes, counts = chain.changes[:, free], np.flatnonzero(sizes)
    link = np.linalg.lstsq(changes, chain.changes[:, counts], rcond=None)[0].T
    drift = jacobian[np.ix_(chain.rows[free], chain.rows[counts])] @ link
    noise, unit = (changes.T * np.abs(rates[chain.channels])) @ changes, np.eye(len(free))
    if not (np.isfinite(drift).all() and np.isfinite(noise).all()):
        return 1.0
    modes = np.linalg.eigvals(drift)
    damping = max(2 * modes.real.max(), 0.0) + 1 / span
    shift = math.sqrt(damping * (damping + np.abs(modes).max()))
    inverse = np.linalg.inv((shift + damping) * unit - drift)
    step, covariance = 2 * shift * inverse - unit, 2 * shift * inverse @ noise @ inverse.T
    for _ in range(_DOUBLINGS):
        if not np.abs(step).max() > 1e-3:
            break
        covariance, step = covariance + step @ covariance @ step.T, step @ step
    spacing = np.gcd.reduce(changes.astype(np.int64), axis=0)
    covariance, volume = covariance / np.outer(spacing, spacing), 1.0
    for _ in range(min(len(free), _MOST_COLUMNS)):
        own = covariance[covariance.diagonal().argmax()]
        # Below a variance of 1, a count is too far from normal to judge.
        if not 1 < (variance := covariance.diagonal().max()) < math.inf:
            break
        volume *= math.sqrt(2 * math.pi * math.e * variance)
        covariance = covariance - np.outer(own, own) / variance
    return volume


def check_long_run_size(chain: Chain, equations: RateEquations, start: Floats, unit: float) -> None:
    """Refuse a long run that is out of reach. Its projection holds the whole way there."""
    with contextlib.suppress(SimulationError):
        solver = Solver(equations, TOLERANCES[-1], NEGLIGIBLE_WORK, Start(start, start))
        for decade in range(_DECADES):
            solver.advance(solver.time + unit * 10.0**decade)
            if chain.has_stopped(solver.state[None, chain.rows])[0]:
                return
    if not (solution := solver.solution()).times[-1] > solution.times[0]:
        return
    counts = np.flatnonzero(chain.changes.any(axis=0))
    half, end = solution.at(solution.times[-1] * np.array([0.5, 1.0]))[:, chain.rows[counts]]
    if (rising := (end > _RUNAWAY) & (end > 1.1 * half)).any():
        name = chain.ids[counts[rising.argmax()]]
        raise Unsolvable(f"{name!r} can grow without bound", "Give a finite time.")
    journey = (np.abs(end - start[chain.rows[counts]]) / chain.longest_jumps[counts]).max(initial=0)
    if (least := max(least_states(chain, solution), journey)) > chain.most_states:
        raise too_large(least, chain.most_bytes)
