"""Find the sheet of an .xlsx workbook that holds the jobs, and read it as a spreadsheet shows it.

Calamine reads the values and the merged ranges. It shows no formulas, so it cannot tell an empty
cell from a formula that was never calculated. openpyxl finds those.
"""

from __future__ import annotations

import bisect
import contextlib
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import openpyxl
from python_calamine import CalamineSheet, CellError, SheetTypeEnum, load_workbook

from mlssa.batch.columns import REQUIRED, fold
from mlssa.batch.sheet import Cell, Cells, Sheet, cleaned, missing_headers, no_header
from mlssa.errors import RefusedError, unknown_id

Rows = dict[int, Cells]  # those that hold anything, by their number from 1


def read_workbook(data: bytes, chosen: str | None) -> Sheet:
    with _reading("the file is not a readable .xlsx workbook", "Save it as .xlsx or CSV."):
        sheets = _candidates(data, chosen)
        stored = {sheet.name: _stored_rows(data, sheet) for sheet in sheets}
    shown = {sheet.name: _with_merges(stored[sheet.name], sheet) for sheet in sheets}
    found = {name: table for name, rows in shown.items() if (table := _table(rows, stored[name]))}
    if not found:
        raise no_header((n, cells.values()) for rows in shown.values() for n, cells in rows.items())
    if len(found) > 1:
        raise RefusedError(
            f"the workbook is ambiguous: the sheets {' and '.join(map(repr, found))} each hold "
            "a job table. Choose one with --sheet."
        )
    return found.popitem()[1]


@contextlib.contextmanager
def _reading(problem: str, remedy: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other decoration
            yield
    except (RefusedError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        # It also turns a Ctrl-C that comes while it converts a value into a TypeError.
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise RefusedError(f"{problem} ({error}). {remedy}") from None


def _candidates(data: bytes, chosen: str | None) -> list[CalamineSheet]:
    """The sheets that hold the most of the required headers, in any cells."""
    book = load_workbook(io.BytesIO(data))
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if chosen is not None and chosen not in names:
        raise RefusedError(unknown_id(chosen, names, "sheet"))
    remedy = "Delete any stray cells far from its table, name another with --sheet, or save as CSV."
    missing = {}
    for name in [chosen] if chosen else names:
        with _reading(f"the sheet {name!r} cannot be read", remedy):
            sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        if sheet.height:
            values = set(itertools.chain.from_iterable(sheet.iter_rows()))
            missing[sheet] = len(missing_headers(cleaned(v) for v in values if isinstance(v, str)))
    return [sheet for sheet, count in missing.items() if count == min(missing.values())]


def _stored_rows(data: bytes, sheet: CalamineSheet) -> Rows:
    """A formula without a stored result is kept as its text, which fails as a number."""
    assert sheet.start and sheet.end
    # One row at a time, since a stray cell far away makes the whole grid vast.
    grid = sheet.iter_rows(preserve_errors=True, empty_as_none=True)
    margin: list[Any] = [None] * sheet.start[1]  # the empty columns that calamine leaves out
    values = (margin + row if row.count(None) < len(row) else [] for row in grid)
    # Scripts that write formulas store no result, or store a 0 and ask for a recalculation.
    no_result = (None, 0) if _awaits_calculation(data) else (None,)
    written = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)[sheet.name]
    written.reset_dimensions()  # not every program states them correctly
    # One more row shows whether the table goes on with nothing but such formulas.
    sources = written.iter_rows(max_row=sheet.end[0] + 2, values_only=True)
    rows: Rows = {}
    for number, pair in enumerate(itertools.zip_longest(values, sources, fillvalue=()), 1):
        for position, (value, source) in enumerate(itertools.zip_longest(*pair)):
            if value is None and source is None:
                continue
            source = getattr(source, "text", source)  # of an array formula
            if value in no_result and isinstance(source, str) and source.startswith("="):
                value = source
            if value is not None and (cell := _cell(value)) != "":
                rows.setdefault(number, {})[position] = cell
    return rows


def _awaits_calculation(data: bytes) -> bool:
    """openpyxl cannot be asked, since it takes a missing flag for one that is set."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        settings = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    return any(each.get("fullCalcOnLoad") in ("1", "true") for each in settings)


def _cell(value: Any) -> Cell:
    if isinstance(value, float):
        return int(value) if repr(value).endswith(".0") else value
    if type(value) is datetime.date:  # A label's digits enter its row's seed, so keep the time.
        value = datetime.datetime.combine(value, datetime.time())
    return cleaned(value.value if isinstance(value, CellError) else str(value))


def _with_merges(stored: Rows, sheet: CalamineSheet) -> Rows:
    """The rows with the value of each merged range in every cell that it spans.

    A range may span the whole sheet, so it only reaches the columns that hold anything, and the
    rows that can differ from the one above: those at or just below a value or a range's end.
    """
    merges = sheet.merged_cell_ranges  # corners, counted from 0
    below = {number + 1 for number in stored} | {bottom + 2 for _, (bottom, _) in merges}
    numbers = sorted(stored.keys() | below)
    positions = sorted(set().union(*stored.values()))
    shown = {number: dict(stored.get(number, {})) for number in numbers}
    for (top, left), (bottom, right) in merges:
        value = stored.get(top + 1, {}).get(left)
        spanned = _between(numbers, top + 1, bottom + 1), _between(positions, left, right)
        for number, position in itertools.product(*spanned):
            if value is None:
                shown[number].pop(position, None)  # LibreOffice keeps what a merge hides
            else:
                shown[number][position] = value
    return {number: cells for number, cells in shown.items() if cells}


def _between(ordered: list[int], first: int, last: int) -> list[int]:
    return ordered[bisect.bisect_left(ordered, first) : bisect.bisect_right(ordered, last)]


def _table(shown: Rows, stored: Rows) -> Sheet | None:
    top = next((n for n, cells in shown.items() if not missing_headers(cells.values())), None)
    if top is None:
        return None
    header = shown[top]
    required = {position for position, name in header.items() if fold(str(name)) in REQUIRED}
    body: Rows = {}
    above = header
    for number, cells in shown.items():
        # A row that only continues merged cells is a job only if it is a whole and new one.
        if number > top and (number in stored or (cells != above and required <= cells.keys())):
            body[number] = cells
        above = cells
    return Sheet(header, body)
