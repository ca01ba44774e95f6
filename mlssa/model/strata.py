"""Split a model by the few values that its initial draws can take, each with its exact chance."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mlssa.errors import ModelError
from mlssa.model.draws import DISCRETE, draws_in, full_arguments
from mlssa.model.enclosures import enclosures
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    TIME,
    Expr,
    dependents,
    number,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from mlssa.model.internal import initial_values_of, network_of, values_of
from mlssa.model.model import Model

_MOST_STRATA = 64  # enough for a Poisson draw with a mean of 15
_NEGLIGIBLE = 1e-16  # ends the tail of a drawn count, since no uniform random number is so fine
# SciPy's name for each distribution, and its arguments from our two.
_SCIPY: dict[str, Callable[[float, float], tuple[str, tuple[float, ...]]]] = {
    "uniform": lambda a, b: ("uniform", (a, b - a)),
    "normal": lambda a, b: ("norm", (a, b)),
    "lognormal": lambda a, b: ("lognorm", (b, 0, np.exp(a))),
    "exponential": lambda a, _: ("expon", (0, np.divide(1, a))),
    "gamma": lambda a, b: ("gamma", (a, 0, b)),
    "chisquare": lambda a, _: ("chi2", (a,)),
    "rayleigh": lambda a, _: ("rayleigh", (0, a)),
    "laplace": lambda a, b: ("laplace", (a, b)),
    "cauchy": lambda a, b: ("cauchy", (a, b)),
    "bernoulli": lambda a, _: ("bernoulli", (a,)),
    "binomial": lambda a, b: ("binom", (a, b)),
    "poisson": lambda a, _: ("poisson", (a,)),
}


class Stratum(NamedTuple):
    """The cells that act as `model` does, in which the drawn ids have these `values`."""

    chance: float
    model: Model
    values: dict[str, float]

    def __str__(self) -> str:
        drawn = ", ".join(f"{id_} = {value:.4g}" for id_, value in self.values.items())
        return f"{drawn} (a share of {self.chance:.3g})"


@np.errstate(all="ignore")
def strata_of(model: Model, observables: Collection[Expr]) -> list[Stratum]:
    """By the ids that split it into few, the likeliest first. The others stay random."""
    strata, network = [Stratum(1.0, model, {})], network_of(model)
    # Initial counts are often forgotten, so they come last.
    for id_ in sorted(network.random_initial, key=network.species.__contains__):
        parts = [_split(stratum, id_, observables) for stratum in strata]
        if all(parts) and sum(map(len, parts)) <= _MOST_STRATA:
            strata = [stratum for part in parts for stratum in part]
    return sorted(strata, key=lambda stratum: -stratum.chance)


def _split(stratum: Stratum, id_: str, observables: Collection[Expr]) -> list[Stratum]:
    """By one drawn id. Values that no formula tells apart share a stratum.

    If the id takes too many values, the list is empty or longer than `_MOST_STRATA`.
    """
    network, values = network_of(stratum.model), values_of(stratum.model)
    if id_ not in network.random_initial:
        return [stratum]
    initial, own = network.assignable(network.random_initial), symbol(id_)
    formula, varying = initial.pop(id_), {TIME, *map(symbol, network.state_ids)}
    if initial.keys() & symbols_in(formula):
        return []
    effects = [own]
    if id_ not in (*network.species, *network.assigned, *network.rate_rules):
        read = [*network.laws, *network.flows.values(), *network.evaluable(network.event_formulas)]
        effects = _parts_in(own, [*read, *initial.values(), *observables], varying)
    try:
        found = _merged(_outcomes(substitute([own, *effects], {own: formula}), values))
        models = [stratum.model.with_values({id_: x}) for _, x in found[: _MOST_STRATA + 1]]
    except (ValueError, ModelError):  # also for a count to round, or a value out of range
        return []
    # A path rounds a drawn count at random, and a model would round it to the nearest.
    counts = initial.keys() & network.species
    for model in models:
        exact = initial_values_of(model).unrounded
        if any(exact[name] % 1 for name in counts - network_of(model).random_initial.keys()):
            return []
    return [
        Stratum(stratum.chance * chance, model, stratum.values | {id_: x})
        for (chance, x), model in zip(found, models, strict=False)
    ]


def _outcomes(formulas: list[Expr], values: dict[str, float]) -> list[tuple[float, ...]]:
    """Each is a chance and the formulas' values. Raises `ValueError` if there are too many."""
    if not (draws := draws_in(formulas[0])):
        return [(1.0, *evaluate(formulas, values))]
    # A draw may give another its arguments, and a count may be another's threshold.
    draw = min(draws, key=lambda each: (bool(draws_in(*each.args)), each.value[0] not in DISCRETE))
    found: list[tuple[float, ...]] = []
    for chance, x in _pieces(draw, _parts_in(draw, formulas[1:], ()), values):
        given = _outcomes(substitute(formulas, {draw: number(x)}), values)
        found += [(chance * share, *rest) for share, *rest in given]
        if len(found) > _MOST_STRATA**2:
            raise ValueError
    return found


