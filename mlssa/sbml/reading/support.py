"""Find the constructs that mlssa does not simulate, as far as a model's structure shows them.

Those that depend on formulas or values are found by `mathml` and `counts.constants`.
"""

from __future__ import annotations

import libsbml

from mlssa.sbml.findings import Findings
from mlssa.sbml.screening.screen import Screened

_HANDLED_OR_COSMETIC = ("comp", "l3v2extendedmath", "layout", "render", "groups", "req")
_REFUSED = ("qual", "multi", "spatial", "arrays", "dyn")


def check_packages(screened: Screened, findings: Findings) -> None:
    """A package counts when it is used, whatever its `required` flag says."""
    for package, element in screened.packages.items():
        if package in _HANDLED_OR_COSMETIC:
            continue
        # The elements of distrib only describe uncertainty. Its draws are symbols in formulas.
        optional = package in screened.optional_packages and package not in _REFUSED
        if optional or package in ("fbc", "distrib"):
            findings.note("package_ignored", "The data of package {} were ignored.", package)
        else:
            findings.refuse(f"the {package} package", element)


def check_structure(model: libsbml.Model, findings: Findings) -> None:
    for position, rule in enumerate(model.getListOfRules(), 1):
        if rule.isSetMath() and rule.isAlgebraic():
            findings.refuse("algebraic rules", rule.getIdAttribute() or f"rule {position}")
    for reaction in model.getListOfReactions():
        if reaction.getFast():
            findings.refuse("fast reactions", reaction.getId())
        law = reaction.getKineticLaw()
        if law is None or not (law.isSetMath() or law.getFormula()):
            findings.refuse("reactions with a missing kinetic law", reaction.getId())
        elif law.getParameter("LOWER_BOUND") and law.getParameter("UPPER_BOUND"):
            findings.refuse("flux bounds in place of a kinetic law", reaction.getId())
