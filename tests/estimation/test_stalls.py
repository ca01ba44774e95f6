"""Every run makes progress, and can be ended at any stage."""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import mlssa
from mlssa import Ladder
from mlssa.checkpoints import checked_by, checkpoint
from mlssa.codegen import runnable
from mlssa.deterministic.mean_field import euler
from mlssa.estimation import problem, solving
from mlssa.estimation.estimands import convergence
from mlssa.estimation.simulator import Simulator
from mlssa.runtime.grids import MOST_STEPS, Timeline
from mlssa.sampling.execution import progress
from tests.estimation.checks import BIRTH_DEATH, assert_agrees, codes, distribution, estimate
from tests.sampling.models import model, when
from validation import known

HARMONIC_10 = sum(1 / n for n in range(1, 11))  # the mean of the last of ten lifetimes


def test_a_band_just_wider_than_its_target_gets_more_paths(monkeypatch):
    options = {"ladder": Ladder(1 / 9, 3, 3), "time_limit": 100}
    gene, sample = mlssa.load("gene_expression"), Simulator.sample

    def sample_something(self, wanted, *more, **options):
        assert sum(wanted.values()) > 0
        sample(self, wanted, *more, **options)

    monkeypatch.setattr(Simulator, "sample", sample_something)
    first_band = distribution(gene, "D", 1, half_width=0.99, **options).half_width
    for share in (0.9999, 0.997, 0.99):
        assert distribution(gene, "D", 1, half_width=share * first_band, **options).converged


@pytest.mark.parametrize("horizon", [50, 1e7, 1e15])
@pytest.mark.parametrize(
    "method", ["auto", "direct", pytest.param("unbiased", marks=pytest.mark.slow)]
)
def test_a_recorded_time_needs_no_more_paths_for_a_distant_horizon(horizon, method):
    dying = model({"A": 10}, ["A -> : A"], {"T": 0}, [when("A == 0", T="time")])
    result = estimate(dying, "T", horizon, method=method, time_limit=100)
    assert_agrees(result, HARMONIC_10)
    # Its variance is Σ 1/n², so 1% takes 6,940 paths.
    assert result.method != "direct" or result.levels[0].paths < 9000


def test_a_recorded_time_is_cheap_where_the_other_paths_have_come_to_rest():
    race = model({"A": 1, "B": 0}, ["A -> B: A", "A -> : A"], {"T": 0}, [when("B > 0", T="time")])
    result = estimate(race, "T", 1e9, rtol=0.03, time_limit=100)
    assert_agrees(result, 0.25)


def test_a_recorded_time_is_cheap_beside_an_unreached_rival_and_an_unrelated_slow_reaction():
    events = [when("A == 0", T="time"), when("A == 20", T="time")]
    dying = model({"A": 10, "B": 1}, ["A -> : A", "B -> : 1e-4*B"], {"T": 0}, events)
    result = estimate(dying, "T", 1e7, time_limit=100)
    assert_agrees(result, HARMONIC_10)
    assert result.levels[0].paths < 9000


def test_a_recorded_time_allows_for_a_rare_detour_through_a_slow_reaction():
    laws = ["A -> : A", "A -> S: 1e-5*A", "S -> : 1e-5*S"]
    persisting = model({"A": 10, "S": 0}, laws, {"T": 0}, [when("A + S == 0", T="time")])
    # One path in 1e4 has a molecule that lives for 1e5, which adds 10 to the mean.
    for seed in range(5):
        result = estimate(persisting, "T", 1e7, half_width=8, seed=seed)
        assert abs(result.value - (HARMONIC_10 + 10)) < 2.5 * result.half_width <= 2.5 * 8
        assert result.levels[0].paths > 1e4


def test_a_forked_worker_does_not_inherit_the_time_limit():
    def halt():
        raise progress.Halt("time_limit")

    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool, checked_by(halt):
        assert pool.submit(checkpoint).exception() is None


def test_a_recorded_time_may_be_late_while_some_paths_still_wait():
    laws = ["A -> B: A", "A -> C: A", "C -> B: 1e-12*C"]
    waiting = model({"A": 1, "B": 0, "C": 0}, laws, {"T": 0}, [when("B > 0", T="time")])
    result = estimate(waiting, "T", 1e7, half_width=1000)
    # Half of the paths wait, one in 1e5 of those fires, and at 5e6 on average.
    assert abs(result.value - (0.25 + 0.5 * 1e-5 * 5e6)) < result.half_width <= 1000


