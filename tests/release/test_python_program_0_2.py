"""A program that uses what release 0.2.0 added. Add to it, but never adapt it to a later release.

X(t) in `births` is Poisson with mean k·(1 − exp(−g·t))/g. Estimates may miss by three times their
target, which is over five standard errors.
"""

import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mlssa
from mlssa import Approximation, Event, Model, Reaction, Sensitivity, Trajectories
from tests.release.samples import CELL, births, stiff

MEAN = 10 * (1 - math.exp(-1))


def axes():
    return Figure().subplots()


def test_a_model_has_rules_rate_rules_events_and_draws():
    dose = Event(
        trigger="time >= 1", assignments={"X": "X + 10*V"}, delay=1, priority=1, id="dose",
        persistent=True, use_trigger_values=False, at_start=False,
    )  # fmt: skip
    assert (dose.trigger, dict(dose.assignments)) == ("time >= 1", {"X": "X + 10*V"})
    assert (dose.delay, dose.priority, dose.id) == (1, 1, "dose")
    assert (dose.persistent, dose.use_trigger_values, dose.at_start) == (True, False, False)
    model = Model(
        {"X": 0}, {"V": 1}, rules={"twice": "2*X"}, rate_rules={"V": "2"}, events=[dose],
        initial_assignments={"X": "poisson(7)"},
    )  # fmt: skip
    assert (model.rules, list(model.rate_rules), model.time_unit) == (("twice",), ["V"], None)
    assert mlssa.loads(model.to_sbml()) == model == pickle.loads(pickle.dumps(model))
    result = mlssa.estimate(model, ["twice", "var(X)"], [1.5, 3], half_width=0.3, seed=1)
    assert result.value == pytest.approx(np.array([[14, 114], [7, 7]]), abs=0.9)


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("normal(2, 0.5)", stats.norm(2, 0.5)),
        ("normal(0, 1, 0, 2)", stats.truncnorm(0, 2)),
        ("lognormal(0, 0.5)", stats.lognorm(0.5)),
        ("exponential(2)", stats.expon(scale=0.5)),
        ("gamma(3, 0.5)", stats.gamma(3, scale=0.5)),
        ("chisquare(3)", stats.chi2(3)),
        ("rayleigh(2)", stats.rayleigh(scale=2)),
        ("laplace(1, 2)", stats.laplace(1, 2)),
        ("cauchy(1, 2)", stats.cauchy(1, 2)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
        ("binomial(5, 0.3)", stats.binom(5, 0.3)),
        ("poisson(2)", stats.poisson(2)),
    ],
)
def test_a_draw_has_its_distribution(draw, law):
    model = Model({"X": 0}, {"k": 0}, initial_assignments={"k": draw})
    drawn, points = mlssa.simulate(model, [0], paths=4000, seed=2)["k"], np.array([0.5, 1.5, 2.5])
    assert (drawn <= points).mean(axis=0) == pytest.approx(law.cdf(points), abs=0.045)


def test_a_model_is_read_with_its_names_and_its_laws_whole():
    genes = mlssa.load("gene_expression")
    assert (genes.names["M"], genes.time_unit) == ("mRNA", "second")
    assert "growing_cell" in mlssa.examples() and mlssa.load("growing_cell").rate_rules
    options = {"system_size": 100, "negative_rates": "reverse", "split_reversible": False}
    for model in mlssa.load(CELL, **options), mlssa.loads(CELL.read_bytes(), **options):
        assert [reaction.id for reaction in model.reactions] == ["swap", "feed", "pair"]


def test_antimony_is_read():
    pytest.importorskip("antimony")
    model = mlssa.loads("=> X; k; X => ; X; X = 0; k = 10", system_size=1)
    assert mlssa.approximate(model, "X", 1).value == pytest.approx(MEAN, rel=1e-3)


def test_a_quantity_may_be_a_name_a_concentration_or_a_rate():
    model = mlssa.load(CELL, system_size=100)
    assert mlssa.approximate(model, ["[A]", "feed"], 0).value == pytest.approx([3, 20])
    genes = mlssa.load("gene_expression")
    named = mlssa.approximate(genes, ["M", "mRNA", '2*"mRNA"'], 1).value
    assert named == pytest.approx(250 * (1 - math.exp(-0.1)) * np.array([1, 1, 2]), rel=1e-3)


