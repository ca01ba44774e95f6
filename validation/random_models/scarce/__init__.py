"""Stiff cases whose fast species are scarce. The truth is their whole, stiff master equation."""

from numpy.random import Generator

from validation.random_models.families.common import log_uniform
from validation.random_models.network import StiffNetwork
from validation.random_models.scarce.families import SCARCE_FAMILIES

__all__ = ["SCARCE_FAMILIES", "draw_scarce"]

# Over the slow rates. At the low end averaging is visibly wrong, and exact paths are affordable.
SPEEDS = (1e2, 1e9)


def draw_scarce(family: str, rng: Generator) -> StiffNetwork:
    speed = log_uniform(rng, *SPEEDS)
    return SCARCE_FAMILIES[family](rng).at(speed)