def _parts_in(source: Expr, roots: Sequence[Expr], varying: Collection[Expr]) -> list[Expr]:
    """The largest parts that read the `source`, but no other draw and nothing else that varies."""
    others = dependents(roots, lambda p: p is not source and (p.op == "draw" or p in varying))
    own = dependents(roots, lambda part: part is source) - others
    return [part for part in walk(roots, stop=own.__contains__) if part in own]


def _pieces(draw: Expr, parts: list[Expr], values: dict[str, float]) -> list[tuple[float, float]]:
    """Bisect the draw's range until interval bounds show the `parts` to be constant on each piece.
    Returns each piece's chance and a value in it. Raises `ValueError` if there are too many.
    """
    from scipy import stats

    name, whole = draw.value[0], draw.value[0] in DISCRETE
    a, b, least, most = map(float, evaluate(full_arguments(name, draw.args), values))
    kind, arguments = _SCIPY[name](a, b)
    law = getattr(stats, kind)(*arguments)

    def chance(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Of each piece, computed from the nearer tail so that a small one keeps its digits."""
        below, above = law.cdf([low - whole, high]), law.sf([low - whole, high])
        return np.where(below[0] < 0.5, below[1] - below[0], above[0] - above[1])

    ends = np.clip(law.support(), max(least, -1e300), min(most, 2.0**52 if whole else 1e300))
    low, high = (np.ceil(ends[:1]), np.floor(ends[1:])) if whole else (ends[:1], ends[1:])
    rows: list[Sequence[float]] = []
    total = chance(low, high)[0]
    while len(low):
        if len(low) + len(rows) > _MOST_STRATA**2 or not total > 0:
            raise ValueError
        # This halves the range near 0, and its logarithm far from there.
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        middle = np.where(high - low > np.abs(middle), middle, low / 2 + high / 2)
        middle, chances = np.floor(middle) if whole else middle, chance(low, high) / total
        bounds = enclosures(parts, {draw: (low, high)}, values)
        flat = np.all([low == low, *(np.equal(*bounds[part]) | (low == high) for part in parts)], 0)
        for k in np.flatnonzero(flat & (chances > 0)):
            at = substitute(parts, {draw: number(middle[k])})
            rows.append((chances[k], middle[k], *evaluate(at, values)))
        rest = chances > _NEGLIGIBLE if whole else (chances > 0) & (low < middle) & (middle < high)
        rest &= ~flat
        low, high = np.append(low[rest], middle[rest] + whole), np.append(middle[rest], high[rest])
    return _merged(rows)


def _merged(rows: Iterable[Sequence[float]]) -> list[tuple[float, float]]:
    """From (chance, value, *effects), the total chance and the likeliest value for each effect."""
    alike: dict[tuple[float, ...], list[tuple[float, float]]] = {}
    for chance, value, *effects in rows:
        alike.setdefault(tuple(map(float, effects)), []).append((float(chance), float(value)))
    return [(math.fsum(chance for chance, _ in each), max(each)[1]) for each in alike.values()]
