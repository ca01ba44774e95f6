"""A level's share of a distribution function, in a form that merges and stays small."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlssa.estimation.statistics.moments import Floats
from mlssa.model.roundoff import ROUNDOFF

# Beyond this many distinct values, neighbouring ones are pooled, so that memory stays flat.
MOST_VALUES = 20_000


def just_under(values: Floats) -> Floats:
    return np.nextafter(values, -np.inf)


def _snapped(values: Floats) -> Floats:
    """A count that has passed through unit conversions must fall on its own step."""
    whole = np.round(values)
    return np.where(np.abs(values - whole) < 2 * ROUNDOFF * np.abs(whole), whole, values)


@dataclass(frozen=True)
class EmpiricalCdf:
    """At each value, the jumps of two counts: Σ s and Σ s², where a sample's s(x) is
    [path ≤ x] − [partner ≤ x].
    """

    values: Floats
    jumps: Floats  # 2 × values

    @classmethod
    def of(cls, drawn: Floats) -> EmpiricalCdf:
        sides = _snapped(drawn[:, 0, 0])
        if len(sides) == 1:
            return cls._merged(sides[0], np.ones((2, sides.shape[1])))
        path, partner = sides[:, sides[0] != sides[1]]
        ones, first = np.ones(len(path)), np.sign(partner - path)
        return cls._merged(np.append(path, partner), np.hstack([[ones, first], [-ones, -first]]))

    @classmethod
    def of_shares(cls, readings: Floats) -> EmpiricalCdf:
        """From times × paths, where s(x) is the share of a path's readings that are at most x."""
        count, paths = readings.shape
        shares = np.arange(count + 1) / count
        jumps = np.repeat(np.diff([shares, shares**2]), paths, axis=1)
        return cls._merged(np.sort(_snapped(readings), axis=0).ravel(), jumps)

    @classmethod
    def _merged(cls, values: Floats, jumps: Floats) -> EmpiricalCdf:
        distinct, place = np.unique(values, return_inverse=True)
        return cls(distinct, np.array([np.bincount(place, row, len(distinct)) for row in jumps]))

    def __add__(self, other: EmpiricalCdf) -> EmpiricalCdf:
        return self._merged(
            np.append(self.values, other.values), np.hstack([self.jumps, other.jumps])
        )

    def pooled(self, edges: Floats) -> EmpiricalCdf:
        """Each value between two of `edges` moved to just under the upper one.

        The counts at the edges stay exact, and what was moved can be told from what was there.
        """
        above = edges[np.minimum(np.searchsorted(edges, self.values), len(edges) - 1)]
        moved = np.where(self.values < above, just_under(above), self.values)
        return self._merged(moved, self.jumps)

    def at(self, values: Floats, paths: int) -> tuple[Floats, Floats]:
        """The mean and the variance of s at `values`."""
        counts = np.hstack([np.zeros((2, 1)), np.cumsum(self.jumps, axis=1)])
        mean, square = counts[:, np.searchsorted(self.values, values, "right")] / paths
        return mean, np.maximum(square - mean**2, 0.0)
