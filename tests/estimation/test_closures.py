"""Means that hang on the whole law of a fast, scarce count, against its stationary law."""

import numpy as np
import pytest
from scipy import stats

from mlssa.estimation.methods.hybrid.trial import probed_base
from mlssa.runtime.faults import WorkLimitReached
from tests.estimation.checks import estimate, simulator_of
from tests.estimation.test_fast_fluctuations import assert_open
from tests.estimation.test_hybrid_levels import LARGEST_MISS, assert_holds
from tests.sampling.models import model, when

COUNTS = np.arange(1000.0)
# It is nearly straight over a Poisson count's range, but curves sharply around 3.
WAVY = "-> Y: 1e4*(X + X^4/(81 + X^4))", 1e4 * (COUNTS + COUNTS**4 / (81 + COUNTS**4))


def assert_reads(laws, chances, rtol):
    network = model({"X": round(chances @ COUNTS), "Y": 0}, [*laws, WAVY[0]])
    assert_holds(estimate(network, "Y", 1, rtol=rtol, method="adaptive"), chances @ WAVY[1])


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize("mean", [7.5, 3])
def test_a_wavy_law_of_a_count_near_a_threshold(mean):
    assert_reads([f"-> X: 1e8*{mean}", "X ->: 1e8*X"], stats.poisson.pmf(COUNTS, mean), 0.005)


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize(("constant", "load", "rtol"), [(2, 2 / 3, 0.03), (0.3, 0.7, 0.05)])
def test_a_nearly_saturated_enzyme_keeps_the_long_tail_of_its_substrate(constant, load, rtol):
    laws = [f"-> X: 1e8*{load}", f"X ->: 1e8*X/({constant} + X)"]
    assert_reads(laws, stats.nbinom.pmf(COUNTS, constant + 1, 1 - load), rtol)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "values"), [("X^3", COUNTS**3), ("200*X/(6 + X)", 200 * COUNTS / (6 + COUNTS))]
)
def test_a_bent_law_in_a_chain_that_cannot_be_slowed_gets_an_interval(law, values):
    """X is Poisson with mean 5, and exact paths have 10¹⁰ events."""
    laws = ["-> X: 5e9", "X -> W: 1e9*X", f"-> Y: 1e3*{law}"]
    result = estimate(model({"X": 5, "W": 0, "Y": 0}, laws), "Y", 1, rtol=0.05)
    truth = 1e3 * stats.poisson.pmf(COUNTS, 5) @ values
    assert abs(result.value - truth) < LARGEST_MISS * result.half_width < 0.8 * truth
    assert abs(result.value - truth) < abs(1e3 * values[5] - truth) / 2


@pytest.mark.parametrize(
    "laws",
    [
        ["-> X: 5e10*g", "2 X ->: 1e9*g*X*(X - 1)"],
        ["-> X: 3e9*g*(6 - X)", "X ->: 1e9*g*X"],
        ["-> A: 4e8*g", "A -> X: 1e9*g*A", "X -> W: 1e9*g*X/(8 + X)"],
    ],
)
def test_a_count_that_is_not_poisson_and_that_an_event_freezes_is_doubted(laws):
    network = model({"X": 0, "A": 0, "W": 0}, laws, {"g": 1}, [when("time >= 0.5", g=0)])
    assert_open(estimate(network, "X", 1, method="adaptive"), "Poisson's")


def test_a_poisson_count_that_an_event_freezes_is_not():
    laws = ["-> X: 5e9*g", "X ->: 1e9*g*X"]
    network = model({"X": 0}, laws, {"g": 1}, [when("time >= 0.5", g=0)])
    assert_holds(estimate(network, "var(X)", 1, rtol=0.1), 5)


@pytest.mark.slow
def test_a_cube_of_a_count_that_comes_in_large_bursts_is_doubted():
    network = model({"X": 0, "Y": 0}, ["-> 30 X: 1.2e8", "X ->: 1e9*X", "-> Y: 1e4*X^3"])
    assert_open(estimate(network, "Y", 1, method="adaptive"), "Poisson's")


def test_a_pair_that_hardly_pulls_back_is_not_slowed():
    """Slowed, its count would not reach its mean of 1,000 within the run."""
    network = model({"X": 0}, ["-> X: 999e8", "X ->: 1e11*X/(0.001 + X)"])
    with simulator_of(network, "X", 1, rtol=0.1) as simulator, pytest.raises(WorkLimitReached):
        probed_base(simulator, 1e7)


@pytest.mark.parametrize(("threshold", "is_allowed_for"), [(115, True), (400, False)])
def test_a_rare_firing_that_only_noise_enables_is_allowed_for(threshold, is_allowed_for):
    """It comes on about one path in ten thousand, or never, and then makes a million."""
    laws = ["-> X: 1e10", "X ->: 1e8*X", f"-> G: 1.5e-3*(X > {threshold})", "-> Y: 1000 + 2e6*G"]
    network = model({"X": 100, "G": 0, "Y": 0}, laws)
    truth = 1000 + 1e6 * 1.5e-3 * stats.poisson.sf(threshold, 100)
    result = estimate(network, "Y", 1, half_width=3000, method="adaptive")
    assert_holds(result, truth)
    assert (result.half_width > 100) == is_allowed_for
