"""Functions of statistics, probabilities and time courses."""

import numpy as np
import pytest
from scipy import stats

from mlssa import Ladder
from tests.estimation.checks import BIRTH_DEATH, MEAN_AT_1, assert_agrees, estimate
from validation import known
from validation.known import mass_action

METHODS = [{"method": "direct"}, {"ladder": Ladder(0.25, 2, 1)}]
POISSON = stats.poisson(MEAN_AT_1)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("options", METHODS)
def test_statistics_of_a_poisson_count(options):
    truths = {
        "mean(X)": MEAN_AT_1,
        "var(X)": MEAN_AT_1,
        "sd(X)": POISSON.std(),
        "var(X) / mean(X)": 1,
        "mean(X) / sd(X)": POISSON.std(),
        "var(2 * X + Y)": 4 * MEAN_AT_1,
        "moment(X, 3)": POISSON.moment(3),
        "central_moment(X, 3)": MEAN_AT_1,
        "skewness(X)": POISSON.stats("s"),
        "kurtosis(X)": 3 + POISSON.stats("k"),
        "mean(X > 9) / mean(X > 7)": POISSON.sf(9) / POISSON.sf(7),
    }
    assert_agrees(estimate(BIRTH_DEATH, list(truths), 1, rtol=0.05, **options), [*truths.values()])


@pytest.mark.parametrize("options", METHODS)
def test_covariance_and_correlation_follow_the_moment_equations(options):
    covariance = known.TELEGRAPH.moments(2)[1]
    correlation = covariance[1, 2] / np.sqrt(covariance[1, 1] * covariance[2, 2])
    of = ["cov(On, M)", "cov(M, Off)", "corr(On, M)", "cov(M, M)"]
    result = estimate(known.TELEGRAPH.model, of, 2, rtol=0.02, **options)
    assert_agrees(result, [covariance[1, 2], covariance[0, 2], correlation, covariance[2, 2]])


def test_the_error_of_a_ratio_allows_for_the_covariance_of_its_parts():
    # The ratio is 2 + 5/mean(X), and its parts move together.
    # As independent parts they would give 4.3 times the error. The target is tight enough that the
    # allowance for rare events, which falls as 1/paths, adds little.
    of = "mean(2 * X + Y) / mean(X)"
    result = estimate(BIRTH_DEATH, of, 1, rtol=5e-4, control_variates=False)
    expected = 5 / MEAN_AT_1**2 * np.sqrt(MEAN_AT_1 / result.levels[0].paths)
    assert result.std_error == pytest.approx(expected, rel=0.05)
    assert_agrees(result, 2 + 5 / MEAN_AT_1)


@pytest.mark.parametrize("options", METHODS)
def test_counts_near_a_billion_lose_no_digits(options):
    model = mass_action({"X": 10**9}, {"-> X": 9})
    result = estimate(model, ["X", "var(X)", "central_moment(X, 3)"], 1, half_width=1, **options)
    assert_agrees(result, [1e9 + 9, 9, 9])


@pytest.mark.parametrize("options", METHODS)
def test_probabilities_are_right_and_their_intervals_stay_within_0_and_1(options):
    of = ["X > 8", "X >= 4 && X < 7", "X > 18", "not (X > 18)", "X > 40", "X < 40"]
    result = estimate(BIRTH_DEATH, of, 1, half_width=0.005, **options)
    between, tail = POISSON.cdf(6) - POISSON.cdf(3), POISSON.sf(18)
    assert_agrees(result, [POISSON.sf(8), between, tail, 1 - tail, 0, 1])
    low, high = result.interval
    assert ((low >= 0) & (low <= result.value) & (result.value <= high) & (high <= 1)).all()
    assert (low < high).all()


@pytest.mark.parametrize("options", METHODS)
def test_a_course_at_uneven_times_meets_the_target_everywhere(options):
    times = np.array([0, 0.01, 0.3, 0.31, 2])
    result = estimate(BIRTH_DEATH, ["X", "var(X)", "Y"], times, half_width=0.15, **options)
    mean = 10 * (1 - np.exp(-times))
    assert_agrees(result, [mean, mean, [5] * 5])
    assert (result.half_width <= 0.15).all()
    assert (result.half_width > 0).tolist() == [[False] + [True] * 4] * 2 + [[False] * 5]
    assert result.spread[0, 2:] == pytest.approx(np.sqrt(mean[2:]), rel=0.1)


def test_rtol_over_a_course_is_relative_to_its_largest_value():
    result = estimate(mass_action({"X": 20}, {"X ->": 1}), "X", [0.1, 30], rtol=0.01)
    assert_agrees(result, 20 * np.exp([-0.1, -30]))
    assert (result.half_width <= 0.01 * result.value[0]).all()


@pytest.mark.parametrize(
    ("of", "t", "shape"),
    [("X", 1, ()), (["X"], 1, (1,)), ("X", [1, 2, 3], (3,)), (("X", "Y"), range(3), (2, 3))],
)
def test_a_result_has_an_axis_for_each_sequence(of, t, shape):
    result = estimate(BIRTH_DEATH, of, t, rtol=0.1)
    for field in (result.value, result.half_width, *result.interval, result.levels[0].mean):
        assert np.shape(field) == shape
    assert shape or type(result.value) is float
