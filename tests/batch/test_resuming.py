"""Nothing is lost: kills, full disks and edits."""

import math
import signal
import subprocess
import sys

import pytest

import mlssa
from mlssa.batch import solving
from mlssa.batch.jobs import Job, Outcome
from mlssa.batch.journal import Journal, open_journal
from validation.kills import kill_study

HEAD = "model,of,t,half_width,k\n"
LINES = [f"m.xml,X^2,1,5,{k}\n" for k in range(1, 41)]
THREE = HEAD + "".join(LINES[:3])


def test_a_finished_batch_is_not_run_again_even_if_its_output_is_deleted(folder, calls):
    folder.run(THREE)
    written = folder.out.read_bytes()
    folder.out.unlink()
    assert "3 of 3 rows are already done" in folder.run().said
    assert (len(calls), folder.out.read_bytes()) == (3, written)


def test_only_inserted_and_changed_rows_run_after_an_edit_of_the_table(folder, calls):
    before = folder.run(THREE).rows
    calls.clear()
    after = folder.run(HEAD + LINES[2] + LINES[8] + LINES[0] + "m.xml,X^2,2,5,2\n").rows
    assert sorted(call["model"].parameters["k"] for call in calls) == [2, 9]
    assert (after[0], after[2]) == (before[2], before[0])


def with_limit(limit):
    """One row reaches its target, one is undefined, and one needs far more than any limit here."""
    rows = ("X,1,0.5", "var(X)/mean(X),0,0.5", "X^2,1,1e-9")
    return "model,of,t,half_width,time_limit\n" + "".join(f"m.xml,{r},{limit}\n" for r in rows)


@pytest.fixture
def asked(monkeypatch):
    """The quantity of each run. Whatever the machine's speed, only X^2 meets its limit."""
    made, estimate = [], solving.estimate

    def at_a_set_speed(model, **keywords):
        made.append(keywords["of"])
        return estimate(model, **keywords | {"time_limit": 1e-9 if made[-1] == "X^2" else None})

    monkeypatch.setattr(solving, "estimate", at_a_set_speed)
    return made


@pytest.mark.parametrize(
    ("limits", "again"),
    [
        ((12.345, 60), ["X^2"]),
        ((12.345, ""), ["X^2"]),
        ((12.345, 12.345), []),
        ((12.345, 1), []),
        (("", 1), []),
        ((1, 60, 30), []),
        ((60, 1, 61), ["X^2"]),
    ],
)
def test_only_a_row_that_met_its_time_limit_runs_again_with_more_time(folder, asked, limits, again):
    for limit in limits[:-1]:
        before = folder.run(with_limit(limit))
    asked.clear()
    after = folder.run(with_limit(limits[-1]))
    assert asked == again
    assert after.column("status") == ["ok", "unconverged", "unconverged"]
    assert after.numbers == before.numbers
    assert f"{3 - len(again)} of 3 rows are already done" in after.said


def test_a_sweep_keeps_its_finished_rows_under_any_time_limit(model, tmp_path, asked):
    for limit in ({"time_limit": 600}, {"time_limit": 600.0}, {"time_limit": None}, {}):
        mlssa.sweep(model, "X", 1, {"k": [1, 2]}, journal=tmp_path / "journal", rtol=0.1, **limit)
    assert asked == ["X", "X"]
    mlssa.sweep(model, "X", 1, {"k": [1, 2]}, journal=tmp_path / "journal", rtol=0.2, time_limit=9)
    assert len(asked) == 4


def test_a_changed_model_file_is_run_again(folder, exact_mean):
    folder.run("model,of,t,half_width\nm.xml,X,1,0.2\n")
    folder.save_model("m.xml", k=30.0)
    assert float(folder.run().rows[0]["value"]) == pytest.approx(exact_mean(k=30), abs=0.5)


def test_a_failed_row_is_tried_again(folder, monkeypatch):
    def out_of_memory(model, **keywords):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(solving, "estimate", out_of_memory)
        assert folder.run(THREE).column("message") == ["MemoryError"] * 3
    assert folder.run().status == 0


