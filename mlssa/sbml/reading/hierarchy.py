"""Flatten a `comp` model, following only the files that lie beside it."""

from __future__ import annotations

import tempfile
from pathlib import Path

import libsbml

from mlssa.errors import ModelError
from mlssa.sbml.files.content import read_external
from mlssa.sbml.findings import Findings
from mlssa.sbml.limits import MAX_SUBMODEL_DEPTH, MAX_SUBMODELS
from mlssa.sbml.reading.document import LongCall, describe, errors_of, parse_document
from mlssa.sbml.screening.screen import Screened, screen

# libsbml flattens this many elements in about a second. The time is quadratic, because it looks
# for each id of an instance in each of its elements.
_ELEMENTS_PER_SECOND = 1500


def flatten(
    document: libsbml.SBMLDocument, screened: Screened, findings: Findings, brief: bool
) -> None:
    """If it must be `brief`, a large hierarchy raises `LongCall`."""
    parts = _Parts(findings, brief)
    parts.count_instances(_Part(document, screened), document.getModel(), 0)
    if brief and parts.elements > _ELEMENTS_PER_SECOND:
        raise LongCall
    with tempfile.TemporaryDirectory(prefix="mlssa-") as folder:
        for name, part in parts.files.values():
            Path(folder, name).write_bytes(libsbml.writeSBMLToString(part.document).encode())
            screened.stand_ins |= part.screened.stand_ins
            screened.annotations += part.screened.annotations
        document.getErrorLog().clearLog()
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        options.addOption("abortIfUnflattenable", "none")
        options.addOption("basePath", folder)
        status = document.convert(options)
    errors = [e for e in errors_of(document) if e.getErrorId() != libsbml.CompModelFlatteningFailed]
    if status != libsbml.LIBSBML_OPERATION_SUCCESS or errors:
        raise ModelError(
            f"the submodels of {screened.content.label} cannot be put together. "
            f"{describe(errors[0]) if errors else ''} Correct the file, or export it flattened."
        )


class _Part:
    """One file of a hierarchy."""

    def __init__(self, document: libsbml.SBMLDocument, screened: Screened) -> None:
        self.document, self.screened = document, screened
        self.externals: dict[str, _Part] = {}


class _Parts:
    """Screens each external file, and points libsbml at the screened copy."""

    def __init__(self, findings: Findings, brief: bool) -> None:
        self.findings, self.brief = findings, brief
        self.files: dict[str, tuple[str, _Part]] = {}  # label: the copy's name, and the file
        self.instances = 0
        self.elements = 0  # of all instances

    def count_instances(self, part: _Part, model: libsbml.Model, depth: int) -> None:
        self.elements += (
            model.getNumSpecies() + model.getNumParameters() + model.getNumReactions()
            + model.getNumRules() + model.getNumEvents() + model.getNumCompartments()
        )  # fmt: skip
        plugin = model.getPlugin("comp")
        for submodel in plugin.getListOfSubmodels() if plugin else ():
            self.instances += 1
            if self.instances > MAX_SUBMODELS:
                raise ModelError(f"the model is past the limit of {MAX_SUBMODELS} submodels.")
            self.follow(part, submodel.getModelRef(), depth + 1)

    def follow(self, part: _Part, reference: str, depth: int) -> None:
        if depth > MAX_SUBMODEL_DEPTH:
            raise ModelError(
                f"the submodel {reference!r} contains itself, or is nested past the limit of "
                f"{MAX_SUBMODEL_DEPTH}. Break the chain."
            )
        main, plugin = part.document.getModel(), part.document.getPlugin("comp")
        if external := plugin and plugin.getExternalModelDefinition(reference):
            if reference not in part.externals:
                name, part.externals[reference] = self.read(part, external.getSource())
                external.setSource(name)
                external.unsetMd5()
            self.follow(part.externals[reference], external.getModelRef(), depth + 1)
        elif definition := plugin and plugin.getModelDefinition(reference):
            self.count_instances(part, definition, depth)
        elif reference in ("", main.getId()):
            self.count_instances(part, main, depth)
        else:
            raise ModelError(f"{part.screened.content.label} lacks the submodel {reference!r}.")

    def read(self, parent: _Part, source: str) -> tuple[str, _Part]:
        content = read_external(parent.screened.content, source)
        if content.label not in self.files:
            screened = screen(content)
            part = _Part(parse_document(screened, self.findings, self.brief), screened)
            self.files[content.label] = f"part{len(self.files)}.xml", part
        return self.files[content.label]
