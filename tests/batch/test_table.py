import csv
import io
import random
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlssa.batch.numerals import number, whole_number
from mlssa.batch.sheet import cleaned, guarded
from mlssa.batch.table import Dialect, read_table
from mlssa.errors import RefusedError

CLEAN = 'model,of,t,k,label\nm.xml,"cov(X, Y)",0.5,1200,µ café\nm.xml,X,2,,b\n'
CELLS = [("m.xml", "cov(X, Y)", "0.5", "1200", "µ café"), ("m.xml", "X", "2", "", "b")]
SEMICOLONS = "model;of;t;k;label\r\nm.xml;cov(X, Y);0,5;1200;µ café\r\nm.xml;X;2;;b\r\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **dialect):
        path = tmp_path / "jobs"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Dialect(**dialect))

    return read


def workbook(*sheets, merge=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for position, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{position}")
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def with_stored_result(book, result):
    """What a spreadsheet would have saved for the formula, which openpyxl cannot compute."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, part.replace(b"</f><v></v>", b"</f><v>%d</v>" % result))
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t"),
    "quoted decimal comma": CLEAN.replace("0.5", '"0,5"'),
    "old mac": CLEAN.replace("\n", "\r"),
    "title": '"Best" runs; 3, 4\n\n' + CLEAN,
    "sep line": "sep=;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "repeated header": CLEAN.replace("café\n", "café\nmodel,of,t,k,label\n"),
    "padding": CLEAN.replace('",0.5,', '" ,\u00a00.5 , ').replace("model,of", " Model , OF"),
    "wide digits": CLEAN.replace("0.5", "０．５"),
    "percent": CLEAN.replace("0.5", "50%"),
    "spaced thousands": CLEAN.replace("1200", "1\u202f200"),
    "workbook": workbook(
        [["notes"]],
        [
            ["A title"],
            [],
            ["Model", "of", "t", "k", "label"],
            ["m.xml", "cov(X, Y)", 0.5, 1200, "µ café"],
            ["m.xml", "X", "2", None, "b"],
        ],
    ),
    **{
        encoding: SEMICOLONS.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, way):
    table = read(SAVED[way])
    assert [column.setting or column.id for column in table.columns] == CLEAN[:18].split(",")
    rows = [tuple("0.5" if cell == "0.50" else cell for cell in row.cells) for row in table.rows]
    assert rows == CELLS


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    table = read('Title\n\nmodel,of,t,label\nm,X,1,"two\nlines"\n\nm,X,2,\n')
    assert [row.number for row in table.rows] == [4, 6]


def test_a_guessed_code_page_is_announced_and_can_be_named(read):
    data = "model,of,t,label\nm,X,1,опыт\n".encode("cp1251")
    assert "--encoding" in read(data).notes[0]
    named = read(data, encoding="cp1251")
    assert (named.rows[0].cells[3], named.notes) == ("опыт", ())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("label", ["µ", "éé", "5 µM – 10 µM", "±½°", "x²"])
def test_a_few_odd_letters_in_a_short_table_are_not_misread(read, encoding, label):
    table = read(f"{label}\nmodel,of,t,label\nm,X,1,{label}".encode(encoding))
    assert (table.rows[0].cells[3], bool(table.notes)) == (label, encoding == "cp1252")


def numbers_table(delimiter, *cells):
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter)
    writer.writerows([["model", "of", "t"], *(["m", "X", cell] for cell in cells)])
    return text.getvalue()


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (",", ["1.234"], [1.234]),
        (";", ["1,234"], [1.234]),
        (";", ["1.234", "0.5"], [1.234, 0.5]),
        ("\t", ["1,234", "0,5"], [1.234, 0.5]),
        (";", ["0,5", "0.25", "1.234e3"], [0.5, 0.25, 1234]),
        (";", ["1.234,5", "1.000.000", "1,5E-03", "\u22122"], [1234.5, 1e6, 0.0015, -2]),
        (",", ["1,234.5", "1,000,000", "1'000", ".5"], [1234.5, 1e6, 1000, 0.5]),
    ],
)
def test_the_decimal_mark_follows_from_the_table(read, delimiter, cells, expected):
    table = read(numbers_table(delimiter, *cells))
    assert [number(row.cells[2]) for row in table.rows] == expected


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [
        (",", ["1,234"]),
        (",", ["1,234", "0.5"]),
        (";", ["1.234"]),
        (";", ["1.234", "0,5"]),
        (";", ["1,234", "0,5", "0.5"]),
        ("\t", ["1,234"]),
    ],
)
def test_a_mark_that_may_group_thousands_is_never_guessed(read, delimiter, cells):
    text = numbers_table(delimiter, *cells)
    with pytest.raises(RefusedError, match=r"row 2, column 't': '1.234' is ambiguous"):
        read(text)
    values = [read(text, decimal=mark).rows[0].cells[2] for mark in ("point", "comma")]
    assert values == (["1.234", "1234"] if "." in cells[0] else ["1234", "1.234"])


@settings(derandomize=True, max_examples=100, deadline=None)
@given(value=st.floats(allow_nan=False, allow_infinity=False), delimiter=st.sampled_from(",;"))
def test_every_float_survives_both_conventions(tmp_path_factory, value, delimiter):
    path = tmp_path_factory.getbasetemp() / "float.csv"
    spelled = repr(value).replace(".", "," if delimiter == ";" else ".")
    path.write_text(numbers_table(delimiter, spelled))
    assert number(read_table(path, Dialect()).rows[0].cells[2]) == value


@pytest.mark.parametrize(
    "text",
    ["nan", "inf", "1e999", "1e-999", "1_0", "10²", "5 s", "1,2,3", "01.05.2024", "#DIV/0!", "-"],
)
def test_what_is_not_a_finite_number_is_refused(text):
    with pytest.raises(ValueError, match=r"not a number|out of range"):
        number(text)


def test_a_seed_keeps_digits_that_a_float_would_lose():
    assert whole_number("12345678901234567891") == 12345678901234567891
    assert whole_number("7.0") == 7


@pytest.mark.parametrize("row", ["m,X,0,5,2", "m,X,0,5,", "m,cov(X, Y),1,2"])
def test_a_bare_comma_that_shifts_the_cells_is_noticed(read, row):
    assert "5 cells" in read(f"model,of,t,k\n{row}\n").rows[0].flaw


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "no header"),
        ("model,of,time\nm,X,1\n", "row 1 has no column 't'"),
        ("model,of,t\n\n", "no jobs"),
        ("model,of,t,k,set:k\nm,X,1,2,3\n", "columns 4 .* and 5"),
        ("model,of,t,t\nm,X,1,2\n", "set:t"),
        ('model,of,t\nm,X,1\nm,"X,2\nm,X,3\n', "row 3 has a quotation mark"),
        ('"model,of,t"\n"m,X,1"\n', "quotation marks join the columns of the header in row 1"),
        (b"\xd0\xcf\x11\xe0 old", r"\.xls"),
        (b"PK\x03\x04 broken", "not a readable"),
        (b"model,of,t\nm,\x81\x8d,1\n", "--encoding"),
    ],
)
def test_an_unreadable_table_is_refused_with_the_cause(read, content, complaint):
    with pytest.raises(RefusedError, match=complaint):
        read(content)


def test_damaged_bytes_give_a_table_or_a_refusal(read):
    generator = random.Random(1)
    for _ in range(300):
        data = bytearray(SEMICOLONS.encode(generator.choice(["utf-8", "utf-16"])))
        for _ in range(3):
            data[generator.randrange(len(data))] = generator.choice(b'\0",;\r\n\xff.1')
        try:
            table = read(bytes(data))
        except RefusedError as error:
            assert "jobs: " in str(error)
        else:
            assert {len(row.cells) for row in table.rows} == {len(table.columns)}


def test_a_header_in_another_case_beside_the_fixed_one_is_the_models(read):
    columns = read("model,of,T,t,Volume,volume,set:seed,value\nm,X,1\n").columns[2:]
    assert [column.id for column in columns] == ["T", "", "Volume", "", "seed", "value"]


def test_a_formula_counts_by_its_stored_result_and_never_as_empty(read):
    book = workbook([["model", "of", "t", "k"], ["m", "X", 1, "=C2*3"]])
    assert read(with_stored_result(book, 3)).rows[0].cells[3] == "3"
    for uncalculated in (book, with_stored_result(book, 0)):
        with pytest.raises(ValueError, match="formula without a stored result"):
            number(read(uncalculated).rows[0].cells[3])


def test_a_last_row_of_nothing_but_uncalculated_formulas_is_not_dropped(read):
    book = workbook([["model", "of", "t"], ["m", "X", 1], ["=A2", "=B2", "=C2+1"]])
    assert read(book).rows[1].cells == ("=A2", "=B2", "=C2+1")


def test_a_spreadsheets_error_is_not_taken_for_an_empty_cell(read):
    book = workbook([["model", "of", "t", "k"], ["m", "X", 1, "#DIV/0!"]])
    assert read(book).rows[0].cells[3] == "#DIV/0!"


def test_a_merged_cell_applies_to_every_row_it_spans(read):
    book = workbook([["model", "of", "t", "k"], ["m", "X", 1, 1.234], ["m", "X", 2]], merge="D2:D3")
    assert [row.cells[3] for row in read(book).rows] == ["1.234", "1.234"]


@settings(derandomize=True)
@given(st.text("=+-@a1( ", min_size=1).filter(lambda text: text == text.strip()))
def test_guarded_text_is_no_formula_and_reads_back(text):
    written = guarded(text)
    assert written[0] not in "=+-@" or written[1:].isdigit()
    assert cleaned(written) == text
