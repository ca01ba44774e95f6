"""Round-off from converting units decides nothing."""

import functools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mlssa
from mlssa.display.notices import needing_action
from tests.estimation.checks import distribution, estimate
from tests.sbml.files import (
    codes,
    compartment,
    event,
    initially,
    parameter,
    reaction,
    rule,
    sbml,
    species,
    tag,
    unit,
)
from validation import exports

AVOGADRO = 6.02214076e23
# Each is a law, a trigger and the number that the event assigns, in the particle number n.
DYNAMICS = [
    ("n", "n <= 7", "50"), ("n", "n == 7", "50"), ("n", "n < 8", "n + 43"),
    ("n", "7 - n >= 0", "7*n"), ("n", "!(n - 7)", "50"), ("n", "n/3 <= 7/3", "n*n"),
    ("n", "(n + 1e6 - 999993)/2 == 7", "50"), ("n", "n <= 13", "n/2 + 30"),
    ("n", "n <= 14", "floor(n/2) + 30"), ("n", "n <= 14", "ceil(n/2) + 30"),
    ("n", "n % 7 == 0", "n + 3"), ("n", "quotient(n, 7) < 2", "50"),
    ("n", "n <= piecewise(7, time < 2, 14)", "50"), ("n", "n*(time > 1) == 11", "50"),
    ("piecewise(n, n > 7, 0)", "false", "0"), ("floor(n)", "n < 1", "29"),
    ("n*(n - 7)/9", "false", "0"), ("9*sqrt(n - 7)", "false", "0"),
    ("(n - 7)*(2 + sin(time))", "false", "0"), ("20 + 9*(-1)^n", "false", "0"),
    ("20*arccos(7/n)", "false", "0"),
    ("n", "n <= max(7, time - 100)", "50"), ("n", "n <= 7 + 0*time", "50"),
    ("n", "ln(n/7) <= 0", "50"), ("n", "(n + minus_7)^2 <= 0", "50"),
]  # fmt: skip


def decay(dynamics, size=1.0, scale=None, avogadro=AVOGADRO, **options):
    """50 molecules as a concentration, in items or 10^`scale` moles, with 15-digit constants."""
    law, trigger, value = dynamics
    factor = 1.0 if scale is None else avogadro * 10.0**scale
    return mlssa.loads(
        sbml(
            unit("u", "item") if scale is None else unit("u", "mole", scale),
            compartment(size=f"{size:.15g}"), parameter("factor", f"{factor:.15g}"),
            species("A", concentration=f"{50 / factor / size:.15g}"),
            parameter("n"), rule("n", "A*factor*cell"), parameter("minus_7", -7),
            reaction("decay", "A", "", f"({law})/factor"),
            event("reset", trigger, {"A": f"({value})/{factor * size:.15g}"}),
            units="u",
        ),
        **options,
    )  # fmt: skip


def paths(model, **options):
    return mlssa.simulate(model, np.linspace(0, 4, 9), paths=40, seed=1, workers=1, **options)


@functools.cache
def counts_in_items(dynamics):
    return paths(decay(dynamics)).counts


@pytest.mark.mostly_slow(quick_every=9)
@pytest.mark.parametrize("dynamics", DYNAMICS, ids="; ".join)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    size=st.floats(-15, 3).map(lambda exponent: 10**exponent),
    scale=st.sampled_from([None, 0, -3, -6, -9, -12]),
    avogadro=st.sampled_from([AVOGADRO, 6.02214179e23, 6.0221367e23, 6.022e23]),
)
@example(size=1.0001, scale=-12, avogadro=6.022e23)
def test_a_change_of_units_or_of_compartment_size_changes_no_path(dynamics, size, scale, avogadro):
    converted = decay(dynamics, size, scale, avogadro)
    np.testing.assert_array_equal(paths(converted).counts, counts_in_items(dynamics))
    assert ("random_rounding" in codes(converted)) == ("n/2 + 30" in dynamics)


@pytest.mark.parametrize(
    "backend", [pytest.param("compiled", marks=pytest.mark.slow), "interpreted"]
)
@pytest.mark.parametrize("options", [{}, {"method": "tau-leap", "tau": 0.01}])
def test_a_law_stops_exactly_at_its_threshold(monkeypatch, backend, options):
    monkeypatch.setenv("MLSSA_BACKEND", backend)
    model = decay(("piecewise(3, n > 7, 0)", "false", "0"), 0.3)
    counts = mlssa.simulate(model, 100, paths=40, seed=1, **options)["A"]
    assert counts.max() == 7


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize(
    ("exporter", "setting"), [("antimony", -1), ("copasi", 1), ("copasi", -1), ("gillespy2", 1)]
)
@pytest.mark.parametrize("case", exports.CASES)
@pytest.mark.filterwarnings("ignore:visit_Num is deprecated")  # within GillesPy2
def test_an_export_follows_its_master_equation(case, exporter, setting):
    pytest.importorskip({"copasi": "basico"}.get(exporter, exporter))
    assert exports.largest_gap(case, exporter, *exports.SETTINGS[exporter][setting], 0.02) < 1


