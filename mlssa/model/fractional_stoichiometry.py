"""A fractional stoichiometry is rounded at random at each firing, which keeps its mean.

One uniform number rounds all of a reaction's fractions, so it becomes a few whole channels.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

from mlssa.budgets import ROUND_OFF
from mlssa.model.expression import Expr, mul, number

NOTICE = (
    "fractional_stoichiometry",
    "A fraction of a molecule is rounded up or down at random at each firing, which keeps its "
    "mean and adds noise, in: {}.",
)

Side = Mapping[str, float]
Channel = tuple[str, dict[str, int], dict[str, int], Expr]  # id, reactants, products and law


def is_whole(count: float) -> bool:
    return math.isclose(count, round(count), rel_tol=ROUND_OFF)


def net_fractions(reactants: Side, products: Side) -> tuple[dict[str, float], dict[str, float]]:
    """Of a species with a fraction on either side, only the net change is kept."""
    consumed, made = dict(reactants), dict(products)
    for id_ in consumed | made:
        if not (is_whole(consumed.get(id_, 0)) and is_whole(made.get(id_, 0))):
            net = made.pop(id_, 0) - consumed.pop(id_, 0)
            (made if net > 0 else consumed)[id_] = abs(net)
    return _without_roundoff(consumed), _without_roundoff(made)


def _without_roundoff(side: Side) -> dict[str, float]:
    return {id_: round(n) if is_whole(n) else n for id_, n in side.items() if n}


def whole_channels(id_: str, reactants: Side, products: Side, law: Expr) -> list[Channel]:
    """The sides are those of `net_fractions`. Without any fraction, there is one channel."""
    fractions = sorted({n % 1 for n in (*reactants.values(), *products.values())} - {0})
    edges = [0.0]
    for fraction in fractions:
        if not math.isclose(fraction, edges[-1], rel_tol=ROUND_OFF):
            edges.append(fraction)
    channels = []
    for part, (low, high) in enumerate(itertools.pairwise([*edges, 1.0]), 1):
        consumed, made = (_rounded(side, (low + high) / 2) for side in (reactants, products))
        name = f"{id_}.part{part}" if fractions else id_
        channels.append((name, consumed, made, mul(number(high - low), law)))
    return channels


def _rounded(side: Side, uniform: float) -> dict[str, int]:
    counts = {id_: math.floor(n) + (uniform < n % 1) for id_, n in side.items()}
    return {id_: count for id_, count in counts.items() if count}
