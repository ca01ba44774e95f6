import pytest
from hypothesis import given, settings

import mlssa
from mlssa import Model, Reaction
from mlssa.model.printer import format_expression
from tests.model.trees import TREES
from tests.sbml.files import (
    assert_valid,
    compartment,
    event,
    initially,
    math,
    parameter,
    reaction,
    rule,
    sbml,
    species,
    tag,
)

RICH = sbml(
    compartment(size=2), species("A", concentration=0.3), species("B"),
    species("Pool", 0.123, boundaryCondition=True),
    species("Sum", boundaryCondition=True), rule("Sum", "A + B"),
    parameter("k", 0.1 + 0.2), parameter("start", 5), parameter("swap_k", 4), parameter("unused"),
    initially("B", "start/7"),
    reaction("swap", "A Pool", "B Sum", "k*A*Pool - swap_k*B", reversible=True, local={"k": 1 / 3}),
    reaction("follow", "B", "", "piecewise(k*Sum, time < 2, abs(swap))"),
    event("e", "A < 0.1", {"A": "1", "k": "2*k"}, tag("priority", math("1")), False, False, False),
    name="Gène &amp; &quot;co&quot;", units="mole",
)  # fmt: skip
MEMBERS = (
    "name", "species", "initial", "boundary", "compartments", "reactions", "rules", "events",
    "system_size", "system_size_reason", "negative_rates", "notices", "digest",
)  # fmt: skip


def assert_loads_back(model):
    text = model.to_sbml()
    back = mlssa.loads(text)
    for member in MEMBERS:
        assert getattr(back, member) == getattr(model, member), member
    assert repr(back.parameters) == repr(model.parameters)
    assert_valid(text)
    return back


@pytest.mark.parametrize("name", mlssa.examples())
def test_each_example_loads_back(name):
    assert_loads_back(mlssa.load(name, system_size="auto"))


def test_rules_events_and_settings_load_back_and_still_respond_to_new_values():
    model = mlssa.loads(RICH, system_size=70, negative_rates="zero").with_values({"A": 11})
    back = assert_loads_back(assert_loads_back(model))
    assert back.with_values({"start": 7, "cell": 9}).initial == {"A": 11, "B": 70}
    with pytest.raises(ValueError, match="was split"):
        back.with_values({"swap.k": -1})


def test_ids_that_sbml_does_not_allow_load_back():
    model = Model(
        {"é": 3, "e_": 4, "α": 5, "container": 6},
        {"a.b": 1e-300, "a_b": 2 / 3, "time": 3, "same": 4},
        [Reaction("2 é -> α", "a.b*time", id="same"), Reaction("-> e_", "a_b*same", id="r.x")],
    )  # fmt: skip
    assert_loads_back(model)


def test_an_empty_model_loads_back():
    assert_loads_back(Model({}))


def test_options_win_over_what_the_file_recorded():
    text = Model({"X": 3}, negative_rates="zero").to_sbml()
    model = mlssa.loads(text, negative_rates="error", system_size=10)
    assert (model.negative_rates, model.initial, model.system_size) == ("error", {"X": 30}, 10)


def test_another_simulator_reads_the_same_rates():
    roadrunner = pytest.importorskip("roadrunner")
    model = mlssa.load("mapk_cascade")
    assert roadrunner.RoadRunner(model.to_sbml()).getReactionRates() == pytest.approx(
        model.propensities()
    )


@settings(max_examples=100, deadline=None, derandomize=True)
@given(TREES)
def test_any_law_loads_back_exactly(tree):
    model = Model(
        {"X": 3}, {"k": 2, "R.k": 3}, [Reaction("X ->", propensity=format_expression(tree))]
    )
    assert mlssa.loads(model.to_sbml()) == model
