"""Paths with amplified noise keep their drift, and have `BURST` times the variance."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.sampling.fit import assert_follows, assert_mean, assert_poisson
from tests.sampling.models import force_engine, level, model

pytestmark = pytest.mark.usefixtures("engine")
BURST, PATHS, TAU = 6, 8000, 0.25


@pytest.fixture(params=["lanes", "sparse", "leaps"])
def loop(request, monkeypatch):
    if request.param != "leaps":
        force_engine(monkeypatch, request.param)
    return request.param


def amplified(loop, species, laws, end):
    kind, tau = ("base", TAU) if loop == "leaps" else ("direct", np.inf)
    return level(model(species, laws), kind, list(species), end, PATHS, tau=tau, burst=BURST)[0]


def test_arrivals_come_in_whole_bursts_and_that_much_less_often(loop):
    x, y = amplified(loop, {"X": 0, "Y": 0}, ["-> X: 30", "-> 2 Y: 9"], 2)
    assert not (x % BURST).any()
    assert_poisson(x / BURST, 30 * 2 / BURST)
    assert_poisson(y / (2 * BURST), 9 * 2 / BURST)


def test_the_mean_is_kept_and_the_variance_is_multiplied(loop):
    (x,) = amplified(loop, {"X": 600}, ["-> X: 300", "X -> : X"], 1)
    if loop == "leaps":
        mean, variance = 600, 0
        for _ in range(4):
            variance = (1 - TAU) ** 2 * variance + TAU * (300 + mean)
            mean += TAU * (300 - mean)
    else:  # Binomial survivors, and Poisson arrivals.
        left = math.exp(-1)
        mean, variance = 600 * left + 300 * (1 - left), (600 * left + 300) * (1 - left)
    assert_mean(x, mean)
    assert_mean((x - mean) ** 2, BURST * variance)


def test_a_rate_that_varies_in_time_is_slowed_as_well():
    (x,) = amplified("lanes", {"X": 0}, ["-> X: 12*time"], 2)
    assert_follows(x / BURST, stats.poisson(24 / BURST).cdf)


def test_a_burst_ends_where_its_reactant_runs_out(loop):
    a, b = amplified(loop, {"A": 17, "B": 0}, ["2 A -> B: A*(A - 1)"], 20)
    assert (a == 1).all()
    assert (b == 8).all()


def test_channels_that_compete_for_a_scarce_species_neither_overdraw_nor_create_it(loop):
    laws = ["A + B -> C: A*B", "C -> A + B: 5*C", "2 A -> D: A*(A - 1)", "D -> 2 A: 4*D"]
    a, b, c, d = counts = amplified(loop, {"A": 11, "B": 4, "C": 0, "D": 0}, laws, 3)
    assert counts.min() == 0
    assert counts.std(axis=1).all()
    assert (a + c + 2 * d == 11).all()
    assert (b + c == 4).all()


def test_firings_come_singly_again_after_the_bursts_end(loop):
    kind, arrivals = "base" if loop == "leaps" else "direct", model({"X": 0}, ["-> X: 30"])
    x = level(arrivals, kind, ["X"], 2, PATHS, tau=TAU, burst=[BURST] * 2 + [1] * 7)[0, 0]
    assert_mean(x, 60)
    assert_mean((x - 60) ** 2, 30 * (0.5 * BURST + 1.5))
