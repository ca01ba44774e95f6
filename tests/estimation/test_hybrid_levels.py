"""Estimates on models that no exact path could finish, against formulas."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import mlssa
from mlssa.estimation.methods.hybrid.trial import probed_base
from mlssa.estimation.planning.pilots import first_look
from mlssa.sampling.schemes.hybrid import Hybrid
from tests.estimation.checks import assert_meets_target, codes, distribution, estimate, simulator_of
from tests.sampling.models import hybrid_level, model
from validation.known import mass_action

# In half-widths. A 95% interval that allows for its bias misses by this once in 10,000 runs.
LARGEST_MISS = 2.0


def assert_holds(result, truth):
    assert_meets_target(result)
    assert np.all(np.abs(result.value - np.array(truth)) <= LARGEST_MISS * result.half_width), (
        result
    )


def relay(size, gain=100, speed=1e9):
    """X(t) is Poisson with mean size·(1 − exp(−t)), and F is Poisson with mean gain·X."""
    rates = {"-> X": size, "X ->": 1, "X -> X + F": gain * speed, "F ->": speed}
    return mass_action({"X": 0, "F": 0}, rates)


def mean_of_x(size, t):
    return size * (1 - np.exp(-np.asarray(t)))


def test_the_default_turns_to_hybrid_levels_and_says_so(tmp_path):
    result = estimate(relay(1000), "F", 1, rtol=0.001)
    assert_holds(result, 100 * mean_of_x(1000, 1))
    assert (result.method, result.ladder.tau0) == ("adaptive", None)
    assert 0 < result.bias < result.half_width
    assert "estimated_bias" in codes(result)
    assert "estimated bias" in result.plan
    assert result.levels[0].variance < result.spread**2 / 100
    assert result.spread == pytest.approx(math.sqrt(10_100 * mean_of_x(1000, 1)), rel=0.25)
    result.save(tmp_path / "result.json")
    assert mlssa.Estimate.load(tmp_path / "result.json").ladder == result.ladder


def test_a_time_course_a_variance_and_a_probability():
    times, mean = [0.3, 1, 2], mean_of_x(30, 1)
    assert_holds(estimate(relay(30), "F", times, rtol=0.005), 100 * mean_of_x(30, times))
    assert_holds(estimate(relay(30), "var(F)", 1, rtol=0.05), 10_100 * mean)
    counts = np.arange(100)
    chance = stats.poisson.pmf(counts, mean) @ stats.poisson.sf(2500, 100 * counts)
    assert_holds(estimate(relay(30), "F > 2500", 1, half_width=0.015), chance)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_a_distribution_lies_within_its_band(method):
    result = distribution(relay(10), "F", 1, half_width=0.04, method=method)
    counts = np.arange(60)[:, None]
    truth = stats.poisson.pmf(counts.T, mean_of_x(10, 1)) @ stats.poisson.cdf(
        result.values, 100 * counts
    )
    assert result.converged
    assert result.method == "adaptive"
    assert np.abs(result.cdf - truth).max() <= result.half_width <= 0.04


SQUARE = model({"F": 50, "Y": 0}, ["-> F: 5e8", "F ->: 1e7*F", "-> Y: F^2"])


def test_the_effect_of_fast_fluctuations_is_in_the_value():
    result = estimate(SQUARE, "Y", 1, rtol=0.008)
    assert_holds(result, 50**2 + 50)
    assert result.interval[0] > 50**2


@pytest.mark.slow
def test_a_target_under_their_doubt_is_left_open_with_the_reason():
    result = estimate(SQUARE, "Y", 1, rtol=0.002, method="adaptive")
    assert not result.converged
    assert "fast_fluctuations" in codes(result)
    assert abs(result.value - 2550) < result.half_width < 25


@pytest.mark.slow
def test_a_skew_that_matters_is_charged_where_the_variance_does_not():
    laws = ["-> F: 1e10", "F ->: 1e8*F", "-> Y: 2e5 + (F - 100)^3"]
    result = estimate(model({"F": 100, "Y": 0}, laws), "Y", 1, half_width=40, method="adaptive")
    assert not result.converged
    assert abs(result.value - 200_100) < LARGEST_MISS * result.half_width


@pytest.mark.slow
@pytest.mark.parametrize("speed", [30, 1e9])
def test_a_jump_at_the_mean_count_is_read_on_whole_counts(speed):
    laws = [f"-> F: 400*{speed}", f"F ->: {speed}*F", "-> Y: 1e4*(F > 400)*(time >= 1)"]
    network = model({"F": 400, "Y": 0}, laws)
    rate = hybrid_level(network, Hybrid.at(9), None, ["Y"], 2, 4000, steps=64)[0][0, 0] / 1e4
    # Half a molecule is worth 0.01, and the skew that is left out 0.003.
    assert rate.mean() == pytest.approx(stats.norm.sf(0.5 / 20), abs=0.001 + 4 * stats.sem(rate))


@pytest.mark.slow
def test_a_law_that_hangs_on_a_far_tail_is_left_open():
    # F is over 150 for two millionths of the time, which is enough to make Y.
    laws = ["-> F: 1e11", "F ->: 1e9*F", "-> Y: 1e7*(F >= 150)*(1 - Y)"]
    result = estimate(model({"F": 100, "Y": 0}, laws), "Y", 1, half_width=0.02)
    assert not result.converged
    assert result.interval[1] > 1


def test_a_look_at_hybrid_paths_leaves_the_centres_of_earlier_samples(monkeypatch):
    monkeypatch.setattr("mlssa.estimation.planner.LONG_WORK", 1e8)
    monkeypatch.setattr("mlssa.estimation.methods.hybrid.method._BIAS_GAIN", 1e9)
    monkeypatch.setattr("mlssa.estimation.methods.hybrid.trial._MOST_USEFUL_COST", 10)
    pair = mass_action({"A": 20, "B": 20}, {"A -> B": 20, "B -> A": 20, "A ->": 1})
    chance = linalg.expm([[-21, 20], [20, -20]])[0]
    result = estimate(pair, ["A", "var(A)"], 1, rtol=0.015, control_variates=False)
    assert_holds(result, [20 * chance.sum(), 20 * chance @ (1 - chance)])


def test_a_level_that_was_made_before_the_first_look_takes_its_centres():
    with simulator_of(relay(1000), "var(X)", 1, rtol=0.1) as simulator:
        early, other = (simulator.level(probed_base(simulator, 1e9)) for _ in range(2))
        first_look(simulator, other)
        first_look(simulator, early, 256)
    quantities = simulator.problem.quantities
    mean = quantities.centres + early.summary.samples.mean[:, quantities.first_moments]
    assert mean.item() == pytest.approx(mean_of_x(1000, 1), abs=8)


def test_too_many_events_give_an_open_result_rather_than_an_error(monkeypatch):
    monkeypatch.setenv("MLSSA_MAX_EVENTS", "1e6")
    laws = ["-> F: 2e9", "2 F ->: 1e9*F*(F-1)", "-> Y: F^2"]
    result = estimate(model({"F": 2, "Y": 0}, laws), "Y", 1)
    assert (result.converged, result.half_width) == (False, math.inf)
    assert {"too_many_events", "rate_equations"} <= codes(result)


@pytest.mark.slow
def test_events_that_only_noise_sets_off_still_lead_to_hybrid_levels():
    # By the rate equations, G stays under 1 and nothing else happens.
    laws = ["-> G: 1", "G ->: 4*G", "-> F: 1e12*(G >= 1)", "F ->: 1e9*F"]
    result = estimate(model({"G": 0, "F": 0}, laws), "F", 1, rtol=0.1)
    assert_holds(result, 1000 * (1 - math.exp(-(1 - math.exp(-4)) / 4)))


# Stiff, with 2e5 events a path.
EXCHANGE = mass_action({"A": 100, "B": 100}, {"A -> B": 1e3, "B -> A": 1e3, "A ->": 1})


@pytest.mark.slow
def test_an_unbiased_ladder_of_hybrid_levels_ends_in_an_exact_one():
    rates = {"A -> B": 3e4, "B -> A": 3e4, "A ->": 1}
    result = estimate(mass_action({"A": 20, "B": 20}, rates), "A + B", 1, method="unbiased")
    assert_holds(result, 40 * linalg.expm([[-30_001, 3e4], [3e4, -3e4]]).mean(axis=1).sum())
    assert result.plan.startswith("Hybrid")
    assert [level.kind for level in result.levels] == ["base", "correction", "correction", "exact"]
    assert (result.method, result.bias, result.levels[-1].tau) == ("unbiased", 0, None)


def test_an_exact_level_that_could_never_end_is_refused_at_once():
    with pytest.raises(mlssa.SimulationError, match="one exact path would take"):
        estimate(relay(1000), "F", 1, method="unbiased")


def test_a_short_run_keeps_its_exact_paths_and_a_long_one_may_not(monkeypatch):
    short = estimate(EXCHANGE, "A + B", 1, rtol=0.02)
    assert (short.method, short.bias) == ("direct", 0)
    monkeypatch.setattr("mlssa.estimation.planner.LONG_WORK", 1e6)
    monkeypatch.setattr("mlssa.estimation.methods.hybrid.method.LONG_WORK", 1e6)
    assert estimate(EXCHANGE, "A + B", 1, rtol=0.02).method == "adaptive"


def test_a_tight_target_adds_levels():
    decay = mass_action({"A": 10**14, "B": 0}, {"A -> B": 1e9, "B -> A": 1e9, "A ->": 10})
    result = estimate(decay, "A + B", 1, rtol=2e-5)
    assert_holds(result, 1e14 * math.exp(-5))
    assert len(result.levels) > 3


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "adaptive", "half_width": 0.3}, {"mse": 0.02}])
def test_a_fast_species_at_its_balance_is_not_left_to_the_papers_leaps(options):
    laws = ["-> F: 5e4", "F ->: 1e3*F", "-> Y: (F - 50)^2"]
    result = estimate(model({"F": 50, "Y": 0}, laws), "Y", 0.2, time_limit=60, **options)
    assert abs(result.value - 50 * (0.2 - 1e-3 / 2)) < LARGEST_MISS * result.half_width < 1.5


def test_a_given_step_still_means_the_papers_leaps():
    ladder = mlssa.Ladder(tau0=1e-4)
    result = estimate(EXCHANGE, "A + B", 0.01, rtol=0.05, method="adaptive", ladder=ladder)
    assert result.plan.startswith("Leaps from τ₀ = 0.0001")


def test_threads_give_the_numbers_of_one():
    one, two = (estimate(relay(30), "F", 1, rtol=0.005, workers=n) for n in (1, 2))
    assert (one.value, one.half_width) == (two.value, two.half_width)
