"""The long run of models with random initial values."""

import math

import numpy as np
import pytest
from scipy import stats

from mlssa import Event, Model, Reaction
from mlssa.model.strata import strata_of
from tests.estimation.checks import (
    assert_agrees,
    estimate,
)
from tests.estimation.long_runs import INF, codes, near


def decays(law, species=None, reactions=(), **more):
    """X is made at rate 10, and each molecule is lost at the rate `law`."""
    both = [Reaction("-> X", 10.0), Reaction("X ->", propensity=f"({law})*X"), *reactions]
    return Model({"X": 10, **(species or {})}, {"g": 1}, both, **more)


def drawn_decay(draw):
    return decays("g", initial_assignments={"g": draw})


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        ("piecewise(0.05, uniform(0, 1) < 0.01, 1)", 11.9),
        ("lognormal(0, 0.5)", 10 * math.exp(1 / 8)),
    ],
)
def test_the_burn_in_outlasts_cells_that_a_draw_makes_slow(draw, mean):
    assert_agrees(estimate(drawn_decay(draw), "X", INF, rtol=0.04), mean)


_RARELY_SLOW = "piecewise(1e-5, uniform(0, 1) < 1e-4, 1)"
# In each, the rare cells at least double the mean, which is 10 in the others.
_RARE_FATES = {
    "draw": drawn_decay("piecewise(1e-4, uniform(0, 1) < 0.001, uniform(1, 1.1))"),
    "very rare draw": drawn_decay("piecewise(1e-7, normal(0, 1) > 4.5, uniform(1, 1.1))"),
    "narrow range of a draw": decays(
        "piecewise(1e-5, abs(g - 1) < 2e-4, 1 + g/100)", initial_assignments={"g": "normal(0, 1)"}
    ),
    "narrow range of an event's draw": decays(
        "g", events=[Event("time > 3", {"g": "piecewise(1e-6, abs(normal(0, 1)) < 1e-5, 1)"})]
    ),
    "no decay": drawn_decay("bernoulli(0.9999)*uniform(1, 1.1)"),
    "initial count": decays(
        "G + 1e-5", {"G": 1}, initial_assignments={"G": "poisson(9)*uniform(1, 2)"}
    ),
    "draw of an event": decays("g", events=[Event("time > 3", {"g": _RARELY_SLOW})]),
    "early state": decays("g", events=[Event("time < 3 and X > 24", {"g": 1e-6})]),
    "branch": decays(
        "C + 1e-5", {"A": 1, "C": 0}, [Reaction("A ->", 1e-4), Reaction("A -> C", 1.0)]
    ),
    "brief hazard": decays(
        "C + 1e-5", {"C": 1}, [Reaction("C ->", propensity="1e-4*C*(time > 20 and time < 21)")]
    ),
    "delay": decays(
        "g", {"B": 0}, initial_assignments={"B": "bernoulli(1e-4)*uniform(0.999, 1)"},
        events=[Event("time > 1", {"g": "1 - 0.99999*B"}, delay="1 + 1e6*B")],
    ),
}  # fmt: skip


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", _RARE_FATES)
def test_a_slow_mode_that_only_rare_cells_have_leaves_the_result_open(name, brief_search):
    result = estimate(_RARE_FATES[name], "X", INF)
    assert (result.converged, result.half_width, codes(result)) == (False, INF, {"slow_mixing"})


