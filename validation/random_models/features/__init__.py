"""Families with rate rules, delays, random draws, fractions and compartments that change size.

To add one, write a function of `rng` under `@family`. It states the model twice: once for mlssa,
and once as an equivalent without those features, for the solvers in `truths`.
"""

from numpy.random import Generator

from validation.random_models.features import (  # noqa: F401 (each registers its families)
    compartments,
    delays,
    draws,
    fed_variables,
    fractions,
    growth,
)
from validation.random_models.features.common import FEATURE_FAMILIES
from validation.random_models.network import Network

__all__ = ["FEATURE_FAMILIES", "draw_feature_network"]


def draw_feature_network(name: str, rng: Generator) -> Network:
    return FEATURE_FAMILIES[name](rng)
