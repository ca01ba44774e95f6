"""Hybrid paths with fast, scarce species, against the laws of their stationary states."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special, stats

import mlssa
from mlssa.sampling.schemes.hybrid import Hybrid
from tests.sampling.hybrid_checks import STRAY, assert_law, assert_mean, assert_moments, paths_of
from tests.sampling.models import hybrid_level, model, when

COUNTS = np.arange(40)


def sped_up(speed, *laws):
    return [law.replace(":", f": {speed}*(") + ")" for law in laws]


def promoter(speed, copies=1, *slow):
    """Each copy is on, as F, a quarter of the time."""
    fast = sped_up(speed, "G -> F: G", "F -> G: 3*F")
    return model({"G": copies, "F": 0, "X": 0, "Y": 0}, [*fast, *slow])


def enzymes(speed, count=3, substrate=10**12):
    """An enzyme is bound half of the time, and then makes P at the rate `speed`."""
    laws = f"E + S -> C: 2*E*S/{substrate}", "C -> E + S: C", "C -> E + P: C"
    return model({"E": count, "S": substrate, "C": 0, "P": 0}, sped_up(speed, *laws))


def titration(speed, *slow):
    fast = sped_up(speed, "A + B -> C: 5*A*B", "C -> A + B: C")
    return model({"A": 4, "B": 3, "C": 0, "X": 0}, [*fast, *slow])


def switch(speed, *slow):
    """Goldbeter and Koshland's, at its off end."""
    fast = sped_up(speed, "-> F: (1000 - F)/(1002 - F)", "F ->: 2*F/(2 + F)")
    return model({"F": 0, "X": 0}, [*fast, *slow])


def bound_in_titration():
    """Detailed balance gives each count of C."""
    c = np.arange(4)
    weights = 5.0**c / (special.factorial(c) * special.factorial(4 - c) * special.factorial(3 - c))
    return weights / weights.sum()


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize(
    "network",
    [
        lambda speed: promoter(speed, 2, "F -> F + X: 40*F"),
        lambda speed: enzymes(speed),
        lambda speed: titration(speed, "A -> A + X: A"),
        lambda speed: switch(speed, "-> X: F^3"),
        lambda speed: model({"F": 0, "X": 0}, [*sped_up(speed, "-> F: 2", "F ->: F"), "-> X: F^3"]),
    ],
)
def test_the_work_hardly_grows_with_the_speed(network):
    def work(speed):
        return hybrid_level(network(speed), Hybrid.at(3), None, ["1"], 1, 32)[1].work

    assert work(1e10) < 2 * work(1e6)


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("speed", [1e4, 1e10])
def test_a_fast_promoter_is_binomial_and_its_product_poisson(speed):
    paths = paths_of(promoter(speed, 3, "F -> F + X: 4*F"), [0.5, 1], 2000)
    for column, t in enumerate((0.5, 1)):
        assert_law(paths["F"][:, column], stats.binom.pmf(range(4), 3, 0.25))
        assert_law(paths["X"][:, column], stats.poisson.pmf(COUNTS, 3 * t))


def test_a_promoter_passes_its_noise_on_to_an_abundant_product():
    speed, rate = 1e6, 4e7
    made = paths_of(promoter(speed, 1, f"F -> F + X: {rate}*F"), [1], 2000)["X"][:, 0]
    # The time spent on has the variance 2·p·(1 − p)·τ, where τ is the time to forget.
    assert_moments(made.astype(float), rate / 4, rate / 4 + rate**2 * 2 * 3 / 16 / (4 * speed))


def test_bursts_survive_any_speed():
    laws = ["G -> F: 2*G", *sped_up(1e9, "F -> G: F", "F -> F + X: 5*F")]
    made = paths_of(model({"G": 1, "F": 0, "X": 0}, laws), [1], 4000)["X"][:, 0]
    assert_moments(made, 2 * 5, 2 * (5 + 2 * 5**2))


def test_a_few_enzymes_carry_their_flux_with_its_noise():
    paths = paths_of(enzymes(1e6), [1], 2000)
    # A renewal process: in units of the speed, a cycle has the mean 2 and the variance 3.
    assert_moments(paths["P"][:, 0].astype(float), 3e6 / 2, 3e6 * 3 / 2**3, bias=1e-5)
    assert_law(paths["C"][:, 0], stats.binom.pmf(range(4), 3, 0.5))


def test_a_scarce_total_comes_and_goes_whole():
    slow = ["-> U: 3", "U ->: 2*U", "F ->: 2*F"]
    network = model({"U": 0, "F": 0}, [*sped_up(1e9, "U -> F: U", "F -> U: 4*F"), *slow])
    paths, total = paths_of(network, [1], 3000), 1.5 * (1 - math.exp(-2))
    assert_law((paths["U"] + paths["F"])[:, 0], stats.poisson.pmf(COUNTS, total))
    assert_law(paths["F"][:, 0], stats.poisson.pmf(COUNTS, total / 5))


