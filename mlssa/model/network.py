"""What a model is made of. Readers build a `Network`; the engines consume it."""

from __future__ import annotations

import graphlib
import hashlib
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

from mlssa.errors import ModelError, Notice, unknown_id
from mlssa.model.draws import draws_in
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, substitute, symbol, symbols_in, to_rows, walk
from mlssa.model.functions import canonical
from mlssa.model.influence import Influence, Link
from mlssa.model.instants import with_instants
from mlssa.model.lexicon import Lexicon
from mlssa.model.reaction import Reaction
from mlssa.model.roundoff import Role, without_roundoff

NEGATIVE_RATE_POLICIES = ("error", "reverse", "zero")
# Counts are held as doubles, which are whole numbers without gaps up to here.
MAX_COUNT = 2.0**53


@dataclass(frozen=True)
class NetworkEvent:
    """Assignments made when `trigger` turns from false to true. The fields are SBML's.

    sizes: for a species that is given a concentration, what turns that into a count. It is read
        when the event is carried out, whenever the assignment itself is.
    """

    id: str
    trigger: Expr
    assignments: tuple[tuple[str, Expr], ...]
    priority: Expr | None = None
    initial_value: bool = True
    persistent: bool = True
    use_trigger_values: bool = True
    delay: Expr | None = None
    sizes: tuple[tuple[str, Expr], ...] = ()

    def formulas(self) -> list[Expr]:
        others = filter(None, (self.priority, self.delay, *dict(self.sizes).values()))
        return [self.trigger, *(value for _, value in self.assignments), *others]

    @property
    def at_once(self) -> dict[str, Expr]:
        """What it assigns if nothing changes between its trigger and its being carried out."""
        sizes = dict(self.sizes)
        return {id_: each * sizes[id_] if id_ in sizes else each for id_, each in self.assignments}

    def rewritten(self, change: Callable[[Expr], Expr]) -> NetworkEvent:
        return replace(
            self,
            trigger=change(self.trigger),
            assignments=tuple((id_, change(formula)) for id_, formula in self.assignments),
            priority=self.priority and change(self.priority),
            delay=self.delay and change(self.delay),
            sizes=tuple((id_, change(size)) for id_, size in self.sizes),
        )


@dataclass(frozen=True)
class Labels:
    """What a file says of its parts beyond their dynamics. It stays out of the digest.

    names: of the ids and reactions whose name is other than their id.
    homes: each species' compartment, where it has one with a size.
    homeless: the species that a rule defines and that have no home. Nothing else shows their kind.
    molarities: the unit of each species' concentration, such as "nM", where the file declares it.
    """

    names: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    homes: Mapping[str, str] = field(default_factory=dict)
    homeless: tuple[str, ...] = ()
    molarities: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Premise:
    """A fact about the initial values that the network's structure was built on."""

    holds: Expr
    description: str


class Passage(NamedTuple):
    """The ids that say whether a condition has held, and when it first did."""

    met: str
    time: str


@dataclass(frozen=True)
class Accumulators:
    """The ids that path_statistics.py adds to a network. They begin after the events at time 0.

    peaks: each holds the largest value that its formula has had.
    integrals: these have the last rate rules.
    passages: these are set by the last events, one each.
    counters: the species that count a channel's firings.
    reverses: for such a species, the one that counts the firings in reverse.
    race: whether only the earliest of the passages matters.
    """

    peaks: Mapping[str, Expr] = field(default_factory=dict)
    integrals: tuple[str, ...] = ()
    passages: tuple[Passage, ...] = ()
    counters: tuple[str, ...] = ()
    reverses: Mapping[str, str] = field(default_factory=dict)
    race: bool = False

    def __bool__(self) -> bool:
        return bool(self.peaks or self.integrals or self.passages or self.counters)

    @property
    def has_extremes(self) -> bool:
        """Whether any depends on how far a path strays, however briefly."""
        return bool(self.peaks or self.passages)

    @property
    def passage_ids(self) -> set[str]:
        return {id_ for passage in self.passages for id_ in passage}