@pytest.mark.parametrize("ask", [mlssa.estimate, mlssa.distribution])
def test_a_result_says_what_its_quantity_is_and_how_it_was_found(ask):
    result = ask(mlssa.load("gene_expression"), "M", 0.1, half_width=0.1, seed=3)
    assert (result.names, result.time_unit) == ({"M": "mRNA"}, "second")
    assert (result.kinds, result.units) == ({"M": "mean"}, {"M": "molecules"})
    assert result.bounds == {"M": (0, math.inf)}
    assert result.rate_equations == pytest.approx(250 * (1 - math.exp(-0.01)), rel=0.01)
    assert result.plan in result.details()
    beside, alone = (result.plot(axes(), rate_equations=each) for each in (True, False))
    assert len(beside.get_children()) > len(alone.get_children())


def test_quantities_are_drawn_in_panels_or_as_values():
    result = mlssa.estimate(births(), ["X", "2*X"], [0.5, 1], rtol=0.1, seed=4)
    paths = mlssa.simulate(births(), [0, 1], seed=4)
    for panels, count in (True, 2), (False, 1):
        for first in (
            result.plot(axes(), panels=panels),
            paths.plot(axes(), of=["X", "2*X"], panels=panels, rate_equations=False),
        ):
            assert sum(panel.has_data() for panel in first.figure.axes) == count
    assert result.plot(axes(), kind="value").has_data()


def test_path_statistics_are_estimated():
    model = Model({"X": 0}, {}, [Reaction("-> X", 2, id="birth")])
    expected = {
        "peak(X)": 2, "trough(X)": 0, "time_average(X)": 1, "firings(birth)": 2,
        "ever(X >= 1)": 1 - math.exp(-2), "first_time(X >= 1)": (1 - math.exp(-2)) / 2,
    }  # fmt: skip
    result = mlssa.estimate(model, list(expected), 1, half_width=0.02, seed=5)
    assert result.value == pytest.approx(list(expected.values()), abs=0.06)
    whole = mlssa.estimate(model, "first_time(X >= 3)", math.inf, half_width=0.02, seed=5)
    assert whole.value == pytest.approx(1.5, abs=0.06)


def test_the_long_run_is_at_an_infinite_time():
    result = mlssa.estimate(births(), ["X", "fano(X)"], math.inf, rtol=0.02, seed=6)
    assert result.t == math.inf and result.value == pytest.approx([10, 1], rel=0.06)
    found = mlssa.distribution(births(), "X", math.inf, half_width=0.02, seed=6)
    assert found.cdf == pytest.approx(stats.poisson.cdf(found.values, 10), abs=0.06)
    table = mlssa.sweep(births(), "X", math.inf, {"g": [1, 2]}, rtol=0.02, seed=6)
    assert table["value"].tolist() == pytest.approx([10, 5], rel=0.06)


def test_a_stiff_model_is_answered_by_hybrid_paths():
    result = mlssa.estimate(stiff(), "F", 1, rtol=0.005, seed=7)
    assert result.converged and result.value == pytest.approx(1e4 * MEAN, rel=0.015)
    paths = mlssa.simulate(stiff(), [1], paths=100, method="hybrid", seed=7)
    assert paths.method == "hybrid" and paths.mean("X") == pytest.approx([100 * MEAN], rel=0.03)
    found = mlssa.distribution(births(), "X", 1, half_width=0.03, method="adaptive", seed=7)
    assert found.cdf == pytest.approx(stats.poisson.cdf(found.values, MEAN), abs=0.09)


