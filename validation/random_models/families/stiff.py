"""Networks of over 10⁸ events a path, whose fast part can be averaged out by hand.

A fast species F that is made at λ·m and decays at λ is Poisson with mean m, to within about 1/λ.
So a relay's law follows from its source's, and a slow reaction feels only its law's mean over F.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from validation.random_models.families.common import (
    FAMILIES,
    count_limit,
    draw_count,
    hill,
    log_uniform,
    one_species,
    reactions_of,
)
from validation.random_models.network import Network, Part, StiffNetwork, evaluate, rounded

STIFF_FAMILIES: dict[str, Callable[[Generator], Network]] = {}
SPEEDS = (1e8, 1e11)  # λ. Its inverse is then far below any target.


def family(draw: Callable[[Generator], Network]) -> Callable[[Generator], Network]:
    STIFF_FAMILIES[draw.__name__] = draw
    return draw


def _relayed(rng: Generator, network: Network) -> Network:
    """The main observable's species each make F, perhaps through a second relay."""
    gain, speed = draw_count(rng, 20, 1e5), log_uniform(rng, *SPEEDS)
    # A molecule that only passes through E leaves F's law as it is.
    first = "E" if rng.random() < 0.3 else "F"
    rates: dict[str, float | str] = {"F ->": speed, "E -> F": speed * log_uniform(rng, 0.1, 1)}
    for source in network.observed[0].split(" + "):
        rates[f"{source} -> {source} + {first}"] = f"{gain}*{speed}*{source}"
    relay = Part({"E": 0, "F": 0}, reactions_of(rates))
    return StiffNetwork(
        network.parts, network.end, ["F"], near_linear=network.near_linear,
        simulated=[*network.parts, relay], source=network.observed[0], gain=gain,
    )  # fmt: skip


def _relay_of(rng: Generator, *names: str) -> Network:
    return _relayed(rng, FAMILIES[str(rng.choice(names))](rng))


@family
def relayed_extinction(rng: Generator) -> Network:
    return _relay_of(rng, "logistic", "epidemic", "independent_lineages", "dormant_founders")


@family
def relayed_switch(rng: Generator) -> Network:
    return _relay_of(rng, "self_activation", "schlogl", "allee", "rare_switch")


@family
def relayed_anything(rng: Generator) -> Network:
    return _relay_of(rng, *sorted(FAMILIES))


@family
def relayed_slow_gene(rng: Generator) -> Network:
    size, on, off = draw_count(rng, 5, 1000), log_uniform(rng, 0.1, 10), log_uniform(rng, 0.1, 10)
    rates = {"-> G": f"{on}*(1 - G)", "G ->": off, "G -> G + X": size, "X ->": 1}
    if rng.random() < 0.5:
        rates["G + X -> X"] = log_uniform(rng, 0.3, 10) / size
    part = Part({"G": 0, "X": 0}, reactions_of(rates), {"G": 1, "X": count_limit(size)})
    return _relayed(rng, Network([part], log_uniform(rng, 1, 10), ["X"], near_linear=False))


@family
def relayed_running_dry(rng: Generator) -> Network:
    """A store S is used up at a steady rate, and its product X then decays."""
    store = draw_count(rng, 30, 250)
    rates = {"S -> X": f"{store}*min(S, 1)", "X ->": log_uniform(rng, 0.2, 3)}
    part = Part({"S": store, "X": 0}, reactions_of(rates), {"S": store, "X": store})
    observed = str(rng.choice(["X", "S + X"]))
    return _relayed(rng, Network([part], rng.uniform(0.8, 2), [observed]))


@family
def relayed_brief_catalyst(rng: Generator) -> Network:
    """Each short-lived M removes some percent of a pool X before it dies."""
    size, life = draw_count(rng, 100, 2000), log_uniform(rng, 1e-5, 1e-2)
    rates = {
        "-> M": log_uniform(rng, 0.5, 10),
        "M ->": 1 / life,
        "M + X -> M": log_uniform(rng, 0.02, 0.5) / life,
        "-> X": size,
        "X ->": 1,
    }
    part = Part({"M": 0, "X": size}, reactions_of(rates), {"M": 7, "X": count_limit(size)})
    return _relayed(rng, Network([part], log_uniform(rng, 1, 5), ["X"], near_linear=False))


