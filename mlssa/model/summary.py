"""What a model says about itself, in a terminal or a notebook."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

from mlssa.display.text import Summary, Table, counted, significant
from mlssa.errors import Notice
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr
from mlssa.model.network import Network, NetworkEvent
from mlssa.model.printer import format_expression, format_number


def summarise(network: Network, values: Mapping[str, float], notices: Sequence[Notice]) -> Summary:
    def shorten(formula: str) -> str:
        """A law in concentrations repeats the system size, with all its digits, at every turn."""
        size = format_number(network.system_size)
        return (
            re.sub(rf"(?<![\w.]){re.escape(size)}(?![\w.])", "Ω", formula)
            if len(size) > 4
            else formula
        )

    def values_table(caption: str, heading: str, ids: Iterable[str]) -> Table:
        return Table(caption, ("id", heading), "<>", [(k, f"{values[k]:.12g}") for k in ids])

    def formulas_table(caption: str, heading: str, formulas: Mapping[str, Expr]) -> Table:
        rows = [(id_, shorten(format_expression(formula))) for id_, formula in formulas.items()]
        return Table(caption, ("id", heading), "<<", rows)

    reactions = [
        (
            str(reaction.id),
            reaction.equation,
            significant(float(rate)),
            shorten(reaction.propensity),
        )
        for reaction, rate in zip(network.channels, evaluate(network.laws, values), strict=True)
    ]
    tables = [
        values_table("Species", "initial count", network.species),
        Table("Reactions", ("id", "equation", "initial rate", "propensity"), "<<><", reactions),
        values_table("Parameters", "value", network.parameters),
        values_table("Boundary species", "count", network.boundary),
        values_table("Compartments", "size", network.compartments),
        formulas_table("Rules", "formula", network.rules),
        formulas_table("Rate rules", "rate of change", network.rate_rules),
        formulas_table("Random initial values", "formula", network.random_initial),
        Table("Events", ("event",), "<", [(describe_event(event),) for event in network.events]),
    ]
    size = f"{len(network.species):,} species, {counted(len(reactions), 'reaction')}"
    reason = network.system_size_reason
    if any(reason == notice.message for notice in notices):
        reason = ""
    return Summary(
        f"{network.name or 'Model'}: {size}",
        [f"System size Ω = {network.system_size:.6g}. {reason}".strip()],
        [table for table in tables if table.rows],
        notices,
    )


def describe_event(event: NetworkEvent) -> str:
    assignments = ", ".join(f"{k} = {format_expression(v)}" for k, v in event.at_once.items())
    trigger = format_expression(event.trigger)
    wait = f"wait {format_expression(event.delay)} and " if event.delay else ""
    return f"{event.id}: when {trigger}, {wait}set {assignments or 'nothing'}"