def test_an_approximation_has_the_mean_and_the_spread(tmp_path):
    model = births()
    result = mlssa.approximate(model=model, of="X", t=[0, 1])
    assert result.value == pytest.approx([0, MEAN], rel=1e-3)
    assert result.sd == pytest.approx([0, math.sqrt(MEAN)], rel=1e-2)
    assert (result.of, result.t, result.time_unit, result.names) == ("X", (0, 1), None, {})
    assert (result.model_name, result.model_digest) == ("births", model.digest)
    assert (result.kinds, result.units) == ({"X": "mean"}, {"X": "molecules"})
    assert result.bounds == {"X": (0, math.inf)} and isinstance(result.notices, tuple)
    assert list(result.to_frame().columns[:4]) == ["of", "t", "value", "sd"]
    result.save(path=tmp_path / "course.json")
    assert Approximation.load(path=tmp_path / "course.json").sd.tolist() == result.to_dict()["sd"]
    assert result.plot(ax=axes(), of="X", spread=True, panels=False).lines
    assert "X" in result._repr_html_()
    assert mlssa.approximate(model, "X", math.inf).value == pytest.approx(10, rel=1e-3)
    assert mlssa.approximate(model).of == ("X",)


def test_a_sensitivity_has_each_derivative(tmp_path):
    model, slopes = births(), np.array([MEAN / 10, 10 * (2 / math.e - 1)])
    result = mlssa.sensitivity(
        model=model, of="X", t=1, parameters=["k", "g"], rtol=0.02, confidence=0.99, seed=8,
        workers=2, progress=False, time_limit=600,
    )  # fmt: skip
    assert (result.parameters, result.parameter_values.tolist()) == (("k", "g"), [10, 1])
    assert (abs(result.value - slopes) < 3 * result.half_width).all()
    assert (result.std_error + result.bias < result.half_width).all()
    assert result.elasticity == pytest.approx(slopes * [10, 1] / MEAN, abs=0.06)
    assert result.converged and (result.elasticity_half_width < 0.03).all()
    assert result.quantity == pytest.approx(MEAN, abs=3 * result.quantity_half_width)
    assert (result.of, result.t, result.confidence, result.seed) == ("X", 1, 0.99, 8)
    assert (result.model_name, result.model_digest) == ("births", model.digest)
    assert (result.names, result.time_unit, result.kinds) == ({}, None, {"X": "mean"})
    assert (result.units, result.bounds) == ({"X": "molecules"}, {"X": (0, math.inf)})
    assert len(result.methods) == 2 and result.paths > 0 and result.seconds > 0
    assert result.plan in result.details() and isinstance(result.notices, tuple)
    again = mlssa.sensitivity(model, "X", 1, seed=8, **result.arguments)
    assert again.value.tolist() == result.to_dict()["value"]
    assert list(result.to_frame().columns[:11]) == [
        "parameter", "parameter_value", "value", "std_error", "half_width", "low", "high",
        "elasticity", "elasticity_half_width", "method", "converged",
    ]  # fmt: skip
    result.save(path=tmp_path / "slopes.json")
    assert Sensitivity.load(path=tmp_path / "slopes.json").quantity == result.quantity
    assert result.plot(ax=axes(), top=1).has_data() and "X" in result._repr_html_()


def test_paths_are_summarised_saved_and_continued(tmp_path):
    paths = mlssa.simulate(births(), [0, 1], paths=4000, of="peak(X)", seed=9)
    assert paths.mean(of="X") == pytest.approx([0, MEAN], abs=0.25)
    assert paths.sd(of=["X"])[0] == pytest.approx([0, math.sqrt(MEAN)], abs=0.2)
    paths.save(path=tmp_path / "paths.json")
    loaded = Trajectories.load(path=tmp_path / "paths.json")
    assert loaded.model == births() and (loaded["peak(X)"] == paths["peak(X)"]).all()
    later = mlssa.simulate(births().with_values({"k": 0}), [2], start=loaded, seed=9)
    assert later.mean("X") == pytest.approx([MEAN / math.e], abs=0.15)

    cell = mlssa.simulate(mlssa.load(CELL, system_size=100), [0])
    assert cell.to_frame(rules=True)["both"].size == 1
    genes = mlssa.simulate(mlssa.load("gene_expression"), [0])
    assert list(genes.to_frame(names=True).columns) == ["path", "time", "mRNA", "protein", "dimer"]
