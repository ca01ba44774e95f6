"""Random draws on a solution of the rate equations, where each stands at its mean."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import stiff
from mlssa.codegen.runnable import Runnable
from mlssa.model.calculus import DIFFERENCE_STEP
from mlssa.model.draw_moments import moments


class MeanDraws:
    """`made` counts the draws. Under `slopes` it counts down again, and each draw takes one of
    their last columns for its own noise.
    """

    def __init__(self, runnable: Runnable) -> None:
        self._tables = runnable.system.events
        self._arguments = runnable.at_one_state(runnable.system.draw_arguments)
        self._first_row, self.made = runnable.system.layout.draw_row, 0

    def make(self, group: int, state: NDArray[np.float64], slopes: NDArray | None) -> None:
        """Put those of one group in their rows; see codegen/events.py."""
        for draw in range(*self._tables.draw_start[group : group + 2]):
            name, row = self._tables.draws[draw].value[0], self._first_row + draw
            arguments = self._arguments.values(state)[4 * draw : 4 * draw + 4]
            mean, sd = moments(name, *arguments)
            if slopes is not None:
                gradient = np.zeros(len(state))
                for k in range(4):
                    if (own := self._arguments.gradient(4 * draw + k, state)).any():
                        gradient += _slope(name, arguments, k) * own
                slopes[row] = gradient @ slopes
                # An infinite sd would make NaN of all that it does not affect, so it is capped.
                # A draw that is undefined is in a branch that is not taken, or else is reported.
                slopes[row, -self.made] = 0.0 if np.isnan(sd) else min(sd, stiff.LARGEST_COUNT)
            state[row] = mean
            self.made += 1 if slopes is None else -1


def _slope(name: str, arguments: NDArray[np.float64], by: int) -> float:
    """Of the mean by one argument, from a difference on whichever side is valid."""
    for sign in (1, -1):
        moved = arguments.copy()
        moved[by] += (step := sign * DIFFERENCE_STEP * (abs(arguments[by]) or 1.0))
        if np.isfinite(rise := moments(name, *moved)[0] - moments(name, *arguments)[0]):
            return float(rise / step)
    return 0.0
