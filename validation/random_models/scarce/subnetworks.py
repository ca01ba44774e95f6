"""Fast subnetworks of a few molecules. Each observes one of its scarce species.

Slow rates are of the order of 1. Paths start out of equilibrium, as they do in most real models.
"""

from numpy.random import Generator

from validation.random_models.families.common import count_limit, draw_count, log_uniform
from validation.random_models.network import rounded
from validation.random_models.scarce.two_scales import TwoScales

MOST_ENZYMES = 6
# A fast open species tries its limit some 10⁷ times, so its tail there must be under 10⁻¹⁸.
FAST_TAIL_MARGIN = 8


def _end(rng: Generator) -> float:
    return log_uniform(rng, 0.5, 4)


def birth_death(rng: Generator) -> TwoScales:
    mean = log_uniform(rng, 0.05, 4)
    species = {"F": (0, count_limit(mean) + FAST_TAIL_MARGIN)}
    return TwoScales(_end(rng), "F", species, {"-> F": f"{mean}", "F ->": "F"})


def promoter(rng: Generator, shortest: float = 0.1) -> TwoScales:
    """Copies of a gene are off as G and on as F. An on period may be `shortest` of an off one."""
    copies, off = draw_count(rng, 1, 4), 1 / log_uniform(rng, shortest, 2)
    species, fast = {"F": (0, copies)}, {"G -> F": "G", "F -> G": f"{rounded(off)}*F"}
    if rng.random() < 0.5:
        return TwoScales(_end(rng), "F", species, fast, implied={"G": f"{copies} - F"})
    # H is a step on the way to F, or a repressed state to one side.
    other = str(rng.choice(["H -> F", "H -> G"]))
    fast |= {"G -> H": f"{log_uniform(rng, 1, 3)}*G", other: f"{log_uniform(rng, 1, 3)}*H"}
    species["H"] = (0, copies)
    return TwoScales(_end(rng), "F", species, fast, implied={"G": f"{copies} - F - H"})


def enzyme(rng: Generator, most_substrate: int = 40, turnover: bool = False) -> TwoScales:
    """E binds S as F, which uses up a good share of S in the horizon."""
    enzymes, substrate = draw_count(rng, 1, MOST_ENZYMES), draw_count(rng, 20, most_substrate)
    michaelis, end = rounded(substrate * log_uniform(rng, 0.1, 5)), _end(rng)
    catalysis = rounded((substrate + michaelis) * log_uniform(rng, 0.3, 1.2) / enzymes / end)
    # Binding stays far faster than catalysis, however much substrate there is.
    unbinding = max(1, rounded(catalysis / 10))
    fast = {"E + S -> F": f"{rounded(unbinding / michaelis)}*E*S", "F -> E + S": f"{unbinding}*F"}
    species, slow = {"F": (0, enzymes), "S": (substrate, substrate)}, {"F -> E": f"{catalysis}*F"}
    if not turnover:
        return TwoScales(end, "F", species, fast, slow, {"E": f"{enzymes} - F"})
    decay = log_uniform(rng, 0.3, 3)
    births = f"piecewise({rounded(decay * enzymes)}, E + F < {MOST_ENZYMES}, 0)"
    slow |= {"-> E": births, "E ->": f"{decay}*E", "F -> S": f"{decay}*F"}
    species |= {"E": (enzymes, MOST_ENZYMES), "F": (0, MOST_ENZYMES)}
    return TwoScales(end, "F", species, fast, slow)


def binding(rng: Generator, turnover: bool = False) -> TwoScales:
    """A and B bind as F, mostly so tightly that they are seldom both free."""
    a, b = (int(total) for total in rng.integers(1, 7, 2))
    fast = {"A + B -> F": f"{log_uniform(rng, 0.3, 100)}*A*B", "F -> A + B": "F"}
    species, observed = {"A": (a, count_limit(a)), "F": (0, b)}, str(rng.choice(["A", "F"]))
    decay = log_uniform(rng, 0.3, 3)
    slow = {"-> A": f"{rounded(decay * a)}", "A ->": f"{decay}*A", "F -> B": f"{decay}*F"}
    return TwoScales(
        _end(rng), observed, species, fast, slow if turnover else {}, {"B": f"{b} - F"}
    )


def dimers(rng: Generator, turnover: bool = False) -> TwoScales:
    """Monomers M pair as F. An odd total always leaves one free."""
    total, decay = int(rng.integers(2, 10)), log_uniform(rng, 0.3, 3)
    fast = {"2 M -> F": f"{log_uniform(rng, 0.05, 10)}*M*(M - 1)", "F -> 2 M": "F"}
    slow = {"-> M": f"{rounded(decay * total)}", "M ->": f"{decay}*M", "F -> M": f"{2 * decay}*F"}
    most, observed = count_limit(total), str(rng.choice(["M", "F"]))
    species = {"M": (total, most), "F": (0, most // 2)}
    return TwoScales(_end(rng), observed, species, fast, slow if turnover else {})


def pool(rng: Generator) -> TwoScales:
    """One or two molecules go to and fro between U and F, and may slowly come and go."""
    total, fast = (
        int(rng.integers(1, 3)),
        {"U -> F": "U", "F -> U": f"{log_uniform(rng, 0.3, 3)}*F"},
    )
    if rng.random() < 0.5:
        return TwoScales(_end(rng), "F", {"U": (total, total), "F": (0, total)}, fast)
    mean = log_uniform(rng, 0.3, 1.5)
    species = {"U": (total, count_limit(mean)), "F": (0, count_limit(mean))}
    return TwoScales(_end(rng), "F", species, fast, {"-> U": f"{mean}", "U ->": "U", "F ->": "F"})


def any_subnetwork(rng: Generator) -> TwoScales:
    draws = [birth_death, promoter, enzyme, binding, dimers, pool]
    return draws[rng.integers(len(draws))](rng)
