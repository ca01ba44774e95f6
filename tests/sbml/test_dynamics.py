"""What files mean by rate rules, compartments that change size, draws and fractions."""

import math

import numpy as np
import pytest
from scipy import stats

import mlssa
from tests.sampling.fit import assert_follows
from tests.sbml.files import (
    assert_valid,
    codes,
    compartment,
    decay,
    event,
    function,
    initially,
    package,
    parameter,
    reaction,
    reference,
    rule,
    sbml,
    shared_data,
    species,
    tag,
)
from tests.sbml.files import math as mathml

GROWING = rule("cell", "cell", "rateRule")
DISTRIB = package("distrib")


def paths(model, times, count=1):
    return mlssa.simulate(model, times, paths=count, seed=1, workers=1)


def assert_round_trips(model):
    text = model.to_sbml()
    assert_valid(text)
    assert mlssa.loads(text) == model
    return mlssa.loads(text)


@pytest.mark.parametrize("growth", [GROWING, rule("cell", "exp(time)")])
def test_a_growing_compartment_keeps_amounts_and_dilutes_concentrations(growth):
    model = mlssa.loads(
        sbml(species("A", concentration=400), reaction("pair", "A A", "", "cell*1e-3*A^2"), growth),
        system_size=1e6,
    )
    for each in (model, assert_round_trips(model)):
        amount = 1 / (1 / 400 + 2e-3 * (1 - math.exp(-2)))
        found = mlssa.approximate(each, ["A", "[A]"], 2).value
        assert found == pytest.approx([1e6 * amount, amount / math.exp(2)], rel=1e-5)


def test_a_count_that_a_trigger_works_out_from_a_growing_volume_is_exact():
    stop = event("stop", "X*cell >= 7", {"k": "0"})
    text = sbml(
        species("X", concentration=0), parameter("k", 9), reaction("make", "", "X", "k"), GROWING,
        stop,
    )  # fmt: skip
    assert (paths(mlssa.loads(text), [5], 40)["X"] == 7).all()


def test_a_rate_rule_on_a_concentration_holds_while_its_compartment_grows():
    model = mlssa.loads(sbml(species("S", concentration=2), rule("S", "-3", "rateRule"), GROWING))
    assert mlssa.approximate(model, "[S]", 1).value == pytest.approx(-1, rel=1e-5)
    assert paths(assert_round_trips(model), [1])["S"].item() == pytest.approx(-math.e, rel=1e-6)


def test_a_model_without_counts_needs_no_system_size():
    model = mlssa.loads(sbml(species("S", 0.25), rule("S", "-S", "rateRule"), units="mole"))
    assert mlssa.estimate(model, "S", 1).value == pytest.approx(0.25 / math.e)


def test_a_delayed_concentration_fills_the_compartment_as_it_is_then():
    dose = event("dose", "time >= 1", {"X": "1e6*time"}, tag("delay", mathml("1")))
    text = sbml(species("X", concentration=0), reaction("idle", "X", "", "0"), GROWING, dose)
    for model in (mlssa.loads(text), assert_round_trips(mlssa.loads(text))):
        assert paths(model, [2])["[X]"].item() == pytest.approx(1e6, rel=1e-5)
        assert mlssa.approximate(model, "[X]", 2).value == pytest.approx(1e6, rel=1e-5)


def test_a_random_size_carries_the_initial_concentration_with_it():
    text = sbml(
        species("X", concentration=1e6), reaction("idle", "X", "", "0"), compartment(),
        initially("cell", "uniform(1, 3)"), root=DISTRIB,
    )  # fmt: skip
    found = paths(assert_round_trips(mlssa.loads(text)), [0], 5000)
    assert found["[X]"] == pytest.approx(1e6, abs=1)
    assert_follows(found["cell"], stats.uniform(1, 2).cdf)


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("fresh(1) + fresh(1)", stats.norm(0, math.sqrt(2))),
        ("twice(normal(0, 1))", stats.norm(0, 2)),
        ("twice(twice(fresh(1)) + fresh(1))", stats.norm(0, math.sqrt(20))),
        ("again(normal(0, 1))", stats.norm(0, math.sqrt(5))),
    ],
)
def test_each_call_draws_anew_but_an_argument_is_drawn_once(formula, law):
    text = sbml(
        function("fresh", "lambda(sd, normal(0, sd))"), function("twice", "lambda(x, x + x)"),
        function("again", "lambda(x, x + normal(x, 1))"), parameter("y"), initially("y", formula),
        root=DISTRIB,
    )  # fmt: skip
    assert_follows(paths(assert_round_trips(mlssa.loads(text)), [0], 10_000)["y"], law.cdf)


def test_rate_of_may_be_an_annotated_function():
    mark = tag(
        "symbols",
        xmlns="http://sbml.org/annotations/symbols",
        definition="http://en.wikipedia.org/wiki/Derivative",
    )
    slope = tag("functionDefinition", tag("annotation", mark), mathml("lambda(a, NaN)"), id="slope")
    model = mlssa.loads(decay("3*X", slope, parameter("r"), rule("r", "slope(X)")))
    assert mlssa.approximate(model, "r", 0).value == -30


def test_a_reversible_law_with_a_variable_of_unknown_sign_keeps_its_net_rate():
    text = sbml(
        species("A", 30), species("B", 20), parameter("k", 1), rule("k", "-1", "rateRule"),
        reaction("swap", "A", "B", "k*A - B", reversible=True),
    )  # fmt: skip
    model = mlssa.loads(text)
    for k in (2, -2):
        forward, backward = model.propensities({"k": k})
        assert min(forward, backward) >= 0
        assert forward - backward == k * 30 - 20


def test_both_directions_of_a_fractional_reaction_are_rounded():
    swap = reaction("swap", "A", [reference("B", 0.25)], "2*A - B", reversible=True)
    model = mlssa.loads(sbml(species("A", 30), species("B", 20), swap))
    assert codes(model) == {"fractional_stoichiometry"}
    assert model.stoichiometry @ model.propensities() == pytest.approx([-40, 10])
    assert mlssa.approximate(assert_round_trips(model), "swap", 0).value == pytest.approx(40)


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    from validation.sbml_test_suite import unpacked

    return unpacked(shared_data("sbml-test-suite.tar.xz"), tmp_path_factory.mktemp("suite"))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "every"), [("semantic", 7), ("stochastic", 5)])
def test_a_sample_of_the_sbml_test_suite_is_right_or_refused(suite, kind, every):
    from validation.sbml_test_suite import FAULTS, judge

    with np.errstate(all="ignore"):
        verdicts = {c.number: judge(c) for c in [c for c in suite if c.kind == kind][::every]}
    assert {k: v for k, v in verdicts.items() if v.outcome in FAULTS} == {}
    assert sum(v.outcome == "right" for v in verdicts.values()) > 0.7 * len(verdicts)
