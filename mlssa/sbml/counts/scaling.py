"""Rewrite a file's formulas in molecule counts: count = amount × Ω, rate = Ω × law(counts / Ω)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, mul, number, substitute, symbol
from mlssa.model.network import Labels, Network, NetworkEvent
from mlssa.model.roundoff import without_roundoff
from mlssa.sbml.counts.cancelling import cancel_species
from mlssa.sbml.reading.extraction import FileModel


class Scaled:
    """The file at one system size: a `network` that lacks only its channels, and its values.

    `given` are the values that the file states. `values` are those of every id at time 0, after
    initial assignments and rules, and before rounding.
    """

    def __init__(self, file: FileModel, system_size: float) -> None:
        self.file, self._size, self.system_size = file, number(system_size), system_size
        self._sizes = {k: number(system_size * each.scale) for k, each in file.species.items()}
        self._meanings = {}
        for id_, species in file.species.items():
            meaning = symbol(id_) / self._sizes[id_]
            if species.means_concentration:
                meaning /= symbol(species.compartment)
            if meaning is not symbol(id_):
                self._meanings[symbol(id_)] = meaning

        stated = {id_: species.amount for id_, species in file.species.items()}
        self.given = {id_: value for id_, value in file.values.items() if value is not None}
        self.given |= {k: n * self._sizes[k].value for k, n in stated.items() if n is not None}
        self.network = self._network()
        self.values = self.network.initial_values(self.given, ())
        rules = without_roundoff(self.network.inline(map(symbol, file.rules)), ())
        self.values |= zip(file.rules, map(float, evaluate(rules, self.values)), strict=True)

    def formulas(self, formulas: Iterable[Expr]) -> list[Expr]:
        """The same quantities, computed from counts."""
        return list(map(self._cancelled, substitute(formulas, self._meanings)))

    def _cancelled(self, formula: Expr) -> Expr:
        """Cancel V in X/V·V, so that not even round-off makes it change with V."""
        varying = self.file.varying_compartments
        return cancel_species(formula, varying) if varying else formula

    def laws(self) -> list[Expr]:
        """Each reaction's net firings per unit time."""
        laws = self.formulas(reaction.law for reaction in self.file.reactions)
        return [mul(self._size, law) for law in laws]

    def without_system_size(self, law: Expr) -> Expr:
        """One of `laws`, in the file's units of substance."""
        return law.args[1] if law.op == "mul" and law.args[0] is self._size else law

    def _assignments(self, pairs: Iterable[tuple[str, Expr]]) -> dict[str, Expr]:
        """Formulas that give a species its amount or concentration now give its count."""
        unscaled = dict(pairs)
        scaled = dict(zip(unscaled, self.formulas(unscaled.values()), strict=True))
        for id_ in scaled.keys() & self.file.species.keys():
            species = self.file.species[id_]
            if species.means_concentration:
                scaled[id_] = self._cancelled(scaled[id_] * symbol(species.compartment))
            scaled[id_] *= self._sizes[id_]
        return scaled

    def _event(self, event: NetworkEvent) -> NetworkEvent:
        scaled = event.rewritten(lambda formula: self.formulas([formula])[0])
        sizes, counts = dict(event.sizes), self._assignments(event.assignments)
        # A concentration in `sizes` is multiplied by its size only when the event is carried out.
        made = ((k, v * self._sizes[k] if k in sizes else counts[k]) for k, v in scaled.assignments)
        return replace(scaled, assignments=tuple(made))

    def _rate_rules(self) -> dict[str, Expr]:
        """A species' rule already gives the rate of its amount, never of its concentration."""
        rules, species = self.file.rate_rules, self.file.species
        scaled = zip(rules, self.formulas(rules.values()), strict=True)
        return {id_: rate * self._sizes[id_] if id_ in species else rate for id_, rate in scaled}

    def _network(self) -> Network:
        file = self.file
        species = {id_: each for id_, each in file.species.items() if id_ not in file.rules}
        others = [id_ for id_ in file.values if id_ not in file.rules]
        concentrations = {
            id_: mul(number(each.concentration), symbol(each.compartment), self._sizes[id_])
            for id_, each in species.items()
            if each.concentration is not None and not math.isnan(each.concentration)
        }
        return Network(
            species=tuple(id_ for id_, each in species.items() if not each.is_boundary),
            parameters=tuple(id_ for id_ in others if id_ not in file.litres_per_unit),
            channels=(),
            boundary=tuple(id_ for id_, each in species.items() if each.is_boundary),
            compartments=tuple(id_ for id_ in others if id_ in file.litres_per_unit),
            rules=self._assignments(file.rules.items()),
            initial_assignments=concentrations
            | self._assignments(file.initial_assignments.items()),
            events=tuple(map(self._event, file.events)),
            name=file.name,
            rate_rules=self._rate_rules(),
            signed_boundary=file.signed_boundary,
            labels=self._labels(),
        )

    def _labels(self) -> Labels:
        file = self.file
        homes = {id_: each.compartment for id_, each in file.species.items() if each.has_size}
        homeless = tuple(id_ for id_ in file.species if id_ in file.rules and id_ not in homes)
        units = {k: file.species[k].unit.over(file.litres_per_unit[v]) for k, v in homes.items()}
        molarities = {id_: unit for id_, unit in units.items() if unit}
        return Labels(file.names, file.time_unit, homes, homeless, molarities)
