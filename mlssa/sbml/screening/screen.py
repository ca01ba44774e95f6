"""One quick pass over the XML before libsbml sees it.

It says what a file that is not SBML is, enforces the limits, and catches what libsbml would
misread without complaint, such as <cn>1,5</cn> as 1. It also cuts out notes, annotations and
packages, where libsbml spends most of its time and finds most of its irrelevant errors.
"""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from mlssa.errors import ModelError
from mlssa.model.sbml_export.provenance import NAMESPACE
from mlssa.sbml.antimony.conversion import antimony_to_sbml
from mlssa.sbml.files.archives import unpack
from mlssa.sbml.files.content import Content, decode
from mlssa.sbml.limits import MAX_ATTRIBUTE, MAX_NESTING, SNIFFED_BYTES, check_formula_size
from mlssa.sbml.screening.annotations import Annotation, function_mark, tool_mark
from mlssa.sbml.screening.mathematics import (
    INTEGER_ATTRIBUTES,
    MathScreen,
    check_formula_numbers,
    check_integer_attribute,
)

_MATHML = "http://www.w3.org/1998/Math/MathML"
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_CUT = ("notes", "annotation", "annotations", "message", "annotation-xml")
# Level 2 tools mark a function whose body is only a stand-in for something else.
_STAND_INS = {
    "http://sbml.org/annotations/distribution": (
        "random numbers by an annotated function (use the distrib package)"
    ),
    "http://sbml.org/annotations/symbols": "functions that an annotation defines",
}
RATE_OF = "rateOf"
_OTHER_ROOTS = {
    "sedML": "a SED-ML file, which describes an experiment. Load the SBML file that it names",
    "omexManifest": "the manifest of a COMBINE archive. Load the archive itself",
    "COPASI": "a COPASI file. Export it from COPASI as SBML",
    "sbgn": "an SBGN diagram. Load the SBML file of the model",
}
_HTML = re.compile(r"<!doctype\s+html|<(html|head|body|title|h1)[\s>]", re.IGNORECASE)
_TRUNCATION = (
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
)
_TYPE_ATTRIBUTE = re.compile(  # of the start tag where the match begins
    rb"""<[^\s>]++(?:\s++[^\s=>]++\s*+=\s*+(?:"[^"]*+"|'[^']*+'))*?"""
    rb"""\s++((?:[^\s=:>]++:)?type\s*+=\s*+(?:"[^"]*+"|'[^']*+'))"""
)
# Left empty, these would silently take the default of Levels 1 and 2.
_DEFAULTED = ("stoichiometry", "denominator", "scale", "exponent", "multiplier")


@dataclass
class Screened:
    """`xml` is for libsbml, with every line where it was. The rest was found in what was cut."""

    content: Content
    xml: str = ""
    packages: dict[str, str] = field(default_factory=dict)  # name: the first element used
    optional_packages: set[str] = field(default_factory=set)
    stand_ins: dict[str, str] = field(default_factory=dict)  # function id: what it stands for
    provenance: list[tuple[str, dict[str, str]]] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)  # those that bear on the dynamics


def screen(content: Content) -> Screened:
    content = unpack(content)
    text = decode(content)
    imported: list[Annotation] = []  # Antimony drops those of the SBML files that it imports
    if not text.lstrip().startswith("<"):
        if (start := text.find("<sbml ")) >= 0:
            line = text.count("\n", 0, start) + 1
            raise ModelError(f"{content.label} has text before its XML (line {line}). Remove it.")
        content = antimony_to_sbml(content, text, functools.partial(_checked_whole, imported))
        text = decode(content)
    if _HTML.search(text[:4096].partition("<sbml")[0]):
        title = re.search(r"<title>\s*([^<]{1,80})", text[:SNIFFED_BYTES], re.IGNORECASE)
        raise ModelError(
            f"{content.label} is an HTML page{f' ({title[1].strip()!r})' if title else ''}, not "
            "SBML. A download probably failed: fetch the raw model file again."
        )
    screened = _Screen(content, text.encode()).run()
    screened.annotations += imported
    return screened


def _checked_whole(annotations: list[Annotation], content: Content, text: str) -> str:
    """SBML that has passed the checks, with nothing cut out. It adds to `annotations`."""
    checker = _Screen(content, text.encode())
    annotations += checker.run().annotations
    return checker.edited.decode()


