"""Sensitivities at t = inf, by paths, against formulas."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from mlssa import Event, Model, Reaction
from mlssa.questions.sensitivities.long_run import LongRunGradient
from tests.estimation import test_sensitivity as finite
from tests.estimation.checks import codes
from tests.estimation.test_sensitivity import BIRTH_DEATH, STRAY, assert_agrees, birth_death

EXCHANGE = [Reaction("A -> B", "a"), Reaction("B -> A", "b")]


def long_run(model, of, parameters=None, **options):
    options = {"method": "direct", "rtol": 0.1} | options
    return finite.sensitivity(model, of, math.inf, parameters, **options)


def assert_holds(result, truths):
    """A truth of NaN is that of a parameter which must be refused."""
    assert [method == "refused" for method in result.methods] == np.isnan(truths).tolist()
    assert not (np.abs(result.value - truths) > STRAY * result.half_width).any()
    assert np.isfinite(result.half_width[~np.isnan(truths)]).all()


POISSON = {
    "X": lambda k, g: k / g,
    "time_average(X)": lambda k, g: k / g,
    "cv(X)": lambda k, g: math.sqrt(g / k),
    "X > 4": lambda k, g: stats.poisson.sf(4, k / g),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("of", POISSON)
def test_births_and_deaths_have_the_slopes_of_a_poisson_law(of):
    result = long_run(Model({"X": 0}, {"k": 5, "g": 1}, BIRTH_DEATH), of)
    assert_agrees(result, POISSON[of])
    assert (result.of, result.t, result.arguments["rtol"]) == (of, math.inf, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "unbiased", "adaptive", "direct"])
def test_a_start_at_the_steady_state_does_not_hide_the_transient_of_the_slopes(method):
    result = long_run(birth_death(100), "X", ["k", "g", "X"], method=method)
    assert_agrees(result, lambda k, g, X: k / g)


def test_a_rate_rule_at_its_steady_state_follows_that_state_however_slowly():
    model = Model({}, {"x": 2, "goal": 2, "pace": 1e-3}, rate_rules={"x": "pace*(goal - x)"})
    result = long_run(model, "x")
    assert result.converged
    assert_holds(result, [0, 1, 0])


def test_the_chance_of_each_end_and_the_initial_count_decide_a_long_run_at_rest():
    reactions = [Reaction("A -> B", "a"), Reaction("A ->", "b")]
    result = long_run(Model({"A": 40, "B": 0}, {"a": 1, "b": 3}, reactions), "B", ["a", "b", "A"])
    assert_agrees(result, lambda a, b, A: A * a / (a + b))


@pytest.mark.slow
def test_a_late_switch_counts_in_the_long_run_and_its_time_does_not():
    model = birth_death(more={"T": 500, "fold": 2}, events=[Event("time >= T", {"k": "k*fold"})])
    assert_agrees(long_run(model, "X"), lambda k, g, T, fold: fold * k / g)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("law", "value"), [("c", 0), ("1 - c", 1)])
def test_a_parameter_that_would_drain_a_conserved_total_is_refused(law, value):
    reactions = [*EXCHANGE, Reaction("B ->", law)]
    result = long_run(Model({"A": 30, "B": 0}, {"a": 1, "b": 2, "c": value}, reactions), "B")
    assert_holds(result, [30 * 2 / 9, -30 / 9, math.nan])  # of 30·a/(a + b)
    assert "no_derivative" in codes(result)
    assert result.converged == (value == 0)


def test_terms_that_cancel_have_no_derivative_in_the_long_run():
    model = Model({}, {"x": 2, "gain": 1, "loss": 1}, rate_rules={"x": "(gain - loss)*x"})
    assert_holds(long_run(model, "x"), [1, math.nan, math.nan])


@pytest.mark.slow
@pytest.mark.parametrize(("life", "slope"), [(5, 5), (1e5, math.nan)])
def test_a_slow_mode_that_a_value_of_0_opens_is_outlasted_or_refused(life, slope):
    reactions = [*BIRTH_DEATH, Reaction("-> Y", "leak"), Reaction("Y ->", 1 / life)]
    model = Model({"X": 0, "Y": 0}, {"k": 10, "g": 1, "leak": 0}, reactions)
    assert_holds(long_run(model, "X + Y"), [1, -10, slope])  # of k/g + leak·life


@pytest.mark.slow
def test_a_burn_in_that_is_too_short_for_the_slopes_is_lengthened(monkeypatch):
    monkeypatch.setattr(LongRunGradient, "_burn_in", lambda _: 15.0)  # The lifetime is 10.
    assert_agrees(long_run(birth_death(100), "X", rtol=0.02), lambda k, g: k / g)


def test_slopes_that_keep_changing_with_the_time_leave_the_result_open(monkeypatch):
    monkeypatch.setattr(LongRunGradient, "_burn_in", lambda _: 0.1)
    result = long_run(Model({}, {"x": 1, "k": 1}, rate_rules={"x": "k"}), "x")
    assert "not_settled" in codes(result)
    assert not result.converged and np.isinf(result.half_width).all()


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("reactions", "code"),
    [
        ([Reaction("-> X", "k*(1 + sin(time))"), BIRTH_DEATH[1]], "endless_forcing"),
        (BIRTH_DEATH[:1], "unbounded_growth"),
    ],
)
def test_a_model_without_a_long_run_gives_an_open_result(reactions, code):
    result = long_run(Model({"X": 0}, {"k": 1, "g": 1}, reactions), "X")
    assert code in codes(result)
    assert not result.converged and np.isinf(result.half_width).all()
    assert math.isnan(result.quantity)


@pytest.mark.slow
def test_a_run_that_is_stopped_keeps_its_slopes_and_is_not_converged():
    def until_there_are_slopes(so_far):
        return not np.isfinite(so_far.half_width).all()

    result = long_run(birth_death(), "X", rtol=1e-4, progress=until_there_are_slopes)
    assert not result.converged and "stopped" in codes(result)
    assert_holds(result, [10, -1000])


@pytest.mark.slow
def test_the_seed_repeats_a_long_run_whatever_the_workers():
    with ThreadPoolExecutor(3) as pool:
        one, many = (long_run(birth_death(), "X", workers=each) for each in (1, pool))
    assert one.value.tolist() == many.value.tolist()


def test_the_time_to_extinction_has_its_slope_without_a_cut_off():
    result = long_run(Model({"X": 10}, {"g": 2}, BIRTH_DEATH[1:]), "first_time(X == 0)")
    assert_agrees(result, lambda g: sum(1 / (g * n) for n in range(1, 11)))
    assert result.t == math.inf


@pytest.mark.mostly_slow
@pytest.mark.parametrize("parameters", [["b", "g"], ["b", "g", "influx"]])
def test_the_chance_of_ever_escaping_ruin_has_the_gambler_s_slopes(parameters):
    reactions = [Reaction("X -> 2 X", "b"), BIRTH_DEATH[1], Reaction("-> X", "influx")]
    model = Model({"X": 3}, {"b": 1.2, "g": 1, "influx": 0}, reactions)
    slopes = finite.gradient(
        lambda b, g: (1 - (g / b) ** 3) / (1 - (g / b) ** 10), {"b": 1.2, "g": 1}
    )
    # With any influx at all, the chance is 1.
    assert_holds(
        long_run(model, "ever(X >= 10)", parameters), [*slopes, math.nan][: len(parameters)]
    )


def test_a_first_time_that_some_paths_never_reach_has_no_slopes():
    model = Model({"X": 3}, {"b": 1, "g": 1}, [Reaction("X -> 2 X", "b"), BIRTH_DEATH[1]])
    result = long_run(model, "first_time(X >= 10)")
    assert "never_met" in codes(result)
    assert not result.converged and np.isinf(result.half_width).all()
