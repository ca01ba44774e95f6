import pickle

import pytest

import mlssa
from tests.sbml.files import (
    codes,
    compartment,
    decay,
    event,
    function,
    math,
    package,
    parameter,
    reaction,
    reference,
    rule,
    sbml,
    species,
    tag,
)

ALGEBRAIC = tag("algebraicRule", math("X - 1"))
HUGE = reaction("vast", [reference("X", 1e12)], "", "1")
MISPLACED = (
    "random numbers (distrib) outside event assignments, delays and initial assignments: {}".format
)
STAND_IN = tag(
    "functionDefinition",
    tag("annotation", tag("distribution", xmlns="http://sbml.org/annotations/distribution")),
    math("lambda(mean, mean)"),
    id="draw",
)


@pytest.mark.parametrize(
    ("text", "obstacle"),
    [
        (decay("delay(X, 1)"), "the delay function: reaction decay"),
        (
            decay("f(X)", function("f", "lambda(x, delay(x, 1))")),
            "the delay function: reaction decay",
        ),
        (
            decay("draw(X)", STAND_IN),
            "random numbers by an annotated function (use the distrib package): reaction decay",
        ),
        (decay("normal(0, 1)", root=package("distrib")), MISPLACED("reaction decay")),
        (
            decay("X", event("e", "X < uniform(0, 9)", {"X": "1"}), root=package("distrib")),
            MISPLACED("event e"),
        ),
        (
            decay("X", reaction("quick", "X", "", "1", fast=True), version=1),
            "fast reactions: quick",
        ),
        (decay("X", ALGEBRAIC), "algebraic rules: rule 1"),
        (
            decay("X", rule("X", "1", "rateRule")),
            "species that both a rate rule and a reaction change: X",
        ),
        (decay("X", HUGE), "huge or undefined stoichiometry: 1e+12 X in vast"),
        (
            decay("X", parameter("c", 1), rule("c", "1", "rateRule"), conversionFactor="c"),
            "varying stoichiometry: X in decay",
        ),
        (
            decay("X", parameter("c"), rule("c", "X"), conversionFactor="c"),
            "varying stoichiometry: X in decay",
        ),
        (decay(None), "reactions with a missing kinetic law: decay"),
    ],
    ids=lambda value: value if len(value) < 80 else "",
)
def test_an_unsupported_construct_is_refused_by_name_and_element(text, obstacle):
    with pytest.raises(mlssa.UnsupportedModelError) as caught:
        mlssa.loads(text)
    assert caught.value.obstacles == (obstacle,)
    assert obstacle in str(caught.value)


@pytest.mark.parametrize("name", ["qual", "multi", "spatial", "arrays", "novel"])
def test_a_package_is_refused_when_it_is_used_and_not_when_it_is_only_declared(name):
    assert mlssa.loads(decay(root=package(name), version=1)).species == ("X",)
    with pytest.raises(mlssa.UnsupportedModelError, match=f"the {name} package"):
        mlssa.loads(decay(root=package(name), version=1, extra=f"<{name}:listOfThings/>"))


@pytest.mark.parametrize("name", ["layout", "render", "groups"])
def test_cosmetic_packages_are_ignored_even_if_broken_and_flagged_as_required(name):
    text = decay(root=package(name), version=1, extra=f"<{name}:odd><{name}:odder/></{name}:odd>")
    assert mlssa.loads(text) == mlssa.loads(decay())


def test_all_obstacles_and_the_missing_size_come_at_once_and_survive_pickling():
    with pytest.raises(mlssa.UnsupportedModelError) as caught:
        mlssa.loads(decay("delay(X, 1)", ALGEBRAIC, HUGE, units="mole"))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (len(error.obstacles), error.suggested_system_size) == (3, 100)
    assert "system_size=100" in str(error)


def test_an_unused_function_is_no_obstacle():
    assert mlssa.loads(decay("X", STAND_IN, function("f", "lambda(x, delay(x, 1))"))).notices == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (decay("kk*X", parameter("k", 1)), "reaction decay: unknown id 'kk'. Did you mean 'k'"),
        (decay("massi(X, 2)"), "unknown function 'massi'"),  # predefined only in Level 1
        (decay("f(X, 1)", function("f", "lambda(x, x)")), "f takes 1 argument"),
        (decay("f(X)", function("f", "lambda(x, f(x))")), "calls itself"),
        (decay("k", parameter("k")), "'k' is used but has no value"),
        (decay("X", parameter("X", 1)), "'X' is defined 2 times"),
        (decay("X", reaction("r", "Y", "", "1")), "unknown species 'Y'"),
        (decay("X", species("Y", 1, compartment="cel")), "Did you mean 'cell'"),
        (decay("X", species("Y", 1, 1)), "both an initial amount and a concentration"),
        (decay("X", rule("ghost", "1")), "unknown id 'ghost'"),
        (decay("X", rule("X", "1"), event("e", "true", {"X": "2"})), "defined by a rule"),
        (sbml(compartment(size=0), species("X", concentration=1)), "has size 0"),
        (decay("<cn>1,5</cn>"), "'1,5' is not a number"),
        (decay('<cn type="integer" base="16">10</cn>'), "base 10"),
        (decay("<apply><divide/><cn>1</cn></apply>"), "divide takes 2"),
        (decay("<apply><gcd/><cn>1</cn></apply>"), "gcd"),
        (
            decay(tag("piecewise", tag("otherwise", "<pi/>"), tag("piece", "<pi/><true/>"))),
            "must be the last",
        ),
        (decay("X", parameter("k", "0,5")), "line .*value attribute"),
        (decay().replace("stoichiometry=", "stoichometry="), "stoichometry"),
        (decay().replace("listOfReactions", "listOfReaction"), "listOfReaction"),
        (decay().replace(' hasOnlySubstanceUnits="true"', ""), "hasOnlySubstanceUnits"),
    ],
    ids=lambda value: value if len(value) < 80 else "",
)
def test_an_invalid_model_is_an_error_that_names_the_fault(text, message):
    with pytest.raises(mlssa.ModelError, match=message):
        mlssa.loads(text)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<species ", '<species metaid="1 1" sboTerm="x" '),
        ("<listOfSpecies>", "<notes>plain <b>text</b></notes><annotation/><listOfSpecies>"),
        ("<listOfSpecies>", "<listOfRules/><listOfSpecies>"),
        (' constant="false"', ""),
        ("<model ", '<model id="not-an-id" '),
    ],
)
def test_errors_that_do_not_touch_the_mathematics_do_not_block(old, new):
    assert mlssa.loads(decay(version=1).replace(old, new)) == mlssa.loads(decay())


def test_an_unknown_attribute_gives_a_notice():
    assert codes(mlssa.loads(decay("X", species("Y", 1, colour="red")))) == {"unknown_attribute"}


def test_an_element_of_another_tool_is_ignored_with_a_notice():
    model = mlssa.loads(decay(extra='<tool xmlns="urn:tool"><view/></tool>'))
    assert codes(model) == {"package_ignored"}


def test_level_1_has_rate_rules_and_algebraic_rules_too():
    text = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model>
        <listOfCompartments><compartment name="c"/></listOfCompartments>
        <listOfParameters><parameter name="q" value="0"/></listOfParameters>
        <listOfRules>{}</listOfRules></model></sbml>""".format
    growing = mlssa.loads(text('<parameterRule name="q" formula="3" type="rate"/>'))
    assert mlssa.approximate(growing, "q", 2).value == pytest.approx(6)
    with pytest.raises(mlssa.UnsupportedModelError, match="algebraic rules"):
        mlssa.loads(text('<algebraicRule formula="q - 1"/>'))
