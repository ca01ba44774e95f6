"""The families with fast, scarce species. To add one, write a function of `rng` under `@family`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from validation.random_models.families.common import count_limit, draw_count, hill, log_uniform
from validation.random_models.network import Event, evaluate, rounded
from validation.random_models.scarce import subnetworks
from validation.random_models.scarce.two_scales import TwoScales

Draw = Callable[[Generator], TwoScales]
SCARCE_FAMILIES: dict[str, Draw] = {}
# Of cases that ask about the fast species itself, and not about a slow readout of it.
DIRECT_SHARE = 0.35
# A readout multiplies the states to solve for by its number of sites.
MOST_SITES = 30
# A threshold is passed at least this share of the time. Rarer ones make firings come in clusters.
LEAST_TAIL = 0.003


def family(draw: Draw) -> Draw:
    SCARCE_FAMILIES[draw.__name__] = draw
    return draw


def _mean(network: TwoScales, formula: str) -> float:
    return network.typical_law().mean(lambda x: evaluate(formula, {network.observed: x[0]}))


def _threshold(rng: Generator, network: TwoScales) -> int:
    """A count that the observed species is at or above for some of the time."""
    tails = np.cumsum(network.typical_law().probabilities[::-1])[::-1]
    usable = np.flatnonzero((tails > LEAST_TAIL) & (tails < 1 - LEAST_TAIL))
    return int(rng.choice(usable)) if len(usable) else 1


def _readout(rng: Generator, network: TwoScales, law: str, typical: float) -> TwoScales:
    """Sites W turn into Y by `law`. At its `typical` value, about half do so in the horizon."""
    sites = draw_count(rng, 1, MOST_SITES)
    rate = rounded(log_uniform(rng, 0.3, 2) / network.end / max(typical, LEAST_TAIL))
    return network.extended(
        "Y", species={"Y": (0, sites)}, implied={"W": f"{sites} - Y"},
        slow={"W -> Y": f"{rate}*W*{law}"},
    )  # fmt: skip


def _itself_or_readout(rng: Generator, network: TwoScales) -> TwoScales:
    if rng.random() < DIRECT_SHARE:
        return network
    return _readout(rng, network, network.observed, _mean(network, network.observed))


def _expressed(rng: Generator, gene: TwoScales, most: int) -> TwoScales:
    """F makes X, which may repress it by speeding its return to G."""
    size = draw_count(rng, 3, most)
    slow = {"F -> F + X": f"{rounded(size / _mean(gene, 'F'))}*F", "X ->": "X"}
    repression = f"{gene.fast['F -> G']}*(1 + X/{rounded(size * log_uniform(rng, 0.2, 2))})"
    fast = {"F -> G": repression} if rng.random() < 0.4 else {}
    # The slowest promoters widen the law of X by about this factor.
    species = {"X": (0, count_limit(size, 1 + size / 50))}
    observed = "F" if rng.random() < DIRECT_SHARE else "X"
    return gene.extended(observed, species=species, slow=slow, fast=fast)


@family
def fast_promoter(rng: Generator) -> TwoScales:
    return _expressed(rng, subnetworks.promoter(rng), 300)


@family
def rarely_on_promoter(rng: Generator) -> TwoScales:
    return _expressed(rng, subnetworks.promoter(rng, shortest=0.003), 50)


@family
def bursty_promoter(rng: Generator) -> TwoScales:
    """Each brief on period makes a burst of X at any speed, so a mean rate of making X is wrong."""
    bursts, size = log_uniform(rng, 1, 20), log_uniform(rng, 0.5, 10)
    species = {"F": (0, 1), "X": (0, count_limit(bursts * size, 3 * (1 + size)))}
    fast = {"F -> G": "F", "F -> F + X": f"{size}*F"}
    slow = {"G -> F": f"{bursts}*G", "X ->": "X"}
    return TwoScales(log_uniform(rng, 0.5, 4), "X", species, fast, slow, {"G": "1 - F"})


def _complex_or_substrate(rng: Generator, network: TwoScales) -> TwoScales:
    return network if rng.random() < DIRECT_SHARE else replace(network, observed="S")


@family
def few_enzymes(rng: Generator) -> TwoScales:
    return _complex_or_substrate(rng, subnetworks.enzyme(rng, 2000))


@family
def few_enzymes_with_turnover(rng: Generator) -> TwoScales:
    return _complex_or_substrate(rng, subnetworks.enzyme(rng, 300, turnover=True))


@family
def futile_cycle(rng: Generator) -> TwoScales:
    """E turns S into P by way of F, and D turns it back by way of C. Catalysis may be fast too."""
    total, (forward, back) = draw_count(rng, 30, 300), (int(n) for n in rng.integers(1, 5, 2))
    binding, catalysis = rounded(log_uniform(rng, 0.5, 10) / total), log_uniform(rng, 0.3, 1)
    fast = {"E + S -> F": f"{binding}*E*S", "F -> E + S": "F"}
    fast |= {"D + P -> C": f"{binding}*D*P", "C -> D + P": "C"}
    is_fast = rng.random() < 0.5
    rate = catalysis * (1 if is_fast else total / 3)
    steps = {
        "F -> E + P": f"{rounded(rate / forward)}*F",
        "C -> D + S": f"{rounded(rate / back)}*C",
    }
    network = TwoScales(
        log_uniform(rng, 1, 4), "F", {"F": (0, forward), "C": (0, back), "S": (total, total)}, fast,
        implied={"E": f"{forward} - F", "D": f"{back} - C", "P": f"{total} - S - F - C"},
    )  # fmt: skip
    return _complex_or_substrate(
        rng, network.extended("F", **{"fast" if is_fast else "slow": steps})
    )


@family
def titration(rng: Generator) -> TwoScales:
    return _itself_or_readout(rng, subnetworks.binding(rng, turnover=rng.random() < 0.5))


@family
def scarce_dimers(rng: Generator) -> TwoScales:
    return _itself_or_readout(rng, subnetworks.dimers(rng, turnover=rng.random() < 0.5))


@family
def lone_molecules(rng: Generator) -> TwoScales:
    """A slow law needs two molecules of the pool, so it never fires while there is only one."""
    pool = subnetworks.pool(rng)
    reactants, law = [("2 F", "F*(F - 1)"), ("U + F", "U*F")][rng.integers(2)]
    if rng.random() < 0.5:
        return _readout(rng, pool, law, typical=0.5)
    slow = {f"{reactants} -> Y": f"{log_uniform(rng, 0.5, 5)}*{law}"}
    return pool.extended("Y", species={"Y": (0, count_limit(pool.end))}, slow=slow)


def _steep_law(rng: Generator, network: TwoScales) -> str:
    name, count = network.observed, _threshold(rng, network)
    laws = [
        hill(1, name, count, int(rng.integers(2, 9)), 0, rng.random() < 0.5),
        f"piecewise(1, {name} >= {count}, 0)",
        f"piecewise(1, {name} < {count}, 0)",
        f"{name}**3",
    ]
    return laws[rng.integers(len(laws))]


@family
def steep_in_scarce(rng: Generator) -> TwoScales:
    network = subnetworks.any_subnetwork(rng)
    law = _steep_law(rng, network)
    return _readout(rng, network, law, _mean(network, law))


@family
def frozen_scarce(rng: Generator) -> TwoScales:
    """The fast reactions need K. It is lost at a time, at random, or by a law of their species."""
    network = subnetworks.any_subnetwork(rng)
    name, rate, way = network.observed, log_uniform(rng, 1, 5) / network.end, rng.integers(4)
    losses = [
        {},
        {"K ->": f"{rounded(rate)}*K"},
        {"K ->": f"{rounded(rate)}*K", "-> K": f"{rounded(rate / 2)}*max(0, 1 - K)"},
        {"K ->": f"{rounded(rate / max(_mean(network, name), LEAST_TAIL))}*K*{name}"},
    ]
    events = [] if way else [Event(rounded(network.end * rng.uniform(0.2, 0.8)), "K", "0")]
    fast = {equation: f"K*{law}" for equation, law in network.fast.items()}
    frozen = replace(network, events=events)
    frozen = frozen.extended(name, species={"K": (1, 1)}, fast=fast, slow=losses[way])
    return frozen if rng.random() < 0.5 else _readout(rng, frozen, name, _mean(network, name))


@family
def scarce_read_by_an_event(rng: Generator) -> TwoScales:
    """An event copies the fast species, or tests it and starts a slow reaction."""
    network = subnetworks.any_subnetwork(rng)
    name, when = network.observed, rounded(network.end * rng.uniform(0.2, 0.8))
    if rng.random() < 0.5:
        copied = network.extended("Y", species={"Y": (0, network.species[name][1])})
        return replace(copied, events=[Event(when, "Y", name)])
    event = Event(when, "on", f"{name} >= {_threshold(rng, network)}")
    return replace(_readout(rng, network, "on", typical=0.3), events=[event], flags=("on",))
