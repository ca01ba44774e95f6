"""The steady state that the rate equations reach from the initial one, and the noise around it.

It is found by solving them for ever longer. So it is the one that is reached and not merely one
that exists, and it keeps every conservation law. An L-stable step that long is a step of Newton's
method, so the last decades take a step or two each.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from mlssa.codegen.switches import last_breakpoint
from mlssa.deterministic.linear_noise import LinearNoise, Variances
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import OutOfWork, Solver, SolverFailure, TooManyFirings
from mlssa.errors import listing
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr
from mlssa.model.roundoff import ROUNDOFF
from mlssa.runtime.reach import Reach

_DECADES = 40  # of time: more than lie between any model's fastest and slowest process
_MOST_STEPS = 100_000  # some thousands of cycles of an oscillation that is dying away
# A decade of time is quiet if it moves each count by less than the sum of these two.
_QUIET_SHARE = 1e-7  # of the count
_QUIET_COUNT = 1e-8  # molecules
# A process that has hardly begun is quiet too, but moves more in each decade than in the last.
# That is believed down to this share of a quiet change, below which it may be round-off.
_LEAST_TREND = 1e-4
_FORCED_DECADES = 12  # are searched for a late pulse, where laws vary smoothly in time
_SAME_VARIANCE = 0.01  # at one time and at twice that time, if the noise has settled


def steady_state(equations: RateEquations, observables: Collection[Expr]) -> Solution:
    """A solution that ends at it, in all that still affects the observables.

    Raises `SolverFailure` if none is reached.
    """
    if _last_switch(equations) == math.inf:
        raise SolverFailure(
            "the rate equations reach no steady state, since a law or an event keeps switching in "
            "time. Give a finite time."
        )
    solver = Solver(equations, most_steps=_MOST_STEPS)
    try:
        if not run_until_settled(solver, observables):
            raise SolverFailure(_why_unsettled(solver.solution()))
    except (OutOfWork, TooManyFirings):
        raise SolverFailure(_why_unsettled(solver.solution())) from None
    return solver.solution()


def run_until_settled(solver: Solver, observables: Collection[Expr] = ()) -> bool:
    """Advance it by decades of time, and say whether it came to rest. Given observables, what
    can no longer affect them may go on changing.
    """
    equations = solver.equations
    size, first = equations.size, _first_time_scale(equations, solver.state)
    soonest = max(_last_switch(equations), first * 10.0**_FORCED_DECADES * equations.system.timed)
    moved, least = np.full(size, np.inf), _QUIET_COUNT * equations.units
    for decade in range(_DECADES):
        before, earlier, began = solver.state[:size].copy(), moved, solver.time
        solver.advance(first * 10.0**decade)
        # A cycle may end a decade where it began it, so all that lies between counts.
        solution = solver.solution()
        ranges = np.ptp(solution.unknowns[solution.times >= began], axis=0)
        moved = ranges / (_QUIET_SHARE * np.abs(before) + least)
        if observables and (moved > 1).any() and _are_quiet(observables, solution, began):
            states = solution.at(np.array([began, solver.time])).T[:, :, None]
            idle = Reach(equations.runnable, states).without_effect(observables)
            moved[[id_ in idle for id_ in equations.system.layout.ids]] = 0.0
        if solver.next_due < math.inf or any(time > began for time in solution.jumps):
            moved[:] = np.inf
        dying = moved <= np.maximum(earlier / 2, _LEAST_TREND)
        if solver.time > 100 * soonest and (earlier <= 1).all() and dying.all():
            return True
    return False


def _are_quiet(observables: Collection[Expr], solution: Solution, since: float) -> bool:
    ends = solution.at(np.array([since, solution.times[-1]])).T
    values = evaluate(observables, solution.equations.runnable.values_at(ends))
    return all(np.ptp(each) <= _QUIET_SHARE * np.abs(each).max() + _QUIET_COUNT for each in values)


def _first_time_scale(equations: RateEquations, state: Floats) -> float:
    size = equations.size
    relative = np.abs(equations.at(state).drift) / (np.abs(state[:size]) + equations.units)
    fastest = max(equations.fastest_rate(state), relative.max(initial=0.0))
    return 1 / fastest if 0 < fastest < math.inf else 1.0


def _last_switch(equations: RateEquations) -> float:
    return last_breakpoint(equations.system.switches, equations.runnable.values)


def _why_unsettled(solution: Solution) -> str:
    end, names = solution.times[-1], np.array(solution.equations.system.layout.ids)
    late = np.abs(solution.unknowns[np.searchsorted(solution.times, end / 10, "right") - 1 :])
    moving = np.ptp(late, axis=0) > _QUIET_SHARE * late[0] + _QUIET_COUNT * solution.equations.units
    growing = (
        moving & (late[-1] > 2 * late[0]) & (late[-1] > 2 * late[: len(late) // 2].max(axis=0))
    )
    what = "still growing" if growing.any() else "still changing, as in an oscillation"
    which = listing([repr(str(name)) for name in names[growing if growing.any() else moving]])
    return (
        f"the rate equations reach no steady state: at t = {end:.3g}, {which or 'a law'} is "
        f"{what}. Give a finite time, or ask only for quantities that do not depend on it."
    )


def steady_variances(solution: Solution, gradients: Floats) -> Variances:
    """For quantities with these gradients (quantities × unknowns). One that grows is infinite."""
    remembers = solution.events or solution.initial_jump.noise.size
    covariance = None if remembers else _stationary_covariance(solution)
    if covariance is not None:
        values = np.maximum(((gradients @ covariance) * gradients).sum(axis=1), 0.0)
        return Variances(values[None], np.ones((1, len(values)), bool))
    # Without a force that restores every deviation, the noise depends on the way here.
    times = solution.times[-1] * np.array([0.5, 1.0])
    (half, whole), settled = LinearNoise(solution, times, gradients[None]).variances()
    floor = _QUIET_SHARE * ((gradients * solution.equations.units) ** 2).sum(axis=1)
    steady = settled.all(axis=0) & (np.abs(whole - half) <= _SAME_VARIANCE * whole + floor)
    return Variances(np.where(steady, whole, np.inf)[None], np.ones((1, len(whole)), bool))


def _stationary_covariance(solution: Solution) -> Floats | None:
    """By Lyapunov's equation on the species that the conservation laws leave free. None unless
    every deviation of those dies away.
    """
    from scipy import linalg

    equations = solution.equations
    state, changes = solution.at(solution.times[-1:])[0], equations.system.changes.dense()
    rates, _, jacobian = equations.at(state)
    changes = np.vstack([changes, np.zeros((equations.system.variables, len(rates)))])
    gram = changes @ changes.T
    gram[equations.system.flow_rows, equations.system.flow_rows] = 1.0
    if not (rank := np.linalg.matrix_rank(gram, hermitian=True)):
        return np.zeros_like(jacobian)
    # Scarce species are kept as the free ones, since a difference of totals would lose them.
    scale = np.sqrt(np.abs(state[: equations.size]) + equations.units)
    free = linalg.qr(gram / scale, mode="r", pivoting=True)[1][:rank]
    link = np.linalg.solve(gram[np.ix_(free, free)], gram[free]).T * scale[free]
    reduced, noise = jacobian[free] @ link / scale[free, None], changes[free] / scale[free, None]
    modes = np.linalg.eigvals(reduced)
    # A mode is neutral if its rate is only round-off beside the fastest.
    if not modes.real.max() < -ROUNDOFF * np.abs(modes).max():
        return None
    return link @ linalg.solve_continuous_lyapunov(reduced, -(noise * rates) @ noise.T) @ link.T
