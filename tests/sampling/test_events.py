import math

import numpy as np
import pytest
from scipy import stats

import mlssa
from tests.sampling.fit import assert_follows, assert_mean, assert_poisson
from tests.sampling.models import model, run, when
from validation.master_equation import Channel, solve

pytestmark = pytest.mark.usefixtures("every_instruction_set")
exact_and_leaping = pytest.mark.parametrize("tau", [None, 0.7])


def course(events, times, of="X", tau=None, **values):
    """One quantity over time in a model with no reactions, where all paths must agree."""
    paths = run(model({"X": 0, "Y": 0}, [], values, events), times, 3, tau=tau)[of]
    assert (paths == paths[0]).all()
    return paths[0].tolist()


@exact_and_leaping
@pytest.mark.parametrize("trigger, at_5", [("time >= 5", 1), ("time > 5", 0), ("time == 5", 1)])
def test_the_value_at_an_events_time_depends_on_the_comparison(both_engines, trigger, at_5, tau):
    events = [when(trigger, X="X + 1")]
    assert course(events, [4.999, 5, 5.001], tau=tau) == [0, at_5, 1]
    assert course(events, [5], tau=tau) == [at_5]


def test_a_timed_event_fires_at_its_time_and_not_at_the_next_reaction(both_engines):
    decay = model({"X": 0}, ["X -> : 0.1*X"], events=[when("time >= 5", X=100)])
    assert_follows(run(decay, 10, 5000)["X"], stats.binom(100, math.exp(-0.5)).cdf)


@exact_and_leaping
@pytest.mark.parametrize(
    "trigger, firings",
    [
        ("rem(time, 2) >= 1", 10),  # at 1, 3, ..., 19
        ("time - 4*floor(time/4) > 3", 5),
        ("sin(time) > 0.5", 4),  # at π/6 + 2πk
        ("(-1)^floor(time) < 0", 10),
        ("acos(cos(time)) > 1", 4),  # at 1 + 2πk
        ("time > 3 && time < 3.000001", 1),
        ("sqrt(time - 5) < 1", 1),  # undefined, and so false, before 5
    ],
)
def test_a_trigger_of_time_fires_once_each_time_it_turns_true(trigger, firings, tau):
    assert course([when(trigger, X="X + 1")], [20.5], tau=tau) == [firings]


def test_an_event_that_switches_a_rate_off_stops_every_path_at_once(both_engines):
    capped = model({"X": 0}, ["-> X: k"], {"k": 10}, [when("X > 5", k=0)])
    paths = run(capped, [0, 20], 500)
    assert (paths["X"][:, 1] == 6).all()
    assert (paths["k"] == [10, 0]).all()


def test_an_event_on_the_state_matches_the_master_equation(both_engines):
    laws = ["-> X: 12", "X -> : 0.5*X"]
    divides = model({"X": 0}, laws, events=[when("X >= 10", X="X - 7")])
    channels = [Channel((1,), lambda x, t: 12.0), Channel((-1,), lambda x, t: 0.5 * x[0])]
    (law,) = solve(channels, (0,), [3], (12,), after_firing=lambda x: np.where(x >= 10, x - 7, x))
    assert_follows(run(divides, 3, 10_000)["X"], lambda at: law.cdf(lambda x: x[0], at))


def test_each_path_keeps_its_own_assigned_parameters(both_engines):
    """The first arrival, at rate 1, doubles the rate, so X - 1 is then Poisson in what is left."""
    primed = model({"X": 0}, ["-> X: k"], {"k": 1}, [when("X > 0", k=2)])
    paths = run(primed, 1, 10_000)
    assert (paths["k"] == np.where(paths["X"] > 0, 2, 1)).all()
    assert_mean(paths["X"], 1 - math.exp(-1) + 2 * math.exp(-1))


def test_a_trigger_that_mixes_time_and_state_fires_at_exactly_its_time():
    events = [when("time >= last + 3", last="time", X="X + 1")]
    assert course(events, [2.9, 3, 8.9, 9, 10], last=0) == [0, 1, 2, 3, 3]
    assert course(events, [10], "last", last=0) == [9]


def test_a_timer_that_a_reaction_starts_runs_for_its_whole_length():
    events = [when("X > 0", start="time"), when("time >= start + 1", k=0, stop="time")]
    timer = model({"X": 0}, ["-> X: k"], {"k": 5, "start": 1e9, "stop": 0}, events)
    paths = run(timer, 10, 3000)
    assert (paths["stop"] == paths["start"] + 1).all()
    assert_follows(paths["start"], stats.expon(scale=0.2).cdf)
    assert_poisson(paths["X"] - 1, 5)


def test_a_brief_spell_of_a_mixed_trigger_is_not_missed():
    assert course([when("abs(time - 5 - Y) < 1e-7", X="X + 1")], [100]) == [1]


def test_a_mixed_trigger_sees_a_switch_that_changes_at_the_same_instant():
    assert course([when("time >= Y + 5 && time < 5", X=1)], [10]) == [0]


def test_priorities_order_a_timed_and_a_mixed_trigger_of_the_same_instant():
    events = [when("time >= Y + 5", 1, X=1), when("time >= 5", 2, X=2)]
    assert course(events, [10]) == [1]


@exact_and_leaping
def test_simultaneous_events_fire_in_order_of_priority(tau):
    late = {"use_trigger_values": False}
    events = [when("time >= 1", p, X=f"10*X + {p}", options=late) for p in (2, 3, 1)]
    assert course(events, [2], tau=tau) == [321]


