"""Hopeless paths are stopped, and those that are merely long are not."""

import pytest

import mlssa
from tests.sampling.models import level, model, run, when


@pytest.mark.parametrize("law", ["X -> 2 X: X", "2 X -> 3 X: X*(X - 1)"])
def test_explosive_growth_is_named(both_engines, law):
    with pytest.raises(mlssa.SimulationError, match=r"explode.*'R1'.*X = "):
        run(model({"X": 5}, [law]), 100)


def test_a_rate_that_overflows_names_its_reaction():
    with pytest.raises(mlssa.SimulationError, match="'R1' has rate inf"):
        run(model({"X": 0}, ["-> X: exp(X)"]), 100)


@pytest.mark.parametrize("law", ["X -> 2 X: X", "-> X: exp(X)"])
def test_leaps_that_explode_say_so(law):
    with pytest.raises(mlssa.SimulationError, match="grow without bound"):
        run(model({"X": 5}, [law]), 100, tau=0.1)


@pytest.mark.parametrize(
    "laws",
    [
        ["-> A: 1e12"],
        ["A -> B: 1e9*A", "B -> A: 1e9*B"],
    ],
)
def test_a_path_of_too_many_events_says_how_many(both_engines, laws):
    with pytest.raises(mlssa.SimulationError, match=r"about \d\.\de\+1[23] events.*MLSSA_MAX"):
        run(model({"A": 1000, "B": 0}, laws), 10)


def test_the_limit_on_events_can_be_moved(monkeypatch):
    monkeypatch.setenv("MLSSA_MAX_EVENTS", "1e6")
    with pytest.raises(mlssa.SimulationError, match=r"limit is 1e\+06"):
        run(model({"X": 0}, ["-> X: 1e7"]), 1)
    monkeypatch.setenv("MLSSA_MAX_EVENTS", "many")
    with pytest.raises(ValueError, match="MLSSA_MAX_EVENTS must be a number"):
        run(model({"X": 0}, ["-> X: 1e7"]), 1)


def test_an_event_that_fires_without_pause_is_stopped():
    ticking = model({"X": 0}, [], {"last": 0}, [when("time >= last + 1e-12", last="time")])
    with pytest.raises(mlssa.SimulationError, match="event 'E1'"):
        run(ticking, 1)


def test_growth_that_levels_off_runs_to_its_end(both_engines):
    limited = model({"X": 10, "S": 1_200_000}, ["X + S -> 2 X: 1e-5*X*S"])
    assert run(limited, 1000)["X"] == 1_200_010


def test_growth_that_an_event_ends_runs_to_its_end(both_engines):
    capped = model({"X": 10}, ["X -> 2 X: k*X"], {"k": 1}, [when("X >= 6e5", k=0)])
    assert run(capped, 1000)["X"] == 600_000


def test_a_burst_that_a_timed_event_ends_runs_to_its_end():
    burst = model({"X": 0}, ["-> X: k"], {"k": 5e12}, [when("time >= 1e-6", k=0)])
    assert run(burst, 1000)["X"] == pytest.approx(5e6, rel=0.01)


def test_a_long_burst_that_uses_up_its_fuel_runs_to_its_end():
    assert run(model({"X": 5_000_000}, ["X -> : 1e9*X"]), 1000)["X"] == 0


def test_many_short_bursts_are_not_taken_for_one_long_one(both_engines):
    """A fast exchange lasts until its catalyst is gone: about 400,000 events on each path."""
    laws = ["A + C -> B + C: 1e9*A*C", "B + C -> A + C: 1e9*B*C", "C -> : 1e7*C"]
    assert not level(model({"A": 50, "B": 50, "C": 40}, laws), "direct", ["C"], 1000, 16).any()


def test_stiff_equations_are_not_taken_for_an_explosion():
    """The exchange speeds up as C arrives, and Euler's method blows up on it."""
    laws = ["A + C -> B + C: 100*A*C", "B + C -> A + C: 100*B*C", "-> C: 10"]
    assert run(model({"A": 2, "B": 0, "C": 0}, laws), 60)["A + B"] == 2
