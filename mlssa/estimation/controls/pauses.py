"""Where exact paths should pause to renew a control's weights: most where those change fastest.

Holding the adjoint λ fixed for a time h leaves a variance of h²/12 · Σⱼ aⱼ·(νⱼ·λ′)² in unit time.
For a given number of pauses the total is least if their density is the cube root of that sum. On
a stiff model they then crowd towards each time of observation, where the fast modes still matter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import MOST_NUMBERS
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.sweeps import adjoints_along, knots_towards, refined, sweep_work

# Each time or feature that is examined takes a sweep of the adjoint, so this many stand for all.
REPRESENTATIVES = 4
_EVEN_SHARE = 0.15  # of the pauses are spread evenly, for paths that stray from the solution
_MOST_TIMES = 32  # With more observations than this, paths already pause often enough.


@dataclass(frozen=True)
class Pauses:
    """A share of the pauses lies before each of `times`.

    roughness: with n pauses, this over n² is the share of the variance that they leave.
    """

    times: Floats
    shares: Floats
    roughness: float = math.inf

    @classmethod
    def even(cls, end: float) -> Pauses:
        return cls(np.array([0.0, end]), np.array([0.0, 1.0]))

    @property
    def fitted(self) -> bool:
        return self.roughness < math.inf

    def at(self, count: int) -> Floats:
        return np.interp(np.arange(1, count) / count, self.shares, self.times)


def fitted_pauses(
    solution: Solution, times: Floats, gradients: Floats, species: NDArray, work: float
) -> Pauses:
    """For features with these `gradients` (times × features × `species`). They are even if fitting
    them would take over `work`.
    """
    runnable, even = solution.equations.runnable, Pauses.even(times[-1])
    if len(times) > _MOST_TIMES:
        return even
    gradients = gradients[:, :: math.ceil(gradients.shape[1] / REPRESENTATIVES)]
    knots, features = refined(knots_towards(solution, times), 2), gradients.shape[1]
    changed, changes = runnable.system.changes.padded
    changed, changes = changed[:-1], changes[:-1]
    too_large = len(knots) * changes.size * features > MOST_NUMBERS
    if too_large or len(times) * sweep_work(solution, len(knots), features) > work:
        return even
    lengths = np.diff(knots)
    rates = runnable.rates_at(solution.at(knots[:-1] + lengths / 2).T).T
    firings = np.maximum(np.nan_to_num(rates, posinf=0.0), 0.0) * lengths[:, None]
    left = np.zeros(len(lengths))  # by one pause at each knot, as a share of the variance
    for last, gradient in zip(np.searchsorted(knots, times).tolist(), gradients, strict=True):
        final = np.zeros((solution.equations.size, features))
        final[species] = gradient.T
        adjoints = adjoints_along(solution, knots[: last + 1], final)
        jumps = np.einsum("kjwf,jw->kjf", adjoints.take(changed, axis=1, mode="clip"), changes)
        variance = np.einsum("kj,kjf->f", firings[:last], (jumps[1:] + jumps[:-1]) ** 2) / 4
        missed = np.einsum("kj,kjf->kf", firings[:last], np.diff(jumps, axis=0) ** 2) / 12
        left[:last] = np.fmax(left[:last], np.fmax.reduce(missed / variance, axis=1))
    density = np.cbrt(left)
    if not 0 < (total := density.sum()) < math.inf:
        return even
    shares = (1 - _EVEN_SHARE) * density / total + _EVEN_SHARE * lengths / times[-1]
    return Pauses(knots, np.append(0.0, np.cumsum(shares)), total**3 / (1 - _EVEN_SHARE) ** 2)
