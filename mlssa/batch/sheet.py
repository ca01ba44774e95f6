"""The cells of a file from its header down, whatever kind of file it is."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mlssa.batch.columns import REQUIRED, fold
from mlssa.errors import RefusedError

# Only a workbook yields numbers; a text file yields their spelling.
Cell = str | int | float
# The cells of a row that are not empty, by their position from 0.
Cells = dict[int, Cell]
# Why a row of text does not fit its header, and the cells that lie beyond the header.
Misfit = tuple[str, list[str]]

_FORMULA_STARTS = ("=", "+", "-", "@")
_SIGNED_NUMBER = re.compile(r"[-+]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# White space, of which U+3000 is the last, and two characters without width.
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\ufeff"


def guarded(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would evaluate it."""
    if text.startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(text):
        return "'" + text
    return text


def cleaned(text: str) -> str:
    """`text` without padding or the apostrophe of `guarded`, and with one kind of line end."""
    text = text.strip(_PADDING).replace("\r\n", "\n").replace("\r", "\n")
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


@dataclass(frozen=True)
class Sheet:
    """`body` has the rows that hold anything, by their number in a spreadsheet.

    Only text has a `delimiter`, and `misfits` among those rows.
    """

    header: Cells
    body: dict[int, Cells]
    delimiter: str = ""
    misfits: Mapping[int, Misfit] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def missing_headers(cells: Iterable[Cell]) -> list[str]:
    """The required headers that are not among `cells`. The header is the first row with none."""
    names = {fold(str(cell)) for cell in cells}
    return [name for name in REQUIRED if name not in names]


def no_header(rows: Iterable[tuple[int, Iterable[Cell]]]) -> RefusedError:
    """The error for numbered `rows` without a header, naming the nearest miss."""
    misses = ((missing_headers(cells), row) for row, cells in rows)
    missing, row = min(misses, key=lambda miss: len(miss[0]), default=(list(REQUIRED), 0))
    if len(missing) < len(REQUIRED):
        return RefusedError(
            f"the header in row {row} has no column {' or '.join(map(repr, missing))}. "
            "A job table needs 'model', 'of' and 't' (the time)."
        )
    return RefusedError(
        "no header was found. One row must name the columns 'model', 'of' and 't', "
        "separated by commas, semicolons or tabs."
    )
