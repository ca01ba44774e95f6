"""The families of models. To add one, write a function of `rng` under `@family`.

Time is in units of a molecule's life. Counts are low enough to solve for a whole path, except in
the linear networks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from numpy.random import Generator

from validation.random_models.families.common import count_limit, draw_count, log_uniform
from validation.random_models.network import rounded
from validation.random_models.questions.system import Assignment, System

KINDS = PATHS, LONG_RUN, SENSITIVITY = "paths", "long-run", "sensitivity"

Draw = Callable[[Generator], System]


@dataclass(frozen=True)
class Family:
    draw: Draw
    kinds: tuple[str, ...]  # of question


FAMILIES: dict[str, Family] = {}


def family(*kinds: str) -> Callable[[Draw], Draw]:
    def register(draw: Draw) -> Draw:
        FAMILIES[draw.__name__] = Family(draw, kinds)
        return draw

    return register


def _uniform(rng: Generator, low: float, high: float) -> float:
    return rounded(rng.uniform(low, high))


def _one_species(
    rng: Generator, start: int, parameters: dict[str, float], laws: dict[str, str], limit: int
) -> System:
    """X is made by `laws`, and decays."""
    parameters, laws = parameters | {"decay": 1.0}, laws | {"X ->": "decay*X"}
    limits = {"X": max(limit, count_limit(start))}
    return System({"X": start}, parameters, laws, log_uniform(rng, 1, 5), limits, ("X",))


def _with(system: System, parameters: dict[str, float], **changes: object) -> System:
    return replace(system, parameters=system.parameters | parameters, **changes)


def with_idle_reaction(system: System, rng: Generator) -> System:
    """One more reaction, whose constant is 0."""
    name = system.observed[0].split()[0]
    choices = [(f"{name} ->", f"idle*{name}")]
    if system.limits is not None:
        choices.append((f"2 {name} ->", f"idle*{name}*({name} - 1)/{system.limits[name]}"))
    if name not in system.conserved:
        choices.append((f"-> {name}", "idle"))
    return _with(system, {"idle": 0.0}, extra=(choices[rng.integers(len(choices))],))


# One steady state


@family(*KINDS)
def birth_and_death(rng: Generator) -> System:
    size = log_uniform(rng, 1, 100)
    parameters, laws = {"make": size}, {"-> X": "make"}
    if rng.random() < 0.5:
        parameters["pair"], laws["2 X ->"] = (
            log_uniform(rng, 0.1 / size, 1 / size),
            "pair*X*(X - 1)",
        )
    start = int(rng.choice([0, size, 2 * size]))
    return _one_species(rng, start, parameters, laws, count_limit(size))


@family(PATHS, SENSITIVITY)
def transient(rng: Generator) -> System:
    """Hundreds of molecules on their way up or down, so that paths stay near the rate equations."""
    size, rising = draw_count(rng, 100, 500), rng.random() < 0.5
    make = rounded(size * (1 if rising else rng.uniform(0.02, 0.3)))
    parameters = {"make": make, "pair": log_uniform(rng, 0.02 / size, 0.3 / size)}
    laws = {"-> X": "make", "2 X ->": "pair*X*(X - 1)"}
    system = _one_species(rng, 0 if rising else size, parameters, laws, count_limit(size))
    return replace(system, end=log_uniform(rng, 0.5, 2))


@family(*KINDS)
def bursts(rng: Generator) -> System:
    burst, frequency = draw_count(rng, 2, 12), log_uniform(rng, 0.2, 6)
    limit = count_limit(burst * frequency, burst)
    return _one_species(rng, 0, {"fire": frequency}, {f"-> {burst} X": "fire"}, limit)


def _promoter(rng: Generator, on: float, off: float, make: float, size: float) -> System:
    laws = {"G -> H": "on*G", "H -> G": "off*H", "H -> H + X": "make*H", "X ->": "decay*X"}
    parameters = {"on": on, "off": off, "make": make, "decay": 1.0}
    limits = {"X": count_limit(size), "G": 1, "H": 1}
    active = int(rng.random() < 0.3)
    initial = {"X": 0, "G": 1 - active, "H": active}
    end = rounded(log_uniform(rng, 1, 4) * min(max(1, 1 / (on + off)), 4))
    return System(initial, parameters, laws, end, limits, ("X",), conserved=("G", "H"))


@family(*KINDS)
def bursty_gene(rng: Generator) -> System:
    off, burst = log_uniform(rng, 3, 15), log_uniform(rng, 1, 8)
    return _promoter(rng, log_uniform(rng, 0.2, 3), off, rounded(burst * off), 0.7 * burst * off)


@family(*KINDS)
def slow_promoter(rng: Generator) -> System:
    size = log_uniform(rng, 5, 60)
    return _promoter(rng, log_uniform(rng, 0.003, 0.3), log_uniform(rng, 0.003, 0.3), size, size)


@family(*KINDS)
def two_stage_gene(rng: Generator) -> System:
    loss, burst, bursts = log_uniform(rng, 2, 8), log_uniform(rng, 0.5, 3), log_uniform(rng, 0.5, 4)
    parameters = {"make": bursts, "loss": loss, "translate": rounded(burst * loss), "decay": 1.0}
    laws = {"-> M": "make", "M ->": "loss*M", "M -> M + P": "translate*M", "P ->": "decay*P"}
    limits = {"M": count_limit(bursts / loss), "P": count_limit(burst * bursts, 1 + burst)}
    end = log_uniform(rng, 1, 4)
    return System({"M": 0, "P": 0}, parameters, laws, end, limits, ("P", "M + P"))


@family(*KINDS)
def self_repression(rng: Generator) -> System:
    size = log_uniform(rng, 5, 100)
    half = rounded(size * rng.uniform(0.1, 0.6))
    parameters = {"top": size, "half": half, "n": _uniform(rng, 1, 4)}
    return _one_species(rng, 0, parameters, {"-> X": "top/(1 + (X/half)**n)"}, count_limit(size))


@family(PATHS, SENSITIVITY)
def enzyme(rng: Generator) -> System:
    """Binding is fast beside catalysis. The free enzyme is `enzymes` − C."""
    substrate, enzymes = draw_count(rng, 5, 30), draw_count(rng, 1, 4)
    unbind = log_uniform(rng, 3, 40)
    bind = rounded(unbind / substrate * log_uniform(rng, 0.5, 3))
    parameters = {"bind": bind, "unbind": unbind, "turn": rounded(substrate / enzymes / 2)}
    laws = {"S -> C": f"bind*S*({enzymes} - C)", "C -> S": "unbind*C", "C ->": "turn*C"}
    limits = {"S": substrate, "C": enzymes}
    end = log_uniform(rng, 1, 4)
    initial = {"S": substrate, "C": 0}
    return System(initial, parameters, laws, end, limits, ("S", "S + C"), ("S", "C"), "S + C == 0")


# Several basins, and absorbing states


@family(*KINDS)
def self_activation(rng: Generator) -> System:
    """Bistable, with waits between the basins from a few lives to thousands."""
    size = log_uniform(rng, 15, 150)
    parameters = {"top": size, "half": rounded(size * rng.uniform(0.45, 0.56))}
    parameters |= {"n": _uniform(rng, 3.5, 5), "basal": _uniform(rng, 0.03, 0.1)}
    laws = {"-> X": "top*(basal + X**n/(half**n + X**n))"}
    start = int(size * rng.choice([0, 0.45, 1]))
    return _one_species(rng, start, parameters, laws, count_limit(1.1 * size))


@family(*KINDS)
def toggle_switch(rng: Generator) -> System:
    first, second = log_uniform(rng, 4, 16), log_uniform(rng, 4, 16)
    parameters = {"a": first, "b": second, "m": _uniform(rng, 1, 3), "n": _uniform(rng, 1, 3)}
    laws = {"-> U": "a/(1 + V**m)", "-> V": "b/(1 + U**n)", "U ->": "U", "V ->": "V"}
    limits = {"U": count_limit(first), "V": count_limit(second)}
    end = log_uniform(rng, 2, 6)
    return System({"U": 0, "V": 0}, parameters, laws, end, limits, ("U", "V"))


@family(*KINDS)
def outbreak(rng: Generator) -> System:
    size, founders = draw_count(rng, 10, 60), draw_count(rng, 1, 12)
    parameters = {"infect": rounded(log_uniform(rng, 0.7, 4) / size), "recover": 1.0}
    laws = {"S + I -> 2 I": "infect*S*I", "I ->": "recover*I"}
    initial, limits = {"S": size, "I": founders}, {"S": size, "I": size + founders}
    end = log_uniform(rng, 2, 8)
    return System(initial, parameters, laws, end, limits, ("I", "S"), ("S",), "I == 0")


@family(*KINDS)
def endemic(rng: Generator) -> System:
    """It dies out in the end, but may first be quasi-stationary for an age."""
    size = draw_count(rng, 8, 120)
    parameters = {"infect": log_uniform(rng, 0.7, 3), "recover": 1.0}
    laws = {"I -> 2 I": f"infect*I*({size} - I)/{size}", "I ->": "recover*I"}
    initial, end = {"I": draw_count(rng, 1, size / 2)}, log_uniform(rng, 2, 8)
    return System(initial, parameters, laws, end, {"I": size}, ("I",), ("I",), "I == 0")


@family(*KINDS)
def fixation(rng: Generator) -> System:
    """Moran's model, which ends in one of two states."""
    size = draw_count(rng, 6, 60)
    meetings = f"X*({size} - X)/{size}"
    parameters = {"fitness": rounded(1 + rng.uniform(-2, 4) / size), "turnover": 1.0}
    laws = {"X -> 2 X": f"turnover*fitness*{meetings}", "X ->": f"turnover*{meetings}"}
    initial, end = {"X": draw_count(rng, 1, size - 1)}, rounded(size * rng.uniform(0.1, 0.5))
    ending = f"X*({size} - X) == 0"
    return System(initial, parameters, laws, end, {"X": size}, ("X",), ("X",), ending)


