"""The register of families, and the draws and parts that they share."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.random import Generator

from validation.random_models.network import Network, Part, Reaction, rounded

FAMILIES: dict[str, Callable[[Generator], Network]] = {}
# At high counts a control leaves only a few hundred paths, which miss an outcome with these chances
# although it shifts the mean. Independent draws seldom land there, so this share is put there.
UNSEEN_SHARE, UNSEEN_CHANCES = 0.5, (2e-5, 2e-3)


def family(draw: Callable[[Generator], Network]) -> Callable[[Generator], Network]:
    FAMILIES[draw.__name__] = draw
    return draw


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return rounded(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_count(rng: Generator, low: float, high: float) -> int:
    return round(log_uniform(rng, low, high))


def draw_chance(rng: Generator) -> float:
    return log_uniform(rng, 1e-6, 0.5)


def size_and_chance(rng: Generator, low: int, high: int) -> tuple[int, float]:
    """A count, and the chance of the rarer outcome."""
    if rng.random() < UNSEEN_SHARE:
        return draw_count(rng, high / 3, high), log_uniform(rng, *UNSEEN_CHANCES)
    return draw_count(rng, low, high), draw_chance(rng)


def count_limit(mean: float, fano: float = 1) -> int:
    """About the count that is passed with a chance of 1e-12."""
    return round(mean + 7.5 * np.sqrt(fano * mean) + 10 * fano)


def reactions_of(rates: Mapping[str, float | str]) -> list[Reaction]:
    return [Reaction(equation, rate) for equation, rate in rates.items()]


def one_species(start: int, rates: dict[str, float | str], limit: float, name: str = "X") -> Part:
    return Part({name: start}, reactions_of(rates), {name: max(limit, count_limit(start))})


def hill(top: float, species: str, half: float, power: int, basal: float, up: bool = True) -> str:
    raised, constant = f"{species}**{power}", rounded(half**power)
    share = f"{raised if up else constant}/({constant} + {raised})"
    return f"{rounded(top)}*({rounded(basal)} + {share})"
