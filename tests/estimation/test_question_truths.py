"""The truths for path statistics, the long run and sensitivities must be right to judge by."""

from dataclasses import replace
from math import exp, inf

import numpy as np
import pytest
from scipy import stats

import mlssa
from validation.known_answers import KNOWN, ROUNDING
from validation.random_models.questions import report, truths
from validation.random_models.questions.families import FAMILIES
from validation.random_models.questions.system import Assignment, System
from validation.random_models.questions.truths import Question, Variable

PATHS = 300


def chain(start, laws, limit=60, parameters=None, **more):
    return System({"X": start}, parameters or {}, laws, 1, {"X": limit}, ("X",), **more)


def solved(system, statistic, functional, argument, t, threshold=None):
    question = Question(statistic, Variable(functional, argument), threshold)
    return truths.answer(system, question, t).value


DEATHS = chain(5, {"X ->": "X"}, 5)
BIRTHS = chain(0, {"-> X": "3"})


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize("name", KNOWN)
def test_the_solvers_give_the_known_answers(name):
    known = KNOWN[name]
    call = known.system, known.question, known.t
    if known.value is not None:
        assert truths.answer(*call).value == pytest.approx(known.value, rel=ROUNDING)
    if known.gradient:
        found = truths.gradient(*call)
        assert {k: found[k] for k in known.gradient} == pytest.approx(known.gradient, rel=ROUNDING)


@pytest.mark.parametrize("t", [50, inf])
def test_the_last_of_five_deaths_takes_a_sum_of_exponential_waits(t):
    waits = 1 / np.arange(1, 6)
    assert solved(DEATHS, "mean", "first_time", "X == 0", t) == pytest.approx(waits.sum())
    assert solved(DEATHS, "var", "first_time", "X == 0", t) == pytest.approx(waits @ waits)
    late = solved(DEATHS, "probability", "first_time", "X == 0", t, 2.0)
    assert late == pytest.approx(1 - (1 - exp(-2)) ** 5)


def test_a_first_time_is_cut_off_and_one_that_may_never_come_is_infinite():
    assert solved(DEATHS, "mean", "first_time", "X < 5", 0.1) == pytest.approx((1 - exp(-0.5)) / 5)
    ruin = chain(1, {"X ->": "X*(3 - X)", "-> X": "X*(3 - X)"}, 3)
    assert solved(ruin, "mean", "first_time", "X == 3", inf) == inf
    assert solved(ruin, "probability", "value", "X", inf, 0) == pytest.approx(1 / 3)


@pytest.mark.parametrize("limits", [None, {"X": 60}], ids=["moments", "master equation"])
def test_a_poisson_process_has_known_firings_and_time_averages(limits):
    births = replace(BIRTHS, limits=limits)
    assert solved(births, "mean", "firings", "R0", 2) == pytest.approx(6)
    assert solved(births, "fano", "firings", "R0", 2) == pytest.approx(1)
    assert solved(births, "mean", "time_average", "X", 2) == pytest.approx(3 * 2 / 2)
    assert solved(births, "var", "time_average", "X", 2) == pytest.approx(3 * 2 / 3)


def test_the_extremes_of_a_monotone_path_are_its_ends():
    beyond = stats.poisson.sf(8, 6)
    assert solved(BIRTHS, "probability", "peak", "X", 2, 8) == pytest.approx(beyond)
    assert solved(BIRTHS, "probability", "firings", "R0", 2, 8) == pytest.approx(beyond)
    assert solved(BIRTHS, "mean", "ever", "X > 8", 2) == pytest.approx(beyond)
    assert solved(DEATHS, "mean", "trough", "X", 1) == pytest.approx(5 * exp(-1))
    assert solved(DEATHS, "mean", "peak", "X", 1) == pytest.approx(5)


def test_a_dose_shows_in_the_peak_and_has_derivatives_in_its_size_and_its_time():
    timed = (Assignment("when", "X", "X + poisson(dose)"),)
    dosed = chain(0, {"X ->": "X"}, parameters={"dose": 7, "when": 1}, timed=timed)
    assert solved(dosed, "var", "peak", "X", 3) == pytest.approx(7)
    found = truths.gradient(dosed, Question("mean", Variable("value", "X")), 3)
    assert found == pytest.approx({"dose": exp(-2), "when": 7 * exp(-2)})


@pytest.mark.parametrize("moment_equations", [False, True])
def test_a_promoter_has_the_steady_noise_of_peccoud_and_ycart(moment_equations):
    gene = FAMILIES["slow_promoter"].draw(np.random.default_rng(1))
    on, off, make, decay = gene.parameters.values()
    if moment_equations:
        gene = replace(gene, limits=None, end=1 / min(on + off, decay))
    fano = 1 + make * off / ((on + off) * (on + off + decay))
    assert solved(gene, "fano", "value", "X", inf) == pytest.approx(fano)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "fast_exchange"])
def test_a_family_means_the_same_to_the_solver_and_to_mlssa(family):
    system = FAMILIES[family].draw(np.random.default_rng(0))
    variable, t = Variable("value", system.observed[0]), system.end
    _, moments = truths.within_limits(system, lambda each: truths.moments(each, variable, t))
    paths = mlssa.simulate(system.model(), [t], paths=PATHS, seed=1, workers=1, progress=False)
    error = np.sqrt(moments.variance / PATHS)
    assert abs(paths[variable.argument].mean() - moments.mean) <= 5 * error


def record(value, half_width, converged=True):
    fields = dict.fromkeys(("index", "family", "topic", "statistic", "call"), "")
    intervals = {"entries": ["k"], "truth": [0.0], "value": [value], "half_width": [half_width]}
    return fields | intervals | {"converged": converged, "seconds": 0.1}


def test_the_verdict_counts_only_intervals_that_could_have_missed():
    hits, near_misses = [record(0.5, 1) for _ in range(50)], [record(1.1, 1) for _ in range(20)]
    sure = [record(0, 0) for _ in range(500)] + [record(np.nan, inf) for _ in range(500)]
    assert report.coverage_report([*hits, *sure, record(9, 1, converged=False)])
    assert not report.coverage_report([*hits, *near_misses, *sure])
    assert not report.coverage_report([*hits, record(9, 1)])
    assert not report.coverage_report([*hits, record(0.1, 0)])
