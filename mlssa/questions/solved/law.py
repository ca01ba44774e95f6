"""The joint law of the observables at one time, and the means that are read from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.estimation.quantities import Quantities
from mlssa.master_equation.projection import dot

_RARITY = 3  # times the lost probability
_UNSEEN = 1e6  # times the reach that the formula alone suggests
_ROUND_OFF = 1e-15  # of a sum of products


class Law(NamedTuple):
    """observed: outcomes × observables.
    ranges: the lowest and the highest value that lost paths may give each observable, or NaN.
    errors: of each observable, where a mean stands for it.
    chances: of the outcomes. Those of a quadrature may be negative.
    lost: the probability that is missing from them.
    error: their relative error, in the sense of `Accuracy.step`.
    bins: the first outcomes come in threes, for the low end, the mean and the high end of a bin of
        times. This is 3 × bins, and has the weights by which a chord differs from the mean.
    spans: where each of those bins starts and ends.
    cdf_error: what those bins may add to the error of a cumulative probability.
    round_off: a relative error of the chances that no other accuracy would change.
    """

    observed: Floats
    ranges: Floats
    errors: Floats
    chances: Floats
    lost: float
    error: float
    bins: Floats = np.empty((3, 0))
    spans: Floats = np.empty((2, 0))
    cdf_error: float = 0.0
    round_off: float = 0.0

    def defined(self) -> tuple[Law, Floats]:
        """With the outcomes that make an observable undefined counted as lost; and for each
        observable, their chance.
        """
        undefined = ~np.isfinite(self.observed)
        if not undefined.any():
            return self, np.zeros(len(self.errors))
        gone = np.asarray(undefined.any(axis=1))
        usual = self.observed[np.where(gone, -1, self.chances).argmax()]
        law = self._replace(
            observed=np.where(gone[:, None], usual, self.observed),
            chances=np.where(gone, 0.0, self.chances),
            lost=self.lost + np.abs(self.chances[gone]).sum(),
        )
        return law, np.abs(self.chances) @ undefined


class Moments(NamedTuple):
    """Of the features, about these `centres`. Their errors are by cause: lost probability, steps
    in time, bins of a first time, and round-off.

    scale: the smallest share of its range by which a feature varies. Rare events make it small.
    bin_shares: each bin's largest share of a feature's error from the bins.
    """

    centres: Floats
    means: Floats
    spreads: Floats
    errors: Floats
    scale: float
    bin_shares: Floats

    @classmethod
    def of(cls, law: Law, quantities: Quantities, scale: float) -> Moments:
        """`scale` is that of the `Accuracy` with which the law was found."""
        chances = law.chances / law.chances.sum()
        # About the mean or the mode, a constant has no round-off at all.
        mode = law.observed[chances.argmax()]
        centres = mode + dot(chances, law.observed - mode)
        features = quantities.features_of(law.observed - centres)
        means = dot(chances, features)
        gaps = np.abs(features - means)
        typical, largest = dot(np.abs(chances), gaps), gaps.max(axis=0)
        reach = np.fmax.reduce(np.abs(law.ranges - centres))
        # A formula with no bounds that has not varied may still move by its own size.
        reach = np.where(
            np.isnan(reach) & (law.observed == mode).all(axis=0), np.abs(mode) + 1, reach
        )
        beyond = np.fmax(largest, quantities.features_of(reach))
        # What varies only on paths about as rare as the lost ones gives no measure of those.
        is_measured = typical > _RARITY * law.lost * largest
        is_integral = (law.errors > 0) & (np.abs(centres) > _RARITY * law.lost * reach)
        is_measured[quantities.first_moments] |= is_integral | quantities.is_condition
        beyond *= np.where(is_measured, 1.0, _UNSEEN)
        in_bins = features[: law.bins.size].reshape(*law.bins.shape, len(means))
        chords = np.abs(np.einsum("eb,ebf->bf", law.bins, in_bins))
        chords *= chords > _ROUND_OFF * np.einsum("eb,ebf->bf", np.abs(law.bins), np.abs(in_bins))
        errors = np.array([
            law.lost * beyond,
            law.error * (typical + scale * largest),
            chords.sum(axis=0),
            (_ROUND_OFF + law.round_off) * typical,
        ])  # fmt: skip
        errors[1, quantities.first_moments] += law.errors
        errors[3, quantities.first_moments] += (
            _ROUND_OFF * np.abs(centres) * (largest > 0)[quantities.first_moments]
        )
        spreads = largest * np.sqrt(
            np.abs(dot(chances, (gaps / np.where(largest, largest, 1.0)) ** 2))
        )
        shares = typical / np.where(largest, largest, beyond)
        shares[quantities.first_moments] += np.where(is_integral, np.abs(centres) / reach, 0.0)
        shares = shares[beyond > 0]
        in_error = np.nan_to_num(chords / errors[2]).max(axis=1)
        return cls(centres, means, spreads, errors, float(shares.min(initial=1.0)), in_error)
