"""Names, concentrations and rates. Expected values are worked out from tests/sbml/named.py."""

import math
import re

import numpy as np
import pytest

import mlssa
from mlssa import MlssaWarning, Model, Reaction
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import walk
from mlssa.model.internal import network_of, values_of
from mlssa.model.quantity import every_species, parse_quantity
from tests.sbml.files import (
    compartment,
    decay,
    event,
    parameter,
    reaction,
    rule,
    sbml,
    species,
    tag,
)
from tests.sbml.named import HOSTILE, named_model


def parsed(model, text):
    return parse_quantity(text, network_of(model), values_of(model))


def value(model, text, time=0.0, **counts):
    formulas = network_of(model).inline([parsed(model, text).formula])
    return evaluate(formulas, values_of(model) | counts, time)[0]


@pytest.fixture(scope="module", params=["read", "written and read"])
def model(request):
    return named_model() if request.param == "read" else mlssa.loads(named_model().to_sbml())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Free_drug", 4),
        ("2*Free_drug + 1", 9),
        ('"LacI protein" - 1', 29),
        ("'LacI protein'*'decay rate'", 15),
        (" LacI  protein ", 30),
        ("A(b=None, c=1)", 10),
        ('max("A(b=None, c=1)", 0)', 10),
        ("5'UTR, free", 50),
        (HOSTILE, 40),
        ('4*"q-1"', 1),
        ("s1", 30),  # the id, and not the parameter with that name
        ("time", 0),
        ('"time"', 7),
        ("[s1]", 1.5),
        ('["LacI protein"] + [ s2 ]', 2),
        ("[LacI protein]", 1.5),
        ("[feed]", 2.5),
        ("[_total]", 2.5),
        ("r1", 15),
        ("decay", 15),
        ("r2", -10),
        ("r2.forward", 30),
        ("r2.backward", 40),
    ],
)
def test_a_quantity_means_what_the_file_says(model, text, expected):
    assert value(model, text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("twin", "ambiguous. Write one of its ids: 's3', 'r2'."),
        ("1 + 'twin'", "ambiguous"),
        ("[k]", "'k' is not a species"),
        ("[r1]", "'r1' is not a species"),
        ("[Free_drug]", "is not a species"),
        ("[s1 + s2]", "unknown species"),
        ("[s1", "not closed"),
        ('"LacI protein', "not closed"),
        ("2*Free_drug protein", "put that in quotes"),
        ("2*A(b=None, c=1)", "goes in quotes"),
        ("LacI", "Did you mean 's1' (LacI protein)"),
        ("free_drug", "Did you mean '__obs0' (Free_drug)?"),
        ("zzzzzz", "s1 (LacI protein), s2 (A(b=None, c=1))"),
    ],
)
def test_a_mistake_is_explained(model, text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        parsed(model, text)


def test_setting_a_name_points_to_its_id(model):
    with pytest.raises(ValueError, match=re.escape("Did you mean 'k' (decay rate)?")):
        model.with_values({"decay rate": 1})


def test_a_law_takes_no_quotes_or_brackets():
    for law in ('"X"', "[X]"):
        with pytest.raises(ValueError, match="out of place"):
            Reaction("X ->", propensity=law)


def test_a_name_that_is_also_a_formula_stays_the_formula_and_says_so():
    model = mlssa.loads(decay("X", species("P", 3), species("XP", 1, name="X-P")))
    assert (value(model, "X-P"), value(model, '"X-P"')) == (7, 1)
    assert [notice.code for notice in parsed(model, "X-P").notices] == ["name_read_as_formula"]


def test_a_concentration_follows_its_compartment():
    growing = tag("compartment", id="cell", constant=False), rule("cell", "1 + time")
    assert value(mlssa.loads(decay("X", *growing)), "[X]", time=4.0) == 2


def test_a_species_without_a_home_has_its_amount_for_a_concentration():
    assert value(Model({"X": 7}), "[X]") == 7
    point = compartment(size=None, spatialDimensions=0)
    model = mlssa.loads(decay("X", point, species("Y", 0), rule("Y", "2*X")), system_size=5)
    for each in (model, mlssa.loads(model.to_sbml())):
        assert (value(each, "Y"), value(each, "[X]"), value(each, "[Y]")) == (100, 10, 20)


def test_a_rate_sums_the_parts_of_a_fractional_reaction():
    products = [tag("speciesReference", species="Y", stoichiometry=0.25)]
    split = reaction("R", "X", products, "2*X - 3*Y", reversible=True)
    model = mlssa.loads(sbml(species("X", 10), species("Y", 4), split))
    rates = [value(model, text) for text in ("R", "R.forward", "R.backward", "R.forward.part1")]
    assert rates == pytest.approx([8, 20, 12, 5])


def one_reaction(equation, law, **options):
    reactions = [Reaction(equation, propensity=law, id="R")]
    return Model({"X": 5, "Y": 5}, {"K": 2}, reactions, **options)


@pytest.mark.parametrize("law", ["3", "X", "X^2", "X*(X - 1)/(X + Y)"])
def test_a_rate_is_zero_while_a_firing_would_make_a_count_negative(law):
    model = one_reaction("2 X ->", law)
    assert [value(model, "R", X=x, Y=0.0) for x in (0.0, 1.0)] == [0, 0]
    assert value(model, "R") == model.propensities()[0]


@pytest.mark.parametrize("law", ["K*X*Y", "X/(K + X)", "Y*X^2/(K^2 + X^2)", "X*time + X*Y"])
def test_a_law_that_vanishes_by_itself_gets_no_guard(law):
    formula = parsed(one_reaction("X -> Y", law), "R").formula
    assert "if" not in {part.op for part in walk([formula])}


@pytest.mark.parametrize(
    ("policy", "y", "rate"), [("zero", 5, 0), ("reverse", 5, -1), ("reverse", 0, 0)]
)
def test_a_negative_law_follows_the_model_s_policy(policy, y, rate):
    model = one_reaction("X -> Y", "X - 1", negative_rates=policy)
    assert (value(model, "R", X=0.0, Y=float(y)), value(model, "R")) == (rate, 4)


def test_a_parameter_wins_over_a_reaction_with_its_id():
    assert value(Model({"X": 5}, {"R1": 2}, [Reaction("X ->", "R1")]), "R1") == 2


def test_a_reaction_that_the_file_reads_stays_in_the_file_s_units():
    text = decay("3*X", parameter("flux"), rule("flux", "decay"))
    assert parsed(mlssa.loads(text), "decay").notices == []
    scaled = mlssa.loads(text, system_size=100)
    for model in (scaled, mlssa.loads(scaled.to_sbml())):
        with pytest.warns(MlssaWarning, match="file's units of substance"):
            result = mlssa.approximate(model, "decay", 0)
        assert result.value == pytest.approx(30)
        assert "rate_in_file_units" in {notice.code for notice in result.notices}


def test_every_species_includes_ids_that_a_formula_cannot_spell():
    others = species("Ca2+", 3), species("time-1", 4), species("X-P", 5), species("Q", 1, name="P")
    result = mlssa.approximate(mlssa.loads(decay("X", *others)), t=0)
    assert result.of == ("X", "Ca2+", '"time-1"', "X-P", "Q")
    assert result.value.tolist() == [10, 3, 4, 5, 1]


def test_every_species_includes_the_real_valued_ones_that_vary():
    def chosen(model):
        return every_species(network_of(model))

    others = [species(id_, 1, boundaryCondition=True) for id_ in ("flowing", "set", "still")]
    others.append(event("reset", "time > 1", {"set": "2"}))
    assert chosen(mlssa.loads(decay("X", *others))) == ("X",)
    flow = rule("flowing", "1", "rateRule")
    assert chosen(mlssa.loads(decay("X", *others, flow))) == ("X", "flowing", "set")
    assert chosen(Model({}, {"V": 1}, rate_rules={"V": "V"})) == ("V",)


def test_estimates_take_names_concentrations_and_rates():
    # Each of the 30 molecules survives with probability p, and decays at rate 0.5.
    p = math.exp(-0.5)
    of = ["LacI protein", "[s1]", "decay", 'var("LacI protein")']
    result = mlssa.estimate(named_model(), of, 1, rtol=0.02, seed=1)
    exact = np.array([30 * p, 1.5 * p, 15 * p, 30 * p * (1 - p)])
    assert np.all(np.abs(result.value - exact) < 2.5 * result.half_width)


def test_a_distribution_takes_a_name_that_is_no_formula():
    result = mlssa.distribution(named_model(), "LacI protein", 1, half_width=0.01, seed=1)
    assert result.quantile(0.5) == 18  # of Binomial(30, exp(-0.5))


def test_a_guarded_rate_is_the_chance_of_being_able_to_fire():
    # The one molecule is still there with probability exp(-2t).
    model = Model({"X": 1}, reactions=[Reaction("X ->", propensity=2, id="R")])
    result = mlssa.estimate(model, "R", 0.5, half_width=0.02, seed=1)
    assert result.value == pytest.approx(2 * math.exp(-1), abs=0.05)
    paths = mlssa.simulate(model, [0, 0.5], paths=50, seed=1)
    assert np.array_equal(paths["R"], 2 * paths["X"])


def test_paths_have_the_concentration_in_a_compartment_that_an_event_resizes():
    cell = tag("compartment", id="cell", size=1, constant=False)
    model = mlssa.loads(decay("0*X", cell, event("grow", "time >= 1", {"cell": "4"})))
    assert mlssa.simulate(model, [0, 2])["[X]"].tolist() == [[10, 2.5]]
    assert mlssa.estimate(model, "[X]", 2, seed=1).value == pytest.approx(2.5)
