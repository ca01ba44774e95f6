"""Path statistics in `estimate`, `distribution`, `approximate` and sweeps."""

import math
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import mlssa
from mlssa import Ladder, Model, Reaction
from mlssa.questions import path_ends
from tests.estimation.checks import (
    assert_agrees,
    codes,
    distribution,
    estimate,
    force_engine,
    force_plan,
)
from validation.paper import STRAY

# Each of 20 molecules lives for an exponential time, so the last dies at a sum of exponentials.
DEATH = Model({"X": 20}, {"k": 1}, [Reaction("X ->", "k", id="decay")])
EXTINCTION = "first_time(X == 0)"
MEAN, VARIANCE = (sum(n**-power for n in range(1, 21)) for power in (1, 2))
QUEUE = Model({"X": 40}, {}, [Reaction("-> X", 1, id="birth"), Reaction("X ->", 0.025, id="death")])
BRANCHING = Model({"X": 1}, {}, [Reaction("X -> 2 X", 2), Reaction("X ->", 1)])
SUBCRITICAL = Model({"X": 1}, {}, [Reaction("X -> 2 X", 1, id="birth"), Reaction("X ->", 2)])


def queue_reaches(level, t):
    """By the master equation of the counts below `level`."""
    counts = np.arange(level)
    generator = np.diag(np.ones(level - 1), 1) + np.diag(0.025 * counts[1:], -1)
    return 1 - expm((generator - np.diag(1 + 0.025 * counts)) * t)[40].sum()


def queue_peak(t):
    return 40 + sum(queue_reaches(level, t) for level in range(41, 90))


def within_interval(result, truth):
    assert result.converged, str(result)
    assert np.all(np.abs(result.value - truth) <= STRAY / 1.96 * result.half_width), str(result)


@pytest.mark.parametrize("sparse", [False, True])
def test_each_statistic_of_a_death_process_has_its_known_value(monkeypatch, sparse):
    force_engine(monkeypatch, sparse)
    gone = 1 - math.exp(-3)
    of = ["ever(X == 0)", "trough(X)", "firings(decay)", "time_average(X)", "fano(firings(decay))"]
    truths = [gone**20, 20 * (1 - gone), 20 * gone, 20 * gone / 3, 1 - gone]
    assert_agrees(estimate(DEATH, of, 3, rtol=0.02), truths)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("t", [60, 1e12, math.inf])
def test_the_time_to_extinction_is_a_sum_of_exponentials(monkeypatch, sparse, t):
    force_engine(monkeypatch, sparse)
    result = estimate(DEATH, [EXTINCTION, f"var({EXTINCTION})", f"cv({EXTINCTION})"], t, rtol=0.02)
    assert_agrees(result, [MEAN, VARIANCE, math.sqrt(VARIANCE) / MEAN])
    assert result.t == t and "cut_off" not in codes(result)


@pytest.mark.parametrize("method", ["direct", "unbiased"])
def test_a_notice_gives_the_share_of_paths_that_were_cut_off(method):
    result = estimate(DEATH, EXTINCTION, [0, 1, 3], rtol=0.002, method=method)
    (message,) = (notice.message for notice in result.notices if notice.code == "cut_off")
    share = float(re.search(r"([\d.]+)% of paths .* t = 3", message)[1])
    assert share == pytest.approx(100 * (1 - (1 - math.exp(-3)) ** 20), abs=3)
    assert result.value[0] == 0 and result.value[1] <= 1 + result.half_width[1]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("kinds", [["direct"], ["base", "correction", "exact"]])
def test_levels_and_controls_leave_the_means_as_they_are(monkeypatch, sparse, kinds):
    force_engine(monkeypatch, sparse)
    force_plan(monkeypatch, kinds, 0.25, controlled=True)
    # Until ten of the twenty have died. Such paths stop, alone or in pairs.
    result = estimate(DEATH, "first_time(X <= 10)", 9, rtol=0.005)
    assert_agrees(result, sum(1 / n for n in range(11, 21)))
    force_plan(monkeypatch, kinds, 5, controlled=True)
    of = ["peak(X)", "time_average(X)", "firings(death)"]
    assert_agrees(estimate(QUEUE, of, 20, rtol=0.003), [queue_peak(20), 40, 20])


