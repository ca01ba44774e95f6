"""Choices that spare work. They come from counted work, so no test here reads a clock."""

import dataclasses

import numpy as np
import pytest

import mlssa
from mlssa.estimation import simulator as simulators
from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.methods.hybrid import ladder as ladders
from mlssa.estimation.methods.hybrid.method import HybridLevels
from mlssa.estimation.methods.leaps.method import LeapLevels
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.pilots import is_held_up
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.leap import LEAP
from tests.estimation.checks import (
    BIRTH_DEATH,
    MEAN_AT_1,
    assert_agrees,
    codes,
    estimate,
    simulator_of,
)
from tests.estimation.test_hybrid_levels import assert_holds, mean_of_x, relay
from validation.known import mass_action

DECAY = mass_action({"X": 1000}, {"X ->": 1})


def euler_mean(steps):
    return 1000 * (1 - 1 / steps) ** steps


def leap_ladder(simulator, paths, check=False):
    """Of 4, 12 and 36 steps, with its levels sampled."""
    means, design = Means(simulator), simulator.problem.design
    designs = design(LEAP, 0.25), *(design(LEAP, 0.25, split, LEAP, 3) for split in (3, 9))
    plan = Plan(
        LeapLevels(means.planner().job), "adaptive", designs, tau0=0.25, refinement=3,
        bias_share=0.9, bias_check=design(EXACT, 0.25, 9, LEAP) if check else None,
    )  # fmt: skip
    levels = means.levels(plan.designs)
    simulator.sample(dict(zip(levels, paths, strict=True)))
    return plan, levels


@pytest.mark.parametrize(("biases", "pays"), [(1.4, True), (20, False)])
def test_a_finer_level_is_added_if_the_bias_leaves_little_of_the_target(biases, pays):
    """The test of §4.3 passes in both cases."""
    bias = 1000 / np.e - euler_mean(36)
    with simulator_of(DECAY, "X", 1, half_width=biases * 1.25 * bias) as simulator:
        state = Convergence(simulator, *leap_ladder(simulator, (32, 128, 128)))
        assert state.bias.item() == pytest.approx(bias, rel=0.2)
        assert not state.excess_bias(noise_passes=True)
        assert bool(state.excess_bias(noise_passes=False)) == pays


@pytest.mark.parametrize(("errors", "is_sure"), [(3, False), (10, True)])
def test_a_check_of_the_bias_that_may_have_failed_by_chance_gets_more_paths(errors, is_sure):
    with simulator_of(BIRTH_DEATH, "X", 1, half_width=0.2) as simulator:
        plan, levels = leap_ladder(simulator, (4096, 4096, 4096, 32), check=True)
        check, before = levels[-1], Convergence(simulator, plan, levels)
        error = np.sqrt(before.errors.statistics(check).error_variance(check.paths))
        samples = dataclasses.replace(check.summary.samples, mean=errors * error)
        check.summary = dataclasses.replace(check.summary, samples=samples)
        state = Convergence(simulator, plan, levels)
        assert state.bias > errors * error  # Meanwhile the interval allows for it.
        assert bool(state.excess_bias(noise_passes=False)) == is_sure
        assert is_sure or state.wanted_paths() == {check: 4 * check.paths}


def test_a_long_round_ends_once_the_target_is_met_whatever_the_workers(monkeypatch):
    monkeypatch.setattr(simulators, "LONG_WORK", 1e5)
    monkeypatch.setattr("mlssa.estimation.driver._PAST_GOAL", 4)
    options = {"half_width": 0.005, "method": "direct", "control_variates": False}
    alone, shared = (estimate(BIRTH_DEATH, "X", 1, workers=n, **options) for n in (1, 3))
    assert_agrees(alone, MEAN_AT_1)
    # A Poisson count's variance is its mean.
    assert alone.levels[0].paths / (MEAN_AT_1 * (1.96 / 0.005) ** 2) < 1.25
    assert (alone.value, alone.levels[0].paths) == (shared.value, shared.levels[0].paths)


