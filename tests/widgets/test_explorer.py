"""X(t) in `BIRTHS` is Poisson with mean 10t/3, and in `TURNOVER` with mean 20(1 − exp(−t))."""

import base64
import html
import json
import math
import re
import threading
from pathlib import Path

import ipywidgets
import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Model, Reaction
from mlssa.widgets import answer, previews, run
from tests.sbml.named import HOSTILE, named_model
from tests.widgets.user import User

BIRTHS = Model({"X": 0}, {"k": 10 / 3}, [Reaction("-> X", rate="k", id="birth")], name="births")
TURNOVER = Model(
    {"X": 0}, {"k": 20, "d": 1}, [Reaction("-> X", rate="k"), Reaction("X ->", rate="d")]
)
FALLING = Model({"X": 0}, {"top": 2.5}, [Reaction("-> X", propensity="top - X")])


def asking_a_value(model, time, **more):
    user = User(model)
    user.edit({"View": "Value", "Time": time, **more})
    return user


def test_it_opens_on_the_rate_equations_and_then_adds_paths_and_the_mean(monkeypatch, pictures):
    shown, show = [], answer.AnswerView.show
    monkeypatch.setattr(answer.AnswerView, "show", lambda *a: shown.append(a[1]) or show(*a))
    user = User(TURNOVER)
    result = user.settled()
    first, last = shown[0], shown[-1]
    assert (first.paths, first.result) == (None, None)
    assert first.solved.value[0] == pytest.approx(
        -20 * np.expm1(-np.array(first.solved.t)), abs=0.01
    )
    assert last.paths.values["X"].shape[0] == 5
    assert 3 < result.t[-1] < 10
    assert result.value == pytest.approx(-20 * np.expm1(-np.array(result.t)), abs=0.6)
    assert (result.arguments["rtol"], result.arguments["method"]) == (0.01, "auto")
    assert user.pictures[0].startswith(b"\x89PNG")

    again = user.run_shown_code(model=TURNOVER)
    assert (again["result"].value == result.value).all()
    assert (again["paths"]["X"] == last.paths.values["X"]).all()
    assert again["curves"].value == pytest.approx(first.solved.value)
    saved = re.search(r'download="estimate.json" href="[^,]*,([^"]*)', user.page)[1]
    assert json.loads(base64.b64decode(saved)) == result.to_dict()


def test_a_model_whose_stimulus_is_off_says_so_until_it_is_turned_on():
    user = User(TURNOVER.with_values({"k": 0}))
    user.settled()
    assert "a stimulus that is off: k." in user.page
    user.box("k").value = 20
    user.settled()
    assert "stay where they start" not in user.page


def test_a_script_s_run_gives_one_number_unless_someone_has_asked_for_more():
    user = User(BIRTHS)
    user.explorer.run()
    result = user.settled()
    assert isinstance(result.value, float)
    assert result.value == pytest.approx(10 * result.t / 3, rel=0.03)
    user.fill({"View": "Time course"})
    user.explorer.run()
    assert np.ndim(user.settled().value) == 1


def test_a_course_has_enough_times_to_follow_an_oscillation():
    user = User(
        Model({"X": 0}, {}, [Reaction("-> X", propensity="50 + 50*sin(time)"), Reaction("X ->", 1)])
    )
    result = user.fill({"Time": 30.0, "Fraction of value": 0.1})
    assert np.diff(result.t).max() < 2 * math.pi / 12


def test_sample_paths_that_never_come_do_not_hold_up_the_mean(monkeypatch):
    release, done = threading.Event(), threading.Event()
    monkeypatch.setattr(previews, "sample_paths", lambda *_: release.wait(120) and None)
    user = User(BIRTHS)
    for text in user.of_kind(ipywidgets.HTML):
        text.observe(lambda change: change.new == "Done." and done.set(), "value")
    user.find("Run").click()
    assert done.wait(120)
    assert not user.explorer.wait(0)
    release.set()