def test_ctrl_c_leaves_the_finished_rows_in_the_output(folder, monkeypatch):
    estimate = solving.estimate

    def interrupted(model, **keywords):
        if model.parameters["k"] == 2:
            raise KeyboardInterrupt
        return estimate(model, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(solving, "estimate", interrupted)
        run = folder.run(THREE, "--workers", "1")
    assert (run.status, run.column("status")) == (130, ["ok", "pending", "pending"])
    assert folder.run().numbers == folder.run(out=folder.path / "unbroken.csv").numbers


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_batch_killed_at_random_moments_resumes_to_the_same_table(tmp_path):
    # As in a run that was started in the background, whose batches must still heed Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        kills, differing = kill_study(tmp_path, batches=1, rows=80, most_kills=4, seed=1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert kills >= 2
    assert differing == 0


@pytest.mark.slow
def test_a_journal_cut_at_any_byte_keeps_its_whole_lines_and_takes_more(model, tmp_path):
    path = tmp_path / "journal"
    outcome = Outcome("ok", "µ", (0.1,), (math.inf,), (1e-300,), 2**70, 0.5)
    with open_journal(path) as journal:
        journal.record(Job(model, {}, {}, 1, "a"), outcome)
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        with open_journal(path) as journal:
            journal.record(Job(model, {}, {}, 1, "b"), outcome)
        keys = "ab" if length >= len(whole) - 1 else "b"
        assert Journal(path).outcomes == dict.fromkeys(keys, outcome)


def test_rows_from_another_version_of_mlssa_are_announced(folder):
    folder.run(THREE)
    folder.journal.write_text(folder.journal.read_text().replace(mlssa.__version__ + '"', '0.0.9"'))
    assert "computed by mlssa 0.0.9" in folder.run().said


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_stops_the_batch_with_advice_and_it_resumes(folder):
    unbroken = folder.run(HEAD + "".join(LINES), out=folder.path / "unbroken.csv")
    limited = (
        "import resource, sys; from mlssa.cli.main import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)); sys.exit(main())"
    )
    command = [sys.executable, "-B", "-c", limited, "batch", folder.table, "--out", folder.out]
    stopped = subprocess.run(command, capture_output=True, text=True, check=False)
    assert stopped.returncode == 1
    assert "resume" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert len(folder.read()) == len(LINES)
    resumed = folder.run()
    assert "rows are already done" in resumed.said
    assert resumed.numbers == unbroken.numbers


@pytest.mark.parametrize("after_a_run", [False, True])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("results.csv", "my,own\n1,2\n"),
        ("results.csv", THREE),
        ("results.csv.journal", "Dear diary"),
        ("results.csv.journal", '{"format": "mlssa-journal", "format_version": 2}\n'),
    ],
)
def test_a_file_that_is_not_ours_is_left_alone(folder, name, content, after_a_run):
    if after_a_run:
        folder.run(THREE)
    (folder.path / name).write_text(content)
    run = folder.run(THREE)
    assert (run.status, name in run.said) == (2, True)
    assert (folder.path / name).read_text() == content


@pytest.mark.parametrize("name", ["jobs.csv", "absent/results.csv", "results.xlsx", "."])
def test_a_path_that_cannot_hold_the_results_is_refused(folder, name):
    run = folder.run(THREE, out=folder.path / name)
    assert (run.status, folder.table.read_text()) == (2, THREE)


def test_an_output_saved_again_by_a_spreadsheet_is_kept_aside(folder, calls):
    before = folder.run(THREE).rows
    for copy in (1, 2):
        edited = (folder.out.read_text().replace(",", ";") + f"my note {copy}").encode("utf-16")
        folder.out.write_bytes(edited)
        run = folder.run()
        assert f"results.kept-{copy}.csv" in run.said
        assert (folder.path / f"results.kept-{copy}.csv").read_bytes() == edited
    assert (run.rows, len(calls)) == (before, 3)


def test_an_output_edited_during_the_run_is_kept_aside(folder, monkeypatch):
    estimate = solving.estimate

    def editing(model, **keywords):
        folder.out.write_text("my notes")
        return estimate(model, **keywords)

    monkeypatch.setattr(solving, "estimate", editing)
    assert folder.run(HEAD + LINES[0]).column("status") == ["ok"]
    assert (folder.path / "results.kept-1.csv").read_text() == "my notes"


def test_without_its_journal_a_batch_starts_afresh_and_keeps_the_old_output(folder, calls):
    before = folder.run(THREE)
    folder.journal.unlink()
    assert (folder.run().numbers, len(calls)) == (before.numbers, 6)
    assert folder.read(folder.path / "results.kept-1.csv") == before.rows
