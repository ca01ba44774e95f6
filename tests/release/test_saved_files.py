"""What each release saved opens whole, and today's files still have all of its fields."""

import csv
import json
import math
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import mlssa
from tests.release import samples

each_release = pytest.mark.parametrize("release", samples.RELEASES, ids=lambda path: path.name)
HEADER = ("format", "format_version", "version")
# What a saved null means, where it is not NaN or None.
INFINITE = ("std_error", "half_width", "quantity_half_width", "elasticity_half_width", "t")
RESULTS = ("estimate*.json", "distribution*.json", "sensitivity*.json", "approximation*.json")


def release_and_name(path):
    return path.relative_to(samples.HERE).with_suffix("").as_posix()


def each_file(*patterns):
    found = [path for folder in samples.RELEASES for p in patterns for path in folder.glob(p)]
    return pytest.mark.parametrize("path", sorted(found), ids=release_and_name)


def read(path):
    return json.loads(path.read_bytes())


def lines(journal):
    return [json.loads(line) for line in journal.read_bytes().splitlines()]


def rows(table):
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def assert_holds(loaded, saved, where, null=math.nan):
    """Each entry of the JSON `saved` is an attribute or an item of `loaded`."""
    if isinstance(saved, dict):
        for name, entry in saved.items():
            part = loaded[name] if isinstance(loaded, dict) else getattr(loaded, name)
            assert_holds(part, entry, f"{where}.{name}", math.inf if name in INFINITE else math.nan)
    elif isinstance(saved, list):
        is_range = where.endswith(".interval") or ".bounds." in where
        nulls = (-math.inf, math.inf) if is_range else [null] * len(saved)
        for index, (part, entry, meaning) in enumerate(zip(loaded, saved, nulls, strict=True)):
            assert_holds(part, entry, f"{where}[{index}]", meaning)
    else:
        expected = null if saved is None and loaded is not None else saved
        np.testing.assert_equal(loaded, expected, where)


def fields(plain, where=""):
    """The place and type of every entry of some JSON. Nulls and notices come and go by chance."""
    if isinstance(plain, dict):
        parts = [fields(entry, f"{where}.{name}") for name, entry in plain.items()]
        return {f"{where}.{name}" for name in plain}.union(*parts)
    if isinstance(plain, list):
        return set().union(*(fields(entry, f"{where}[]") for entry in plain))
    kind = "number" if type(plain) in (int, float) else type(plain).__name__
    return set() if plain is None else {f"{where}: {kind}"}


@each_file(*RESULTS)
def test_a_saved_result_opens_whole_and_saves_again(path):
    saved = read(path)
    result = getattr(mlssa, saved["format"].removeprefix("mlssa.")).load(path)
    content = {name: entry for name, entry in saved.items() if name not in HEADER}
    assert_holds(result.to_dict(), content, path.stem)
    if np.any(content.pop("unbounded", False)):
        content["sd"] = math.inf
    assert_holds(result, content, path.stem)
    values = saved["values"] if "values" in saved else saved["value"]
    np.testing.assert_equal(result.to_frame()["value"].values, np.array(values, float).ravel())
    assert saved.get("method", "") in repr(result) != ""
    assert result._repr_html_() and result.plot(Figure().subplots())


@each_file("paths*.json")
def test_saved_paths_open_whole_and_save_again(path, tmp_path):
    saved, paths = read(path), mlssa.Trajectories.load(path)
    run = ("times", "species", "counts", "variables", "method", "tau", "seed", "seconds")
    assert_holds(paths, {name: saved[name] for name in run}, path.stem)
    for quantity, values in saved["quantities"].items():
        assert_holds(paths[quantity], values, quantity)
    assert (paths.model and paths.model.digest) == (saved.get("sbml") and saved["model_digest"])
    paths.save(tmp_path / "again.json")
    # With a model, quantities are worked out from it and need not be kept.
    kept = saved.keys() - {*HEADER, "notices", *("sbml", "quantities", "names") * ("sbml" in saved)}
    assert_holds(read(tmp_path / "again.json"), {name: saved[name] for name in kept}, path.stem)


@each_file("paths-waiting.json")
def test_saved_paths_go_on_with_their_waiting_events_and_their_statistics(path):
    paths = mlssa.Trajectories.load(path)
    later = mlssa.simulate(paths.model, [2, 2.4, 2.6], start=paths, of="peak(X)", seed=1)
    assert later["seen"].tolist() == [[0, 0, first] for first in paths["X"][:, 0]]
    assert (later["peak(X)"][:, 0] == paths["peak(X)"][:, -1]).all()
    assert (paths["firings(decay)"] == paths["Y"]).all()


@each_release
def test_results_are_saved_with_every_field(release, tmp_path):
    old, new = set(), set()
    same = ("format", "of", "t", "times", "seed", "confidence", "model_name", "model_digest")
    for name, result in (samples.results() | samples.paths()).items():
        if not (release / f"{name}.json").exists():
            continue
        result.save(tmp_path / name)
        was, now = read(release / f"{name}.json"), read(tmp_path / name)
        assert_holds(now, {key: was[key] for key in (*same, "arguments") if key in was}, name)
        assert set(was) <= set(now)
        old, new = old | fields(was, was["format"]), new | fields(now, now["format"])
    assert old and {field for field in old - new if ".notices[]" not in field} == set()


