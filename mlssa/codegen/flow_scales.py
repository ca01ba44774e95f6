"""Rough sizes of the variables that follow rate rules, which may be in any units."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from mlssa.model.evaluation import evaluate
from mlssa.model.network import Network

_MOST_ROUNDS = 8  # of variables that start at zero and feed each other; later ones get a size of 1
_GOLDEN = 0.6180339887498949  # Its multiples' fractions are all unlike, so that no terms cancel.


def flow_scales(network: Network, values: Mapping[str, float]) -> NDArray[np.float64]:
    """Solvers resolve each variable down to a small share of its scale.

    That is its initial size. For one that starts at zero it is its rate of change once it has
    begun, but at most 1. A scale that is too small only costs a few steps.
    """
    scales = {name: abs(values[name]) for name in network.rate_rules}
    for _ in range(_MOST_ROUNDS):
        if not (unknown := [name for name, scale in scales.items() if not scale > 0]):
            break
        state = {name: max(values[name], 1.0) for name in network.species} | scales
        state = {k: v * (1 + (n * _GOLDEN) % 1) for n, (k, v) in enumerate(state.items(), 1)}
        rates = evaluate([network.flows[name] for name in unknown], {**values, **state}, _GOLDEN)
        scales |= zip(unknown, np.minimum(np.nan_to_num(np.abs(rates)), 1.0).tolist(), strict=True)
    return np.array([scale if 0 < scale < np.inf else 1.0 for scale in scales.values()])