@dataclass(frozen=True, eq=False)
class Network:
    """Everything about a model but its values.

    In every formula, each kind of species means a count, and a law gives firings per unit time.

    species: those that reactions may change; their counts are whole.
    boundary: species that no reaction changes; their counts are not rounded.
    rules: ids that stand for a formula at all times. They are in none of the four id tuples.
    initial_assignments: formulas that give the values at time 0 of ids in those tuples.
    events: these may assign to any id in those tuples.
    premises: what new values must keep true, such as a stoichiometry that a parameter gave.
    span: the length of the simulation in the archive that it came from.
    rate_rules: the rates of change of ids in those tuples, other than species.
    signed_boundary: whether the boundary species may be negative.
    """

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    channels: tuple[Reaction, ...]
    boundary: tuple[str, ...] = ()
    compartments: tuple[str, ...] = ()
    rules: Mapping[str, Expr] = field(default_factory=dict)
    initial_assignments: Mapping[str, Expr] = field(default_factory=dict)
    events: tuple[NetworkEvent, ...] = ()
    negative_rates: str = "error"
    system_size: float = 1.0
    name: str = ""
    notices: tuple[Notice, ...] = ()
    system_size_reason: str = "The model is written in molecule counts."
    premises: tuple[Premise, ...] = ()
    span: float | None = None
    rate_rules: Mapping[str, Expr] = field(default_factory=dict)
    signed_boundary: bool = False
    labels: Labels = Labels()
    accumulators: Accumulators = Accumulators()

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
            names = self.labels.names
            raise ValueError(unknown_id(str(id_), self.settable, "species or parameter", names))
        return id_

    @cached_property
    def substances(self) -> dict[str, None]:
        """Species of every kind, also those that a rule defines, as an ordered set."""
        labels = self.labels
        return dict.fromkeys((*self.species, *self.boundary, *labels.homes, *labels.homeless))

    @cached_property
    def lexicon(self) -> Lexicon:
        return Lexicon(self.ids, (str(each.id) for each in self.channels), self.labels.names)

    @cached_property
    def assigned(self) -> dict[str, None]:
        """The ids that some event sets, as an ordered set."""
        return {name: None for event in self.events for name, _ in event.assignments}

    @cached_property
    def state_ids(self) -> tuple[str, ...]:
        """The ids whose values may differ along a path or between paths. The species come first."""
        return tuple(dict.fromkeys((*self.species, *self.set_directly)))

    @cached_property
    def set_directly(self) -> dict[str, None]:
        """The ids that a rate rule, an event, a draw or a peak sets, as an ordered set."""
        peaks = self.accumulators.peaks
        return dict.fromkeys((*self.rate_rules, *self.assigned, *self.random_initial, *peaks))

    @cached_property
    def event_formulas(self) -> list[Expr]:
        return [formula for event in self.events for formula in event.formulas()]

    @cached_property
    def random_initial(self) -> dict[str, Expr]:
        """The initial assignments that make or read a draw, each after those that it reads."""
        if not draws_in(*self.initial_assignments.values()):
            return {}
        formulas = {**self.rules, **self.initial_assignments}
        random: dict[str, Expr] = {}
        for name in dependency_order(formulas):
            if draws_in(formulas[name]) or random.keys() & symbols_in(formulas[name]):
                random[name] = formulas[name]
        return {name: formula for name, formula in random.items() if name not in self.rules}

    @cached_property
    def has_draws(self) -> bool:
        return bool(self.random_initial or draws_in(*self.event_formulas))

    def varies(self, formula: Expr) -> bool:
        """Whether it may differ along a path or between paths."""
        return any(
            p.op in ("time", "draw") or p.value in self._counts or p.value in self.set_directly
            for p in walk(self.inline([formula]))
        )

    def rewritten(self, change: Callable[[Expr], Expr]) -> Network:
        """A copy in which every formula but the laws is changed."""
        rules, rate_rules, initial = (
            {id_: change(formula) for id_, formula in formulas.items()}
            for formulas in (self.rules, self.rate_rules, self.initial_assignments)
        )
        events = tuple(event.rewritten(change) for event in self.events)
        return replace(
            self, rules=rules, rate_rules=rate_rules, initial_assignments=initial, events=events
        )

    def in_effect(self, values: Mapping[str, float], fixed: Collection[str]) -> Network:
        """A copy without the draws of the `fixed` ids, or the delays that `values` make zero."""
        network = self
        if not self.random_initial.keys().isdisjoint(fixed):
            kept = {k: v for k, v in self.initial_assignments.items() if k not in fixed}
            network = replace(self, initial_assignments=kept)

        def is_zero(delay: Expr | None) -> bool:
            if delay is None or network.varies(delay):
                return False
            return bool(evaluate(network.inline([delay]), values)[0] == 0)

        events = tuple(replace(e, delay=None) if is_zero(e.delay) else e for e in self.events)
        return network if events == self.events else replace(network, events=events)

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
        return with_instants(self._continuous(formulas, role), self.rate_rules)

    def _continuous(self, formulas: Iterable[Expr], role: Role = "value") -> list[Expr]:
        """`evaluable`, for formulas that are followed over time rather than read at an instant."""
        return without_roundoff(self.inline(formulas), self._counts, role, self.rate_rules)

    @cached_property
    def _counts(self) -> frozenset[str]:
        return frozenset(self.species)

    @cached_property
    def _inlined_laws(self) -> list[Expr]:
        return self.inline(channel._law for channel in self.channels)

    @cached_property
    def laws(self) -> list[Expr]:
        """Each channel's evaluable law."""
        return without_roundoff(self._inlined_laws, self._counts, "value", self.rate_rules)

    @cached_property
    def rates(self) -> list[Expr]:
        """The `laws`. Where a negative one is an error, round-off cannot make one negative."""
        if self.negative_rates != "error":
            return self.laws
        return without_roundoff(self._inlined_laws, self._counts, "rate", self.rate_rules)

    @cached_property
    def flows(self) -> dict[str, Expr]:
        """The evaluable rate rules."""
        return dict(zip(self.rate_rules, self._continuous(self.rate_rules.values()), strict=True))

    @cached_property
    def peaks(self) -> dict[str, Expr]:
        """The evaluable formula that each peak is of."""
        peaks = self.accumulators.peaks
        return dict(zip(peaks, self._continuous(peaks.values()), strict=True))

    def reverse_change(self, change: Mapping[str, int]) -> dict[str, int]:
        """The change that a channel makes when it runs backward."""
        counters = self.accumulators.reverses
        return {counters.get(id_, id_): n if id_ in counters else -n for id_, n in change.items()}

    @cached_property
    def triggers(self) -> list[Expr]:
        return self.evaluable(event.trigger for event in self.events)

    @cached_property
    def assignments(self) -> list[dict[str, Expr]]:
        """For each event, the evaluable formula of each id that it sets."""
        return [self.assignable(event.at_once) for event in self.events]

    def assignable(self, formulas: Mapping[str, Expr]) -> dict[str, Expr]:
        return {
            name: self.evaluable([formula], "count" if name in self._counts else "value")[0]
            for name, formula in formulas.items()
        }

    @cached_property
    def influence(self) -> Influence:
        """Under "reverse" every channel is taken to run both ways, since that depends on values."""
        links = []
        for place, (change, rate) in enumerate(zip(self.changes, self.rates, strict=True)):
            links.append(Link.of_channel("forward", place, change, rate))
            if self.negative_rates == "reverse":
                links.append(Link.of_channel("backward", place, self.reverse_change(change), rate))
        for place, (id_, formula) in enumerate((self.flows | self.peaks).items()):
            links.append(Link("rule", place, {id_: 0}, (formula,)))
        # Each assignment is a link of its own, so that a tally of divisions affects nothing.
        for place, event in enumerate(self.events):
            when = self.evaluable(filter(None, (event.trigger, event.delay, event.priority)))
            for id_, value in self.assignments[place].items():
                links.append(Link("event", place, {id_: 0}, (*when, value)))
        return Influence(links)

    @cached_property
    def _initial_formulas(self) -> dict[Expr, Expr]:
        """The evaluable form of each rule and initial assignment. No count is whole yet."""
        formulas = [*self.rules.values(), *self.initial_assignments.values()]
        return {formula: without_roundoff([formula], ())[0] for formula in formulas}

    def initial_values(self, given: Mapping[str, float], fixed: Iterable[str]) -> dict[str, float]:
        """Every settable id's value at time 0, not yet rounded.

        Initial assignments replace the `given` values, except those of the `fixed` ids. A draw
        gives its mean.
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
        formulas = [*self._inlined_laws, *self.rules.values(), *self.event_formulas]
        random = sorted(self.random_initial)
        formulas += [*self.rate_rules.values(), *map(self.random_initial.__getitem__, random)]
        formulas += self.accumulators.peaks.values()
        events = [
            ([name for name, _ in e.assignments], e.initial_value, e.persistent,
             e.use_trigger_values)
            for e in self.events
        ]  # fmt: skip
        changes = [sorted(change.items()) for change in self.changes]
        parts = (self.species, changes, list(self.rules), to_rows(canonical(formulas)), events)
        timing = {
            place: (e.priority is None, e.delay is None, list(dict(e.sizes)))
            for place, e in enumerate(self.events)
            if e.delay or e.sizes
        }
        # A model without these keeps the digest that saved journals have for it.
        more = [part for part in [(list(self.rate_rules), random, timing)] if any(part)]
        return hashlib.sha256(repr((parts, self.negative_rates, *more)).encode()).hexdigest()

    @cached_property
    def structure(self) -> tuple[object, ...]:
        """Equal only for networks that are simulated alike. The digest, which saved journals
        rely on, leaves out what the events are called, and which ids are boundary species.
        """
        events = tuple((event.id, event.priority is None) for event in self.events)
        race = self.accumulators.race
        return self.digest, self.boundary, self.signed_boundary, self.state_ids, events, race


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
