"""Rough sizes of the variables that follow rate rules, which may be in any units."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from mlssa.model.evaluation import evaluate
from mlssa.model.expression import COMPARISONS, ONE, ZERO, Expr, substitute, walk
from mlssa.model.network import Network

_MOST_ROUNDS = 8  # the longest chain followed, of variables that start at zero and feed each other
_UNKNOWN = 1e-20  # the scale where nothing shows one, which is below any usual unit
_GOLDEN = 0.6180339887498949  # Its multiples give each id a different value, so no terms cancel.


def flow_scales(network: Network, values: Mapping[str, float]) -> NDArray[np.float64]:
    """Solvers resolve each variable down to a small share of its scale.

    A scale that is too small only costs steps. So it is the least of the initial size, what events
    assign, and for a variable that starts at zero, 1 and its rate of change once it has begun.
    """
    scales = {name: abs(values[name]) for name in network.rate_rules}
    signs = {name: [] if scale > 0 else [network.flows[name]] for name, scale in scales.items()}
    for made in network.assignments if scales else ():
        for name in made.keys() & signs.keys():
            signs[name].append(made[name])
    unsized = {name: _in_each_branch(formulas) for name, formulas in signs.items() if formulas}
    for _ in range(_MOST_ROUNDS if unsized else 0):
        state = {name: max(values[name], 1.0) for name in network.species} | scales
        state = {k: v * (1 + (n * _GOLDEN) % 1) for n, (k, v) in enumerate(state.items(), 1)}
        for name in list(unsized):
            sizes = np.abs(evaluate(unsized[name], {**values, **state}, _GOLDEN))
            if (sizes > 0).any():
                scales[name] = min(scales[name] or 1.0, float(sizes[sizes > 0].min()))
                del unsized[name]
    return np.array([scale if 0 < scale < np.inf else _UNKNOWN for scale in scales.values()])


def _in_each_branch(formulas: list[Expr]) -> list[Expr]:
    tests = [part for part in walk(formulas) if part.op in COMPARISONS]
    forced = (substitute(formulas, dict.fromkeys(tests, way)) for way in (ZERO, ONE) if tests)
    return [*formulas, *(formula for branch in forced for formula in branch)]
