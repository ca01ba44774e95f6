"""An answer that hangs on fluctuations faster than any step is right, or open with the reason."""

import math

import numpy as np
import pytest
from scipy import linalg, special, stats

import mlssa
from tests.estimation.checks import codes, distribution, estimate
from tests.estimation.test_hybrid_levels import LARGEST_MISS, assert_holds
from tests.sampling.models import model, when

EXCHANGE = {"E": 1, "U": 1000, "B": 1000}, ["U -> B: 1e7*E*U", "B -> U: 1e7*E*B"]


def switched(*laws):
    """B is binomial with 2000 tries and the chance 1/2, whether or not there is still an E."""
    return model(EXCHANGE[0], [*EXCHANGE[1], *laws])


def assert_open(result, reason):
    assert not result.converged
    assert np.all(result.half_width == (1 if isinstance(result, mlssa.Distribution) else math.inf))
    (notice,) = (each for each in result.notices if each.code == "fast_fluctuations")
    assert reason in notice.message


def test_an_enzyme_that_comes_and_goes_leaves_the_variance_whole():
    assert_holds(estimate(switched("E ->: E", "-> E: 1"), "var(B)", 10, rtol=0.15), 500)


def test_a_tail_that_is_frozen_keeps_its_chance():
    result = estimate(switched("E ->: E"), "B > 1020", 20, half_width=0.04)
    assert_holds(result, stats.binom.sf(1020, 2000, 0.5))


def test_an_event_tests_a_fast_count():
    laws = ["-> F: 1e9", "F ->: 1e7*F", "-> Y: 1000*on"]
    network = model({"F": 0, "Y": 0}, laws, {"on": 0}, [when("time >= 1", on="F > 110")])
    assert_holds(estimate(network, "Y", 2, half_width=40), 1000 * stats.poisson.sf(110, 100))


def test_a_steep_law_that_freezes_the_count_leaves_the_result_open():
    result = estimate(switched("E ->: E*exp((B - 1000)/20)"), "B", 20)
    assert_open(result, "untypical count")


FAST = model({"F": 1000}, ["-> F: 1e12", "F ->: 1e9*F"])


@pytest.mark.slow
def test_a_threshold_with_very_many_tries_leaves_the_result_open():
    assert 1e9 * 200 * stats.poisson.pmf(1200, 1000) > 10  # the expected crossings
    assert_open(estimate(FAST, "ever(F >= 1200)", 1), "more tries")


@pytest.mark.slow
def test_a_threshold_beyond_all_those_tries_is_never_reached():
    assert 1e12 * stats.poisson.pmf(1350, 1000) < 1e-12
    assert_holds(estimate(FAST, "ever(F >= 1350)", 1, half_width=0.02), 0)


def self_activation(size=1):
    laws = [f"-> X: {size}*(a + 400*X^4/((205*{size})^4 + X^4))", "X ->: X"]
    return model({"X": 60 * size}, laws, {"a": 60})


SCHLOGL = ["-> X: 1e6*(0.015*X*(X - 1) + 200)", "X ->: 1e6*(X*(X - 1)*(X - 2)/6e4 + 3.5*X)"]
TOGGLE = ["-> U: 1e7*(10 + 90/(1 + (V/40)^3))", "-> V: 1e7*(10 + 90/(1 + (U/40)^3))"]
ESCAPING = {
    "Schlögl's model": (model({"X": 85}, SCHLOGL), "X", 10),
    "a long horizon": (self_activation(), "X", 2.44e7),
    "a toggle": (model({"U": 97, "V": 16}, [*TOGGLE, "U ->: 1e7*U", "V ->: 1e7*V"]), "U", 10),
    "extinction": (model({"X": 50}, ["-> X: 2e7*X", "X ->: 1e7*X + 2e5*X*(X - 1)"]), "X", 10),
}


@pytest.mark.parametrize("method", ["auto", "adaptive"])
@pytest.mark.parametrize("name", ESCAPING)
def test_another_stable_state_within_reach_leaves_the_result_open(name, method):
    assert_open(estimate(*ESCAPING[name], method=method), "another stable state")


def test_so_it_does_a_distribution_and_a_sensitivity():
    assert_open(distribution(*ESCAPING["a long horizon"]), "another stable state")
    slopes = mlssa.sensitivity(*ESCAPING["a long horizon"], ["a"], seed=1, progress=False)
    assert_open(slopes, "another stable state")


