"""Path statistics of `simulate`: exact on each path, whatever the output times."""

import csv
import io
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mlssa
from mlssa import Event, Model, Reaction
from tests.cli.command import mlssa as command
from tests.cli.command import write_births

QUEUE = Model({"X": 3}, {}, [Reaction("-> X", 2, id="birth"), Reaction("X ->", 0.5, id="death")])
OSCILLATOR = Model(
    {"X": 3}, {"V": 0, "W": 1}, QUEUE.reactions, rate_rules={"V": "W", "W": "-V"}
)  # V = sin t


def simulate(model, times, **options):
    return mlssa.simulate(model, times, **{"paths": 40, "seed": 1, "workers": 1} | options)


@pytest.mark.usefixtures("both_engines")
def test_the_statistics_are_those_of_the_whole_path():
    """A seed gives the same paths at any output times, so a dense grid shows each of them."""
    times, step = np.linspace(0, 2, 200_001), 1e-5
    dense, paths = simulate(QUEUE, times, paths=6)["X"], simulate(QUEUE, times[::50_000], paths=6)

    def so_far(values):
        return values[:, ::50_000]

    assert_array_equal(paths["peak(X)"], so_far(np.maximum.accumulate(dense, axis=1)))
    assert_array_equal(paths["trough(X)"], so_far(np.minimum.accumulate(dense, axis=1)))
    met = np.maximum.accumulate(dense == 4, axis=1)
    assert_array_equal(paths["ever(X == 4)"], so_far(met))
    assert_allclose(paths["first_time(X == 4)"], so_far(np.cumsum(~met, axis=1)) * step, atol=2e-5)
    means = np.cumsum(dense, axis=1) / np.arange(1, len(times) + 1)
    assert_allclose(paths["time_average(X)"], so_far(means), atol=1e-3)
    rises = np.cumsum(np.diff(dense, prepend=3) > 0, axis=1)
    assert_array_equal(paths["firings(birth)"], so_far(rises))
    assert_array_equal(paths["3 + firings(birth) - firings(death)"], paths["X"])


@pytest.mark.usefixtures("both_engines")
def test_a_path_begins_after_the_events_at_time_0_and_includes_the_state_that_sets_one_off():
    events = [Event("time >= 0", {"X": 3}), Event("X >= 10", {"X": 2})]
    paths = simulate(Model({"X": 0}, {}, [Reaction("-> X", 10)], events=events), [0, 20])
    assert (paths["X"] < 10).all()
    assert (paths["peak(X)"] == [3, 10]).all() and (paths["trough(X)"] == [3, 2]).all()
    assert not paths["ever(X == 0)"].any() and paths["ever(X == 10)"][:, 1].all()
    assert not paths["first_time(X == 3)"].any()


@pytest.mark.parametrize("options", [{}, {"method": "tau-leap", "tau": 0.1}, {"paths": 3000}])
def test_recording_leaves_the_paths_of_a_seed_as_they_were(options):
    events = [
        Event("X <= 2", {"X": "X + poisson(3)"}, delay=0.5, priority=1),
        Event("X <= 2", {"X": "X/2"}, priority=1),
    ]
    model = Model(
        {"X": 3}, {}, QUEUE.reactions, events=events, initial_assignments={"X": "uniform(3, 9)"}
    )
    of = ["peak(X)", "first_time(X == 4)", "time_average(X^2)", "firings(death)"]
    plain, named = (simulate(model, [1, 5], of=each, **options) for each in (None, of))
    assert_array_equal(plain.counts, named.counts)
    assert list(plain.variables) == list(named.variables) and plain.species == ("X",)
    for quantity in of:
        assert_array_equal(pickle.loads(pickle.dumps(plain))[quantity], named[quantity])


def test_formulas_that_move_between_firings_are_followed_to_the_solver_s_accuracy():
    t = np.array([1.0, 2.0, 5.0])
    truths = {
        "peak(V)": [math.sin(1), 1, 1],
        "trough(V)": [0, 0, -1],
        "first_time(V > 0.5)": [math.pi / 6] * 3,
        "time_average(V)": (1 - np.cos(t)) / t,
        "peak(sin(time))": [math.sin(1), 1, 1],
        "peak(time*(time < 1.5))": [1, 1.5, 1.5],
        "first_time(time >= 1.5)": [1, 1.5, 1.5],
        "time_average(time > 1)": (t - 1) / t,
    }
    paths = simulate(OSCILLATOR, t, of=list(truths), paths=3)
    for quantity, truth in truths.items():
        assert_allclose(paths[quantity], [truth] * 3, atol=1e-6, err_msg=quantity)


@pytest.mark.parametrize(
    ("model", "quantity", "method"),
    [(OSCILLATOR, "peak(V)", "direct"), (QUEUE, "firings(birth)", "hybrid")],
)
def test_a_statistic_that_would_change_the_paths_must_be_named_beforehand(model, quantity, method):
    with pytest.raises(ValueError, match=r"simulate\(\.\.\., of="):
        simulate(model, [5], method=method)[quantity]
    assert simulate(model, [5], method=method, of=quantity)[quantity].any()


def test_a_firing_in_reverse_counts_against_the_reaction():
    model = Model({"X": 0}, {}, [Reaction("X ->", propensity="X - 5.5")], negative_rates="reverse")
    paths = simulate(model, [5])
    assert paths["X"].all()
    assert_array_equal(paths["firings(R1)"], -paths["X"])


def test_ids_that_spell_a_statistic_keep_their_meaning():
    model = Model({"peak": 2}, {"firings": 1, "cv": 3}, [Reaction("peak ->", "firings", id="ever")])
    paths = simulate(model, [50])
    assert (paths["peak(peak) + firings(ever) + firings*cv + peak"] == 7).all()


def test_the_command_writes_path_statistics(tmp_path):
    quantities = ["X", "peak(X)", "firings(R1)", "first_time(X >= 3)"]
    flags = [part for quantity in quantities for part in ("--of", quantity)]
    done = command("simulate", write_births(tmp_path), "--time", 9, "--points", 3, *flags)
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert all(float(row["X"]) == float(row["peak(X)"]) == int(row["firings(R1)"]) for row in rows)
    assert 0 < float(rows[1][quantities[3]]) == float(rows[2][quantities[3]]) < 4.5
