import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mlssa.estimation.statistics.tails import Tail

Z = 2.0
some_events = st.lists(st.tuples(st.floats(1e-9, 1), st.floats(1e-3, 1e4)), min_size=1, max_size=6)
counts, variances = st.floats(1, 1e9), st.floats(1e-8, 1e4)


def tail(*events):
    """Each is a chance and a size, for one quantity at one time."""
    return Tail.of([(chance, np.array([[size]])) for chance, size in events], Z)


def split(*events, paths, allowed):
    return [part.item() for part in tail(*events).split(np.array(paths), np.array([[allowed]]))]


def half_width(*events, paths, sampled_variance=0.0):
    return Z * np.sqrt((sampled_variance + tail(*events).variance(paths).item()) / paths)


def unseen_chance(paths):
    """Clopper and Pearson's bound on the chance of what none of the paths has met."""
    return stats.beta.isf(stats.norm.sf(Z), 1, paths)


@pytest.mark.parametrize("paths", [32, 1000, 10**6])
@pytest.mark.parametrize("known", [False, True], ids=["any chance", "its own chance"])
def test_the_interval_holds_the_mean_of_a_rare_event_however_often_it_is_expected(paths, known):
    shares = np.arange(min(paths, 200) + 1) / paths
    for chance in np.geomspace(0.01, 16, 60) / paths:
        variances, bound = 50**2 * shares * (1 - shares), chance if known else 1
        widths = half_width((bound, 50), paths=paths, sampled_variance=variances)
        holds = 50 * np.abs(shares - chance) <= widths
        # Without the allowance, this falls to 0.01.
        assert stats.binom.pmf(np.arange(len(shares)), paths, chance) @ holds > 0.93


@pytest.mark.parametrize("paths", [32, 1000, 10**6])
def test_an_unseen_event_widens_the_interval_no_more_than_it_must(paths):
    assert half_width((1, 50), paths=paths) == pytest.approx(50 * unseen_chance(paths), rel=0.15)
    mean_error = 50 * stats.binom.std(paths, 1e-8) / paths
    assert half_width((1e-8, 50), paths=paths) == pytest.approx(Z * mean_error)


def test_only_the_worst_event_counts_and_which_that_is_depends_on_the_paths():
    events = (1, 10), (1e-6, -1000)
    assert half_width(*events, paths=100) == pytest.approx(10 * unseen_chance(100), rel=0.15)
    mean_error = 1000 * stats.binom.std(10**4, 1e-6) / 10**4
    assert half_width(*events, paths=10**4) == pytest.approx(Z * mean_error, rel=1e-5)


def test_each_time_and_quantity_has_its_own_worst_event():
    alone = (1e-3, np.array([[10.0, 0], [0, 1]]))
    stacked = (
        np.array([1e-4, 1e-2])[:, None, None],
        np.array([[[0, 50], [0, 0]], np.ones((2, 2))]),
    )
    worst = stats.bernoulli.var([[1e-3, 1e-4], [1e-2, 1e-2]]) * np.array([[10, 50], [1, 1]]) ** 2
    np.testing.assert_allclose(Tail.of([alone, stacked], Z).variance(100), worst, 0.02)


@given(some_events, counts, variances, counts)
@settings(deadline=None, derandomize=True)
def test_the_split_bounds_the_variance_for_any_number_of_paths(events, paths, allowed, other):
    known, unseen = split(*events, paths=paths, allowed=allowed)
    for n in (paths, other):
        assert tail(*events).variance(n).item() <= (known + unseen / n) * (1 + 1e-12)


@given(some_events, counts, variances)
@settings(deadline=None, derandomize=True)
def test_the_split_is_within_a_factor_of_two_once_the_paths_suffice(events, paths, allowed):
    paths = max(paths, Z * max(size for _, size in events) / allowed**0.5)
    known, unseen = split(*events, paths=paths, allowed=allowed)
    assert known + unseen / paths <= 2 * tail(*events).variance(paths).item() * (1 + 1e-12)


def test_the_split_looks_ahead_to_the_paths_that_the_target_needs():
    def paths_for(allowed):
        known, unseen = split((1e-3, 100), paths=32, allowed=allowed)
        return np.roots([allowed, -known, -unseen]).max()

    # A loose target is met by the event's own variance, and a tight one once it is ruled out.
    assert paths_for(0.1) == pytest.approx(100**2 * stats.bernoulli.var(1e-3) / 0.1, rel=0.01)
    assert 100 * unseen_chance(paths_for(1e-6)) == pytest.approx(Z * 1e-3, rel=0.15)