def test_hybrid_paths_stand_in_for_exact_ones_that_would_take_too_long(monkeypatch):
    monkeypatch.setattr(previews, "_ATTEMPTS", (("direct", 5, 0.05), ("hybrid", 3, 120)))
    user = User(TURNOVER.with_values({"k": 1e11}))
    user.settled()
    paths = user.run_shown_code(model=TURNOVER.with_values({"k": 1e11}))["paths"]
    assert paths.method == "hybrid"
    assert paths["X"][:, -1] == pytest.approx(-1e11 * math.expm1(-paths.times[-1]), rel=0.01)


@pytest.mark.slow
def test_the_adaptive_estimator_is_one_click_away_with_its_levels_folded(pictures):
    user = asking_a_value(TURNOVER.with_values({"k": 2000}), 1.0)
    user.settled()
    (levels,) = (each for each in user.of_kind(ipywidgets.Accordion) if "Levels" in each.titles[0])
    assert levels.selected_index is None
    result = user.press("Run the adaptive MSE estimator")
    assert (result.method, result.converged) == ("adaptive", True)
    assert result.arguments["mse"] == 40  # about (0.5% of 1264)²
    assert result.value == pytest.approx(-2000 * math.expm1(-1), abs=5 * 40**0.5)
    assert any(
        "bias²" in text.value for text in user.visible(levels) if hasattr(text, "placeholder")
    )
    assert len(user.pictures) == 1
    levels.selected_index = 0
    user.settled()
    assert len(user.pictures) == 2
    assert user.press("Run the default method").arguments["method"] == "auto"


def test_the_advanced_settings_reach_the_run_and_the_shown_code_repeats_it():
    user = asking_a_value(mlssa.load("gene_expression"), 1.0, Species=["D"], Seed="4")
    user.edit({"Method": "biased", "Control variates": False})
    user.edit({"Coarsest step τ₀": "0.125", "Refinement K": "2", "Corrections L": "3"})
    result = user.fill({"M at start": 5})
    assert (result.of, result.ladder, result.seed) == ("dimer", mlssa.Ladder(0.125, 2, 3), 4)
    assert not any(level.controlled for level in result.levels)
    assert user.run_shown_code()["result"].value == result.value


def test_each_view_has_a_picture_and_code_of_its_own(pictures):
    user = User(BIRTHS)
    course = user.fill({"Quantity": "X, cov(X, X)", "Time": 3.0})
    assert course.value[:, 10] == pytest.approx([5, 5], abs=0.5)
    assert (user.run_shown_code(model=BIRTHS)["result"].value == course.value).all()
    seen = user.pictures

    distribution = user.fill({"View": "Distribution"})
    assert "first quantity only" in user.page
    assert distribution.quantile(0.52) == 10  # the Poisson cdf steps from 0.46 to 0.58 there
    assert (user.run_shown_code(model=BIRTHS)["result"].cdf == distribution.cdf).all()
    seen += user.pictures

    slopes = user.fill({"View": "Sensitivity", "Parameters": "k"})
    assert slopes.elasticity == pytest.approx([1], abs=0.15)  # The mean is proportional to k.
    assert user.run_shown_code(model=BIRTHS)["result"].value == slopes.value
    assert 'download="sensitivity.csv"' in user.page
    assert len({*seen, *user.pictures}) == 3


def test_the_long_run_is_a_tick_away(pictures):
    user = asking_a_value(TURNOVER, 1.0)
    result = user.fill({"In the long run": True})
    assert (result.t, result.value) == (math.inf, pytest.approx(20, abs=0.6))
    assert user.run_shown_code(model=TURNOVER)["result"].value == result.value
    assert user.pictures


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize(
    ("choices", "expected"),
    [
        ({"Measure": "peak along the path"}, 10),
        ({"Measure": "trough along the path"}, 0),
        ({"Measure": "time average"}, 5),
        ({"Measure": "firings of a reaction"}, 10),
        ({"Measure": "Fano factor", "Fraction of value": 0.015}, 1),
        ({"Measure": "first time that it is…", "Threshold": 1, "Fraction of value": 0.015}, 0.3),
        ({"Measure": "probability that it ever is…", "Threshold": 10}, stats.poisson.sf(9, 10)),
        (
            {"Measure": "probability that it is…", "Threshold": 10, "Condition": "at most"},
            stats.poisson.cdf(10, 10),
        ),
    ],
    ids=lambda each: each["Measure"] if isinstance(each, dict) else "",
)
def test_a_measure_is_chosen_without_knowing_its_formula(choices, expected):
    result = asking_a_value(BIRTHS, 3.0).fill(choices)
    assert result.value == pytest.approx(expected, rel=0.05, abs=1e-9)


