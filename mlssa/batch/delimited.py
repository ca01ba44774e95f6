"""Read a text table: find its header and its delimiter."""

from __future__ import annotations

import codecs
import csv
import functools
import io
import itertools
import re
import sys
from collections.abc import Iterator

from mlssa.batch.columns import REQUIRED
from mlssa.batch.sheet import Cells, Misfit, Sheet, cleaned, missing_headers, no_header
from mlssa.errors import RefusedError
from mlssa.files import decode_text

_DELIMITERS = ",;\t|"
_REQUIRED_WORD = re.compile(rf"\b({'|'.join(REQUIRED)})\b", re.IGNORECASE)
_SPLIT_NUMBER = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def read_delimited(data: bytes, encoding: str | None) -> Sheet:
    text, notes = _decode(data, encoding)
    # Old Windows tools end a file with Ctrl-Z.
    lines = io.StringIO(text.rstrip("\x1a"), newline="")
    for row, delimiter, names in _header_candidates(lines):
        if not missing_headers(names):
            return _sheet(lines, delimiter, row, notes)
    if "\0" in text:
        raise RefusedError("the file is binary data. Save the table as CSV or .xlsx.")
    raise no_header((row, names) for row, _, names in _header_candidates(lines))


def _decode(data: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    try:
        if encoding and not data.startswith(_BYTE_ORDER_MARKS):
            return data.decode(encoding), ()
        text, found = decode_text(data, "cp1252")
    except UnicodeError as error:
        raise RefusedError(
            f"the text cannot be decoded ({error}). Save the table as UTF-8, or name its "
            "encoding, as in --encoding cp1251."
        ) from None
    except LookupError:
        raise RefusedError(f"unknown encoding {encoding!r}. Use a name such as cp1251.") from None
    note = (
        "The table is not UTF-8, so it was read as Windows-1252. If its letters come out wrong, "
        "name the code page, as in --encoding cp1251."
    )
    return text, (note,) if found == "cp1252" else ()


def _header_candidates(lines: io.StringIO) -> Iterator[tuple[int, str, list[str]]]:
    """Each line, split by each delimiter. Quotes are ignored, since a title may leave one open."""
    for row, line in enumerate(_from_row(lines, 1), 1):
        if _REQUIRED_WORD.search(line):
            for delimiter in _DELIMITERS:
                distinct = set(line.split(delimiter))
                yield row, delimiter, [cleaned(cell).strip('"') for cell in distinct]


def _from_row(lines: io.StringIO, row: int) -> Iterator[str]:
    lines.seek(0)
    return itertools.islice(lines, row - 1, None)


def _sheet(lines: io.StringIO, delimiter: str, header_row: int, notes: tuple[str, ...]) -> Sheet:
    # Strict, since a stray quote would otherwise swallow the rows below it. That also forbids
    # harmless spaces after a closing quote, so a second try goes without them.
    padding = re.compile(rf'(?<=") +(?=[{delimiter}\r\n]|$)')
    for prepare in (str, functools.partial(padding.sub, "")):
        prepared = map(prepare, _from_row(lines, header_row))
        reader = csv.reader(prepared, delimiter=delimiter, skipinitialspace=True, strict=True)
        rows: dict[int, Cells] = {}
        misfits = {}
        number, width = header_row - 1, 0
        try:
            for number, texts in enumerate(reader, header_row):
                width = width or len(texts)
                if any(texts) and (cells := _filled(texts)):
                    rows[number] = cells
                    if misfit := _misfit(cells, len(texts), width, delimiter):
                        misfits[number] = misfit
        except csv.Error as error:
            problem = str(error)
        else:
            header = rows.pop(header_row, {})
            if missing_headers(header.values()):
                raise RefusedError(
                    f"quotation marks join the columns of the header in row {header_row}. Remove "
                    "them, or split the lines into columns in the spreadsheet before saving."
                )
            return Sheet(header, rows, delimiter, misfits, notes)
    raise RefusedError(
        f"row {number + 1} has a quotation mark that does not enclose a whole cell "
        f'({problem}). Close it, and write a mark inside a cell twice: "a ""b"" c".'
    )


def _filled(texts: list[str]) -> Cells:
    positions = itertools.compress(range(len(texts)), texts)
    return {i: sys.intern(text) for i in positions if (text := cleaned(texts[i]))}


def _misfit(cells: Cells, count: int, width: int, delimiter: str) -> Misfit | None:
    """Why a row of `count` cells cannot be trusted, or None. Removes the excess from `cells`."""
    if count <= width:
        return None
    # Even an empty extra cell is suspect where a bare 0,5 may have pushed the others along.
    split_number = delimiter == "," and any(
        _SPLIT_NUMBER.fullmatch(f"{cell},{cells.get(i + 1, '')}") for i, cell in cells.items()
    )
    if not (split_number or max(cells) >= width):
        return None
    excess = [str(cells.pop(position)) for position in list(cells) if position >= width]
    return (
        f"it has {count} cells but the header has {width}, so its columns are ambiguous. "
        f"Remove the extra cells, or put quotation marks around one that holds {delimiter!r}.",
        excess,
    )
