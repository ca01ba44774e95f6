"""Whatever reads a fast species of a hybrid path, or freezes it, sees its true spread."""

import math

import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa.sampling.schemes.hybrid import HYBRID, Hybrid
from tests.sampling.models import hybrid_level, model, when
from tests.sampling.test_hybrid import assert_mean, assert_moments, paths_of


def exchange(speed, others=(), counts=(1000, 1000), **more):
    """While it runs, B is binomial with the chance 1/2. E and M start at 1 and 0."""
    laws = [f"U -> B: {speed}*U", f"B -> U: {speed}*B", *others]
    species = {"U": counts[0], "B": counts[1], "E": more.pop("E", 1), "M": 0}
    return model(species, laws, **more)


STOPS = {
    "a lost enzyme": exchange("1e7*E", ["E ->: 20*E"]),
    "an enzyme that comes and goes": exchange("1e7*E", ["E ->: 20*E", "-> E: 5*(1 - E)"]),
    "an enzyme that only speeds it": exchange("(1e9*E + 0.01)", ["E ->: 20*E"]),
    "a pool of enzyme that is wiped out at once": exchange(
        "1e3*E", ["-> M: 20*(1 - M)", "E ->: 1e9*M*E"], E=1000
    ),
    "a switch in time": exchange("1e7*(time < 0.4)"),
    "a smooth law of time": exchange("1e7/(1 + exp(1000*(time - 0.4)))"),
    "an event": exchange("k", parameters={"k": 1e7}, events=[when("time >= 0.4", k=0)]),
}


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize("stop", STOPS)
def test_an_equilibrium_that_stops_keeps_its_variance(stop):
    paths = paths_of(STOPS[stop], [1], 1500)
    assert (paths["U + B"] == 2000).all()
    assert_moments(paths["B"][:, 0], 1000, 500, bias=1e-3)


@pytest.mark.mostly_slow
@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("scheme", [HYBRID, Hybrid.at(9)], ids=["abundant", "then scarce"])
def test_it_does_so_on_every_level(scheme):
    network = exchange("1e7*E", ["E ->: 20*E"], counts=(40, 40))
    assert_moments(hybrid_level(network, scheme, None, ["B"], 1, 3000)[0][0, 0], 40, 20, 2e-3)


@pytest.mark.parametrize("times", [[1e40], np.linspace(1e15, 1e17, 100)], ids=["one", "many"])
def test_a_reading_has_its_spread_after_any_number_of_relaxation_times(times):
    paths = paths_of(exchange(1), times, 400)
    assert_moments(paths["B"][:, -1], 1000, 500, bias=1e-3)


def test_a_slow_exchange_between_two_faster_ones_is_frozen_too():
    laws = ["U -> V: 1e10*U", "V -> U: 1e10*V", "B -> C: 1e10*B", "C -> B: 1e10*C"]
    laws += ["U -> B: 1e6*E*U", "B -> U: 1e6*E*B", "E ->: 20*E"]
    network = model(dict.fromkeys("UVBC", 500) | {"E": 1}, laws)
    assert_moments(paths_of(network, [1], 1500)["B + C"][:, 0], 1000, 500, bias=1e-3)


def test_the_paths_of_a_pair_freeze_alike():
    fine, coarse = hybrid_level(STOPS["a lost enzyme"], Hybrid.at(3), HYBRID, ["B"], 1, 500)[0][
        :, 0
    ]
    assert np.var(fine - coarse) < np.var(fine) / 20


def test_a_firing_that_reads_the_count_freezes_it_where_its_law_is_high():
    # The frozen count is weighted by the law, so its mean rises by the variance times the slope.
    network = exchange("1e7*E", ["E ->: 20*E*(1 + (B - 1000)/100)"])
    assert_mean(paths_of(network, [1], 4000)["B"][:, 0], 1000 + 500 / 100)


