"""Refuse ids that could do harm where they are shown or named.

Files bend SBML's syntax with ids such as `k-1` or `Ca2+`, and models made in Python have accents
and dots. Those are only labels, so they pass.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

from mlssa.errors import ModelError
from mlssa.model.expression import symbols_in
from mlssa.model.parser import ID_PATTERN, parse

_PLAIN = re.compile(ID_PATTERN)
# Nothing that starts a formula in a spreadsheet, ends a field of a table, or is markup.
_HARMLESS = re.compile(r"\w[\w .:+*'/()\[\]-]*(?<! )")
_REMEDY = "Use letters, digits and '_', and start with a letter."


def check_label(id_: str, what: str) -> str:
    if not (_PLAIN.fullmatch(id_) or _HARMLESS.fullmatch(unicodedata.normalize("NFC", id_))):
        raise ModelError(f"the {what} {id_[:80]!r} has an invalid id. {_REMEDY}")
    return id_


def tidy_name(name: str) -> str:
    """One line of printable text."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())


def check_unambiguous(ids: Collection[str]) -> None:
    """As a quantity, the id `A-B` would silently mean A minus B, and the id `2` a number."""
    for id_ in ids:
        if _PLAIN.fullmatch(id_):
            continue
        try:
            formula = parse(id_, None)
        except ValueError:
            continue
        if all(name in ids for name in symbols_in(formula)):
            raise ModelError(f"{id_[:80]!r} is an invalid id, which reads as a formula. {_REMEDY}")
