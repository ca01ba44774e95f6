"""Path statistics from the master equation."""

import math

import numpy as np
import pytest
from scipy import integrate, sparse, stats
from scipy.sparse.linalg import expm_multiply

import mlssa
from mlssa import Event, Model, Reaction
from tests.master_equation.models import (
    birth_death,
    check,
    decay,
    mean_time_to_rise,
    one_count,
    solved,
)

BIRTHS = Model({"X": 0}, {"k": 2.0}, [Reaction("-> X", "k", id="birth")])
FIFTH = stats.gamma(5, scale=0.5)  # the time of its fifth birth


def test_the_published_chance_of_doubling():
    # Roh, Gillespie and Petzold's birth-death model, solved with SciPy.
    check(solved(birth_death(1, 0.025, 40), "ever(X >= 80)", 100), 2.9859608e-7, 1e-7)


def test_the_toggle_switch_of_the_qcomp_benchmarks():
    reactions = [
        Reaction("-> 10 L", propensity="piecewise(0.99/(1.99 + (T/2)^2), L < 80, 0)"),
        Reaction("10 L ->", propensity="0.00075*L"),
        Reaction("-> 5 T", propensity="piecewise(1.98/(1.99 + (L/2)^2), T < 50, 0)"),
        Reaction("5 T ->", propensity="0.0015*T"),
    ]
    result = solved(Model({"L": 60, "T": 0}, {}, reactions), "ever(T > 40 and L < 20)", 2100)
    check(result, 0.01349121251, 1e-8)


def test_a_first_time_is_cut_off_at_the_end():
    def moment(k):
        return FIFTH.expect(lambda s: s**k, ub=3) + 3**k * FIFTH.sf(3)

    of = ["first_time(X >= 5)", "var(first_time(X >= 5))", "first_time(X >= 5) < 1.3"]
    result = solved(BIRTHS, of, 3)
    check(result, [moment(1), moment(2) - moment(1) ** 2, FIFTH.cdf(1.3)], 1e-9)
    assert result.spread[0] == pytest.approx(math.sqrt(result.value[1]))
    assert f"{100 * FIFTH.sf(3):.3g}%" in {n.code: n.message for n in result.notices}["cut_off"]


def test_first_times_beside_other_quantities_are_integrals():
    result = solved(BIRTHS, ["first_time(X >= 5) - first_time(X >= 1)", "X"], 3)
    check(result, [integrate.quad(FIFTH.sf, 0, 3)[0] + math.expm1(-6) / 2, 6], 1e-9)


def test_the_moments_and_the_law_of_a_first_time_without_a_cut_off():
    time = "first_time(X >= 5)"
    of = [time, f"sd({time})", f"skewness({time})"]
    check(solved(BIRTHS, of, math.inf, rtol=1e-8), [2.5, FIFTH.std(), 2 / math.sqrt(5)])
    check(solved(BIRTHS, f"exp(-{time})", math.inf), (2 / 3) ** 5)
    result = mlssa.distribution(BIRTHS, time, math.inf, method="master_equation")
    assert result.converged
    below = np.append(0.0, result.cdf[:-1])
    assert np.abs(FIFTH.cdf(result.values) - [result.cdf, below]).max() <= result.half_width


@pytest.mark.parametrize("goal", [25, 60, 120])
def test_a_mean_first_time_keeps_its_digits_however_long_it_is(goal):
    truth = mean_time_to_rise(lambda x: 10, lambda x: x, 0, goal)
    check(solved(birth_death(), f"first_time(X >= {goal})", math.inf, rtol=1e-8), truth)


def mean_time_to_die_out(births, deaths, start):
    total, step = 0.0, 0.0
    for x in range(5000, 0, -1):
        step = (1 + births(x) * step) / deaths(x)
        total += step * (x <= start)
    return total


def test_the_time_to_extinction_of_a_population_that_lasts():
    truth = mean_time_to_die_out(lambda x: 2 * x, lambda x: x + x**2 / 100, 100)
    check(solved(one_count("2*X", "X + X^2/100", 100), "first_time(X == 0)", math.inf), truth)
    assert truth > 1e12


