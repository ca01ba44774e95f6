"""Decide whether each conversion factor scales a reaction's propensity or its stoichiometry.

Either gives the same rate equations, but not the same noise. A factor that only turns the unit of
extent into that of a species leaves a firing as one molecule, so it belongs in the propensity.
"""

from __future__ import annotations

import math

from mlssa.model.expression import ONE, mul, number
from mlssa.sbml.counts.scaling import Scaled
from mlssa.sbml.counts.stoichiometry import keeps_value
from mlssa.sbml.findings import Findings
from mlssa.sbml.reading.extraction import FileModel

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
            file.premises.append(keeps_value(factors[id_], values[id_], description))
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
