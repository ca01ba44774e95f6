"""Find what a source names: a file, a shipped example or a BioModels entry."""

from __future__ import annotations

import os
import re
from pathlib import Path

from mlssa.errors import ModelError, closest
from mlssa.sbml.files.content import Content, read_file

EXAMPLES = (
    "gene_expression",
    "predator_prey",
    "mapk_cascade",
    "schlogl",
    "enzyme_cycle",
    "growing_cell",
)

_PACKAGE = Path(__file__).parents[1]
BIOMODELS_ID = re.compile(r"(BIOMD|MODEL)[0-9]{10}(\.[0-9]{1,4})?", re.IGNORECASE)


def find(source: str | os.PathLike[str]) -> Content:
    """A file that exists wins over an example or an id of the same name."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            "source must be a path, an example's name or a BioModels id, not "
            f"{type(source).__name__}. For content that is already in memory, use loads()."
        )
    name = os.fsdecode(source)
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises for "~draft.xml")
    exists = os.path.exists(path)  # noqa: PTH110 (Path.exists raises for a very long name)
    if not exists or path.is_dir():
        if name in EXAMPLES:
            return _read_example(name)
        if BIOMODELS_ID.fullmatch(name.strip()):
            from mlssa.sbml.biomodels import fetch

            return fetch(name.strip().upper())
    if not (exists and name):
        raise ModelError(_explain_missing(name, path))
    return read_file(path)


def _read_example(name: str) -> Content:
    installed = _PACKAGE / "_examples" / f"{name}.xml"
    in_checkout = _PACKAGE.parent / "models" / "sbml" / f"{name}.xml"
    return read_file(installed if installed.exists() else in_checkout)


def _explain_missing(name: str, path: Path) -> str:
    if name.lstrip().startswith("<") or "\n" in name or "->" in name:
        return "load() takes a path or a name, but this looks like a model's text. Use loads()."
    if re.match(r"(https?|ftp)://", name, re.IGNORECASE):
        return f"{name!r} is a web address. Download the file, or give a BioModels id."
    if re.fullmatch(r"BIOMD[0-9]+", name, re.IGNORECASE):
        return f"{name!r} is neither a file nor a BioModels id, which has ten digits."
    try:
        beside = {entry.name: str(entry) for entry in path.parent.iterdir()}
    except (OSError, ValueError):
        beside = {}
    known = beside | {example: example for example in EXAMPLES}
    if near := closest(path.name, known, 75):
        return f"there is no file or example {name!r}. Did you mean {known[near[0]]!r}?"
    return (
        f"there is no file {name!r}. Give the path of a model, a BioModels id such as "
        f"BIOMD0000000012, or an example: {', '.join(EXAMPLES)}."
    )