def test_the_interval_of_a_biased_ladder_allows_for_the_slow_fall_of_a_peak_s_bias():
    ladder = Ladder(5, 2, 4)
    result = estimate(QUEUE, "peak(X)", 20, method="biased", ladder=ladder, half_width=0.01)
    assert abs(result.value - queue_peak(20)) < result.half_width
    assert estimate(QUEUE, "peak(X)", 20, method="adaptive").method == "direct"


def test_a_rare_passage_has_an_honest_interval():
    truth = queue_reaches(70, 100)
    assert truth == pytest.approx(1.676211e-4)
    for half_width in (3e-3, 1e-4):  # The first may well meet no such path.
        within_interval(estimate(QUEUE, "ever(X >= 70)", 100, half_width=half_width), truth)


def test_the_interval_allows_for_a_rare_path_that_is_very_slow():
    """One molecule in 10⁵ turns into a form that lasts 10⁵ times as long."""
    reactions = [Reaction("X ->", 1), Reaction("X -> Y", 1e-5), Reaction("Y ->", 1e-5)]
    model = Model({"X": 1, "Y": 0}, {}, reactions)
    within_interval(estimate(model, "first_time(X + Y == 0)", math.inf, half_width=3), 2)


def test_paths_that_would_explode_stop_at_their_passage():
    """A Yule process waits 1/n at n molecules."""
    yule = Model({"X": 1}, {}, [Reaction("X -> 2 X", 1)])
    result = estimate(yule, "first_time(X >= 100)", 1000)
    assert_agrees(result, sum(1 / n for n in range(1, 100)))


@pytest.mark.slow
def test_hybrid_levels_serve_a_stiff_model():
    """Half of the molecules are B at any time, so each leaks at the rate 0.1."""
    exchange = [Reaction("A -> B", 1e7), Reaction("B -> A", 1e7)]
    model = Model({"A": 500, "B": 500, "C": 0}, {}, [*exchange, Reaction("B -> C", 0.2, id="leak")])
    result = estimate(model, ["time_average(C)", "firings(leak)"], 10, rtol=0.003)
    within_interval(result, [1000 / math.e, 1000 * (1 - 1 / math.e)])
    result = estimate(model, "first_time(C >= 500)", 10, rtol=0.03)
    within_interval(result, sum(10 / n for n in range(501, 1001)))
    assert not estimate(model, "peak(A)", 10).converged


def test_the_distribution_of_a_first_time_is_that_of_the_last_of_many_lives():
    result = distribution(DEATH, EXTINCTION, math.inf)
    assert result.converged and result.t == math.inf
    assert np.abs(result.cdf - (1 - np.exp(-result.values)) ** 20).max() < 1.5 * result.half_width


def test_without_a_cut_off_paths_run_until_they_pass_or_come_to_rest():
    """The gambler's ruin gives the chance to reach n, and a branching process its progeny."""
    assert_agrees(estimate(BRANCHING, "ever(X >= 50)", math.inf), 0.5 / (1 - 0.5**50))
    peak = sum(1 / (2**n - 1) for n in range(1, 60))
    assert_agrees(estimate(SUBCRITICAL, ["peak(X)", "firings(birth)"], math.inf), [peak, 1])


@pytest.mark.parametrize("t", [500, math.inf])
def test_a_race_between_passages_ends_with_the_first(t):
    """Paths that went on after reaching 5 would explode."""
    result = estimate(BRANCHING, "first_time(X == 0) < first_time(X >= 5)", t)
    assert_agrees(result, 1 - 0.5 / (1 - 0.5**5))
    assert "cut_off" not in codes(result)


def test_a_passage_that_is_also_asked_for_alone_is_waited_for():
    of = ["min(first_time(X <= 19), first_time(X <= 18))", "first_time(X <= 18)"]
    assert_agrees(estimate(DEATH, of, math.inf), [1 / 20, 1 / 20 + 1 / 19])


