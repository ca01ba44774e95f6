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
from mlssa.runtime.launch import Start

ROUGH_STEPS = 300  # A rough solution that takes more is cycling.
_FURTHEST = 1e9  # molecules. It leaves room to grow, and most powers of it are still finite.
_STRAIGHT = 0.1  # A count that moves less than this share of the fastest one only jitters.
_GROWN = 1e4  # times, for a solution that cannot be followed to its end
_FASTER = 10  # times the births for each molecule, without which growth is at most exponential
_DECADES = 24  # of time, which are enough to come back at any pace that a projection could show


class Line:
    """The further course of a `walk`, whose counts that have passed the `highs` may be `rising`."""

    def __init__(
        self, chain: Chain, equations: RateEquations, context: Floats, highs: Floats, walk: Floats
    ) -> None:
        self._chain, self._equations, self._context, self._end = chain, equations, context, walk[-1]
        counts = chain.changes.any(axis=0)
        slope = np.where(counts, walk[-1] - walk[len(walk) // 2], 0.0)
        slope *= np.abs(slope) > _STRAIGHT * np.abs(slope).max()
        self.rising = (slope > 0) & (self._end > highs)
        # A pool that the walk draws on ends the line.
        lengths = np.where(slope > 0, _FURTHEST, -self._end)[slope != 0] / slope[slope != 0]
        self._start = self._end + math.floor(lengths.min(initial=_FURTHEST)) * slope
        self._name = chain.ids[slope.argmax()] if self.rising.any() else ""

    def _in_context(self, columns: Floats) -> Floats:
        state = self._context.copy()
        state[self._chain.rows] = columns
        return state

    def _births(self, columns: Floats) -> float:
        """The molecules that are made in a unit of time, for each that rises."""
        rates = self._equations.at(self._in_context(columns)).rates[self._chain.channels]
        return float(rates @ self._chain.changes.sum(axis=1).clip(0) / columns[self.rising].sum())

    def _solved(self, spans: Iterable[float]) -> tuple[Floats, bool]:
        """The rising counts at half of the time reached and at all; and whether it finished."""
        state, solver = self._in_context(self._start), None
        rows, is_finished = self._chain.rows[self.rising], False
        with contextlib.suppress(SimulationError):
            start = Start(state, state)
            solver = Solver(self._equations, TOLERANCES[-1], NEGLIGIBLE_WORK, start, ROUGH_STEPS)
            for span in spans:
                solver.advance(solver.time + span)
            is_finished = True
        if not solver or (times := (solution := solver.solution()).times)[-1] == times[0]:
            return np.array([state[rows]] * 2), False
        return solution.at(np.array([times[[0, -1]].mean(), times[-1]]))[:, rows], is_finished

    def check_explosion(self, span: float) -> None:
        """Unlike exponential growth, an explosion makes nearly all of its growth at the last."""
        if self._births(self._start) <= _FASTER * self._births(self._end):
            return
        (half, end), is_finished = self._solved([span])
        start = self._start[self.rising]
        if not is_finished and ((end > _GROWN * start) & (half < _GROWN**0.5 * start)).all():
            raise Unsolvable(
                f"{self._name!r} can become infinite in a finite time, however rarely",
                "Ask for a probability, or give its growth a limit.",
            )

    def check_return(self, unit: float) -> None:
        """`unit` is a time within which the solver's first step may lie."""
        spans = unit * 10.0 ** np.linspace(0, _DECADES, 3)
        (_, end), is_finished = self._solved(spans)
        if (end > (self._end if is_finished else _GROWN * self._start)[self.rising]).all():
            what = f"stay near {end.max():.3g}" if end.max() < _FURTHEST else "grow without bound"
            raise Unsolvable(
                f"by the rate equations {self._name!r} can {what}, past a barrier that is too far "
                "out to follow",
                "Give a finite time.",
            )
