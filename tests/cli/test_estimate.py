import io
import json
import signal
import subprocess

import pandas as pd
import pytest

from mlssa import Estimate, Ladder, estimate, load
from tests.cli.command import COMMAND, mlssa, write_births
from validation.kills import heed_ctrl_c


@pytest.fixture
def births(tmp_path):
    return write_births(tmp_path)


def test_the_estimate_goes_to_standard_output(births):
    done = mlssa("estimate", births, "--of", "X", "--time", 2, "--set", "k=50", "X=7", "--seed", 1)
    assert done.returncode == 0
    value = done.stdout.removeprefix("Mean of X at t = 2:").split()[0]
    assert float(value) == pytest.approx(107, abs=3)


def test_the_flags_give_the_same_run_as_the_python_arguments():
    flags = (
        "--of D --time 1 --mse 400 --method adaptive --tau0 0.125 --refinement 2 --bias-share 0.3 "
        "--confidence 0.9 --no-control-variates --seed 5 --workers 1 --no-progress --json"
    )
    printed = json.loads(mlssa("estimate", "gene_expression", *flags.split()).stdout)
    called = estimate(
        load("gene_expression"), "D", 1, mse=400, method="adaptive", ladder=Ladder(0.125, 2),
        bias_share=0.3, confidence=0.9, control_variates=False, seed=5,
    )  # fmt: skip
    assert printed | {"seconds": 0} == called.to_dict() | {"seconds": 0}


def test_several_quantities_and_times_give_a_tidy_table_that_holds_no_formula(births):
    flags = "--of X --of=-X --time 0.3 --points 4 --half-width 0.05 --seed 1 --csv"
    table = pd.read_csv(io.StringIO(mlssa("estimate", births, *flags.split()).stdout))
    assert list(table["of"]) == ["X"] * 4 + ["(-X)"] * 4
    assert list(table["t"]) == [0, 0.1, 0.2, 0.3] * 2
    assert list(table["value"]) == pytest.approx([0, 1, 2, 3, 0, -1, -2, -3], abs=0.15)


def test_the_flags_choose_what_is_plotted(births, tmp_path):
    plot = tmp_path / "course.svg"
    flags = "--of", "X", "X + 1", "--time", 1, "--points", 3, "--seed", 3, "--plot", plot
    mlssa("estimate", births, *flags, "--panels", "--no-rate-equations")
    assert 'id="axes_2"' in plot.read_text() and "rate equations" not in plot.read_text()
    mlssa("estimate", births, *flags)
    assert 'id="axes_2"' not in plot.read_text() and "rate equations" in plot.read_text()


def test_the_result_and_its_plot_are_written_to_files(births, tmp_path):
    out, plot = tmp_path / "result.JSON", tmp_path / "levels.png"
    mlssa("estimate", births, "--of", "X", "--time", 1, "--seed", 3, "--out", out, "--plot", plot)
    assert Estimate.load(out).seed == 3
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_run_of_days_warns_at_once_and_ctrl_c_prints_the_estimate_so_far():
    flags = "estimate gene_expression --of D --time 1 --half-width 1e-6 --json"
    with subprocess.Popen(
        [*COMMAND, *flags.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=heed_ctrl_c,
    ) as process:
        try:
            warning = process.stderr.readline()
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert warning.startswith("mlssa: warning:")
    assert (process.returncode, "Traceback" in err) == (130, False)
    assert json.loads(out)["value"] == pytest.approx(3714.16, rel=0.1)
