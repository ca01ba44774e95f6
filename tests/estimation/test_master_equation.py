"""The solver that the other tests take as the truth, checked against formulas."""

import numpy as np
import pytest
from scipy import stats

from validation import known
from validation.known import first
from validation.master_equation import Channel, solve

BIRTH = Channel((1,), lambda x, t: 10.0)
DEATH = Channel((-1,), lambda x, t: 0.5 * x[0])


def test_immigration_and_death_is_poisson():
    start, end = solve([BIRTH, DEATH], (0,), [0, 4], (80,))
    mean = 20 * (1 - np.exp(-2))
    assert start.mean(first) == 0
    assert end.variance(first) == pytest.approx(mean)
    assert end.cdf(first, range(40)) == pytest.approx(stats.poisson.cdf(range(40), mean))


def test_a_rate_that_depends_on_time_is_integrated():
    ramp = Channel((1,), lambda x, t: 3 * t**2 if t < 2 else 1.0)
    laws = solve([ramp], (0,), [2, 5], (60,), time_dependent=True)
    assert [law.mean(first) for law in laws] == pytest.approx([8, 11])


def test_a_triggered_reset_makes_a_cycle():
    (law,) = solve([BIRTH], (0,), [0.1], (1,), after_firing=lambda x: x % 2)
    assert law.mean(first) == pytest.approx((1 - np.exp(-2)) / 2)


def test_a_solution_can_go_on_after_a_timed_jump():
    (before,) = solve([BIRTH], (0,), [1], (60,))
    (after,) = solve([BIRTH], before.moved(lambda x: 2 * x), [1.5], (150,), start_time=1)
    assert after.variance(first) == pytest.approx(4 * 10 + 5)


def test_limits_that_leak_are_refused():
    with pytest.raises(ValueError, match="left the limits"):
        solve([BIRTH, DEATH], (0,), [4], (25,))


def test_a_stiff_system_matches_an_independent_solution():
    law = known.schlogl(3)
    assert law.mean(first) == pytest.approx(299.561, abs=1e-3)
    assert law.variance(first) == pytest.approx(36_766, abs=1)
