"""The manual's examples run and print what it shows, and its links and lists are whole."""

import ast
import dataclasses
import importlib.util
import re
import shutil

import pytest

import mlssa
from mlssa.cli.main import build_parser
from mlssa.display.notices import details, notes
from tests import pages
from tests.pages import DOCS, ROOT
from tests.sbml.files import shared_data

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if any(block.runs for block in pages.blocks(page))]


def name(page):
    return page.name


def words(printout):
    """Without what depends on the random numbers or on the clock."""
    steady = re.sub(r"Time taken: .*", "Time taken", printout)
    return re.sub(r"[-+]?\d[\d,.]*(e[-+]?\d+)?", "#", steady).split()


def serve_downloads_from_the_cache(page, cache, monkeypatch):
    code = "".join(block.text for block in pages.blocks(page) if block.runs)
    for id_ in set(re.findall(r"BIOMD\d{10}", code)):
        (cache / "biomodels").mkdir(parents=True, exist_ok=True)
        shutil.copy(shared_data(f"biomodels/{id_}.xml.gz"), cache / "biomodels" / f"{id_}.gz")
        monkeypatch.setenv("MLSSA_CACHE_DIR", str(cache))


@pytest.mark.mostly_slow
@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name)
def test_a_page_s_examples_run_in_order_and_print_what_it_shows(page, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    monkeypatch.chdir(tmp_path)
    serve_downloads_from_the_cache(page, tmp_path / "cache", monkeypatch)
    for block, printed in pages.run(page):
        plt.close("all")
        if block.mark == "printed":
            assert words(block.text) == words(printed), "run python -m docs.images.regenerate"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_examples_that_are_not_run_are_well_formed(page):
    for block in pages.blocks(page):
        if block.language == "python":
            ast.parse(block.text)
        for arguments in block.commands:
            build_parser().parse_args(arguments)
    modules = re.findall(r"python -m ([\w.]*\w)", page.read_text("utf-8"))
    assert [module for module in modules if not importlib.util.find_spec(module)] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_a_page_s_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: mlssa\.(\S+)", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted([*mlssa.__all__, "widgets.Explorer"])


def notice_codes():
    """Those that the source spells out where it makes a notice, or names by a constant."""
    for path in (ROOT / "mlssa").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        made = re.findall(
            r'(?:\bNotice|\.note)\(\s*(?:"(\w+)"|([A-Z_]+),)', path.read_text("utf-8")
        )
        for code, constant in made:
            yield code or getattr(importlib.import_module(module), constant)


def test_the_table_of_notices_has_each_code_as_it_is_shown():
    table = (DOCS / "notices.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?`) \| (\w+) \|", table, re.MULTILINE)
    listed = {code: shown for codes, shown in rows for code in re.findall(r"\w+", codes)}
    source = "".join(path.read_text("utf-8") for path in (ROOT / "mlssa").rglob("*.py"))
    assert set(notice_codes()) - set(listed) == set()
    for code, shown in listed.items():
        notice = [mlssa.Notice(code, "")]
        assert f'"{code}"' in source
        assert shown == ("Note" if notes(notice) else "Detail" if details(notice) else "Warning")


def test_each_saved_field_is_described():
    described = (DOCS / "results.md").read_text("utf-8").partition("## Saved files")[2]
    for kind in (mlssa.Estimate, mlssa.Distribution, mlssa.Sensitivity, mlssa.Approximation):
        fields = [field.name for field in dataclasses.fields(kind)]
        assert [field for field in fields if f"`{field}`" not in described] == []