class _Screen:
    def __init__(self, content: Content, data: bytes) -> None:
        self.found, self.label, self.data = Screened(content), content.label, data
        self.edited = bytearray(data)  # edits keep every byte's position
        self.parser = expat.ParserCreate("utf-8", " ")
        self.parser.buffer_text = True
        self.parser.CommentHandler = self.comment
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self.entity
        self.open: list[str] = []
        self.math = MathScreen()
        self.core = ""
        self.ids: list[str] = []  # of each open element, or else of the nearest around it
        self.kept: list[bytes | bytearray] = []
        self.mark = 0  # where the stretch that is now being kept or cut began
        self.depth_in_cut = 0
        self.cutting = True  # libsbml has no use for the prolog

    def run(self) -> Screened:
        try:
            self.parser.Parse(self.data, True)
        except ValueError as error:
            self.fail(str(error))
        except expat.ExpatError as error:
            if (reason := expat.ErrorString(error.code)) in _TRUNCATION:
                raise ModelError(
                    f"{self.label} is truncated: its XML breaks off at line {error.lineno}. "
                    "Download or save it again."
                ) from None
            self.fail(f"the XML is malformed ({reason}). Correct it.")
        body = b"".join([*self.kept, self.edited[self.mark :]]).decode()
        self.found.xml = '<?xml version="1.0" encoding="UTF-8"?>' + body
        return self.found

    def fail(self, problem: str) -> NoReturn:
        raise ModelError(f"{self.label}, line {self.parser.CurrentLineNumber}: {problem}") from None

    def entity(self, name: str, *_: object) -> NoReturn:
        self.fail(f"the XML entity {name!r} is not followed. Write its value out in the file.")

    def switch(self, cutting: bool) -> None:
        """Start or stop cutting at the parser's position."""
        stretch = self.edited[self.mark : self.parser.CurrentByteIndex]
        self.kept.append(b"\n" * stretch.count(b"\n") if self.cutting else stretch)
        self.mark, self.cutting = self.parser.CurrentByteIndex, cutting

    def start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        if (self.depth_in_cut or len(self.open)) >= MAX_NESTING:
            self.fail(f"elements are nested past the limit of {MAX_NESTING}. Simplify the formula.")
        if self.depth_in_cut:
            self.depth_in_cut += 1
            if namespace == NAMESPACE:
                self.found.provenance.append((tag, attributes))
            elif namespace in _STAND_INS and self.open[-1] == "functionDefinition":
                is_rate = attributes.get("definition", "").endswith("/Derivative")
                self.found.stand_ins[self.ids[-1]] = RATE_OF if is_rate else _STAND_INS[namespace]
            elif not self.math.open and (kind := tool_mark(namespace, tag, attributes)):
                self.found.annotations.append(Annotation(kind, self.open[-1], self.ids[-1]))
                self.parser.CharacterDataHandler = self.found.annotations[-1].text.append
            return
        if not self.open:
            self.root(namespace, tag, attributes)
        elif not self.math.in_token and (
            tag in _CUT or (namespace not in (self.core, _MATHML) and self.foreign(namespace, tag))
        ):
            self.switch(cutting=True)
            self.depth_in_cut = 1
            return
        elif self.cutting:
            self.switch(cutting=False)
        if attributes and max(map(len, attributes.values())) > MAX_ATTRIBUTE:
            self.fail(f"an attribute is past the limit of {MAX_ATTRIBUTE:,} characters. Cut it.")
        if namespace == _MATHML or self.math.open:
            self.start_math(tag, attributes)
        else:
            self.start_component(tag, attributes)
        self.open.append(tag)
        id_ = attributes.get("variable") or attributes.get("id")
        self.ids.append(id_ or (self.ids[-1] if self.ids else "the file"))

    def root(self, namespace: str, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            other = f"XML that starts with <{tag}>. Export the model as SBML"
            what = "a CellML model. Convert it to SBML" if "cellml" in namespace else other
            raise ModelError(f"{self.label} is not SBML but {_OTHER_ROOTS.get(tag, what)}.")
        self.core = namespace
        self.switch(cutting=False)
        for name, value in attributes.items():
            if (package := _PACKAGE.match(name)) and value in ("false", "0"):
                self.found.optional_packages.add(package[1])

    def foreign(self, namespace: str, tag: str) -> bool:
        """Whether an element belongs to a package that libsbml need not read."""
        if package := _PACKAGE.match(namespace):
            self.found.packages.setdefault(package[1], f"<{tag}>")
            return package[1] != "comp"
        if not namespace or "sbml.org/sbml/" in namespace or "mathml" in namespace.lower():
            return False  # a slip in a namespace that matters, which libsbml will report
        self.found.packages.setdefault(namespace, f"<{tag}>")
        self.found.optional_packages.add(namespace)
        return True

    def start_component(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "functionDefinition" and (kind := function_mark(attributes)):
            self.found.annotations.append(Annotation(kind, tag, attributes["id"]))
        for name, value in attributes.items():
            if name == "formula":
                check_formula_size(value, self.label)
                check_formula_numbers(value)
            elif name in _DEFAULTED and not value.strip() and "level3" not in self.core:
                self.fail(f"the attribute {name} is empty. Give it a value, or remove it.")
            elif name in INTEGER_ATTRIBUTES:
                check_integer_attribute(name, value)
            elif self.open and (package := _PACKAGE.match(name)):
                self.found.packages.setdefault(package[1], f"<{tag}>")

    def start_math(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "cn" and attributes:
            # libsbml disregards an attribute's namespace.
            attributes = {name.rpartition(" ")[2]: value for name, value in attributes.items()}
            if attributes.get("type") == "integer":
                self.remove_type()
        if not self.math.open:
            self.parser.CharacterDataHandler = self.math_text
        self.math.start(tag, attributes)

    def remove_type(self) -> None:
        """Without type="integer", libsbml reads a double, and not a truncated 32-bit integer."""
        if found := _TYPE_ATTRIBUTE.match(self.data, self.parser.CurrentByteIndex):
            self.edited[found.start(1) : found.end(1)] = re.sub(rb"\S", b" ", found[1])

    def math_text(self, text: str) -> None:
        if not self.depth_in_cut:
            self.math.text(text)

    def comment(self, _: str) -> None:
        if self.open and not self.depth_in_cut and not self.math.in_token:
            self.switch(cutting=True)

    def end(self, _: str) -> None:
        if self.depth_in_cut:
            self.depth_in_cut -= 1
        else:
            if self.cutting:
                self.switch(cutting=False)
            self.open.pop()
            self.ids.pop()
            if self.math.open:
                self.math.end()
        if not self.math.open:
            self.parser.CharacterDataHandler = None
