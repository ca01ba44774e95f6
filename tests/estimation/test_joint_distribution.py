import math

import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Ladder
from mlssa.estimation.estimands import joint
from mlssa.estimation.statistics import joint_cdf
from mlssa.estimation.statistics.joint_cdf import JointCdf
from tests.estimation.checks import BIRTH_DEATH, MEAN_AT_1, codes, distribution
from validation.known import mass_action

SURE = 0.9999  # The band of a right program then fails once in 10,000 seeds.
# The two share C, and each of the three species is Poisson with mean k·(1 − exp(−t)).
PAIR = ["A + C", "B + C"]
slow = pytest.mark.slow


def three_species(k):
    laws = {f"-> {id_}": k for id_ in "ABC"} | {f"{id_} ->": 1 for id_ in "ABC"}
    return mass_action(dict.fromkeys("ABC", 0), laws)


def cdf_at(result, x, y):
    places = map(np.searchsorted, result.values, (x, y), ["right"] * 2)
    return np.pad(result.cdf, (1, 0))[np.ix_(*places)]


def largest_gap(result, mean):
    """From the bivariate Poisson distribution, at all counts."""
    counts = np.arange(-1, 2 * mean + 12 * math.sqrt(mean) + 10)
    given_c = stats.poisson.cdf(np.subtract.outer(counts, counts), mean)
    truth = given_c * stats.poisson.pmf(counts, mean) @ given_c.T
    return np.abs(cdf_at(result, counts, counts) - truth).max()


def assert_proper(result):
    assert all((np.diff(values) > 0).all() for values in result.values)
    assert result.pmf.shape == tuple(map(len, result.values))
    assert result.pmf.min() >= 0 and result.pmf.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("t", "options"),
    [
        (1, {"method": "direct"}),
        (1, {"ladder": Ladder(1, 2, 2)}),  # Its base level is far off.
        (math.inf, {"method": "direct"}),
        pytest.param(1, {"method": "adaptive"}, marks=slow),
        pytest.param(math.inf, {"method": "unbiased"}, marks=slow),
    ],
)
def test_every_joint_cumulative_probability_lies_within_the_band(t, options):
    result = distribution(three_species(10), PAIR, t, half_width=0.02, confidence=SURE, **options)
    assert (result.converged, result.solver, result.of, result.t) == (True, "paths", (*PAIR,), t)
    assert largest_gap(result, 10 * (1 - math.exp(-t))) <= result.half_width <= 0.02
    assert_proper(result)


@pytest.mark.parametrize("options", [{"method": "direct"}, {"ladder": Ladder(0.5, 2, 1)}])
@pytest.mark.parametrize("half_width", [0.2, 1e-4])
def test_the_band_allows_for_pooled_values(options, half_width, monkeypatch):
    for module in (joint, joint_cdf):
        monkeypatch.setattr(module, "MOST_SIDE", 30)
    monkeypatch.setattr(joint, "_MOST_POINTS", 500)
    model = three_species(300)
    result = distribution(model, PAIR, 1, half_width=half_width, confidence=SURE, **options)
    assert largest_gap(result, 30 * MEAN_AT_1) <= result.half_width < 0.2
    assert result.converged == (half_width == 0.2)
    assert "pooled_values" in codes(result)
    assert max(result.pmf.shape) < 40
    assert_proper(result)


def test_pooled_points_do_not_grow_with_the_paths():
    random, edges = np.random.default_rng(1), np.linspace(0, 1, 11)
    summary = JointCdf.of(random.random((1, 2, 10))).pooled((edges, edges))
    summary += JointCdf.of(random.random((1, 2, 10_000)))
    assert len(summary.points) == 100


def test_a_pair_s_mean_and_variance_are_those_of_its_indicators():
    sides = np.random.default_rng(1).integers(0, 4, (2, 2, 200)).astype(float)
    grid = [np.arange(4.0)] * 2
    below = (sides[:, 0, :, None, None] <= grid[0][:, None]) & (
        sides[:, 1, :, None, None] <= grid[1]
    )
    samples = np.subtract(*below.astype(float)).reshape(200, -1)
    mean, variance = JointCdf.of(sides).at(grid, 200)
    assert np.allclose(mean, samples.mean(axis=0)) and np.allclose(variance, samples.var(axis=0))


def test_averages_have_at_least_the_variance_of_their_shares():
    random, grid = np.random.default_rng(1), [np.arange(6.0)] * 2
    readings = random.integers(0, 3, (2, 8, 200)) + random.integers(0, 3, (2, 1, 200))
    x, y = readings[..., None, None]
    shares = ((x <= grid[0][:, None]) & (y <= grid[1])).mean(axis=0).reshape(200, -1)
    mean, variance = JointCdf.of_shares(readings.astype(float), grid).at(grid, 200)
    assert np.allclose(mean, shares.mean(axis=0))
    assert (variance >= shares.var(axis=0) - 1e-12).all()
    assert variance.max() == pytest.approx(shares.var(axis=0).max())


def test_path_statistics_have_a_joint_distribution_over_whole_paths():
    # The one molecule lives for an exponential time, and then becomes B with the chance 1/4.
    model = mass_action({"A": 1, "B": 0}, {"A -> B": 1, "A ->": 3})
    of = ["first_time(A == 0)", "B"]
    result = distribution(model, of, math.inf, half_width=0.05, confidence=SURE, method="direct")
    times = np.linspace(0, 3, 3001)
    truth = np.outer(stats.expon.cdf(times, scale=1 / 4), [0.75, 1])
    assert np.abs(cdf_at(result, times, [0, 1]) - truth).max() <= result.half_width <= 0.05


def test_two_spellings_of_one_quantity_lie_on_the_diagonal():
    result = distribution(BIRTH_DEATH, ["X", "(X)"], 1, half_width=0.1, method="direct")
    assert np.trace(result.pmf) == pytest.approx(1)


@pytest.mark.parametrize("t", [1, math.inf])
def test_what_cannot_vary_has_one_pair_of_values_and_no_band(t):
    result = distribution(BIRTH_DEATH, ["Y", "Z"], t, method="direct")
    assert [values.tolist() for values in result.values] == [[5], [0]]
    assert (result.pmf.tolist(), result.half_width, result.converged) == ([[1]], 0, True)


def test_the_result_does_not_depend_on_the_workers_or_on_being_watched():
    alone, shared = (
        distribution(three_species(10), PAIR, 1, method="direct", **options)
        for options in ({}, {"workers": 2, "progress": lambda _: True})
    )
    assert np.array_equal(alone.pmf, shared.pmf) and alone.half_width == shared.half_width


def test_a_run_that_ends_at_once_says_that_it_has_no_estimate(tmp_path):
    result = distribution(three_species(10), PAIR, 1, method="direct", time_limit=1e-9)
    result.save(tmp_path / "joint.json")
    assert "no estimate" in repr(mlssa.JointDistribution.load(tmp_path / "joint.json"))
    assert (result.half_width, result.converged) == (1, False)


@pytest.mark.parametrize(
    ("of", "error", "words"),
    [
        (["X"], TypeError, "the list has 1"),
        (["X", "Y", "Z"], TypeError, "the list has 3"),
        (["X", "X"], ValueError, "twice"),
        (["X", "var(X)"], ValueError, r"'var\(X\)' is a statistic"),
    ],
)
def test_what_is_not_two_formulas_of_the_state_is_refused(of, error, words):
    with pytest.raises(error, match=words):
        distribution(BIRTH_DEATH, of, 1, method="direct")