@pytest.mark.parametrize("law", ["F*(F - 1)", "G*F"])
def test_a_lone_molecule_never_meets_itself(law):
    assert not paths_of(promoter(1e8, 1, f"-> X: 100*{law}"), [1], 200)["X"].any()


def test_a_square_feels_the_size_of_the_pool():
    made = paths_of(promoter(1e8, 20, "-> X: 100*F*(F - 1)"), [1], 500)["X"][:, 0]
    assert_mean(made, 100 * 20 * 19 / 16, bias=0.005)  # A Poisson count would give 5% more.


def test_a_low_count_keeps_its_covariance_with_its_partner():
    fast = sped_up(1e8, "E + S -> C: E*S", "C -> E + S: C")
    network = model({"E": 1, "S": 12, "C": 0, "X": 0}, [*fast, "-> X: 1e4*E*S"])
    # S is 12 whenever E is free, though its mean is 11.08.
    assert_mean(paths_of(network, [1], 200)["X"][:, 0], 1e4 * 12 / 13, bias=0.01)


def test_scarce_partners_bind_as_detailed_balance_says():
    paths, law = paths_of(titration(1e9, "-> X: 5*A*B"), [1], 2000), bound_in_titration()
    assert_law(paths["C"][:, 0], law)
    assert_mean(paths["X"][:, 0], law @ np.arange(4))


def test_a_saturated_switch_keeps_the_law_that_detailed_balance_gives():
    ratios = (1000 - COUNTS) / (1002 - COUNTS) * (3 + COUNTS) / (2 + 2 * COUNTS)
    law = np.append(1, ratios[:-1].cumprod())
    paths = paths_of(switch(1e9, "-> X: 5*F"), [1], 2000)
    assert_law(paths["F"][:, 0], law / law.sum())
    assert_mean(paths["X"][:, 0], 5 * law @ COUNTS / law.sum())


def test_a_steep_law_sees_the_whole_poisson_law():
    laws = [*sped_up(1e9, "-> F: 2", "F ->: F"), "-> X: piecewise(50, F >= 5, 0)"]
    made = paths_of(model({"F": 0, "X": 0}, laws), [1], 2000)["X"][:, 0]
    assert_mean(made, 50 * stats.poisson.sf(4, 2))


def test_an_event_reads_a_draw_from_a_pool_of_three_states():
    rates = np.array([[0, 1, 0], [500, 0, 1000], [0, 1, 0]])
    fast = sped_up(1e7, "A -> B: A", "B -> A: 500*B", "B -> C: 1000*B", "C -> B: C")
    network = model({"A": 3, "B": 0, "C": 0, "X": 0}, fast, events=[when("time >= 0.5", X="C")])
    (shares,) = linalg.null_space((rates - np.diag(rates.sum(axis=1))).T).T
    law = stats.binom.pmf(range(4), 3, shares[2] / shares.sum())
    assert_law(paths_of(network, [1], 3000)["X"][:, 0], law)


@pytest.mark.parametrize(("loss", "more"), [("20*K", 0), ("10*K*F", 1)])
def test_a_frozen_species_keeps_a_draw(loss, more):
    """If F itself stops the reactions, it is caught with one molecule more."""
    laws = [*sped_up(1e9, "-> F: 2*K", "F ->: K*F"), f"K ->: {loss}"]
    counts = paths_of(model({"F": 0, "K": 1}, laws), [1], 4000)["F"][:, 0]
    assert_law(counts, stats.poisson.pmf(COUNTS - more, 2))


def test_a_frozen_share_of_a_small_pool_is_binomial():
    laws = [*sped_up(1e9, "U -> F: K*U", "F -> U: 2*K*F"), "K ->: 20*K"]
    counts = paths_of(model({"U": 15, "F": 0, "K": 1}, laws), [1], 4000)["F"][:, 0]
    assert_moments(counts, 5, 15 * 2 / 9, bias=0.002)


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize(
    "network", [promoter(1e7, 2, "F -> F + X: 40*F"), titration(1e7, "A -> A + X: 20*A")]
)
def test_a_path_has_the_same_law_alone_and_in_a_pair(network):
    def made(scheme, partner, side, seed):
        return hybrid_level(network, scheme, partner, ["X"], 1, 2048, seed=seed)[0][side, 0]

    alone, paired = made(Hybrid.at(1), None, 0, 1), made(Hybrid.at(3), Hybrid.at(1), 1, 2)
    for power in (1, 2):
        samples = [(each - alone.mean()) ** power for each in (alone, paired)]
        assert abs(stats.ttest_ind(*samples, equal_var=False).statistic) < STRAY


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.integers(1, 10**5), st.floats(2, 10), st.floats(-2, 2))
def test_counts_stay_whole_and_conserved(count, substrate, speed, affinity):
    fast = f"E + S -> C: {10**affinity}*E*S/{substrate}", "C -> E + S: C", "C -> D: C", "D -> C: D"
    laws = [*sped_up(10**speed, *fast), f"D -> E + P: {substrate}*D", "E -> Z: E"]
    network = model({"E": count, "S": substrate, "C": 0, "D": 0, "P": 0, "Z": 0}, laws)
    paths = paths_of(network, [0.3, 1], 32)
    assert (paths.counts >= 0).all()
    assert (paths["E"] + paths["C"] + paths["D"] + paths["Z"] == count).all()
    assert (paths["S"] + paths["C"] + paths["D"] + paths["P"] == substrate).all()