def _curved_law(rng: Generator, typical: float) -> str:
    """Of F, and of the order of 1 near this count."""
    half = rounded(typical * log_uniform(rng, 0.5, 2))
    laws = [
        f"F**2/{rounded(typical**2)}",
        f"F**3/{rounded(typical**3)}",
        f"F/({half} + F)",
        hill(1, "F", half, int(rng.integers(2, 9)), 0, rng.random() < 0.5),
        f"exp((F - {typical})/{rounded(np.sqrt(typical) * log_uniform(rng, 1, 10))})",
        f"(F > {round(typical + np.sqrt(typical) * rng.uniform(-1, 2))})",
    ]
    return laws[rng.integers(len(laws))]


def _fast_birth_death(rng: Generator, mean: float, law: str) -> tuple[Part, float]:
    """F, and the mean of `law` over it."""
    speed, counts = log_uniform(rng, *SPEEDS), np.arange(2 * count_limit(mean))
    fast = Part({"F": round(mean)}, reactions_of({"-> F": f"{mean}*{speed}", "F ->": speed}))
    return fast, float(stats.poisson.pmf(counts, mean) @ evaluate(law, {"F": 1.0 * counts}))


def _driven(rng: Generator, fast: Part, law: str, average: float) -> Network:
    """X is made at a multiple of `law`, whose mean over the fast part is `average`."""
    size, end = draw_count(rng, 3, 3000), rounded(log_uniform(rng, 0.5, 5))
    scale = rounded(size / average)
    slow = one_species(0, {"-> X": repr(scale * average), "X ->": 1}, count_limit(size))
    real = replace(slow, reactions=reactions_of({"-> X": f"{scale}*{law}", "X ->": 1}))
    return StiffNetwork([slow], end, ["X"], simulated=[real, fast])


def _curved_in(rng: Generator, mean: float) -> Network:
    law = _curved_law(rng, mean)
    fast, average = _fast_birth_death(rng, mean, law)
    return _driven(rng, fast, law, average)


@family
def curved_in_abundant(rng: Generator) -> Network:
    return _curved_in(rng, log_uniform(rng, 25, 1e4))


@family
def curved_in_scarce(rng: Generator) -> Network:
    return _curved_in(rng, log_uniform(rng, 1, 25))


@family
def fast_dimers(rng: Generator) -> Network:
    """Monomers A and dimers F are in detailed balance, and the law reads both."""
    total, speed = 2 * draw_count(rng, 40, 3000), log_uniform(rng, *SPEEDS)
    binding = rounded(log_uniform(rng, 0.3, 3) / total)
    dimers = np.arange(total // 2 + 1)
    monomers = total - 2 * dimers
    logs = dimers * np.log(binding) - special.gammaln(dimers + 1) - special.gammaln(monomers + 1)
    chances = special.softmax(logs)
    law = str(rng.choice(["F", "A*F", "A*(A - 1)", _curved_law(rng, rounded(chances @ dimers))]))
    rates = {"2 A -> F": f"{speed}*{binding}*A*(A - 1)", "F -> 2 A": speed}
    fast = Part({"A": total, "F": 0}, reactions_of(rates))
    average = float(chances @ evaluate(law, {"A": 1.0 * monomers, "F": 1.0 * dimers}))
    return _driven(rng, fast, law, average)


@family
def gene_under_fast_feedback(rng: Generator) -> Network:
    """A gene G makes F, which turns it off by a curved law."""
    mean, size = log_uniform(rng, 25, 1000), draw_count(rng, 5, 500)
    law, speed = _curved_law(rng, mean), log_uniform(rng, *SPEEDS)
    average = _fast_birth_death(rng, mean, law)[1]
    scale = rounded(log_uniform(rng, 0.3, 5) / average)
    rates = {"-> G": f"{log_uniform(rng, 0.3, 5)}*(1 - G)", "G -> G + X": size, "X ->": 1}
    slow = Part(
        {"G": 1, "X": 0},
        reactions_of(rates | {"G ->": f"{scale * average!r}*G"}),
        {"G": 1, "X": count_limit(size)},
    )
    rates |= {"G ->": f"{scale}*G*{law}", "G -> G + F": f"{mean}*{speed}*G", "F ->": speed}
    real = Part(slow.initial | {"F": 0}, reactions_of(rates))
    return StiffNetwork([slow], log_uniform(rng, 1, 5), ["X"], near_linear=False, simulated=[real])
