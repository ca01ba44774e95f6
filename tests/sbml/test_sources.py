import codecs
import gzip
import io
import sys
import zipfile

import pytest

import mlssa
from tests.sbml.files import GENE_EXPRESSION, decay, tag

NAMED = GENE_EXPRESSION.replace("<model ", '<model name="Gène" ')
SPECIFICATIONS = "http://identifiers.org/combine.specifications"
SEDML = '<sedML><listOfModels><model id="m" source="../models/b.xml"/></listOfModels></sedML>'


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def combine(members, master=None, prefix=SPECIFICATIONS):
    entries = [
        tag("content", location=f"./{name}", master=name == master,
            format=f"{prefix}/{'sed-ml' if name.endswith('sedml') else 'sbml.level-3.version-1'}")
        for name in members
    ]  # fmt: skip
    return zipped({"manifest.xml": tag("omexManifest", *entries)} | members)


SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + NAMED.encode(),
    "UTF-16": NAMED.encode("utf-16"),
    "UTF-8 declared as Latin-1": NAMED.replace("UTF-8", "ISO-8859-1").encode(),
    "a declared code page": NAMED.replace("UTF-8", "IBM850").encode("cp850"),
    "UTF-16 without a mark": NAMED.replace("UTF-8", "UTF-16").encode("utf-16-be"),
    "UTF-32": NAMED.encode("utf-32"),
    "Latin-1": NAMED.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "Latin-1 declared as UTF-8": NAMED.encode("latin-1"),
    "UTF-8 declared as UTF-16": NAMED.replace("UTF-8", "UTF-16").encode(),
    "Windows line ends": NAMED.replace("\n", "\r\n").encode(),
    "a blank line first": f"\n  {NAMED}".encode(),
    "no declaration": NAMED.partition("\n")[2].encode(),
    "a document type": NAMED.replace("<sbml ", '<!DOCTYPE sbml SYSTEM "s.dtd"><sbml ').encode(),
    "gzip": gzip.compress(NAMED.encode("utf-16")),
    "a plain zip": zipped({"a/m.sbml": NAMED, "__MACOSX/a/._m.sbml": NAMED, "read.me": "hello"}),
    "a SED-ML master": combine({"m.xml": NAMED, "run.sedml": SEDML}, "run.sedml"),
    "an SBML master": combine(
        {"a.xml": decay(), "b.xml": NAMED}, "b.xml", "https" + SPECIFICATIONS[4:]
    ),
    "the model that SED-ML runs": combine(
        {"models/a.xml": decay(), "models/b.xml": NAMED, "runs/1.sedml": SEDML}, "runs/1.sedml"
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_gives_the_same_model_however_it_was_saved(form, tmp_path):
    path = tmp_path / "modèle 1.TXT"
    path.write_bytes(SAVED[form])
    for model in (mlssa.load(path), mlssa.loads(SAVED[form])):
        assert (model, model.name) == (mlssa.load("gene_expression"), "Gène")


LINES = GENE_EXPRESSION.encode().splitlines(keepends=True)
WRONG = {
    "is empty": b" \n",
    r"HTML page \('502 Bad Gateway'\)": b"<!DOCTYPE html><title>502 Bad Gateway</title><br>",
    "truncated: its XML breaks off at line 9": b"".join(LINES[:9])[:-8],
    "line 10: the XML is malformed": b"".join([b"\n", *LINES[:8], b"<<", *LINES[8:]]),
    "SED-ML file": SEDML.encode(),
    "COPASI file": b"<COPASI/>",
    "starts with <svg>": b"<svg/>",
    "binary data": b"\x89PNG\r\n\x1a\n\0\0\0\r",
    "PDF": b"%PDF-1.7",
    "text before its XML": b"my model\n" + GENE_EXPRESSION.encode(),
    "neither SBML nor Antimony": b"time,X\n0,1\n",
    "<model>": decay().partition("<model")[0] + "</sbml>",
    "damaged or truncated archive": gzip.compress(GENE_EXPRESSION.encode())[:-20],
    "damaged or truncated": zipped({"m.xml": GENE_EXPRESSION})[:-30],
    "holds no SBML file, only: notes.txt": zipped({"notes.txt": "hello"}),
    "several SBML files .* a.xml, b.xml": combine({"a.xml": decay(), "b.xml": decay()}),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_file_that_is_no_model_is_named_for_what_it_is(message):
    with pytest.raises(mlssa.ModelError, match=message):
        mlssa.loads(WRONG[message])


def test_libsbml_errors_keep_their_line_although_notes_are_cut_out():
    text = GENE_EXPRESSION.replace('value="1000"', 'value="many"')
    line = text[: text.index("many")].count("\n") + 1
    with pytest.raises(mlssa.ModelError, match=f"line {line}:"):
        mlssa.loads(text)


def test_an_archive_writes_nothing(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    assert mlssa.loads(zipped({"../escaped.xml": decay()})).species == ("X",)
    assert [path.name for path in tmp_path.rglob("*")] == ["inner"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("gene_expresion", "Did you mean 'gene_expression'"),
        ("modle.xml", "Did you mean 'model.xml'"),
        ("nowhere/at/all.xml", "there is no file"),
        ("", "there is no file"),
        (".", "is a folder"),
        ("BIOMD12", "ten digits"),
        ("http://127.0.0.1/model.xml", "web address"),
        (GENE_EXPRESSION, r"Use loads\(\)"),
    ],
    ids=lambda value: value[:20],
)
def test_a_source_that_names_nothing_gets_a_hint(source, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.xml").touch()
    with pytest.raises(mlssa.ModelError, match=message):
        mlssa.load(source)


def test_load_and_loads_point_to_each_other(tmp_path):
    with pytest.raises(TypeError, match=r"use loads\(\)"):
        mlssa.load(b"<sbml/>")
    with pytest.raises(TypeError, match=r"use load\(\)"):
        mlssa.loads(tmp_path)


def test_a_file_wins_over_an_example_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "predator_prey").write_text(decay())
    (tmp_path / "gene_expression").mkdir()
    assert mlssa.load("predator_prey").species == ("X",)
    assert mlssa.load("gene_expression").species == ("M", "P", "D")


def test_antimony_text_is_read():
    pytest.importorskip("antimony")
    model = mlssa.loads(
        "// Gène\r\nswap: A -> B; k*A - 3*B\r\nA = 10; B = 1; k = 2".encode("utf-16")
    )
    assert model.propensities().tolist() == [20, 3]
    with pytest.raises(mlssa.ModelError, match=r"valid Antimony.*line 2"):
        mlssa.loads("A = 1\nA -> ; k * * 2")


def test_antimony_without_its_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "antimony", None)
    with pytest.raises(mlssa.ModelError, match="pip install antimony"):
        mlssa.loads("A -> B; A")
