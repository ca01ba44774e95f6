"""The way into a `Model` for the other layers, which use no private member of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from mlssa.display.text import Summary
from mlssa.model.expression import Expr
from mlssa.model.model import Model
from mlssa.model.network import Network
from mlssa.model.reaction import Reaction
from mlssa.model.summary import summarise


def network_of(model: Model) -> Network:
    return model._network


def values_of(model: Model) -> dict[str, float]:
    """Each settable id's value at time 0, with whole counts. It is shared: do not change it."""
    return model._values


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