@each_release
def test_paths_are_written_with_every_field(release):
    was, now = read(release / "paths.json"), json.loads(samples.paths_json().stdout)
    assert fields(was) - fields(now) == set()
    for field in ("format", "times", "species", "method", "tau", "seed", "model_digest"):
        assert now[field] == was[field]
    for record in (was, now):
        counts = np.array(record["counts"])
        assert (counts.shape, counts.dtype.kind) == ((2, 3, 2), "i")
        assert counts[:, 0].tolist() == [[300, 0]] * 2
        assert record["variables"]["on"] == [[1, 1, 0]] * 2
        assert record["quantities"]["A + B"] == counts.sum(axis=2).tolist()
        assert record["quantities"]["B/B"] == [[None, 1, 1]] * 2


@each_release
@pytest.mark.parametrize("with_output", [True, False])
def test_a_batch_resumes_without_computing_a_finished_row(release, tmp_path, with_output):
    folder = shutil.copytree(release / "batch", tmp_path / "batch")
    if not with_output:
        (folder / "results.csv").unlink()
    assert samples.run_batch(folder).returncode == 1
    saved = rows(release / "batch" / "results.csv")
    for was, now in zip(saved, rows(folder / "results.csv"), strict=True):
        # A row that ran again would show other seconds. Failed rows are meant to run again.
        kept = ("label", "status", "seed_used") if was["status"] == "failed" else was
        assert {name: now[name] for name in kept} == {name: was[name] for name in kept}
    old = lines(release / "batch" / "results.csv.journal")
    added = lines(folder / "results.csv.journal")[len(old) :]
    assert [line["status"] for line in added if "key" in line] == ["failed"]
    assert not list(folder.glob("*kept*"))


@each_release
def test_with_longer_time_limits_only_the_row_that_met_its_own_runs_again(release, tmp_path):
    folder = shutil.copytree(release / "batch", tmp_path / "batch")
    jobs = rows(folder / "jobs.csv")
    with (folder / "jobs.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, jobs[0])
        writer.writeheader()
        for job in jobs:
            writer.writerow(job | {"time_limit": 2e-9 if job["label"] == "out of time" else 1234})
    samples.run_batch(folder)
    old = lines(release / "batch" / "results.csv.journal")
    added = lines(folder / "results.csv.journal")[len(old) :]
    assert sorted(line["status"] for line in added if "key" in line) == ["failed", "unconverged"]


@each_release
def test_a_journal_s_infinite_error_bars_are_read(release, tmp_path):
    folder = shutil.copytree(release / "batch", tmp_path / "batch")
    journal = folder / "results.csv.journal"
    journal.write_bytes(journal.read_bytes().replace(b"[0.0]", b'["inf"]'))
    samples.run_batch(folder)
    (row,) = (row for row in rows(folder / "results.csv") if row["label"] == "undefined")
    assert (row["value"], row["half_width_reached"], row["std_error"]) == ("nan", "inf", "inf")


@each_release
def test_a_new_batch_has_the_same_columns_seeds_and_journal_fields(release, tmp_path):
    shutil.copytree(
        release / "batch", tmp_path, ignore=shutil.ignore_patterns("results*"), dirs_exist_ok=True
    )
    samples.run_batch(tmp_path)
    was, now = (rows(folder / "results.csv") for folder in (release / "batch", tmp_path))
    assert [name for name in now[0] if name in was[0]] == list(was[0])
    for name in ("status", "seed_used"):
        assert [row[name] for row in now] == [row[name] for row in was]
    was, now = (lines(folder / "results.csv.journal") for folder in (release / "batch", tmp_path))
    assert fields(was) - fields(now) == set()


@each_release
def test_a_sweep_resumes_without_computing_any_row(release, tmp_path):
    journal = shutil.copy(release / "sweep.journal", tmp_path / "sweep.journal")
    for saved, table in zip(
        read(release / "sweep-tables.json"), samples.sweeps(journal), strict=False
    ):
        assert_holds(table.to_dict("list"), saved, "sweep")
    assert lines(journal) == lines(release / "sweep.journal")


@each_file("sbml/*.xml")
def test_a_written_model_opens_whole(path):
    saved = read(path.with_suffix(".json"))
    assert saved.items() <= samples.describe_model(mlssa.load(path)).items()


@each_release
def test_a_written_model_keeps_its_initial_assignments_and_premises(release):
    model = mlssa.load(release / "sbml" / "cell.xml")
    assert model.with_values({"total": 5}).initial["A"] == 500
    with pytest.raises(ValueError, match="stoichiometry"):
        model.with_values({"n": 3})


@each_file("sbml/*.xml")
def test_a_model_is_written_with_the_whole_annotation(path):
    def annotation(text):
        elements = ElementTree.fromstring(text).iterfind(".//{urn:mlssa:model:1}*")
        return {(each.tag, *pair) for each in elements for pair in each.attrib.items()}

    model = mlssa.load(path)
    assert set() < annotation(path.read_bytes()) <= annotation(model.to_sbml().encode())
    assert samples.describe_model(mlssa.loads(model.to_sbml())) == samples.describe_model(model)
