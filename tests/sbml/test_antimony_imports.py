import gzip
from pathlib import Path

import pytest

import mlssa
from tests.sbml.files import codes, reaction, sbml, species
from tests.sbml.test_hierarchy import hierarchy
from tests.sbml.test_sources import combine

pytest.importorskip("antimony")

MAIN = "X => ; k*X; X = 10\n"


def part(law):
    """Valid SBML, which Antimony insists on."""
    step = reaction("decay", "X", "", law, fast=False)
    step = step.replace("<speciesReference ", '<speciesReference constant="true" ')
    return sbml(species("X", 10), step, version=1, id="top")


def write(folder, files):
    for name, text in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The model's folder. The working folder holds other files of the same names."""
    decoys = dict.fromkeys(("k.ant", "lib/k.ant", "lib/a.ant"), "k = 99")
    write(tmp_path / "working", decoys | {"p.xml": part("99")})
    monkeypatch.chdir(tmp_path / "working")
    return tmp_path / "modèles"


USE_TOP = 'import "p.xml"\nmodel whole()\n s: top()\nend'
CASES = {
    "beside": {"main": 'import "k.ant"\n' + MAIN, "k.ant": "k = 2"},
    "nothing but an import": {"main": 'import "k.ant"', "k.ant": MAIN + "k = 2"},
    "nested": {"main": MAIN + 'import "lib/a.ant"', "lib/a.ant": 'import "k.ant"',
               "lib/k.ant": "k = 2", "k.ant": "k = 3"},
    "nested, from the top": {"main": MAIN + 'import "lib/a.ant"',
                             "lib/a.ant": 'import "lib/k.ant"', "lib/k.ant": "k = 2"},
    "other spellings": {"main": MAIN + "import /* it */ \\\n ```k.ant```", "k.ant": "k = 2"},
    "in comments": {"main": MAIN + '/*\nimport "a"\n*/ k = 2 # import "b"\nk is "import \\"c\\""'},
    "packed": {"main": gzip.compress(f'{MAIN}import "k.ant"'.encode()),
               "k.ant": gzip.compress("k = 2".encode("utf-16"))},
    "in an archive": {"main": combine({"m.ant": MAIN + 'import "k.ant"', "k.ant": "k=2"}, "m.ant")},
    "SBML": {"main": USE_TOP, "p.xml": part("2*X")},
    "SBML with an external part": {
        "main": USE_TOP.replace("p.xml", "lib/h.xml").replace("top", "outer"),
        "lib/h.xml": hierarchy(source="p.xml").replace(' id="top"', ' id="outer"'),
        "lib/p.xml": part("2*X"),
    },
}  # fmt: skip


@pytest.mark.mostly_slow(quick_every=7)
@pytest.mark.parametrize("case", CASES)
def test_an_import_is_the_file_beside_the_one_that_names_it(case, folder):
    write(folder, CASES[case])
    assert mlssa.load(folder / "main").propensities().tolist() == [20]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "imports 'k.ant', which must lie beside it"),
        ({"k.ant": 'import "main"'}, "imports itself"),
        ({"k.ant": "\nk = * 2"}, r"k\.ant', line 2"),
        ({"k.ant": f"k = {'(' * 5000}1{')' * 5000}"}, "past the limit"),
        ({"k.ant": part('<cn type="rational">1.5<sep/>4</cn>')}, "not an integer"),
    ],
)
def test_a_fault_in_an_import_is_named(files, message, folder):
    write(folder, {"main": MAIN + 'import "k.ant"'} | files)
    with pytest.raises(mlssa.ModelError, match=message):
        mlssa.load(folder / "main")


def test_an_empty_import_gives_a_notice(folder):
    write(folder, {"main": MAIN + 'k = 2; import "k.ant"', "k.ant": ""})
    assert "empty_import" in codes(mlssa.load(folder / "main"))


def test_text_in_memory_imports_from_the_working_folder_or_an_absolute_path(folder):
    write(folder, {"k.ant": "k = 2"})
    assert mlssa.loads(MAIN + 'import "k.ant"').parameters["k"] == 99
    assert mlssa.loads(MAIN + f'import "{folder.as_posix()}/k.ant"').parameters["k"] == 2