@pytest.mark.parametrize(
    ("quantity", "floor", "expected"),
    [
        ("X > 20", 0.005, stats.poisson.sf(20, 10)),
        ("X - 10", 0.01 * 10**0.5, 0),  # 1% of the Poisson spread
    ],
)
def test_the_default_target_can_be_met_near_zero(quantity, floor, expected):
    result = asking_a_value(BIRTHS, 3.0).fill({"Quantity": quantity})
    assert result.converged
    assert result.arguments["half_width"] == pytest.approx(floor, rel=0.02)
    assert result.value == pytest.approx(expected, abs=3 * floor)


def test_no_row_says_no_estimate():
    user = User(BIRTHS)
    result = user.fill({"Measure": "coefficient of variation", "Fraction of value": 0.1})
    assert math.isnan(result.value[0])  # 0/0
    assert "Table of values" in user.page
    assert "no estimate" not in user.page


def test_a_slider_reruns_and_reset_restores_the_models_values():
    user = asking_a_value(BIRTHS, 1.0)
    assert user.fill({"k": 100.0}).value == pytest.approx(100, rel=0.03)
    assert user.press("Reset").value == pytest.approx(10 / 3, rel=0.03)
    assert user.box("k").value == 10 / 3


def test_a_typed_value_is_kept_exactly_when_the_browser_rounds_the_slider():
    user = User(BIRTHS)
    user.box("k").value = 123.45678
    assert user.find("k").value == pytest.approx(123.45678, rel=0.03)
    user.fill({"k": 124.0})
    assert "{&#x27;k&#x27;: 123.45678}" in user.page


def test_two_hundred_parameters_are_paged_and_searched():
    user = User(Model({"X": 0}, {f"k{i}": i - 1 for i in range(200)}))
    assert "1 to 8 of 201" in user.page
    user.press("Next")
    assert user.box("k8").value == 7
    user.fill({"Find by name": "K19"})
    assert "1 to 8 of 11" in user.page
    assert isinstance(user.find("k19"), ipywidgets.FloatLogSlider)


ENDLESS = {"Method": "direct", "Control variates": False, "Fraction of value": 1e-6}


@pytest.fixture
def in_a_long_run():
    user, warned = asking_a_value(BIRTHS, 3.0), threading.Event()
    for text in user.of_kind(ipywidgets.HTML):
        text.observe(lambda change: "target would take" in change.new and warned.set(), "value")
    user.edit(ENDLESS)
    assert warned.wait(120)
    yield user
    user.explorer.close()


def test_a_long_run_says_how_long_and_stop_keeps_the_result_so_far(in_a_long_run):
    assert re.search(r"0% done, about [\d.,]+ (hours|days) left", in_a_long_run.page)
    result = in_a_long_run.press("Stop")
    assert not result.converged
    assert result.value == pytest.approx(10, rel=0.2)
    assert "Stopped." in in_a_long_run.page


def test_a_newer_request_replaces_a_long_run(in_a_long_run):
    result = in_a_long_run.fill({"Time": 6.0, "Fraction of value": 0.01})
    assert result.value == pytest.approx(20, rel=0.03)


def test_a_run_that_only_loading_started_gives_up_by_itself(in_a_long_run, monkeypatch):
    monkeypatch.setattr(run, "_UNASKED_SECONDS", 0)
    result = in_a_long_run.upload("other.xml", TURNOVER.to_sbml().encode())
    assert (result.model_digest, result.converged) == (TURNOVER.digest, False)
    assert "Run goes all the way" in in_a_long_run.page


