"""In Antimony `->` sets the reversible flag and `=>` does not. Exporters set it on everything."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlssa
from tests.cli.command import mlssa as command
from tests.estimation.checks import assert_agrees, estimate
from tests.sbml.files import codes
from validation.known import first
from validation.master_equation import Channel, solve

pytest.importorskip("antimony")

VALUES = "species A = 9, B = 3, D = 4, R = 5; k = 2; r = 3; K = 7; N = 20; a = 0.8"
PAIRS = "function pairs(x, y)\n x*(x - y)\nend"
LOGISTIC = "growth: -> I; 2*I*(20 - I)/20; I => ; I; I = 3"


def load(text, **options):
    return mlssa.loads(f"{PAIRS}\n{text}; {VALUES}", **{"system_size": 1} | options)


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize(
    "law",
    [
        "A*(A - 1)", "(A - 1)*A*k/2", "k*(-1 + A)*A", "-A*(1 - A)", "-(A*(1 - A))",
        "k*A*(A/2 - 0.5)", "A^2 - A", "k*A*A - k*A", "(A*A - A)/2", "k*A^2*(1 - 1/A)",
        "A*((A - 1)*(A - 2))/6", "A^3 - 3*A^2 + 2*A", "A*(A^2 - 3*A + 2)", "A*(A*B - B)",
        "A*(A - 1)*B*(B - 1)", "(A + B)*(A + B - 1)", "A*(A - 1)/(K + A*(A - 1))",
        "k*A*piecewise(A - 1, A > 1, 0)", "k*A*less; less := A - 1", "k*A*(A - 1/V); V = 1",
        "k*T*(T - 1); T := A + B", "k*pairs(A, 1)",
        "c*A*(A - 1); compartment c = 0.3; A in c", "c*A*(A - 1); compartment c = 3; A in c",
        "A*c*(A*c - 1); compartment c = 0.3; A in c",
        "k*A*(1 - R^2/(K^2 + R^2))", "k*(1 - exp(-A/K))", "k - k*K/(K + A)",
        "piecewise(k*(A - K), A > K, 0)", "(A > K)*(A - K)",
        "r + k - k*A^2/(K^2 + A^2)", "k - k*A^20/(K^20 + A^20)", "off*A^2 - off*A; off = 0",
        "off*A*(A - 1); off = 0; at time > 1: off = 1",
    ],
)  # fmt: skip
@pytest.mark.parametrize("system_size", [1, 10])
def test_the_flag_makes_no_difference_to_a_single_rate(law, system_size):
    flagged, plain = (load(f"2 A {to} ; {law}", system_size=system_size) for to in ("->", "=>"))
    if system_size == 1 or "B" not in law:  # No reaction counts pairs of B in the file's unit.
        assert (flagged, flagged.notices) == (plain, plain.notices)
    assert flagged.stoichiometry[0] @ flagged.propensities() == pytest.approx(
        plain.stoichiometry[0] @ plain.propensities()
    )


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 5), st.data())
def test_a_falling_factorial_is_one_channel_in_any_order_and_bracketing(order, data):
    factors = ["k", "B", "(1/6)", "A", *(f"(A - {n})" for n in range(1, order))]
    factors = data.draw(st.permutations(factors))
    while len(factors) > 1:
        at = data.draw(st.integers(0, len(factors) - 2))
        factors[at : at + 2] = [f"({factors[at]}*{factors[at + 1]})"]
    assert len(load(f"{order} A -> D; {factors[0]}").reactions) == 1


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("2 A -> D; k*A*(A - 1) - r*D", [144, 12]),
        ("2 A -> D; k*A^2 - k*A - r*D", [144, 12]),
        ("2 A -> D; k*(A*(A - 1) - D/8)", [144, 1]),
        ("D -> 2 A; r*D - k*A*(A - 1)", [12, 144]),
        ("D -> 2 A; r*D - k*A^2 + k*A", [12, 144]),
        ("2 A -> 3 A; k*A*(A - 1) - r*A*(A - 1)*(A - 2)", [144, 1512]),
        ("2 A -> A; r*A^2 - k*A", [243, 18]),
        ("2 A -> A; k*A^2 - j*A; j = 2", [162, 18]),
        ("2 A -> A; 2*A^2 - A", [162, 9]),
        ("A -> B; k*(A - B)", [18, 6]),
        ("-> A; r + k*A - k*A^2", [21, 162]),
        ("A -> B; piecewise(A - B, on == 1, A); on = 0", [9, 0]),
        ("A -> B; piecewise(A - B, on == 1, A); on = 0; at time > 1: on = 1", [9, 0]),
        ("A -> B; piecewise(A - B, time > 50 && time < 60, A)", [9, 0]),
        ("A -> B; piecewise(A - B, A > B || on == 1, 0); on = 0", [9, 3]),
        ("-> A; k - r*A", [2, 27]),
        ("-> A; c*(k - r*A); compartment c = 1", [2, 27]),
    ],
)
def test_two_real_directions_are_still_split_without_a_notice(text, rates):
    model = load(text)
    assert (model.propensities().tolist(), model.notices) == (pytest.approx(rates), ())


@pytest.mark.parametrize(
    "text",
    [
        "-> A; k*A*(N - A)/N", "-> A; 2*A*(1 - A/20)", "-> A; 2*(20 - A)", "-> A; A*(1 - A)",
        "A -> B; k*A*(N - A)", "A + B -> 2 B; k*B*(N - B - D)", "A -> ; k*(A - K)",
        "-> A; k*A*room; room := N - A", "-> A; (r - k)*A", "A -> B; k*A - r*D",
    ],
)  # fmt: skip
@pytest.mark.parametrize("system_size", [1, 2])
def test_a_split_that_may_be_an_accident_names_its_reaction(text, system_size):
    (notice,) = load(f"doubtful: {text}", system_size=system_size).notices
    assert notice.code == "ambiguous_split"
    assert "doubtful" in notice.message
    assert "split_reversible=False" in notice.message
    assert load(text, split_reversible=False) == load(text.replace("->", "=>"))


def test_a_species_on_both_sides_counts_pairs_only_in_molecules():
    rates = load("2 A -> A; A^2 - A", system_size=100).propensities()
    assert rates == pytest.approx([8100, 900])


def test_a_falling_factorial_stays_whole_beside_another_bracket():
    model = load("2 A -> 3 A; A*(A - 1)*(1 - 0.1*(A - 2))")
    assert model.propensities({"A": 1}).tolist() == [0, 0]
    assert "ambiguous_split" in codes(model)


def test_an_inhibitor_is_not_multiplied_out_into_a_backward_flux():
    model = load("-> D; k*(1 - a*R/(K + R))")
    assert model.propensities() == pytest.approx([2 * (1 - 0.8 * 5 / 12), 0])
    assert codes(model) == {"net_rate"}


def test_pairs_leave_one_molecule_of_nine():
    paths = mlssa.simulate(mlssa.loads("2 A -> ; A*(A-1); A = 9"), 20, paths=500, seed=1)
    assert (paths["A"] == 1).all()


def test_flagged_dimers_have_the_variance_of_their_master_equation():
    model = mlssa.loads("2 A -> D; 0.1*A*(A-1); D -> 2 A; 0.5*D; A = 9; D = 0")
    channels = [
        Channel((1, -2), lambda x, t: 0.1 * x[1] * (x[1] - 1)),
        Channel((-1, 2), lambda x, t: 0.5 * x[0]),
    ]
    (law,) = solve(channels, (0, 9), [2], (4, 9))
    assert_agrees(estimate(model, "var(D)", 2), law.variance(first))


def test_laws_taken_as_written_give_the_logistic_epidemic():
    channels = [
        Channel((1,), lambda x, t: x[0] * (20 - x[0]) / 10),
        Channel((-1,), lambda x, t: x[0]),
    ]
    (law,) = solve(channels, (3,), [5], (20,))
    model = mlssa.loads(LOGISTIC, split_reversible=False)
    assert_agrees(estimate(model, "I", 5), law.mean(first))


def test_the_command_line_names_its_own_flag(tmp_path):
    path = tmp_path / "logistic.ant"
    path.write_text(LOGISTIC)
    assert "--no-split-reversible" in command("simulate", path, "--time", 1).stderr
    assert "growth.backward" in command("inspect", path).stdout
    assert "growth.backward" not in command("inspect", path, "--no-split-reversible").stdout
