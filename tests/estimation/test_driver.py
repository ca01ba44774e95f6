"""The driver on a plan that is handed to it, so that no choice of the planner's is involved."""

from types import SimpleNamespace

import numpy as np
import pytest

from mlssa.estimation.ledger import Ledger
from tests.estimation.checks import BIRTH_DEATH, MEAN_AT_1, assert_agrees, estimate, force_plan


def test_plain_paths_stop_soon_after_the_number_that_the_variance_needs(monkeypatch):
    force_plan(monkeypatch, ["direct"], np.inf)
    result = estimate(BIRTH_DEATH, "X", 1, half_width=0.02)
    assert_agrees(result, MEAN_AT_1)
    # A Poisson count's variance is its mean.
    assert 0.97 < result.levels[0].paths / (MEAN_AT_1 * (1.96 / 0.02) ** 2) < 1.15


def test_each_level_has_its_own_mean_and_the_paths_of_equation_15(monkeypatch):
    force_plan(monkeypatch, ["base", "correction", "correction", "exact"], 0.25)
    result = estimate(BIRTH_DEATH, "X", 1, half_width=0.01)
    assert [level.tau for level in result.levels] == [1 / 4, 1 / 8, 1 / 16, None]
    mean, variance, cost, paths = np.transpose(
        [(level.mean, level.variance, level.cost, level.paths) for level in result.levels]
    )
    # Leaps have the mean of Euler's method, but for the few that are clamped at zero.
    totals = [*(10 * (1 - (1 - 1 / steps) ** steps) for steps in (4, 8, 16)), MEAN_AT_1]
    assert np.cumsum(mean) == pytest.approx(totals, abs=0.03)
    best = np.sqrt(variance / cost) * np.sqrt(variance * cost).sum() * (1.96 / 0.01) ** 2
    assert paths == pytest.approx(best, rel=0.15)


def test_the_wait_for_the_compiler_does_not_slow_the_pace_that_predicts_the_time_left():
    clock = SimpleNamespace(seconds=0.0, time_limit=None)
    ledger = Ledger((1,), None, clock)
    clock.seconds += 60
    for _ in range(100):
        clock.seconds += 0.01
        ledger.charge(1e7)
    assert ledger.pace() == pytest.approx(1e9, rel=0.05)
