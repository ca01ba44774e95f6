"""Refuse a model whose paths do not come back from further out than any walk can go.

A walk that is still climbing at its end is carried on in a straight line, and the rate equations
are solved from there.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solver import TOLERANCES, Solver
from mlssa.errors import SimulationError
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.limits import Unsolvable
from mlssa.model.evaluation import evaluate
from mlssa.runtime.launch import Start

FASTEST = 1e40  # times a usual rate. No rough solution could follow a law down from further out.
_STEPS = 300  # A rough solution that takes more is cycling.
_FURTHEST = 1e9  # molecules, which leaves them room to grow
_STRAIGHT = 0.1  # A count that moves less than this share of the fastest one only jitters.
_GROWN = 1e4  # times, for a solution that cannot be followed to its end
_FASTER = 10  # times the births for each molecule, without which growth is at most exponential
_DECADES = 24  # of time, which are enough to come back at any pace that a projection could show


def relax(
    chain: Chain, equations: RateEquations, state: Floats, spans: Iterable[float]
) -> tuple[Floats, bool]:
    """The columns to which the rate equations lead from a whole state; and if they got that far."""
    with contextlib.suppress(SimulationError):
        solver = Solver(equations, TOLERANCES[-1], NEGLIGIBLE_WORK, Start(state, state), _STEPS)
        state = solver.state
        for span in spans:
            solver.advance(solver.time + span)
        return state[chain.rows], True
    return state[chain.rows], False


class Line:
    """The further course of a `walk`. Counts that have passed the `highs` may be rising on it."""

    def __init__(
        self, chain: Chain, equations: RateEquations, context: Floats, highs: Floats, walk: Floats
    ) -> None:
        self._chain, self._equations, self._context, self._end = chain, equations, context, walk[-1]
        slope = np.where(chain.is_count, walk[-1] - walk[len(walk) // 2], 0.0)
        slope *= np.abs(slope) > _STRAIGHT * np.abs(slope).max()
        self._rising, self._start = (slope > 0) & (self._end > highs), self._end
        if not self._rising.any():
            return
        # A pool that the walk draws on ends the line, and so does a law that grows too steep.
        lengths = np.where(slope > 0, _FURTHEST, -self._end)[slope != 0] / slope[slope != 0]
        length, most = math.floor(lengths.min()), FASTEST * self._rates(self._end).sum()
        while length and not self._rates(self._end + length * slope).sum() <= most:
            length //= 2
        self._start, self._name = self._end + length * slope, chain.ids[slope.argmax()]

    @property
    def is_open(self) -> bool:
        """Whether it leads on, and passes no condition at which paths would stop or be reset."""
        chain = self._chain
        if (self._start == self._end).all():
            return False
        conditions = [*chain.triggers, *chain.passage_conditions]
        values = chain.values(np.array([self._end, self._start]), self._context)
        return not any(np.ptp(1.0 * each) for each in evaluate(conditions, values))

    def _rates(self, columns: Floats) -> Floats:
        state = self._chain.whole_state(columns, self._context)
        return self._equations.at(state).rates[self._chain.channels]

    def _speeds_up(self, before: Floats, after: Floats) -> bool:
        """Whether the rising counts have all grown, and each molecule now brings far more."""
        made, rising = self._chain.changes.sum(axis=1).clip(0), self._rising
        first, last = (self._rates(each) @ made / each[rising].sum() for each in (before, after))
        return bool((after > before)[rising].all() and not last <= _FASTER * first)

    def _solved(self, spans: Iterable[float]) -> tuple[Floats, bool]:
        state = self._chain.whole_state(self._start, self._context)
        return relax(self._chain, self._equations, state, spans)

    def check_explosion(self, span: float) -> None:
        if not self._speeds_up(self._end, self._start):
            return
        end, is_finished = self._solved([span])
        if not is_finished and self._speeds_up(self._start, end):
            raise Unsolvable(
                f"{self._name!r} can become infinite in a finite time, however rarely",
                "Ask for a probability, or give its growth a limit.",
            )

    def check_return(self, unit: float) -> None:
        """`unit` is a time within which the solver's first step may lie."""
        end, is_finished = self._solved(unit * 10.0 ** np.linspace(0, _DECADES, 3))
        least = self._end if is_finished else _GROWN * self._start
        if (end > least)[self._rising].all() or self._speeds_up(self._start, end):
            most = end[self._rising].max()
            is_at_rest = is_finished and most < _FURTHEST
            fate = f"stay near {most:.3g}" if is_at_rest else "grow without bound"
            raise Unsolvable(
                f"by the rate equations {self._name!r} can {fate}, past a barrier that is too far "
                "out to follow",
                "Give a finite time.",
            )
