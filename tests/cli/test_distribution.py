import json

import pandas as pd
import pytest
from scipy import stats

from tests.cli.command import mlssa, write_births


def test_the_table_holds_the_poisson_distribution_and_the_summary_its_median(tmp_path):
    out, plot = tmp_path / "x.csv", tmp_path / "x.svg"
    flags = ("--of", "X", "--time", 1, "--seed", 1, "--out", out, "--plot", plot)
    done = mlssa("distribution", write_births(tmp_path), *flags, "--plot-kind", "pmf")
    table = pd.read_csv(out)
    assert list(table["cdf"]) == pytest.approx(stats.poisson.cdf(table["value"], 10), abs=0.015)
    assert "50% 10" in " ".join(done.stdout.split())
    assert "<svg" in plot.read_text()


def test_bins_change_the_plot_and_wrong_ones_are_refused_before_the_run(tmp_path):
    plot = tmp_path / "x.svg"
    question = ("distribution", write_births(tmp_path), "--of", "X", "-t", 1, "--plot", plot)
    for flags in (("--bins", 5), ("--bins", 0, "--plot-kind", "pmf")):
        done = mlssa(*question, *flags)
        assert (done.returncode, done.stdout) == (2, "") and "bins" in done.stderr
    mlssa(*question, "--bins", 5, "--plot-kind", "pmf")
    assert "probability density" in plot.read_text()


def test_two_quantities_give_their_joint_distribution(tmp_path):
    out, plot = tmp_path / "x.csv", tmp_path / "x.svg"
    flags = ("-t", 1, "--seed", 1, "--json", "--out", out, "--plot", plot, "--bins", 5)
    done = mlssa("distribution", write_births(tmp_path), "--of", "X", "X > 10", *flags)
    table = pd.read_csv(out)
    assert json.loads(done.stdout)["format"] == "mlssa.JointDistribution"
    assert table["pmf"] @ table["X > 10"] == pytest.approx(stats.poisson.sf(10, 10), abs=0.02)
    assert "Joint distribution" in plot.read_text()


def test_the_model_may_follow_the_quantity_and_three_quantities_are_refused(tmp_path):
    model = write_births(tmp_path)
    assert mlssa("distribution", "-t", 0, "--of", "X", model).returncode == 0
    for arguments, words in (
        (("--of", "X"), "MODEL is missing"),
        ((model, "--of", "X", "2*X", "3*X"), "one quantity or two"),
    ):
        done = mlssa("distribution", *arguments, "-t", 1)
        assert done.returncode == 2 and words in done.stderr