@pytest.mark.parametrize(
    ("model", "of", "code"),
    [
        (BRANCHING, "first_time(X >= 50)", "never_met"),
        (BRANCHING.with_values({"X": 12}), "first_time(X >= 50)", "never_met"),  # 1 in 4,096
        (BRANCHING, "ever(X == 0)", "unfinished_paths"),
        (QUEUE, "peak(X)", "unfinished_paths"),
    ],
)
def test_paths_that_never_give_an_answer_leave_no_number(monkeypatch, model, of, code):
    monkeypatch.setattr(path_ends, "LONG_WORK", 5e6)
    result = estimate(model, of, math.inf, rtol=0.002)
    assert not result.converged and math.isnan(result.value) and code in codes(result)


def test_a_switch_that_comes_late_is_waited_for():
    late = Model({"X": 0}, {}, [Reaction("-> X", propensity="time > 1e6")])
    assert_agrees(estimate(late, "first_time(X >= 1) - 1e6", math.inf, half_width=2e3), 1)


def test_other_processes_give_the_same_numbers_and_the_result_loads_back(tmp_path):
    of = [EXTINCTION, "peak(X - decay/2)", "time_average(X)", "firings(decay)"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = estimate(DEATH, of, 3, workers=pool)
        paths = mlssa.simulate(DEATH, [3], paths=500, seed=1, workers=pool)
    assert_array_equal(result.value, estimate(DEATH, of, 3).value)
    assert_array_equal(paths["firings(decay)"], 20 - paths["X"])
    result.save(tmp_path / "result.json")
    loaded = mlssa.Estimate.load(tmp_path / "result.json")
    assert_array_equal(loaded.value, result.value)
    assert loaded.model_digest == DEATH.digest and loaded.notices == result.notices


def test_a_sweep_changes_the_parameters_of_a_path_statistic():
    frame = mlssa.sweep(DEATH, EXTINCTION, 60, {"k": [1, 4]}, seed=1, workers=1, progress=False)
    assert_allclose(frame["value"], [MEAN, MEAN / 4], rtol=0.03)


def test_approximate_reads_them_off_the_rate_equations():
    """B = 1000·(e^−t − e^−2t), which peaks at 250 when t = ln 2."""
    reactions = [Reaction("A -> B", 1, id="make"), Reaction("B ->", 2)]
    chain = Model({"A": 1000, "B": 0}, {}, reactions)
    truths = {
        "peak(B)": 250,
        "trough(A)": 1000 * math.exp(-9),
        "first_time(A <= 500)": math.log(2),
        "first_time(A == 0)": math.log(2000),  # when half a molecule is left
        "time_average(A)": 1000 * (1 - math.exp(-9)) / 9,
        "firings(make)": 1000 * (1 - math.exp(-9)),
    }
    result = mlssa.approximate(chain, list(truths), 9)
    assert_allclose(result.value, list(truths.values()), rtol=1e-4)
    assert np.isnan(result.sd[:2]).all() and "extremes" in codes(result)
    with pytest.raises(ValueError, match="no steady state"):
        mlssa.approximate(chain, "peak(B)", math.inf)


def test_the_firings_of_a_reversible_reaction_are_net_and_say_so():
    channels = [Reaction("A -> B", 1, id="R.forward"), Reaction("B -> A", 1, id="R.backward")]
    model = Model({"A": 10, "B": 0}, {}, channels)
    with pytest.warns(mlssa.MlssaWarning, match=r"firings\(R.forward\)"):
        result = estimate(model, ["firings(R)", "firings(R.forward)"], 1)
    net = 5 * (1 - math.exp(-2))
    assert_agrees(result, [net, 5 + net / 2])


@pytest.mark.parametrize(
    ("of", "message"),
    [
        ("first_time(X)", "takes a condition"),
        ("peak(X, 2)", "takes 1 argument"),
        ("peak(mean(X))", "statistic outside"),
        ("peak(time_average(X))", r"only firings\(\)"),
        ("peak(X) - mean(X)", "outside the statistics"),
        ("firings(X)", "not a reaction"),
        ("firings(decya)", "Did you mean 'decay'"),
        ("firings(2*decay)", "takes one reaction"),
    ],
)
def test_a_faulty_path_statistic_is_explained(of, message):
    with pytest.raises(ValueError, match=message):
        estimate(DEATH, of, 1)
