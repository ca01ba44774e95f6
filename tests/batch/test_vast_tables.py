"""Reading a table costs what its content does, however far its formats and blanks reach."""

import datetime
import io
import sys
import tracemalloc
import zipfile

import openpyxl
import pytest
from openpyxl.comments import Comment
from openpyxl.styles import PatternFill

from mlssa.batch.table import Dialect, read_table
from mlssa.errors import RefusedError

ROWS = [["model", "of", "t", "k"], ["m", "X", 1, 5], ["m", "Y", 2, None]]
JOBS = {2: ("m", "X", "1", "5"), 3: ("m", "Y", "2", "")}
TEXT = "model,of,t,k\nm,X,1,5\nm,Y,2,\n"
FILL = PatternFill("solid", fgColor="FFFF00")
FORMATTED_ROW = '<row r="{0}"><c r="E{0}" s="0"/><c r="F{0}" s="0"></c></row>'
SHEET = "xl/worksheets/sheet1.xml"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


def workbook(change=lambda sheet: None, rows=ROWS):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def edited(book, *edits):
    """Each edit is a part's name, the text to replace in it or None for all, and the new text."""
    with zipfile.ZipFile(io.BytesIO(book)) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    for name, text, replacement in edits:
        assert text is None or text in parts[name]
        parts[name] = replacement if text is None else parts[name].replace(text, replacement)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in parts.items():
            new.writestr(name, content)
    return buffer.getvalue()


def followed_by(xml, book=None):
    return edited(book or workbook(), (SHEET, "</sheetData>", "</sheetData>" + xml))


def merged(*ranges, rows=ROWS):
    listed = "".join(f'<mergeCell ref="{each}"/>' for each in ranges)
    return followed_by(f"<mergeCells>{listed}</mergeCells>", workbook(rows=rows))


def filled(place):
    return workbook(lambda sheet: setattr(sheet[place], "fill", FILL))


def with_second_sheet(rows_xml, strings=None):
    book = workbook(lambda sheet: sheet.parent.create_sheet("other"))
    content = f'<dimension ref="A1"/><sheetData>{rows_xml}</sheetData>'
    xml = f'<worksheet xmlns="{MAIN}">{content}</worksheet>'
    edits = [("xl/worksheets/sheet2.xml", None, xml)]
    if strings:
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        listed = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/>'
        edits += [
            ("xl/sharedStrings.xml", None, f'<sst xmlns="{MAIN}">{strings}</sst>'),
            (
                "[Content_Types].xml",
                '<Default Extension="xml"',
                listed + '<Default Extension="xml"',
            ),
        ]
    return edited(book, *edits)


def whole_rows_and_columns(sheet):
    sheet.column_dimensions["E"].fill = sheet.row_dimensions[1048576].fill = FILL
    sheet.column_dimensions["E"].min, sheet.column_dimensions["E"].max = 5, 16384


def vast_comment():
    book = workbook(lambda sheet: setattr(sheet["A1"], "comment", Comment("note", "me")))
    return edited(book, ("xl/comments/comment1.xml", 'ref="A1"', 'ref="A1:XFD1048576"'))


@pytest.fixture
def read(tmp_path):
    def read(content, most_calls=10**6, **dialect):
        """Gives up after `most_calls` calls of Python functions."""

        def count(frame, event, argument):
            nonlocal most_calls
            most_calls -= event == "call"
            if most_calls < 0:
                pytest.fail("reading took too many calls")

        path = tmp_path / "jobs"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        sys.setprofile(count)
        try:
            return {row.number: row.cells for row in read_table(path, Dialect(**dialect)).rows}
        finally:
            sys.setprofile(None)

    read(workbook())  # so that no import is counted
    return read


