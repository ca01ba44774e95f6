"""However it is cut into pieces, the text says what the whole result holds."""

import dataclasses
import json

import numpy as np
import pytest

from mlssa import Model, Notice
from mlssa.results import streaming


@pytest.fixture(params=[1, 2, 5, 7, 12, 1000], autouse=True)
def _piece_size(request, monkeypatch):
    monkeypatch.setattr(streaming, "_PIECE_NUMBERS", request.param)


def test_json_is_that_of_the_whole_record(paths):
    paths = dataclasses.replace(paths, notices=(Notice("doubt", 'a "µ"\n100%'),))
    text = "".join(streaming.json_pieces(paths, ["A", "B % 3/A", "on*time/1e7"]))
    record = json.loads(text)
    assert "NaN" not in text and "Infinity" not in text
    assert (record["times"], record["counts"]) == ([0, 0.5, 2], paths.counts.tolist())
    assert record["variables"] == {"on": [[1, 1, 1], [1, 0, 0]]}
    assert record["notices"] == [{"code": "doubt", "message": 'a "µ"\n100%'}]
    assert record["quantities"] == {
        "A": [[5, 3, 0], [5, 4, 4]],
        "B % 3/A": [[0, 2 / 3, None], [0, 0.25, 0.25]],
        "on*time/1e7": [[0, 5e-8, 2e-7], [0, 0, 0]],
    }


def test_json_has_empty_lists_for_a_model_without_species(paths):
    empty = dataclasses.replace(paths, model=Model({}), counts=np.zeros((2, 3, 0), int))
    text = "".join(streaming.json_pieces(empty, []))
    assert json.loads(text)["counts"] == [[[]] * 3] * 2


def test_csv_is_that_of_the_whole_frame(paths):
    whole = paths.to_frame().to_csv(index=False, lineterminator="\n")
    assert "".join(streaming.csv_pieces(paths, [])) == whole


def test_csv_has_a_column_for_each_quantity(paths):
    assert "".join(streaming.csv_pieces(paths, ["B", "-A/A", "min(time, on)"])).splitlines() == [
        'path,time,B,(-A/A),"min(time, on)"',
        "0,0.0,0,-1.0,0.0",
        "0,0.5,2,-1.0,0.5",
        "0,2.0,5,,1.0",
        "1,0.0,0,-1.0,0.0",
        "1,0.5,1,-1.0,0.0",
        "1,2.0,1,-1.0,0.0",
    ]