def test_priorities_are_evaluated_again_after_each_event():
    late = {"use_trigger_values": False}
    events = [
        when("time >= 1", 9, Y=5),
        when("time >= 1", 2, X="10*X + 1", options=late),
        when("time >= 1", "Y", X="10*X + 2", options=late),
    ]
    assert course(events, [2]) == [21]


def test_equal_priorities_are_ordered_at_random(both_engines):
    tied = model({"X": 0}, events=[when("time >= 1", 1, X=value) for value in (0, 1, 2)])
    assert_follows(run(tied, 2, 6000)["X"], stats.randint(0, 3).cdf)


@exact_and_leaping
def test_the_assignments_of_one_event_are_simultaneous(tau):
    events = [when("time >= 1", X=3, Y=4), when("time >= 2", X="Y", Y="X")]
    assert course(events, [3], "10*X + Y", tau) == [43]


@exact_and_leaping
def test_a_cascade_runs_to_its_end_in_one_instant(tau):
    events = [when("Y > 0", X="X + 10*Y"), when("X == 1", Y=2), when("time >= 1", X=1)]
    assert course(events, [1], tau=tau) == [21]


@pytest.mark.parametrize("method", ["direct", "tau-leap", "hybrid", "approximate"])
def test_an_event_that_one_cascade_triggers_again_keeps_the_values_of_each_time(method):
    """`on` rises seven times before the record has its turn, with n = 1, ..., 7."""
    events = [
        when("time >= 1 && on == 0 && n < 7", 3, on=1, n="n + 1"),
        when("on == 1", 2, on=0),
        when("on == 1", 0, taken="n"),
        when("taken > 0", 1, digits="10*digits + taken", taken=0),
    ]
    cascade = model({"X": 0}, ["-> X: 1"], {"on": 0, "n": 0, "taken": 0, "digits": 0}, events)
    if method == "approximate":
        digits = mlssa.approximate(cascade, "digits", 2).value
    else:
        tau = 0.5 if method == "tau-leap" else None
        digits = mlssa.simulate(cascade, 2, paths=37, method=method, tau=tau, workers=1)["digits"]
    assert np.all(digits == 1234567)


def test_each_path_repeats_an_event_as_often_as_its_own_cascade_does(both_engines):
    events = [
        when("X > 0 && on == 0 && n < most", 3, on=1, n="n + 1"),
        when("on == 1", 2, on=0),
        when("on == 1", 0, taken="n"),
        when("taken > 0", 1, total="total + taken", taken=0),
        when("time >= 1", most="Y", X=1),
    ]
    values = dict.fromkeys(["on", "n", "most", "taken", "total"], 0)
    paths = run(model({"X": 0, "Y": 0}, ["-> Y: 4"], values, events), 2, 300)
    assert (paths["total"] == paths["most*(most + 1)/2"]).all()
    assert paths["most"].max() > 5


def test_an_endless_cascade_is_an_error_that_names_its_events():
    events = [when("X == 1", X=2), when("X == 2", X=1), when("time >= 1", X=1)]
    with pytest.raises(mlssa.SimulationError, match=r"'E1', 'E2'.*without end at t = 1\b"):
        course(events, [2])


@pytest.mark.parametrize("persistent", [True, False])
def test_only_a_persistent_event_outlives_its_trigger(persistent):
    second = when("time >= 1 && Y == 0", 1, X=1, options={"persistent": persistent})
    assert course([when("time >= 1", 2, Y=1), second], [2]) == [persistent]


@pytest.mark.parametrize("early, expected", [(True, 1), (False, 8)])
def test_values_come_from_the_time_of_the_trigger_or_of_the_firing(early, expected):
    second = when("time >= 1", 1, X="Y + 1", options={"use_trigger_values": early})
    assert course([when("time >= 1", 2, Y=7), second], [2]) == [expected]


@exact_and_leaping
@pytest.mark.parametrize("trigger", ["time >= 0", "Y == 0"])
@pytest.mark.parametrize("initial_value", [True, False])
def test_a_trigger_that_starts_true_fires_only_if_it_was_false_before(trigger, initial_value, tau):
    events = [when(trigger, X="X + 1", options={"initial_value": initial_value})]
    assert course(events, [0, 1], tau=tau) == [not initial_value] * 2


@pytest.mark.parametrize("value", ["X - 3", "0/0", "1e300"])
def test_an_assignment_that_is_no_count_is_an_error(both_engines, value):
    with pytest.raises(mlssa.SimulationError, match=r"event 'E1' sets species 'X' to .* t = 1\b"):
        course([when("time >= 1", X=value)], [2])


@pytest.mark.parametrize("paths", [1, 50])
def test_lanes_that_hold_no_path_raise_no_error(both_engines, paths):
    """At the initial state the harvest would be negative, but no path is still there."""
    harvest = model({"X": 0}, ["-> X: 100"], events=[when("time >= 5", X="X - 100")])
    assert (run(harvest, 5, paths)["X"] > 250).all()


def test_a_leap_path_tests_its_triggers_only_at_the_end_of_a_step():
    capped = model({"X": 0}, ["-> X: k"], {"k": 50}, [when("X > 5", k=0)])
    assert_poisson(run(capped, 3, 5000, tau=1)["X"], 50)
