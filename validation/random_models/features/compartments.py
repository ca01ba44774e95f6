"""A compartment that changes size, read from SBML, with a concentration as the observable."""

from collections.abc import Sequence

from numpy.random import Generator

from validation.master_equation import Law
from validation.random_models.families.common import (
    count_limit,
    draw_count,
    log_uniform,
    one_species,
)
from validation.random_models.features.common import MOST_FORCED_COUNT, event, family, time_within
from validation.random_models.features.truths import master, substituted
from validation.random_models.network import FeatureNetwork, Network, Reaction, evaluate, rounded
from validation.random_models.truth import Truth

# Added to a size, so that no count over it is whole. Round-off would then decide `[X] > 7`.
OFF_WHOLE = 1.234567e-5


@family
def resized_compartment(rng: Generator) -> Network:
    """An event resizes the cell, which may also grow. Amounts are kept."""
    size, end = draw_count(rng, 3, MOST_FORCED_COUNT / 3), log_uniform(rng, 0.5, 3)
    volume, factor = log_uniform(rng, 0.3, 1) + OFF_WHOLE, log_uniform(rng, 0.3, 3)
    when, g = time_within(rng, end), rounded(rng.uniform(0.1, 0.5) / end) * (rng.random() < 0.4)
    level = rounded(size / volume)
    pairing = rounded(0.35 / level)
    # In SBML's laws X is a concentration, and in the master equation's it is a count.
    laws = {"-> X": f"cell*{level}", "X ->": "cell*0.3*X", "2 X ->": f"{pairing}*X*(cell*X - 1)"}
    counted = {"-> X": f"cell*{level}", "X ->": 0.3, "2 X ->": f"{pairing}*X*(X - 1)/cell"}
    part = one_species(size, counted, count_limit(3 * size))
    sizes = f"{volume}*exp({g}*time)*{factor}**(time >= {when})"
    counts = master(substituted(part, "cell", sizes), {when: lambda law: law})

    def solve(times: Sequence[float]) -> Truth:
        truth = counts(times)
        scaled = [
            Law(law.states / evaluate(sizes, {"time": t}), law.probabilities)
            for law, t in zip(truth.laws["X"], times, strict=True)
        ]
        return Truth({"[X]": scaled}, truth.events)

    rule, resize = f"{g}*cell" if g else None, (f"time >= {when}", f"{factor}*cell")
    return FeatureNetwork(
        [part], end, ["[X]"], solve=solve, sbml=_document(size, volume, laws, rule, *resize),
        parameters={"cell": volume}, rate_rules={"cell": rule} if rule else {},
        events=[event(resize[0], {"cell": resize[1]})],
    )  # fmt: skip


def _document(
    amount: int, volume: float, laws: dict[str, str], rule: str | None, trigger: str, resized: str
) -> str:
    import libsbml

    def math(formula: str) -> str:
        return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>", 1)[1]

    def reaction(number: int, equation: str) -> str:
        change = Reaction(equation, laws[equation]).change("X")
        side = "listOfProducts" if change > 0 else "listOfReactants"
        return f"""<reaction id="R{number}" reversible="false"><{side}>
          <speciesReference species="X" stoichiometry="{abs(change)}" constant="true"/></{side}>
          <kineticLaw>{math(laws[equation])}</kineticLaw></reaction>"""

    rules = rule and f'<listOfRules><rateRule variable="cell">{math(rule)}</rateRule></listOfRules>'
    return f"""<?xml version="1.0" encoding="UTF-8"?>
    <sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
    <model id="resized" substanceUnits="item" extentUnits="item">
      <listOfCompartments>
        <compartment id="cell" spatialDimensions="3" size="{volume}" constant="false"/>
      </listOfCompartments>
      <listOfSpecies>
        <species id="X" compartment="cell" initialAmount="{amount}" hasOnlySubstanceUnits="false"
          boundaryCondition="false" constant="false"/>
      </listOfSpecies>
      {rules or ""}
      <listOfReactions>{"".join(reaction(*each) for each in enumerate(laws))}</listOfReactions>
      <listOfEvents><event id="resize" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">{math(trigger)}</trigger>
        <listOfEventAssignments>
          <eventAssignment variable="cell">{math(resized)}</eventAssignment>
        </listOfEventAssignments>
      </event></listOfEvents>
    </model></sbml>"""
