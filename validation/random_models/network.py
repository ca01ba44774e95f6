"""One description of a model, which both mlssa and the independent solvers can read."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from types import CodeType
from typing import TYPE_CHECKING, Any

import numpy as np

import mlssa

if TYPE_CHECKING:
    from validation.random_models.truth import Truth

_FUNCTIONS = {"min": np.minimum, "sin": np.sin, "sqrt": np.sqrt, "ln": np.log, "exp": np.exp}
_FUNCTIONS["max"] = np.maximum
_FUNCTIONS["piecewise"] = lambda value, condition, other: np.where(condition, value, other)


def evaluate(formula: str, values: Mapping[str, Any]) -> Any:
    """Formulas here are also valid Python, so the truth does not depend on mlssa's parser."""
    return eval(_compiled(formula), {"__builtins__": {}, **_FUNCTIONS}, values)


@cache
def _compiled(formula: str) -> CodeType:
    return compile(formula, "<formula>", "eval")


def rounded(number: float) -> float:
    """Four digits print briefly, and hide differences in round-off between machines."""
    return float(f"{number:.4g}")


@dataclass(frozen=True)
class Reaction:
    equation: str
    rate: float | str  # a mass-action constant, or a whole law

    def __post_init__(self) -> None:
        if not isinstance(self.rate, str):
            object.__setattr__(self, "rate", rounded(self.rate))

    @property
    def law(self) -> str:
        if isinstance(self.rate, str):
            return self.rate
        factors = [f"({name} - {i})" for name, n in self._side(0).items() for i in range(n)]
        return "*".join([repr(self.rate), *factors])

    def change(self, species: str) -> int:
        return self._side(1)[species] - self._side(0)[species]

    def _side(self, which: int) -> Counter[str]:
        terms = [term.split() for term in self.equation.split("->")[which].split("+")]
        return Counter({term[-1]: int(term[0]) if term[1:] else 1 for term in terms if term})


@dataclass(frozen=True)
class Event:
    """`variable = value` at a time, or when a condition on the state turns true.

    A condition must be false at the start. The solver applies the assignment wherever the
    condition holds, so the assignment must either make it false or be harmless to repeat.
    """

    when: float | str
    variable: str
    value: str

    @property
    def trigger(self) -> str:
        return self.when if isinstance(self.when, str) else f"time >= {self.when}"


@dataclass(frozen=True)
class Part:
    """Species and reactions that evolve independently of every other part."""

    initial: dict[str, int]
    reactions: list[Reaction]
    # First guesses at the largest counts. None means affine laws, solved by moment equations.
    limits: dict[str, float] | None = None
    events: list[Event] = field(default_factory=list)
    flags: tuple[str, ...] = ()  # parameters that start at 0, and that events set to 1
    jumps: tuple[float, ...] = ()  # the times at which laws jump, if they are otherwise constant


@dataclass(frozen=True)
class Network:
    parts: list[Part]
    end: float
    observed: list[str]  # each a species, or a sum of species; the first is the main one
    # Where there are two outcomes, a value of the main observable that separates them.
    separatrix: float | None = None
    # Whether paths of one outcome stay near the rate equations, so that controls are strong.
    near_linear: bool = True
    unrelated: Part | None = None  # may read the other parts, and never changes them

    @property
    def all_parts(self) -> list[Part]:
        return [*self.parts, *filter(None, [self.unrelated])]

    def model(self) -> mlssa.Model:
        """From the text that is shown, so that the two cannot differ."""
        return eval(str(self), {"mlssa": mlssa})

    def __str__(self) -> str:
        """As Python."""
        lines = []
        for name, value in self._arguments().items():
            if value and isinstance(value, list):
                lines += [f"{name}=[", *(f"    {call}," for call in value), "],"]
            elif value:
                lines.append(f"{name}={value!r},")
        return "\n    ".join(["mlssa.Model(", *lines]) + "\n)"

    def _arguments(self) -> dict[str, Any]:
        """Of `mlssa.Model`. Its reactions and events are lists of calls, as text."""
        parts = self.all_parts
        events = [event for part in parts for event in part.events]
        return {
            "species": {name: int(n) for part in parts for name, n in part.initial.items()},
            "parameters": {flag: 0.0 for part in parts for flag in part.flags},
            "reactions": [_call(reaction) for part in parts for reaction in part.reactions],
            "events": [f"mlssa.Event({e.trigger!r}, { {e.variable: e.value} })" for e in events],
        }


@dataclass(frozen=True)
class StiffNetwork(Network):
    """mlssa runs the `simulated` parts, and `parts` is what they come to once the fast reactions
    are averaged out or slowed. With a `source`, the observable is Poisson with `gain` times its
    value.
    """

    simulated: list[Part] = field(default_factory=list)
    source: str | None = None
    gain: float = 1.0
    error: float = 0.0  # of the law of `parts`, as a share of a quantity's spread between paths

    @property
    def all_parts(self) -> list[Part]:
        return [*self.simulated, *filter(None, [self.unrelated])]

    @property
    def averaged(self) -> Network:
        return Network(self.parts, self.end, [self.source or self.observed[0]])


@dataclass(frozen=True, kw_only=True)
class FeatureNetwork(Network):
    """One part, with what only mlssa reads: rate rules, delays, draws or fractions.

    Its family works out an equivalent that has none of them, and `solve` gives that one's laws.
    """

    solve: Callable[[Sequence[float]], "Truth"] = field(repr=False)
    whole_law: bool = True  # or else only the mean and variance are true
    parameters: dict[str, float] = field(default_factory=dict)
    rate_rules: dict[str, str] = field(default_factory=dict)
    initial_assignments: dict[str, str] = field(default_factory=dict)
    events: list[dict[str, Any]] = field(default_factory=list)  # arguments of `mlssa.Event`
    sbml: str | None = None  # If given, it is read instead.

    def __str__(self) -> str:
        return f"mlssa.loads({self.sbml!r}, system_size=1)" if self.sbml else super().__str__()

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {
            "parameters": {name: float(value) for name, value in self.parameters.items()},
            "rate_rules": self.rate_rules,
            "initial_assignments": self.initial_assignments,
            "events": [f"mlssa.Event({keywords(event)})" for event in self.events],
        }


def keywords(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def _call(reaction: Reaction) -> str:
    keyword = "propensity" if isinstance(reaction.rate, str) else "rate"
    return f"mlssa.Reaction({reaction.equation!r}, {keyword}={reaction.rate!r})"
