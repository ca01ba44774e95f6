"""Results show the names and the time unit of tests/sbml/named.py, and keep them as text."""

import csv
import dataclasses
import io
import json
import math

import pytest
from matplotlib.figure import Figure

import mlssa
from mlssa.display.labels import captions
from mlssa.results.storage import to_csv
from tests.sbml.files import decay, species
from tests.sbml.named import HOSTILE, TEXT, named_model

OF = ["__obs0", "sum", "s4", "[s1]", "var(s1)", "back"]
NAMES = ["Free_drug", "_total", HOSTILE, "[LacI protein]", 'var("LacI protein")']


@pytest.fixture(scope="module")
def results():
    model = named_model()
    return {
        "estimate": mlssa.estimate(model, OF, [0, 1], rtol=0.2, seed=1),
        "approximation": mlssa.approximate(model, OF, [0, 1]),
        "distribution": mlssa.distribution(model, "__obs0", 2, half_width=0.1, seed=1),
    }


@pytest.fixture(scope="module")
def named_paths():
    return mlssa.simulate(named_model(), [0, 1], paths=3, seed=1)


def drawn(result, **options):
    ax = result.plot(Figure().subplots(), **options)
    ax.figure.savefig(io.BytesIO())  # which fails if a name is read as mathematics
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("kind", ["estimate", "approximation"])
def test_tables_and_courses_show_names_and_the_unit(results, kind):
    result = results[kind]
    assert result.names == dict(zip(OF, NAMES, strict=False))
    assert "of name t (hour) value" in " ".join(str(result).split())
    assert "__obs0 Free_drug 0 4" in " ".join(str(result).split())
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
    assert list(result.to_frame()["of"][::2]) == OF
    ax = drawn(result)
    assert (legend(ax)[:6], ax.get_xlabel()) == ([*NAMES, "back"], "time (hour)")
    assert drawn(result, of="Free_drug").get_ylabel() == "Free_drug"


def test_one_time_is_shown_with_its_unit(results):
    assert drawn(results["distribution"]).get_xlabel() == "Free_drug at t = 2 hours"
    assert "(Free_drug) at t = 2 hours" in str(results["distribution"])
    two_levels = dataclasses.replace(results["estimate"], levels=results["estimate"].levels * 2)
    panels = drawn(two_levels, kind="levels", of="s4").figure.axes
    assert panels[1].get_title() == f"{HOSTILE} at t = 1 hour"
    steady = mlssa.approximate(named_model(), ["s1", "s4"], math.inf)
    assert [tick.get_text().splitlines()[0] for tick in drawn(steady).get_yticklabels()] == [
        "LacI protein",
        HOSTILE,
    ]


def test_there_is_no_name_column_without_a_name():
    assert "name" not in str(
        mlssa.approximate(named_model(), ["back", "LacI protein", "'decay rate'"], 1)
    )


@pytest.mark.parametrize("kind", ["estimate", "approximation", "distribution"])
def test_labels_are_saved_and_a_file_without_them_opens(results, kind, tmp_path):
    result, path = results[kind], tmp_path / "result.json"
    result.save(path)
    again = type(result).load(path)
    assert (again.names, again.time_unit) == (result.names, "hour")
    record = {k: v for k, v in result.to_dict().items() if k not in ("names", "time_unit")}
    path.write_text(json.dumps(record))
    again = type(result).load(path)
    assert (again.names, again.time_unit) == ({}, None)
    path.write_text(json.dumps(record | {"names": {"__obs0": 1}}))
    with pytest.raises(ValueError, match="damaged"):
        type(result).load(path)


def test_a_spreadsheet_computes_no_name():
    table = to_csv(mlssa.approximate(named_model(), HOSTILE, 0).to_frame())
    assert next(csv.DictReader(io.StringIO(table)))["of"] == f'"{HOSTILE}"'


def test_captions_are_short_and_distinct():
    names = {"a": "Ca", "b": "Ca", "c": "start" + "x" * 500 + "end"}
    *twins, long = captions(["a", "b", "c"], names)
    assert twins == ["Ca (a)", "Ca (b)"]
    assert len(long) <= 40 and long.startswith("start") and long.endswith("end")


def test_a_frame_of_paths_can_hold_rules_and_names(named_paths):
    assert list(named_paths.to_frame()) == ["path", "time", "s1", "s2", "s3", "s4"]
    frame = named_paths.to_frame(rules=True)
    assert list(frame["__obs0"]) == pytest.approx(list((frame["s1"] + frame["s2"]) / 10))
    assert list(frame["sum"]) == list(frame["s1"] + frame["s3"])
    headings = list(named_paths.to_frame(rules=True, names=True))[2:]
    assert headings == ["LacI protein", "A(b=None, c=1)", "twin", "s4", "Free_drug", "_total"]


def test_a_name_that_another_column_has_heads_no_column():
    clashing = {"A": "Ca", "B": "Ca", "C": "X", "D": "time"}
    model = mlssa.loads(decay("X", *(species(k, 1, name=v) for k, v in clashing.items())))
    frame = mlssa.simulate(model, [0]).to_frame(names=True)
    assert list(frame) == ["path", "time", "X", *clashing]


def test_a_dataset_has_names_and_units(named_paths):
    pytest.importorskip("xarray")
    dataset = named_paths.to_xarray()
    assert dataset["s1"].attrs == {"long_name": "LacI protein", "units": "molecules"}
    assert dataset["time"].attrs == {"units": "hour"}


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("of", "unit"),
    [
        (None, "molecules"),
        (["LacI protein", "sum", "feed"], "molecules"),
        (["[s1]", "[s2]"], "concentration"),
        (["s1", "Free_drug"], "value"),
        (["s1", "r1"], "value"),
        ("__obs0", "Free_drug"),
    ],
)
def test_paths_are_said_to_be_molecules_only_where_they_are(named_paths, of, unit):
    ax = drawn(named_paths, of=of)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (hour)", unit)


def test_a_journal_does_not_resume_a_name_that_has_moved(tmp_path):
    def start(text):
        model = mlssa.loads(text, system_size=10)
        table = mlssa.sweep(model, "LacI protein", 0, {"k": [1]}, journal=tmp_path / "journal")
        return table["value"].item()

    moved = TEXT.replace("LacI protein", "gone").replace("A(b=None, c=1)", "LacI protein")
    assert (start(TEXT), start(moved)) == (30, 10)
