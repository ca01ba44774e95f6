import io
import json

import pandas as pd
import pytest

from mlssa import Model, Reaction, Sensitivity, load, sensitivity
from tests.cli.command import mlssa

QUESTION = ("--of", "X", "--time", 20)


@pytest.fixture
def birth_and_death(tmp_path):
    """The mean of X(t) is (make/decay)·(1 − exp(−decay·t))."""
    reactions = [Reaction("-> X", "make"), Reaction("X ->", "decay")]
    path = tmp_path / "model.xml"
    path.write_text(Model({"X": 0}, {"decay": 0.1, "make": 10}, reactions).to_sbml())
    return path


def test_the_printout_ranks_the_parameters(birth_and_death):
    done = mlssa("sensitivity", birth_and_death, *QUESTION, "--seed", 1)
    rows = [row.split() for row in done.stdout.split("\n\n")[1].splitlines()[1:]]
    assert (done.returncode, [row[0] for row in rows]) == (0, ["make", "decay"])
    assert [float(row[2]) for row in rows] == pytest.approx([1, -0.68696], abs=0.03)


def test_the_flags_give_the_same_run_as_the_python_arguments(birth_and_death):
    flags = "--parameters make --rtol 0.1 --confidence 0.9 --seed 5 --workers 1 --no-progress"
    done = mlssa("sensitivity", birth_and_death, *QUESTION, *flags.split(), "--json")
    called = sensitivity(load(birth_and_death), "X", 20, ["make"], rtol=0.1, confidence=0.9, seed=5)
    assert json.loads(done.stdout) | {"seconds": 0} == called.to_dict() | {"seconds": 0}


def test_the_table_the_result_and_the_plot_are_written(birth_and_death, tmp_path):
    out, plot = tmp_path / "result.json", tmp_path / "ranking.png"
    flags = ("--set", "make=20", "--seed", 3, "--csv", "--out", out, "--plot", plot)
    table = pd.read_csv(
        io.StringIO(mlssa("sensitivity", birth_and_death, *QUESTION, *flags).stdout)
    )
    assert list(table["parameter"]) == ["decay", "make"]
    assert list(table["value"]) == pytest.approx([-2 * 593.994, 8.64665], rel=0.05)
    assert Sensitivity.load(out).seed == 3
    assert plot.read_bytes().startswith(b"\x89PNG")
