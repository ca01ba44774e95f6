"""Convert Antimony text to SBML with the optional `antimony` package."""

from __future__ import annotations

import importlib.util
import re
import subprocess
import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mlssa.errors import ModelError
from mlssa.sbml.antimony.imports import Imports, code_of
from mlssa.sbml.child_process import call_in_child
from mlssa.sbml.files.content import Content
from mlssa.sbml.limits import ANTIMONY_SECONDS, ANTIMONY_SECONDS_PER_KB, SNIFFED_BYTES

_STATEMENT = re.compile(
    r"""->|=>|\w\s*+[:']?=\s*+[-+(.\w]|^[ \t]*+(model|species)\s++\*?\w|\bimport[ \t]*+["`]""",
    re.MULTILINE,
)
_LONGEST_QUICK = 5000  # characters, which take a few tenths of a second
# Antimony follows every path through formulas that use each other, and n uses allow 2^n paths.
_MOST_USES_OF_FORMULAS = 12

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_ASSIGNMENT = re.compile(r"=(?!>)")
_LABEL = re.compile(r"\b(\w++)[ \t]*+:")  # a reaction's id stands for its rate
_MODULE = re.compile(r"\b(?:model|module)[ \t*]++(\w++)")
_IMPORT_OR_SYNONYM = re.compile(r"\bimport\b|\bis[ \t]++\w")

_library = threading.Lock()  # Antimony keeps the models that it has read in global state.


def antimony_to_sbml(
    content: Content, text: str, check_sbml: Callable[[Content, str], str]
) -> Content:
    """`text` is `content` decoded. `check_sbml` screens the SBML files that it imports."""
    label = content.label
    if text.lstrip().startswith(("{", "[")) or not _STATEMENT.search(text[:SNIFFED_BYTES]):
        raise ModelError(
            f"{label} is neither SBML nor Antimony: it starts with {text.strip()[:40]!r}. "
            "Export the model as SBML."
        )
    imports = Imports(content, text, check_sbml)
    if not importlib.util.find_spec("antimony"):
        raise ModelError(
            f"{label} is not XML, and looks like Antimony. To read that, run: pip install antimony"
        )
    # A child takes a tenth of a second to start, and a small model a few milliseconds to convert.
    quick = _is_quick(code_of(text))
    sbml, problem = _convert(text, None) if quick else _convert_in_child(imports, label)
    if not sbml:
        for original, copy in imports.names.items():
            problem = re.sub(f"'[^']*{copy}'", original.replace("\\", r"\\"), problem)
        raise ModelError(f"{label} is neither SBML nor valid Antimony. {problem[:400]}")
    return replace(content, data=sbml.encode(), notices=(*content.notices, *imports.notices))


def _is_quick(code: str) -> bool:
    """Whether `code`, which has no comments or strings, is sure to convert at once."""
    if len(code) > _LONGEST_QUICK or _IMPORT_OR_SYNONYM.search(code):
        return False
    names = _NAME.findall(code)
    if any(names.count(module) > 1 for module in _MODULE.findall(code)):
        return False  # it may be a submodel
    formulas = set(_LABEL.findall(code))
    for statement in re.split("[;\n]", code):
        sides = _ASSIGNMENT.split(statement)
        if _NAME.search(" ".join(sides[1:])):
            formulas.update(_NAME.findall(" ".join(sides[:-1])))
    return sum(name in formulas for name in names) - len(formulas) <= _MOST_USES_OF_FORMULAS


def _convert_in_child(imports: Imports, label: str) -> tuple[str, str]:
    kilobytes = sum(map(len, (imports.text, *imports.copies.values()))) / 1000
    seconds = ANTIMONY_SECONDS + ANTIMONY_SECONDS_PER_KB * kilobytes
    with tempfile.TemporaryDirectory(prefix="mlssa-") as folder:
        for name, text in imports.copies.items():
            Path(folder, name).write_bytes(text.encode())
        try:
            return call_in_child(
                _convert, imports.text, folder, label=label, seconds=seconds, folder=folder
            )
        except subprocess.TimeoutExpired:
            raise ModelError(
                f"Antimony did not convert {label} within the limit of {seconds:.0f} s. Long "
                "chains of rules or submodels slow it down: shorten them, or load SBML instead."
            ) from None


def _convert(text: str, folder: str | None) -> tuple[str, str]:
    """The SBML for `text`, or "" on failure, and Antimony's error. Imports are in `folder`."""
    import antimony

    with _library:
        try:
            if folder:
                antimony.addDirectory(folder)
            failed = antimony.loadAntimonyString(text + "\n") < 0
            sbml = None if failed else antimony.getSBMLString(antimony.getMainModuleName())
            return sbml or "", " ".join((antimony.getLastError() or "").split())
        finally:
            antimony.clearPreviousLoads()
            if folder:
                antimony.clearDirectories()
