import dataclasses
import json
import math
from pathlib import Path

import pytest
from numpy.testing import assert_equal

import mlssa
from mlssa import Estimate


@pytest.mark.parametrize("name", ["single", "course", "die"])
def test_every_field_survives_saving_and_loading(request, tmp_path, name):
    result = request.getfixturevalue(name)
    result.save(tmp_path / "résultat 1.json")
    loaded = type(result).load(tmp_path / "résultat 1.json")
    assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(result))


def test_numbers_that_are_not_finite_are_saved_as_null(single, tmp_path):
    unbounded = (-math.inf, math.inf)
    early = dataclasses.replace(single, value=math.nan, half_width=math.inf, interval=unbounded)
    early.save(tmp_path / "early.json")
    record = json.loads((tmp_path / "early.json").read_text(), parse_constant=pytest.fail)
    assert (record["value"], record["half_width"], record["interval"]) == (None, None, [None, None])
    assert (record["format_version"], record["version"]) == (1, mlssa.__version__)
    assert Estimate.load(tmp_path / "early.json").interval == unbounded


@pytest.mark.parametrize("content", [b"", b"[1]", b'{"value": 1}', b"\x89PNG", b'{"format": "ml'])
def test_a_foreign_file_is_refused_by_name(tmp_path, content):
    (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(ValueError, match=r"other\.json.* not a result saved by mlssa"):
        Estimate.load(tmp_path / "other.json")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"format_version": 2}, "format version 2.*Upgrade"),
        ({"format": "mlssa.Distribution"}, r"Distribution\.load"),
        ({"levels": [{}]}, r"damaged: its field 'levels\[0\].mean' is missing"),
        ({"value": [1, 2]}, r"damaged: its field 'value' must be a number, not \[1, 2\]"),
        ({"converged": "False"}, "'converged' must be true or false, not \"False\""),
        ({"confidence": None}, "'confidence' must be between 0 and 1, not null"),
        ({"confidence": 95}, "'confidence' must be between 0 and 1"),
        ({"half_width": -1}, "'half_width' must be 0 or more"),
        ({"seed": 1.5}, "'seed' must be a whole number"),
        ({"spread": 10**400}, "'spread' must be under 1e308"),
        ({"t": []}, "'t' must be one value, or a list of some"),
    ],
)
def test_a_newer_or_damaged_file_says_what_is_wrong(single, tmp_path, edit, message):
    (tmp_path / "edited.json").write_text(json.dumps(single.to_dict() | edit))
    with pytest.raises(ValueError, match=message):
        Estimate.load(tmp_path / "edited.json")


def spoiled(plain, field=""):
    """Copies of some JSON in which one entry has another type or length, each with its field."""
    if isinstance(plain, dict):
        for key, entry in plain.items():
            for wrong, _ in spoiled(entry, key):
                yield plain | {key: wrong}, key
    elif isinstance(plain, list) and plain:
        yield from (([wrong, *plain[1:]], field) for wrong, _ in spoiled(plain[0], field))
    if field:
        yield 1 if isinstance(plain, bool | str) else True, field
        yield [[[[["1"]]]]], field
        if isinstance(plain, int | float):
            yield str(plain), field
        if isinstance(plain, list) and field not in FREE_LENGTHS:
            yield [*plain, plain[0] if plain else 0], field


# Lists that may have any length, or that others must match.
FREE_LENGTHS = ("notices", "levels", "pending", "of", "t", "values", "parameters", "counts")
SAVED = [
    path
    for kind in ("estimate", "distribution", "sensitivity", "approximation", "paths")
    for path in sorted((Path(__file__).parents[1] / "release" / "0.2.0").glob(f"{kind}*.json"))
]


@pytest.mark.mostly_slow(quick_every=7)
@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_any_field_of_the_wrong_type_or_shape_is_refused_by_name(path, tmp_path):
    record = json.loads(path.read_bytes())
    kind = getattr(mlssa, record["format"].removeprefix("mlssa."))
    for wrong, field in spoiled(record):
        (tmp_path / "edited.json").write_text(json.dumps(wrong))
        message = "not a result" if field == "format" else f"its field '{field}['.[]"
        with pytest.raises(ValueError, match=message):
            kind.load(tmp_path / "edited.json")


def test_a_short_list_is_refused_with_the_shape_that_it_should_have(course, tmp_path):
    record = course.to_dict()
    (tmp_path / "short.json").write_text(json.dumps(record | {"half_width": [[0.0, 0.5, 1.0]]}))
    with pytest.raises(ValueError, match="'half_width' must be a list of 2 × 3 numbers"):
        Estimate.load(tmp_path / "short.json")


def test_a_full_disk_leaves_the_earlier_file_as_it_was(single, tmp_path, monkeypatch):
    def write_half(path, content):
        path.write_text("{")
        raise OSError(28, "No space left on device")

    (tmp_path / "kept.json").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(OSError, match=r"No space.*kept\.json"):
        single.save(tmp_path / "kept.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_saving_through_a_link_keeps_the_link(single, tmp_path):
    (tmp_path / "latest.json").symlink_to(tmp_path / "first.json")
    single.save(tmp_path / "latest.json")
    assert Estimate.load(tmp_path / "first.json").value == single.value
