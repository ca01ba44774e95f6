"""The explorer without a browser, driven through the controls that a user sees."""

import base64
import html
import json
import re
import threading
from pathlib import Path

import ipywidgets
import pytest

import mlssa
from mlssa import Model, Reaction
from mlssa.widgets import Explorer, answer
from tests.sbml.named import HOSTILE, named_model

BIRTHS = Model({"X": 0}, {"k": 10 / 3}, [Reaction("-> X", rate="k")], name="births")
GENE = Path(__file__).parents[2] / "models" / "sbml" / "gene_expression.xml"


class User:
    def __init__(self, model=None):
        self.explorer = Explorer(model)

    def visible(self, widget=None):
        widget = widget or self.explorer
        if widget.layout.display != "none":
            yield widget
            for child in getattr(widget, "children", ()):
                yield from self.visible(child)

    def find(self, name):
        return next(
            widget
            for widget in self.visible()
            if name in (getattr(widget, "description", ""), getattr(widget, "placeholder", ""))
        )

    def of_kind(self, kind):
        return [widget for widget in self.visible() if isinstance(widget, kind)]

    def box(self, label):
        slider = self.find(label)
        return next(r for r in self.of_kind(ipywidgets.HBox) if slider in r.children).children[1]

    def fill(self, values):
        for name, value in values.items():
            self.find(name).value = value
        return self.settled()

    def press(self, name):
        self.find(name).click()
        return self.settled()

    def view(self, label):
        self.of_kind(ipywidgets.ToggleButtons)[0].label = label
        return self.settled()

    def upload(self, name, content):
        sent = {"name": name, "type": "", "size": len(content), "last_modified": 0}
        self.find("Upload").set_state({"value": [sent | {"content": memoryview(content)}]})
        return self.settled()

    def settled(self):
        assert self.explorer.wait(120)
        return self.explorer.result

    @property
    def page(self):
        return "\n".join(text.value for text in self.of_kind(ipywidgets.HTML | ipywidgets.Label))

    def run_shown_code(self, **names):
        exec(html.unescape(re.search("<pre>(.*)</pre>", self.page, re.DOTALL)[1]), names)
        return names["result"]


@pytest.fixture(autouse=True)
def _quick_pictures(monkeypatch, request):
    monkeypatch.setattr(answer, "_PAUSE_BEFORE_DRAWING", 0)
    if "pictures" not in request.fixturenames:
        monkeypatch.setattr(answer, "picture", lambda result, run: b"")


@pytest.fixture
def pictures():
    """Have the plots drawn, which takes longer than the runs. Gives those on the page."""
    return lambda user: [bytes(image.value) for image in user.of_kind(ipywidgets.Image)]


def test_it_opens_on_an_adaptive_run_to_a_mean_squared_error(pictures):
    user = User()
    assert "2 P -&gt; D" in user.page
    result = user.press("Run")
    assert (result.method, result.arguments["mse"], result.converged) == ("adaptive", 1, True)
    assert result.value == pytest.approx(3714.16, abs=5)
    assert "bias²" in user.page
    assert pictures(user)[0].startswith(b"\x89PNG")


def test_the_advanced_settings_reach_the_run_and_the_shown_code_repeats_it():
    user = User(mlssa.load("gene_expression"))
    user.fill({"Target": "rtol", "Method": "biased", "Control variates": False, "Seed": "4"})
    user.fill({"Coarsest step τ₀": "0.125", "Refinement K": "2", "Corrections L": "3"})
    result = user.fill({"M at start": 5})
    assert (result.ladder, result.seed) == (mlssa.Ladder(0.125, 2, 3), 4)
    assert not any(level.controlled for level in result.levels)
    assert user.run_shown_code().value == result.value


def test_the_time_course_and_the_distribution_have_views_and_code_of_their_own(pictures):
    user = User(BIRTHS)
    user.fill({"Quantity": "X, cov(X, X)", "Time": 3.0, "MSE": 0.01})
    course = user.view("Time course")
    assert course.value[:, 10] == pytest.approx([5, 5], abs=0.5)
    assert (user.run_shown_code(model=BIRTHS).value == course.value).all()
    (course_picture,) = pictures(user)
    user.fill({"Quantity": "X"})
    distribution = user.view("Distribution")
    assert distribution.quantile(0.52) == 10  # the Poisson cdf steps from 0.46 to 0.58 there
    assert (user.run_shown_code(model=BIRTHS).cdf == distribution.cdf).all()
    assert pictures(user) not in ([], [course_picture])


def test_the_download_holds_the_result():
    user = User(BIRTHS)
    result = user.press("Run")
    saved = re.search(r'download="estimate.json" href="[^,]*,([^"]*)', user.page)[1]
    assert json.loads(base64.b64decode(saved)) == result.to_dict()


def test_a_slider_reruns_and_reset_restores_the_models_values():
    user = User(BIRTHS)
    user.fill({"MSE": 0.001})
    assert user.fill({"k": 100.0}).value == pytest.approx(100, abs=0.2)
    assert user.press("Reset").value == pytest.approx(10 / 3, abs=0.2)
    assert user.box("k").value == 10 / 3


