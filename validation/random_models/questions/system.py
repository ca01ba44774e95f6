"""A model with named parameters, which both mlssa and the independent solvers can read."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import mlssa
from validation.random_models.network import Reaction, evaluate


class Assignment(NamedTuple):
    """`variable = value`. A species' value may hold one `poisson` or `binomial` draw."""

    when: str  # a formula: of the parameters for a time, or of the counts for a condition
    variable: str
    value: str


@dataclass(frozen=True)
class System:
    initial: dict[str, int]
    parameters: dict[str, float]
    laws: dict[str, str]  # by equation. The reactions are R0, R1 and so on
    end: float  # a time by which something has happened, and the start is roughly forgotten
    # First guesses at the largest counts. None means affine laws, solved by moment equations.
    limits: dict[str, int] | None
    observed: tuple[str, ...]  # formulas of the counts
    conserved: tuple[str, ...] = ()  # species that can never pass their limits
    ending: str | None = None  # a condition that comes to hold on every path, such as extinction
    extra: tuple[tuple[str, str], ...] = ()  # more equations and laws, which may repeat an equation
    initial_assignments: dict[str, str] = field(default_factory=dict)
    timed: tuple[Assignment, ...] = ()
    reset: Assignment | None = None  # its assignment must make its condition false
    wave: str | None = None  # the rule for `wave`, a formula of time. Laws are affine in it

    @property
    def reactions(self) -> dict[str, Reaction]:
        pairs = [*self.laws.items(), *self.extra]
        return {f"R{i}": Reaction(*pair) for i, pair in enumerate(pairs)}

    @property
    def values(self) -> dict[str, float]:
        """The parameters at time 0."""
        assigned = self.initial_assignments.items()
        derived = {k: evaluate(v, self.parameters) for k, v in assigned if k in self.parameters}
        return self.parameters | derived

    @property
    def schedule(self) -> list[tuple[float, str, str]]:
        """The time, variable and value of each assignment, beginning with the initial counts."""
        starts = [
            (0.0, *each) for each in self.initial_assignments.items() if each[0] in self.initial
        ]
        values = self.values
        return starts + sorted((evaluate(when, values), *rest) for when, *rest in self.timed)

    def with_value(self, parameter: str, value: float) -> "System":
        others = {k: v for k, v in self.initial_assignments.items() if k != parameter}
        parameters = self.parameters | {parameter: value}
        return replace(self, parameters=parameters, initial_assignments=others)

    def model(self) -> mlssa.Model:
        return mlssa.Model(
            self.initial,
            self.parameters,
            [mlssa.Reaction(r.equation, propensity=r.law, id=k) for k, r in self.reactions.items()],
            rules={"wave": self.wave} if self.wave else None,
            events=[mlssa.Event(*event) for event in self._events()],
            initial_assignments=self.initial_assignments,
        )

    def _events(self) -> list[tuple[str, dict[str, str]]]:
        triggered = [(f"time >= {when}", *rest) for when, *rest in self.timed]
        triggered += [self.reset] if self.reset else []
        return [(trigger, {variable: value}) for trigger, variable, value in triggered]

    def __str__(self) -> str:
        """As Python, so that a case can be run on its own."""
        arguments = [repr(self.initial), repr(self.parameters), "["]
        arguments[-1] += "".join(
            f"\n        Reaction({r.equation!r}, propensity={r.law!r}, id={name!r}),"
            for name, r in self.reactions.items()
        )
        arguments[-1] += "\n    ]"
        if self.wave:
            arguments.append(f"rules={ {'wave': self.wave} }")
        if events := self._events():
            arguments.append(f"events=[{', '.join(f'Event{event}' for event in events)}]")
        if self.initial_assignments:
            arguments.append(f"initial_assignments={self.initial_assignments}")
        return "model = Model(\n" + "".join(f"    {each},\n" for each in arguments) + ")"
