"""Random doses, bursts, initial counts and parameters."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import stats

from validation.master_equation import Floats
from validation.random_models.families.common import (
    count_limit,
    draw_count,
    log_uniform,
    one_species,
    reactions_of,
)
from validation.random_models.features.common import event, family, removal, time_within
from validation.random_models.features.truths import (
    birth_and_death,
    dosed,
    master,
    mixture,
    quadrature,
    substituted,
)
from validation.random_models.network import FeatureNetwork, Network, Part, rounded

# From outcomes that most runs see a few times, to those that hardly any run sees.
RARE_CHANCES = (1e-5, 3e-3)


def _random_count(rng: Generator, mean: int) -> tuple[str, Floats]:
    """A formula, and its distribution."""
    counts = np.arange(max(count_limit(mean), 2 * mean) + 1)
    # Rounding at random leaves each end of a uniform draw half the chance of the counts between.
    uniform = np.convolve(np.full(2 * mean, 0.5 / mean), [0.5, 0.5])
    return [
        (f"poisson({mean})", stats.poisson.pmf(counts, mean)),
        (f"binomial({2 * mean}, 0.5)", stats.binom.pmf(counts, 2 * mean, 0.5)),
        (f"uniform(0, {2 * mean})", uniform),
    ][rng.integers(3)]


@family
def random_dose(rng: Generator) -> Network:
    size, end = draw_count(rng, 2, 1000), log_uniform(rng, 0.5, 4)
    (dose, pmf), when = _random_count(rng, size), time_within(rng, end)
    part = one_species(size, {"-> X": size, **removal(rng, size)}, count_limit(3.2 * size))
    events = [event(f"time >= {when}", {"X": f"X + {dose}"})]
    return FeatureNetwork([part], end, ["X"], solve=master(part, {when: dosed(pmf)}), events=events)


@family
def random_bursts(rng: Generator) -> Network:
    """A reaction makes a marker B, which an event at once turns into a burst."""
    mean, frequency = draw_count(rng, 1, 20), log_uniform(rng, 0.05, 20)
    size = max(2, round(mean * frequency))
    deaths = removal(rng, size)
    part = Part({"X": 0, "B": 0}, reactions_of({"-> B": frequency, **deaths}))
    sizes = range(1, count_limit(mean))
    bursts = {f"-> {n} X": str(frequency * stats.poisson.pmf(n, mean)) for n in sizes}
    equivalent = one_species(0, bursts | deaths, count_limit(size, 1 + mean))
    return FeatureNetwork(
        [part], log_uniform(rng, 1, 5), ["X"], near_linear=False, solve=master(equivalent),
        events=[event("B >= 1", {"X": f"X + poisson({mean}*B)", "B": "0"})],
    )  # fmt: skip


@family
def random_founders(rng: Generator) -> Network:
    """Logistic growth from a random count, which may be none."""
    size = draw_count(rng, 30, 1000)
    founders, pmf = _random_count(rng, draw_count(rng, 1, size / 3))
    death, end = log_uniform(rng, 0.02, 0.5), log_uniform(rng, 1, 7)
    rates = {"X -> 2 X": 1 + death, "X ->": death, "2 X -> X": 1 / size}
    part = one_species(0, rates, count_limit(size, 2))
    return FeatureNetwork(
        [part], end, ["X"], 0.5, solve=master(part, {0: dosed(pmf)}),
        initial_assignments={"X": founders},
    )  # fmt: skip


@family
def varied_cells(rng: Generator) -> Network:
    """Cells differ in their rate of birth, or at lower counts in that of pairing."""
    spread, end = log_uniform(rng, 0.03, 0.5), log_uniform(rng, 0.5, 4)
    shape, scale = rounded(spread**-2), rounded(spread**2)
    low, high = rounded(1 - 1.7 * spread), rounded(1 + 1.7 * spread)
    formula, distribution = [
        (f"gamma({shape}, {scale})", stats.gamma(shape, scale=scale)),
        (f"lognormal(0, {spread})", stats.lognorm(spread)),
        (f"uniform({low}, {high})", stats.uniform(low, high - low)),
    ][rng.integers(3)]
    linear = rng.random() < 0.5
    size = draw_count(rng, 3, 1000 if linear else 150)
    # A count's own noise hides a change in k of about 1/√size, or half that in the upper tail.
    nodes, weights = quadrature(distribution, 0.5 / (spread * np.sqrt(size)))
    if linear:
        part = Part({"X": 0}, reactions_of({"-> X": f"{size}*k", "X ->": 1}))
        solvers = [birth_and_death(0, size * k) for k in nodes]
    else:
        rates = {"-> X": size, "X ->": 0.5, "2 X ->": f"k*{rounded(0.25 / size)}*X*(X - 1)"}
        part = one_species(0, rates, count_limit(2 * size))
        solvers = [master(substituted(part, "k", str(k))) for k in nodes]
    return FeatureNetwork(
        [part], end, ["X"], solve=mixture(solvers, weights), parameters={"k": 1},
        initial_assignments={"k": formula},
    )  # fmt: skip


@family
def rare_draw(rng: Generator) -> Network:
    """A few cells get a far larger count or rate, at the start or from an event."""
    size, end = draw_count(rng, 5, 300), log_uniform(rng, 0.5, 2)
    chance, factor = log_uniform(rng, *RARE_CHANCES), draw_count(rng, 5, 30)
    when = time_within(rng, end, 0.1, 0.7) if rng.random() < 0.5 else 0
    rates = {"-> X": f"{size}*k", **removal(rng, size)}
    part = one_species(size, rates, count_limit(1.1 * size))
    usual = substituted(part, "k", "1")
    if rng.random() < 0.5:
        name, value = "X", f"{'X' if when else size} + {factor * size}*bernoulli({chance})"
        rare = replace(usual, limits={"X": count_limit((2 + factor) * size)})
        solve_rare = master(rare, {when: dosed(np.eye(1, factor * size + 1, factor * size)[0])})
    else:
        name, value = "k", f"1 + {factor}*bernoulli({chance})"
        rare = substituted(part, "k", f"1 + {factor}*(time >= {when})")
        solve_rare = master(replace(rare, limits={"X": count_limit(factor * size)}, jumps=(when,)))
    return FeatureNetwork(
        [part], end, ["X"], size + 5 * np.sqrt(size), parameters={"k": 1},
        solve=mixture([master(usual), solve_rare], [1 - chance, chance]),
        initial_assignments={} if when else {name: value},
        events=[event(f"time >= {when}", {name: value})] if when else [],
    )  # fmt: skip
