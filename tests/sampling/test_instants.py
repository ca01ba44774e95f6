"""Times that differ only by round-off are one instant, on each kind of path and on the solution."""

import math
from fractions import Fraction

import numpy as np
import pytest

import mlssa
from mlssa import Event, Model, Reaction

METHODS = ["exact", "thinned", "leap", "hybrid", "solution", "solved path"]


def counter(events, method="exact", **parameters):
    law = "1 + sin(time)" if method == "thinned" else "1"
    parameters = {"y": 0, "last": 0} | parameters
    if method == "solved path":
        return Model({}, parameters | {"v": 1}, rate_rules={"v": "-v/100"}, events=events)
    return Model({"N": 0}, parameters, [Reaction("-> N", propensity=law)], events=events)


def paths_of(model, method, times, **more):
    how = {"leap": {"method": "tau-leap", "tau": 0.1}, "hybrid": {"method": "hybrid"}}
    return mlssa.simulate(model, times, paths=5, seed=1, workers=1, **how.get(method, {}), **more)


@pytest.fixture(params=METHODS)
def course(request):
    def follow(events, times, of="y", **parameters):
        model = counter(events, request.param, **parameters)
        if request.param == "solution":
            return mlssa.approximate(model, of, times).value.tolist()
        values = paths_of(model, request.param, times)[of]
        assert (values == values[0]).all()
        return values[0].tolist()

    return follow


def counting(trigger, **options):
    return Event(trigger, {"y": "y + 1", "last": "time"}, **options)


