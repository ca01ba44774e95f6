"""The influence graph, on networks small enough to follow by eye."""

import pytest

from mlssa import Event, Model, Reaction, estimate
from mlssa.codegen.runnable import Runnable
from mlssa.model.expression import symbol
from mlssa.model.internal import network_of


def upstream(model, id_):
    return Runnable(model, None).system.influence.upstream([symbol(id_)])


def test_influence_runs_through_laws_and_not_back_from_products():
    reactions = [Reaction("A -> B", "k"), Reaction("-> C", propensity="B")]
    model = Model({"A": 5, "B": 0, "C": 0}, {"k": 1}, reactions)
    assert upstream(model, "B") == {"A", "B", "k"}
    assert network_of(model).influence.downstream(["B"]) == {"B", "C"}


def test_a_channel_depends_on_what_it_consumes_whatever_its_law():
    model = Model({"A": 5, "B": 0}, reactions=[Reaction("A -> B", propensity="1")])
    assert upstream(model, "B") == {"A", "B"}


@pytest.mark.parametrize(("k", "expected"), [(1, {"A", "k"}), (-1, {"A", "B", "k"})])
def test_a_channel_depends_on_its_products_only_if_it_can_run_backward(k, expected):
    reactions = [Reaction("A -> B", propensity="k * A")]
    model = Model({"A": 5, "B": 5}, {"k": k}, reactions, negative_rates="reverse")
    assert upstream(model, "A") == expected


def test_the_assignments_of_an_event_do_not_affect_each_other():
    event = Event("V >= 2", {"V": "V / 2", "n": "n + 1"})
    model = Model({}, {"V": 1, "n": 0, "g": 1}, events=[event], rate_rules={"V": "g * V"})
    assert upstream(model, "V") == {"V", "g"}
    assert upstream(model, "n") == {"V", "g", "n"}


@pytest.mark.parametrize("trigger", ["time >= 1", "V >= 2"])
def test_a_tally_of_events_that_no_chance_times_is_known_exactly(trigger):
    event = Event(trigger, {"y": "y + V * X", "n": "n + 1"})
    values, decay = {"V": 1, "y": 0, "n": 0}, [Reaction("X ->", 1)]
    model = Model({"X": 5}, values, decay, events=[event], rate_rules={"V": "V"})
    result = estimate(model, "n", 2, seed=1, workers=1)
    assert (result.value, result.half_width) == (1, 0)