@pytest.mark.parametrize(("share", "held_up"), [(0.05, True), (1.0, False)])
def test_exact_paths_run_singly_once_a_few_long_ones_hold_up_their_blocks(share, held_up):
    fates = {"G -> On": 1e3 * share, "G ->": 1e3 * (1 - share)}
    model = mass_action({"G": 1, "On": 0, "X": 0}, fates | {"On -> On + X": 1e5 / share})
    with simulator_of(model, "X", 1, rtol=0.1) as simulator:
        simulator.sample({(level := simulator.level(simulator.problem.plain)): 32})
        assert is_held_up(level) == held_up


@pytest.mark.parametrize(("blocks", "controlled"), [(4, False), (np.inf, True)])
def test_a_control_has_no_pilot_if_the_time_allows_too_few_paths_to_trust_it(blocks, controlled):
    model = relay(100, gain=10, speed=300)
    with simulator_of(model, "F", 1, rtol=1e-3, control_variates=True) as simulator:
        means, ledger, block = Means(simulator), simulator.ledger, 32 * simulator.exact_work()
        ledger.expected, planner = blocks * block, means.planner()
        planner.methods = [each for each in planner.methods if each.applies("direct")]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(
                "mlssa.estimation.rare_event_bounds.amplified.amplified_tail", lambda *_: None
            )
            plan = planner.plan()
        assert bool(plan.levels[0].loop.controls) == controlled
        assert controlled or simulator.effort.paths == 32


def test_a_ladder_that_was_tried_gives_an_interval_while_planning_goes_on():
    with simulator_of(relay(1000), "F", 1, rtol=1e-3) as simulator:
        means = Means(simulator)
        next(each for each in means.planner().methods if type(each) is HybridLevels).plan("auto")
        result = means.result(None, [], finished=False)
    assert "planning was cut short" in result.plan
    assert abs(result.value - 100 * mean_of_x(1000, 1)) < 2 * result.half_width < 0.1 * result.value


@pytest.mark.parametrize(("paths", "gives_way"), [(4, False), (16, True)])
def test_doubted_hybrid_paths_give_way_to_exact_ones_that_fit_the_time(
    monkeypatch, paths, gives_way
):
    doubt = mlssa.Notice("fast_fluctuations", "A doubt.")
    monkeypatch.setattr(ladders, "doubt_of_all_paths", lambda _: doubt)
    with simulator_of(relay(100, speed=1e3), "F", 1, rtol=0.01) as simulator:
        simulator.ledger.limit = paths * simulator.exact_work()
        simulator.ledger.expected = 2 * simulator.ledger.limit
        plan = HybridLevels(Means(simulator).planner().job).plan("auto")
    assert (plan is None) == gives_way


@pytest.mark.parametrize(("time_left", "levels"), [(1.0, 2), (np.inf, 3)])
def test_one_correction_gives_a_rough_interval_if_a_second_would_take_the_time(time_left, levels):
    with (
        simulator_of(relay(1000), "F", 1, rtol=1e-3) as simulator,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(type(simulator.ledger), "left", time_left)
        means = Means(simulator)
        result = means.result(HybridLevels(means.planner().job).plan("adaptive"), [], False)
    assert len(result.levels) == levels
    assert ("bias" in codes(result)) == (levels == 2)
    assert abs(result.value - 100 * mean_of_x(1000, 1)) < 2 * result.half_width < 0.1 * result.value


def test_one_correction_is_in_hand_while_a_slow_second_one_runs(monkeypatch):
    monkeypatch.setattr(ladders, "LONG_WORK", 0.0)
    with simulator_of(relay(1000), "F", 1, rtol=1e-3) as simulator:
        means, seen = Means(simulator), []
        method = next(each for each in means.planner().methods if type(each) is HybridLevels)
        simulator.ledger.listener = lambda: seen.append(means.result(None, [], finished=False))
        method.plan("auto")
    first = next(each for each in seen if each.half_width < np.inf)
    assert len(first.levels) == 2
    assert abs(first.value - 100 * mean_of_x(1000, 1)) < 2 * first.half_width < 0.1 * first.value


def test_one_correction_never_ends_a_run(monkeypatch):
    monkeypatch.setattr(ladders.HybridLadder, "_has_time_to_refine", lambda _: False)
    result = estimate(relay(1000), "F", 1, rtol=0.05)
    assert len(result.levels) > 2
    assert_holds(result, 100 * mean_of_x(1000, 1))
