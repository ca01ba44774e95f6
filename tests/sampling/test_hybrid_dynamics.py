"""Rate rules and event delays on hybrid paths, against formulas."""

import math

import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Event, Model, Reaction
from tests.estimation.checks import codes
from tests.sampling.hybrid_checks import assert_law, assert_mean, assert_moments, paths_of

# F is Poisson with mean 100, and a path has 2·10¹¹ events in a unit of time.
FAST = [Reaction("-> F", 1e11), Reaction("F ->", 1e9)]


@pytest.mark.mostly_slow(quick_every=3)
@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("size", [3, 1e10])
def test_births_in_a_growing_volume_are_poisson(size):
    reactions = [Reaction("-> X", propensity=f"{size}*V"), Reaction("X ->", 1.0)]
    paths = paths_of(Model({"X": 0}, {"V": 1}, reactions, rate_rules={"V": "V/2"}), [2], 3000)
    mean = size * (math.e - math.exp(-2)) / 1.5
    assert paths.method == "hybrid"
    assert paths["V"] == pytest.approx(math.e, rel=1e-4)
    assert_moments(paths["X"][:, 0].astype(float), mean, mean, bias=1e-4)


def test_a_stiff_rule_and_a_count_hold_each_other_in_place():
    reactions = [Reaction("-> X", propensity="1e9*(2 - u)"), Reaction("X ->", 1e3)]
    network = Model({"X": 0}, {"u": 0}, reactions, rate_rules={"u": "1e8*(X/1e6 - u)"})
    # Births fall with X as fast as deaths rise, which halves the variance.
    assert_moments(paths_of(network, [1], 2000)["X"][:, 0].astype(float), 1e6, 5e5)


def test_a_rule_feels_the_fluctuations_of_a_fast_species():
    paths = paths_of(Model({"F": 100}, {"u": 0}, FAST, rate_rules={"u": "F^2"}), [1], 200)
    assert_mean(paths["u"][:, 0], 100**2 + 100, bias=1e-3)


def test_a_rule_follows_each_firing_of_a_scarce_species():
    network = Model({"G": 1}, {"u": 0}, [Reaction("G ->", 30.0)], rate_rules={"u": "G"})
    lifetimes = paths_of(network, [1], 2000)["u"][:, 0]
    assert stats.kstest(lifetimes, stats.expon(scale=1 / 30).cdf).pvalue > 1e-5


def test_a_rule_reads_the_mean_of_an_averaged_species():
    switching = [Reaction("G -> F", 1e9), Reaction("F -> G", 3e9)]
    network = Model({"G": 1, "F": 0}, {"u": 0}, switching, rate_rules={"u": "F - u"})
    assert paths_of(network, [1], 32)["u"] == pytest.approx((1 - 1 / math.e) / 4, rel=1e-3)


def test_a_fast_variable_that_an_event_reads_is_doubted():
    network = Model(
        {"F": 100}, {"u": 100, "y": 0}, FAST, rate_rules={"u": "1e9*(F - u)"},
        events=[Event("time >= 0.5", {"y": "u"})],
    )  # fmt: skip
    assert "fast_fluctuations" in codes(paths_of(network, [1], 32))


def test_a_delayed_dose_comes_at_its_own_time():
    reactions = [Reaction("G ->", 2.0), Reaction("X ->", 1.0), *FAST]
    dose = Event("G == 0", {"X": "X + 1e9", "at": "time"}, delay=0.3, use_trigger_values=False)
    paths = paths_of(
        Model({"G": 1, "X": 0, "F": 100}, {"at": 0}, reactions, events=[dose]), [9], 999
    )
    times = paths["at"][:, 0]
    assert stats.kstest(times, stats.expon(0.3, 0.5).cdf).pvalue > 1e-5
    assert paths["X"][:, 0] == pytest.approx(1e9 * np.exp(times - 9), rel=0.02)


@pytest.mark.parametrize("mean", [2, 100])
def test_a_delayed_event_reads_a_draw_of_a_fast_species(mean):
    reactions = [Reaction("-> F", 1e9 * mean), Reaction("F ->", 1e9)]
    copy = Event("time >= 0.2", {"X": "F"}, delay=0.333, use_trigger_values=False)
    copied = paths_of(Model({"F": 0, "X": 0}, {}, reactions, events=[copy]), [1], 3000)["X"][:, 0]
    if mean < 8:
        assert_law(copied, stats.poisson.pmf(range(30), mean))
    assert_moments(copied, mean, mean, bias=0.005)


def test_a_stiff_model_with_a_rule_and_a_delay_gets_an_estimate():
    reactions = [*FAST, Reaction("-> X", propensity="1e4*F*V")]
    network = Model(
        {"F": 100, "X": 0}, {"V": 1}, reactions, rate_rules={"V": "V"},
        events=[Event("V >= 2", {"V": "V/2"}, delay=0.1, use_trigger_values=False)],
    )  # fmt: skip
    # V is exp(t), and is halved once.
    truth = 1e6 * (math.e / 2 - 1 + math.exp(0.1))
    result = mlssa.estimate(network, "X", 1, rtol=1e-3, seed=1, workers=1, progress=False)
    assert result.converged
    assert abs(result.value - truth) < 2 * result.half_width


@pytest.mark.parametrize("reader", ["F", "F/(0.1 + F)"])
@pytest.mark.parametrize(("delay", "left"), [(1e-7, 0), (1e-15, 5)])
def test_a_dose_of_a_fast_species_is_forgotten_at_its_true_speed(reader, delay, left):
    reactions = [Reaction("-> F", 1e11), Reaction("F ->", 1e11), Reaction("G ->", 1e3)]
    reactions.append(Reaction("-> W", propensity=reader))
    copy = Event("G == 0", {"X": "F"}, delay=delay, use_trigger_values=False)
    events = [Event("G == 0", {"F": "F + 5"}), copy]
    network = Model({"F": 0, "G": 1, "W": 0, "X": 0}, {}, reactions, events=events)
    assert_mean(paths_of(network, [0.02], 500)["X"][:, 0], 1 + left)
