"""Events with a delay, on paths and on the rate equations' solution."""

import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Event, Model, Reaction
from tests.sampling.fit import assert_follows, assert_poisson
from tests.sampling.models import run


@pytest.fixture(params=["exact", "thinned", "leap", "solution"])
def course(request):
    """The values of `y` at given times, by each way of following events."""

    def follow(events, times, **parameters):
        law = "1 + sin(time)" if request.param == "thinned" else "1"
        model = Model(
            {"N": 0}, {"y": 0} | parameters, [Reaction("-> N", propensity=law)], events=events
        )
        if request.param == "solution":
            return mlssa.approximate(model, "y", times).value.tolist()
        values = run(model, times, 37, tau=0.25 if request.param == "leap" else None)["y"]
        assert (values == values[0]).all()
        return values[0].tolist()

    return follow


@pytest.mark.parametrize(("early", "expected"), [(True, 1), (False, 3)])
def test_values_are_taken_at_the_trigger_or_after_the_delay(course, early, expected):
    assert course([Event("time >= 1", {"y": "time"}, 2, use_trigger_values=early)], [4]) == [
        expected
    ]


@pytest.mark.parametrize(("persistent", "expected"), [(True, 1), (False, 0)])
def test_only_a_persistent_event_outlasts_its_trigger(course, persistent, expected):
    event = Event("time >= 1 && time < 2", {"y": 1}, delay=2, persistent=persistent)
    assert course([event], [4]) == [expected]


def test_each_triggering_waits_with_its_own_values_and_may_overtake(course):
    twice = "(time >= 1 && time < 1.5) || time >= 2"
    event = Event(twice, {"y": "time"}, delay="piecewise(5, time < 2, 1)")
    assert course([event], [2.5, 3, 5.5, 6]) == [0, 2, 2, 1]


def test_priorities_order_delayed_and_prompt_events_alike(course):
    late = {"use_trigger_values": False}
    events = [
        Event("time >= 1", {"y": "10*y + 1"}, delay=1, priority=1, **late),
        Event("time >= 2", {"y": "10*y + 2"}, priority=2, **late),
        Event("time >= 0.5", {"y": "10*y + 3"}, delay=1.5, priority=3, **late),
    ]
    assert course(events, [2]) == [321]


def test_a_negative_delay_is_an_error():
    model = Model({"X": 0}, {}, [Reaction("-> X", 1)], events=[Event("time > 1", {"X": 0}, -2)])
    for call in (lambda: run(model, [2]), lambda: mlssa.approximate(model, "X", 2)):
        with pytest.raises(mlssa.SimulationError, match="'event1' has the delay -2"):
            call()


@pytest.mark.slow
@pytest.mark.usefixtures("every_instruction_set")
def test_molecules_that_each_wait_a_random_time_form_a_queue_with_endless_servers():
    events = [
        Event("start > 0", {"start": 0, "waiting": "waiting + 1"}),
        Event("start > 0", {"waiting": "waiting - 1"}, "gamma(2, 0.5)", use_trigger_values=False),
    ]
    queue = Model({"start": 0, "waiting": 0}, {}, [Reaction("-> start", 40)], events=events)
    assert_poisson(run(queue, [15], 1500)["waiting"], 40 * 2 * 0.5)


def test_an_event_that_is_not_persistent_races_what_ends_its_trigger():
    event = Event("X > 0", {"at": "time"}, "exponential(1)", persistent=False, at_start=True,
                  use_trigger_values=False)  # fmt: skip
    race = Model({"X": 1}, {"at": -1}, [Reaction("X ->", 3.0)], events=[event])
    times = run(race, [20], 20_000)["at"]
    assert_follows(times, lambda t: np.where(t < 0, 0.75, 0.75 + stats.expon.cdf(4 * t) / 4))


def test_growth_that_a_pending_event_will_end_is_not_taken_for_an_explosion():
    halt = Event("X > 1000", {"k": 0}, delay=7.3)
    culture = Model({"X": 900}, {"k": 1}, [Reaction("X -> 2 X", "k")], events=[halt])
    assert run(culture, [100])["X"].item() == pytest.approx(1001 * np.exp(7.3), rel=0.2)
