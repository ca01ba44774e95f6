"""The master equation in the explorer. X(t) in `TURNOVER` is Poisson, with mean k(1 − exp(−t))."""

import math
import threading

import ipywidgets
import pytest
from scipy import stats

from mlssa.sampling.execution.progress import Progress, Stage
from mlssa.widgets import answer, previews, solving
from mlssa.widgets.request import Request
from mlssa.widgets.status import StatusLine
from tests.widgets.test_explorer import TURNOVER
from tests.widgets.user import User

SOLVED = "master_equation"


@pytest.fixture
def user():
    user = User(TURNOVER)
    user.fill({"Time": 1.0, "View": "Distribution"})
    return user


@pytest.fixture
def trials(monkeypatch):
    """The value of k in each call that names the master equation."""
    found, answered = [], Request.answer

    def noted(request, watcher):
        if request.t and request.options.get("method") == SOLVED:
            found.append(request.model.parameters["k"])
        return answered(request, watcher)

    monkeypatch.setattr(Request, "answer", noted)
    return found


def is_poisson(result, k):
    return result.cdf == pytest.approx(
        stats.poisson.cdf(result.values, -k * math.expm1(-1)), abs=1e-4
    )


def test_a_slider_moves_an_exact_distribution_with_no_previews_and_no_fading(user, monkeypatch):
    shown = []
    show = answer.AnswerView.show
    monkeypatch.setattr(answer.AnswerView, "show", lambda *a: shown.append(a[1]) or show(*a))
    monkeypatch.setattr(answer.AnswerView, "fade", lambda _: shown.append("faded"))
    result = user.fill({"k": 50.0})
    assert [(scene.result, scene.solved, scene.paths) for scene in shown] == [(result, None, None)]
    assert result.solver == SOLVED
    assert is_poisson(result, 50)
    assert "no paths were sampled" in user.page
    assert not any(word in user.page for word in ("confidence", "seed", "adds up levels"))
    assert (user.run_shown_code(model=TURNOVER)["result"].cdf == result.cdf).all()


def test_a_drag_lets_the_picture_under_way_finish_and_ends_on_the_last_value(
    user, trials, monkeypatch
):
    drawing, release, drawn = threading.Event(), threading.Event(), []

    def picture(scene):
        drawing.set()
        release.wait(120)
        return str(scene.request.changes["k"]).encode()

    monkeypatch.setattr(answer, "picture", picture)
    monkeypatch.setattr("mlssa.widgets.explorer._FRAME_SECONDS", 120)
    user.explorer._answer._plot.observe(lambda change: drawn.append(bytes(change.new)), "value")
    user.edit({"k": 30.0})
    assert drawing.wait(120)
    for k in (31.0, 32.0, 33.0):
        user.edit({"k": k})
    release.set()
    assert is_poisson(user.settled(), 33)
    assert (trials, drawn) == ([30, 33], [b"30.0", b"33.0"])


def test_too_many_states_are_sampled_and_not_tried_again_nearby(user, trials, monkeypatch):
    monkeypatch.setattr(previews, "sample_paths", lambda *_: None)
    monkeypatch.setattr("mlssa.master_equation.limits.MOST_BYTES", 1e5)
    monkeypatch.setenv("MLSSA_ONLY_PATHS", "1")
    user.fill({"Band on cdf (±)": 0.1})
    for k in (1e5, 1.1e5, 0.9e5):
        user.box("k").value = k
        result = user.settled()
        assert (result.solver, result.converged) == ("paths", True)
    user.box("k").value = 25
    assert user.settled().solver == SOLVED
    assert trials == [20, 1e5, 25]


def test_a_trial_that_is_too_slow_is_repeated_only_far_away(trials, monkeypatch):
    monkeypatch.setattr(solving, "_TRIAL_SECONDS", 1e-9)
    user = User(TURNOVER)
    assert user.fill({"View": "Distribution"}).converged
    for k in (22.0, 50.0, 2.0):
        assert user.fill({"k": k}).converged
    assert trials == [20, 2]


def test_a_sampling_method_is_obeyed(user):
    assert user.fill({"Method": "direct"}).solver == "paths"


def test_a_distribution_that_cannot_be_solved_is_sampled_unless_the_solver_is_named(user):
    assert user.fill({"Measure": "time average"}).solver == "paths"
    assert user.fill({"Method": SOLVED}) is None
    assert "cannot be solved here" in user.page


def test_a_course_by_the_master_equation_claims_no_confidence(pictures):
    user = User(TURNOVER)
    user.edit({"Time": 1.0, "Refinement K": "3"})
    result = user.fill({"Method": SOLVED})
    assert result.value[-1] == pytest.approx(-20 * math.expm1(-1), rel=1e-4)
    assert "solved for, not sampled" in user.page
    assert not any(word in user.page for word in ("confidence", "Mean squared error"))
    assert "Refinement K" not in [box.description for box in user.of_kind(ipywidgets.Text)]


def test_a_sensitivity_has_a_method_and_a_long_run():
    result = User(TURNOVER).fill({"View": "Sensitivity", "In the long run": True, "Method": SOLVED})
    assert result.solver == SOLVED
    elasticities = dict(zip(result.parameters, result.elasticity, strict=True))
    assert elasticities == pytest.approx({"k": 1, "d": -1}, abs=1e-3)  # The mean is k/d.


def test_progress_speaks_of_no_paths_while_solving():
    line = StatusLine(lambda: None, lambda: None)
    line.show(Progress(Stage.SOLVING, 0.25, "", 300.0, 900.0))
    assert line._text.value == "Solving the master equation… (25% done, 5 minutes so far)"
    assert not line._advice.value
