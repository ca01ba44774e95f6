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
        parts = self.all_parts
        model = mlssa.Model(
            {name: count for part in parts for name, count in part.initial.items()},
            {flag: 0.0 for part in parts for flag in part.flags},
            [_translated(reaction) for part in parts for reaction in part.reactions],
        )
        events = [event for part in parts for event in part.events]
        return _with_events(model, events) if events else model

    def __str__(self) -> str:
        lines = []
        for part in self.all_parts:
            start = ", ".join(f"{name} = {count}" for name, count in part.initial.items())
            lines.append(start + (" (unrelated)" if part is self.unrelated else ""))
            lines += [f"  {r.equation.strip()}; {r.law}" for r in part.reactions]
            lines += [f"  at {e.trigger}: {e.variable} = {e.value}" for e in part.events]
        return "\n".join(lines)


@dataclass(frozen=True)
class StiffNetwork(Network):
    """mlssa runs the `simulated` parts, and `parts` is what they come to once the fast reactions
    are averaged out. With a `source`, the observable is Poisson with `gain` times its value.
    """

    simulated: list[Part] = field(default_factory=list)
    source: str | None = None
    gain: float = 1.0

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

    def model(self) -> mlssa.Model:
        if self.sbml:
            return mlssa.loads(self.sbml, system_size=1)
        (part,) = self.parts
        return mlssa.Model(
            part.initial,
            self.parameters,
            [_translated(reaction) for reaction in part.reactions],
            rate_rules=self.rate_rules,
            initial_assignments=self.initial_assignments,
            events=[mlssa.Event(**event) for event in self.events],
        )

    def __str__(self) -> str:
        extras = ("parameters", "rate_rules", "initial_assignments", "events")
        lines = [f"  {name}: {getattr(self, name)}" for name in extras if getattr(self, name)]
        return "\n".join([super().__str__(), *lines])


def _translated(reaction: Reaction) -> mlssa.Reaction:
    if isinstance(reaction.rate, str):
        return mlssa.Reaction(reaction.equation, propensity=reaction.rate)
    return mlssa.Reaction(reaction.equation, reaction.rate)


def _with_events(model: mlssa.Model, events: list[Event]) -> mlssa.Model:
    import libsbml

    document = libsbml.readSBMLFromString(model.to_sbml())
    sbml = document.getModel()
    sbml.unsetAnnotation()
    for event in events:
        element = sbml.createEvent()
        element.setUseValuesFromTriggerTime(True)
        trigger = element.createTrigger()
        trigger.setMath(libsbml.parseL3Formula(event.trigger))
        trigger.setInitialValue(True)
        trigger.setPersistent(True)
        assignment = element.createEventAssignment()
        assignment.setVariable(event.variable)
        assignment.setMath(libsbml.parseL3Formula(event.value))
        if parameter := sbml.getParameter(event.variable):
            parameter.setConstant(False)
    # Without the annotation, a model of a few molecules could be taken for concentrations.
    return mlssa.loads(libsbml.writeSBMLToString(document), system_size=1)
