"""Moments in centred form, merged by the formulas of Chan and Pébay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import load_engine

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Moments:
    """Of many variables at once. `second` to `fourth` are sums of powers of deviations."""

    count: int
    mean: Floats
    second: Floats
    third: Floats
    fourth: Floats

    @classmethod
    def of(cls, samples: Floats) -> Moments:
        """The last axis runs over paths."""
        rows = np.ascontiguousarray(samples).reshape(-1, samples.shape[-1])
        sums = load_engine().centred_moments(rows).reshape(-1, *samples.shape[:-1])
        return cls(samples.shape[-1], *sums)

    @classmethod
    def pooled(cls, parts: Sequence[Moments]) -> Moments:
        """Of samples with different means, each about its own."""
        count, mean, scale = _pooling(parts)
        second, third, fourth = np.sum([(p.second, p.third, p.fourth) for p in parts], axis=0)
        return cls(count, mean, second * scale, third * scale**1.5, fourth * scale**2)

    def __add__(self, other: Moments) -> Moments:
        count = self.count + other.count
        mine, theirs = self.count / count, other.count / count
        shift = other.mean - self.mean
        between = shift * shift * (count * mine * theirs)
        second = self.second + other.second + between
        third = self.third + other.third
        third += shift * (
            between * (mine - theirs) + 3 * (mine * other.second - theirs * self.second)
        )
        fourth = self.fourth + other.fourth + 4 * shift * (mine * other.third - theirs * self.third)
        fourth += (shift * shift) * (
            between * (1 - 3 * mine * theirs)
            + 6 * (mine**2 * other.second + theirs**2 * self.second)
        )
        return Moments(count, self.mean + shift * theirs, second, third, fourth)

    @property
    def variance(self) -> Floats:
        return self.second / max(self.count - 1, 1)

    @property
    def kurtosis(self) -> Floats:
        """3 for a normal distribution, and NaN where all samples are equal."""
        with np.errstate(all="ignore"):
            return self.count * (self.fourth / self.second) / self.second


@dataclass(frozen=True)
class CoMoments:
    """Of many small groups of variables. `products` sums the products of deviations."""

    count: int
    mean: Floats
    products: Floats

    @classmethod
    def of(cls, samples: Floats) -> CoMoments:
        """The last axis runs over paths, and the one before it over a group."""
        groups = np.ascontiguousarray(samples).reshape(-1, *samples.shape[-2:])
        mean, products = load_engine().co_moments(groups)
        shape = samples.shape[:-1]
        return cls(samples.shape[-1], mean.reshape(shape), products.reshape(*shape, shape[-1]))

    @classmethod
    def pooled(cls, parts: Sequence[CoMoments]) -> CoMoments:
        count, mean, scale = _pooling(parts)
        return cls(count, mean, np.sum([part.products for part in parts], axis=0) * scale)

    def __add__(self, other: CoMoments) -> CoMoments:
        count, shift = self.count + other.count, other.mean - self.mean
        between = shift[..., :, None] * shift[..., None, :] * (self.count * other.count / count)
        mean = self.mean + shift * (other.count / count)
        return CoMoments(count, mean, self.products + other.products + between)

    @property
    def covariance(self) -> Floats:
        return self.products / max(self.count - 1, 1)


def _pooling(parts: Sequence[Moments | CoMoments]) -> tuple[int, Floats, float]:
    """The count, the mean, and the factor that makes up for each part's own mean being fitted."""
    counts = [part.count for part in parts]
    mean = np.average([part.mean for part in parts], axis=0, weights=counts)
    return sum(counts), mean, (sum(counts) - 1) / (sum(counts) - len(parts))