def test_a_reaction_is_no_longer_slowed_once_its_catalyst_is_gone():
    fast = sped_up(1e12, "-> X: K", "X ->: K*X")
    laws = [*fast, "-> X: 5000", "X ->: 1000*X", "K ->: 30*K", "-> Y: X/(0.1 + X)"]
    counts = paths_of(model({"X": 0, "K": 1, "Y": 0}, laws), [0.5], 500)["X"][:, 0]
    assert_law(counts, stats.poisson.pmf(COUNTS, 5))


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize(
    ("mean", "law", "read"),
    [
        (3.5, "1e3*E*F*(F - 1)", lambda n: 1e3 * n * (n - 1)),
        (1, "1e4*E*F/(0.1 + F)", lambda n: 1e4 * n / (0.1 + n)),
    ],
)
def test_a_law_that_a_brief_catalyst_wakes_sees_the_whole_law(mean, law, read):
    laws = [*sped_up(1e9, f"-> F: {mean}", "F ->: F"), "-> E: 20", "E ->: 1e4*E", f"-> X: {law}"]
    made = paths_of(model({"F": 0, "E": 0, "X": 0}, laws), [1], 500)["X"][:, 0]
    assert_mean(made, 20 / 1e4 * stats.poisson.pmf(COUNTS, mean) @ read(COUNTS), bias=0.02)


@pytest.mark.parametrize(("births", "paths"), [(20, 500), (4000, 32)])
def test_a_short_lived_intermediate_meets_a_promoter_that_is_on_or_off(births, paths):
    network = promoter(1e8, 1, f"-> X: {births}", "X ->: 1e11*X", "X -> Y: 1e12*X*F")
    assert_mean(paths_of(network, [1], paths)["Y"][:, 0], births / 4 * 10 / 11, bias=0.01)


def test_a_law_with_a_narrow_peak_is_not_taken_for_linear():
    laws = [*sped_up(1e8, "-> F: 1", "F ->: F"), "-> X: 1 + 100*exp(-2*(F - 4)^2)"]
    mean = stats.poisson.pmf(COUNTS, 1) @ (1 + 100 * np.exp(-2.0 * (COUNTS - 4) ** 2))
    assert_mean(paths_of(model({"F": 0, "X": 0}, laws), [1], 500)["X"][:, 0], mean)


def test_a_square_that_stops_the_reactions_catches_two_molecules():
    laws = [*sped_up(1e8, "U -> F: K*U", "F -> U: K*F"), "K ->: K*F*(F - 1)"]
    counts = paths_of(model({"U": 8, "F": 0, "K": 1}, laws), [1], 2000)["F"][:, 0]
    assert_law(counts, stats.binom.pmf(np.arange(9) - 2, 6, 0.5))


@pytest.mark.parametrize("source", [["-> 5 F: 0.4*K"], ["-> M: K", "M ->: K*M", "-> F: 4*K*M"]])
def test_a_bursty_species_that_freezes_is_doubted(source):
    laws = [*sped_up(1e8, *source, "F ->: K*F"), "K ->: 30*K"]
    paths = paths_of(model({"F": 0, "M": 0, "K": 1}, laws), [1], 32)
    assert "fast_fluctuations" in {notice.code for notice in paths.notices}


@pytest.mark.parametrize(
    ("laws", "events"),
    [
        (["-> 5 F: 4e7", "F ->: 1e8*F"], [when("time >= 0.5", X="F")]),
        (["-> 100 F: 2e6", "F ->: 1e8*F", "-> X: 10 + 1000*F^8/(60^8 + F^8)"], []),
        (["-> M: 4e7", "M ->: 1e7*M", "-> F: 1e9", "F ->: 1e9*F*(1 + 10*M)", "-> X: 1e3*F"], []),
    ],
)
def test_a_species_whose_mean_would_mislead_fires_singly(laws, events, monkeypatch):
    monkeypatch.setenv("MLSSA_MAX_EVENTS", "1e5")
    with pytest.raises(mlssa.SimulationError, match="scarce species take part in very fast"):
        paths_of(model({"F": 0, "M": 4, "X": 0}, laws, events=events), [1], 1)
