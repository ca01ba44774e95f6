"""The master equation at finite times."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import mlssa
from mlssa import Event, Model, Reaction
from tests.master_equation.models import (
    birth_death,
    check,
    codes,
    decay,
    one_count,
    solved,
    telegraph,
)
from validation.master_equation import Channel, solve


def test_means_and_moments_of_a_poisson_count():
    times = np.array([0, 0.1, 1, 5])
    mean = 10 * -np.expm1(-times)
    result = solved(birth_death(), ["X", "var(X)", "X^2", "X > 12"], times, rtol=1e-8)
    check(result, [mean, mean, mean + mean**2, stats.poisson.sf(12, mean)])
    assert np.allclose(result.spread[0], np.sqrt(mean))
    assert np.allclose(result.rate_equations[0], mean, rtol=1e-3)


@pytest.mark.parametrize("threshold", [30, 40, 70])
def test_a_rare_probability_has_a_relative_error(threshold):
    truth = stats.poisson.sf(threshold, 10 * -math.expm1(-3))
    result = solved(birth_death(), f"X > {threshold}", 3)
    check(result, truth)
    assert result.half_width <= 1e-3 * result.value and truth < 1e-7
    assert "estimated_error" not in codes(result)


def test_the_error_of_a_mean_is_said_to_be_estimated():
    assert "estimated_error" in codes(solved(birth_death(), "X", 1))
    assert "estimated_error" not in codes(solved(decay(), "X", 1))  # It has all 21 states.


@pytest.mark.parametrize("formula", ["max(X - 40, 0)", "X + 1e14*(X > 40)"])
def test_a_mean_that_lies_in_the_far_tail_is_found(formula):
    x = np.arange(200)
    values = np.maximum(x - 40, 0) if "max" in formula else x + 1e14 * (x > 40)
    check(solved(birth_death(), formula, 3), stats.poisson.pmf(x, 10 * -math.expm1(-3)) @ values)


def test_the_projection_moves_with_a_distribution_that_drifts():
    model = Model({"X": 0}, reactions=[Reaction("-> X", 1e5)])
    result = solved(model, ["X", "var(X)"], 1)
    check(result, [1e5, 1e5])
    assert int(result.plan.split("up to ")[1].split()[0].replace(",", "")) < 5e4


def test_what_cannot_affect_the_quantity_is_dropped():
    check(solved(mlssa.load("gene_expression"), "M", 1), 25 / 0.1 * -math.expm1(-0.1))


def test_a_nonlinear_network_with_a_conservation_law_agrees_with_the_oracle():
    reactions = [
        Reaction("-> A", 8.0),
        Reaction("2 A -> B", 0.05),
        Reaction("B + E -> C", 0.4),
        Reaction("C -> E", 1.5),
    ]
    channels = [
        Channel((1, 0, 0), lambda x, t: 8.0),
        Channel((-2, 1, 0), lambda x, t: 0.05 * x[0] * (x[0] - 1)),
        Channel((0, -1, 1), lambda x, t: 0.4 * x[1] * (3 - x[2])),
        Channel((0, 0, -1), lambda x, t: 1.5 * x[2]),
    ]
    (law,) = solve(channels, (0, 0, 0), [3], (45, 35, 3))
    result = solved(Model({"A": 0, "B": 0, "C": 0, "E": 3}, {}, reactions), ["B", "cov(B, E)"], 3)
    check(result, [law.mean(lambda x: x[1]), -law.covariance(lambda x: x[1], lambda x: x[2])], 1e-8)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("speed", [1e9, 1e4, 1e14])
def test_a_stiff_promoter_takes_implicit_steps(speed):
    total, times = 3 * speed, np.array([0.5, 4, 1e6])
    truth = 10 * (-np.expm1(-times) - (np.exp(-times) - np.exp(-total * times)) / (total - 1))
    check(solved(telegraph(speed, 2 * speed), "M", times, rtol=1e-5), truth)


def test_a_rare_probability_keeps_its_digits_in_a_stiff_model():
    # So fast a promoter leaves the count Poisson, to well within the tolerance.
    result = solved(telegraph(1e12, 2e12), "M > 38", 3)
    check(result, stats.poisson.sf(38, 10 * -math.expm1(-3)), 1e-7)


def _poisson_mean(rate, t, points=None):
    return integrate.quad(lambda s: rate(s) * math.exp(s - t), 0, t, points=points, limit=500)[0]


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize(
    ("law", "rate"),
    [
        ("10*(1 + sin(3*time))", lambda s: 10 * (1 + math.sin(3 * s))),
        ("3000*exp(-((time - 3)/0.002)^2)", lambda s: 3000 * math.exp(-(((s - 3) / 0.002) ** 2))),
        ("piecewise(20, time > 3, 0)", lambda s: 20 * (s > 3)),
        ("max(0, 20*(time - 3))", lambda s: max(0, 20 * (s - 3))),
    ],
)
def test_laws_of_time(law, rate):
    model = Model({"X": 0}, {}, [Reaction("-> X", propensity=law), Reaction("X ->", 1.0)])
    mean = _poisson_mean(rate, 4, [2.98, 3, 3.02])
    check(solved(model, ["X", "X > 25"], 4), [mean, stats.poisson.sf(25, mean)], 1e-8)


def test_a_stiff_law_of_time():
    reactions = [
        Reaction("Off -> On", propensity="1e9*Off*(1 + time)"),
        Reaction("On -> Off", 1e9),
        Reaction("On -> On + X", 20.0),
        Reaction("X ->", 1.0),
    ]
    result = solved(Model({"Off": 1, "On": 0, "X": 0}, {}, reactions), ["X", "On"], 3)
    check(result, [_poisson_mean(lambda s: 20 * (1 + s) / (2 + s), 3), 4 / 5], 1e-8)


def test_timed_events_with_a_binomial_division_and_a_count_to_round():
    events = [Event("time >= 1", {"X": "binomial(X, 0.3)"}), Event("time >= 2", {"X": "X/2"})]
    at_two = 10 * -math.expm1(-1) * (1 + 0.3 * math.exp(-1))
    result = solved(birth_death(events=events), "X", [1, 2, 3], rtol=1e-7)
    early = 3 * -math.expm1(-1)
    check(result, [early, at_two / 2, at_two / 2 * math.exp(-1) + 10 * -math.expm1(-1)])
    check(solved(birth_death(events=events), "var(X)", 1), early)


def test_an_event_that_a_count_triggers():
    reset = Event("X >= 8", {"X": "0", "n": "n + 1"})
    model = Model({"X": 0}, {"n": 0}, [Reaction("-> X", 10.0)], events=[reset])
    births = np.arange(200)
    chances = stats.poisson.pmf(births, 30)
    check(solved(model, ["X", "n"], 3), [chances @ (births % 8), chances @ (births // 8)])


def test_cascades_follow_priorities_and_lots():
    events = [
        Event("X >= 1", {"a": "2*a"}, priority=1, use_trigger_values=False),
        Event("X >= 1", {"a": "a + 1"}, priority=1, use_trigger_values=False),
        Event("X >= 1", {"b": "a"}, priority=0),
        Event("a >= 4", {"c": "poisson(3)"}),
    ]
    model = Model(
        {"Y": 1, "X": 0}, {"a": 1, "b": 0, "c": 0}, [Reaction("Y -> X", 1.0)], events=events
    )
    fired = -math.expm1(-2)
    # a ends at 3 or 4 with equal chances, and b gets the a of the trigger's time.
    check(solved(model, ["a", "b", "c"], 2), [1 + 2.5 * fired, fired, 1.5 * fired])


def test_discrete_initial_draws():
    draws = {"X": "poisson(20)", "d": "1 + bernoulli(0.25)"}
    truth = 0.75 * stats.poisson.sf(15, 20 / math.e) + 0.25 * stats.poisson.sf(15, 20 / math.e**2)
    check(solved(decay(initial_assignments=draws), "X > 15", 1), truth)


def test_a_distribution_has_exact_tails():
    result = mlssa.distribution(birth_death(), "X", 2, method="master_equation")
    mean = 10 * -math.expm1(-2)
    assert result.converged and result.solver == "master_equation" and result.half_width < 1e-6
    assert np.abs(result.cdf - stats.poisson.cdf(result.values, mean)).max() <= result.half_width
    assert np.allclose(result.pmf[:22], stats.poisson.pmf(np.arange(22), mean), rtol=1e-4, atol=0)


def test_a_joint_distribution_of_a_conversion_is_trinomial():
    model = Model({"A": 12, "B": 0}, {}, [Reaction("A -> B", 1.0), Reaction("B ->", 1.0)])
    result = mlssa.distribution(model, ["A", "B"], 1, method="master_equation")
    a, b = np.meshgrid(*result.values, indexing="ij")
    truth = stats.binom.pmf(a, 12, 1 / math.e) * stats.binom.pmf(b, 12 - a, 1 / (math.e - 1))
    assert result.converged and np.abs(result.pmf - truth).sum() <= 2 * result.half_width


@pytest.mark.parametrize("of", ["A - B", "cov(A, B)"])
def test_a_value_of_zero_cannot_meet_a_relative_target(of):
    reactions = [Reaction(each, 1.0) for each in ("-> A", "A ->", "-> B", "B ->")]
    model = Model({"A": 0, "B": 0}, {}, reactions)
    result = solved(model, of, 1)
    assert not result.converged and "near_zero" in codes(result)
    assert abs(result.value) <= result.half_width < 1e-9
    check(solved(model, of, 1, half_width=1e-6), 0.0)


def test_what_cannot_vary_is_exact():
    result = solved(telegraph(), ["On + Off", "var(On + Off)", "M"], [0, 1])
    assert result.converged and result.value[:2].tolist() == [[1, 1], [0, 0]]
    check(solved(Model({"X": 3}, {"k": 2.0}), ["k*X", "k"], 1), [6, 2])


@pytest.mark.parametrize(("on", "off", "k"), [(1, 1e8, 9e8), (1e6, 1e9, 1e5), (2, 200, 8000)])
def test_a_gene_that_is_seldom_on(on, off, k):
    total = on + off
    truth = k * on / total * (-math.expm1(-2) - (math.exp(-2) - math.exp(-2 * total)) / (total - 1))
    check(solved(telegraph(on, off, k), "M", 2), truth)
    check(solved(telegraph(on, off, k), "M", math.inf), k * on / total)


@pytest.mark.parametrize("made", [{"Y": "1e12"}, {"on": "1"}])
def test_a_rare_event_with_a_large_effect(made):
    reactions = [Reaction("-> X", 1.0), Reaction("-> Y", propensity="1e4*on*(Y < 1000)")]
    model = Model({"X": 0, "Y": 0}, {"on": 0}, reactions, events=[Event("X >= 14", made)])
    result = solved(model, "Y", 1, half_width=1e-3)
    # The second effect takes a tenth of a unit of time to build up.
    least, most = (1e12, 1e12) if "Y" in made else (1000 * 0.2, 1000)
    chance = stats.poisson.sf(13, 1)
    assert least * chance - result.half_width <= result.value <= most * chance + result.half_width
    assert result.converged and result.value + result.half_width >= least * chance


@pytest.mark.parametrize(("rate", "t"), [(1e-15, 40), (1e-30, 75), (1e-80, 190)])
def test_a_rare_ignition_is_not_missed(rate, t):
    reactions = [Reaction("-> X", rate), Reaction("-> Y", 5.0), Reaction("Y ->", 1.0)]
    model = Model({"X": 0, "Y": 0}, {}, [*reactions, Reaction("X -> 2 X", 1.0)])
    result = solved(model, "X + Y", t, time_limit=0.3)
    assert abs(result.value - 5 - rate * math.exp(t)) <= result.half_width


def test_exponential_growth_is_solved_and_an_explosion_is_refused():
    doubling = Model({"X": 2}, {}, [Reaction("X -> 2 X", 1.0)])
    check(solved(doubling, "X", 4, time_limit=20), 2 * math.exp(4))
    exploding = Model({"X": 2}, {}, [Reaction("2 X -> 3 X", 1.0)])
    check(solved(exploding, "X > 2", 0.01), -math.expm1(-0.02))
    with pytest.raises(mlssa.SimulationError, match="'X' can become infinite in a finite time"):
        solved(exploding, "X", 0.01)
    with pytest.raises(mlssa.SimulationError, match="'X' can become infinite in a finite time"):
        solved(one_count("exp(X/20)", "X", 0), "X", 3)


def test_a_rare_long_jump_or_a_huge_rare_value_is_not_missed():
    model = Model({"X": 0}, {}, [Reaction("-> 1000000000000 X", 1e-12), Reaction("-> X", 5.0)])
    check(solved(model, "X", 1), 6)
    tail = stats.poisson.sf(60, 10 * -math.expm1(-5))
    check(solved(birth_death(), "1 + 1e30*(X > 60)", 5), 1 + 1e30 * tail)


def test_a_condition_far_beyond_the_states_is_not_taken_for_impossible():
    for of in ("X > 150", "X*(X > 150)"):
        result = solved(birth_death(), of, 5)
        assert not result.converged and result.half_width > 151 * stats.poisson.sf(150, 10)


def test_a_ratio_of_two_rare_means():
    x = np.arange(41, 200)
    chances = stats.poisson.pmf(x, 10 * -math.expm1(-5))
    check(solved(birth_death(), "mean(X*(X > 40))/mean(X > 40)", 5), chances @ x / chances.sum())


def test_noise_at_times_when_there_is_none():
    result = solved(birth_death(), "fano(X)", [0, 1])
    assert result.converged and np.isnan(result.value[0]) and "undefined" in codes(result)
    assert abs(result.value[1] - 1) <= result.half_width[1]
    spread = math.sqrt(10 * -math.expm1(-1))
    check(solved(birth_death(events=[Event("time >= 1", {"X": 0})]), "sd(X)", [1, 2]), [0, spread])


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_chain_with_very_many_ticks_keeps_its_tails(rtol):
    reactions = [
        Reaction(text, rate)
        for text, rate in [("-> A", 60), ("A ->", 1), ("-> B", 900), ("B ->", 20)]
    ]
    mean = 60 * -math.expm1(-9) + 45
    result = solved(Model({"A": 0, "B": 0}, {}, reactions), ["A + B", "A + B > 170"], 9, rtol=rtol)
    check(result, [mean, stats.poisson.sf(170, mean)])


def test_a_periodic_rate_for_each_molecule():
    model = Model({"X": 5}, {}, [Reaction("X ->", "1 + 0.5*sin(time)")])
    check(solved(model, "X", 1), 5 * math.exp(-1.5 + 0.5 * math.cos(1)))


@pytest.mark.slow
@pytest.mark.parametrize(("size", "rtol"), [(6, 1e-3), (6, 1e-5), (8, 1e-5)])
def test_an_oscillator_with_a_fast_one_way_flow(size, rtol):
    # Only the first two reactions change X + Y, which fixes the mean of this formula.
    rates = [("-> X", 3 * size), ("X ->", 1), ("2 X + Y -> 3 X", 0.1 / size**2), ("X -> Y", 2)]
    model = Model({"X": 2 * size, "Y": 2 * size}, {}, [Reaction(*each) for each in rates])
    check(solved(model, "X + Y + 12*time_average(X)", 12, rtol=rtol, time_limit=60), 40 * size)


def test_doses_that_begin_just_after_time_zero():
    reactions = [Reaction("A -> B", 1.0), Reaction("B ->", 0.5)]
    dose = Event("time % 1 == 0 and time > 0", {"A": "A + 100"})
    ages = 4.5 - np.arange(1, 5)
    mean = 200 * (np.exp(-ages / 2) - np.exp(-ages)).sum()
    check(solved(Model({"A": 0, "B": 0}, {}, reactions, events=[dose]), "B", 4.5), mean)


@pytest.mark.parametrize(
    ("law", "rate"),
    [
        ("time % 0.5", lambda t: t % 0.5),
        ("max(0, sin(6*time))", lambda t: max(0, math.sin(6 * t))),
        ("ceil(time)", math.ceil),
    ],
)
def test_a_law_that_turns_at_time_zero(law, rate):
    corners = [0.5, 1, 1.5, *(np.pi / 6 * np.arange(1, 4))]
    mean = integrate.quad(lambda t: 60 * rate(t) * math.exp(t - 2), 0, 2, points=corners)[0]
    check(solved(one_count(f"60*({law})", "X", 0), "X", 2, time_limit=20), mean, 1e-9)
