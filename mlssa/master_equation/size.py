"""A forecast of the states that a solution needs, from the rate equations and their noise."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import TOLERANCES, Solver
from mlssa.errors import SimulationError
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.limits import Unsolvable, too_large
from mlssa.master_equation.projection import build_work, free_columns
from mlssa.model.enclosures import enclosures
from mlssa.model.expression import symbol
from mlssa.runtime.launch import Start

# The noise is followed between these shares of the span, at the rates of each middle.
_SHARES = np.array([0, 1 / 27, 1 / 9, 1 / 3, 2 / 3, 1])
_HELD = 8.0  # plus 2 a column: under the squared radius of the ellipsoid that holds 99.9%
_WIDTH = 12  # standard deviations, of a projection
_LEAST_WIDTH = 2.5  # states, of one along a scarce species
_DECADES = 12  # of time that the long run is followed for, past the longest time seen so far
_RUNAWAY = 1e9  # molecules, for a count that is still rising then
# The work of a solution, roughly: some projections, and for each state either ticks or solves.
_PROJECTIONS = 4
_TICK_WORK = 1.0  # for each channel, and each event of a typical path
_SOLVES_WORK = 1500  # for each state, times the root of the largest front


class Size(NamedTuple):
    """least: a lower bound on the states.
    work: a guess at that of the whole solution.
    """

    least: float = 1.0
    work: float = math.inf


def size_of(chain: Chain, solution: Solution, long_run: bool) -> Size:
    first, last = solution.times[[0, -1]]
    times = first + _SHARES * (last - first)
    sizes = np.abs(solution.at(times)[:, chain.rows]).max(axis=0) + 1
    # Scarce species are kept as the free ones, since their noise is the smaller.
    free = free_columns(chain, chain.is_count / sizes, len(sizes))
    least, likely, noise = 1.0, _LEAST_WIDTH ** len(free), _Noise(chain, solution.equations, free)
    middles = solution.at((times[:-1] + times[1:]) / 2)
    for start, end, state in zip(times, times[1:], middles, strict=False):
        if not free or chain.has_stopped(state[None, chain.rows])[0]:
            break
        # An event may have reset the noise.
        since = max([start, *(time for time in solution.jumps if time <= end)])
        spreads = noise.after(state, end - since, is_reset=since > start)
        if chain.passages_to_stop and noise.may_stop(state):
            break
        wide = spreads[spreads > 1]  # A scarcer count is too far from normal to judge.
        least = max(least, _ball(len(wide), _HELD + 2 * len(wide)) * wide.prod())
        widths = np.maximum(_WIDTH * spreads, _LEAST_WIDTH)
        likely = max(likely, _ball(len(wide), 1 / 4) * widths.prod())
    solving = _SOLVES_WORK * likely ** (0.5 - 0.5 / max(len(free), 1))
    ticking = _TICK_WORK * len(chain.channels) * solution.firings[chain.channels].sum()
    each = solving / _PROJECTIONS if long_run else min(ticking, _PROJECTIONS * solving)
    return Size(least, _PROJECTIONS * build_work(chain, likely) + likely * each)


def _ball(dimensions: int, squared_radius: float) -> float:
    half = dimensions / 2
    return float(np.exp(half * math.log(math.pi * squared_radius) - math.lgamma(half + 1)))


class _Noise:
    """The linear noise of the `free` columns, in which no deviation is let grow."""

    def __init__(self, chain: Chain, equations: RateEquations, free: list[int]) -> None:
        self._chain, self._equations, self._changes = chain, equations, chain.changes[:, free]
        self._counts = counts = np.flatnonzero(chain.is_count)
        self._block = np.ix_(chain.rows[free], chain.rows[counts])
        self._link = np.linalg.lstsq(self._changes, chain.changes[:, counts], rcond=None)[0].T
        self._spacing = chain.spacings[free]
        self._covariance, self._unit = np.zeros((len(free),) * 2), np.eye(len(free))

    def may_stop(self, state: Floats) -> bool:
        """Whether the noise may well carry a path to a passage from this state."""
        chain, sds = self._chain, np.zeros(len(self._chain.rows))
        sds[self._counts] = np.sqrt(
            np.abs(((self._link @ self._covariance) * self._link).sum(axis=1))
        )
        middle = state[chain.rows]
        ends = zip(middle - _WIDTH / 4 * sds, middle + _WIDTH / 4 * sds, strict=True)
        conditions = chain.passage_conditions
        box = dict(zip(map(symbol, chain.ids), ends, strict=False))
        found = enclosures(conditions, box, chain.values(middle[None], state))
        return any(np.any(found[condition][1] > 0) for condition in conditions)

    def after(self, state: Floats, span: float, is_reset: bool) -> Floats:
        """The standard deviation of each column given the earlier ones, in its own jumps."""
        rates, _, jacobian = self._equations.at(state)
        drift = np.nan_to_num(jacobian[self._block] @ self._link, posinf=0.0, neginf=0.0)
        noise = (self._changes.T * np.abs(rates[self._chain.channels])) @ self._changes
        drift -= 2 * max(np.linalg.eigvals(drift).real.max(), 0.0) * self._unit
        doublings = math.frexp(1 + np.abs(drift).max() * span)[1] + 1
        length = span / 2**doublings
        step = np.linalg.inv(self._unit - length * drift)
        added = length * step @ noise @ step.T
        for _ in range(doublings):
            added, step = added + step @ added @ step.T, step @ step
        self._covariance = added + step @ self._covariance @ step.T * (not is_reset)
        # A mode that nothing restores still meets a wall, as where a count reaches 0.
        sds, counts = np.sqrt(np.abs(self._covariance.diagonal())), state[self._block[0].ravel()]
        shrinking = np.fmin((np.abs(counts) + 1) / 2 / sds, 1.0) / self._spacing
        rest = self._covariance * np.outer(shrinking, shrinking)
        spreads = np.zeros(len(rest))
        for place in range(len(rest)):
            own = rest[rest.diagonal().argmax()]
            if not 0 < (variance := rest.diagonal().max()) < math.inf:
                break
            spreads[place], rest = math.sqrt(variance), rest - np.outer(own, own) / variance
        return spreads


def check_long_run_size(chain: Chain, equations: RateEquations, start: Floats, unit: float) -> None:
    """Refuse a long run that is out of reach. Its projection holds the whole way there."""
    solver = Solver(equations, TOLERANCES[-1], NEGLIGIBLE_WORK, Start(start, start))
    with contextlib.suppress(SimulationError):
        for decade in range(_DECADES):
            solver.advance(solver.time + unit * 10.0**decade)
            if chain.has_stopped(solver.state[None, chain.rows])[0]:
                return
    if not (solution := solver.solution()).times[-1] > solution.times[0]:
        return
    counts = np.flatnonzero(chain.is_count)
    half, end = solution.at(solution.times[-1] * np.array([0.5, 1.0]))[:, chain.rows[counts]]
    if (rising := (end > _RUNAWAY) & (end > 1.1 * half)).any():
        name = chain.ids[counts[rising.argmax()]]
        raise Unsolvable(
            f"by the rate equations {name!r} can grow without bound", "Give a finite time."
        )
    journey = (np.abs(end - start[chain.rows[counts]]) / chain.longest_jumps[counts]).max(initial=0)
    least = max(size_of(chain, solution, True).least, journey)
    if least > chain.most_states:
        raise too_large(least, chain.most_bytes)
