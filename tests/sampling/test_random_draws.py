"""Draws in events and initial assignments, against SciPy's distributions."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import mlssa
from mlssa import Event, Model, Reaction
from tests.sampling.fit import assert_follows, assert_poisson
from tests.sampling.models import force_engine, level, run

INF = math.inf
# Each call, with its distribution and the range that it is cut to.
DRAWS = [
    ("uniform(-1, 3)", stats.uniform(-1, 4), -INF, INF),
    ("normal(2, 3)", stats.norm(2, 3), -INF, INF),
    ("normal(0, 1, 9, 1e999)", stats.norm(), 9, INF),
    ("normal(0, 1, -1e999, -9)", stats.norm(), -INF, -9),
    ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=math.e), -INF, INF),
    ("lognormal(1, 2, 3, 10)", stats.lognorm(2, scale=math.e), 3, 10),
    ("exponential(4)", stats.expon(scale=0.25), -INF, INF),
    ("exponential(1, 50, 52)", stats.expon(), 50, 52),
    ("gamma(0.3, 2)", stats.gamma(0.3, scale=2), -INF, INF),
    ("gamma(5, 2, 0, 4)", stats.gamma(5, scale=2), 0, 4),
    ("chisquare(3)", stats.chi2(3), -INF, INF),
    ("chisquare(3, 6, 9)", stats.chi2(3), 6, 9),
    ("rayleigh(2)", stats.rayleigh(scale=2), -INF, INF),
    ("rayleigh(2, 1, 5)", stats.rayleigh(scale=2), 1, 5),
    ("laplace(2)", stats.laplace(0, 2), -INF, INF),
    ("laplace(1, 2, 0, 4)", stats.laplace(1, 2), 0, 4),
    ("cauchy(1, 2, -5, 20)", stats.cauchy(1, 2), -5, 20),
    ("bernoulli(0.2)", stats.bernoulli(0.2), -INF, INF),
    ("binomial(10, 0.3)", stats.binom(10, 0.3), -INF, INF),
    ("binomial(10, 0.9)", stats.binom(10, 0.9), -INF, INF),
    ("binomial(5000, 0.5)", stats.binom(5000, 0.5), -INF, INF),
    ("binomial(1e9, 1e-8)", stats.binom(10**9, 1e-8), -INF, INF),
    ("binomial(100, 0.2, 15, 22)", stats.binom(100, 0.2), 15, 22),
    ("poisson(0.7)", stats.poisson(0.7), -INF, INF),
    ("poisson(1e6)", stats.poisson(1e6), -INF, INF),
    ("poisson(3, 19.5, 1e999)", stats.poisson(3), 20, INF),
]


def drawing(formula):
    return Model({}, {"x": 0}, initial_assignments={"x": formula})


def share_below(law, least, most):
    """The truncated distribution function, from whichever tail keeps its digits."""
    below = least - 1 if hasattr(law, "pmf") else least
    tail = law.sf if law.cdf(below) > 0.5 else law.cdf
    return lambda x: (tail(x) - tail(below)) / (tail(most) - tail(below))


@pytest.mark.mostly_slow(quick_every=3)
@pytest.mark.parametrize(("formula", "law", "least", "most"), DRAWS, ids=[d[0] for d in DRAWS])
def test_each_draw_has_its_distribution_and_its_moments(formula, law, least, most):
    values = run(drawing(formula), [0], 40_000)["x"]
    assert least <= values.min() and values.max() <= most
    assert_follows(values, share_below(law, least, most))
    if (least, most) == (-INF, INF):
        mean, sd = law.mean(), law.std()
    else:
        mean, sd = values.mean(), values.std()
    found = mlssa.approximate(drawing(formula), "x", 0)
    assert found.value == pytest.approx(mean, abs=5 * sd / 200)
    assert found.sd == pytest.approx(sd, rel=0.06)


def poisson_log(mean):
    return lambda k: stats.poisson.logpmf(k, mean)


def binomial_log(trials, chance):
    return lambda k: stats.binom.logpmf(k, trials, chance)


# Each call, the logarithm of its density but for a constant, and all of its range that matters.
FAR_DRAWS = [
    ("binomial(100, 0.01, 18, 100)", binomial_log(100, 0.01), 18, 100),
    ("binomial(100, 0.99, 0, 82)", binomial_log(100, 0.99), 0, 82),
    ("binomial(5000, 0.2, 3000, 1e999)", binomial_log(5000, 0.2), 3000, 3100),
    ("binomial(5000, 0.5, 998, 1000)", binomial_log(5000, 0.5), 998, 1000),
    ("binomial(2000, 0.01, 1000, 2000)", binomial_log(2000, 0.01), 1000, 1100),
    ("poisson(2, 30, 40)", poisson_log(2), 30, 40),
    ("poisson(200, 0, 40)", poisson_log(200), 0, 40),
    ("poisson(300, 2000, 1e999)", poisson_log(300), 2000, 2100),
    ("poisson(1e6, 0, 9e5)", poisson_log(1e6), 899_000, 900_000),
    ("normal(0, 1, 25, 26)", lambda x: -x * x / 2, 25, 26),
    ("normal(0, 1, 50, 1e999)", lambda x: -x * x / 2, 50, 51),
    ("normal(5, 2, -200.02, -200)", lambda x: -((x - 5) ** 2) / 8, -200.02, -200),
    ("lognormal(0, 0.1, 100, 200)", stats.lognorm(0.1).logpdf, 100, 110),
    ("lognormal(0, 0.1, 0, 0.01)", stats.lognorm(0.1).logpdf, 0.009, 0.01),
    ("exponential(2, 1000, 1001)", lambda x: -2 * x, 1000, 1001),
    ("exponential(1e-250, 0, 3)", lambda x: 0 * x, 0, 3),
    ("gamma(3, 2, 4000, 1e999)", stats.gamma(3, scale=2).logpdf, 4000, 4060),
    ("gamma(500, 1, 0, 20)", stats.gamma(500).logpdf, 18, 20),
    ("chisquare(3, 3000, 3005)", stats.chi2(3).logpdf, 3000, 3005),
    ("chisquare(80, 0, 1)", stats.chi2(80).logpdf, 0.4, 1),
    ("rayleigh(1, 60, 70)", stats.rayleigh.logpdf, 60, 61),
    ("rayleigh(1e120, 0, 2)", np.log, 1e-9, 2),
    ("laplace(0, 1, 900, 902)", lambda x: -x, 900, 902),
    ("laplace(0, 1, -1e999, -900)", lambda x: x, -930, -900),
    ("cauchy(0, 1, 1e20, 3e20)", lambda x: -2 * np.log(x), 1e20, 3e20),
    ("cauchy(0, 1e-250, -3, -1)", lambda x: -2 * np.log(-x), -3, -1),
]


@pytest.mark.mostly_slow(quick_every=7)
@pytest.mark.parametrize(
    ("formula", "log_density", "least", "most"), FAR_DRAWS, ids=[d[0] for d in FAR_DRAWS]
)
def test_a_draw_may_be_cut_to_a_far_tail(formula, log_density, least, most):
    if formula.startswith(("binomial", "poisson")):
        points = tops = np.arange(least, most + 1.0)
    else:
        edges = np.linspace(least, most, 100_001)
        points, tops = (edges[:-1] + edges[1:]) / 2, edges[1:]
    chances = special.softmax(log_density(points))
    mean = chances @ points
    sd = math.sqrt(chances @ (points - mean) ** 2)
    found = mlssa.approximate(drawing(formula), "x", 0)
    assert found.value == pytest.approx(mean, abs=1e-5 * sd)
    assert found.sd == pytest.approx(sd, rel=1e-5)
    values = run(drawing(formula), [0], 40_000)["x"]
    assert_follows(values, lambda x: np.interp(x, tops, np.cumsum(chances)))


def test_bounds_that_cut_nothing_off_leave_the_moments_as_they_are():
    for formula, law in [
        ("poisson(1e13, 0, 1e999)", stats.poisson(1e13)),
        ("binomial(7, 0.9, 0, 7)", stats.binom(7, 0.9)),
        ("gamma(0.01, 2, 0, 1e999)", stats.gamma(0.01, scale=2)),
        ("gamma(1e9, 2, 0, 1e999)", stats.gamma(1e9, scale=2)),
        ("lognormal(0, 3, 0, 1e999)", stats.lognorm(3)),
        ("laplace(1, 2, -1e9, 1e9)", stats.laplace(1, 2)),
    ]:
        found = mlssa.approximate(drawing(formula), "x", 0)
        assert (found.value, found.sd) == pytest.approx((law.mean(), law.std()), rel=1e-6)


def test_cauchys_draw_comes_with_a_notice_that_it_has_no_mean():
    paths = run(drawing("cauchy(2)"), [0], 20_000)
    assert_follows(paths["x"], stats.cauchy(0, 2).cdf)
    assert "no_mean" in {notice.code for notice in paths.notices}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(trials=st.integers(2, 10**7), chance=st.floats(0.02, 0.98), seed=st.integers(0, 99))
def test_a_binomial_draw_is_the_quantile_of_the_uniform_one(trials, chance, seed):
    uniform = run(drawing("uniform(0, 1)"), [0], 64, seed=seed)["x"]
    drawn = run(drawing(f"binomial({trials}, {chance!r})"), [0], 64, seed=seed)["x"]
    np.testing.assert_array_equal(drawn, stats.binom.ppf(uniform, trials, chance))


def test_draws_may_be_nested_and_are_independent():
    nested = run(drawing("poisson(gamma(3, 2))"), [0], 20_000)["x"]
    assert_follows(nested, stats.nbinom(3, 1 / 3).cdf)
    assert_poisson(run(drawing("poisson(2) + poisson(2)"), [0], 20_000)["x"], 4)


def test_an_initial_assignment_sees_the_draws_that_it_reads():
    split = {"B": "100 - A", "A": "binomial(100, 0.3)"}
    pair = Model({"A": 0, "B": 0}, {}, [Reaction("A -> B", 1.0)], initial_assignments=split)
    paths = run(pair, [0, 1], 20_000)
    assert (paths["A + B"] == 100).all()
    assert_follows(paths["A"][:, 1], stats.binom(100, 0.3 / math.e).cdf)


@pytest.mark.parametrize("method", ["lanes", "sparse", "hybrid"])
def test_cells_that_differ_in_a_rate_have_a_negative_binomial_count(method, monkeypatch):
    cells = Model(
        {"X": 0}, {"k": 1}, [Reaction("-> X", "k")], initial_assignments={"k": "gamma(4, 10)"}
    )
    if method == "hybrid":
        paths = mlssa.simulate(cells, [1], paths=20_000, method=method, seed=1, workers=1)
    else:
        force_engine(monkeypatch, method)
        paths = run(cells, [1], 20_000)
    assert_follows(paths["X"], stats.nbinom(4, 1 / 11).cdf)


def test_a_value_that_is_set_is_no_longer_drawn():
    fixed = drawing("normal(0, 1)").with_values({"x": 3})
    assert (run(fixed, [1], 5)["x"] == 3).all()
    assert fixed == Model({}, {"x": 3})


@pytest.mark.usefixtures("both_engines")
def test_bursts_of_geometric_size_give_a_negative_binomial_count():
    burst = Event("B > 0", {"B": 0, "P": "P + poisson(exponential(1/4))"})
    reactions = [Reaction("-> B", 3.0), Reaction("P ->", 1.0)]
    gene = Model({"B": 0, "P": 0}, {}, reactions, events=[burst])
    assert_follows(run(gene, [12], 5000)["P"], stats.nbinom(3, 1 / 5).cdf)


@pytest.mark.parametrize(("kind", "refinement"), [("exact", 1), ("correction", 2)])
def test_coupled_paths_share_their_draws(kind, refinement):
    division = Event("time >= 1", {"X": "binomial(X, 0.5)", "y": "normal(0, 1)"}, "uniform(0, 0.5)")
    model = Model(
        {"X": 1000}, {"k": 1, "y": 0}, [Reaction("X ->", "k/100")], events=[division],
        initial_assignments={"k": "uniform(1, 2)"},
    )  # fmt: skip
    fine, coarse = level(model, kind, ["k", "y", "X"], 2, 2000, tau=0.25, refinement=refinement)
    np.testing.assert_array_equal(fine[:2], coarse[:2])
    assert (fine[2] - coarse[2]).var() < 0.01 * fine[2].var()


def test_a_draw_in_a_branch_that_is_not_taken_may_be_invalid():
    event = Event("time >= 1", {"X": "piecewise(binomial(X - 5, 0.5), X > 5, 1)"})
    model = Model({"X": 2}, {}, [Reaction("X ->", 1.0)], events=[event])
    assert (run(model, [1], 9)["X"] == 1).all()
    assert mlssa.approximate(model, "X", 1).sd == 0


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("binomial(2.5, 0.5)", "undefined value.*must be whole"),
        ("poisson(-X)", "undefined value"),
        ("normal(0, 1, 2, 1)", "undefined value"),
        ("binomial(10, 0.5, 11, 20)", "undefined value"),
        ("poisson(2, 400.2, 400.8)", "undefined value"),
        ("gamma(2, 1, -5, 0)", "undefined value"),
        ("normal(0, 5)", "between 0 and 2\\^53.*truncate"),
    ],
)
def test_an_invalid_draw_names_its_event(formula, message):
    event = Event("time >= 1", {"X": formula}, id="dose")
    with pytest.raises(mlssa.SimulationError, match=f"event 'dose'.*{message}"):
        run(Model({"X": 9}, {}, [Reaction("-> X", 1.0)], events=[event]), [1], 64)
