"""Find the files that Antimony text imports, and check all of them against the limits.

Antimony would look in the working folder first. So it is given copies with unique names.
"""

from __future__ import annotations

import functools
import posixpath
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from xml.sax.saxutils import unescape

from mlssa.errors import ModelError, Notice
from mlssa.sbml.files import content as files
from mlssa.sbml.files.archives import unpack
from mlssa.sbml.files.content import Content, MissingFileError, decode
from mlssa.sbml.limits import MAX_SUBMODEL_DEPTH, MAX_SUBMODELS, check_formula_size

_COMMENT = r"(?://|\#)[^\n]*+|/\*.*?(?:\*/|\Z)"
_STRING = r'```.*?(?:```|\Z)|"(?:[^"\\\n]|\\.)*+"?'
_NOT_CODE = re.compile(rf"{_COMMENT}|{_STRING}|\\[ \t]*+\n", re.DOTALL)
_IMPORT = re.compile(
    rf"\bimport(?:[ \t]|\\[ \t]*+\n|/\*.*?(?:\*/|\Z))*+(?P<name>{_STRING})?|{_COMMENT}|{_STRING}",
    re.DOTALL,
)
_STATEMENT = re.compile(r"[^;\n]+")
_MODULE_SYNTAX = re.compile(
    r"\b(?:(?:model|module)[ \t*]++(?P<defined>\w++)|end\b|(?P<called>\w++)[ \t]*+\()"
)
_COMP_SOURCE = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?\]\]>|(?P<tag><(?:[\w.-]++:)?externalModelDefinition(?=\s)"
    r"""[^<]*?[\s:]source\s*+=\s*+)(?P<source>"[^"]*+"|'[^']*+')""",
    re.DOTALL,
)


class Imports:
    """`text` is the main file's, with each import redirected to one of the `copies`."""

    def __init__(
        self, content: Content, text: str, check_sbml: Callable[[Content, str], str]
    ) -> None:
        self.copies: dict[str, str] = {}  # name: text
        self.names: dict[str, str] = {}  # the label of a file: the name of its copy
        self.notices: list[Notice] = []
        self._check_sbml = check_sbml
        self._readers: list[Callable[[str], Content]] = []
        self._importing: list[str] = []
        self._submodels: dict[str, int] = {}  # how many each module holds, at any depth
        self.text = self._antimony(content, text)

    def _antimony(self, content: Content, text: str) -> str:
        # Text from memory has no folder but the working one.
        beside = content.neighbour or functools.partial(files.read_in_folder, Path())
        self._readers.append(beside)

        def redirect(found: re.Match[str]) -> str:
            if not found["name"]:
                return found[0]
            name, readers = found["name"].strip('`"'), [beside, *self._readers]
            # Like Antimony, fall back on the folders of earlier files, then on the bare file name.
            try:
                imported = files.read_first(readers, (name, posixpath.basename(name)))
            except MissingFileError as error:
                problem = f"imports {name!r}, which must lie beside it: {error}"
                raise ModelError(f"{content.label} {problem}") from None
            return f'{found[0].removesuffix(found["name"])}"{self._copy(imported)}"'

        redirected = _IMPORT.sub(redirect, text)
        code = code_of(text)
        for statement in _STATEMENT.finditer(code):
            check_formula_size(statement[0], content.label)
        self._count_submodels(code, content.label)
        return redirected

    def _sbml(self, content: Content, text: str) -> str:
        def redirect(found: re.Match[str]) -> str:
            if not found["tag"]:
                return found[0]
            external = files.read_external(content, unescape(found["source"][1:-1]))
            return f'{found["tag"]}"{self._copy(external)}"'

        checked = _COMP_SOURCE.sub(redirect, self._check_sbml(content, text))
        return '<?xml version="1.0" encoding="UTF-8"?>' + checked

    def _copy(self, content: Content) -> str:
        label = content.label
        if label in self._importing or len(self._importing) >= MAX_SUBMODEL_DEPTH:
            raise ModelError(
                f"{label} imports itself, or imports are nested past the limit of "
                f"{MAX_SUBMODEL_DEPTH}. Break the chain."
            )
        if label not in self.names:
            content = unpack(content)
            self.notices += content.notices
            text = decode(content) if content.data.strip() else ""
            if not text:
                self.notices.append(Notice("empty_import", f"The imported file {label} is empty."))
            self._importing.append(label)
            prepare = self._sbml if text.lstrip().startswith("<") else self._antimony
            self.names[label] = f"import-{uuid.uuid4().hex}"
            self.copies[self.names[label]] = prepare(content, text) + "\n"
            self._importing.pop()
        return self.names[label]

    def _count_submodels(self, code: str, label: str) -> None:
        """Antimony copies a module for each instance, so nesting costs exponential time."""
        module = ""
        for found in _MODULE_SYNTAX.finditer(code):
            if not found["called"]:
                module = found["defined"] or ""
                self._submodels.setdefault(module, 0)
            elif found["called"] in self._submodels:
                count = self._submodels.get(module, 0) + 1 + self._submodels[found["called"]]
                if count > MAX_SUBMODELS:
                    raise ModelError(
                        f"{label} is past the limit of {MAX_SUBMODELS} submodels. Use fewer."
                    )
                self._submodels[module] = count


def code_of(text: str) -> str:
    """The text without comments and strings, and with continued lines joined."""
    return _NOT_CODE.sub(" ", text)
