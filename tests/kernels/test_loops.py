"""The four path loops against known laws, and against each other."""

import functools
import math

import numpy as np
import pytest
from scipy import stats

from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import Loop
from tests.sampling.fit import assert_follows, assert_mean, assert_poisson, assert_same_law
from tests.sampling.models import force_engine, level, model, when
from validation.master_equation import Channel, solve

pytestmark = pytest.mark.usefixtures("engine")
PATHS = 6000
END, TAU = 2.0, 0.5

# Saturating, guarded and mass-action laws, so that a compiled kernel has each kind.
ENZYME = model({"X": 3, "Y": 0}, ["-> X: 30/(2 + Y)", "2 X -> Y: 0.4*X^2", "Y -> : 0.7*Y"])
MODELS = {
    "overshooting": model({"X": 8, "Y": 0}, ["-> X: 6", "2 X -> Y: 0.5*X*(X - 1)", "Y -> : 3*Y"]),
    "few events": model({"X": 1, "Y": 0}, ["X -> Y: 0.8*X", "Y -> 2 X: 0.9*Y"]),
    "long steps": model({"X": 50, "Y": 0}, ["-> X: 100", "X -> Y: X", "Y -> : 0.01*X*Y"]),
    "events": model(
        {"X": 0, "Y": 0},
        ["-> X: k", "X -> Y: X"],
        {"k": 12},
        [when("X > 5", X="floor(X/2)", k="0.8*k"), when("time > 1.2", Y="2*Y")],
    ),
    "timer": model(
        {"X": 0, "Y": 0},
        ["-> X: 9", "X -> Y: X"],
        {"last": 0},
        [when("time >= last + 0.1*Y + 0.3", X="floor(X/2)", last="time")],
    ),
    "time": model(
        {"X": 0, "Y": 0},
        ["-> X: 8*(1 + sin(4*time))", "X -> Y: X*piecewise(time, time < 1.3, 0.2)"],
    ),
}
BOTH = ("overshooting", "few events", "long steps", "events")
CASES = [(name, "lanes") for name in MODELS] + [(name, "sparse") for name in BOTH]


def draw(model, kind, seed, **grid):
    return level(model, kind, ["X", "Y"], END, PATHS, seed=seed, **grid)


def assert_same_laws(first, second):
    for weights in ([1, 0], [0, 1], [1, -1]):
        assert_same_law(weights @ first, weights @ second)


@functools.cache
def enzyme_law():
    channels = [
        Channel((1, 0), lambda x, t: 30 / (2 + x[1])),
        Channel((-2, 1), lambda x, t: 0.4 * x[0] ** 2 * (x[0] >= 2)),
        Channel((0, -1), lambda x, t: 0.7 * x[1]),
    ]
    return solve(channels, (3, 0), [END], (24, 30))[0]


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize("kind, tau", [("direct", np.inf), ("direct", 0.01), ("exact", TAU)])
@pytest.mark.parametrize(
    "backend, name", [("interpreted", "lanes"), ("compiled", "lanes"), ("compiled", "sparse")]
)
def test_exact_paths_match_the_master_equation(monkeypatch, backend, name, kind, tau):
    monkeypatch.setenv("MLSSA_BACKEND", backend)
    force_engine(monkeypatch, name)
    (joint,) = level(ENZYME, kind, ["X + 32*Y"], END, 20_000, tau=tau)[0]
    assert_follows(joint, lambda at: enzyme_law().cdf(lambda x: x[0] + 32 * x[1], at))


@pytest.mark.parametrize("name", MODELS)
def test_each_leap_of_a_pair_has_the_law_of_a_leap_run_alone(name):
    fine, coarse = draw(MODELS[name], "correction", 1, tau=TAU, refinement=3)
    assert_same_laws(coarse, draw(MODELS[name], "base", 2, tau=TAU)[0])
    assert_same_laws(fine, draw(MODELS[name], "base", 3, tau=TAU, refinement=3)[0])


@pytest.mark.mostly_slow(quick_every=7)
@pytest.mark.parametrize("name, exact_engine", CASES)
def test_each_path_of_the_exact_coupling_has_the_law_of_one_run_alone(
    monkeypatch, name, exact_engine
):
    force_engine(monkeypatch, exact_engine)
    exact, leap = draw(MODELS[name], "exact", 1, tau=TAU)
    force_engine(monkeypatch, "lanes")
    assert_same_laws(exact, draw(MODELS[name], "direct", 2)[0])
    assert_same_laws(leap, draw(MODELS[name], "base", 3, tau=TAU)[0])


@pytest.mark.parametrize(
    "kind, name", [("correction", "lanes"), ("exact", "lanes"), ("exact", "sparse")]
)
def test_paths_with_equal_rates_never_part(monkeypatch, kind, name):
    force_engine(monkeypatch, name)
    first, second = draw(
        model({"X": 0, "Y": 0}, ["-> X: 90", "-> Y: 1"]), kind, 1, tau=TAU, refinement=2
    )
    assert (first == second).all()
    assert_poisson(first[0], 90 * END)


def test_a_leap_is_clamped_once_at_the_end_of_its_step():
    counts = level(model({"X": 4}, ["X -> : 2*X", "-> X: 6"]), "base", ["X"], 1, 20_000, tau=1)
    assert counts.min() == 0
    assert_follows(counts, stats.skellam(6, 8, loc=4).cdf)


def test_the_bias_of_leaping_falls_at_first_order():
    """For X → ∅, n leaps have the mean of Euler's method, X₀(1 - 1/n)ⁿ."""
    decay = model({"X": 10**7}, ["X -> : X"])
    biases = []
    for steps in (8, 16, 32, 64):
        counts = level(decay, "base", ["X"], 1, 2000, tau=1 / steps, seed=steps)
        assert_mean(counts, 1e7 * (1 - 1 / steps) ** steps)
        biases.append(counts.mean() - 1e7 / math.e)
    np.testing.assert_allclose(np.divide(biases[:-1], biases[1:]), 2, rtol=0.05)


@pytest.mark.parametrize("name", ["lanes", "sparse"])
@pytest.mark.parametrize("channels", [1, 15, 16, 17, 31, 32, 33, 257])
def test_every_channel_fires_at_its_own_rate_however_many_there_are(monkeypatch, name, channels):
    force_engine(monkeypatch, name)
    sizes = np.arange(1, channels + 1)
    laws = [f"-> {size} X + Y: {20 / channels}" for size in sizes]
    total, firings = level(model({"X": 0, "Y": 0}, laws), "direct", ["X", "Y"], 1, 3000)[0]
    assert_poisson(firings, 20)
    assert_mean(total - firings * sizes.mean(), 0)


@pytest.mark.parametrize("name", ["lanes", "sparse"])
@pytest.mark.parametrize("size", [2**20 - 1, 2**21 + 1, 10**9 + 7])
def test_a_large_change_is_applied_to_the_last_molecule(monkeypatch, name, size):
    force_engine(monkeypatch, name)
    total, firings = draw(model({"X": 0, "Y": 0}, [f"-> {size} X + Y: 3"]), "direct", 1)[0]
    assert firings.any()
    assert (total == size * firings).all()


def test_a_pair_that_no_kernel_couples_is_refused():
    with pytest.raises(TypeError, match="No kernel couples"):
        Loop(None, LEAP, None, EXACT)
