"""Awkward files. Where a test asserts only a result, the fault would be that none ever comes."""

import signal
import subprocess
import sys

import pytest

import mlssa
from mlssa.sbml.antimony import conversion
from mlssa.sbml.reading import document, hierarchy
from tests.sbml import test_hierarchy
from tests.sbml.files import decay, parameter, rule, sbml, tag
from tests.sbml.test_sources import combine

# Antimony follows every path through these rules.
FIBONACCI = "X => ; p0; X = 1; p0 = 1; p1 = 1\n" + "".join(
    f"p{n + 2} := p{n} + p{n + 1}\n" for n in range(80)
)


THROUGH_RATES = "X = 1; J0: X => ; 1; J1: X => ; 1\n" + "".join(
    f"J{n + 2}: X => ; J{n} + J{n + 1}\n" for n in range(80)
)


@pytest.mark.parametrize(
    "text",
    [FIBONACCI, FIBONACCI.replace(":=", "="), THROUGH_RATES],
    ids=["rules", "initial assignments", "rates"],
)
def test_antimony_is_stopped_at_its_time_limit(text, monkeypatch):
    pytest.importorskip("antimony")
    monkeypatch.setattr(conversion, "ANTIMONY_SECONDS", 0.5)
    monkeypatch.setattr(conversion, "ANTIMONY_SECONDS_PER_KB", 0)
    with pytest.raises(mlssa.ModelError, match=r"did not convert .* within the limit"):
        mlssa.loads(text)


def test_a_small_antimony_model_starts_no_process(monkeypatch):
    pytest.importorskip("antimony")
    monkeypatch.delattr(subprocess, "run")
    text = "model m()\n J: X => ; r*X\n r := 2*k; k = 1e-1; X = 10\nend"
    assert mlssa.loads(text).propensities().tolist() == [2]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a timer that signals")
def test_an_interrupt_is_heard_while_antimony_is_busy():
    pytest.importorskip("antimony")
    script = (
        "import mlssa, signal, sys; read = mlssa.loads\n"
        "signal.signal(signal.SIGALRM, signal.default_int_handler); signal.alarm(1)\n"
        "try: read(sys.argv[1])\n"
        "except KeyboardInterrupt: sys.exit(signal.SIGINT)"
    )
    finished = subprocess.run([sys.executable, "-c", script, FIBONACCI], timeout=50, check=False)
    assert finished.returncode == signal.SIGINT


@pytest.fixture
def all_is_large(monkeypatch):
    """Every model counts as large, and libsbml's long calls fail in this process."""
    monkeypatch.setattr(document, "_CHARACTERS_PER_SECOND", 0)
    monkeypatch.delattr(document.libsbml, "readSBMLFromString")


def test_a_large_model_is_read_in_another_process_with_its_notices(all_is_large):
    model = mlssa.loads(decay("3*X", tag("constraint")))
    assert model.propensities().tolist() == [30]
    assert [notice.code for notice in model.notices] == ["constraints"]


@pytest.mark.slow
def test_a_large_model_keeps_its_errors_and_obstacles(all_is_large):
    with pytest.raises(mlssa.ModelError, match="unknown id 'Y'"):
        mlssa.loads(decay("Y"))
    with pytest.raises(mlssa.UnsupportedModelError, match="algebraic rules"):
        mlssa.loads(decay("Y", rule(None, "X", "algebraicRule")))


def test_a_large_hierarchy_in_an_archive_is_flattened_in_another_process(monkeypatch):
    monkeypatch.setattr(hierarchy, "_ELEMENTS_PER_SECOND", 0)
    monkeypatch.delattr(hierarchy.libsbml, "ConversionProperties")
    files = {
        "main.xml": test_hierarchy.hierarchy(source="part.xml"),
        "part.xml": sbml(*test_hierarchy.PART, version=1, id="top"),
    }
    assert mlssa.loads(combine(files, "main.xml")).initial == {"s0__X": 10}


def test_an_application_without_an_interpreter_reads_in_its_own_process(monkeypatch):
    pytest.importorskip("antimony")
    monkeypatch.setattr(sys, "executable", "")
    text = "model m()\n X => ; 2*X; X = 4\nend\nmodel top()\n s: m()\nend"
    assert mlssa.loads(text).propensities().tolist() == [8]


@pytest.mark.slow
def test_a_hint_is_found_among_many_long_and_similar_ids():
    ids = [f"{'ab' * 90}_{n}" for n in range(10_000)]
    with pytest.raises(mlssa.ModelError, match=f"Did you mean '{ids[9876]}'"):
        mlssa.loads(decay(f"<ci>{ids[9876]}x</ci>", *(parameter(id_, 1) for id_ in ids)))


def test_many_blank_lines_are_not_searched_again_and_again():
    with pytest.raises(mlssa.ModelError, match="neither SBML nor Antimony"):
        mlssa.loads("\n" * 1_000_000 + "text")


def test_a_comment_full_of_tags_is_skipped():
    assert mlssa.loads(decay(extra=f"<!-- {'<cn ' * 500_000} -->")).species == ("X",)
