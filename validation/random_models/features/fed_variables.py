"""Rate rules that read a count, so that their variables are random."""

from dataclasses import replace

from numpy.random import Generator

from validation.random_models.families.common import (
    count_limit,
    draw_count,
    log_uniform,
    one_species,
    reactions_of,
)
from validation.random_models.features.common import event, family, removal, time_within
from validation.random_models.features.truths import fed_moments, feedback_moments, master
from validation.random_models.network import FeatureNetwork, Network, Part, Reaction, rounded


def _fed(part: Part, end: float, inflow: str, decay: float, near_linear: bool) -> Network:
    return FeatureNetwork(
        [part], end, ["Y"], near_linear=near_linear, solve=fed_moments(part, inflow, decay),
        whole_law=False, parameters={"Y": 0},
        rate_rules={"Y": f"{inflow} - {decay}*Y" if decay else inflow},
    )  # fmt: skip


@family
def area_under_curve(rng: Generator) -> Network:
    size, end = draw_count(rng, 2, 150), log_uniform(rng, 0.5, 5)
    rates = {"-> X": size, **removal(rng, size)}
    part = one_species(int(rng.choice([0, size, 2 * size])), rates, count_limit(2 * size))
    inflow = str(rng.choice(["X", f"X**2/{size}", f"X/({size} + X)"]))
    return _fed(part, end, inflow, 0, near_linear=True)


@family
def telegraph_protein(rng: Generator) -> Network:
    """X counts the active copies of a gene, which may seldom turn on at all."""
    copies, on, off = int(rng.integers(1, 3)), log_uniform(rng, 1e-3, 30), log_uniform(rng, 0.1, 30)
    part = Part(
        {"X": 0}, reactions_of({"-> X": f"{on}*({copies} - X)", "X ->": off}), {"X": copies}
    )
    inflow = f"{log_uniform(rng, 1, 1e4)}*X"
    return _fed(part, log_uniform(rng, 1, 6), inflow, log_uniform(rng, 0.3, 5), near_linear=False)


@family
def linear_feedback(rng: Generator) -> Network:
    """Births are excited by a fading memory of the count, as in a Hawkes process."""
    basal, gain = log_uniform(rng, 0.5, 1000), rounded(rng.uniform(0.2, 1.3))
    speed, observed = log_uniform(rng, 0.3, 20), str(rng.choice(["X", "Y"]))
    start = round(basal * rng.uniform(0, 2))
    part = Part({"X": start}, reactions_of({"-> X": f"{basal} + {gain}*Y", "X ->": 1}))
    return FeatureNetwork(
        [part], log_uniform(rng, 1, 5), [observed], whole_law=False,
        solve=feedback_moments(start, basal, gain, speed, observed),
        parameters={"Y": 0}, rate_rules={"Y": f"{speed}*(X - Y)"},
    )  # fmt: skip


@family
def threshold_in_area(rng: Generator) -> Network:
    """A gene turns on for good, and X is induced a fixed time later, by an area or by a delay.

    X cannot tell that from a gene that starts its wait that much later, and acts at once.
    """
    size, end = draw_count(rng, 5, 500), log_uniform(rng, 1, 5)
    lag, on = time_within(rng, end, 0.05, 0.7), log_uniform(rng, 0.01, 10)
    rates = {"-> X": f"{size}*(1 + 2*induced)", **removal(rng, size)}
    alone = one_species(size, rates, count_limit(4.5 * size))
    part = Part({"X": size, "G": 0}, [*alone.reactions, Reaction("-> G", f"{on}*(1 - G)")])
    late = Reaction("-> induced", f"{on}*(1 - induced)*(time >= {lag})")
    equivalent = replace(
        alone, reactions=[*alone.reactions, late], flags=("induced",), jumps=(lag,)
    )
    by_area = rng.random() < 0.6
    trigger, delay = (f"Y >= {lag}", 0) if by_area else ("G >= 1", lag)
    return FeatureNetwork(
        [part], end, ["X"], near_linear=False, solve=master(equivalent),
        parameters={"Y": 0, "induced": 0}, rate_rules={"Y": "G"} if by_area else {},
        events=[event(trigger, {"induced": "1"}, delay=delay)],
    )  # fmt: skip