def test_quantities_see_whole_particle_numbers():
    model = decay(("piecewise(n, n > 7, 0)", "false", "0"), 0.3)
    assert (7 / 0.3) * 0.3 != 7
    ends = mlssa.simulate(model, 50, paths=3, seed=1)
    assert [ends[of].min() for of in ("n", "n == 7", "ceil(n)", "n <= 7")] == [7, 1, 7, 1]
    assert estimate(model, ["n == 7", "ceil(n)"], 50).value.tolist() == [1, 7]
    assert distribution(model, "n", 50, half_width=0.1).values.tolist() == [7]


@pytest.mark.parametrize("system_size", [1, 3, 1e3, 6.1e7])
def test_boundary_species_and_initial_assignments_are_protected_too(system_size):
    text = sbml(
        compartment(size=0.3), species("Signal", concentration=0.07, boundaryCondition=True),
        species("X", 0), parameter("p"), initially("p", "ceil(100*Signal)"),
        reaction("make", "", "X", "piecewise(p, Signal*100 == 7, 0)"),
    )  # fmt: skip
    assert mlssa.loads(text, system_size=system_size).propensities() == [7 * system_size]


@pytest.mark.parametrize(
    ("count", "of", "holds"),
    [
        (7, "n < 7.00000000001", 1), (7, "n == 7.00000000001", 0), (7, "floor(n - 1e-11)", 6),
        (10**12, "n > 1e12 - 1", 1), (10**12, "n == 1e12 + 1", 0),
        (2**53 - 2, "A == 2^53 - 3", 0), (2**53 - 2, "A > 9007199254740989", 1),
        (7, "floor((2^52 + 1)*factor) % 2", 1),
        (4_000_001, "A^2 % 2", 1), (4_000_000, "A^2 + 1 > A^2", 1),
        (7, "n < 1/0", 1), (7, "n % (1/0)", 7), (7, "min(n - 1, 1/0) == 5", 0),
    ],
)  # fmt: skip
def test_a_real_difference_is_not_taken_for_round_off(count, of, holds):
    model = decay(("0", "false", "0"), 0.3).with_values({"A": count})
    assert mlssa.simulate(model, 0)[of] == holds


@pytest.mark.parametrize("n", ["A*cell*6.022*10^23", "A*6.022e8", "A*cell*avogadro"])
@pytest.mark.parametrize("rounding", ["floor", "ceil"])
def test_the_files_own_constant_is_found_however_it_is_spelled(n, rounding):
    text = sbml(
        compartment(size=1e-15), species("A", concentration=50 / AVOGADRO / 1e-15),
        parameter("T", 0), event("count", "time > 1", {"T": f"{rounding}({n})"}), units="mole",
    )  # fmt: skip
    assert mlssa.simulate(mlssa.loads(text), 2)["T"] == 50


def test_a_file_that_only_reports_particle_numbers_keeps_todays_constant_and_says_so():
    text = sbml(
        species("A", 50 / AVOGADRO), parameter("n"), rule("n", "A*6.0221415e23"), units="mole"
    )
    model = mlssa.loads(text)
    assert model.system_size == AVOGADRO
    assert "system_size=6.0221415e+23" in model.notices[-1].message
    assert mlssa.simulate(mlssa.loads(text, system_size=6.0221415e23), 0)["n"] == 50


def product_of(*parts):
    """The unit "u", from each part's kind, multiplier, scale and exponent."""
    listed = (tag("unit", kind=k, multiplier=m, scale=s, exponent=e) for k, m, s, e in parts)
    return tag("unitDefinition", tag("listOfUnits", *listed), id="u")


