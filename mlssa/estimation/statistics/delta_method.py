"""The delta method: how errors in the features' means become errors in the quantities."""

from __future__ import annotations

import numpy as np

from mlssa.estimation.quantities import Quantities
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summary


class DeltaMethod:
    """Near `means`, it takes arrays of times × features to arrays of times × quantities."""

    def __init__(self, quantities: Quantities, means: Floats, certain: Floats) -> None:
        """`certain` holds the observables that cannot vary, and NaN for the others."""
        self._quantities, self._blocks = quantities, quantities.blocks
        fixed, self.certain = quantities.fixed(certain)
        self._known = ~np.isnan(fixed)
        self.means = np.where(self._known, fixed, means)
        self.values = quantities.values(self.means)
        self._slopes = np.where(self._known[:, self._blocks], 0.0, quantities.slopes(self.means))

    def shift(self, features: Floats) -> Floats:
        """How far the quantities move when the features move this far together."""
        return (self._slopes * features[:, self._blocks]).sum(axis=2)

    def sizes(self, features: Floats) -> Floats:
        """How far they move at most when one feature does. Leading axes are kept."""
        return np.abs(self._slopes * features[..., self._blocks]).max(axis=-1)

    def second_order(self, errors: Floats) -> Floats:
        """What these errors leave where a slope vanishes, as for the square of a 0."""
        return self._quantities.hessian_terms(self.means, np.where(self._known, 0.0, errors))

    def variance(self, summary: Summary, features: Floats | None = None) -> Floats:
        """Of one sample. The variances of the `features`, if given, count as independent."""
        if summary.blocks and features is None:
            slopes, covariance = self._slopes, summary.blocks.covariance
            return np.maximum(np.einsum("tqa,tqab,tqb->tq", slopes, covariance, slopes), 0.0)
        return self._parts(summary.samples.variance if features is None else features).sum(axis=2)

    def kurtosis(self, summary: Summary, features: Floats | None = None) -> Floats:
        """A function of several means takes the kurtosis of the one that weighs most."""
        heaviest = np.nan_to_num(self._parts(summary.samples.variance)).argmax(axis=2)
        columns = self._blocks[np.arange(len(self._blocks)), heaviest]
        kurtosis = summary.samples.kurtosis if features is None else features
        return np.take_along_axis(kurtosis, columns, axis=1)

    def _parts(self, variances: Floats) -> Floats:
        return self._slopes**2 * variances[:, self._blocks]
