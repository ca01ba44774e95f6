"""Stiff cases in which a fast part, and what disturbs or reads it, are drawn independently."""

from dataclasses import replace

from numpy.random import Generator

from validation.random_models.disturbed.disturbances import DISTURBANCES
from validation.random_models.disturbed.fast_parts import FAST_PARTS
from validation.random_models.families.common import log_uniform, reactions_of
from validation.random_models.network import FeatureNetwork, Part, rounded
from validation.random_models.truth import HYBRID_FIRINGS, Truth

__all__ = ["DISTURBANCES", "FAST_PARTS", "draw_disturbed", "draw_scale"]

# Relaxation times in the horizon. At 10⁹, the firings of the largest parts can still be counted.
RELAXATIONS = (1e6, 1e9)
# With few molecules and so few relaxations, exact paths take from 10⁶ firings.
AFFORDABLE_SHARE, AFFORDABLE_RELAXATIONS, AFFORDABLE_SIZE = 0.12, (3e4, 1e5), 0.2
# Of cases whose rates are ordinary, and whose horizon is long instead.
LONG_SHARE = 0.25
# Averaging is wrong by at most this over the relaxations, in units of the spread between paths.
AVERAGING_ERROR = 30


def draw_scale(rng: Generator) -> tuple[float, float]:
    """The size of a fast part's counts, from 0 to 1, and the relaxation times in the horizon."""
    if rng.random() < AFFORDABLE_SHARE:
        return rng.uniform(0, AFFORDABLE_SIZE), log_uniform(rng, *AFFORDABLE_RELAXATIONS)
    return rng.random(), log_uniform(rng, *RELAXATIONS)


def draw_disturbed(
    part: str, disturbance: str, rng: Generator, size: float, relaxations: float
) -> FeatureNetwork:
    end = rounded(relaxations) if rng.random() < LONG_SHARE else log_uniform(rng, 0.5, 20)
    speed = rounded(relaxations / end)
    fast = replace(FAST_PARTS[part](rng, size, relaxations), relaxations=speed * end)
    slow = DISTURBANCES[disturbance](rng, fast)
    factor = f"speed*{slow.activity}" if slow.activity else "speed"
    laws = {equation: f"{factor}*({law})" for equation, law in fast.laws.items()} | slow.laws
    error = AVERAGING_ERROR / relaxations + slow.error
    truth = Truth({slow.observed: [slow.law]}, HYBRID_FIRINGS, error)
    return FeatureNetwork(
        [Part(fast.initial | slow.species, reactions_of(laws))],
        end,
        [slow.observed],
        near_linear=False,
        solve=lambda times: truth,
        whole_law=slow.whole_law,
        parameters={"speed": speed, "T": end} | slow.parameters,
        events=[{"trigger": when, "assignments": what} for when, what in slow.events.items()],
    )