@pytest.mark.slow
def test_a_model_in_concentrations_opens_at_a_stated_volume_that_one_click_changes():
    user = User("enzyme_cycle")
    user.edit({"Fraction of value": 0.2, "Find by name": "S"})
    assert "a volume was assumed" in user.page
    user.fill({"Volume in litres": 1e-16})
    assert user.press("Use").converged
    assert "was assumed" not in user.page
    result = user.press("× 10")
    user.edit({"Find by name": "S"})
    assert user.box("S at start").value == 1204  # 2 µM in a femtolitre
    assert user.run_shown_code()["model"].digest == result.model_digest


@pytest.mark.mostly_slow(quick_every=3)
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"Quantity": "x"}, "Did you mean &#x27;X&#x27;"),
        ({"Quantity": " "}, "Type a quantity"),
        ({"Time": 0.0}, "needs a time above 0"),
        ({"Fraction of value": -1.0}, "must be"),
        ({"Refinement K": "<b>"}, "must be a whole number, not &#x27;&lt;b&gt;&#x27;"),
    ],
)
def test_a_bad_question_is_explained_and_can_be_corrected(fault, message):
    user = User(BIRTHS)
    before = {name: user.find(name).value for name in fault}
    assert user.fill(fault) is None
    assert message in user.page
    assert user.fill(before).converged
    assert message not in user.page


def test_a_broken_upload_is_explained_and_the_model_before_is_kept():
    user = User(BIRTHS)
    user.upload("<i>.xml", BIRTHS.to_sbml().encode()[:300])
    assert "Could not load &lt;i&gt;.xml" in user.page
    assert user.press("Run").model_name == "births"


def test_markup_and_quotes_in_an_upload_stay_text(tmp_path, monkeypatch):
    name, content = "it's <u>.xml", BIRTHS.to_sbml().replace('"births"', '"&lt;u&gt;"')
    monkeypatch.chdir(tmp_path)
    Path(name).write_text(content)
    user = User(BIRTHS)
    result = user.upload(name, content.encode())
    assert result.model_name == "<u>"
    assert "<u>" not in user.page
    assert (user.run_shown_code()["result"].value == result.value).all()


def test_a_typed_path_is_loaded_once_it_is_entered(tmp_path):
    (path := tmp_path / "turnover.xml").write_text(TURNOVER.to_sbml())
    user = User(BIRTHS)
    assert user.fill({"BioModels id or path": f" {path} "}).model_digest == BIRTHS.digest
    user.find("BioModels id or path")._handle_custom_msg({"event": "submit"}, [])
    assert user.settled().model_digest == TURNOVER.digest


def test_a_negative_rate_runs_backward_with_one_click_to_count_it_as_zero():
    user = asking_a_value(FALLING, 100.0)
    user.box("top").value = 2.75
    result = user.settled()
    assert "its reaction runs backward" in user.page
    # X flips from 2 to 3 at the rate 0.75, and back at 0.25.
    assert result.value == pytest.approx(2.75, rel=0.03)
    assert user.run_shown_code(model=FALLING)["result"].value == result.value
    assert user.press("Count it as 0").value == pytest.approx(3, rel=0.03)
    assert user.fill({"Negative rates": "error"}) is None
    assert "under Advanced" in user.page


def test_names_are_offered_and_commas_within_them_split_nothing():
    user = User(named_model())
    assert {'"LacI protein"', "s1", "Free_drug", "s3"} <= set(user.find("Quantity").options)
    assert "twin" not in user.find("Quantity").options  # A reaction has that name too.
    user.edit({"View": "Value", "Time": 0})
    result = user.fill({"Quantity": '"5\'UTR, free", [A(b=None, c=1)], max(s1, 0)'})
    assert result.value.tolist() == [50, 0.5, 30]
    assert user.fill({"Quantity": "5'UTR, free"}).value == 50
    assert user.fill({"Measure": "peak along the path"}).value == 50


@pytest.mark.slow
def test_names_stay_text_on_sliders_and_in_the_picture(pictures):
    user = User(named_model())
    user.fill({"Find by name": "nope", "Species": ["s4"], "Fraction of value": 0.2})
    (slider,) = user.of_kind(ipywidgets.IntSlider)
    assert slider.description == "s4 at start"
    (row,) = (box for box in user.of_kind(ipywidgets.HBox) if slider in box.children)
    assert html.escape(HOSTILE) in row.children[2].value
    assert HOSTILE not in user.page
    assert user.pictures
