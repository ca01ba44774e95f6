"""Check the arguments of `Model`, and make them into a network and its values."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mlssa.errors import ModelError, Notice, as_float, listing, unknown_id
from mlssa.model.draws import WHERE_ALLOWED, draws_in
from mlssa.model.event import Event
from mlssa.model.expression import TIME, ZERO, Expr, add, walk
from mlssa.model.fractional_stoichiometry import NOTICE
from mlssa.model.fractions import fractional_assignments
from mlssa.model.network import MAX_COUNT, Network, NetworkEvent, dependency_order
from mlssa.model.parser import ID_PATTERN, as_formula, parse
from mlssa.model.rates_of_change import RatesOfChange
from mlssa.model.reaction import Reaction

Formulas = Mapping[str, str | float]


@dataclass(frozen=True)
class Parts:
    """The arguments, as the user gave them."""

    reactions: Iterable[Reaction]
    events: Iterable[Event]
    species: Mapping[str, float]
    parameters: Mapping[str, float]
    rules: Formulas
    rate_rules: Formulas
    initial_assignments: Formulas


def assemble(parts: Parts) -> tuple[Network, dict[str, float]]:
    _check_ids(parts)
    counted = parts.species.keys() - parts.rate_rules.keys()
    try:
        values = {
            id_: (checked_count if id_ in counted else checked_real)(id_, value)
            for id_, value in {**parts.species, **parts.parameters}.items()
        }
    except ValueError as error:
        raise ModelError(str(error)) from None
    reader = _Reader(values, parts.rules)
    reactions = _by_id(parts.reactions, Reaction, "R", reader.ids)
    events = _by_id(parts.events, Event, "event", reader.ids)
    channels = {id_: each._bound(id_, parts.species, reader.ids) for id_, each in reactions.items()}
    fractional = [id_ for id_, own in channels.items() if len(own) > 1]
    network = Network(
        tuple(parts.species),
        tuple(parts.parameters),
        tuple(channel for own in channels.values() for channel in own),
        rules={
            id_: reader.read(text, f"the rule for {id_!r}") for id_, text in parts.rules.items()
        },
        rate_rules=reader.setting(parts.rate_rules, "a rate rule", may_draw=False),
        initial_assignments=reader.setting(parts.initial_assignments, "an initial assignment"),
        events=tuple(reader.event(id_, event) for id_, event in events.items()),
        notices=(Notice(NOTICE[0], NOTICE[1].format(listing(fractional))),) * bool(fractional),
    )
    dependency_order(network.rules)
    return _with_real_species(_with_rates_resolved(network), values), values


def _check_ids(parts: Parts) -> None:
    for what in ("species", "parameters", "rules", "rate_rules", "initial_assignments"):
        if not isinstance(mapping := getattr(parts, what), Mapping):
            raise TypeError(f"{what} must map ids to values, as in {{'P': 100}}, not {mapping!r}.")
        for id_ in mapping:
            if not (isinstance(id_, str) and re.fullmatch(ID_PATTERN, id_)):
                raise ModelError(f"{id_!r} is not a valid id. Use letters, digits and '_'.")
    if shared := sorted(parts.species.keys() & parts.parameters.keys()):
        raise ModelError(f"{shared[0]!r} is both a species and a parameter. Rename one.")
    if shared := sorted(parts.rules.keys() & {*parts.species, *parts.parameters}):
        raise ModelError(
            f"{shared[0]!r} has both a rule and a value of its own. Take it out of the species or "
            "parameters, or give the rule another id."
        )


class _Reader:
    def __init__(self, valued: Collection[str], ruled: Collection[str]) -> None:
        self._valued, self.ids = valued, dict.fromkeys((*valued, *ruled))

    def read(self, text: str | float, place: str, may_draw: bool = False) -> Expr:
        try:
            formula = parse(as_formula(text, place), self.ids, dynamic=True)
        except ValueError as error:
            raise ModelError(f"{place}: {error}") from None
        if not may_draw and draws_in(formula):
            raise ModelError(
                f"{place} draws a random number, which only {WHERE_ALLOWED} may do. Draw it there "
                "into a parameter, and use that."
            )
        return formula

    def setting(self, formulas: Formulas, place: str, may_draw: bool = True) -> dict[str, Expr]:
        for id_ in formulas:
            if id_ not in self.ids:
                problem = unknown_id(str(id_), self._valued, "species or parameter")
                raise ModelError(f"{place} sets an {problem} It needs a value to start from.")
            if id_ not in self._valued:
                raise ModelError(f"{place} sets {id_!r}, which a rule defines. Remove one of them.")
        return {
            id_: self.read(text, f"{place}, for {id_!r}", may_draw)
            for id_, text in formulas.items()
        }

    def event(self, id_: str, event: Event) -> NetworkEvent:
        place = f"event {id_!r}"
        trigger = self.read(event.trigger, f"the trigger of {place}")
        delay = self.read(event.delay, f"the delay of {place}", may_draw=True)
        priority = event.priority
        return NetworkEvent(
            id_,
            trigger,
            tuple(self.setting(event.assignments, place).items()),
            None if priority is None else self.read(priority, f"the priority of {place}"),
            not (TIME in walk([trigger]) if event.at_start is None else event.at_start),
            bool(event.persistent),
            bool(event.use_trigger_values),
            None if delay is ZERO else delay,
        )


def _by_id(items: Iterable[Any], kind: type, stem: str, taken: Collection[str]) -> dict[str, Any]:
    """The reactions or the events. One without an id is named by `stem` and its position."""
    what = f"{kind.__name__.lower()}s"
    listed: list[Any] = [items] if isinstance(items, str | Mapping) else list(items)
    if wrong := [item for item in listed if not isinstance(item, kind)]:
        raise TypeError(f"{what} must be {kind.__name__} objects, not {wrong[0]!r}.")
    named, found = {item.id for item in listed}, {}
    for position, item in enumerate(listed, 1):
        id_ = item.id or f"{stem}{position}"
        while not item.id and (id_ in named or id_ in taken):
            id_ += "_"
        if id_ in found:
            raise ModelError(f"two {what} have the id {id_!r}. Rename one.")
        found[id_] = item
    return found


def _with_rates_resolved(network: Network) -> Network:
    def drift(id_: str) -> Expr:
        pairs = zip(network.changes, network.channels, strict=True)
        by_reactions = add(*(change[id_] * each._law for change, each in pairs if id_ in change))
        return network.rate_rules.get(id_, by_reactions)

    rates = RatesOfChange(network.rules, drift)
    return network.rewritten(lambda formula: rates.resolved([formula])[0])


def _with_real_species(network: Network, values: Mapping[str, float]) -> Network:
    """A species holds real numbers if no reaction changes it and it may be given a fraction."""
    if not (network.rate_rules or network.has_draws):
        return network
    changed = {id_ for change in network.changes for id_ in change}
    if shared := sorted(changed & network.rate_rules.keys()):
        raise ModelError(
            f"species {shared[0]!r} has a rate rule, but a reaction changes it too. Write the rule "
            "as reactions, or take the species out of their equations."
        )
    drawn = NetworkEvent("", ZERO, tuple(network.random_initial.items()))
    assigning = replace(network, events=(*network.events, drawn))
    # No parameter counts as whole, since `with_values` may change it.
    values = {**values, **dict.fromkeys(network.parameters, math.pi)}
    real = {*network.rate_rules, *(id_ for _, id_ in fractional_assignments(assigning, values))}
    real -= changed
    return replace(
        network,
        species=tuple(id_ for id_ in network.species if id_ not in real),
        boundary=tuple(id_ for id_ in network.species if id_ in real),
        signed_boundary=True,
    )


def checked_real(id_: str, value: Any) -> float:
    if not isinstance(value, numbers.Real):
        remedy = " For a formula, use initial_assignments=." * isinstance(value, str)
        raise TypeError(f"the value of {id_!r} must be a number, not {value!r}.{remedy}")
    if not math.isfinite(number := as_float(f"the value of {id_!r}", value)):
        raise ValueError(f"the value of {id_!r} must be finite, not {value}.")
    return number


def checked_count(id_: str, value: Any) -> float:
    count = checked_real(id_, value)
    if not (0 <= count <= MAX_COUNT and math.isclose(count, round(count), rel_tol=1e-14)):
        given = "more" if count > MAX_COUNT else value
        raise ValueError(
            f"the initial count of {id_!r} must be a whole number from 0 to 2^53, not {given}."
        )
    return float(round(count))
