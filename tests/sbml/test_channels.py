import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlssa
from tests.sbml.files import codes, event, function, parameter, reaction, rule, sbml, species


def exchange(law, *more, reactants="A", products="B", reversible=True, **options):
    """A = 30 and B = 70, with k = 2, r = 3, f = 0.25 and minus = -3."""
    values = {"k": 2, "r": 3, "f": 0.25, "minus": -3, "off": 0}
    return mlssa.loads(
        sbml(
            species("A", 30), species("B", 70), *(parameter(*pair) for pair in values.items()),
            reaction("R", reactants, products, law, reversible), *more,
        ),
        **options,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("law", "more"),
    [
        ("k*A - r*B", []),
        ("cell*4*(k*A - r*B)/4", []),
        ("-(r*B - k*A)", []),
        ("(r*B - k*A)/(-1)", []),
        ("k*A + minus*B", []),
        ("k*A*(1 - B/(A*k/r))", []),
        ("(k*A - r*B)/2 + A*(1 - B/(A*k/r))", []),
        ("(1 - f)*(k*A - r*B)/(1 - f)", []),
        ("piecewise(k*A - r*B, time < 5, 0)", []),
        ("net(k*A, r*B)", [function("net", "lambda(a, b, a - b)")]),
        ("2*flux", [parameter("flux"), rule("flux", "(k*A - r*B)/2")]),
        ("k*A - r*B", [event("e", "time > 1", {"k": "2*f"})]),
    ],
)
def test_a_reversible_law_is_split_by_sign(law, more):
    model = exchange(law, *more)
    assert [channel.id for channel in model.reactions] == ["R.forward", "R.backward"]
    assert model.stoichiometry.tolist() == [[-1, 1], [1, -1]]
    assert model.propensities() == pytest.approx([60, 210])
    assert model.notices == ()


@pytest.mark.parametrize(
    "law", ["k*A", "k*A^f/(r + A)", "(1 - f)*k*A", "(A - B)^2", "max(A - B, 0)"]
)
def test_a_law_with_no_negative_part_is_one_channel(law):
    assert [channel.id for channel in exchange(law).reactions] == ["R"]


def test_a_law_flagged_irreversible_is_left_whole():
    assert exchange("k*A - r*B", reversible=False).propensities().tolist() == [-150]


@pytest.mark.parametrize("law", ["k*A*(1 - B/A/2)", "(1 - B/(2*A^2))*A*k*A/(1 + A)"])
def test_a_law_written_with_a_mass_action_ratio_is_defined_when_the_reactant_runs_out(law):
    assert exchange(law, system_size=3).propensities({"A": 0}) == pytest.approx([0, 210])


def test_birth_less_death_is_two_channels():
    assert exchange("(r - k)*B", reactants="").propensities().tolist() == [210, 140]


@pytest.mark.parametrize(
    ("law", "more"),
    [
        ("k*(100 - B) - r*B", []),
        ("k*Free - r*B", [species("Free", boundaryCondition=True), rule("Free", "A + B - B")]),
    ],
)
def test_a_conserved_remainder_adds_no_flux(law, more):
    model = exchange(law, *more)
    assert (model.propensities().tolist(), codes(model)) == ([60, 210], {"partly_split"})


def test_a_law_that_cannot_be_split_fires_at_its_net_rate_with_a_notice():
    model = exchange("k*ln(A/B)")
    assert model.propensities() == pytest.approx([0, 2 * math.log(7 / 3)])
    assert model.propensities({"A": 140}) == pytest.approx([2 * math.log(2), 0])
    assert codes(model) == {"net_rate"}


def test_a_parameter_that_an_event_makes_negative_reverses_the_reaction():
    model = exchange("k*A", event("e", "time > 1", {"k": "minus"}))
    assert model.propensities({"k": -3}).tolist() == [0, 90]


def test_a_rate_constant_of_zero_keeps_its_channel():
    assert exchange("k*A - off*B").with_values({"off": 1}).propensities().tolist() == [60, 70]


@pytest.mark.parametrize(
    ("law", "change"),
    [("k*A - r*B", {"r": -1}), ("k*A + minus*B", {"minus": 1}), ("(1 - f)*A", {"f": 2})],
)
def test_a_sign_that_the_split_relied_on_cannot_be_changed(law, change):
    with pytest.raises(ValueError, match="reversible reaction 'R' was split"):
        exchange(law).with_values(change)


LAWS = st.recursive(
    st.sampled_from(["A", "B", "k", "f", "minus", "off", "1", "time"]),
    lambda parts: st.builds(
        str.format,
        st.sampled_from(
            ["({} + {})", "({} - {})", "({} * {})", "({} / (0.37 + {}))", "({} / (1 + A))",
             "((1 + A) * {})", "(-{})", "tanh({})", "sin({})", "({})^3", "min({}, {})",
             "max({}, {})", "piecewise({}, A > B, {})"]
        ),
        parts,
        parts,
    ),
    max_leaves=10,
)  # fmt: skip


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True)
@given(LAWS, st.integers(0, 9), st.integers(0, 9))
def test_channels_are_never_negative_and_differ_by_the_law(law, a, b):
    state = {"A": a, "B": b}, 2.0
    (net,) = exchange(law, reversible=False).propensities(*state)
    model = exchange(law)
    rates = model.propensities(*state)
    assert (rates >= 0).all()
    assert model.stoichiometry[1] @ rates == pytest.approx(net, abs=1e-9 * rates.sum())


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("k*A^2", 2 * 30 * 29),
        ("k*A*B*A/4", 2 * 30 * 29 * 70 / 4),
        ("k*A^2 + r*A", 2 * 30 * 29 + 90),
        ("k*A*(A - 1)", 2 * 30 * 29),
        ("A^2/(100 + A^2)", 0.9),
    ],
)
def test_combinatorial_rewrites_mass_action_powers_and_nothing_else(law, expected):
    model = exchange(law, reactants="A A", combinatorial=True, reversible=False)
    assert model.propensities() == pytest.approx([expected])


def test_combinatorial_counts_molecules_in_both_directions():
    model = exchange("k*A^2 - r*B^3", reactants="A A", products="B B B", combinatorial=True,
                     system_size=2)  # fmt: skip
    assert model.propensities() == pytest.approx([2 * 60 * 59 / 2, 3 * 140 * 139 * 138 / 4])
    assert codes(model) == {"combinatorial"}