@pytest.mark.mostly_slow(quick_every=11)
@pytest.mark.parametrize("period", ["2.4", "0.1", "1/3"])
@pytest.mark.parametrize(
    ("trigger", "phase"),
    [
        ("time % p == 0", 0),
        ("time % p <= 0", 0),
        ("!(time % p)", 0),
        ("time % p < p/10", 0),
        ("time % p == p/4", Fraction(1, 4)),
        ("time % p >= 0.7*p", Fraction(7, 10)),
        ("(time - 0.3*p) % p == 0", Fraction(3, 10)),
        ("(time + 3000*p) % p == 0", 0),
        ("(30*p - time) % p == 0", 0),
        ("time/p == floor(time/p)", 0),
        ("time == p*ceil(time/p)", 0),
        ("time - p*floor(time/p) == 0", 0),
        ("(time/p) % 1 == 0", 0),
        ("sin(2*pi*time/p) == 0 && cos(2*pi*time/p) > 0", 0),
    ],
)
def test_every_dose_is_given_and_is_seen_at_its_time(course, trigger, phase, period):
    p = Fraction(period)
    doses = [float((k + phase) * p) for k in range(21)]
    times = sorted([*doses, *(float((k + phase - Fraction(1, 1000)) * p) for k in range(1, 21))])
    found = course([counting(trigger, at_start=True)], times, p=float(p))
    assert found == [1 + place // 2 for place in range(41)]


def test_readings_that_have_round_off_of_their_own_see_each_dose(course):
    times = 2.4 * np.arange(21)  # The fourth is 7.199999999999999.
    assert course([counting("time % 2.4 == 0")], times) == list(range(1, 22))
    assert course([counting("time >= 7.2")], times[:5]) == [0, 0, 0, 1, 1]
    assert course([counting("time >= 7.2")], times[3:4]) == [1]


@pytest.mark.parametrize(
    ("trigger", "expected"),
    [
        ("time == 0.1*3", [0, 1, 1]),
        ("time >= 0.1 + 0.2", [0, 1, 1]),
        ("time > 0.7 - 0.4", [0, 0, 1]),
        ("time % 0.1 == 0 && time > 0.1 && time <= 0.3", [1, 2, 2]),
        ("time % 0.1 == 0 && time >= 0.1*3", [0, 1, 2]),
        ("time % 0.1 == 0 && time < 0.3", [3, 3, 3]),
        ("time > 0.3 && time <= 0.1*3", [0, 0, 0]),
    ],
)
def test_round_off_does_not_decide_the_order_of_two_times(course, trigger, expected):
    assert course([counting(trigger)], [0.29, 0.3, 0.45]) == expected


@pytest.mark.parametrize("times", [[0.3], [0.299, 0.3, 1]])
@pytest.mark.parametrize("trigger", ["time >= 0.1", "time > 0.1"])
def test_a_delay_is_over_at_the_sum_of_the_times(course, trigger, times):
    assert course([counting(trigger, delay=0.2)], times) == [t >= 0.3 for t in times]


@pytest.mark.parametrize("period", ["0.1", "0.7", "1/3"])
def test_a_delayed_event_that_triggers_itself_keeps_time(course, period):
    tick = Event("on > 0", {"on": 0, "y": "y + 1"}, delay=period, at_start=True)
    times = [float(k * Fraction(period)) for k in (Fraction(1, 2), *range(1, 61))]
    assert course([tick, Event("on < 1", {"on": 1})], times, on=1) == list(range(61))


@pytest.mark.mostly_slow(quick_every=13)
@pytest.mark.parametrize(
    "trigger",
    ["time >= last + p", "time - last >= p", "time == last + p", "floor(time/p) > y"],
)
@pytest.mark.parametrize("period", ["0.1", "0.7", "1/3"])
def test_a_timer_keeps_time(course, trigger, period):
    times = [float(k * Fraction(period)) for k in range(1, 61)]
    assert course([counting(trigger)], times, p=float(Fraction(period))) == list(range(1, 61))


def test_a_strict_timer_fires_just_after_its_time(course):
    assert course([counting("time > last + 0.7 - 0.4")], [0.3, 0.5]) == [0, 1]


def test_a_period_that_an_event_sets_is_kept(course):
    events = [Event("time >= 0.05", {"p": 0.3}), counting("time % p == 0 && time > 0")]
    assert course(events, [0.3, 0.9, 2.1, 6], p=5) == [1, 3, 7, 20]


def test_priorities_order_events_whose_times_differ_by_round_off(course):
    def appending(digit, trigger, **options):
        value = {"y": f"10*y + {digit}"}
        return Event(trigger, value, priority=-digit, use_trigger_values=False, **options)

    events = [
        appending(1, "time >= 0.1*8 + 1e-16"),
        appending(2, "time >= last + 0.8 + 2e-16"),
        appending(3, "time >= 0.8"),
        appending(4, "time >= 0.7", delay=0.1),
        Event("time >= 5", {"last": 1}),
    ]
    assert course(events, [1]) == [1234]


def test_assignments_and_quantities_count_whole_periods(course):
    event = Event("time >= 0.3", {"y": "floor(time/0.1) + time % 0.1"})
    assert course([event], [0.3]) == [3]
    assert course([event], [0.3, 0.6, 0.65], "y*(time % 0.1 == 0)") == [3, 3, 0]


@pytest.mark.mostly_slow(quick_every=8)
@pytest.mark.parametrize("method", [m for m in METHODS if m != "solution"])
@pytest.mark.parametrize(
    "event",
    [
        counting("time % 0.1 == 0 && time > 0"),
        counting("time >= last + 0.1"),
        counting("time % 0.1 == 0", delay=0.1, use_trigger_values=False),
    ],
)
def test_paths_that_go_on_from_each_dose_neither_lose_nor_repeat_it(method, event):
    model, paths = counter([event], method), None
    for dose in range(1, 13):
        paths = paths_of(model, method, [dose / 10 if dose % 2 else dose * 0.1], start=paths)
        assert (paths["y"] == dose).all()


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize("method", ["auto", "direct", "adaptive"])
@pytest.mark.parametrize("t", [48, 49])
def test_the_mean_after_periodic_doses(method, t):
    dose = Event("time % 2.4 == 0", {"X": "X + 100"})
    model = Model({"X": 0}, {}, [Reaction("X ->", 0.1)], events=[dose])
    mean = sum(100 * math.exp(-0.1 * (t - 2.4 * k)) for k in range(21))
    found = mlssa.estimate(model, "X", t, half_width=2, method=method, seed=1, workers=1)
    assert found.value == pytest.approx(mean, abs=5)
    assert mlssa.approximate(model, "X", t).value == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize(("trigger", "doses"), [("time == T", 1), ("(time - T) % 2.4 == 0", 4)])
def test_an_instant_that_a_draw_sets_is_found_or_owned_up_to(trigger, doses):
    model = Model(
        {"X": 0}, {"T": 1}, [Reaction("-> X", 10.0)], events=[Event(trigger, {"X": "X + 100"})],
        initial_assignments={"T": "uniform(0.5, 1.5)"},
    )  # fmt: skip
    mean, asked = 90 + 100 * doses, {"half_width": 2, "seed": 1, "workers": 1}
    assert (paths_of(model, "hybrid", [9])["X"] > 100 * doses + 30).all()
    found = mlssa.estimate(model, "X", 9, method="adaptive", **asked)
    assert found.value == pytest.approx(mean, abs=5)
    leaps = mlssa.estimate(model, "X", 9, method="biased", **asked)
    assert not leaps.converged
    assert any("time == next" in notice.message for notice in leaps.notices)


def test_the_spread_at_a_dose_includes_its_draw():
    dose = Event("time >= 0.1*3", {"y": "normal(0, 2)"})
    assert mlssa.approximate(counter([dose]), "y", [0.7 - 0.4, 1]).sd == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("trigger", "words"),
    [("time % 1e-6 == 0", r"'rem\(time, 1e-06\) <= 0'"), ("sin(1e9*time) > 0", r"sin\(.*time\)'")],
)
def test_a_trigger_that_changes_too_often_is_refused_in_its_own_words(trigger, words):
    with pytest.raises(mlssa.SimulationError, match=f"{words} changes more than"):
        paths_of(counter([counting(trigger)]), "exact", [1])
