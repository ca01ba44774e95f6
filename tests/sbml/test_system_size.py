import pickle
import re

import numpy as np
import pytest

import mlssa
from tests.sbml.files import (
    codes,
    compartment,
    decay,
    event,
    parameter,
    reaction,
    rule,
    sbml,
    shared_data,
    species,
    unit,
)

AVOGADRO = 6.02214076e23
NANOMOLAR = sbml(
    unit("nmol", "mole", scale=-9),
    species("X", concentration=100),
    reaction("decay", "X X", "", "cell * 0.5 * X^2"),
    units="nmol",
)


def refusal(text, **options):
    with pytest.raises(mlssa.ModelError) as caught:
        mlssa.loads(text, **options)
    return caught.value


def test_100_nanomolar_in_a_femtolitre_is_60_molecules():
    model = mlssa.loads(NANOMOLAR, volume=1e-15)
    assert model.initial == {"X": 60}
    assert model.system_size == pytest.approx(AVOGADRO * 1e-24)
    assert model.propensities() == pytest.approx([0.5 * 60**2 / model.system_size])
    assert "1e-15 litres" in model.system_size_reason


@pytest.mark.parametrize(
    ("size", "definition"),
    [(7, unit("v", "litre", scale=-3)), (0.2, unit("v", "metre", scale=-6, exponent=3))],
)
def test_volume_honours_the_unit_of_the_compartment(size, definition):
    # 1e-10 moles in a millilitre, or 1e-22 in a cubic micrometre, is 100 nM.
    per_unit = 1e-10 if size == 7 else 1e-22
    parts = definition, compartment(size=size, units="v"), species("X", concentration=per_unit)
    assert mlssa.loads(sbml(*parts, units="mole"), volume=1e-15).initial == {"X": 60}


def test_volume_sizes_the_compartment_with_most_species_and_keeps_the_ratios():
    text = sbml(
        compartment("nucleus", 1), compartment("cell", 10),
        species("N", concentration=1e-6, compartment="nucleus"),
        species("A", concentration=1e-6), species("B", concentration=0),
        units="mole",
    )  # fmt: skip
    assert mlssa.loads(text, volume=1e-15).initial == {"N": 60, "A": 602, "B": 0}


def test_concentration_10_in_size_10_is_100_items_and_follows_the_size():
    model = mlssa.loads(sbml(compartment(size=10), species("X", concentration=10)))
    assert (model.initial, model.notices) == ({"X": 100}, ())
    assert model.with_values({"cell": 3}).initial == {"X": 30}


def test_float_noise_is_rounded_silently():
    model = mlssa.loads(sbml(species("X", 24.999999999999996), species("Y", -1e-17)))
    assert (model.initial, model.notices) == ({"X": 25, "Y": 0}, ())


@pytest.mark.parametrize("amount", [0.4, 1e-12, -3, -1e-12, "NaN", "INF"])
def test_an_amount_that_is_no_count_is_an_error_that_names_the_species(amount):
    assert "'Odd'" in str(refusal(sbml(species("Odd", amount))))


@pytest.mark.parametrize("size", [10, "auto"])
@pytest.mark.parametrize("boundary", [False, True])
def test_a_negative_amount_is_an_error_at_any_size(size, boundary):
    text = sbml(species("Odd", -3, boundaryCondition=boundary))
    assert "'Odd'" in str(refusal(text, system_size=size))


def test_a_missing_amount_is_0_with_a_notice_only_if_no_formula_uses_it():
    model = mlssa.loads(decay("X", species("Odd")))
    assert (model.initial["Odd"], codes(model)) == (0, {"default_amount"})
    assert "'Odd'" in str(refusal(decay("Odd", species("Odd"))))


def test_rounding_at_a_size_that_the_user_chose_is_a_notice():
    model = mlssa.loads(sbml(species("X", 0.4)), system_size=1)
    assert (model.initial, codes(model)) == ({"X": 0}, {"rounded_initial"})


def test_boundary_species_are_not_rounded_and_have_no_say():
    model = mlssa.loads(decay("B", species("B", 0.4, boundaryCondition=True)))
    assert (model.system_size, model.boundary, model.species) == (1, {"B": 0.4}, ("X",))


@pytest.mark.parametrize(
    "options", [{"level": 2, "version": 4}, {"units": None}, {"units": "dimensionless"}]
)
def test_whole_amounts_without_a_unit_are_counts_with_a_notice(options):
    model = mlssa.loads(decay(**options))
    assert (model.system_size, codes(model)) == (1, {"system_size"})


@pytest.mark.parametrize("options", [{"units": "mole"}, {"level": 2, "version": 4}])
def test_moles_that_fit_in_a_cell_are_read_literally(options):
    model = mlssa.loads(sbml(compartment(size=1e-15), species("X", concentration=1e-6), **options))
    assert (model.system_size, model.initial) == (AVOGADRO, {"X": 602})


@pytest.mark.parametrize(
    "text",
    [
        NANOMOLAR,
        sbml(species("X", 3), units="mole"),
        sbml(species("X", 0.5), level=2, version=4),
        sbml(species("X", 1e-30), units="mole"),
    ],
)
def test_the_suggested_size_and_volume_work_when_typed_back(text):
    error = pickle.loads(pickle.dumps(refusal(text)))
    for name in ("volume", "system_size"):
        typed = float(re.search(rf"{name}=([\d.e+-]+)", str(error))[1])
        assert typed == getattr(error, f"suggested_{name}")
        assert mlssa.loads(text, **{name: typed}).initial["X"] == pytest.approx(1000, rel=0.1)
    automatic = mlssa.loads(text, system_size="auto")
    assert automatic.system_size == error.suggested_system_size
    assert "system_size" in codes(automatic)


