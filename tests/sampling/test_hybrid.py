"""Hybrid paths against formulas, alone and in pairs."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlssa
from mlssa.sampling.schemes.hybrid import HYBRID, ExactOverHybrid, Hybrid
from tests.sampling.hybrid_checks import assert_mean, assert_moments, paths_of
from tests.sampling.models import hybrid_level, model, when

FINE = Hybrid.at(9)


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("mean", [3, 20, 1e4, 1e13])
def test_births_and_deaths_are_poisson_at_any_count(mean):
    counts = paths_of(model({"X": 0}, [f"-> X: {mean}", "X ->: X"]), [1], 4000)["X"][:, 0]
    expected = mean * (1 - math.exp(-1))
    assert_moments(counts.astype(float), expected, expected, bias=1e-3)


@pytest.mark.parametrize("speed", [1e3, 1e7, 1e12])
def test_a_fast_species_has_its_variance_at_every_observation(speed):
    network = model({"F": 500}, [f"-> F: 500*{speed}", f"F ->: {speed}*F"])
    for counts in paths_of(network, [0.5, 1], 4000)["F"].T:
        assert_moments(counts, 500, 500, bias=1e-3)


def test_the_work_hardly_grows_with_the_counts():
    def work(size):
        laws = [f"A + B -> C: 1e6*A*B/{size}", "C -> A + B: 1e6*C", "C ->: C"]
        network = model({"A": size, "B": 2 * size, "C": size // 2}, laws)
        return hybrid_level(network, FINE, None, ["C"], 1, 32)[1].work

    assert work(10**14) < 1.5 * work(10**4)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 10**9), st.integers(1, 300), st.floats(-2, 4), st.integers(0, 100))
def test_counts_stay_whole_and_conserved(substrate, enzyme, speed, seed):
    laws = [
        f"E + 2 S -> C: {10**speed}*E*S*(S - 1)/{substrate}^2",
        f"C -> E + 2 S: {10**speed}*C",
        "C -> E + P: 5*C",
        "S -> Q: 12*S",
    ]
    network = model({"E": enzyme, "S": substrate, "C": 0, "P": 0, "Q": 0}, laws)
    paths = paths_of(network, [0.01, 0.3, 2], 5, seed)
    assert (paths.counts >= 0).all()
    assert (paths["E + C"] == enzyme).all()
    assert (paths["S + 2*C + 2*P + Q"] == substrate).all()


def test_bursts_keep_a_count_on_its_lattice():
    counts = paths_of(model({"X": 1}, ["-> 2 X: 1e4", "2 X ->: 1e-3*X*(X - 1)"]), [1], 200)["X"]
    assert (counts % 2 == 1).all()


def test_a_lineage_dies_out_with_kendalls_chance():
    counts = paths_of(model({"X": 2}, ["X -> 2 X: 2*X", "X ->: X"]), [20], 3000)["X"][:, 0]
    assert_mean(counts == 0, 0.25)
    assert_mean(counts, 2 * math.exp(20), bias=0.01)


def test_a_store_runs_dry_and_no_further():
    paths = paths_of(model({"S": 10**9, "P": 0}, ["S -> P: 1e9"]), [0.5, 1.01], 50)
    assert_mean(paths["S"][:, 0], 5e8)
    assert (paths["P"][:, 1] == 10**9).all()


def test_a_brief_catalyst_removes_its_share_of_an_abundant_pool():
    laws = ["-> M: 3", "M ->: 1e6*M", "X ->: 1e5*M*X"]
    counts = paths_of(model({"M": 0, "X": 10**8}, laws), [1], 3000)["X"][:, 0]
    assert_mean(counts, 1e8 * math.exp(-3 * 0.1 / 1.1), bias=1e-3)


@pytest.mark.parametrize("readout", [1e-2, 10], ids=["single firings", "leaps"])
def test_a_curved_law_feels_the_damped_fluctuations(readout):
    laws = ["-> F: 5e8", "F ->: 1e7*F", f"-> Y: {readout}*F^2"]
    counts = paths_of(model({"F": 50, "Y": 0}, laws), [1], 8000)["Y"][:, 0]
    assert_mean(counts, readout * (50**2 + 50), bias=1e-3)


@pytest.mark.slow
def test_single_firings_see_how_fluctuations_shift_an_equilibrium():
    # Since binding and parting balance, the mean of A(A − 1) is the mean of 80·D.
    laws = ["2 A -> D: 1e8*A*(A - 1)", "D -> 2 A: 8e9*D", "-> Y: A*(A - 1)/300", "-> Z: 80*D/300"]
    paths = paths_of(model({"A": 100, "D": 0, "Y": 0, "Z": 0}, laws), [1], 15_000)
    assert_mean(paths["Y - Z"][:, 0], 0)


def test_a_skew_check_moves_the_third_moment_alone():
    laws = ["-> F: 1e10", "F ->: 1e8*F", "-> Y: 2e5 + (F - 100)^3", "-> Z: 1e3*(F - 100)^2"]
    network, skewed = model({"F": 100, "Y": 0, "Z": 0}, laws), Hybrid(3, 24, 8, 1, 3)
    (with_skew, usual), _ = hybrid_level(network, skewed, Hybrid.at(3), ["Y", "Z"], 1, 2000)
    assert_mean(with_skew[0] - usual[0], 3 * 100, bias=0.1)
    assert_mean(with_skew[1] - usual[1], 0)


def test_laws_of_time_are_followed():
    laws = ["-> X: 1e9*(1 + sin(time))", "X ->: X", "-> Y: 1e6*exp(-(time - 1.3)^2*1e6)"]
    paths = paths_of(model({"X": 0, "Y": 0}, laws), [2], 200)
    wave = 1 - math.exp(-2) + (math.sin(2) - math.cos(2) + math.exp(-2)) / 2
    assert_mean(paths["X"][:, 0], 1e9 * wave, bias=1e-3)
    assert_mean(paths["Y"][:, 0], 1e3 * math.sqrt(math.pi), bias=0.01)


def test_events_fire_at_their_times_and_thresholds():
    events = [
        when("time == 0", X="X + 1e6", options={"initial_value": False}),
        when("X >= 3e6", T="time"),
        when("time > 2", X=7),
    ]
    network = model({"X": 0}, ["X -> 2 X: X"], {"T": 0}, events)
    paths = paths_of(network, [2, 2.5], 1000)
    assert_mean(paths["T"][:, 0], math.log(3), bias=1e-3)
    assert_mean(paths["X"][:, 1], 7 * math.exp(0.5))


def test_a_trigger_on_one_count_is_never_stepped_over():
    network = model({"X": 0}, ["-> X: 1e4"], {"T": 0}, [when("X == 5000", T="time")])
    assert_moments(paths_of(network, [1], 300)["T"][:, 0], 0.5, 5000 / 1e8, bias=2e-3)


@pytest.mark.parametrize(
    ("rate", "trigger"), [(1e10, "X > 5.03e9 and X < 5.030001e9"), (1e4, "X - 1000 == 0")]
)
def test_a_trigger_that_holds_only_briefly_fires(rate, trigger):
    network = model({"X": 0}, [f"-> X: {rate}"], {"hit": 0}, [when(trigger, hit=1)])
    assert paths_of(network, [1], 20)["hit"].all()


def test_a_law_that_jumps_a_millionfold_takes_few_steps():
    network = model({"X": 0}, ["-> X: 1e4 + 1e10*(X > 2000)"])
    samples, effort = hybrid_level(network, FINE, None, ["X"], 1, 320)
    assert_mean(samples[0, 0], 0.8e10, bias=1e-3)
    assert (
        effort.work
        < 20 * hybrid_level(model({"X": 0}, ["-> X: 1e4"]), FINE, None, ["X"], 1, 320)[1].work
    )


def test_the_start_alone_can_be_asked_for():
    assert paths_of(model({"X": 7}, ["X ->: X"]), [0], 3)["X"].tolist() == [[7]] * 3


def test_a_fast_fluctuation_reaches_a_trigger_that_its_mean_never_does():
    laws = ["-> F: 1e8*(1 - hit)", "F ->: 1e6*F*(1 - hit)"]
    network = model({"F": 100}, laws, {"hit": 0}, [when("F >= 135", hit=1)])
    assert paths_of(network, [1], 16)["hit"].all()


# A slow gene G, whose product X crosses the thresholds of all these levels.
GENE = model(
    {"G": 0, "X": 0}, ["-> G: 1 - G", "G ->: 2*G", "-> X: 150*G", "X ->: X + X*(X - 1)/100"]
)


@pytest.mark.mostly_slow
@pytest.mark.usefixtures("every_instruction_set")
def test_a_path_has_one_law_in_every_role():
    def samples(scheme, partner, seed):
        return hybrid_level(GENE, scheme, partner, ["X"], 3, 6000, steps=2, seed=seed)[0][:, 0]

    alone = samples(HYBRID, None, 1)[0]
    as_fine, as_coarse = samples(HYBRID, FINE, 2)[0], samples(FINE, HYBRID, 3)[1]
    for other in (as_fine, as_coarse, samples(ExactOverHybrid(), HYBRID, 4)[1]):
        assert stats.ks_2samp(alone, other).pvalue > 1e-4


def test_pairs_draw_closer_up_the_ladder():
    variances = []
    for split in (1, 3, 9):
        pair = hybrid_level(GENE, Hybrid.at(3 * split), Hybrid.at(split), ["X"], 3, 1000)[0][:, 0]
        variances.append(np.var(pair[0] - pair[1]))
    assert variances[0] < np.var(pair[0]) / 100
    assert variances[2] < variances[0] / 4


@pytest.mark.mostly_slow
@pytest.mark.usefixtures("every_instruction_set")
def test_the_top_of_a_ladder_is_exact():
    network = model({"X": 60}, ["X ->: X"], {"T": 0}, [when("X <= 30", T="time")])
    (exact, _), _ = hybrid_level(network, ExactOverHybrid(), HYBRID, ["X", "T"], 2, 20_000, steps=1)
    chance = math.exp(-2)
    assert_moments(exact[0], 60 * chance, 60 * chance * (1 - chance))
    assert_mean(exact[1], sum(1 / count for count in range(31, 61)))


def test_too_many_single_firings_are_refused_by_their_cause(monkeypatch):
    monkeypatch.setenv("MLSSA_MAX_EVENTS", "1e5")
    with pytest.raises(mlssa.SimulationError, match="scarce species take part in very fast"):
        paths_of(model({"A": 0}, ["-> A: 1e9", "2 A -> : 1e9*A*(A - 1)"]), [1], 1)
