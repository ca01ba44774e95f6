"""The way into a `Model` for the other layers, which use no private member of it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from mlssa.display.text import Summary
from mlssa.model.expression import Expr, symbols_in
from mlssa.model.model import Model
from mlssa.model.network import Network, dependency_order
from mlssa.model.reaction import Reaction
from mlssa.model.summary import summarise

make_model = Model._from_network
make_channel = Reaction._from_law


def network_of(model: Model) -> Network:
    return model._network


def values_of(model: Model) -> dict[str, float]:
    """Each settable id's value at time 0, with whole counts. It is shared: do not change it."""
    return model._values


class InitialValues(NamedTuple):
    """How the values at time 0 depend on each other. Rules are inlined in every formula.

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


def for_rate_equations(model: Model) -> Model:
    """A negative rate is an error only on paths. Rate equations run it backward."""
    if model.negative_rates != "error":
        return model
    return make_model(model._network.reversing, model._unrounded, model._fixed)
