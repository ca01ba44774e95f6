"""Refuse, or warn of, the annotations by which another tool would simulate a different model."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping

from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbols_in
from mlssa.model.reaction import MAX_MASS_ACTION_ORDER
from mlssa.sbml.findings import Findings
from mlssa.sbml.reading.extraction import FileModel, FileReaction
from mlssa.sbml.screening.annotations import DELAY, PROPENSITY, RULE

_TRIAL_COUNTS = (3, 40)  # of the first species in a law; each further one has one more
_OTHER_PROPENSITY = (
    "mlssa simulates the kinetic law, but bioscrape's annotation may give another propensity in: "
    "{}. bioscrape reads a mass-action k*X^2 as k*X*(X - 1), as combinatorial=True does, and its "
    "Hill terms are in (X/K)^n. Correct each law that differs from what you mean."
)
_IGNORED_SIZE = (
    "The file was written for bioscrape, which ignores compartments, but mlssa applies their sizes "
    "as SBML says: {}. To read it as bioscrape does, load it with system_size=1 and set each to 1, "
    "by with_values or --set."
)


def check_annotations(file: FileModel, combinatorial: bool, findings: Findings) -> None:
    if any(annotation.kind in (DELAY, RULE, PROPENSITY) for annotation in file.annotations):
        for species in file.species.values():
            if species.means_concentration and file.values[species.compartment] != 1:
                findings.note("annotation_ignored", _IGNORED_SIZE, species.compartment)
    reactions = {reaction.id: reaction for reaction in file.reactions}
    for annotation in file.annotations:
        kind, owner, settings = annotation.kind, annotation.owner, annotation.settings
        if kind == DELAY:
            changes = settings.get("reactants") or settings.get("products")
            if changes or settings.get("type", "").lower() != "none":
                findings.refuse("delayed reactions, in bioscrape's annotation", owner)
        elif kind == RULE:
            frequency = settings.get("rule_frequency", "repeated")
            if annotation.owner_tag != "rateRule" and frequency not in ("repeat", "repeated"):
                construct = "rules that bioscrape's annotation applies only at certain times"
                findings.refuse(construct, f"{owner} (rule_frequency={frequency})")
        elif kind == PROPENSITY:
            reaction = reactions.get(owner)
            is_law = settings.get("type") == "general"
            if not (is_law or (reaction and _agrees(reaction, settings, file, combinatorial))):
                findings.note("annotation_ignored", _OTHER_PROPENSITY, owner)
        else:
            message = (
                f"mlssa simulates only the file's own mathematics, without {kind}: {{}}. The tool "
                "that wrote the file may give other results."
            )
            findings.note("annotation_ignored", message, owner)


def _agrees(
    reaction: FileReaction, settings: Mapping[str, str], file: FileModel, combinatorial: bool
) -> bool:
    """Whether the law gives bioscrape's propensity at some trial counts."""
    orders: Counter[str] = Counter()
    for id_, count in reaction.reactants:
        if count.op != "number" or not 0 <= count.value <= MAX_MASS_ACTION_ORDER:
            return False
        orders[id_] += int(count.value)
    ids = dict.fromkeys([*symbols_in(reaction.law), *orders])
    for first in _TRIAL_COUNTS:
        values = {id_: float(first + position) for position, id_ in enumerate(ids)}
        values |= {id_: value for id_ in ids if (value := file.values.get(id_)) is not None}
        law = float(evaluate([reaction.law], values)[0])
        values |= {id_.removeprefix(f"{reaction.id}."): value for id_, value in values.items()}
        try:
            given = {key: text for key, text in settings.items() if key != "type"}
            named = {k: values[v] if v in values else float(v) for k, v in given.items()}
            if settings["type"] != "massaction":
                accepted = [_hill(settings["type"], named)]
            else:  # With `combinatorial`, mlssa turns X^n into bioscrape's falling factorial.
                accepted = [
                    named["k"] * math.prod(way(int(values[id_]), n) for id_, n in orders.items())
                    for way in ((math.perm, pow) if combinatorial else (math.perm,))
                ]
        except (KeyError, ValueError, ArithmeticError):
            return False
        if not any(math.isclose(law, each) for each in accepted):
            return False
    return True


def _hill(kind: str, named: Mapping[str, float]) -> float:
    ratio = math.pow(named["s1"] / named["K"], named["n"])
    hill = {"hillpositive": ratio / (1 + ratio), "hillnegative": 1 / (1 + ratio)}
    proportion = named["d"] if kind.startswith("proportional") else 1.0
    return named["k"] * proportion * hill[kind.removeprefix("proportional")]
