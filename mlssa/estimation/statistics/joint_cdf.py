"""A joint distribution function of two quantities from the levels' samples, with its band.

The inequality of Dvoretzky, Kiefer and Wolfowitz is for one quantity. So this band is always
Bonferroni's: the chances of a miss at all the corners of a grid add up to at most the risk. Within
a cell of the grid, the truth lies between its values at the lowest and the highest corner.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlssa.estimation.level import Level
from mlssa.estimation.statistics.empirical_cdf import (
    EmpiricalCdf,
    bonferroni,
    just_under,
    merged,
    monotone,
    moved_up,
    snapped,
)
from mlssa.estimation.statistics.moments import Floats

# A quantity with more values than this is pooled, so that an array over the grid takes about 10 MB.
MOST_SIDE = 1200
# Beside the edges at quantiles, one in this many is evenly spaced, so that tails keep their shape.
_QUANTILES_AN_EVEN_EDGE = 6
# A bias is judged where each quantity is at one of these quantiles. The last gives the marginals.
_BIAS_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 1.0)

Grid = Sequence[Floats]  # the increasing values of each quantity
Edges = tuple[Floats | None, ...]  # for each quantity, those to which it is pooled, if any


@dataclass(frozen=True)
class JointCdf:
    """One level's share of a joint distribution function. At each point it holds the jumps of Σ s
    and Σ s², where a sample's s(x, y) is [path ≤ (x, y)] − [partner ≤ (x, y)].

    points: each as x + iy, since NumPy sorts those far faster than rows.
    probes: for averages along paths, Σ s and Σ s² at a few points. See `of_shares`.
    edges: to which the points are pooled, with any that are added later.
    """

    points: NDArray[np.complex128]
    jumps: Floats  # 2 × points
    probes: Floats = dataclasses.field(default_factory=lambda: np.zeros((2, 0)))
    edges: Edges = (None, None)

    @classmethod
    def of(cls, sides: Floats) -> JointCdf:
        """From sides × 2 quantities × paths."""
        sides = snapped(sides)
        if len(sides) == 1:
            return cls(*merged(_points(*sides[0]), np.ones((2, sides.shape[2]))))
        path, partner = sides[:, :, (sides[0] != sides[1]).any(axis=0)]
        # s² is 1 where just one of the two is counted, and both are from their maximum on.
        points = _points(*np.hstack([path, partner, np.maximum(path, partner)]))
        jumps = np.repeat([[1.0, -1.0, 0.0], [1.0, 1.0, -2.0]], path.shape[1], axis=1)
        return cls(*merged(points, jumps))

    @classmethod
    def of_shares(cls, readings: Floats, probes: Grid) -> JointCdf:
        """From 2 quantities × times × paths, where s is the share of a path's readings counted.

        s² would jump at the maximum of every two readings, which are too many. So its jumps are
        those of s, which bounds it, and it is summed exactly only on the grid of `probes`.
        """
        (x, y), (count, paths) = snapped(readings), readings.shape[1:]
        shape = paths, *(len(side) + 1 for side in probes)
        places = np.arange(paths), np.searchsorted(probes[0], x), np.searchsorted(probes[1], y)
        shares = _cumulative(places, shape, None).reshape(paths, -1) / count
        sums = np.array([shares.sum(axis=0), (shares**2).sum(axis=0)])
        return cls(*merged(_points(x, y), np.full((2, x.size), 1 / count)), sums)

    @property
    def coordinates(self) -> tuple[Floats, Floats]:
        return self.points.real, self.points.imag

    def __add__(self, other: JointCdf) -> JointCdf:
        points = np.append(self.points, other._pooled_points(self.edges))
        jumps = np.hstack([self.jumps, other.jumps])
        return JointCdf(*merged(points, jumps, True), self.probes + other.probes, self.edges)

    def pooled(self, edges: Edges) -> JointCdf:
        return JointCdf(*merged(self._pooled_points(edges), self.jumps), self.probes, edges)

    def _pooled_points(self, edges: Edges) -> NDArray[np.complex128]:
        pairs = zip(self.coordinates, edges, strict=True)
        return _points(*(values if to is None else moved_up(values, to) for values, to in pairs))

    def marginal(self, axis: int) -> EmpiricalCdf:
        return EmpiricalCdf(*merged(self.coordinates[axis], self.jumps))

    def at(self, grid: Grid, paths: int) -> tuple[Floats, Floats]:
        """The mean and the variance of s at each point of the grid, row after row."""
        mean, square = self.sums(grid, self.jumps) / paths
        variance = np.maximum(square - mean**2, 0.0)
        if self.probes.size:
            probed_mean, probed_square = self.probes / paths
            variance = np.minimum(variance, (probed_square - probed_mean**2).max(initial=0.0))
        return mean, variance

    def pmf(self, grid: Grid, paths: int) -> Floats:
        """Of a lone level, on a grid that reaches its largest values."""
        rows, columns = map(np.searchsorted, grid, self.coordinates)
        pmf = np.zeros([*map(len, grid)])
        np.add.at(pmf, (rows, columns), self.jumps[0])
        return pmf / paths

    def sums(self, grid: Grid, jumps: Floats) -> Floats:
        """Of each row of `jumps`, up to each point of the grid."""
        places = tuple(map(np.searchsorted, grid, self.coordinates))
        shape = tuple(len(side) + 1 for side in grid)
        return np.array([_cumulative(places, shape, row)[:-1, :-1].ravel() for row in jumps])


def _points(x: Floats, y: Floats) -> NDArray[np.complex128]:
    return np.stack([x, y], axis=-1).view(np.complex128).ravel()


def _cumulative(
    places: tuple[NDArray[np.intp], ...], shape: tuple[int, ...], weights: Floats | None
) -> Floats:
    """The histogram of `places`, summed along its last two axes."""
    counts = np.bincount(np.ravel_multi_index(places, shape).ravel(), weights, np.prod(shape))
    return counts.reshape(shape).cumsum(axis=-1, dtype=float).cumsum(axis=-2)


@dataclass(frozen=True)
class JointBand:
    """noise: with what it took to make `pmf` non-negative, which more paths reduce too.
    pooling: what the rise of the function within a cell of the grid adds to that.
    is_pooled: for each quantity, whether `values` lacks some that were seen.
    """

    values: Grid
    pmf: Floats
    noise: float
    pooling: float
    is_pooled: Sequence[bool]

    @classmethod
    def of(
        cls, levels: Sequence[Level], confidence: float, edges: Edges, quantiles: int,
        event_share: float | None = None,
    ) -> JointBand:  # fmt: skip
        """edges: those that have been fixed. Where too many values have none, they are pooled to
            this many `quantiles`.
        event_share: where samples are averages, the most of one that a rare event decides.
        """
        sides = [_side(levels, axis, edges[axis], quantiles) for axis in range(2)]
        grid, is_pooled = zip(*sides, strict=True)
        raw, variance, unseen = np.zeros([*map(len, grid)]), np.zeros(1), 0.0
        for level in levels:
            means, variances = level.summary.at(grid, level.paths)
            raw, variance = raw + means.reshape(raw.shape), variance + variances / level.paths
            unseen += ((event_share or 1.0) / level.paths) ** 2
        # Where values were pooled, each cell has its highest corner to bound as well.
        noise = bonferroni(variance, unseen, (1 - confidence) / (1 + any(is_pooled)))
        if len(levels) == 1:
            pmf = levels[0].summary.pmf(grid, levels[0].paths)
        else:  # By rows and by columns the repairs differ, so their mean is nearer.
            pmf = (_non_negative(raw) + _non_negative(raw.T).T) / 2
        cdf = pmf.cumsum(axis=0).cumsum(axis=1)
        repair, pooling = float(np.abs(cdf - raw).max()), 0.0
        if any(is_pooled):
            tops = [np.append(just_under(side), np.inf) for side in grid]
            highest = sum(lv.summary.sums(tops, lv.summary.jumps[:1]) / lv.paths for lv in levels)
            pooling = float((highest - np.pad(cdf, (1, 0)).ravel()).max(initial=repair)) - repair
        return cls(grid, pmf, noise + repair, pooling, is_pooled)

    @property
    def half_width(self) -> float:
        return min(self.noise + self.pooling, 1.0)

    def bias_points(self) -> Grid:
        cdfs = self.pmf.sum(axis=1).cumsum(), self.pmf.sum(axis=0).cumsum()
        return [
            np.unique(side.take(np.searchsorted(cdf, _BIAS_QUANTILES), mode="clip"))
            for side, cdf in zip(self.values, cdfs, strict=True)
        ]


def _side(
    levels: Sequence[Level], axis: int, edges: Floats | None, quantiles: int
) -> tuple[Floats, bool]:
    """The grid's values for one quantity, up to its largest; and if some are left out."""
    values = np.unique(np.concatenate([level.summary.coordinates[axis] for level in levels]))
    if edges is None and len(values) <= MOST_SIDE:
        return values, False
    if edges is None:
        shares = [level.summary.marginal(axis).at(values, level.paths)[0] for level in levels]
        cdf = monotone(np.sum(shares, axis=0))
        even = np.linspace(values[0], values[-1], quantiles // _QUANTILES_AN_EVEN_EDGE)
        places = np.searchsorted(cdf, np.linspace(0, 1, quantiles)), np.searchsorted(values, even)
        edges = values.take(np.concatenate(places), mode="clip")
    return np.union1d(edges, values[-1:]), True


def _non_negative(raw: Floats) -> Floats:
    """A pmf whose cdf is near `raw`, in which corrections have left some cells negative.

    Cutting those off would add up their noise. Here each row is instead made monotone together with
    what the rows before it left over, so that such errors cancel.
    """
    pmf, so_far = np.zeros_like(raw), np.zeros(raw.shape[1])
    for row, mass in enumerate(np.diff(monotone(raw[:, -1]), prepend=0.0)):
        if mass > 0:
            added = mass * monotone((raw[row] - so_far) / mass)
            pmf[row], so_far = np.diff(added, prepend=0.0), so_far + added
    return pmf
