"""The unbiased estimator against master equations, with ladders too coarse to be right alone."""

import functools

import numpy as np
import pytest

from mlssa import Ladder, Model, Reaction
from mlssa._kernels import available
from tests.estimation.checks import assert_agrees, estimate, force_engine, force_plan, with_events
from validation.known import first, mass_action
from validation.master_equation import Channel, solve

DECAY = Channel((-1,), lambda x, t: x[0])


def few_events():
    model = mass_action({"X": 2}, {"X ->": 0.5, "-> X": 0.2})
    channels = [Channel((-1,), lambda x, t: 0.5 * x[0]), Channel((1,), lambda x, t: 0.2)]
    return model, solve(channels, (2,), [2], (20,))[0]


def overshooting_zero():
    model = mass_action({"X": 12}, {"2 X ->": 0.2, "-> X": 3})
    channels = [Channel((-2,), lambda x, t: 0.2 * x[0] * (x[0] - 1)), Channel((1,), lambda x, t: 3)]
    return model, solve(channels, (12,), [2], (40,))[0]


def triggered_event():
    model = with_events(mass_action({"X": 0}, {"-> X": 9, "X ->": 1}), ("X >= 6", "X", "1"))
    channels = [Channel((1,), lambda x, t: 9), DECAY]
    return model, solve(channels, (0,), [2], (6,), after_firing=lambda x: np.where(x < 6, x, 1))[0]


def timed_events():
    model = Model({"X": 0}, {"k": 5}, [Reaction("-> X", "k"), Reaction("X ->", 1)])
    model = with_events(model, ("time >= 0.7", "X", "2 * X"), ("time >= 0.7", "k", "1"))
    (before,) = solve([Channel((1,), lambda x, t: 5), DECAY], (0,), [0.7], (30,))
    channels, doubled = [Channel((1,), lambda x, t: 1), DECAY], before.moved(lambda x: 2 * x)
    return model, solve(channels, doubled, [2], (70,), start_time=0.7)[0]


def laws_of_time():
    laws = {"-> X": "6 * (1 + sin(5 * time))", "X ->": "X * time"}
    model = Model({"X": 3}, {}, [Reaction(r, propensity=law) for r, law in laws.items()])
    channels = [
        Channel((1,), lambda x, t: 6 * (1 + np.sin(5 * t))),
        Channel((-1,), lambda x, t: x[0] * t),
    ]
    return model, solve(channels, (3,), [2], (45,), time_dependent=True)[0]


CASES = [
    functools.cache(case)
    for case in (few_events, overshooting_zero, triggered_event, timed_events, laws_of_time)
]


def check(case, **options):
    model, law = case()
    options = {"method": "unbiased", "ladder": Ladder(2, 2, 1), "half_width": 0.015} | options
    result = estimate(model, ["X", "X == 1"], 2, **options)
    assert_agrees(result, [law.mean(first), law.mean(lambda x: x[0] == 1)])
    assert not result.bias.any()
    assert "telescoping" not in {notice.code for notice in result.notices}
    return result


@pytest.mark.mostly_slow(quick_every=8)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("instructions", available())
def test_each_instruction_set_matches_the_master_equation(case, instructions, monkeypatch):
    monkeypatch.setenv("MLSSA_ISA", instructions)
    check(case, control_variates=False)


@pytest.mark.mostly_slow(quick_every=7)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("kinds", [["base", "correction", "exact"], ["direct"]], ids=" ".join)
def test_each_exact_engine_matches_it_with_controls_on(case, sparse, kinds, monkeypatch):
    # The planner would refuse many of these controls, which gain little at such low counts.
    force_engine(monkeypatch, sparse)
    force_plan(monkeypatch, kinds, tau0=0.5, controlled=True)
    result = check(case, half_width=0.03)
    assert [(level.kind, level.controlled) for level in result.levels] == [(k, True) for k in kinds]


@functools.cache
def boosted_law():
    """Of X, and of whether it has reached 20."""
    channels = [Channel((1, 0), lambda x, t: 200 * (1 + x[1])), Channel((-1, 0), lambda x, t: x[0])]

    def trigger(x):
        return [x[0], np.maximum(x[1], x[0] >= 20)]

    return solve(channels, (0, 0), [2], (520, 1), after_firing=trigger)[0]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("options", [{"method": "direct"}, {"ladder": Ladder(0.25, 2, 1)}])
def test_the_planner_s_own_controls_hold_across_a_triggered_event(options, sparse, monkeypatch):
    force_engine(monkeypatch, sparse)
    model = Model({"X": 0}, {"k": 200}, [Reaction("-> X", "k"), Reaction("X ->", 1)])
    result = estimate(
        with_events(model, ("X >= 20", "k", "400")), "X", 2, half_width=0.03, **options
    )
    assert result.levels[0].controlled
    assert_agrees(result, boosted_law().mean(first))


@pytest.mark.slow
@pytest.mark.parametrize("instructions", available())
def test_compiled_laws_match_it(instructions, compiled, monkeypatch):
    monkeypatch.setenv("MLSSA_ISA", instructions)
    check(CASES[1])


@pytest.mark.parametrize("case", CASES)
def test_the_exact_level_is_too_large_for_these_checks_to_pass_without_it(case):
    result = check(case)
    assert (np.abs(result.levels[-1].mean) > 6 * result.std_error).any()
