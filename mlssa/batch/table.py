"""A job table in one clean form, however it was saved."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from mlssa.batch.columns import Column, read_columns
from mlssa.batch.delimited import read_delimited
from mlssa.batch.numerals import MARKS, evident_marks, readings
from mlssa.batch.sheet import Cell, Sheet
from mlssa.errors import RefusedError

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_CUSTOMARY_MARK = {",": ".", ";": ","}


@dataclass(frozen=True)
class Dialect:
    """What the user may have to say, where a table does not show it."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, slots=True)
class Row:
    """One cell for each column, numbers spelled with a point. `flaw` says why they do not fit."""

    number: int
    cells: tuple[str, ...]
    flaw: str = ""


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    rows: list[Row]
    notes: tuple[str, ...]


def read_table(path: Path, dialect: Dialect) -> Table:
    try:
        return _tidy(read_sheet(path.read_bytes(), dialect), dialect.decimal)
    except OSError as error:
        raise RefusedError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    except RefusedError as error:
        raise RefusedError(f"{path}: {error}") from None


def read_sheet(data: bytes, dialect: Dialect) -> Sheet:
    if data.startswith(_OLD_EXCEL_SIGNATURE):
        raise RefusedError("this is an .xls or encrypted workbook. Save it as plain .xlsx or CSV.")
    if data.startswith(_ZIP_SIGNATURE):
        from mlssa.batch.workbook import read_workbook

        return read_workbook(data, dialect.sheet)
    return read_delimited(data, dialect.encoding)


def _tidy(sheet: Sheet, decimal: str | None) -> Table:
    header = sheet.header
    body = {n: cells for n, cells in sheet.body.items() if cells != header or n in sheet.misfits}
    if not body:
        raise RefusedError("there are no jobs below the header. Add a row for each estimate.")
    used = set(header).union(*body.values())
    names = [str(header.get(position, "")) for position in range(max(used) + 1)]
    columns = [column for column in read_columns(names) if column.position in used]
    numeric = [column.position for column in columns if column.holds_numbers]
    spellings = {cells.get(position) for cells in body.values() for position in numeric}
    marks = evident_marks(text for text in spellings if isinstance(text, str))
    usual = (
        marks.pop() if len(marks) == 1 else "" if marks else _CUSTOMARY_MARK.get(sheet.delimiter)
    )

    def plain(cell: Cell, row: int, column: Column) -> str:
        found = readings(cell) if column.holds_numbers and isinstance(cell, str) else {}
        if len(set(found.values())) < 2:
            spelled = next(iter(found.values()), cell)
            return str(cell if spelled == cell else spelled)
        if decimal:
            return found[MARKS[decimal]]
        # Dropping a mark as a thousands separator is never guessed: the error would be 1000-fold.
        if usual and usual in str(cell):
            return found[usual]
        raise RefusedError(
            f"row {row}, column {column.header!r}: {cell!r} is ambiguous. It is {found['.']} with "
            f"--decimal point and {found[',']} with --decimal comma. Pass one of them."
        )

    rows = []
    for number, cells in body.items():
        texts = [plain(cells.get(column.position, ""), number, column) for column in columns]
        flaw, excess = sheet.misfits.get(number, ("", []))
        texts[-1] = " | ".join([texts[-1], *excess])
        rows.append(Row(number, tuple(texts), flaw))
    return Table(columns, rows, sheet.notes)
