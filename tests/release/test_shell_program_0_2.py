"""Commands that use what release 0.2.0 added. Add to them, but never adapt them to a later release.

X(t) in births.xml is Poisson with mean k·(1 − exp(−t)). Estimates may miss by three times their
target, which is over five standard errors.
"""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import mlssa
from tests.release.samples import CELL, doses, stiff
from tests.release.test_shell_program import MEAN, READING, RUNNING, _folder, run, table

__all__ = ["_folder"]  # a fixture, which pytest finds here


def drawn(name):
    return "<svg" in Path(name).read_text("utf-8")


def test_the_help_is_shown():
    for name in ("sensitivity", "approximate"):
        assert run(f"{name} --help") == run(f"{name} -h") != ""


@pytest.mark.parametrize("question", ["estimate", "distribution", "sensitivity"])
def test_the_plan_is_shown_on_request(question):
    line = f"{question} births.xml --of X -t 1 --seed 1 -o result.json"
    brief, plan = run(line), json.loads(Path("result.json").read_text())["plan"]
    words = [
        " ".join(text.split()) for text in (brief, run(f"{line} --verbose"), run(f"{line} -v"))
    ]
    assert [plan in each for each in words] == [False, True, True]


@pytest.mark.parametrize(
    "line",
    [
        "estimate births.xml --of X 2*X -t 0.5 1 --panels --no-rate-equations",
        "estimate births.xml --of X 2*X -t 0.5 1 --no-panels",
        "estimate births.xml --of X -t 1 --plot-kind value",
        "distribution births.xml --of X -t 1 --no-rate-equations",
    ],
)
def test_a_plot_has_its_options(line):
    run(f"{line} --plot figure.svg")
    assert drawn("figure.svg")


def test_the_long_run_and_path_statistics():
    found = table("estimate births.xml --of X -t inf --rtol 0.02 --seed 1 --csv")
    assert (found["t"][0], found["value"][0]) == (math.inf, pytest.approx(10, rel=0.06))
    found = table("estimate births.xml --of 'firings(birth)' -t 1 --rtol 0.02 --seed 1 --csv")
    assert found["value"][0] == pytest.approx(10, rel=0.06)
    found = table(
        "distribution births.xml --of X -t 1 --half-width 0.03 --method adaptive --seed 1 --csv"
    )
    assert found["cdf"].values == pytest.approx(stats.poisson.cdf(found["value"], MEAN), abs=0.09)


def test_sensitivity():
    found = table(
        f"sensitivity births.xml --of X --time 1 --parameters k g --rtol 0.02 --set k=20 {RUNNING} "
        "--confidence 0.99 --time-limit 600 --csv --out slopes.json --plot slopes.svg"
    )
    assert found["parameter"].tolist() == ["k", "g"]
    assert found["elasticity"].tolist() == pytest.approx(
        [1, 10 * (2 / math.e - 1) / MEAN], abs=0.06
    )
    saved = mlssa.Sensitivity.load("slopes.json")
    assert (saved.confidence, saved.seed, saved.parameter_values[0]) == (0.99, 1, 20)
    assert drawn("slopes.svg")
    record = json.loads(run("sensitivity births.xml --of X -t 1 --json -o slopes.csv"))
    assert pd.read_csv("slopes.csv")["value"].tolist() == pytest.approx(record["value"])


def test_approximate():
    found = table(
        "approximate births.xml --of X --time 1 --points 2 --set k=20 --csv --out course.json "
        "--plot course.svg"
    )
    assert found["value"].tolist() == pytest.approx([0, 2 * MEAN], rel=1e-3)
    assert mlssa.Approximation.load("course.json").sd[1] ** 2 == pytest.approx(2 * MEAN, rel=0.02)
    assert drawn("course.svg")
    record = json.loads(run("approximate births.xml -t inf --json -o steady.csv"))
    assert record["value"] == pytest.approx([10], rel=1e-3)
    assert pd.read_csv("steady.csv")["value"].tolist() == pytest.approx(record["value"])
    assert "X" in run("approximate births.xml")


def test_simulate():
    run("simulate births.xml -t 1 --points 2 --paths 4000 --seed 1 -o first.json")
    later = table("simulate births.xml --start first.json --set k=0 -t 2 --points 2 --seed 1")
    means = later.groupby("time")["X"].mean()
    assert means.to_dict() == pytest.approx({1: MEAN, 2: MEAN / math.e}, abs=0.25)

    Path("doses.xml").write_text(doses().to_sbml(), encoding="utf-8")
    found = table("simulate doses.xml -t 3 --rules")
    assert (found["total"] == found["X"] + found["Y"]).all()
    run("simulate doses.xml -t 3 --rules -o rules.json")
    assert "total" in json.loads(Path("rules.json").read_text())["quantities"]

    Path("stiff.xml").write_text(stiff().to_sbml(), encoding="utf-8")
    found = table("simulate stiff.xml -t 1 --points 2 --paths 100 --method hybrid --seed 1")
    assert found["X"][1::2].mean() == pytest.approx(100 * MEAN, rel=0.03)


@pytest.mark.parametrize(
    "question",
    [
        "estimate {} --of A -t 0",
        "distribution {} --of A -t 0",
        "sensitivity {} --of A -t 0.001 --parameters swap.back --rtol 0.1",
        "approximate {} --of A -t 0",
        "simulate {} -t 0 0.01",
        "inspect {}",
    ],
)
@pytest.mark.parametrize(("flag", "size"), [("--volume", 1e-19), ("--system-size", 100)])
def test_every_command_can_keep_a_reversible_law_whole(question, flag, size):
    line = f"{question.format('cell.xml')} {flag} {size} {READING} --no-split-reversible --json"
    record, sized = json.loads(run(line)), {flag[2:].replace("-", "_"): size}
    model = mlssa.load(
        CELL, negative_rates="zero", combinatorial=True, split_reversible=False, **sized
    )
    assert (
        record.get("model_digest", record.get("digest")) == model.with_values({"total": 5}).digest
    )


def test_batch():
    Path("jobs.csv").write_text(
        "model,of,t,rtol,system_size\n"
        "births.xml,X,inf,0.02,\nbirths.xml,firings(birth),1,0.02,\ncell.xml,swap,0,,100\n"
    )
    run("batch jobs.csv --out results.csv --no-split-reversible --negative-rates reverse")
    assert pd.read_csv("results.csv")["value"].tolist() == pytest.approx([10, 10, 300], rel=0.06)