def test_so_it_does_where_only_one_cell_in_fifty_has_that_state():
    laws = ["-> X: 1e10*(60 + 400*G*X^4/(205^4 + X^4))", "X ->: 1e10*X", "-> G: 0.02*(1 - G)"]
    assert_open(estimate(model({"X": 60, "G": 0}, laws), "X", 1), "another stable state")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mean", "law", "rate"),
    [
        (100, "1e9/(1 + exp(160 - F))", lambda count: 1e9 * special.expit(count - 160)),
        (25, "piecewise(0, F > 0, 1e11)", lambda count: 1e11 * (count == 0)),
    ],
    ids=["a sigmoid", "a test for none"],
)
def test_a_law_whose_mean_lies_in_a_far_tail_is_covered(mean, law, rate):
    network = model({"F": mean, "Y": 0}, [f"-> F: {mean}e9", "F ->: 1e9*F", f"-> Y: {law}"])
    result, counts = estimate(network, "Y", 1, half_width=0.2), np.arange(400)
    assert abs(result.value - stats.poisson.pmf(counts, mean) @ rate(counts)) < result.half_width
    assert "fast_fluctuations" in codes(result)


@pytest.mark.parametrize("method", ["adaptive", "biased"])
def test_leaps_do_not_vouch_for_a_count_of_crossings(method):
    counting = when("F > 420", n="n + 1")
    network = model({"F": 400}, ["-> F: 4000", "F ->: 10*F"], {"n": 0}, [counting])
    # Births from the count of 420, which a path that starts at 400 has with this chance.
    times, kept = np.linspace(0, 1, 201), np.arange(401)[:, None]
    survives = np.exp(-10 * times)
    chances = stats.binom.pmf(kept, 400, survives) * stats.poisson.pmf(
        420 - kept, 400 - 400 * survives
    )
    truth = 4000 * np.trapezoid(chances.sum(axis=0), times)
    result = estimate(network, "n", 1, half_width=5, method=method)
    assert abs(result.value - truth) < LARGEST_MISS * result.half_width
    assert result.converged == (method == "adaptive")


def test_a_run_that_gave_up_hybrid_paths_says_why(monkeypatch):
    monkeypatch.setenv("MLSSA_MAX_EVENTS", "1e6")
    result = estimate(model({"F": 2}, ["-> F: 2e9", "2 F ->: 1e9*F*(F-1)"]), "F", 1)
    assert "scarce species take part" in {n.code: n.message for n in result.notices}["no_hybrid"]


def birth_death_generator(size, most):
    counts = np.arange(most + 1.0)
    births = size * (60 + 400 * counts**4 / ((205 * size) ** 4 + counts**4)) * (counts < most)
    return np.diag(births[:-1], 1) + np.diag(counts[1:], -1) - np.diag(births + counts)


def test_a_stable_state_out_of_reach_does_not():
    # The law within the lower state, by detailed balance.
    generator = birth_death_generator(10, 1200)
    logs = np.cumsum([0, *np.log(np.diag(generator, 1) / np.diag(generator, -1))])
    truth = np.average(np.arange(1201), weights=np.exp(logs - logs.max()))
    result = estimate(self_activation(10), "X", 2.44e7)
    assert_holds(result, truth)
    assert "fast_fluctuations" not in codes(result)


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
def test_exact_paths_take_over_where_they_are_affordable():
    truth = linalg.expm(birth_death_generator(1, 700) * 2e4)[60] @ np.arange(701)
    result = estimate(self_activation(), "X", 2e4, rtol=0.2, method="adaptive")
    assert_holds(result, truth)
    assert not result.plan.startswith("Hybrid")


def test_a_fast_pair_that_rings_leaves_the_result_open():
    laws = ["-> X: 1e12", "X -> Y: 1e4*X*Y", "Y ->: 1e10*Y"]
    result = estimate(model({"X": 10**6, "Y": 100}, laws), "var(Y)", 1)
    assert_open(result, "more cycles")


@pytest.mark.slow
def test_a_few_paths_that_froze_an_untypical_count_leave_a_finite_interval():
    """In one cell in a hundred the enzyme is lost, at a rate that tilts B up by 25."""
    fates = ["G -> On: 1e4*G", "G ->: 99e4*G", "E ->: On*E*exp((B - 1000)/20)"]
    network = model(EXCHANGE[0] | {"G": 1, "On": 0}, [*EXCHANGE[1], *fates])
    result = estimate(network, "B", 20, half_width=1)
    assert not result.converged and "fast_fluctuations" in codes(result)
    assert abs(result.value - 1000.25) < result.half_width < math.inf