@pytest.mark.parametrize(
    ("definition", "size"),
    [
        *((unit("u", "mole", multiplier=1 / n), 1) for n in (6.0221415e23, 6.023e23, 6e23)),
        (unit("u", "mole", multiplier=1.66053872801495e-24), 1),
        (unit("u", "mole", scale=-24, multiplier=1.66), 1),
        (unit("u", "mole", scale=-21, multiplier=1.6605387), 1000),
        (unit("u", "avogadro", multiplier=1.66053872801495e-24), 1),
        (product_of(("mole", 1, 0, 1), ("dimensionless", 6.0221367, 23, -1)), 1),
        (product_of(("mole", 1, 0, 1), ("avogadro", 1, 0, -1)), 1),
    ],
)  # fmt: skip
def test_a_molecule_that_is_defined_in_moles_is_one_molecule(definition, size):
    text = sbml(
        definition, species("A", 20 / size), parameter("k", 1), reaction("r", "A", "", "k*A"),
        event("stop", f"A == 5/{size}", {"k": "0"}), units="u",
    )  # fmt: skip
    model = mlssa.loads(text)
    assert (model.system_size, model.notices) == (size, ())
    assert mlssa.simulate(model, 100, paths=3, seed=1)["A"].ravel().tolist() == [5, 5, 5]


UNITS = {
    "nmol": (unit("nmol", "mole", -9), 1e-9 * AVOGADRO),
    "umol": (unit("umol", "mole", -6), 1e-6 * AVOGADRO),
    "pmol": (unit("pmol", "mole", -12), 1e-12 * AVOGADRO),
    "molecule": (unit("molecule", "item"), 1),
}
DEFINITIONS = [definition for definition, _ in UNITS.values()]


@pytest.mark.parametrize("is_model_wide", [True, False])
@pytest.mark.parametrize(
    ("extent", "substance", "factor"),
    [
        ("umol", "nmol", 1000), ("pmol", "nmol", 0.001), ("nmol", "molecule", 6.022e14),
        ("molecule", "nmol", 1 / 6.02214179e14),
    ],
)  # fmt: skip
def test_a_factor_that_converts_the_units_scales_the_propensity(
    extent, substance, factor, is_model_wide
):
    own = {} if is_model_wide else {"conversionFactor": "f"}
    text = sbml(
        *DEFINITIONS, parameter("f", factor), species("A", 100 / UNITS[substance][1], **own),
        species("D", 0, **own), reaction("r", "A A", "D", "(3*A - 2*D)/f", reversible=True),
        units=substance, extentUnits=extent, conversionFactor="f" if is_model_wide else None,
    )  # fmt: skip
    model = mlssa.loads(text)
    assert model.stoichiometry.tolist() == [[-2, 2], [1, -1]]
    assert model.with_values({"D": 7}).propensities() == pytest.approx([300, 14])
    assert codes(model) <= {"system_size"}
    assert mlssa.loads(model.to_sbml()) == model
    with pytest.raises(ValueError, match="conversion factor"):
        model.with_values({"f": 2 * factor})


@pytest.mark.parametrize("order", [1, -1])
def test_species_in_different_units_are_each_counted_by_their_own(order):
    per_nmol, per_umol = UNITS["nmol"][1], UNITS["umol"][1]
    both = (
        species("A", 100 / per_nmol, substanceUnits="nmol", conversionFactor="f"),
        species("B", 20 / per_umol, substanceUnits="umol"),
    )
    text = sbml(
        *DEFINITIONS, parameter("f", 1000), *both[::order], reaction("r", "A", "B", "A/f + 2*B"),
        event("refill", "time >= 50", {"B": f"B + {30 / per_umol}"}), extentUnits="umol",
    )  # fmt: skip
    model = mlssa.loads(text)
    assert model.initial == {"A": 100, "B": 20}
    assert model.propensities() == pytest.approx([100 + 2 * 20])
    assert mlssa.simulate(model, [49, 51], seed=1)["B"].ravel().tolist() == [120, 150]
    assert codes(model) == {"system_size", "converted_units"}


@pytest.mark.parametrize(("extent", "factor"), [(None, 1000), ("nmol", 1000), ("umol", 2000)])
def test_any_other_factor_scales_the_stoichiometry_with_a_warning(extent, factor):
    text = sbml(
        *DEFINITIONS, parameter("f", factor), species("X", 0), reaction("r", "", "X", "3"),
        units="nmol", extentUnits=extent, conversionFactor="f",
    )  # fmt: skip
    model = mlssa.loads(text, system_size=1)
    assert (model.stoichiometry.tolist(), model.propensities()) == ([[factor]], [3])
    assert [notice.code for notice in needing_action(model.notices)] == ["conversion_factor"]


def test_a_reaction_may_have_factors_of_both_kinds():
    text = sbml(
        *DEFINITIONS, parameter("f", 1000), parameter("twice", 2000), species("X", 0),
        species("Y", 0, conversionFactor="twice"), reaction("r", "", "X Y", "3"),
        units="nmol", extentUnits="umol", conversionFactor="f",
    )  # fmt: skip
    model = mlssa.loads(text, system_size=1)
    assert (model.stoichiometry.tolist(), model.propensities()) == ([[1], [2]], [3000])
    assert ": Y by 2." in model.notices[0].message
