"""Rate rules that no reaction feeds, so that their solutions and trigger times are known."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from validation.random_models.families.common import (
    count_limit,
    draw_count,
    hill,
    log_uniform,
    one_species,
)
from validation.random_models.features.common import (
    MOST_FORCED_COUNT,
    Rates,
    event,
    family,
    removal,
    time_within,
)
from validation.random_models.features.truths import master, partitioned, substituted
from validation.random_models.network import Event, FeatureNetwork, Network, rounded


def _in_volume(size: int) -> Rates:
    return {"-> X": f"{size}*V", "X ->": 0.3, "2 X ->": f"{rounded(0.35 / size)}*X*(X - 1)/V"}


@family
def growing_volume(rng: Generator) -> Network:
    size, end = draw_count(rng, 2, MOST_FORCED_COUNT / 2), log_uniform(rng, 1, 4)
    g = rounded(log_uniform(rng, 0.3, 1.2) / end)
    rule, solution = [
        (f"{g}*V", f"exp({g}*time)"),
        (f"{g}", f"1 + {g}*time"),
        (f"3*{g}*V*(1 - V/3)", f"3/(1 + 2*exp(-3*{g}*time))"),
    ][rng.integers(3)]
    part = one_species(int(rng.choice([0, size])), _in_volume(size), count_limit(3 * size))
    solve = master(substituted(part, "V", solution))
    return FeatureNetwork(
        [part], end, ["X"], solve=solve, parameters={"V": 1}, rate_rules={"V": rule}
    )


@family
def decaying_dose(rng: Generator) -> Network:
    size, end = draw_count(rng, 2, MOST_FORCED_COUNT), log_uniform(rng, 1, 5)
    dose, clearance = log_uniform(rng, 2, 30), rounded(log_uniform(rng, 1, 10) / end)
    response = hill(size, "D", 1, int(rng.integers(1, 5)), 0.05, up=rng.random() < 0.5)
    part = one_species(0, {"-> X": response, **removal(rng, size)}, count_limit(1.1 * size))
    solve = master(substituted(part, "D", f"{dose}*exp(-{clearance}*time)"))
    return FeatureNetwork(
        [part], end, ["X"], solve=solve, parameters={"D": dose}, rate_rules={"D": f"-{clearance}*D"}
    )


@family
def division(rng: Generator) -> Network:
    """The volume halves whenever it reaches 2, at times that lie on no grid."""
    size, end = draw_count(rng, 2, MOST_FORCED_COUNT / 2), log_uniform(rng, 1, 4)
    volume, g = rounded(rng.uniform(1, 1.9)), rounded(np.log(2) * rng.uniform(1, 4) / end)
    times = np.arange(np.log(2 / volume) / g, end, np.log(2) / g).tolist()
    rates = _in_volume(size) if rng.random() < 0.6 else {"-> X": f"{size}*V", "X ->": 0.7}
    part = one_species(size, rates, count_limit(2.5 * size))
    halvings = " + ".join(f"1*(time >= {t})" for t in times) or "0"
    equivalent = substituted(part, "V", f"{volume}*exp({g}*time)/2**({halvings})")
    return FeatureNetwork(
        [part], end, ["X"], solve=master(equivalent, dict.fromkeys(times, partitioned(0.5))),
        parameters={"V": volume}, rate_rules={"V": f"{g}*V"},
        events=[event("V >= 2", {"V": "V/2", "X": "binomial(X, 0.5)"})],
    )  # fmt: skip


@family
def threshold_in_volume(rng: Generator) -> Network:
    """A system at rest is dosed or induced, so the time of that is most of a leap's bias."""
    size, end = draw_count(rng, 10, 1500), log_uniform(rng, 0.5, 4)
    g = rounded(np.log(2) / time_within(rng, end, 0.1, 0.7))
    delay = time_within(rng, end, 0.02, 0.25) if rng.random() < 0.5 else 0
    when = float(np.log(2) / g + delay)
    rates = {"-> X": f"{size}*(1 + induced)", **removal(rng, size)}
    part = one_species(size, rates, count_limit(2.5 * size))
    name, value = ("induced", "1") if rng.random() < 0.5 else ("X", f"X + {size}")
    equivalent = replace(part, events=[Event(when, name, value)], flags=("induced",))
    return FeatureNetwork(
        [part], end, ["X"], solve=master(equivalent), parameters={"V": 1, "induced": 0},
        rate_rules={"V": f"{g}*V"},
        events=[event("V >= 2", {name: value}, delay=delay, use_trigger_values=False)],
    )  # fmt: skip


@family
def clocked_switch(rng: Generator) -> Network:
    """Births start when a steady clock or a fixed delay runs out. Leaps get little else wrong."""
    size, end = draw_count(rng, 100, 3000), log_uniform(rng, 0.5, 2)
    when, decay = time_within(rng, end, 0.3), float(rng.choice([0, 0.1, 1]))
    rates: Rates = {"-> X": f"{size}*induced"} | ({"X ->": decay} if decay else {})
    part = one_species(1, rates, count_limit(size * (end - when)))
    equivalent = replace(part, events=[Event(when, "induced", "1")], flags=("induced",))
    if by_clock := rng.random() < 0.5:
        switch = event(f"age >= {when}", {"induced": "1"})
    else:
        switch = event("X >= 1", {"induced": "1"}, delay=when, at_start=True)
    return FeatureNetwork(
        [part], end, ["X"], solve=master(equivalent), parameters={"age": 0, "induced": 0},
        rate_rules={"age": "1"} if by_clock else {}, events=[switch],
    )  # fmt: skip