@pytest.mark.mostly_slow
@pytest.mark.parametrize("method", ["auto", "unbiased", "adaptive"])
def test_a_value_that_is_all_but_zero_is_given_up_within_its_allowance(monkeypatch, method):
    monkeypatch.setattr(convergence, "UNDECIDED_WORK", allowance := 2e8)
    result = estimate(known.mass_action({"A": 100}, {"A ->": 1}), "A", 100, method=method)
    assert "near_zero" in codes(result)
    assert sum(level.cost * level.paths for level in result.levels) < 1.15 * allowance


@pytest.mark.mostly_slow(quick_every=7)
@pytest.mark.parametrize("call", [estimate, distribution])
@pytest.mark.parametrize(
    "stage", [(runnable, "System"), (problem, "Timeline"), (solving, "Solver")]
)
@pytest.mark.parametrize("ending", ["time_limit", "stopped", "interrupt"])
def test_a_stage_that_never_ends_can_be_left(monkeypatch, call, stage, ending):
    def endless(*_):
        entered.append(True)
        while ending != "interrupt":
            checkpoint()
        raise KeyboardInterrupt

    entered = []
    monkeypatch.setattr(*stage, endless)
    runnable._slot.cache_clear()
    options = {"time_limit": {"time_limit": 0.2}, "stopped": {"progress": lambda _: not entered}}
    try:
        result = call(BIRTH_DEATH, "X", 1, **options.get(ending, {}))
    except KeyboardInterrupt as interrupt:
        result = interrupt.result
    assert ending.replace("interrupt", "stopped") in codes(result)
    assert not result.converged
    assert str(result)
    assert result.to_dict()["half_width"] in (None, 1)


@pytest.mark.slow
def test_a_run_that_is_ended_at_any_checkpoint_reports_honestly(monkeypatch):
    truth, passed, last = known.dimers(0.5).mean(known.first), 0, np.inf

    def tick(monitor, settled=True):
        nonlocal passed
        passed += 1
        if passed > last:
            raise progress.Halt("time_limit")

    # A first run also passes the checkpoints of all that it puts in caches.
    estimate(known.DIMERS, ["P", "var(P)"], 0.5, half_width=10)
    monkeypatch.setattr(progress.Monitor, "tick", tick)
    assert estimate(known.DIMERS, ["P", "var(P)"], 0.5, half_width=10).converged
    informative = 0
    for last in np.linspace(0, passed - 30, 40):  # noqa: B007 (`tick` reads it)
        passed = 0
        result = estimate(known.DIMERS, ["P", "var(P)"], 0.5, half_width=10)
        value, half_width = result.value[0], result.half_width[0]
        assert half_width == np.inf or abs(value - truth) < 2.5 * half_width
        assert result.converged or "time_limit" in codes(result)
        informative += not result.converged and half_width < truth / 10
    assert informative


def test_the_rate_equations_are_left_in_the_middle_of_a_solution():
    kernels = runnable.Runnable(known.mass_action({f"X{n}": 9 for n in range(99)}, {"X0 ->": 1}))
    grid, calls = Timeline(kernels, (), 1).grid(1 / MOST_STEPS), itertools.count()

    def end_once_begun():
        if next(calls):
            raise progress.Halt

    with checked_by(end_once_begun), pytest.raises(progress.Halt):
        euler(kernels, grid, every=MOST_STEPS)


def test_a_zero_is_given_up_even_where_the_base_level_needs_no_more_paths(monkeypatch):
    monkeypatch.setattr(convergence, "UNDECIDED_WORK", allowance := 3e8)
    twins = known.mass_action({"X": 0, "Y": 0}, {"-> X": 1e3, "X ->": 1, "-> Y": 1e3, "Y ->": 1})
    result = estimate(
        twins, "X - Y", 1, method="unbiased",
        progress=lambda so_far: sum(lv.cost * lv.paths for lv in so_far.levels) < 5 * allowance,
    )  # fmt: skip
    assert "near_zero" in codes(result)