def test_a_rare_escape_holds_the_mean_time_to_extinction():
    truth = mean_time_to_die_out(lambda x: 4 * x**2 / (100 + x), lambda x: x + x**2 / 400, 1)
    model = one_count("4*X^2/(100 + X)", "X + X^2/400", 1)
    check(solved(model, "first_time(X == 0)", math.inf), truth)
    with pytest.raises(mlssa.SimulationError, match="units of time to settle"):
        solved(one_count("4*X^2/(200 + X)", "X + X^2/800", 1), "first_time(X == 0)", math.inf)


@pytest.mark.parametrize("rate", [1e-6, 1e-20])
def test_a_rare_and_slow_detour(rate):
    reactions = [Reaction("A -> B", 1.0), Reaction("A -> C", rate), Reaction("C -> B", rate)]
    model = Model({"A": 1, "B": 0, "C": 0}, {}, reactions)
    check(solved(model, "first_time(B > 0)", math.inf, rtol=1e-9), 2 / (1 + rate))


def test_a_race_is_the_gamblers_ruin():
    model = one_count("1.5*X", "X", 2)
    result = solved(model, "first_time(X >= 30) < first_time(X == 0)", math.inf, rtol=1e-9)
    check(result, (1 - 1.5**-2) / (1 - 1.5**-30))


def test_a_first_time_that_may_never_come_has_only_a_conditional_mean():
    model = Model({"A": 1, "B": 0}, {}, [Reaction("A -> B", 1.0), Reaction("A ->", 3.0)])
    given = "mean(piecewise(first_time(B > 0), ever(B > 0), 0))/mean(ever(B > 0))"
    check(solved(model, [given, "ever(B > 0)"], math.inf), [0.25, 0.25])
    with pytest.raises(mlssa.SimulationError, match=r"0\.75 of the paths never meet"):
        solved(model, "first_time(B > 0)", math.inf)


def test_a_passage_that_a_timed_event_makes():
    model = decay(1, events=[Event("time >= 2", {"X": 0})])
    time = "first_time(X == 0)"
    check(solved(model, [time, f"{time} < 2"], math.inf), [-math.expm1(-2), -math.expm1(-2)])


def test_peaks_and_troughs():
    # The peak of a walk that ends at 0 is at least n with the gambler's chance of reaching n.
    n = np.arange(2, 200)
    check(solved(one_count("X", "2*X", 1), "peak(X)", math.inf), 1 + (1 / (2.0**n - 1)).sum())
    check(solved(decay(), ["trough(X)", "peak(X)"], 1), [20 / math.e, 20])


def test_firings_and_time_averages():
    result = solved(birth_death(), ["firings(death)", "var(firings(birth))", "time_average(X)"], 2)
    held = 10 * (2 + math.expm1(-2))
    check(result, [held, 20, held / 2])
    check(solved(birth_death(), "time_average(X)", [0, 2]), [0, held / 2])
    check(solved(birth_death(), "time_average(X)", math.inf), 10)


def test_the_mean_of_very_many_firings_needs_no_states_for_them():
    check(solved(birth_death(), "firings(death)", 1e9), 10 * (1e9 - 1))


def test_integrals_under_a_law_of_time():
    model = Model({"X": 1}, {}, [Reaction("X ->", propensity="X*time")])
    truth = math.sqrt(math.pi / 2) * math.erf(3 / math.sqrt(2))
    check(solved(model, "time_average(X)", 3, rtol=1e-6), truth / 3)
    check(solved(model, "first_time(X == 0)", 3, rtol=1e-6), truth)


@pytest.mark.parametrize(("law", "policy"), [("max(0, time - 3)", "error"), ("time - 3", "zero")])
def test_a_rate_that_has_only_just_begun(law, policy):
    reactions = [Reaction("-> X", propensity=law), Reaction("X ->", 1.0)]
    model, late = Model({"X": 0}, {}, reactions, negative_rates=policy), 0.01
    mean = late + math.expm1(-late)
    check(solved(model, "X", 3 + late), mean, 1e-9)
    check(solved(model, "time_average(X)", 3 + late), (late**2 / 2 - mean) / (3 + late), 1e-7)


