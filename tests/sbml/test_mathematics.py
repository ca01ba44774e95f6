import math as m

import pytest

import mlssa
from tests.sbml.files import (
    codes,
    compartment,
    decay,
    event,
    function,
    initially,
    math,
    parameter,
    reaction,
    reference,
    rule,
    sbml,
    species,
    tag,
)

INVERSES = m.asinh(2) + 2 * m.acosh(2) + 3 * m.atanh(0.5)


def rate(text, t=0.0):
    return mlssa.loads(text).propensities(t=t)[0]


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("1/2 * X", 5), ("X - 3 - 2", 5), ("-X + 12", 2), ("2^3^2", 512), ("root(3, 27)", 3),
        ("sqrt(X)", m.sqrt(10)), ("log10(X)", 1), ("log(2, 8)", 3), ("ln(X)", m.log(10)),
        ("exp(1) - exponentiale + pi", m.pi), ("abs(-2) + floor(1.7) + ceil(1.2)", 5),
        ("factorial(5)", 120), ("rem(-7, 2)", -1), ("quotient(-7, 2)", -3),
        ("max(1, X, 3) + min(4, 2, 3)", 12), ("avogadro", 6.02214179e23), ("2 * time", 6),
        ("piecewise(1, X < 5, 2, X < 20, 3)", 2), ("piecewise(1, X < 5, 3)", 3),
        ("lt(1, 2, X) + gt(3, 2, 2) + eq(2, 2, 2) + neq(1, 2) + geq(2, 2) + leq(3, 2)", 4),
        ("xor(true, true, true) + and(true, false) + or(false, true) + not(false)", 3),
        ("implies(false, false) + implies(true, false)", 1),
        ("sin(1) + 2*cos(1) + 3*tan(1)", m.sin(1) + 2 * m.cos(1) + 3 * m.tan(1)),
        ("sec(1) + 2*csc(1) + 3*cot(1)", 1 / m.cos(1) + 2 / m.sin(1) + 3 / m.tan(1)),
        ("sinh(1) + 2*cosh(1) + 3*tanh(1)", m.sinh(1) + 2 * m.cosh(1) + 3 * m.tanh(1)),
        ("sech(1) + 2*csch(1) + 3*coth(1)", 1 / m.cosh(1) + 2 / m.sinh(1) + 3 / m.tanh(1)),
        ("arcsin(0.5) + 2*arccos(0.5) + 4*arctan(1)", m.pi * 11 / 6),
        ("arcsec(2) + 3*arccsc(2) + 4*arccot(1)", m.pi * 11 / 6),
        ("arcsinh(2) + 2*arccosh(2) + 3*arctanh(0.5)", INVERSES),
        ("arccsch(0.5) + 2*arcsech(0.5) + 3*arccoth(2)", INVERSES),
        ('<cn type="rational">1<sep/>4</cn>', 0.25), ('<cn type="integer">30000000000</cn>', 3e10),
        ('<cn type="e-notation">1.1<sep/>-7</cn>', 1.1e-7), ("<apply><plus/></apply>", 0),
        ("<apply><times/><apply><times/></apply><ci>X</ci></apply>", 10),
        ("<semantics><ci>X</ci><annotation>x</annotation></semantics>", 10),
    ],
)  # fmt: skip
def test_mathml_has_its_usual_value(law, expected):
    assert rate(decay(law), t=3) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("id_", ["lambda", "int", "E", "t", "pi", "gamma", "cdef", "x", "time"])
def test_an_id_is_only_a_label(id_):
    assert rate(sbml(species(id_, 7), reaction("r", id_, "", f"<ci>{id_}</ci>"))) == 7


def test_functions_nest_in_any_order_and_their_arguments_shadow_ids():
    outer, inner = function("f", "lambda(X, y, g(y, X) + 1)"), function("g", "lambda(X, y, X/y)")
    assert rate(decay("f(2, X)", outer, inner)) == 10 / 2 + 1


def test_a_local_parameter_shadows_a_global_one_only_in_its_own_reaction():
    text = decay("k*X", parameter("k", 2), reaction("own", "X", "", "k*X", local={"k": 5, "X": 3}))
    model = mlssa.loads(text)
    assert model.parameters == {"k": 2, "own.k": 5, "own.X": 3}
    assert model.with_values({"own.k": 7}).propensities().tolist() == [20, 21]


def test_a_reaction_id_stands_for_its_rate():
    text = decay("3*X", reaction("follow", "", "X", "decay/2"))
    assert mlssa.loads(text, system_size=4).propensities() == pytest.approx([120, 60])


def test_initial_assignments_are_evaluated_in_dependency_order_and_follow_new_values():
    text = sbml(
        species("X"), parameter("a"), parameter("b"), parameter("c", 2),
        initially("X", "a + 1"), initially("a", "2*b"), rule("b", "c^2"),
    )  # fmt: skip
    model = mlssa.loads(text)
    assert model.initial == {"X": 9}
    assert model.with_values({"c": 3}).initial == {"X": 19}
    assert model.with_values({"X": 1}).with_values({"c": 3}).initial == {"X": 1}


@pytest.mark.parametrize("assign", [initially, rule])
def test_a_cycle_is_an_error(assign):
    with pytest.raises(mlssa.ModelError, match="cycle"):
        mlssa.loads(sbml(parameter("a"), parameter("b"), assign("a", "b"), assign("b", "a")))


def test_a_compartment_may_take_its_size_from_a_constant_rule():
    parts = compartment(size=None), parameter("r", 2), rule("cell", "r^3")
    model = mlssa.loads(sbml(*parts, species("X", concentration=2)))
    assert (model.initial, model.with_values({"r": 3}).initial) == ({"X": 16}, {"X": 54})


