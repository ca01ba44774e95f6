"""Names and the unit of time are read, written back, and kept out of the digest."""

import re

import pytest

import mlssa
from tests.sbml.files import decay, unit
from tests.sbml.named import TEXT, named_model


def test_names_survive_a_round_trip():
    model = named_model()
    assert model.names.items() >= {"s1": "LacI protein", "r2": "twin", "cell": "cytosol"}.items()
    assert "back" not in model.names
    assert dict(mlssa.loads(model.to_sbml()).names) == dict(model.names)


def test_names_and_the_time_unit_stay_out_of_the_digest():
    bare = mlssa.loads(re.sub(r' (name|timeUnits)="[^"]*"', "", TEXT), system_size=10)
    assert (dict(bare.names), bare.time_unit) == ({}, None)
    assert bare.digest == named_model().digest


@pytest.mark.parametrize(
    ("definition", "expected"),
    [
        (unit("u", "second"), "second"),
        (unit("u", "second", multiplier=60), "minute"),
        (unit("u", "second", scale=-3), "millisecond"),
        (unit("u", "second", multiplier=8.64, scale=4), "day"),
        (unit("u", "second", multiplier=100), "100 seconds"),
        (unit("u", "dimensionless"), None),
    ],
)
def test_the_time_unit_is_read_and_survives_a_round_trip(definition, expected):
    model = mlssa.loads(decay("X", definition, timeUnits="u"))
    assert model.time_unit == mlssa.loads(model.to_sbml()).time_unit == expected
