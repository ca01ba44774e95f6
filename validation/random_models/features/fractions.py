"""Fractional stoichiometry. The truth has a reaction for each way to round."""

from numpy.random import Generator

from validation.random_models.families.common import (
    count_limit,
    draw_count,
    log_uniform,
    one_species,
    reactions_of,
)
from validation.random_models.features.common import family
from validation.random_models.features.truths import master
from validation.random_models.network import FeatureNetwork, Network, Part, rounded


@family
def fractional_yield(rng: Generator) -> Network:
    size, whole = draw_count(rng, 3, 1000), int(rng.integers(3))
    made, lost = log_uniform(rng, 0.002, 0.95), rounded(rng.uniform(0.05, 0.95))
    births, pairs = rounded(size / (whole + made)), f"{rounded(0.5 / size)}*X*(X - 1)"
    rates = {f"-> {whole + made:.10g} X": str(births), f"{1 + lost:.10g} X ->": pairs}
    channels = {
        f"-> {whole + 1} X": f"{made}*{births}",
        "2 X ->": f"{lost}*{pairs}",
        "X ->": f"(1 - {lost})*{pairs}",
    } | ({f"-> {whole} X": f"(1 - {made})*{births}"} if whole else {})
    solve = master(one_species(0, channels, count_limit(1.5 * size, 2)))
    part = Part({"X": 0}, reactions_of(rates))
    return FeatureNetwork([part], log_uniform(rng, 0.5, 4), ["X"], solve=solve)


@family
def shared_rounding(rng: Generator) -> Network:
    """One number rounds both of a reaction's fractions, which shows in the variance of the sum."""
    size = draw_count(rng, 3, 60)
    low, high = sorted(rounded(fraction) for fraction in rng.uniform(0.05, 0.95, 2))
    losses = {"X ->": 0.5, "Y ->": 0.5, "X + Y ->": 1 / size}
    part = Part({"X": 0, "Y": 0}, reactions_of({f"-> {high} X + {low} Y": str(size), **losses}))
    channels = {"-> X + Y": f"{size}*{low}", "-> X": f"{size}*({high} - {low})", **losses}
    limits = {"X": count_limit(1.5 * high * size), "Y": count_limit(1.5 * low * size)}
    solve = master(Part(part.initial, reactions_of(channels), limits), observed="X + Y")
    return FeatureNetwork([part], log_uniform(rng, 0.5, 4), ["X + Y"], solve=solve)
