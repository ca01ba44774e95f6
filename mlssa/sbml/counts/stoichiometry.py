"""Settle the stoichiometries, which must not vary during a run.

A conversion factor may scale a reaction's propensity or its stoichiometry. Either gives the same
rate equations, but not the same noise. A factor that only turns the unit of extent into that of a
species leaves a firing as one molecule, so it belongs in the propensity.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import ONE, Expr, mul, node, number
from mlssa.model.fractional_stoichiometry import Side, is_whole, net_fractions
from mlssa.model.network import Premise
from mlssa.sbml.counts.scaling import Scaled
from mlssa.sbml.findings import Findings
from mlssa.sbml.reading.extraction import FileModel, FileReaction

_IN_STOICHIOMETRY = (
    "A conversion factor that does not turn the declared unit of extent into that of its species "
    "multiplies the stoichiometry, which changes the noise: {}. If it is meant as a change of "
    "units, declare the model's extentUnits and the species' substanceUnits to match it."
)


def apply_conversion_factors(file: FileModel, findings: Findings) -> None:
    """Species whose factors convert the declared units are all counted by the main unit."""
    if file.extent_unit is None:
        return
    unscaled, main, changing = Scaled(file, 1.0), file.main_unit, set(file.changing)
    factors = {id_: each.conversion_factor or ONE for id_, each in file.species.items()}
    values = {
        id_: 1.0 if factor is ONE else unscaled.values.get(factor.value, math.nan)
        for id_, factor in factors.items()
    }
    converted: dict[str, float] = {}  # by each species' factor, the main units in a unit of extent
    for id_, each in file.species.items():
        converts = each.unit.converts_from(file.extent_unit, values[id_])
        scale = main.per(each.unit)
        if not (converts and scale) or unscaled.network.varies(factors[id_]):
            continue
        converted[id_] = values[id_] * scale
        if each.conversion_factor:
            description = f"the conversion factor of {id_!r}"
            file.premises.append(_keeps_value(factors[id_], values[id_], description))
        if each.unit != main:
            message = f"Concentrations such as [X] are given in {main.name} per volume for: {{}}."
            findings.note("converted_units", message, f"{id_} (declared in {each.unit.name})")
            each.unit, each.scale = main, scale

    for reaction in file.reactions:
        changed = [id_ for id_, _ in reaction.reactants + reaction.products if id_ in changing]
        extent = next((converted[id_] for id_ in changed if id_ in converted), 1.0)
        reaction.factors = {id_: factors[id_] / extent for id_ in changed if id_ not in converted}
        for id_ in reaction.factors:
            if values[id_] != extent:
                element = f"{id_} by {values[id_] / extent:g}"
                findings.note("conversion_factor", _IN_STOICHIOMETRY, element)
        reaction.law = mul(number(extent), reaction.law)


def _keeps_value(formula: Expr, value: float, description: str) -> Premise:
    holds = node("le", node("abs", formula - value), number(ROUND_OFF * abs(value)))
    return Premise(holds, description)


class Stoichiometry:
    """`sides` has each reaction's. A value that a formula gave leaves one of the `premises`."""

    def __init__(self, scaled: Scaled, findings: Findings) -> None:
        self._scaled, self._findings = scaled, findings
        self._changing = set(scaled.network.species)
        self.premises: list[Premise] = []
        self.sides = [self._sides(reaction) for reaction in scaled.file.reactions]

    def _sides(self, reaction: FileReaction) -> tuple[Side, Side]:
        """The reactants and the products, with positive stoichiometries."""
        consumed: dict[str, float] = defaultdict(float)
        made: dict[str, float] = defaultdict(float)
        for references, own, other in (
            (reaction.reactants, consumed, made),
            (reaction.products, made, consumed),
        ):
            for id_, formula in references:
                value = self._stoichiometry(reaction, id_, formula)
                (own if value >= 0 else other)[id_] += abs(value)
        for id_ in consumed | made:
            if not consumed.get(id_, 0) + made.get(id_, 0) <= np.iinfo(np.int32).max:
                net = made.pop(id_, 0) - consumed.pop(id_, 0)
                if abs(net) <= np.iinfo(np.int32).max:
                    (made if net > 0 else consumed)[id_] = abs(net)
                elif id_ in self._changing:
                    where = f"{abs(net):g} {id_} in {reaction.id}"
                    self._findings.refuse("huge or undefined stoichiometry", where)
        # A fraction matters only in a species that changes.
        consumed, made = (
            {id_: n for id_, n in side.items() if id_ in self._changing or is_whole(n)}
            for side in net_fractions(consumed, made)
        )
        return consumed, made

    def _stoichiometry(self, reaction: FileReaction, id_: str, formula: Expr) -> float:
        if id_ not in self._changing:
            if not self._scaled.file.species[id_].is_boundary:
                message = "Reactions do not change these species, because rules define them: {}."
                self._findings.note("rule_species", message, id_)
            return float(formula.value) if formula.op == "number" else 0.0
        formula *= reaction.factors.get(id_, ONE)
        if formula.op == "number":
            return float(formula.value)
        formula = self._scaled.formulas([formula])[0]
        if self._scaled.network.varies(formula):
            self._findings.refuse("varying stoichiometry", f"{id_} in {reaction.id}")
            return 0.0
        value = float(evaluate([formula], self._scaled.values)[0])
        description = f"the stoichiometry of {id_!r} in reaction {reaction.id!r}"
        self.premises.append(_keeps_value(formula, value, description))
        return value
