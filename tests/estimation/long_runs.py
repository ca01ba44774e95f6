"""What the tests of the long run by paths share."""

import math

import numpy as np
from scipy import stats

import mlssa
from mlssa import Model, Reaction
from tests.estimation import checks
from tests.estimation.checks import (
    assert_meets_target,
)

INF = math.inf


def codes(result):
    return checks.codes(result) - {"interpreted"}


def burn_in_of(result):
    return float(result.plan.split("burn-in of ")[1].split()[0].strip(".,"))


def births(law, parameters=None, **more):
    """X decays at rate 1."""
    reactions = [Reaction("-> X", propensity=law), Reaction("X ->", 1.0)]
    return Model({"X": 0}, parameters or {}, reactions, **more)


def schlogl(size, start):
    """The shipped model in another volume, and its law by detailed balance."""
    rates = {"k_autocatalysis": 0.015 / size, "k_reverse": 1e-4 / size**2, "k_inflow": 200 * size}
    x = np.arange(1000.0)
    up = rates["k_autocatalysis"] * x * (x - 1) + rates["k_inflow"]
    down = rates["k_reverse"] / 6 * x * (x - 1) * (x - 2) + 3.5 * x
    weights = np.exp(np.append(0, np.cumsum(np.log(up[:-1] / down[1:]))))
    law = stats.rv_discrete(values=(x, weights / weights.sum()))
    return mlssa.load("schlogl").with_values(rates | {"X": start}), law


def near(result, truth):
    """For results whose own samples do not show all of their error."""
    assert_meets_target(result)
    assert np.all(np.abs(result.value - np.array(truth)) <= 2.5 * result.half_width), str(result)


def with_clock(law, *events):
    return births(law, {"k": 10, "c": 0}, rate_rules={"c": "1"}, events=events)


def with_counter(law, *events):
    reactions = [Reaction("-> X", propensity=law), Reaction("X ->", 1.0), Reaction("-> N", 1.0)]
    return Model({"X": 0, "N": 0}, {"k": 10}, reactions, events=events)