def test_a_missing_size_is_1_with_a_notice_only_where_it_matters():
    assert codes(mlssa.loads(decay("X", compartment(size=None)))) == set()
    assert codes(mlssa.loads(decay("cell*X", compartment(size=None)))) == {"default_size"}


def test_a_reactant_listed_twice_is_consumed_twice_and_a_modifier_not_at_all():
    model = mlssa.loads(sbml(species("X", 9), species("E", 2), reaction("r", "X X", "", "E*X^2")))
    assert model.stoichiometry.tolist() == [[-2], [0]]
    assert model.propensities().tolist() == [162]


def test_only_the_net_change_of_a_changing_species_has_to_be_whole():
    sides = [reference("X", 0.5), reference("B", 0.3)], [reference("X", 1.5), reference("Y", -2)]
    parts = species("X", 1), species("Y", 1), species("B", 1, boundaryCondition=True)
    assert mlssa.loads(sbml(*parts, reaction("r", *sides, "1"))).stoichiometry.tolist() == [
        [1],
        [-2],
    ]


def test_a_species_conversion_factor_wins_over_that_of_the_model():
    text = sbml(
        species("X", 10), species("Y", 0, conversionFactor="own"), parameter("all", 2),
        parameter("own", 3), reaction("r", "X", "Y", "1"), conversionFactor="all",
    )  # fmt: skip
    assert mlssa.loads(text).stoichiometry.tolist() == [[-2], [3]]


@pytest.mark.parametrize(
    ("product", "more", "options"),
    [
        (reference("X", None, tag("stoichiometryMath", math("n"))), [], {"level": 2, "version": 4}),
        ('<speciesReference id="made" species="X"/>', [initially("made", "n")], {}),
        ('<speciesReference id="made" species="X"/>', [rule("made", "n")], {}),
        (reference("X"), [], {"conversionFactor": "n"}),
    ],
)
def test_a_stoichiometry_from_a_parameter_cannot_be_changed_afterwards(product, more, options):
    parts = species("X", 0), parameter("n", 3), parameter("k", 1), reaction("r", "", [product], "k")
    model = mlssa.loads(sbml(*parts, *more, **options))
    assert model.with_values({"k": 2, "n": 3}).stoichiometry.tolist() == [[3]]
    with pytest.raises(ValueError, match="'n' would change the stoichiometry of 'X'"):
        model.with_values({"n": 4})


def test_a_species_reference_id_stands_for_its_stoichiometry():
    made = '<speciesReference id="made" species="X" stoichiometry="4"/>'
    assert rate(sbml(species("X", 0), reaction("r", "", [made], "8/made"))) == 2


def test_events_keep_their_settings():
    priority = tag("priority", math("X")) + tag("delay", math("0"))
    text = decay("X", event("e", "time >= 5", {"X": "100"}, priority, False, False, False))
    model = mlssa.loads(text)
    (read,) = model._network.events
    assert model.events == ("e: when 5 <= time, set X = 100",)
    assert (read.initial_value, read.persistent, read.use_trigger_values) == (False, False, False)
    assert read.priority.value == "X"


@pytest.mark.parametrize("version", [1, 4])
def test_level_2_events_have_the_defaults_of_the_specification(version):
    bare = event(None, "X < 3", {"X": "5"}, initial=None, persistent=None, at_trigger=None)
    text = decay("X", bare, level=2, version=version).replace("level2/version1", "level2")
    (read,) = mlssa.loads(text)._network.events
    assert (read.initial_value, read.persistent, read.use_trigger_values) == (True, True, True)


def test_elements_without_a_formula_have_no_effect_and_constraints_give_a_notice():
    empty = tag("assignmentRule", variable="k"), tag("event", useValuesFromTriggerTime=True)
    model = mlssa.loads(decay("k", parameter("k", 2), *empty, tag("constraint", math("X < 1"))))
    assert (model.propensities().tolist(), model.events) == ([2], ())
    assert codes(model) == {"missing_math", "constraints"}


@pytest.mark.parametrize(("version", "word"), [(1, "specie"), (2, "species")])
def test_level_1_has_infix_formulas_in_concentrations(version, word):
    model = mlssa.loads(
        f"""<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="{version}"><model>
        <listOfCompartments><compartment name="c" volume="2"/></listOfCompartments>
        <listOfSpecies><{word} name="Pi" compartment="c" initialAmount="8"/></listOfSpecies>
        <listOfParameters><parameter name="q" value="0"/></listOfParameters>
        <listOfRules><parameterRule name="q" formula="sqr(Pi)"/></listOfRules>
        <listOfReactions><reaction name="r" reversible="false"><listOfReactants>
        <{word}Reference {word}="Pi" stoichiometry="4" denominator="2"/></listOfReactants>
        <kineticLaw formula="k*log(Pi) + q"><listOfParameters><parameter name="k" value="3"/>
        </listOfParameters></kineticLaw></reaction></listOfReactions></model></sbml>"""
    )
    assert model.propensities() == pytest.approx([3 * m.log(4) + 16])
    assert model.stoichiometry.tolist() == [[-2]]


@pytest.mark.parametrize("name", ["t", "time", "Time"])
def test_an_undeclared_t_is_the_time_with_a_notice(name):
    bare = f"<ci>{name}</ci>"
    dose = event("dose", f"<apply><geq/>{bare}<cn>2</cn></apply>", {"X": "X + 100"})
    model = mlssa.loads(sbml(species("X", 0), reaction("make", "", "X", bare), dose))
    assert [notice.code for notice in model.notices] == ["undeclared_time"]
    assert mlssa.approximate(model, "X", 4).value == pytest.approx(100 + 4**2 / 2)
