"""Means and variances under rate rules, resized compartments, delays, draws and fractions."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Event, Ladder, Model, Reaction
from tests.estimation.checks import assert_agrees, codes, distribution, estimate
from tests.sbml import files

E = math.exp
GROWN = 20 * (E(1) - E(-2)) / 1.5
GROWTH = Model(
    {"X": 0}, {"V": 1}, [Reaction("-> X", propensity="20*V"), Reaction("X ->", 1.0)],
    rate_rules={"V": "V/2"},
)  # fmt: skip
AREA = Model({"X": 100}, {"Y": 0}, [Reaction("X ->", 1.0)], rate_rules={"Y": "X"})
# Each molecule decays at 1/size. The size is 1 until t = 1, and then 4.
RESIZED = files.sbml(
    files.species("X", concentration=200),
    files.reaction("decay", "X", "", "X"),
    files.event("swell", "time >= 1", {"cell": "4"}),
)


def births(rate, **parts):
    parameters = parts.pop("parameters", {})
    return Model({"X": 0}, parameters, [Reaction("-> X", rate)], **parts)


# Each has a model, a quantity, a time, and the mean and variance.
CASES = {
    "growth": (GROWTH, "X", 2, GROWN, GROWN),
    "area": (AREA, "Y", 1, 100 * (1 - E(-1)), 100 * (2 - 4 * E(-1) - (1 - E(-1)) ** 2)),
    "division": (
        births(
            100, parameters={"V": 1}, rate_rules={"V": "ln(2)*V/0.9"},
            events=[Event("V >= 2", {"V": "V/2", "X": "binomial(X, 0.5)"})],
        ),
        "X", 2, 87.5, 87.5,
    ),
    "resized": (
        mlssa.loads(RESIZED), "[X]", 2, 50 * E(-1.25), 200 * E(-1.25) * (1 - E(-1.25)) / 16,
    ),
    "fixed delay": (births(50, events=[Event("time >= 0.5", {"X": 0}, 0.7)]), "X", 2, 40, 40),
    "captured": (births(50, events=[Event("time >= 1", {"X": "2*X"}, 0.5)]), "X", 2, 125, 225),
    "random delay": (
        births("k", parameters={"k": 0}, events=[Event("time >= 0", {"k": 30}, "uniform(0, 1)")]),
        "X", 2, 45, 45 + 75,
    ),
    "random rate": (
        births("k", parameters={"k": 1}, initial_assignments={"k": "gamma(16, 2)"}),
        "X", 1, 32, 32 + 64,
    ),
    "fraction": (Model({"X": 0}, {}, [Reaction("-> 1.25 X", 100)]), "X", 1, 125, 175),
}  # fmt: skip
WAYS = {
    "exact": {"method": "direct", "control_variates": False},
    "ladder": {"ladder": Ladder(tau0=0.5, corrections=1, refinement=3)},
    "planned": {},
}


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", CASES)
def test_the_mean_and_variance_agree_with_their_formulas(case, way):
    model, of, t, *truth = CASES[case]
    assert_agrees(estimate(model, [of, f"var({of})"], t, rtol=0.03, **WAYS[way]), truth)


@pytest.mark.parametrize("case", CASES)
def test_the_linear_noise_is_exact_for_these_linear_models(case):
    model, of, t, mean, variance = CASES[case]
    found = mlssa.approximate(model, of, t)
    assert found.value == pytest.approx(mean, rel=1e-5)
    assert found.sd**2 == pytest.approx(variance, rel=1e-3)
    course = mlssa.approximate(
        model, [of] * 3, np.linspace(0, t, 21)
    )  # swept forward, if it can be
    assert course.sd[0, -1] ** 2 == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_each_is_written_to_sbml_and_read_back(case):
    model = CASES[case][0]
    assert mlssa.loads(model.to_sbml()) == model


@pytest.mark.parametrize("method", ["direct", "unbiased"])
def test_a_control_reaches_a_quantity_through_its_rate_rule(method):
    result = estimate(AREA, "Y", 1, rtol=2e-4, method=method)
    assert_agrees(result, CASES["area"][3])
    assert result.levels[0].variance < 0.1 * CASES["area"][4]


def test_a_distribution_under_a_rate_rule_is_within_its_band():
    found = distribution(GROWTH, "X", 2, confidence=0.9999)
    assert found.converged
    assert np.abs(found.cdf - stats.poisson.cdf(found.values, GROWN)).max() <= 0.01


def test_what_no_chance_reaches_needs_no_paths_and_has_the_solvers_error():
    spring = Model({}, {"x": 1, "v": 0}, rate_rules={"x": "v", "v": "-x"})
    result = estimate(spring, "x", [0, 10])
    assert result.converged and not result.levels
    assert np.all(np.abs(result.value - np.cos([0, 10])) <= result.half_width)
    assert result.half_width.max() < 1e-5
    assert distribution(spring, "x", 10).quantile(0.5) == pytest.approx(math.cos(10))


def test_a_noise_free_variable_beside_a_noisy_one_gets_the_solvers_value():
    result = estimate(GROWTH, ["V", "X"], 2)
    assert abs(result.value[0] - math.e) <= result.half_width[0] < 1e-6


def test_a_chaotic_solution_does_not_pass_for_certain():
    rules = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"}
    lorenz = Model({}, dict.fromkeys("xyz", 1), rate_rules=rules)
    for result in (estimate(lorenz, "x", [40, 45, 50]), distribution(lorenz, "x", 50)):
        assert not result.converged
        assert "solver_error" in codes(result)
    assert "solver_error" in codes(mlssa.simulate(lorenz, [40, 45, 50]))


def test_a_rare_draw_with_a_large_effect_is_in_the_error_bar():
    rare = births(100, events=[Event("time >= 0.5", {"X": "X + 1e5*bernoulli(1e-4)"})])
    for seed in range(3):
        result = estimate(rare, "X", 1, half_width=4, seed=seed)
        assert abs(result.value - 110) <= 2.5 * result.half_width


def test_the_steady_state_and_its_noise_pass_through_a_rate_rule():
    reactions = [Reaction("-> X", 100), Reaction("X ->", 1.0)]
    smoothed = Model({"X": 0}, {"y": 0}, reactions, rate_rules={"y": "3*(X - y)"})
    found = mlssa.approximate(smoothed, "y", math.inf)
    assert (found.value, found.sd**2) == pytest.approx((100, 100 * 3 / (3 + 1)), rel=1e-4)


def test_the_example_gives_the_same_numbers_in_other_processes():
    cell = mlssa.load("growing_cell")
    alone = estimate(cell, "[protein]", 70, rtol=0.03)
    with ProcessPoolExecutor(2) as executor:
        assert estimate(cell, "[protein]", 70, rtol=0.03, workers=executor).value == alone.value


def test_the_example_dilutes_its_mrna_as_it_grows():
    # The concentration's mean obeys c' = k − (decay + growth)·c, whenever the cell divides.
    result = estimate(mlssa.load("growing_cell"), "[M]", 70)
    assert_agrees(result, 0.5 / (0.2 + math.log(2) / 30))


@pytest.mark.parametrize("moment", [0.3702, 0.7322, 0.9995])
@pytest.mark.parametrize("way", ["trigger", "law", "delay"])
def test_nested_grids_do_not_hide_the_bias_of_a_time_that_they_round_alike(moment, way):
    parts = {"rate_rules": {"V": 1}, "events": [Event(f"V >= {moment}", {"on": 1})]}
    if way == "delay":
        parts = {"events": [Event("X < 1", {"on": 1}, delay=moment, at_start=True)]}
    law = f"1e8*(V >= {moment})" if way == "law" else "1e8*on"
    switched = births(law, parameters={"V": 0, "on": 0}, **parts)
    result = estimate(switched, "X", 1, rtol=2e-3, method="adaptive")
    assert abs(result.value - 1e8 * (1 - moment)) <= 2.5 * result.half_width


def test_a_rare_rounding_with_a_large_effect_is_in_the_error_bar():
    reactions = [Reaction("-> X", propensity="100 + 1e5*B^2"), Reaction("B ->", 0)]
    rare = Model({"X": 0, "B": 0}, {}, reactions, events=[Event("time >= 0.5", {"B": 1e-4})])
    result = estimate(rare, "X", 1, rtol=0.03)
    assert abs(result.value - 105) <= 2.5 * result.half_width


def test_a_noise_free_variable_keeps_its_digits_however_far_it_falls():
    turning = Model(
        {}, {"x": 1, "k": -1}, rate_rules={"x": "k*x"}, events=[Event("time >= 60", {"k": 1})]
    )
    result = estimate(turning, ["ln(x)", "x"], [60, 120], half_width=1e-3)
    assert result.converged
    assert np.all(np.abs(result.value - [[-60, 0], [E(-60), 1]]) <= result.half_width)
