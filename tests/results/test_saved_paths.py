"""`Trajectories.save` and `load`."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mlssa
from mlssa import Event, Model, Reaction, Trajectories
from mlssa.results import trajectories

RELEASE = Path(__file__).parents[1] / "release"
OLD = RELEASE / "0.1.0" / "paths.json"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "paths.json"


def reloaded(paths, file):
    paths.save(file)
    return Trajectories.load(file)


def test_a_saved_file_opens_whole(file):
    model = mlssa.load(RELEASE / "cell.xml", system_size=100)
    paths = mlssa.simulate(model, [0, 1, 3], paths=4, method="tau-leap", tau=0.1, seed=2**70)
    loaded = reloaded(paths, file)
    for field in ("model", "species", "method", "tau", "seed", "seconds", "notices"):
        assert getattr(loaded, field) == getattr(paths, field)
    assert loaded.to_frame(rules=True, names=True).equals(paths.to_frame(rules=True, names=True))
    for quantity in ("[A]", "on*B", model.reactions[0].id):
        assert (loaded[quantity] == paths[quantity]).all()
    plt.close(loaded.plot().figure)


def test_path_statistics_are_saved_if_they_were_recorded(file):
    model = Model({"X": 5}, reactions=[Reaction("X ->", 1)])
    paths = mlssa.simulate(model, [1, 2], paths=3, of="firings(R1)")
    average = paths["time_average(X)"]
    loaded = reloaded(paths, file)
    assert (loaded["firings(R1)"] == 5 - paths["X"]).all()
    assert loaded["firings(R1)"].dtype == np.int64
    assert (loaded["time_average(X)"] == average).all()
    with pytest.raises(ValueError, match="Name it before they are saved"):
        loaded["peak(X)"]


def test_paths_made_by_hand_are_saved(paths, file):
    assert reloaded(paths, file)["k*on"].tolist() == [[2, 2, 2], [2, 0, 0]]


def test_a_failure_while_saving_leaves_the_earlier_file(paths, file, monkeypatch):
    def pieces(*_):
        yield "{" * 100_000
        raise OSError(28, "No space left on device")

    file.write_text("earlier")
    monkeypatch.setattr(trajectories, "json_pieces", pieces)
    with pytest.raises(OSError, match="No space"):
        paths.save(file)
    assert [each.read_text() for each in file.parent.iterdir()] == ["earlier"]


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_file_without_a_model_offers_its_counts_and_quantities(saved_again, file):
    paths = reloaded(Trajectories.load(OLD), file) if saved_again else Trajectories.load(OLD)
    assert (paths.model, paths.species, paths.tau) == (None, ("A", "B"), 0.1)
    assert paths.mean("on*A + time").tolist() == [300, 164.5, 3]
    assert paths["A + B"].tolist() == [[300, 306, 242], [300, 299, 228]]
    assert paths.to_frame().iloc[1].tolist() == [0, 1, 162, 144, 1]
    assert [notice.code for notice in paths.notices] == [
        "constraints",
        "volume_ignored",
        "no_model",
    ]
    assert repr(paths).startswith("<Trajectories of 'cell")
    plt.close(paths.plot().figure)


def test_a_saved_quantity_needs_no_model(file):
    record = json.loads(OLD.read_text())
    record["quantities"] = {"[A]": [[3, 2, 1], [3, 1, 1]]}
    file.write_text(json.dumps(record))
    assert Trajectories.load(file).mean("[A]").tolist() == [3, 1.5, 1]


@pytest.mark.parametrize("quantity", ["[A]", "k", "peak(A)"])
def test_a_file_without_a_model_says_what_it_cannot_give(quantity):
    with pytest.raises(ValueError, match=r"saved without their model.*'A \+ B', 'B/B'"):
        Trajectories.load(OLD)[quantity]


def test_paths_without_a_model_go_on_in_the_one_that_is_given():
    old, model = Trajectories.load(OLD), mlssa.load(RELEASE / "cell.xml", system_size=100)
    later = mlssa.simulate(model, [3, 4], start=old)
    assert later.counts[:, 0].tolist() == [[117, 125], [99, 129]]
    assert not later["on"].any() and "unknown_earlier_model" not in str(later.notices)
    other = mlssa.simulate(model.with_values({"on": 2}), 4, start=old)
    assert other.notices[-1].code == "unknown_earlier_model"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "mlssa.Estimate"}, "Read it with mlssa.Estimate.load"),
        ({"format": "other"}, "not a result saved by mlssa"),
        ({"format_version": 2}, "Upgrade mlssa"),
        ({"times": [1, 0]}, "damaged: its field 'times'"),
        ({"counts": [[[1], [2]], [[1]]]}, "damaged: its field 'counts'"),
        ({"counts": [[[1], [2.5]]]}, "damaged: its field 'counts'"),
        ({"counts": [[[1], [None]]]}, "damaged: its field 'counts'"),
        ({"counts": [[[1], [2**53 + 1]]]}, "damaged: its field 'counts'"),
        ({"species": ["Y"]}, "damaged: its fields 'species'"),
        ({"variables": []}, "damaged: its field 'variables'"),
        ({"seed": "one"}, "damaged: its field 'seed'"),
        ({"method": "Direct."}, "damaged: its field 'method'"),
        ({"sbml": "<sbml"}, "damaged: its field 'sbml' cannot be read"),
        ({"sbml": None}, "damaged: its field 'sbml'"),
        ({"events": {}}, "damaged: its field 'events.triggers' is missing"),
        (
            {"events": {"triggers": [[1]], "pending": [[1, 0, 5, 0]]}},
            "damaged: its field 'events.pending'",
        ),
        (
            {"events": {"triggers": [[1]], "pending": [[0, 1, 5, 0]]}},
            "damaged: its field 'events.pending'",
        ),
        (
            {"events": {"triggers": [[1]], "pending": [[0, 0, 0.5, 0]]}},
            "damaged: its field 'events.pending'",
        ),
    ],
)
def test_a_damaged_or_foreign_file_is_explained(changes, message, file):
    model = Model({"X": 1}, events=[Event("time >= 0.5", {"X": 0}, 4.5)])
    mlssa.simulate(model, [0, 1]).save(file)
    record = json.loads(file.read_text())
    assert record["events"] == {"triggers": [[1]], "pending": [[0, 0, 5, 0]]}
    file.write_text(json.dumps(record | changes))
    with pytest.raises(ValueError, match=message):
        Trajectories.load(file)


def test_a_file_that_was_cut_short_is_explained(file):
    file.write_bytes(OLD.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"cut short.*at line \d+"):
        Trajectories.load(file)
