"""Reduce a level's samples to the moments that the estimators need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mlssa.estimation.quantities import Feature
from mlssa.estimation.statistics.moments import CoMoments, Floats, Moments

_WORK_PER_NUMBER = 2.5  # to take it into its moments


@dataclass(frozen=True)
class Summary:
    """Every part has the axes times × features first, but for the sides and `blocks`."""

    samples: Moments  # the path's features, less the partner's, less the control
    sides: Moments  # the path's own features and the partner's own
    joint: CoMoments | None  # the difference before the control, then the control's terms
    blocks: CoMoments | None  # `samples` of the features behind each quantity
    # `sides` less their controls, if they are to be weighed; see weighted_sum.py.
    controlled_sides: Moments | None = field(default=None, kw_only=True)

    def __add__(self, other: Summary) -> Summary:
        mine, theirs = self.controlled_sides, other.controlled_sides
        return Summary(
            self.samples + other.samples,
            self.sides + other.sides,
            self.joint + other.joint if self.joint and other.joint else None,
            self.blocks + other.blocks if self.blocks and other.blocks else None,
            controlled_sides=mine + theirs if mine and theirs else None,
        )

    @staticmethod
    def pooled(parts: Sequence[Summary]) -> Summary:
        """Of levels that are alike but for their means."""
        joints, blocks = [p.joint for p in parts if p.joint], [p.blocks for p in parts if p.blocks]
        return Summary(
            Moments.pooled([part.samples for part in parts]),
            Moments.pooled([part.sides for part in parts]),
            CoMoments.pooled(joints) if joints else None,
            CoMoments.pooled(blocks) if blocks else None,
        )

    @property
    def plain_variance(self) -> Floats:
        return self.joint.covariance[..., 0, 0] if self.joint else self.samples.variance


@dataclass(frozen=True)
class Summariser:
    features: Sequence[Feature]
    centres: Floats
    blocks: NDArray[np.intp]
    beta: Floats  # times × features × terms of the control
    paired: bool
    weighs_sides: bool

    @property
    def work(self) -> float:
        times, features, order = self.beta.shape
        return _WORK_PER_NUMBER * times * features * (1 + order + self.paired)

    @property
    def event_share(self) -> float:
        """The most of a sample that one rare event decides. It is less where paths are averaged."""
        return 1.0

    def __call__(self, drawn: Floats) -> Summary:
        with np.errstate(all="ignore"):
            sides, terms = self.split(drawn)
            samples, joint = _difference(sides), None
            own = controlled = Moments.of(sides)
            if self.beta.size:
                joint = CoMoments.of(np.concatenate([samples[:, :, None], terms], axis=2))
                samples = samples - np.einsum("tfc,tfcp->tfp", self.beta, terms)
                if self.weighs_sides:
                    apart = np.stack([self.split(side[None])[1] for side in drawn])
                    controlled = Moments.of(sides - np.einsum("tfc,stfcp->stfp", self.beta, apart))
            blocks = CoMoments.of(samples[:, self.blocks]) if self.blocks.shape[1] > 1 else None
        kept = controlled if self.weighs_sides else None
        return Summary(Moments.of(samples), own, joint, blocks, controlled_sides=kept)

    def split(self, drawn: Floats) -> tuple[Floats, Floats]:
        """The features of each side, and the control's terms (times × features × order × paths)."""
        observables = self.centres.shape[1]
        times, features, order = self.beta.shape
        # The kernels give the highest order first, and each order feature by feature.
        terms = _difference(drawn[:, :, observables:])
        terms = terms.reshape(times, order, features, drawn.shape[3])
        return self.features_of(drawn[:, :, :observables]), terms[:, ::-1].swapaxes(1, 2)

    def features_of(self, observed: Floats) -> Floats:
        if len(self.features) == observed.shape[2]:
            return observed
        centred = observed - self.centres[:, :, None]
        features = np.ones((*observed.shape[:2], len(self.features), observed.shape[3]))
        for column, feature in enumerate(self.features):
            for observable, power in feature:
                for _ in range(power):
                    features[:, :, column] *= centred[:, :, observable]
        return features


def _difference(sides: Floats) -> Floats:
    return sides[0] - sides[1] if len(sides) == 2 else sides[0]
