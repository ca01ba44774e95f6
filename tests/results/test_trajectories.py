import dataclasses

import numpy as np
import pytest

from mlssa import Model
from mlssa.model.network import Network
from mlssa.model.parser import parse


def test_a_species_gives_its_integer_counts(paths):
    assert paths["B"].tolist() == [[0, 2, 5], [0, 1, 1]]
    assert paths["B"].dtype == np.int64


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("A/2 + time", [[2.5, 2, 2], [2.5, 2.5, 4]]),
        ("A > 3", [[1, 0, 0], [1, 1, 1]]),
        ("k", [[2, 2, 2], [2, 2, 2]]),
        ("k*on", [[2, 2, 2], [2, 0, 0]]),
    ],
)
def test_an_expression_sees_counts_time_parameters_and_what_events_assigned(
    paths, expression, expected
):
    assert paths[expression].tolist() == expected


def test_a_product_of_large_counts_does_not_wrap_around(paths):
    large = dataclasses.replace(paths, counts=paths.counts * 10**12)
    assert large["A*A"][0, 0] == pytest.approx(2.5e25)


def test_a_rule_variable_follows_its_formula(paths):
    network = Network(("A", "B"), (), (), rules={"gap": parse("A - B", None)})
    ruled = dataclasses.replace(paths, model=Model._from_network(network, {"A": 5, "B": 0}))
    assert ruled["gap"].tolist() == [[5, 1, -5], [5, 3, 3]]


@pytest.mark.parametrize("caught", [KeyError, ValueError])
def test_an_unknown_id_names_the_nearest(paths, caught):
    with pytest.raises(caught, match=r"^in the formula 'b'.*Did you mean 'B'"):
        paths["b"]


def test_the_frame_has_a_row_for_each_path_and_time(paths):
    frame = paths.to_frame()
    assert list(frame.columns) == ["path", "time", "A", "B", "on"]
    assert frame.iloc[4].tolist() == [1, 0.5, 4, 1, 0]


def test_species_called_path_and_time_do_not_overwrite_the_labels(paths):
    clashing = dataclasses.replace(paths, model=Model({"path": 5, "time": 0}), variables={})
    row = clashing.to_frame().iloc[4].to_dict()
    assert row == {"path_": 1, "time_": 0.5, "path": 4, "time": 1}


def test_the_dataset_is_indexed_by_path_and_time(paths):
    pytest.importorskip("xarray")
    dataset = paths.to_xarray()
    assert dataset["A"].sel(path=0, time=0.5) == 3
    assert dataset.attrs["seed"] == 7


def test_the_repr_is_one_line(paths):
    assert repr(paths) == "<Trajectories of 'ab': 2 paths, 3 times, 2 species; direct, seed 7>"


def test_the_mean_is_by_quantity_and_time(paths):
    assert paths.mean("A > 3").tolist() == [1, 0.5, 0.5]
    assert paths.mean(["on"]).tolist() == [[1, 0.5, 0.5]]
    assert paths.mean().tolist() == [[5, 3.5, 2], [0, 1.5, 3]]


def test_the_sd_is_that_of_a_sample(paths):
    assert paths.sd("A") == pytest.approx([0, 0.5**0.5, 8**0.5])
    assert np.isnan(dataclasses.replace(paths, counts=paths.counts[:1]).sd()).all()


@pytest.mark.parametrize("of", [[], 3, ""])
def test_a_mean_needs_a_quantity(paths, of):
    with pytest.raises(ValueError, match="of must be a quantity"):
        paths.mean(of)
