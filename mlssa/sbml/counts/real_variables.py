"""Settle what rate rules, `rateOf` and compartments that change size mean for a file's species."""

from __future__ import annotations

from dataclasses import replace

from mlssa.model.draws import draws_in
from mlssa.model.expression import ONE, ZERO, Expr, add, mul, symbol, symbols_in
from mlssa.model.network import Network, NetworkEvent
from mlssa.model.rates_of_change import RatesOfChange, rate_of
from mlssa.sbml.findings import Findings
from mlssa.sbml.reading.extraction import FileModel


def settle_real_variables(file: FileModel, findings: Findings) -> None:
    """Resolve each `rateOf`, and make each species' rate rule that of its amount.

    In a file with rate rules, draws or compartments that change size, each species that no reaction
    changes becomes a boundary species, which may be negative.
    """
    if file.has_rates:
        _resolve_rates(file)
    # This much of a network is enough to tell what changes over time.
    species, events = tuple(file.changing), tuple(file.events)
    outline = Network(species, (), (), rules=file.rules, events=events, rate_rules=file.rate_rules)
    varying = frozenset(id_ for id_ in file.litres_per_unit if outline.varies(symbol(id_)))
    homes = {each.compartment for each in file.species.values() if each.means_concentration}
    file.varying_compartments = varying & homes
    formulas = [*file.initial_assignments.values(), *(f for e in file.events for f in e.formulas())]
    signed = bool(file.rate_rules or varying or draws_in(*formulas))
    if not (signed or file.provenance):
        return
    file.signed_boundary = file.provenance.signed_boundary if file.provenance else signed
    file.rate_rules = _amount_rates(file)
    file.events = [_with_sizes(event, file, outline) for event in file.events]
    reacting = {id_ for each in file.reactions for id_, _ in each.reactants + each.products}
    for id_ in sorted(reacting & file.rate_rules.keys()):
        if not file.species[id_].is_boundary:
            findings.refuse("species that both a rate rule and a reaction change", id_)
    # `to_sbml` has already said which species hold counts.
    counted = (file.species.keys() if file.provenance else reacting) - file.rate_rules.keys()
    for id_ in file.species.keys() - counted:
        file.species[id_].is_boundary = True


def _with_sizes(event: NetworkEvent, file: FileModel, outline: Network) -> NetworkEvent:
    """Mark each concentration whose compartment may be resized between trigger and assignment."""
    if not (event.use_trigger_values and file.varying_compartments):
        return event
    by_others = {id_ for other in file.events if other is not event for id_, _ in other.assignments}
    sizes = []
    for id_, _ in event.assignments:
        if (species := file.species.get(id_)) and species.means_concentration:
            size = symbol(species.compartment)
            read = symbols_in(*outline.inline([size]))
            if outline.varies(size) if event.delay else by_others.intersection(read):
                sizes.append((id_, size))
    return replace(event, sizes=tuple(sizes))


def _rates_of_change(file: FileModel) -> RatesOfChange:
    """A species' rate is that of its amount or its concentration, whichever its id stands for."""
    terms: dict[str, list[Expr]] = {id_: [] for id_ in file.species}
    for reaction in file.reactions:
        for id_, count in (*reaction.products, *((s, -n) for s, n in reaction.reactants)):
            if not (species := file.species[id_]).is_boundary:
                terms[id_].append(mul(count, species.conversion_factor or ONE, reaction.law))

    def drift(id_: str) -> Expr:
        if id_ in file.rate_rules or id_ not in file.species:
            return file.rate_rules.get(id_, ZERO)
        species, rate = file.species[id_], add(*terms[id_])
        if not species.means_concentration:
            return rate
        size = symbol(species.compartment)
        growth = rates.resolved([rate_of(size)])[0]
        rate = rate if growth is ZERO else rate - symbol(id_) * growth
        return rate if rate is ZERO else rate / size

    rates = RatesOfChange(file.rules, drift)
    return rates


def _amount_rates(file: FileModel) -> dict[str, Expr]:
    """A concentration that follows its rule needs more substance as its compartment grows."""
    rates, found = _rates_of_change(file), dict(file.rate_rules)
    for id_ in found.keys() & file.species.keys():
        if file.species[id_].means_concentration:
            size = symbol(file.species[id_].compartment)
            growth = rates.resolved([rate_of(size)])[0]
            found[id_] = found[id_] * size + (ZERO if growth is ZERO else symbol(id_) * growth)
    return found


def _resolve_rates(file: FileModel) -> None:
    rates = _rates_of_change(file)

    def resolved(formula: Expr) -> Expr:
        return rates.resolved([formula])[0]

    for formulas in (file.rules, file.rate_rules, file.initial_assignments):
        formulas.update({id_: resolved(formula) for id_, formula in formulas.items()})
    for reaction in file.reactions:
        reaction.reactants = [(id_, resolved(count)) for id_, count in reaction.reactants]
        reaction.products = [(id_, resolved(count)) for id_, count in reaction.products]
        reaction.law = resolved(reaction.law)
    file.events = [event.rewritten(resolved) for event in file.events]
