"""What a model says about itself, in a terminal or a notebook."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

from mlssa.display.labels import with_names
from mlssa.display.notices import details
from mlssa.display.text import Summary, Table, counted, significant
from mlssa.errors import Notice
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr
from mlssa.model.network import Network, NetworkEvent
from mlssa.model.printer import format_expression, format_number
from mlssa.model.reaction import source_of


def summarise(network: Network, values: Mapping[str, float], notices: Sequence[Notice]) -> Summary:
    names, unit = network.labels.names, network.labels.time_unit

    def shorten(formula: str) -> str:
        """Write Ω for the system size, which a law in concentrations repeats many times."""
        size = format_number(network.system_size)
        if len(size) <= 4:
            return formula
        return re.sub(rf"(?<![\w.]){re.escape(size)}(?![\w.])", "Ω", formula)

    def values_table(caption: str, heading: str, ids: Iterable[str]) -> Table:
        rows = [(id_, f"{values[id_]:.12g}") for id_ in ids]
        return with_names(Table(caption, ("id", heading), "<>", rows), names, place=2)

    def formulas_table(caption: str, heading: str, formulas: Mapping[str, Expr]) -> Table:
        rows = [(id_, shorten(format_expression(formula))) for id_, formula in formulas.items()]
        return with_names(Table(caption, ("id", heading), "<<", rows), names)

    reactions = [
        (str(each.id), each.equation, significant(float(rate)), shorten(each.propensity))
        for each, rate in zip(network.channels, evaluate(network.laws, values), strict=True)
    ]
    channel_names = {id_: names.get(source_of(id_), "") for id_, *_ in reactions}
    reactions_header = ("id", "equation", "initial rate", "propensity")
    tables = [
        values_table("Species", "initial count", network.species),
        with_names(Table("Reactions", reactions_header, "<<><", reactions), channel_names),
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
    remarks = [f"System size Ω = {network.system_size:.6g}. {reason}".strip()]
    remarks += [f"Time unit: {unit}."] * bool(unit)
    return Summary(
        f"{network.name or 'Model'}: {size}",
        [*remarks, *map(str, details(notices))],
        [table for table in tables if table.rows],
        notices,
    )


def describe_event(event: NetworkEvent) -> str:
    assignments = ", ".join(f"{k} = {format_expression(v)}" for k, v in event.at_once.items())
    trigger = format_expression(event.trigger)
    wait = f"wait {format_expression(event.delay)} and " if event.delay else ""
    return f"{event.id}: when {trigger}, {wait}set {assignments or 'nothing'}"
