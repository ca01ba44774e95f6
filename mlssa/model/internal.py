"""The way into a `Model` for the other layers, which use no private member of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from mlssa.display.text import Summary
from mlssa.model.expression import Expr, symbols_in
from mlssa.model.model import Model
from mlssa.model.network import Network, dependency_order
from mlssa.model.reaction import Reaction
from mlssa.model.summary import summarise


def network_of(model: Model) -> Network:
    return model._network


def values_of(model: Model) -> dict[str, float]:
    """Each settable id's value at time 0, with whole counts. It is shared: do not change it."""
    return model._values


class InitialValues(NamedTuple):
    """How the values at time 0 hang together. No formula reads a rule.

    unrounded: every value, before the counts are made whole.
    formulas: the initial assignments that apply and make no draw, each after those it reads.
    premises: each with its description.
    zero_delays: the ids in the delays that were dropped for being 0.
    """

    unrounded: dict[str, float]
    formulas: dict[str, Expr]
    premises: list[tuple[str, Expr]]
    zero_delays: set[str]


def initial_values_of(model: Model) -> InitialValues:
    network = model._network
    applying = network.initial_assignments.keys() - model._fixed - network.random_initial.keys()
    formulas = {k: network.inline([v])[0] for k, v in network.initial_assignments.items()}
    formulas = {name: formulas[name] for name in dependency_order(formulas) if name in applying}
    events = zip(model._source.events, network.events, strict=True)
    dropped = (given.delay for given, used in events if given.delay and not used.delay)
    return InitialValues(
        model._unrounded,
        formulas,
        [(each.description, network.inline([each.holds])[0]) for each in network.premises],
        set(symbols_in(*network.inline(dropped))),
    )


def with_independent_values(model: Model) -> Model:
    """The same, but no value at time 0 follows from another, unless by a draw."""
    network = model._network
    network = replace(network, initial_assignments=network.random_initial, premises=())
    return make_model(network, model._values)


def summary_of(model: Model) -> Summary:
    return summarise(model._network, model._values, model.notices)


def make_model(network: Network, values: Mapping[str, float]) -> Model:
    """Apply the initial assignments to `values`, and round the species' counts."""
    return Model._from_network(network, values)


def reversing(model: Model) -> Model:
    """The same, but a law that turns negative runs backward."""
    return Model._from_network(model._network.reversing, model._unrounded, model._fixed)


def extended(model: Model, extend: Callable[[Network], Network]) -> Model:
    """With a larger network, whose new ids start at 0."""
    network = extend(model._source)
    values = dict.fromkeys(network.settable, 0.0) | model._unrounded
    return Model._from_network(network, values, model._fixed)


def make_channel(
    id_: str, reactants: Mapping[str, int], products: Mapping[str, int], law: Expr
) -> Reaction:
    return Reaction._from_law(id_, reactants, products, law)


def for_rate_equations(model: Model) -> Model:
    """A negative rate is an error only on paths. Rate equations have always run it backward."""
    return reversing(model) if model.negative_rates == "error" else model