# Events, initial assignments and forcing


def _when(rng: Generator, system: System) -> dict[str, float]:
    return {"when": rounded(system.end * rng.uniform(0.15, 0.85))}


@family(PATHS, SENSITIVITY)
def dose(rng: Generator) -> System:
    system, amount = birth_and_death(rng), log_uniform(rng, 2, 30)
    parameters, value = [
        ({"dose": amount}, "X + poisson(dose)"),
        ({}, f"X + {round(amount)}"),
        ({"keep": _uniform(rng, 0.1, 0.9)}, "binomial(X, keep)"),
    ][rng.integers(3)]
    timed = (Assignment("when", "X", value),)
    return _with(system, parameters | _when(rng, system), timed=timed)


@family(PATHS, SENSITIVITY)
def induction(rng: Generator) -> System:
    system = birth_and_death(rng)
    changed = str(rng.choice(["make", "decay"]))
    timed = (Assignment("when", changed, f"{changed}*fold"),)
    return _with(system, {"fold": log_uniform(rng, 0.3, 3)} | _when(rng, system), timed=timed)


@family(*KINDS)
def assigned_start(rng: Generator) -> System:
    system = birth_and_death(rng)
    parameters = {"start": log_uniform(rng, 1, 60), "life": _uniform(rng, 0.5, 2)}
    assignments = {"X": "poisson(start)", "decay": "1/life"}
    return _with(system, parameters, initial_assignments=assignments, end=rounded(system.end / 2))


