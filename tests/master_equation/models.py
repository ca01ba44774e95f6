"""Small models with known answers, and the check that a solved answer holds them."""

import numpy as np

import mlssa
from mlssa import Model, Reaction


def solved(model, of, t, **options):
    options = options if options.keys() & {"half_width", "mse"} else {"rtol": 1e-3} | options
    return mlssa.estimate(model, of, t, method="master_equation", **options)


def check(result, truth, precision=1e-12):
    """`precision` is the truth's own, relative to its size."""
    assert result.solver == "master_equation" and result.converged, result
    gap = np.abs(result.value - np.asarray(truth))
    assert np.all(gap <= result.half_width + precision * np.abs(truth)), (result, truth)


def codes(result):
    return [notice.code for notice in result.notices]


def birth_death(k=10.0, d=1.0, start=0, **more):
    reactions = [Reaction("-> X", "k", id="birth"), Reaction("X ->", "d", id="death")]
    return Model({"X": start}, {"k": k, "d": d}, reactions, **more)


def decay(start=20, d=1.0, **more):
    return Model({"X": start}, {"d": d}, [Reaction("X ->", "d", id="death")], **more)


def telegraph(on=1.0, off=2.0, k=30.0, d=1.0):
    reactions = [
        Reaction("Off -> On", "on"),
        Reaction("On -> Off", "off"),
        Reaction("On -> On + M", "k"),
        Reaction("M ->", "d"),
    ]
    return Model({"Off": 1, "On": 0, "M": 0}, {"on": on, "off": off, "k": k, "d": d}, reactions)


def toggle(size=1, bias=1.0):
    reactions = [
        Reaction("-> U", propensity=f"a*{size}*(1 + 60/(1 + (V/{8 * size})^2))"),
        Reaction("-> V", propensity=f"{size}*(1 + 60/(1 + (U/{8 * size})^2))"),
        Reaction("U ->", 1.0),
        Reaction("V ->", 1.0),
    ]
    return Model({"U": 0, "V": 0}, {"a": bias}, reactions)


def one_count(births, deaths, start, parameters=None):
    reactions = [Reaction("-> X", propensity=births), Reaction("X ->", propensity=deaths)]
    return Model({"X": start}, parameters or {}, reactions)


def balanced(births, deaths, most):
    """The long run of one count, by detailed balance."""
    x = np.arange(most + 1.0)
    logs = np.append(0.0, np.cumsum(np.log(births(x[:-1]) / deaths(x[1:]))))
    weights = np.exp(logs - logs.max())
    return x, weights / weights.sum()


def mean_time_to_rise(births, deaths, start, goal):
    """Of one count, as the sum of the mean times for each step up."""
    total, step = 0.0, 0.0
    for x in range(goal):
        step = (1 + deaths(x) * step) / births(x)
        total += step * (x >= start)
    return total