_ONE_IN_1000 = "piecewise(1e-4, uniform(0, 1) < 0.001, 1)"
_COUNTS = np.arange(60)
# Each with the mean of 10/g.
_FEW_VALUES = {
    "uniform": (drawn_decay(_ONE_IN_1000), 109.99),
    "bernoulli": (drawn_decay("1 - 0.999*bernoulli(0.002)"), 29.98),
    "normal": (
        drawn_decay("piecewise(1e-7, normal(0, 1) > 4.5, 1)"),
        10 + (1e8 - 10) * stats.norm.sf(4.5),
    ),
    "compared in a law": (
        decays("piecewise(1e-5, abs(g - 1) < 2e-4, 1)", initial_assignments={"g": "normal(0, 1)"}),
        10 + (1e6 - 10) * (stats.norm.cdf(1.0002) - stats.norm.cdf(0.9998)),
    ),
    "through another id": (
        decays("g", {"B": 0}, initial_assignments={"B": "bernoulli(0.001)", "g": "1e-4^B"}),
        109.99,
    ),
    "two draws": (drawn_decay(f"{_ONE_IN_1000}*(1 + bernoulli(0.5))"), 109.99 * 0.75),
    "count": (
        decays("G + 1e-5", {"G": 1}, initial_assignments={"G": "poisson(9)"}),
        stats.poisson.pmf(_COUNTS, 9) @ (10 / (_COUNTS + 1e-5)),
    ),
    "delay": (
        decays(
            "g", {"B": 0}, initial_assignments={"B": "bernoulli(1e-4)"},
            events=[Event("time > 1", {"g": "1 - 0.999*B"}, delay="1 + 1e3*B")],
        ),
        10.999,
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", _FEW_VALUES)
def test_each_of_a_few_drawn_values_gets_its_own_burn_in(name):
    model, mean = _FEW_VALUES[name]
    near(estimate(model, "X", INF), mean)


@pytest.mark.slow
def test_probabilities_and_the_spread_are_those_of_the_mixture_of_strata():
    variance = 109.99 + 0.001 * 0.999 * (1e5 - 10) ** 2
    result = estimate(drawn_decay(_ONE_IN_1000), ["X", "X > 12"], INF)
    near(result, [109.99, 0.001 + 0.999 * stats.poisson.sf(12, 10)])
    assert result.spread[0] == pytest.approx(variance**0.5, rel=0.01)


def test_a_variance_that_rare_slow_cells_decide_stays_open():
    assert estimate(drawn_decay(_ONE_IN_1000), "var(X)", INF).half_width == INF


@pytest.mark.slow
def test_strata_are_refined_until_their_sum_meets_the_target_and_a_seed_repeats_that():
    model = drawn_decay("1 + binomial(2, 0.5)")
    first, again = (estimate(model, "X", INF, half_width=0.005) for _ in range(2))
    near(first, 2.5 + 2.5 + 2.5 / 3)
    assert (first.value, first.half_width) == (again.value, again.half_width)


def test_a_stratum_without_a_long_run_leaves_the_whole_open():
    result = estimate(drawn_decay("bernoulli(0.9999)"), "X", INF)
    assert (result.converged, result.half_width) == (False, INF)
    assert codes(result) == {"unbounded_growth"}
    assert "In cells with g = 0 " in str(result)


@pytest.mark.slow
def test_a_stopped_run_has_no_error_bar_until_every_stratum_has_one():
    result = estimate(
        drawn_decay(_ONE_IN_1000), "X", INF, rtol=1e-5,
        progress=lambda so_far: so_far.half_width == INF,
    )  # fmt: skip
    assert not result.converged
    assert "stopped" in codes(result)
    assert abs(result.value - 109.99) <= 2.5 * result.half_width < INF


@pytest.mark.parametrize(
    ("draw", "chances"),
    [
        ("uniform(2, 6) < 3", [0.75, 0.25]),
        ("normal(1, 2, 1, 1e9) < 3", [math.erf(0.5**0.5), math.erfc(0.5**0.5)]),
        ("lognormal(1, 2) < exp(3)", [1 - math.erfc(0.5**0.5) / 2, math.erfc(0.5**0.5) / 2]),
        ("exponential(2) < 15", [1, math.exp(-30)]),
        ("gamma(2, 3) < 6", [1 - 3 * math.exp(-2), 3 * math.exp(-2)]),
        ("chisquare(2) < 4", [1 - math.exp(-2), math.exp(-2)]),
        ("rayleigh(2) < 4", [1 - math.exp(-2), math.exp(-2)]),
        ("laplace(1, 2) < 3", [1 - math.exp(-1) / 2, math.exp(-1) / 2]),
        ("cauchy(1, 2) < 3", [0.75, 0.25]),
        ("poisson(2, 1, 3)", [3 / 8, 3 / 8, 1 / 4]),
        ("binomial(1 + bernoulli(0.5), 0.5)", [1 / 2, 3 / 8, 1 / 8]),
        ("uniform(0, 4) < 1 + bernoulli(0.5)", [5 / 8, 3 / 8]),
        ("floor(uniform(0, 2.5))", [0.4, 0.4, 0.2]),
        ("uniform(0, 1)", [1]),
        ("poisson(1000)", [1]),
        ("uniform(0, 1) < normal(0, 1)", [1]),
    ],
)
def test_strata_have_the_chances_of_the_draws_distribution(draw, chances):
    strata = strata_of(drawn_decay(draw), ())
    assert [stratum.chance for stratum in strata] == pytest.approx(chances, rel=1e-9, abs=0)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("counts", [{"B": "bernoulli(0.5)/4"}, {"g": "bernoulli(0.5)", "B": "g/4"}])
def test_a_drawn_count_is_still_rounded_at_random(counts):
    model = decays("1/(1 + B^2)", {"B": 0}, [Reaction("B ->", 0.0)], initial_assignments=counts)
    near(estimate(model, "X", INF), 11.25)
