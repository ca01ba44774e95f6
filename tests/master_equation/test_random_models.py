"""A slice of the study of the master equation on random models, and of its known answers."""

import os

import pytest

from validation.known_answers import SOLVABLE, print_solved
from validation.random_models import study as path_study
from validation.random_models.cases import FIRST_FEATURE_CASE, FIRST_STIFF_CASE, draw_case
from validation.random_models.solved import report, study

NO_HURRY = path_study.Options(time_limit=100)
# Cases with few states, for which the truth is quick to find too. None is to be refused.
CASES = {
    "plain": (None, [62, 64, 65, 67, 68, 71, 75, 80, 81, 85]),
    "scarce": (None, [FIRST_STIFF_CASE + i for i in (6, 14, 18, 22, 26)]),
    "features": (None, [FIRST_FEATURE_CASE + i for i in (2, 3, 11, 22, 24)]),
    "paths": ("paths", [100, 101, 105, 107, 111, 113, 120]),
    "long-run": ("long-run", [151, 153, 154, 155, 157]),
    "sensitivity": ("sensitivity", [59, 61, 62, 66, 73]),
}


@pytest.fixture(autouse=True)
def _own_truths(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.mark.parametrize("name", CASES)
def test_every_bound_holds_its_truth(name):
    kind, indices = CASES[name]
    records = [r for i in indices for r in study.records(i, kind, "master_equation", NO_HURRY)]
    assert report.failures(records) == []
    assert {report.outcome(record) for record in records} == {report.SOLVED}


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize("name", SOLVABLE)
def test_a_known_answer_is_found(name):
    assert print_solved(name, SOLVABLE[name], NO_HURRY.time_limit)


def test_one_miss_or_error_fails_the_study_and_a_refusal_does_not(capsys):
    run = {"index": 0, "family": "decay", "function": "estimate", "call": "", "seconds": 0.0}
    held = run | {"truth": [0.0], "truth_error": [0.5], "value": [1.4], "half_width": [1.0]}
    held |= {"solver": "master_equation", "converged": True, "notices": []}
    assert report.report([held, run | {"refusal": "it needs 1,000 states. Use paths."}])
    assert "- 1: it needs … states\n" in capsys.readouterr().out
    for wrong in (
        held | {"value": [1.6]},
        held | {"value": [1.6], "converged": False},
        held | {"half_width": [float("inf")]},
        run | {"error": "ValueError"},
    ):
        assert not report.report([*[held] * 100, wrong])


def test_the_study_of_paths_samples_what_auto_would_solve():
    case = draw_case(65)
    _, result = path_study.run(case, "auto", False, case.target_for(1e5), 0, NO_HURRY.time_limit)
    assert result.solver == "paths"
    assert "MLSSA_ONLY_PATHS" not in os.environ
    arguments = case.arguments("auto", False, case.target_for(1e5)) | {"seed": 1}
    result = path_study.quietly("estimate", case.model, arguments, NO_HURRY.time_limit)
    assert result.solver == "master_equation"
