"""Events that wait. An exponential delay is one more reaction in the master equation."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from validation.random_models.families.common import (
    count_limit,
    draw_count,
    log_uniform,
    one_species,
    reactions_of,
)
from validation.random_models.features.common import event, family, removal, time_within
from validation.random_models.features.truths import master
from validation.random_models.network import Event, FeatureNetwork, Network, Part, Reaction, rounded


@family
def delayed_dose(rng: Generator) -> Network:
    size, end = draw_count(rng, 3, 1000), log_uniform(rng, 0.5, 5)
    start, wait = time_within(rng, end, 0.05, 0.5), time_within(rng, end, 0.02, 0.45)
    part = one_species(size, {"-> X": size, **removal(rng, size)}, count_limit(2.2 * size))
    if fixed := rng.random() < 0.5:
        delay, equivalent = (
            str(wait),
            replace(part, events=[Event(start + wait, "X", f"X + {size}")]),
        )
    else:
        rate = rounded(1 / wait)
        arrival = Reaction(f"-> {size} X + done", f"{rate}*(1 - done)*(time >= {start})")
        delay = f"exponential({rate})"
        equivalent = replace(
            part, reactions=[*part.reactions, arrival], flags=("done",), jumps=(start,)
        )
    dose = event(f"time >= {start}", {"X": f"X + {size}"}, delay=delay, use_trigger_values=False)
    return FeatureNetwork(
        [part], end, ["X"], near_linear=fixed, solve=master(equivalent), events=[dose]
    )


@family
def cancelled_delay(rng: Generator) -> Network:
    """A reset is called off if X falls back, so it has a constant rate while X is high."""
    size, end, rate = draw_count(rng, 5, 1000), log_uniform(rng, 1, 5), log_uniform(rng, 0.3, 30)
    top = max(2, round(size + rng.uniform(-4, 3) * np.sqrt(size)))
    part = one_species(0, {"-> X": size, **removal(rng, size)}, count_limit(1.1 * size))
    # The solver's own triggers act at once, so a marker carries the reset.
    due = Reaction("-> due", f"{rate}*(X >= {top})*(1 - due)")
    resets = [Event("due >= 1", "X", str(top // 2)), Event("due >= 1", "due", "0")]
    equivalent = replace(part, reactions=[*part.reactions, due], events=resets, flags=("due",))
    reset = event(
        f"X >= {top}", {"X": str(top // 2)}, delay=f"exponential({rate})", persistent=False
    )
    return FeatureNetwork(
        [part], end, ["X"], near_linear=False, solve=master(equivalent), events=[reset]
    )


@family
def persistent_delay(rng: Generator) -> Network:
    """Each upward crossing starts a wait of its own, and the first to end stops the births."""
    size, end, rate = draw_count(rng, 3, 60), log_uniform(rng, 1, 4), log_uniform(rng, 1, 10)
    top = max(2, round(size + rng.uniform(-2, 3) * np.sqrt(size)))
    births, deaths = f"{size}*(1 - off)", removal(rng, size)
    part = Part({"X": 0}, reactions_of({"-> X": births, **deaths}))
    rates = {
        "-> X": f"{births}*(X != {top - 1})",
        "-> X + waiting": f"{births}*(X == {top - 1})",
        "-> off": f"{rate}*waiting*(1 - off)",
    }
    limits, forget = {"X": count_limit(size), "waiting": 40}, Event("off >= 1", "waiting", "0")
    start = {"X": 0, "waiting": 0}
    equivalent = Part(start, reactions_of(rates | deaths), limits, [forget], ("off",))
    return FeatureNetwork(
        [part], end, ["X"], near_linear=False, solve=master(equivalent), parameters={"off": 0},
        events=[event(f"X >= {top}", {"off": "1"}, delay=f"exponential({rate})")],
    )  # fmt: skip
