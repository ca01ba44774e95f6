"""Rules, rate rules, events and initial assignments of models that are written in Python."""

import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlssa
from mlssa import Event, Model, ModelError, Reaction

DECAY = [Reaction("A -> B", "k")]


def model(**parts):
    return Model({"A": 10, "B": 0, "C": 3}, {"k": 2, "V": 1}, DECAY, **parts)


def test_rules_serve_laws_and_quantities():
    ruled = Model(
        {"A": 10, "B": 5}, {}, [Reaction("A -> B", propensity="share")],
        rules={"share": "A/total", "total": "A + B"},
    )  # fmt: skip
    assert ruled.rules == ("share", "total")
    assert ruled.propensities().tolist() == [10 / 15]


def test_rate_of_is_the_net_rate_of_the_reactions_or_the_rule():
    rates = model(rules={"a": "rateOf(A/V)"}, rate_rules={"V": "3*V"})
    assert mlssa.approximate(rates, "a", 0).value == -2 * 10 - 3 * 10


@pytest.mark.parametrize(
    ("event", "fires"),
    [
        (Event("time >= 0", {"k": 7}), True),
        (Event("A > 5", {"k": 7}), False),
        (Event("A > 5", {"k": 7}, at_start=True), True),
        (Event("time >= 0", {"k": 7}, at_start=False), False),
    ],
)
def test_by_default_only_a_timed_event_fires_at_the_start(event, fires):
    assert mlssa.approximate(model(events=[event]), "k", 0).value == (7 if fires else 2)


def test_a_species_that_no_reaction_changes_holds_real_numbers_where_it_needs_to():
    drawn = model(events=[Event("time > 1", {"C": "normal(0, 1)", "A": "normal(9, 1)"})])
    assert (drawn.species, dict(drawn.boundary)) == (("A", "B"), {"C": 3})
    assert model(rate_rules={"C": -1}).with_values({"C": -0.5}).boundary == {"C": -0.5}
    assert "C" in model(rate_rules={"V": 1}, events=[Event("time > 1", {"C": "C + k"})]).boundary
    assert "C" in model(events=[Event("time > 1", {"C": "binomial(C, 0.5)"})]).species


def test_each_part_of_the_dynamics_enters_the_digest():
    variants = [
        {},
        {"rate_rules": {"V": "V"}},
        {"rate_rules": {"k": "V"}},
        {"rate_rules": {"V": "2*V"}},
        {"initial_assignments": {"V": "normal(1, 1)"}},
        {"initial_assignments": {"V": "normal(1, 2)"}},
        {"events": [Event("A < 1", {"V": 2})]},
        {"events": [Event("A < 1", {"V": 2}, delay=1)]},
        {"events": [Event("A < 1", {"V": 2}, priority=1)]},
        {"events": [Event("A < 1", {"V": 2}, delay=1, persistent=False)]},
    ]
    assert len({model(**parts).digest for parts in variants}) == len(variants)
    assert all(mlssa.loads(model(**parts).to_sbml()) == model(**parts) for parts in variants)


def test_a_delay_of_zero_costs_nothing_and_can_be_changed():
    late = model(events=[Event("time >= 1", {"k": 0}, delay="V - 1")])
    assert late == model(events=[Event("time >= 1", {"k": 0})])
    for each in (late, mlssa.loads(late.to_sbml())):
        assert mlssa.approximate(each.with_values({"V": 3}), "k", [2.9, 3]).value.tolist() == [2, 0]


def test_events_and_their_models_are_values():
    event = Event("A < 1", {"V": "uniform(0, 1)"}, delay=2, id="e")
    assert repr(event) == "Event('A < 1', {'V': 'uniform(0, 1)'}, delay=2, id='e')"
    assert pickle.loads(pickle.dumps(event)) == event
    assert pickle.loads(pickle.dumps(model(events=[event]))) == model(events=[event])
    assert model(events=[event]).events == ("e: when A < 1, wait 2 and set V = uniform(0, 1)",)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(counts=st.tuples(*[st.integers(1, 400).map(lambda n: n / 100)] * 3))
def test_the_channels_of_fractions_keep_the_mean_change_and_the_total_rate(counts):
    a, b, c = counts
    split = Model({"A": 9, "B": 0, "C": 0}, {}, [Reaction(f"{a} A -> {b} B + {c} C", propensity=7)])
    rates = split.propensities()
    assert (len(rates) <= 4, rates.sum()) == (True, pytest.approx(7))
    assert split.stoichiometry @ rates == pytest.approx([-7 * a, 7 * b, 7 * c])


def test_equal_fractions_are_rounded_together():
    moved = Model({"A": 9, "B": 0}, {}, [Reaction("0.3 A -> 0.3 B", propensity="A")])
    assert not moved.stoichiometry.sum(axis=0).any()
    assert [notice.code for notice in moved.notices] == ["fractional_stoichiometry"]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rules": {"k": "A"}}, "'k' has both a rule and a value"),
        ({"rules": {"x": "y", "y": "x"}}, "cycle"),
        ({"rules": {"x": "AA"}}, "the rule for 'x'.*Did you mean 'A'"),
        ({"rules": {"x": "normal(0, 1)"}}, "only event assignments, delays and initial"),
        ({"rate_rules": {"v": "1"}}, "Did you mean 'V'.*value to start from"),
        ({"rate_rules": {"A": "1"}}, "'A' has a rate rule, but a reaction changes it"),
        ({"rate_rules": {"V": "rateOf(V)"}}, "defined by each other"),
        ({"rules": {"x": "A"}, "events": [Event("A < 1", {"x": 1})]}, "which a rule defines"),
        ({"events": [Event("A < uniform(0, 1)", {})]}, "trigger of event 'event1' draws"),
        ({"events": [Event("A < 1", {}, id="e")] * 2}, "two events have the id 'e'"),
        ({"initial_assignments": {"V": "normal(0, -1)"}}, "'V'.*is undefined"),
    ],
)
def test_a_wrong_part_is_explained(parts, message):
    with pytest.raises(ModelError, match=message):
        model(**parts)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Event("A = 1", {}), ValueError, "Write '=='"),
        (lambda: Event("A < 1", {"A": "gamma(1)"}), ValueError, r"Write gamma\(shape, scale\)"),
        (lambda: Event("A < 1", "A = 0"), TypeError, "must map ids"),
        (lambda: Event("A < 1", {"A": None}), TypeError, "number or a formula"),
        (lambda: Event("A < 1", {}, persistent="no"), TypeError, "True or False"),
        (lambda: model(events=["A < 1"]), TypeError, "must be Event objects"),
        (lambda: Reaction("-> A", "poisson(2)"), ValueError, "is a random draw"),
        (lambda: Model({"A": "poisson(2)"}), TypeError, "use initial_assignments="),
    ],
)
def test_a_wrong_argument_is_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()
