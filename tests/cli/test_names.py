"""The command with the names of tests/sbml/named.py."""

import csv
import io
import json

import pytest

from tests.cli.command import mlssa, write_births
from tests.sbml.named import TEXT


@pytest.fixture
def named(tmp_path):
    path = tmp_path / "named.xml"
    path.write_text(TEXT)
    return path, "--system-size", 10


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_inspect_shows_names_and_the_time_unit(named):
    text = " ".join(mlssa("inspect", *named).stdout.split())
    for part in ("Time unit: hour.", "s1 30 LacI protein", "r2.forward twin", "__obs0 Free_drug"):
        assert part in text
    record = json.loads(mlssa("inspect", *named, "--json").stdout)
    assert record["names"]["k"] == "decay rate"
    assert (record["time_unit"], record["rate_rules"]) == ("hour", [])


def test_inspect_has_no_name_column_without_names(tmp_path):
    assert "name" not in mlssa("inspect", write_births(tmp_path)).stdout


def test_of_takes_names_with_spaces_and_commas(named):
    of = ["LacI protein", "A(b=None, c=1)", '2*"5\'UTR, free"', "[s1]", "r1"]
    table = rows(mlssa("estimate", *named, "--of", *of, "--time", 0, "--csv").stdout)
    assert [row["of"] for row in table] == of
    assert [float(row["value"]) for row in table] == [30, 10, 100, 1.5, 15]


def test_set_points_from_a_name_to_its_id(named):
    done = mlssa("inspect", *named, "--set", "A(b=None, c=1)=4")
    assert done.returncode == 2 and "'s2' (A(b=None, c=1))" in done.stderr


def test_simulate_writes_rules_on_request(named):
    simulate = ("simulate", *named, "--time", 0, 1, "--rules")
    first = rows(mlssa(*simulate).stdout)[0]
    assert list(first)[2:] == ["s1", "s2", "s3", "s4", "__obs0", "sum"]
    assert (float(first["__obs0"]), float(first["sum"])) == (4, 50)
    assert list(rows(mlssa(*simulate, "--of", "sum", "r1").stdout)[0])[2:] == [
        "sum",
        "r1",
        "__obs0",
    ]
    record = json.loads(mlssa(*simulate, "--json").stdout)
    assert record["quantities"]["__obs0"][0][0] == 4
    assert (record["names"]["__obs0"], record["time_unit"]) == ("Free_drug", "hour")


def test_a_job_table_takes_names_and_hints_at_them(named, tmp_path):
    jobs, out = tmp_path / "jobs.csv", tmp_path / "results.csv"
    quantities = ["LacI protein", "'LacI protein' + 1", '"A(b=None, c=1)"', "[s1]"]
    lines = [f"named.xml,10,0,{of}\n" for of in quantities]
    jobs.write_text("model,system_size,t,of\n" + "".join(lines))
    assert mlssa("batch", jobs, "--out", out).returncode == 0
    assert [float(row["value"]) for row in rows(out.read_text())] == [30, 31, 10, 1.5]
    jobs.write_text("model,system_size,t,of,decay rate\nnamed.xml,10,0,s1,2\n")
    assert "'k' (decay rate)" in mlssa("batch", jobs, "--out", out).stderr
