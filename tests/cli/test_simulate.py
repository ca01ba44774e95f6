import contextlib
import io
import json
import os
import re
import subprocess
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

from mlssa.cli.main import main
from mlssa.results import streaming
from tests.cli.command import COMMAND, mlssa, write_births


@pytest.fixture
def simulate(tmp_path):
    return lambda *flags: mlssa("simulate", write_births(tmp_path), *flags)


def test_paths_are_printed_as_csv(simulate):
    done = simulate("--time", 2, "--points", 3, "--paths", 1000, "--seed", 1)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert list(table.columns) == ["path", "time", "X"]
    assert table.groupby("time")["X"].mean().to_dict() == pytest.approx(
        {0: 0, 1: 10, 2: 20}, abs=0.6
    )


def test_the_reported_seed_repeats_the_paths(simulate):
    first = simulate("--time", 5)
    seed = re.search(r"--seed (\d+)", first.stderr)[1]
    assert simulate("--time", 5, "--seed", seed).stdout == first.stdout


def test_json_holds_the_counts_and_the_chosen_quantities(simulate):
    flags = ("--time", 1, 4, "--method", "tau-leap", "--tau", 0.5, "--of", "2*X", "--json")
    record = json.loads(simulate(*flags).stdout)
    assert (record["times"], record["species"], record["tau"]) == ([1, 4], ["X"], 0.5)
    assert record["quantities"]["2*X"] == [[2 * count for (count,) in record["counts"][0]]]


def test_files_take_the_place_of_standard_output(simulate, tmp_path):
    out, plot = tmp_path / "paths.csv", tmp_path / "paths.pdf"
    assert simulate("--time", 1, "--of", "X > 5", "--out", out, "--plot", plot).stdout == ""
    assert out.read_text().splitlines()[:2] == ["path,time,X > 5", "0,0.0,0.0"]
    assert plot.read_bytes().startswith(b"%PDF")


def test_paths_go_on_from_a_file_with_other_values(simulate, tmp_path):
    simulate("--time", 2, "--paths", 3, "--out", file := tmp_path / "first.json")
    ends = [path[-1][0] for path in json.loads(file.read_text())["counts"]]
    done = simulate("--start", file, "--time", 3, "--points", 3, "--set", "k=0")
    rows = [[path, time, ends[path]] for path in range(3) for time in (2, 2.5, 3)]
    assert pd.read_csv(io.StringIO(done.stdout)).to_numpy().tolist() == rows
    assert "after t = 2" in simulate("--start", file, "--time", 1).stderr
    assert "start has 3 paths" in simulate("--start", file, "--time", 3, "--paths", 1).stderr


def test_a_repeated_quantity_has_one_column(simulate):
    assert simulate("--time", 1, "--of", "X", "X").stdout.startswith("path,time,X\n")


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "flags", ["--json", "--csv --of X+1", "--out paths.json --of X+1", "--out paths.csv"]
)
def test_output_takes_little_memory_beside_the_paths(tmp_path, monkeypatch, flags):
    def peak(paths):
        with Path("printed").open("w") as out, contextlib.redirect_stdout(out):
            tracemalloc.start()
            try:
                main(["simulate", "births.xml", "-t", "1", "--paths", str(paths), *flags.split()])
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    monkeypatch.chdir(write_births(tmp_path).parent)
    monkeypatch.setattr(streaming, "_PIECE_NUMBERS", 2000)
    few, many = [peak(paths) for paths in (1, 100, 400)][1:]
    assert many - few < 1.5 * 8 * 300 * 101
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) > 400 * 101 * 5


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(28, "No space left on device"), 1), (KeyboardInterrupt, 130)]
)
def test_a_file_that_is_cut_short_leaves_the_earlier_one(
    simulate, tmp_path, monkeypatch, failure, status
):
    def pieces(result, expressions, rules):
        yield "path,time,X\n" * 10_000
        raise failure

    monkeypatch.setattr(streaming, "csv_pieces", pieces)
    (out := tmp_path / "paths.csv").write_text("earlier")
    assert simulate("--time", 1, "--out", out).returncode == status
    assert out.read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"births.xml", "paths.csv"}


@pytest.mark.slow
def test_a_closed_pipe_does_not_cost_the_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    flags = ["-t", "1", "--paths", "100", "--json", "--out", tmp_path / "paths.csv"]
    done = subprocess.run([*COMMAND, "simulate", write_births(tmp_path), *flags], stdout=writer)
    os.close(writer)
    assert (done.returncode, len(pd.read_csv(tmp_path / "paths.csv"))) == (141, 100 * 101)