def test_the_suggestion_keeps_the_largest_count_exact():
    text = sbml(species("A", 1e-3), species("B", 1e-3), species("C", 1e14), units="mole")
    assert 1e14 < mlssa.loads(text, system_size="auto").initial["C"] < 2**53


def test_an_empty_model_in_moles_still_needs_a_size():
    text = sbml(species("X", concentration=0), reaction("in", "", "X", "1"), units="mole")
    assert refusal(text).suggested_system_size == 1000


@pytest.mark.parametrize("units", ["gram", None])
def test_a_volume_means_nothing_without_moles(units):
    error = refusal(sbml(species("X", concentration=2), units=units), volume=1e-15)
    assert (error.suggested_system_size, error.suggested_volume) == (500, None)


def test_a_size_that_overflows_the_counts_suggests_another():
    assert refusal(decay(), system_size=1e20).suggested_system_size == 100


def test_system_size_wins_over_volume_with_a_notice():
    model = mlssa.loads(NANOMOLAR, system_size=2, volume=1e-15)
    assert (model.initial, codes(model)) == ({"X": 200}, {"volume_ignored"})


def test_differing_units_give_a_notice():
    text = decay("X", species("Y", 1), species("Z", 1, substanceUnits="mole"))
    assert "Z (moles)" in str(mlssa.loads(text).notices[0])


def test_rules_and_events_are_converted_to_counts():
    text = sbml(
        compartment(size=2), species("X", concentration=3), parameter("level"),
        species("Twice", hasOnlySubstanceUnits=False), rule("Twice", "2*X"), rule("level", "X"),
        event("e", "X < 1", {"X": "5"}), reaction("r", "X", "", "Twice + level"),
    )  # fmt: skip
    model = mlssa.loads(text, system_size=10)
    assert model.propensities() == pytest.approx([10 * (6 + 3)])
    assert model.events == ("e: when X/10/cell < 1, set X = 5*cell*10",)


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"system_size": 0}, ValueError), ({"system_size": "big"}, ValueError),
        ({"system_size": True}, TypeError), ({"volume": float("nan")}, ValueError),
        ({"volume": [1]}, TypeError), ({"negative_rates": "clip"}, ValueError),
        ({"combinatorial": "no"}, TypeError), ({"split_reversible": "no"}, TypeError),
    ],
)  # fmt: skip
def test_a_wrong_option_is_named(options, kind):
    with pytest.raises(kind, match=next(iter(options))):
        mlssa.load("schlogl", **options)


def test_a_curated_model_in_undeclared_counts_loads_as_it_is():
    model = mlssa.load(shared_data("biomodels") / "BIOMD0000000188.xml.gz")
    assert (model.system_size, codes(model)) == (1, {"system_size"})


def in_a_cell(litres, *counts, kind="mole"):
    per_molecule = 1 / AVOGADRO if kind == "mole" else 1
    listed = (
        species(f"X{k}", concentration=n * per_molecule / litres) for k, n in enumerate(counts)
    )
    return sbml(compartment(size=litres), *listed, units=kind)


@pytest.mark.parametrize("size", [None, "auto"])
@pytest.mark.parametrize(
    ("litres", "counts", "kind"),
    [
        (3.2e-12, (33.4, 2e4, 6e5), "mole"), (1e-15, (0.6,), "mole"),
        (4e-14, (0.1, 0.2, 9), "mole"),
        (3.2e-12, (2.4, 2e10), "mole"), (1e-15, (2.4, 700), "item"),
    ],
)  # fmt: skip
def test_the_volume_of_a_real_cell_is_kept_though_counts_are_rounded(litres, counts, kind, size):
    model = mlssa.loads(in_a_cell(litres, *counts, kind=kind), system_size=size)
    assert list(model.initial.values()) == [round(n) for n in counts]
    assert "rounded_initial" in codes(model)


@pytest.mark.parametrize(
    ("counts", "kind"), [((0.01, 0.2), "mole"), ((0.1, 0.2, 9), "item"), ((1e14,), "mole")]
)
def test_a_cell_that_is_empty_or_overfull_is_not_believed(counts, kind):
    assert refusal(in_a_cell(1e-12, *counts, kind=kind)).suggested_system_size


@pytest.mark.parametrize("kind", ["mole", "item"])
@pytest.mark.parametrize("typical", [3, 130, 700, 999, 2e4, 5e8])
def test_advice_never_rounds_a_count_worse(typical, kind):
    counts = np.array([1, 33.5, typical, typical, typical])
    text = in_a_cell(1, *counts, kind=kind)
    error, own = refusal(text), AVOGADRO if kind == "mole" else 1
    advice = {"system_size": error.suggested_system_size, "volume": error.suggested_volume}
    for model in (mlssa.loads(text, **{name: size}) for name, size in advice.items() if size):
        exact = counts * model.system_size / own
        moved = abs(np.array(list(model.initial.values())) / exact - 1)
        assert (moved <= np.maximum(abs(counts.round() / counts - 1), 0.01) + 1e-12).all()


def test_a_curated_model_of_a_bacterium_keeps_its_volume():
    model = mlssa.load(shared_data("biomodels") / "BIOMD0000000404.xml.gz")
    assert (model.system_size, "rounded_initial" in codes(model)) == (AVOGADRO, True)