@family(*KINDS)
def threshold_reset(rng: Generator) -> System:
    size = log_uniform(rng, 5, 80)
    top = max(3, round(size * rng.uniform(0.4, 1.2)))
    system = _one_species(rng, 0, {"make": size}, {"-> X": "make"}, top)
    return replace(system, reset=Assignment(f"X >= {top}", "X", str(top // 4)))


@family(PATHS, SENSITIVITY)
def periodic_forcing(rng: Generator) -> System:
    size = log_uniform(rng, 2, 25)
    parameters = {"make": size, "depth": _uniform(rng, 0.2, 0.9), "pace": log_uniform(rng, 0.5, 8)}
    laws = {"-> X": "make*(1 + depth*wave)"}
    system = _one_species(rng, 0, parameters, laws, count_limit(2 * size))
    return replace(system, wave="sin(pace*time)")


# Linear networks with large counts


@family(*KINDS)
def large_gene(rng: Generator) -> System:
    loss = log_uniform(rng, 1, 10)
    parameters = {"make": log_uniform(rng, 5, 500), "loss": loss, "decay": 1.0}
    parameters["translate"] = rounded(loss * log_uniform(rng, 2, 100))
    laws = {"-> M": "make", "M ->": "loss*M", "M -> M + P": "translate*M", "P ->": "decay*P"}
    return System({"M": 0, "P": 0}, parameters, laws, log_uniform(rng, 1, 4), None, ("P", "M"))


@family(*KINDS)
def fast_exchange(rng: Generator) -> System:
    """Stiff: A and B exchange up to ten thousand times in a life."""
    size, fast = draw_count(rng, 20, 1e4), log_uniform(rng, 30, 1e4)
    parameters = {"make": float(size), "there": fast, "back": rounded(fast * rng.uniform(0.3, 3))}
    parameters |= {"convert": 4.0, "decay": 1.0}
    laws = {"-> A": "make", "A -> B": "there*A", "B -> A": "back*B"}
    laws |= {"B -> C": "convert*B", "C ->": "decay*C"}
    initial = {"A": int(rng.choice([0, size])), "B": 0, "C": 0}
    return System(initial, parameters, laws, log_uniform(rng, 1, 3), None, ("C", "A + B"))


@family(SENSITIVITY)
def large_dose(rng: Generator) -> System:
    """The first count and the dose are whole, and only the mean is smooth in them."""
    size = draw_count(rng, 50, 1e5)
    parameters = {"first": float(size), "dose": float(draw_count(rng, size / 3, 3 * size))}
    parameters |= {"absorb": log_uniform(rng, 0.5, 10), "decay": 1.0}
    laws = {"A -> B": "absorb*A", "B ->": "decay*B"}
    system = System({"A": 0, "B": 0}, parameters, laws, log_uniform(rng, 1, 4), None, ("B",))
    timed = (Assignment("when", "A", "A + dose"),)
    return _with(system, _when(rng, system), initial_assignments={"A": "first"}, timed=timed)