def test_an_event_reads_a_poisson_count():
    laws = ["-> F: 3e8", "F ->: 1e7*F"]
    network = model({"F": 30}, laws, {"seen": 0}, [when("time >= 0.5", seen="F")])
    seen = paths_of(network, [1], 20_000)["seen"][:, 0]
    assert_moments(seen, 30, 30, bias=1e-3)
    assert_mean((seen - 30) ** 3, 30, bias=0.1)


def test_an_event_that_empties_one_side_leaves_the_spread_of_the_other():
    network = exchange("1e7", events=[when("time >= 0.5", B=0)])
    assert_moments(paths_of(network, [1], 1500)["U + B"][:, 0], 1000, 500, bias=1e-3)


def test_a_faster_reaction_captures_the_count_as_it_is():
    laws = ["U -> B: 1e5*U", "B -> U: 1e5*B", "B -> T: k*B", "U ->: k*U"]
    network = model({"U": 1000, "B": 1000, "T": 0}, laws, {"k": 0}, [when("time >= 0.5", k=1e9)])
    assert_moments(paths_of(network, [1], 1000)["T"][:, 0], 1000, 500, bias=1e-3)


@pytest.mark.slow
def test_an_event_that_counts_crossings_sees_them_all():
    # In the steady state, births from the count of 420 come at the rate of births times its chance.
    counting = when("F > 420", n="n + 1")
    network = model({"F": 400}, ["-> F: 4e4", "F ->: 100*F"], {"n": 0}, [counting])
    crossings = np.diff(paths_of(network, [0.1, 0.6], 200)["n"])[:, 0]
    assert_mean(crossings, 0.5 * 4e4 * stats.poisson.pmf(420, 400))


def test_a_dose_reads_nothing():
    laws = ["-> F: 1e9", "F ->: 1e7*F"]
    network = model({"F": 100}, laws, events=[when("time >= 0.5", F="F + 50")])
    assert hybrid_level(network, HYBRID, None, ["F"], 1, 32)[1].largest_fluctuation == 0


@pytest.mark.slow
def test_a_trigger_is_reached_by_the_noise_that_a_count_takes_over():
    # F follows 100·X, so the threshold is 3 of its standard deviations out, but 30 Poisson ones.
    laws = ["-> X: 1e7", "X ->: 1e5*X", "-> F: 1e8*X", "F ->: 1e6*F"]
    network = model({"X": 100, "F": 10_000}, laws)
    met = mlssa.simulate(network, [0.05], paths=8, method="hybrid", of="ever(F >= 13000)", seed=1)
    assert 5000 * stats.poisson.pmf(130, 100) * 30 > 50  # the expected crossings, at least
    assert met["ever(F >= 13000)"].all()


def codes(paths):
    return {notice.code for notice in paths.notices} - {"interpreted"}


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("end", "said"), [(50, []), (1e4, ["many_cycles"]), (1e6, ["fast_fluctuations"])]
)
def test_a_neutral_cycle_keeps_its_size_or_says_that_it_cannot(end, said):
    network = model({"X": 2 * 10**9, "Y": 10**9}, ["-> X: X", "X -> Y: 1e-9*X*Y", "Y ->: Y"])
    paths = paths_of(network, [end], 1)
    x, y = (paths[name].item() / 1e9 for name in "XY")
    assert codes(paths) == set(said)
    assert said or x + y - math.log(x * y) - 2 == pytest.approx(1 - math.log(2), rel=0.02)


@pytest.mark.parametrize(("size", "said"), [(1, ["fast_fluctuations"]), (30, [])])
def test_paths_say_if_they_should_have_left_a_stable_state(size, said):
    # The mean wait for that is about 1e6 at size 1, and its logarithm grows with the size.
    laws = [f"-> X: {size}*(60 + 400*X^4/((205*{size})^4 + X^4))", "X ->: X"]
    assert codes(paths_of(model({"X": 60 * size}, laws), [1e8], 4)) == set(said)
