"""Which species a model opens on."""

import threading

import pytest

from mlssa import Model, Reaction
from mlssa.widgets.background import Ticket
from mlssa.widgets.opening import opening_of


def opening(species, rates):
    model = Model(species, {}, [Reaction(equation, rate) for equation, rate in rates.items()])
    return opening_of(model, Ticket(threading.Condition()))


def decaying(count):
    """Species whose courses all have one shape."""
    names = [f"D{i}" for i in range(count)]
    return dict.fromkeys(names, 1000), {f"{name} ->": 1 for name in names}


def test_oscillating_species_come_before_those_that_only_decay():
    species, rates = decaying(5)
    cycle = {"A -> 2 A": 5, "A + B -> 2 B": 0.005, "B ->": 5}
    assert set(opening(species | {"A": 2000, "B": 1000}, rates | cycle).ids[:2]) == {"A", "B"}


def test_a_species_with_a_course_of_its_own_comes_before_copies_of_another():
    species, rates = decaying(5)
    found = opening(species | {"late": 400}, rates | {"-> late": 200, "late ->": 0.25})
    assert "late" in found.ids[:2]


def test_a_sink_and_a_species_that_is_never_there_fill_no_panel():
    rates = {"A -> B": 1, "A -> sink": 1, "B -> C": 1, "B -> sink": 1, "C -> sink": 1, "Z ->": 1}
    found = opening({"sink": 0, "Z": 0, "A": 1000, "B": 0, "C": 0}, rates)
    assert set(found.ids) == {"A", "B", "C"}


def test_a_slight_drift_in_an_abundant_species_counts_for_little():
    found = opening({"pool": 10**6, "X": 0}, {"pool -> X": 1e-3, "X -> pool": 1})
    assert found.ids[0] == "X"
    assert found.midpoints["X"] == pytest.approx(500, rel=0.02)  # It rises to about 1,000.


def test_a_model_at_rest_still_opens_on_its_species():
    assert opening({"X": 100}, {"-> X": 100, "X ->": 1}).ids == ["X"]
