"""Sensitivities from the master equation."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import mlssa
from mlssa import Event, Model, Reaction
from tests.master_equation.models import (
    balanced,
    birth_death,
    check,
    codes,
    decay,
    mean_time_to_rise,
    one_count,
    telegraph,
)


def slopes(model, of, t, parameters=None, rtol=1e-4):
    return mlssa.sensitivity(model, of, t, parameters, rtol=rtol, method="master_equation")


def by_formula(formula, *values):
    """Central differences, good to about nine digits."""
    steps = np.diag(1e-5 * np.array(values))
    return [(formula(*(values + h)) - formula(*(values - h))) / (2 * h.sum()) for h in steps]


def poisson_mean(k, d, t=2):
    return k / d * -math.expm1(-d * t)


@pytest.mark.parametrize("t", [2, math.inf])
@pytest.mark.parametrize(
    ("of", "formula"),
    [
        ("X", lambda m: m),
        ("cv(X)", lambda m: m**-0.5),
        ("X > 35", lambda m: stats.poisson.sf(35, m)),
    ],
)
def test_a_poisson_count(of, formula, t):
    result = slopes(birth_death(), of, t)
    check(result, by_formula(lambda k, d: formula(poisson_mean(k, d, t)), 10.0, 1.0), 1e-7)
    assert result.methods == ("adjoint", "adjoint") and result.paths == 0


def test_a_stiff_promoter():
    def mean(on, off, k, d):
        return on / (on + off) * poisson_mean(k, d)

    check(slopes(telegraph(1e9, 2e9), "M", 2), by_formula(mean, 1e9, 2e9, 30.0, 1.0), 1e-7)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("speed", [0, 1e9])
def test_a_law_of_time(speed):
    reactions = [Reaction("-> X", propensity="a*exp(-b*time)*(A + B)"), Reaction("X ->", 1.0)]
    reactions += [Reaction("A -> B", speed), Reaction("B -> A", speed)]
    model = Model({"X": 0, "A": 1, "B": 0}, {"a": 20.0, "b": 3.0}, reactions)
    truth = by_formula(lambda a, b: a * (math.exp(-2) - math.exp(-2 * b)) / (b - 1), 20.0, 3.0)
    check(slopes(model, "X", 2, rtol=1e-3), truth, 1e-7)


def test_events_draws_switch_times_and_initial_counts():
    def mean(d, share, when, start):
        return start * math.exp(-2 * d) * share + 8 * math.exp(-d * (2 - when))

    event = Event("time >= when", {"X": "binomial(X, share) + 8"})
    values = {"d": 1.0, "share": 0.5, "when": 1.0}
    model = Model({"X": 20}, values, [Reaction("X ->", "d")], events=[event])
    result = slopes(model, "X", 2, ["d", "share", "when", "X"])
    check(result, by_formula(mean, 1.0, 0.5, 1.0, 20.0), 1e-7)
    assert result.methods == ("adjoint", *["differences"] * 3)


def test_a_parameter_at_zero():
    check(slopes(birth_death(k=0.0, start=5), "X", 2, ["k"]), [-math.expm1(-2)])


def test_a_time_average_and_a_first_time():
    def average(k, d):
        return integrate.quad(lambda t: poisson_mean(k, d, t), 0, 2)[0] / 2

    def rise(k, d):
        return mean_time_to_rise(lambda x: k, lambda x: d * x, 0, 25)

    check(slopes(birth_death(), "time_average(X)", 2), by_formula(average, 10.0, 1.0), 1e-7)
    result = slopes(birth_death(), "first_time(X >= 25)", math.inf)
    check(result, by_formula(rise, 10.0, 1.0), 1e-7)
    assert result.methods == ("adjoint", "adjoint")
    spread = math.sqrt(sum(n**-2 for n in range(1, 21)))
    check(slopes(decay(), "sd(first_time(X == 0))", math.inf), [-spread])


@pytest.mark.mostly_slow
@pytest.mark.parametrize("size", [1, 10])
def test_a_switch_in_the_long_run(size):
    def mean(k, n):
        x, chances = balanced(
            lambda x: size * (5 + k * x**n / (x**n + (40 * size) ** n)), lambda x: x, 250 * size
        )
        return chances @ x

    births = f"{size}*(5 + k*X^n/(X^n + {40 * size}^n))"
    result = slopes(one_count(births, "X", 0, {"k": 78.0, "n": 4.0}), "X", math.inf, rtol=1e-3)
    check(result, by_formula(mean, 78.0, 4.0), 1e-5)


def test_the_chance_of_fixation():
    reactions = [Reaction("A + B -> 2 A", "r"), Reaction("A + B -> 2 B", 1.0)]
    result = slopes(Model({"A": 3, "B": 47}, {"r": 1.1}, reactions), "B == 0", math.inf)
    check(result, by_formula(lambda r: (1 - r**-3) / (1 - r**-50), 1.1), 1e-7)


def test_a_law_that_is_zero_may_still_have_a_slope():
    reactions = [Reaction("S -> A", "p"), Reaction("S -> B", propensity="(1 - p)*S")]
    model = Model({"S": 20, "A": 0, "B": 0}, {"p": 1.0}, reactions)
    check(slopes(model, "A", 1), [20 * -math.expm1(-1)])
    check(slopes(model, "A", math.inf), [20])


def test_a_corner_has_no_slope():
    model = Model({"X": 0}, {"T": 1.0}, [Reaction("-> X", propensity="10*(time > T)")])
    result = slopes(model, "X", 1)
    assert math.isnan(result.value[0]) and "no_derivative" in codes(result)


def test_a_law_that_is_constant_in_time_while_its_slope_is_not():
    model = one_count("1 + (b - 1)*exp(-5*time)", "X", 0, {"b": 1.0})
    check(slopes(model, "X", 2), [(math.exp(-2) - math.exp(-10)) / 4])
