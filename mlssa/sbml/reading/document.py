"""Parse screened XML with libsbml, and decide which of its packages and complaints matter."""

from __future__ import annotations

import difflib
import re

import libsbml

from mlssa.errors import ModelError
from mlssa.sbml.findings import Findings
from mlssa.sbml.screening.screen import Screened

_CHARACTERS_PER_SECOND = 3_000_000  # that libsbml parses

_HANDLED_OR_COSMETIC = ("comp", "l3v2extendedmath", "layout", "render", "groups", "req")
_REFUSED = ("qual", "multi", "spatial", "arrays", "dyn")
_HARMLESS = {
    libsbml.InvalidSBOTermSyntax,
    libsbml.InvalidMetaidSyntax,
    libsbml.InvalidIdSyntax,
    libsbml.InvalidUnitIdSyntax,
    libsbml.EmptyListElement,
    libsbml.EmptyListOfUnits,
    libsbml.EmptyUnitListElement,
    libsbml.EmptyListInReaction,
    libsbml.EmptyListInKineticLaw,
    libsbml.MissingEventAssignment,
    libsbml.IncorrectOrderInModel,
    libsbml.IncorrectOrderInReaction,
    libsbml.IncorrectOrderInKineticLaw,
    libsbml.IncorrectOrderInEvent,
    libsbml.IncorrectOrderInConstraint,
    libsbml.DisallowedMathUnitsUse,
    libsbml.InvalidUnitsValue,
    libsbml.InvalidUnitKind,
    libsbml.CelsiusNoLongerValid,
    libsbml.OffsetNoLongerValid,
    libsbml.RequiredPackagePresent,
    libsbml.UnrequiredPackagePresent,
    libsbml.L3PackageOnLowerSBML,
}
_HARMLESS_DETAIL = re.compile(
    r"The L3 package '\w+' cannot be used"
    r"|attribute '(constant|fast|exponent|multiplier|scale)' is missing"
    r"|An SBML Level 1 model must contain"
)
_UNKNOWN_ATTRIBUTE = re.compile(r"Attribute '([^']*)' is not part of the definition")
_LIKENESS = 0.8  # by difflib: about one wrong letter in five
# An unknown attribute that resembles one of these is a slip that would change the mathematics.
_MEANINGFUL_ATTRIBUTES = (
    "boundarycondition", "conversionfactor", "denominator", "formula", "hasonlysubstanceunits",
    "initialamount", "initialconcentration", "initialvalue", "multiplier", "persistent",
    "reversible", "scale", "size", "stoichiometry", "substanceunits",
    "usevaluesfromtriggertime", "value", "volume",
)  # fmt: skip


class LongCall(Exception):
    """libsbml would be busy for over a second, during which Ctrl-C would go unheard."""


def parse_document(screened: Screened, findings: Findings, brief: bool) -> libsbml.SBMLDocument:
    """If it must be `brief`, a large document raises `LongCall`."""
    if brief and len(screened.xml) > _CHARACTERS_PER_SECOND:
        raise LongCall
    for notice in screened.content.notices:
        findings.note(notice.code, notice.message)
    _check_packages(screened, findings)
    document = libsbml.readSBMLFromString(screened.xml)
    label = screened.content.label
    for error in errors_of(document):
        if not _is_harmless(error, findings):
            raise ModelError(
                f"{label}, line {error.getLine()}: this is not valid SBML. {describe(error)} "
                "Correct the file, or export it again."
            )
    if document.getModel() is None:
        raise ModelError(f"{label} is SBML without a <model>. Export the model again.")
    return document


def _check_packages(screened: Screened, findings: Findings) -> None:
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


def errors_of(document: libsbml.SBMLDocument) -> list[libsbml.SBMLError]:
    logged = map(document.getError, range(document.getNumErrors()))
    return [error for error in logged if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def describe(error: libsbml.SBMLError) -> str:
    """The part of libsbml's message that is about this file, or else the rule that it broke."""
    rule, _, rest = error.getMessage().partition("\nReference:")
    detail = rest.partition("\n")[2].strip() or rule
    return " ".join(re.sub(r"http://www\.sbml\.org/\S+ ", "", detail).split())[:400]


def _is_harmless(error: libsbml.SBMLError, findings: Findings) -> bool:
    if error.getErrorId() in _HARMLESS or error.getPackage() not in ("", "core", "comp"):
        return True
    if unknown := _UNKNOWN_ATTRIBUTE.search(error.getMessage()):
        if difflib.get_close_matches(unknown[1].lower(), _MEANINGFUL_ATTRIBUTES, cutoff=_LIKENESS):
            return False
        findings.note("unknown_attribute", "Unknown attributes were ignored: {}.", unknown[1])
        return True
    return _HARMLESS_DETAIL.search(error.getMessage()) is not None