def test_a_typed_value_is_kept_exactly_when_the_browser_rounds_the_slider():
    user = User(BIRTHS)
    user.box("k").value = 12345.678
    assert user.find("k").value == pytest.approx(12345.678)
    user.fill({"k": 12400.0})
    assert "{&#x27;k&#x27;: 12345.678}" in user.page


def test_two_hundred_parameters_are_paged_and_searched():
    user = User(Model({"X": 0}, {f"k{i}": i - 1 for i in range(200)}))
    assert "1 to 8 of 201" in user.page
    user.press("Next")
    assert user.box("k8").value == 7
    user.fill({"Find by name": "K19"})
    assert "1 to 8 of 11" in user.page
    assert isinstance(user.find("k19"), ipywidgets.FloatLogSlider)


@pytest.fixture
def in_a_long_run():
    user, estimated = User(), threading.Event()
    user.fill({"MSE": 1e-4})
    for text in user.of_kind(ipywidgets.HTML):
        text.observe(lambda change: "bias²" in change.new and estimated.set(), "value")
    user.find("Run").click()
    assert estimated.wait(120)
    yield user
    user.explorer.close()


def test_stop_keeps_the_result_so_far(in_a_long_run):
    result = in_a_long_run.press("Stop")
    assert not result.converged
    assert result.value == pytest.approx(3714, rel=0.2)
    assert "Stopped." in in_a_long_run.page


def test_a_newer_request_replaces_a_long_run(in_a_long_run):
    in_a_long_run.find("Quantity").value = "M"
    in_a_long_run.find("MSE").value = 0.01
    assert in_a_long_run.press("Run").value == pytest.approx(23.79, abs=0.5)


def test_another_model_ends_the_run_and_clears_its_result(in_a_long_run):
    assert in_a_long_run.fill({"Example": "schlogl"}) is None
    assert in_a_long_run.find("Quantity").value == "X"


def test_a_model_in_concentrations_asks_for_a_volume_and_suggests_one_that_works():
    user = User("enzyme_cycle")
    assert "needs a volume" in user.page
    assert user.find("Run").disabled
    user.press("Use")
    assert not user.find("Run").disabled
    user.fill({"Volume in litres": 1e-15})
    user.press("Use")
    user.fill({"Find by name": "S"})
    assert user.box("S at start").value == 1204  # 2 µM in a femtolitre


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"Quantity": "x"}, "Did you mean &#x27;X&#x27;"),
        ({"Quantity": " "}, "Type a quantity"),
        ({"Refinement K": "<b>"}, "must be a whole number, not &#x27;&lt;b&gt;&#x27;"),
    ],
)
def test_a_bad_question_is_explained_and_can_be_corrected(fault, message):
    user = User(BIRTHS)
    before = {name: user.find(name).value for name in fault}
    user.fill(fault)
    assert user.press("Run") is None
    assert message in user.page
    user.fill(before)
    assert user.press("Run").converged
    assert message not in user.page


def test_a_broken_upload_is_explained_and_the_model_before_is_kept():
    user = User(BIRTHS)
    user.upload("<i>.xml", GENE.read_bytes()[:900])
    assert "Could not load &lt;i&gt;.xml" in user.page
    assert user.press("Run").model_name == "births"


def test_markup_and_quotes_in_an_upload_stay_text(tmp_path, monkeypatch):
    name, content = "it's <u>.xml", GENE.read_text().replace("Gene expression", "&lt;u&gt;")
    monkeypatch.chdir(tmp_path)
    Path(name).write_text(content)
    user = User(BIRTHS)
    user.upload(name, content.encode())
    result = user.press("Run")
    assert "<u>" not in user.page
    assert user.run_shown_code().value == result.value


def test_a_path_or_id_can_be_typed():
    user = User(BIRTHS)
    user.fill({"BioModels id or path": f" {GENE} "})
    user.press("Load")
    assert "3 species, 5 reactions" in user.page


def test_a_negative_rate_can_be_switched_off_from_the_advanced_panel():
    user = User()
    falling = Model({"X": 0}, {}, [Reaction("-> X", propensity="2.5 - X")])
    user.upload("falling.xml", falling.to_sbml().encode())
    user.fill({"Time": 100.0, "Method": "direct", "MSE": 0.1})
    assert user.press("Run") is None
    assert "under Advanced" in user.page
    user.fill({"Negative rates": "zero"})
    assert user.press("Run").value == pytest.approx(3, abs=0.1)


def test_names_are_offered_and_commas_within_them_split_nothing():
    user = User(named_model())
    assert {'"LacI protein"', "s1", "Free_drug", "s3"} <= set(user.find("Quantity").options)
    assert "twin" not in user.find("Quantity").options  # A reaction has that name too.
    user.fill({"Quantity": '"5\'UTR, free", [A(b=None, c=1)], max(s1, 0)', "Time": 0})
    assert user.press("Run").value.tolist() == [50, 0.5, 30]
    user.fill({"Quantity": "5'UTR, free"})
    assert user.press("Run").value == 50


def test_sliders_show_names_as_text_and_are_found_by_them():
    user = User(named_model())
    user.fill({"Find by name": "nope"})
    (slider,) = user.of_kind(ipywidgets.IntSlider)
    assert slider.description == "s4 at start"
    (row,) = (box for box in user.of_kind(ipywidgets.HBox) if slider in box.children)
    assert html.escape(HOSTILE) in row.children[2].value
    assert HOSTILE not in user.page
