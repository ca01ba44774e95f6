import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mlssa import __version__
from tests.cli.command import COMMAND, mlssa

GENE = ("estimate", "gene_expression", "--of", "D", "--time", "1")
PATHS = ("simulate", "gene_expression", "-t", "1")


def test_the_version_is_shown():
    assert mlssa("--version").stdout == f"mlssa {__version__}\n"


def test_no_command_lists_the_commands():
    done = mlssa()
    assert done.returncode == 2
    assert "estimate" in done.stderr and "batch" in done.stderr


@pytest.mark.parametrize("command", ["estimate", "distribution", "simulate", "inspect", "cache"])
def test_each_command_has_help(command):
    assert mlssa(command, "--help").stdout.startswith(f"usage: mlssa {command} ")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("inspect", "missing.xml"), 1, "missing.xml"),
        (("inspect", "enzyme_cycle"), 1, "--volume "),
        ((*GENE, "--of", "d"), 2, "Did you mean 'D'"),
        ((*GENE[:-1], "-1"), 2, "-1"),
        ((*GENE[:-1], "0,5"), 2, "'0,5' is not a number"),
        ((*GENE, "--mse", "1", "--rtol", "0.1"), 2, "mse"),
        ((*GENE, "--tau0", "0"), 2, "tau0 must be positive"),
        ((*GENE, "--set", "M"), 2, "ID=VALUE"),
        ((*GENE, "--set", "m=1"), 2, "Did you mean 'M'"),
        ((*GENE, "--points", "1"), 2, "at least 2"),
        ((*GENE, "2", "--points", "5"), 2, "one --time"),
        ((*GENE, "--plot-kind", "course"), 2, "several times"),
        ((*GENE, "--half", "1"), 2, "--half"),
        ((*GENE[:-1], "1e400"), 2, "out of range"),
        ((*GENE[:-1], "1e-400"), 2, "out of range"),
        ((*GENE[:-1], "1e-320"), 2, "too short"),
        (("distribution", *GENE[1:], "--confidence", "1e-20"), 2, "too small"),
        (("sensitivity", *GENE[1:], "--parameters", "k_translaton"), 2, "mean 'k_translation'"),
        (("inspect", "gene_expression", "--set", f"M={2**53 + 1}"), 2, "2^53"),
        (("approximate", *GENE[1:], "--points", 10**12), 2, "--points is too large"),
        ((*PATHS, "--paths", 10**400), 2, "--paths is too large"),
        ((*PATHS, "--paths", 10**12), 2, "memory"),
        ((*PATHS, "--points", 10**12), 2, "memory"),
    ],
)
def test_a_mistake_gets_a_message_and_its_status(arguments, status, message):
    done = mlssa(*arguments)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr


@pytest.mark.parametrize(
    ("flag", "name", "message"),
    [
        ("--out", "absent/result.csv", "no folder"),
        ("--out", "result.xlsx", ".csv, .json"),
        ("--out", "model.json", "the model's own file"),
        ("--plot", "levels", ".png"),
        ("--plot", ".", "is a folder"),
    ],
)
def test_a_bad_output_is_refused_before_the_model_is_even_read(tmp_path, flag, name, message):
    done = mlssa("estimate", tmp_path / "model.json", *GENE[2:], flag, tmp_path / name)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize(
    ("command", "target"), [("estimate", "--half-width=1e-4"), ("sensitivity", "--rtol=1e-7")]
)
def test_a_missed_target_has_status_3_and_still_gives_the_result(command, target):
    done = mlssa(command, *GENE[1:], target, "--time-limit", 0.2, "--json")
    assert (done.returncode, json.loads(done.stdout)["converged"]) == (3, False)


def test_help_imports_nothing_heavy():
    script = "import sys, mlssa.cli.main as m; m.main(['--help']); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "matplotlib", "libsbml", "scipy"}.intersection(modules)


@pytest.mark.slow
def test_an_ascii_terminal_gets_symbols_spelled_out():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b" +/- " in subprocess.check_output([*COMMAND, *GENE], env=environment)


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "cache"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_reported_in_one_line():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, "cache"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines() == ["mlssa: error: [Errno 28] No space left on device"]
