"""Means that hang on the whole law of a fast, scarce count, against its stationary law."""

import numpy as np
import pytest
from scipy import stats

from tests.estimation.checks import estimate
from tests.estimation.test_hybrid_levels import LARGEST_MISS, assert_holds
from tests.sampling.models import model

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
