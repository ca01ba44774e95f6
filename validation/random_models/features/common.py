"""The register of these families, and the parts that they share."""

from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from validation.random_models.network import Network, rounded

FEATURE_FAMILIES: dict[str, Callable[[Generator], Network]] = {}
# A master equation whose rates vary smoothly takes explicit steps: about a second at this count.
MOST_FORCED_COUNT = 300

Rates = dict[str, float | str]


def family(draw: Callable[[Generator], Network]) -> Callable[[Generator], Network]:
    FEATURE_FAMILIES[draw.__name__] = draw
    return draw


def removal(rng: Generator, size: float) -> Rates:
    """Of X, at about `size` molecules in unit time when there are that many. Most are nonlinear."""
    choices: list[Rates] = [
        {"X ->": 1},
        {"X ->": 0.3, "2 X ->": 0.35 / size},
        {"X ->": f"0.5*X + {size}*X/({size} + X)"},
    ]
    return choices[rng.integers(len(choices))]


def time_within(rng: Generator, end: float, low: float = 0.1, high: float = 0.95) -> float:
    return rounded(end * rng.uniform(low, high))


def event(trigger: str, assignments: dict[str, str], **options: Any) -> dict[str, Any]:
    return {"trigger": trigger, "assignments": assignments, **options}
