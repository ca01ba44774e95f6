"""What a model is made of. Readers build a `Network`; the engines consume it."""

from __future__ import annotations

import graphlib
import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

from mlssa.errors import ModelError, Notice, unknown_id
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, substitute, symbol, symbols_in, to_rows
from mlssa.model.functions import canonical
from mlssa.model.reaction import Reaction
from mlssa.model.roundoff import Role, without_roundoff

NEGATIVE_RATE_POLICIES = ("error", "reverse", "zero")
# Counts are held as doubles, which are whole numbers without gaps up to here.
MAX_COUNT = 2.0**53


@dataclass(frozen=True)
class Event:
    """Assignments made when `trigger` turns from false to true. The fields are SBML's."""

    id: str
    trigger: Expr
    assignments: tuple[tuple[str, Expr], ...]
    priority: Expr | None = None
    initial_value: bool = True
    persistent: bool = True
    use_trigger_values: bool = True

    def formulas(self) -> list[Expr]:
        priority = [self.priority] if self.priority else []
        return [self.trigger, *(value for _, value in self.assignments), *priority]


@dataclass(frozen=True)
class Premise:
    """A fact about the initial values that the network's structure was built on."""

    holds: Expr
    description: str


@dataclass(frozen=True, eq=False)
class Network:
    """Everything about a model but its values.

    In every formula, each kind of species means a count, and a law gives firings per unit time.

    species: those that reactions may change; their counts are whole.
    boundary: species that no reaction changes; their counts are not rounded.
    rules: ids that stand for a formula at all times. They are in none of the four id tuples.
    initial_assignments: formulas that give the values at time 0 of ids in those tuples.
    events: these may assign to species, boundary species and parameters.
    premises: what other values must not contradict, such as a stoichiometry that a parameter gave.
    span: how long the archive that it came from simulates it for.
    """

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    channels: tuple[Reaction, ...]
    boundary: tuple[str, ...] = ()
    compartments: tuple[str, ...] = ()
    rules: Mapping[str, Expr] = field(default_factory=dict)
    initial_assignments: Mapping[str, Expr] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    negative_rates: str = "error"
    system_size: float = 1.0
    name: str = ""
    notices: tuple[Notice, ...] = ()
    system_size_reason: str = "The model is written in molecule counts."
    premises: tuple[Premise, ...] = ()
    span: float | None = None

    def __getstate__(self) -> dict[str, object]:
        # The cached properties are large once rules are inlined, and cheap to rebuild.
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @cached_property
    def reversing(self) -> Network:
        return replace(self, negative_rates="reverse")

    @cached_property
    def settable(self) -> dict[str, None]:
        """The ids that have a value of their own, as an ordered set."""
        return dict.fromkeys((*self.species, *self.parameters, *self.boundary, *self.compartments))

    def check_settable(self, id_: str) -> str:
        if id_ in self.rules:
            raise ValueError(f"{id_!r} is defined by a rule. Set the values that the rule uses.")
        if id_ not in self.settable:
            raise ValueError(unknown_id(str(id_), self.settable, "species or parameter"))
        return id_

    @cached_property
    def assigned(self) -> dict[str, None]:
        """The ids that some event sets, as an ordered set."""
        return {name: None for event in self.events for name, _ in event.assignments}

    @cached_property
    def state_ids(self) -> tuple[str, ...]:
        """The ids whose values may change along a path: the species, then the others assigned."""
        return tuple(dict.fromkeys((*self.species, *self.assigned)))

    @cached_property
    def ids(self) -> dict[str, None]:
        """Every id that a formula may use, as an ordered set."""
        return self.settable | dict.fromkeys(self.rules)

    @cached_property
    def changes(self) -> list[dict[str, int]]:
        """Each channel's net change in the species."""
        changing = set(self.species)
        changes = []
        for channel in self.channels:
            net = dict(channel.products)
            for name, count in channel.reactants.items():
                net[name] = net.get(name, 0) - count
            changes.append({name: n for name, n in net.items() if n and name in changing})
        return changes

    @cached_property
    def _inlined_rules(self) -> dict[Expr, Expr]:
        inlined: dict[Expr, Expr] = {}
        for name in dependency_order(self.rules):
            inlined[symbol(name)] = substitute([self.rules[name]], inlined)[0]
        return inlined

    def inline(self, formulas: Iterable[Expr]) -> list[Expr]:
        """The formulas with every rule variable replaced by its definition."""
        return substitute(formulas, self._inlined_rules)

    def evaluable(self, formulas: Iterable[Expr], role: Role = "value") -> list[Expr]:
        """The formulas as they are evaluated: free of rule variables, and safe from round-off."""
        return without_roundoff(self.inline(formulas), self._counts, role)

    @cached_property
    def _counts(self) -> frozenset[str]:
        return frozenset(self.species)

    @cached_property
    def _inlined_laws(self) -> list[Expr]:
        return self.inline(channel._law for channel in self.channels)

    @cached_property
    def laws(self) -> list[Expr]:
        """Each channel's evaluable law."""
        return without_roundoff(self._inlined_laws, self._counts)

    @cached_property
    def rates(self) -> list[Expr]:
        """The `laws`, but where a negative one is an error, round-off does not decide that."""
        if self.negative_rates != "error":
            return self.laws
        return without_roundoff(self._inlined_laws, self._counts, "rate")

    @cached_property
    def triggers(self) -> list[Expr]:
        return self.evaluable(event.trigger for event in self.events)

    @cached_property
    def assignments(self) -> list[dict[str, Expr]]:
        """For each event, the evaluable formula of each id that it sets."""
        return [
            {
                name: self.evaluable([formula], "count" if name in self._counts else "value")[0]
                for name, formula in event.assignments
            }
            for event in self.events
        ]

    @cached_property
    def _initial_formulas(self) -> dict[Expr, Expr]:
        """The evaluable form of each rule and initial assignment. No count is whole yet."""
        formulas = [*self.rules.values(), *self.initial_assignments.values()]
        return {formula: without_roundoff([formula], ())[0] for formula in formulas}

    def initial_values(self, given: Mapping[str, float], fixed: Iterable[str]) -> dict[str, float]:
        """Every settable id's value at time 0, not yet rounded.

        Initial assignments replace the `given` values, except those of the `fixed` ids.
        """
        formulas = {**self.rules, **self.initial_assignments}
        for name in fixed:
            formulas.pop(name, None)
        values = {name: float(given.get(name, math.nan)) for name in self.settable}
        if self.initial_assignments:
            for name in dependency_order(formulas):
                values[name] = float(evaluate([self._initial_formulas[formulas[name]]], values)[0])
        return {name: values[name] for name in self.settable}

    @cached_property
    def digest(self) -> str:
        """A fingerprint of all that decides the dynamics, apart from the values."""
        formulas = [*self._inlined_laws, *self.rules.values()]
        formulas += [formula for event in self.events for formula in event.formulas()]
        events = [
            ([name for name, _ in e.assignments], e.initial_value, e.persistent,
             e.use_trigger_values)
            for e in self.events
        ]  # fmt: skip
        changes = [sorted(change.items()) for change in self.changes]
        parts = (self.species, changes, list(self.rules), to_rows(canonical(formulas)), events)
        return hashlib.sha256(repr((parts, self.negative_rates)).encode()).hexdigest()

    @cached_property
    def structure(self) -> tuple[object, ...]:
        """Equal only for networks that are simulated alike. The digest, which saved journals
        rely on, leaves out what the events are called, and which ids are boundary species.
        """
        events = tuple((event.id, event.priority is None) for event in self.events)
        return self.digest, self.boundary, events


def dependency_order(formulas: Mapping[str, Expr]) -> list[str]:
    """The ids of `formulas`, each after those that its formula uses."""
    needs = {name: symbols_in(formula) for name, formula in formulas.items()}
    try:
        return [n for n in graphlib.TopologicalSorter(needs).static_order() if n in formulas]
    except graphlib.CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise ModelError(
            f"rules or initial assignments form a cycle: {cycle}. Give one of them a value."
        ) from None


def float_noise(amounts: Iterable[float]) -> float:
    """The size below which a value among `amounts` is only the residue of arithmetic."""
    return min(1e-9, 1e-14 * max((a for a in amounts if math.isfinite(a)), default=0.0))


def materially_rounded(counts: Mapping[str, float]) -> list[str]:
    """The ids whose count changes by more than float noise and more than 1% when made whole."""
    noise = float_noise(counts.values())
    return [id_ for id_, n in counts.items() if abs(n - round(n)) > max(noise, 0.01 * n)]