@pytest.mark.parametrize(
    ("formula", "t", "truth"),
    [
        ("1/T", math.inf, 0.5),
        ("T", 1e9, 2.5),
        ("sd(T)", 1e9, FIFTH.std()),
        ("T > 20", math.inf, FIFTH.sf(20)),
        ("2*T < 0.01", math.inf, FIFTH.cdf(0.005)),
        ("abs(T - 2.2) < 0.01", 5, FIFTH.cdf(2.21) - FIFTH.cdf(2.19)),
        ("T < time", [1, 2], FIFTH.cdf([1, 2])),
        ("max(T - 15, 0)", math.inf, 2.5 * stats.gamma.sf(15, 6, scale=0.5) - 15 * FIFTH.sf(15)),
    ],
)
def test_formulas_of_a_first_time(formula, t, truth):
    check(solved(BIRTHS, formula.replace("T", "first_time(X >= 5)"), t), truth, 1e-9)


def test_the_time_average_of_a_rare_condition():
    truth = integrate.quad(lambda t: stats.poisson.sf(30, 10 * -math.expm1(-t)), 0, 5, epsabs=0)[0]
    check(solved(birth_death(), "time_average(X > 30)", 5), truth / 5, 1e-8)


def test_the_distribution_of_a_formula_that_turns_often():
    time = "first_time(X >= 5)"
    result = mlssa.distribution(
        BIRTHS, f"{time} - floor({time})", math.inf, method="master_equation"
    )
    days = np.arange(60)[:, None]
    truth = (FIFTH.cdf(days + result.values) - FIFTH.cdf(days)).sum(axis=0)
    assert result.converged and np.abs(result.cdf - truth).max() <= result.half_width


def test_a_trap_that_is_several_rare_steps_deep():
    rates = {"A -> Z": 1.0, "A -> B": 1e-15, "B -> Z": 1.0, "B -> C": 1e-15, "C -> Z": 1e-32}
    model = Model({"A": 1, "B": 0, "C": 0, "Z": 0}, {}, [Reaction(*each) for each in rates.items()])
    check(solved(model, "first_time(Z > 0)", math.inf), 101)


def test_a_bin_is_taken_back_over_a_change_of_projection():
    reactions = [Reaction("S + I -> 2 I", 0.01), Reaction("I ->", 1.0)]
    model = Model({"S": 197, "I": 3}, {}, reactions)
    # The mean of the time, cut off at 5, is the integral of the chance of still waiting.
    states = [(s, i) for s in range(198) for i in range(min(40, 201 - s))]
    place, matrix = {state: k for k, state in enumerate(states)}, {}
    for (s, i), k in place.items():
        matrix[k, k], matrix[len(states), k] = -0.01 * s * i - i, 1.0
        for target, rate in [((s - 1, i + 1), 0.01 * s * i), ((s, i - 1), i)]:
            matrix |= {(place[target], k): rate} if target in place else {}
    shape = (len(states) + 1,) * 2
    generator = sparse.csr_array(([*matrix.values()], np.transpose([*matrix])), shape)
    truth = expm_multiply(5 * generator, 1.0 * (np.arange(shape[0]) == place[197, 3]))[-1]
    check(solved(model, "first_time(I >= 40)", 5), truth)


def test_lost_paths_are_those_that_have_waited_longest():
    # X - Y is a symmetric walk, which takes 5² steps on average to go 5 either way.
    model = Model({"X": 0, "Y": 0}, {}, [Reaction("-> X", 1.0), Reaction("-> Y", 1.0)])
    check(solved(model, "first_time((X - Y)^2 >= 25)", math.inf), 25 / 2)


def test_a_mean_time_that_a_rare_extinction_holds():
    truth = mean_time_to_rise(lambda x: 1e-90 + 2 * x, lambda x: x * (1 + x / 600), 600, 720)
    model = one_count("1e-90 + 2*X", "X*(1 + X/600)", 600)
    check(solved(model, "first_time(X >= 720)", math.inf), truth, 1e-10)
