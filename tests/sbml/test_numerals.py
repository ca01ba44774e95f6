import math

import pytest

import mlssa
from tests.sbml.files import compartment, decay, reaction, reference, sbml, species, tag, unit
from tests.sbml.files import math as mathml


def cn(type_, text):
    return tag("cn", text.replace("|", "<sep/>"), type=type_)


def level_1(formula="X", parameter="k", **reactant):
    """X = 10 decays, and the parameter is 7."""
    side = tag("listOfReactants", tag("speciesReference", species="X", **reactant))
    law = tag("kineticLaw", formula=formula)
    model = tag(
        "model",
        tag("listOfCompartments", tag("compartment", name="c")),
        tag("listOfSpecies", tag("species", name="X", compartment="c", initialAmount=10)),
        tag("listOfParameters", tag("parameter", name=parameter, value=7)),
        tag("listOfReactions", tag("reaction", side, law, name="r", reversible=False)),
    )
    return tag("sbml", model, xmlns="http://www.sbml.org/sbml/level1", level=1, version=2)


def rate(text):
    return mlssa.loads(text).propensities()[0]


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        (cn("rational", " 3 | 4 "), 0.75),
        (cn("rational", "-3.0|-4"), 0.75),
        (cn("e-notation", "1.5|+02"), 150),
        (cn("integer", "5000000000"), 5e9),
        (cn("&#105;nteger", "1.5"), 1.5),
        ("<cn id='a' class=\"type='real' >\"\n type = 'integer'>1.5</cn>", 1.5),
        ('<cn xmlns:m="http://www.w3.org/1998/Math/MathML" m:type="integer">1.5</cn>', 1.5),
        ("<cn>1<!-- a -->2</cn>", 12),
        ("<apply><!-- a --><abs/><!-- b --><ci><!-- c -->X</ci><!-- d --></apply>", 10),
    ],
)
def test_a_number_is_read_as_written(formula, value):
    assert rate(decay(formula)) == value


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (cn("rational", "1.5|4"), "numerator '1.5' .* not an integer"),
        (cn("rational", "1e2|4"), "numerator '1e2' .* not an integer"),
        (cn("rational", "1|2.5"), "denominator '2.5' .* not an integer"),
        (cn("rational", "1|0"), "divides by zero"),
        (cn("rational", "3000000000|4"), "32 bits"),
        (cn("rational", "1.5"), "has 0 <sep/>, but needs 1"),
        (cn("rational", "3|4|5"), "has 2 <sep/>, but needs 1"),
        (cn("e-notation", "1|2.5"), "exponent '2.5' .* not an integer"),
        (cn("e-notation", "1|-4294967296"), "32 bits"),
        (cn(None, "1|2"), "has 1 <sep/>, but needs 0"),
        (cn("integer", "1|2"), "has 1 <sep/>, but needs 0"),
        (cn(" rational", "1|2"), "the type ' rational'"),
        (cn(None, "1" * 200_000 + "x"), "is not a number"),
        ("<cn>1<ci>2</ci></cn>", "<ci> cannot stand inside <cn>"),
        ("<cn>1<notes/>2</cn>", "<notes> cannot stand inside <cn>"),
        ("<ci>X<sep/>Y</ci>", "<sep> cannot stand inside <ci>"),
        ("<apply><times/>3<ci>X</ci></apply>", "the text '3'"),
        ("<apply><root/><cn>8</cn><degree><cn>3</cn></degree></apply>", "must follow <root/>"),
        ("<apply><log/><cn>8</cn><logbase><cn>2</cn></logbase></apply>", "must follow <log/>"),
        ("<apply><root/><degree><cn>3</cn><cn>2</cn></degree><cn>8</cn></apply>", "has 2 parts"),
    ],
    ids=lambda value: value[:50],
)
def test_mathml_that_libsbml_would_misread_is_refused(formula, message):
    with pytest.raises(mlssa.ModelError, match=f"line 3: .*{message}"):
        mlssa.loads(decay(formula))


def level_2(*parts):
    return sbml(species("X", 10), *parts, level=2, version=4)


BY_ZERO = reference("X", None, tag("stoichiometryMath", mathml(cn("rational", "4|0"))))
WRONG = {
    "denominator='0' divides by zero": level_1(denominator=0),
    "denominator='4294967298' .* 32 bits": level_1(stoichiometry=4, denominator=2**32 + 2),
    "stoichiometry is empty": level_1(stoichiometry=""),
    "'1e2.5' is not a number": level_1("X*1e2.5"),
    "'1e' is not a number": level_1("X*1e"),
    "'9{23}' is too large": level_1("9" * 23),
    "take the id 'NAN' for a number": level_1("X - -NAN", "NAN"),
    "scale=.* 32 bits": level_2(unit("substance", "item", scale=2**32 + 1)),
    "exponent=.* 32 bits": level_2(unit("substance", "item", exponent=2**32 + 1)),
    "spatialDimensions=.* 32 bits": level_2(compartment(spatialDimensions=2**32)),
    "denominator '0' .* divides by zero": level_2(reaction("r", [BY_ZERO], "", "X")),
}


@pytest.mark.parametrize("message", WRONG)
def test_an_attribute_that_libsbml_would_misread_is_refused(message):
    with pytest.raises(mlssa.ModelError, match=message):
        mlssa.loads(WRONG[message])


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("sqr(X)", 100), ("sqrt(X)", 10**0.5), ("log(X)", math.log(10)), ("log10(X)", 1),
        ("pow(X, 3)", 1000), ("ceil(2.5)", 3), ("floor(2.5)", 2), ("abs(-X)", 10),
        ("exp(2)", math.exp(2)), ("acos(.5)", math.pi / 3), ("asin(.5)", math.pi / 6),
        ("atan(1)", math.pi / 4), ("sin(1)/cos(1)/tan(1)", 1), ("1/2", 0.5), ("1.e2-1E-1", 99.9),
    ],
)  # fmt: skip
def test_level_1_functions_have_their_level_1_meaning(formula, value):
    assert rate(level_1(formula)) == pytest.approx(value)


@pytest.mark.parametrize("id_", ["Inf", "k1e", "massi"])
def test_a_level_1_id_is_not_taken_for_a_number_or_a_law(id_):
    assert rate(level_1(f"X*{id_} + -{id_}", id_)) == 63


@pytest.mark.parametrize("law", ["massi", "massr", "uui", "hillmmr", "uaii", "ordbbr", "ppbr"])
def test_a_predefined_level_1_law_is_named(law):
    with pytest.raises(mlssa.UnsupportedModelError, match=f"predefined Level 1 rate law {law}.*r"):
        mlssa.loads(level_1(f"c*{law}(X, k)"))
