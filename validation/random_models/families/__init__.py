"""The families of random networks. To add one, write a function of `rng` under `@family`.

The numbers in them are the ranges that are drawn from. Time is in units of the slow relaxation, and
counts are as high as the solver can afford: thousands for one species, and hundreds for two.
"""

from dataclasses import replace

from numpy.random import Generator

from validation.random_models.families import (  # noqa: F401 (each registers its families)
    bistability,
    bursting,
    extinction,
    forcing,
    one_state,
    unpicked,
)
from validation.random_models.families.common import FAMILIES, draw_count, log_uniform, reactions_of
from validation.random_models.families.stiff import STIFF_FAMILIES
from validation.random_models.network import Network, Part, rounded

__all__ = ["FAMILIES", "STIFF_FAMILIES", "draw_network", "log_uniform"]

# Unrelated reactions must not change an error bar's verdict, so a good share of models have them.
UNRELATED_SHARE = 1 / 3


def draw_network(name: str, rng: Generator) -> Network:
    network = (FAMILIES | STIFF_FAMILIES)[name](rng)
    network = replace(network, end=rounded(network.end))
    if name in FAMILIES and rng.random() < UNRELATED_SHARE:
        return replace(network, unrelated=_unrelated(network, rng))
    return network


def _unrelated(network: Network, rng: Generator) -> Part:
    kind = rng.integers(3)
    if kind == 0:
        count, rate = draw_count(rng, 1, 10), log_uniform(rng, 5, 100)
        return Part({"U": count, "V": 0}, reactions_of({"U -> V": rate, "V -> U": rate}))
    if kind == 1:
        count, rate = draw_count(rng, 1, 300), log_uniform(rng, 0.2, 3)
        return Part({"U": count}, reactions_of({"-> U": rate * count, "U ->": rate}))
    source = network.observed[0].split(" + ")[0]
    rates = {f"{source} -> {source} + U": log_uniform(rng, 0.01, 1), "U ->": 1}
    return Part({"U": 0}, reactions_of(rates))
