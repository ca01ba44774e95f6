"""A hybrid ladder's sum, on samples that are drawn here from a known law."""

import contextlib
import dataclasses

import numpy as np
import pytest

from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.evidence import RareEvents
from mlssa.estimation.methods.hybrid.method import HybridLevels
from mlssa.sampling.compiled import Effort
from tests.estimation.checks import estimate, simulator_of
from tests.estimation.test_hybrid_levels import assert_holds, mean_of_x, relay

SPREAD, MEANS, COSTS = 100.0, (1000.0, 1030.0, 1040.0), (1e4, 4e4, 12e4)


@contextlib.contextmanager
def ladder(**rare_events):
    """Gives a function that makes the state of three levels from their samples."""
    with simulator_of(relay(1000), "F", 1, half_width=1.0, control_variates=False) as simulator:
        means = Means(simulator)
        plan = HybridLevels(means.planner().job).plan("adaptive")
        plan = dataclasses.replace(plan, fluctuation_checks=())
        simulator.learn(rare_events=RareEvents(**rare_events))

        def state(samples):
            levels = means.levels(plan.levels)
            for level, drawn, cost in zip(levels, samples, COSTS, strict=True):
                level.restart(level.reducer)
                paths = drawn.shape[-1]
                level.take(level.reducer(drawn[:, None, None]), Effort(paths, paths * cost))
            return Convergence(simulator, plan, levels)

        yield state


def normal_samples(random, correlation, paths):
    """For each level, side × path."""
    covariance = SPREAD**2 * np.array([[1, correlation], [correlation, 1]])
    pairs = [
        random.multivariate_normal((MEANS[k], MEANS[k - 1]), covariance, paths[k]).T for k in (1, 2)
    ]
    return [random.normal(MEANS[0], SPREAD, (1, paths[0])), *pairs]


def least_squares_error(correlation, paths):
    """Of the top level's mean, by the best linear unbiased estimator of all three."""
    precision = np.zeros((3, 3))
    precision[0, 0] = paths[0]
    for k in (1, 2):
        pair = np.linalg.inv([[1, correlation], [correlation, 1]])
        precision[k - 1 : k + 1, k - 1 : k + 1] += paths[k] * pair
    return SPREAD * np.sqrt(np.linalg.inv(precision)[2, 2])


@pytest.mark.parametrize("correlation", [0.6, 0.9, 0.999])
def test_the_error_is_that_of_generalised_least_squares(correlation):
    paths = 40_000, 20_000, 10_000
    with ladder() as state:
        found = state(normal_samples(np.random.default_rng(1), correlation, paths))
    assert found.std_error.item() == pytest.approx(least_squares_error(correlation, paths), 0.03)
    assert abs(found.values.item() - MEANS[2]) < 4 * found.std_error.item()


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_weights_that_are_fitted_on_few_pairs_keep_the_coverage(correlation):
    random = np.random.default_rng(2)
    with ladder() as state:
        found = [state(normal_samples(random, correlation, (64, 32, 32))) for _ in range(200)]
    misses = np.array([(each.values - MEANS[2]) / each.std_error for each in found])
    assert np.mean(np.abs(misses) < 1.96) > 0.92
    assert abs(misses.mean()) < 4 / np.sqrt(len(misses))


def test_pairs_that_have_come_apart_leave_the_work_to_the_finest_paths():
    with ladder() as state:
        wanted = state(normal_samples(np.random.default_rng(3), 0.0, (512,) * 3)).wanted_paths()
    work = np.dot(list(wanted.values()), COSTS)
    # By eq. 16 the telescoping sum would take this, with twice a path's variance in each pair.
    roots = np.sqrt(np.multiply(COSTS, (1, 2, 2))).sum()
    finest_alone = COSTS[2]
    scale = (1.96 * SPREAD / 0.5) ** 2  # The bias takes half of the target.
    assert finest_alone < work / scale < roots**2 / 3


def test_an_outlier_on_a_lower_level_is_not_dropped_with_that_level():
    samples = normal_samples(np.random.default_rng(4), 0.0, (1000, 100, 100))
    samples[0][0, 0] = 1e6
    with ladder() as state:
        found = state(samples)
    # The finest paths could well have missed what one path in a thousand does.
    assert MEANS[2] + 1e6 / 1000 < (found.values + 1.96 * found.std_error).item()


def test_pairs_allow_for_an_unseen_event_by_the_share_that_would_part_them():
    size, paths = 1e5, (1000,) * 3
    with ladder(chances=np.array([0.1]), effects=np.array([[size]])) as state:
        found = state(normal_samples(np.random.default_rng(5), 0.999, paths))
    allowances = [each.tail.variance(1000).item() for each in found.statistics]
    unseen = 1.96**2 / 1000 * size**2
    assert allowances == pytest.approx([unseen, unseen / 3, unseen / 9], rel=0.01)


def test_an_event_that_the_paths_often_had_may_part_pairs_however_few_it_did():
    size, samples = 1e5, normal_samples(np.random.default_rng(6), 0.999, (1000,) * 3)
    for drawn in samples:
        drawn[:, :100] += size
    with ladder(chances=np.array([0.1]), effects=np.array([[size]])) as state:
        allowance = state(samples).statistics[2].tail.variance(1000).item()
    assert allowance == pytest.approx(1.96**2 / 1000 * size**2, rel=0.01)


def test_the_weighted_levels_of_a_result_add_up_to_its_value():
    result = estimate(relay(30), "F", [0.5, 1], rtol=0.005)
    assert_holds(result, 100 * mean_of_x(30, [0.5, 1]))
    assert sum(level.mean for level in result.levels) == pytest.approx(result.value)