DECORATED = {
    **{f"fill on {at}": lambda at=at: filled(at) for at in ("F1048576", "XFD1", "XFD1048576")},
    **{f"merged {at}": lambda at=at: merged(at) for at in ("E1:XFD1048576", "A9:XFD1048576")},
    "whole rows and columns": lambda: workbook(whole_rows_and_columns),
    "a format stored in every row": lambda: edited(
        workbook(),
        (
            SHEET,
            "</sheetData>",
            "".join(map(FORMATTED_ROW.format, range(4, 50_000))) + "</sheetData>",
        ),
    ),
    "vast dimension": lambda: edited(workbook(), (SHEET, "A1:D3", "A1:XFD1048576")),
    "small dimension": lambda: edited(workbook(), (SHEET, "A1:D3", "A1")),
    "link": lambda: followed_by(
        '<hyperlinks><hyperlink ref="A1:XFD1048576" location="Sheet!A1"/></hyperlinks>'
    ),
    "comment": vast_comment,
    "space far away": lambda: workbook(lambda sheet: sheet.cell(2, 16384, " ")),
    "second sheet": lambda: with_second_sheet(
        '<row><c t="inlineStr"><is><t>model</t></is></c><c><v>1</v></c></row>' * 100_000
    ),
    "empty lines": lambda: TEXT + "\r\n" * 100_000,
    "empty rows": lambda: TEXT + ",,,\n" * 100_000,
    "empty columns": lambda: (TEXT + "\n" * 20).replace("\n", "," * 16_000 + "\n"),
}


@pytest.mark.mostly_slow(quick_every=4)
@pytest.mark.parametrize("way", DECORATED)
def test_what_holds_no_jobs_takes_little_work_and_memory(read, way):
    content = DECORATED[way]()
    tracemalloc.start()
    try:
        assert read(content, most_calls=25_000) == JOBS
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_empty_rows_above_the_header_take_little_work(read):
    rows = read(";;;\n" * 100_000 + TEXT, most_calls=10_000)
    assert rows == {number + 100_000: cells for number, cells in JOBS.items()}


def test_a_stray_value_far_away_is_a_row_of_its_own(read):
    rows = read(workbook(lambda sheet: sheet.cell(5000, 30, "x")))
    assert rows == {n: (*cells, "") for n, cells in JOBS.items()} | {5000: ("",) * 4 + ("x",)}


def test_the_empty_cells_before_a_stray_value_are_not_all_kept(read):
    book = workbook(lambda sheet: sheet.cell(1000, 1000, "x"))
    tracemalloc.start()
    try:
        assert list(read(book)) == [*JOBS, 1000]
        assert tracemalloc.get_traced_memory()[1] < 4 * 1000**2  # half a pointer for each
    finally:
        tracemalloc.stop()


def test_a_table_away_from_the_corner_keeps_its_rows_and_its_merged_cells(read):
    book = merged("F4:F5", rows=[[], [], *([None, None, *row] for row in ROWS)])
    assert read(book) == {4: JOBS[2], 5: ("m", "Y", "2", "5")}


def test_a_value_in_the_far_corner_is_refused_before_it_fills_the_memory(read):
    with pytest.raises(RefusedError, match=r"sheet 'Sheet' cannot be read .* stray cells"):
        read(workbook(lambda sheet: sheet.cell(1048576, 16384, "x")), most_calls=10_000)


@pytest.mark.parametrize("span", ["D2:D1048576", "D2:XFD1048576"])
def test_a_value_merged_to_the_end_of_the_sheet_reaches_the_jobs_alone(read, span):
    assert read(merged(span), most_calls=10_000) == JOBS | {3: ("m", "Y", "2", "5")}


def test_a_row_of_merged_cells_alone_is_a_job_if_it_differs_from_the_one_above(read):
    book = merged("A2:A9", "B2:B9", "C2:C9", "D2:D4", rows=ROWS[:2])
    assert read(book) == {2: ("m", "X", "1", "5"), 5: ("m", "X", "1", "")}


def test_a_value_that_a_merge_hides_does_not_count(read):
    rows = [ROWS[0], ROWS[2], ROWS[1]]
    assert [cells[3] for cells in read(merged("D2:D3", rows=rows)).values()] == ["", ""]


def test_a_header_may_be_merged_down_beside_a_group_title(read):
    rows = [["model", "of", "settings"], [None, None, "t", "k"], ROWS[1]]
    assert read(merged("A1:A2", "B1:B2", "C1:D1", rows=rows)) == {3: JOBS[2]}


