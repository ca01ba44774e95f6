"""The rate at which a channel really fires, as a formula. Its law alone may say otherwise."""

from __future__ import annotations

from collections.abc import Mapping

from mlssa.model.evaluation import decided_value, evaluate
from mlssa.model.expression import ZERO, Expr, choose, node, number, symbol, symbols_in, walk
from mlssa.model.network import Network

_KEEP_SIGN = ("add", "mul", "div", "pow", "exp", "sqrt", "min", "max", "time")
# Each count that falls short is tried in turn. Beyond this many, a guard is simply added.
_MOST_COUNTS_TRIED = 10


def firing_rate(network: Network, values: Mapping[str, float], place: int) -> Expr:
    """The rate of the channel at `place`. It is negative while the channel runs backward.

    A guard is a step, which has no slope for the linear noise and the controls to use. So one is
    added only where the law needs it.
    """
    (law,) = network.inline([network.channels[place]._law])

    def guarded(direction: int) -> Expr:
        rate = law
        for id_, change in network.changes[place].items():
            needed = -direction * change
            if needed > 0 and not _vanishes(law, id_, needed, network, values):
                # As in the kernels, "more than n - 1" leaves it on between whole counts.
                rate = choose(node("lt", number(needed - 1), symbol(id_)), rate, ZERO)
        return rate

    forward = guarded(1)
    if not _may_be_negative(law, network, values):
        return forward
    if network.negative_rates == "zero":
        return node("max", forward, ZERO)
    # Where a negative law is an error, only the rate equations meet one, and run it backward.
    backward = guarded(-1) if network.negative_rates == "reverse" else law
    return choose(node("lt", law, ZERO), backward, forward)


def _may_be_negative(law: Expr, network: Network, values: Mapping[str, float]) -> bool:
    variables = set(network.state_ids[len(network.species) :])

    def is_safe(part: Expr) -> bool:
        if part.op == "symbol":
            return values[part.value] >= 0 and part.value not in variables
        return bool(part.value >= 0) if part.op == "number" else part.op in _KEEP_SIGN

    return not all(map(is_safe, walk([law])))


def _vanishes(
    law: Expr, id_: str, needed: int, network: Network, values: Mapping[str, float]
) -> bool:
    """Whether the law is 0 at each count of `id_` below `needed`, whatever else the state is."""
    if needed > _MOST_COUNTS_TRIED:
        return False
    read, state, species = symbols_in(law), set(network.state_ids), set(network.species)
    constants = {name: values[name] for name in read if name not in state}
    # X·Y/(X + Y) has X as a factor, and is still undefined when nothing is left.
    empty = {name: 0.0 if name in species else values[name] for name in read}
    return all(
        decided_value(law, constants | {id_: count}) == 0
        and evaluate([law], empty | {id_: count})[0] == 0
        for count in map(float, range(needed))
    )
