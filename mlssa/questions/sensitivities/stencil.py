"""Where to evaluate a function, and how to weigh its values, for a gradient by differences."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mlssa.estimation.statistics.moments import Floats

REACH = 2  # The outer points of a central stencil are this many steps from its centre.


@dataclass(frozen=True)
class Stencil:
    """Lengths are in steps. The rows of `offsets`, and the columns of the others, are points.

    rough: weights for each coordinate's slope, whose error falls as the square of the step.
    correction: weights for what Richardson's extrapolation adds to that.
    bend: weights for what the curvature adds over one step.
    middle: weights for the function's own value, which show whether it is smooth over the steps.
    """

    offsets: Floats
    rough: Floats
    correction: Floats
    bend: Floats
    middle: Floats

    @property
    def weights(self) -> Floats:
        return self.rough + self.correction

    @property
    def is_one_sided(self) -> bool:
        return not self.offsets[0].any()

    @classmethod
    def central(cls, coordinates: int) -> Stencil:
        """All coordinates move at every point, so every path serves every slope.

        The signs are orthogonal, and come with their opposites. So no slope leaks into another,
        and no curvature into any (Box and Wilson, 1951).
        """
        signs = orthogonal_signs(coordinates)
        inner = np.vstack([signs, -signs])
        slope, none = inner.T / len(inner), np.zeros_like(inner.T)
        return cls(
            np.vstack([inner, REACH * inner]),
            np.hstack([slope, none]),
            np.hstack([slope, -slope / 2]) / 3,
            np.repeat([-1.0, 1.0], len(inner)) / (3 * len(inner)),
            np.repeat([4.0, -1.0], len(inner)) / (3 * len(inner)),
        )

    @classmethod
    def one_sided(cls) -> Stencil:
        """For one coordinate."""
        return cls(
            np.array([[0.0], [1.0], [2.0], [4.0]]),
            np.array([[-3.0, 4.0, -1.0, 0.0]]) / 2,
            np.array([[-3.0, 8.0, -6.0, 1.0]]) / 12,
            np.array([1.0, -2.0, 1.0, 0.0]) / 2,
            np.array([1.0, 0.0, 0.0, 0.0]),
        )


def orthogonal_signs(columns: int) -> Floats:
    """Columns of Paley's Hadamard matrix, which has at most a few more rows than are needed."""
    if columns <= 2:
        return np.array([[1.0, 1.0], [1.0, -1.0]])[:columns, :columns]
    first = columns - 1 + -columns % 4
    prime = next(n for n in itertools.count(first, 4) if _is_prime(n))
    numbers = np.arange(prime)
    residue = np.where(np.isin(numbers, numbers[1:] ** 2 % prime), 1.0, -1.0)
    signs = np.ones((prime + 1, prime + 1))
    signs[1:, 1:] = residue[numbers[:, None] - numbers]
    return signs[:, -columns:]


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))
