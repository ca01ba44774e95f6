import io
import json

import pandas as pd
import pytest

from mlssa import Approximation
from tests.cli.command import mlssa, write_births


def test_a_course_is_printed_saved_and_drawn(tmp_path):
    out, plot = tmp_path / "course.json", tmp_path / "course.png"
    flags = "--time", 40, "--points", 5, "--set", "k=25", "--csv", "--out", out, "--plot", plot
    run = mlssa("approximate", write_births(tmp_path), *flags)
    table = pd.read_csv(io.StringIO(run.stdout))
    assert (run.returncode, run.stderr) == (0, "")
    assert list(table["value"]) == pytest.approx([0, 250, 500, 750, 1000])
    assert list(table["sd"] ** 2) == pytest.approx(list(table["value"]))
    assert list(Approximation.load(out).value[0]) == pytest.approx(list(table["value"]))
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_points_alone_divide_the_model_s_own_span():
    whole, few = (
        json.loads(mlssa("approximate", "mapk_cascade", "--json", *flags).stdout)["t"]
        for flags in ((), ("--points", 3))
    )
    assert few == [0, whole[-1] / 2, whole[-1]]


def test_the_steady_state_is_asked_for_with_inf():
    run = mlssa("approximate", "gene_expression", "--of", "M", "--time", "inf")
    assert run.stdout.startswith("M (mRNA) at the steady state: 250 molecules, sd 15.81")
    failed = mlssa("approximate", "gene_expression", "--time", "inf")
    assert failed.returncode == 1
    assert "'D' is still growing" in failed.stderr


def test_doubts_go_to_standard_error(tmp_path):
    run = mlssa("approximate", write_births(tmp_path), "--time", 0.2)
    assert "notice: Some species have under 10 molecules: 'X'" in run.stderr
    assert "under 10" not in run.stdout
