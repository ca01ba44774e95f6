"""Flatten a `comp` model, following only the files that lie beside it."""

from __future__ import annotations

import tempfile
from pathlib import Path

import libsbml

from mlssa.errors import ModelError
from mlssa.sbml.files.content import read_external
from mlssa.sbml.findings import Findings
from mlssa.sbml.limits import MAX_SUBMODEL_DEPTH, MAX_SUBMODELS
from mlssa.sbml.reading.document import describe, errors_of, parse_document
from mlssa.sbml.reading.interruptible import expect_long_call
from mlssa.sbml.reading.support import check_packages
from mlssa.sbml.screening.screen import Screened, screen

# libsbml renames each id of an instance in each of its elements, which takes quadratic time. It
# needs about a second for this many elements.
_ELEMENTS_PER_SECOND = 1500


def flatten(document: libsbml.SBMLDocument, screened: Screened, findings: Findings) -> None:
    with tempfile.TemporaryDirectory(prefix="mlssa-") as folder:
        parts = _Parts(Path(folder), findings)
        parts.count_instances(_Part(document, screened), document.getModel(), 0)
        if parts.elements > _ELEMENTS_PER_SECOND:
            expect_long_call()
        parts.write()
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
    screened.stand_ins.update(parts.stand_ins)
    for _, part in parts.files.values():
        screened.annotations += part.screened.annotations


class _Part:
    """One file of a hierarchy."""

    def __init__(self, document: libsbml.SBMLDocument, screened: Screened) -> None:
        self.document, self.screened = document, screened
        self.externals: dict[str, _Part] = {}


class _Parts:
    """Screens each external file, and points libsbml at a copy under a name of our choosing."""

    def __init__(self, folder: Path, findings: Findings) -> None:
        self.folder, self.findings = folder, findings
        self.files: dict[str, tuple[str, _Part]] = {}
        self.stand_ins: dict[str, str] = {}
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
        self.stand_ins |= part.screened.stand_ins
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
            self.findings.add_notices(screened.content.notices)
            check_packages(screened, self.findings)
            part = _Part(parse_document(screened, self.findings), screened)
            self.files[content.label] = f"part{len(self.files)}.xml", part
        return self.files[content.label]

    def write(self) -> None:
        for name, part in self.files.values():
            (self.folder / name).write_bytes(libsbml.writeSBMLToString(part.document).encode())