def inline(*items):
    return "".join(f'<c t="inlineStr"><is>{item}</is></c>' for item in items)


SHARED = "".join(f'<c t="s" s="0"><v>{index}</v></c>' for index in (1, 2, 3))


@pytest.mark.parametrize(
    ("header", "strings"),
    [
        (inline("<t>&#160;Model </t>", "<t>&#79;F</t>", "<t>t\u200b</t>"), None),
        (inline("<r><t>mo</t></r><r><t>del</t></r>", "<t>of</t>", "<t>t</t>"), None),
        (SHARED, "<si><t>a</t></si><si><r><t>Mo</t></r><r><t>del</t></r></si>"
         '<si><t>of</t><rPh sb="0" eb="1"><t>guide</t></rPh></si><si><t> T</t></si>'),
    ],
    ids=["padded", "in runs", "shared"],
)  # fmt: skip
def test_a_second_sheet_of_jobs_needs_a_choice_however_its_header_is_stored(read, header, strings):
    job = inline("<t>n</t>", "<t>Z</t>") + "<c><v>3</v></c>"
    book = with_second_sheet(f'<row r="9000">{header}</row><row>{job}</row>', strings)
    with pytest.raises(RefusedError, match=r"'Sheet' and 'other' each hold .* --sheet"):
        read(book)
    assert read(book, sheet="other") == {9001: ("n", "Z", "3")}


def test_cells_and_rows_without_an_address_follow_the_empty_ones_before_them(read):
    header = inline("<t>model</t>", "<t>of</t>", "<t>k</t>", "<t>t</t>")
    job = inline("<t>n</t>", "<t>Z</t>") + '<c r="C8" s="0"/><c><v>3</v></c>'
    book = with_second_sheet(f'<row>{header}</row><row r="6"/><row r="7"/><row>{job}</row>')
    assert read(book, sheet="other") == {8: ("n", "Z", "", "3")}


def test_a_sheet_that_is_cut_short_is_refused(read):
    xml = zipfile.ZipFile(io.BytesIO(workbook())).read(SHEET).decode()
    with pytest.raises(RefusedError, match="sheet 'Sheet' cannot be read"):
        read(edited(workbook(), (SHEET, None, xml[: xml.index('<row r="3"')])))


def test_the_nearest_miss_among_several_sheets_is_named(read):
    book = workbook(lambda sheet: sheet.parent.create_sheet(), [[], ["model", "of", "time"]])
    with pytest.raises(RefusedError, match="row 2 has no column 't'"):
        read(book)


@pytest.mark.parametrize("shown_as", ["d-mmm", "yyyy-mm-dd"])
def test_a_date_is_not_taken_for_its_serial_number(read, shown_as):
    def change(sheet):
        sheet["D2"] = datetime.datetime(2024, 5, 1)
        sheet["D2"].number_format = shown_as

    assert read(workbook(change))[2][3] == "2024-05-01 00:00:00"


@pytest.mark.parametrize("content", [TEXT.encode(), workbook()], ids=["text", "workbook"])
def test_ctrl_c_is_never_swallowed_or_taken_for_a_damaged_file(tmp_path, content):
    def interrupt(frame, event, argument):
        place = (frame.f_code, frame.f_lineno)
        if event == "line" and place not in interrupted:
            interrupted.add(place)
            raise KeyboardInterrupt
        # Each line of these is hit once. The first is openpyxl's, and has a bare `except`.
        return interrupt if event == "line" or frame.f_code.co_name in watched else None

    watched = ("_convert", "_cell", "_filled", "_tidy")
    (path := tmp_path / "jobs").write_bytes(content)
    interrupted, caught, before = set(), 0, sys.gettrace()
    while True:
        sys.settrace(interrupt)
        try:
            read_table(path, Dialect())
            break
        except KeyboardInterrupt:
            caught += 1
        finally:
            sys.settrace(before)
    assert caught == len(interrupted) > 0
