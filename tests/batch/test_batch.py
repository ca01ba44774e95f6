"""`mlssa batch` as a user runs it: results, mistakes and exit statuses."""

import io
import sys

import pytest

import mlssa
from mlssa.batch.jobs import derived_seed
from mlssa.batch.progress import Progress

HEAD = "model,of,t,half_width"
RESULTS = "value,half_width_reached,std_error,converged,seed_used,status,message,seconds,solver"


def test_results_follow_the_input_and_agree_with_the_exact_means(folder, exact_mean):
    run = folder.run(f"{HEAD},k,X,label\nm.xml,X,1,0.1,20,,a\nm.xml,X,2,0.1,,50,b\n")
    assert run.status == 0
    assert folder.out.read_bytes().startswith(f"{HEAD},k,X,label,{RESULTS}\n".encode())
    assert (run.column("label"), run.column("status")) == (["a", "b"], ["ok", "ok"])
    expected = [exact_mean(k=20), exact_mean(t=2, start=50)]
    assert list(map(float, run.column("value"))) == pytest.approx(expected, abs=0.25)


def test_a_row_gives_the_numbers_of_estimate_with_its_seed(folder):
    (row,) = folder.run(f"{HEAD},method,k\nm.xml,X,1,0.5,Direct,7\n").rows
    model = mlssa.load(folder.path / "m.xml").with_values({"k": 7})
    seed = int(row["seed_used"])
    alone = mlssa.estimate(model, "X", 1, half_width=0.5, method="direct", seed=seed, workers=1)
    assert (float(row["value"]), float(row["std_error"])) == (alone.value, alone.std_error)
    assert float(row["half_width_reached"]) == alone.half_width


def test_a_missing_seed_follows_the_content_and_the_flag_but_not_the_layout(folder):
    first = folder.run(f"{HEAD},k\nm.xml,X,1,0.5,5\nm.xml,X,1,0.5,6\n").numbers
    other = "k;g;T;OF;model;half width\n6,0;;1;X;m.xml;0,5\n5;;1;X;m.xml;0,50\n"
    assert folder.run(other, "--workers", "1", out=folder.path / "b.csv").numbers == first[::-1]
    reseeded = folder.run(None, "--seed", "1").column("seed_used")
    assert len({*reseeded, *(seed for *_, seed in first)}) == 4


def test_a_label_in_a_misread_code_page_changes_no_number(folder):
    text = f"{HEAD},label\nm.xml,X^2,1,2,опыт 1\n"
    misread = folder.run(text.encode("cp1251"))
    assert "--encoding" in misread.said
    assert misread.numbers == folder.run(text).numbers


def test_derived_seeds_never_change():
    # printf '[0, {"k": 2.0}]' | sha256sum, modulo 10^11
    assert derived_seed(0, {"k": 2.0}) == 51812890322


def test_every_mistake_is_reported_by_row_and_column_and_the_rest_runs(folder):
    run = folder.run(
        f"{HEAD},rtol,mse,method,seed,k,X\n"
        "m.xml,X,1,0.5,,,,,fast,-3\n"
        "m.xml,Y,-1,0.5\n"
        "absent.xml,X,1,0.5\n"
        "m.xml,X,1,0.5\n"
        "m.xml,,1,0.5,,,quick,1.5\n"
        "m.xml,X,1,0.5,,0.1\n"
    )
    assert run.status == 1
    assert run.column("status") == ["failed"] * 3 + ["ok"] + ["failed"] * 2
    places = {2: ["k", "X"], 3: ["of", "t"], 4: ["model"], 6: ["of", "method", "seed"]}
    for row, columns in places.items():
        for column in columns:
            assert f"row {row}, column '{column}': " in run.said
            assert f"column '{column}': " in run.rows[row - 2]["message"]
    assert "row 7, columns 'half_width' and 'mse'" in run.said


def test_a_mistake_in_many_rows_is_said_once(folder):
    run = folder.run(f"{HEAD},K\n" + "m.xml,X,1,0.5,2\n" * 3 + "\nm.xml,X,1,0.5,2\n")
    assert "rows 2-4, 6, column 'K'" in run.said
    assert run.said.count("Did you mean 'k'") == 1


def test_a_column_of_remarks_is_pointed_to_the_label(folder):
    assert "'label'" in folder.run(f"{HEAD},Notes\nm.xml,X,1,0.5,checked\n").said


def test_a_row_that_fails_while_running_is_recorded_and_the_others_go_on(folder):
    run = folder.run(f"{HEAD},k\nm.xml,X,1,0.5,-1\nm.xml,X,1,0.5,1\n")
    assert (run.status, run.column("status")) == (1, ["failed", "ok"])
    assert (run.rows[0]["value"], run.rows[0]["converged"]) == ("", "False")
    assert f"row 2 failed: {run.rows[0]['message']}" in run.said


def test_a_row_cut_by_its_time_limit_keeps_its_value_and_sets_status_3(folder):
    run = folder.run(f"{HEAD},method,time_limit\nm.xml,X^2,1,1e-7,direct,0.2\n")
    assert (run.status, run.column("status")) == (3, ["unconverged"])
    assert float(run.rows[0]["half_width_reached"]) > 1e-7


@pytest.mark.slow
def test_a_row_that_would_take_days_is_stopped(folder):
    run = folder.run(f"{HEAD},method\nm.xml,X^2,1,1e-7,direct\nm.xml,X,1,0.5\n")
    assert run.column("status") == ["failed", "ok"]
    assert "time_limit" in run.rows[0]["message"]


def test_a_column_may_apply_to_only_some_of_the_models(folder):
    folder.save_model("other.xml", c=1.0)
    run = folder.run(f"{HEAD},c\nother.xml,c,1,0.5,4\nm.xml,X,1,0.5,\nm.xml,X,1,0.5,4\n")
    assert run.column("status") == ["ok", "ok", "failed"]
    assert float(run.rows[0]["value"]) == 4


def test_ids_that_look_like_fixed_headers_can_be_set(folder):
    folder.save_model("m.xml", t=1.0, T=1.0, value=1.0)
    run = folder.run(f"{HEAD},set:t,T,value\nm.xml,100*t + 10*T + value,1,0.5,2,3,4\n")
    assert (float(run.rows[0]["value"]), run.rows[0]["set:value"]) == (234, "4")


def test_a_header_that_may_be_either_fails_only_the_rows_where_it_may(folder):
    folder.save_model("other.xml", Seed=1.0, seed=1.0)
    run = folder.run(f"{HEAD},Seed\nother.xml,X,1,0.5,4\nm.xml,X,1,0.5,4\n")
    assert "set:Seed" in run.rows[0]["message"]
    assert (run.column("status"), run.column("seed_used")) == (["failed", "ok"], ["", "4"])
    (exact,) = folder.run(f"{HEAD},seed\nother.xml,seed,1,0.5,4\n").rows
    assert (float(exact["value"]), exact["seed_used"]) == (1, "4")
    assert "set:seed" in exact["message"]


def test_the_system_size_column_scales_the_counts(folder, calls):
    folder.run(f"{HEAD},system_size\nm.xml,X,1,2,3\nm.xml,X,1,2,\n", "--workers", "1")
    assert [call["model"].system_size for call in calls] == [3, 1]


def test_models_are_found_beside_the_table_and_not_in_the_working_directory(folder, monkeypatch):
    monkeypatch.chdir(folder.path)
    table = folder.path / "sub" / "jobs.csv"
    table.parent.mkdir()
    table.write_text(
        f"{HEAD}\nm.xml,X,1,1\n../m.xml,X,1,1\n..\\m.xml,X,1,1\ngene_expression,M,0.01,1\n"
    )
    assert folder.run(table=table).column("status") == ["failed", "ok", "ok", "ok"]


def test_repeated_rows_run_once_and_say_so_but_labels_make_replicates(folder, calls):
    run = folder.run(f"{HEAD},label\n" + "".join(f"m.xml,X^2,1,2,{x}\n" for x in "aab"))
    assert len(calls) == 2
    assert run.numbers[0] == run.numbers[1] != run.numbers[2]
    assert ["repeats" in message for message in run.column("message")] == [False, True, False]


def test_text_written_back_is_no_formula_and_the_results_serve_as_input(folder):
    first = folder.run(f",{HEAD},label,k,@x\n0,m.xml,-X,1,0.5,=1+1,+2\n1,m.xml,X,1,0.5,@a,=A1\n")
    assert first.column("label") == ["'=1+1", "'@a"]
    assert (first.column("of"), first.column("k")) == (["'-X", "X"], ["+2", "'=A1"])
    assert "'@x" in first.rows[0]
    again = folder.run(table=folder.out, out=folder.path / "again.csv")
    assert [row | {"seconds": ""} for row in again.rows] == [
        row | {"seconds": ""} for row in first.rows
    ]


@pytest.mark.parametrize(
    ("text", "flags"),
    [(f"{HEAD}\nm.xml,X,1,1\n", ["--workers", "0"]), ("model;of;t\nm.xml;X;1.000\n", [])],
)
def test_wrong_usage_or_an_ambiguous_table_writes_nothing(folder, text, flags):
    assert folder.run(text, *flags).status == 2
    assert sorted(path.name for path in folder.path.iterdir()) == ["jobs.csv", "m.xml"]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_the_time_left_as_a_bar_or_as_plain_lines(monkeypatch, terminal):
    stream, clock = io.StringIO(), [0.0]
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr("tqdm.std.time", lambda: clock[0])
    progress = Progress(True)
    progress.start(total=10, done=2)
    clock[0] = 60.0
    progress.advance(2)
    progress.close()
    # Two rows took a minute, and six are left.
    assert "03:00" in stream.getvalue()
    assert ("\r" in stream.getvalue()) == terminal


def test_the_long_run_is_a_time_and_its_rows_resume(folder):
    table = f"{HEAD},k\nm.xml,X,inf,0.1,5\nm.xml,X,Infinity,0.1,6\nm.xml,X,∞,0.1,7\n"
    run = folder.run(table)
    assert list(map(float, run.column("value"))) == pytest.approx([5, 6, 7], abs=0.25)
    assert folder.run().rows == run.rows


def test_a_count_or_a_time_beyond_what_floats_can_do_fails_its_row(folder):
    run = folder.run(f"model,of,t,X\nm.xml,X,0,{2**53}\nm.xml,X,0,{2**53 + 1}\nm.xml,X,1e-320,1\n")
    assert run.column("status") == ["ok", "failed", "failed"]
    assert "2^53" in run.rows[1]["message"] and "too short" in run.rows[2]["message"]


def test_each_row_says_which_solver_answered_also_when_it_is_resumed(folder, exact_mean):
    table = "model,of,t,method\nm.xml,X,1,direct\nm.xml,X,1,Master equation\nm.xml,Q,1,\n"
    for run in (folder.run(table), folder.run()):
        assert run.column("solver") == ["paths", "master_equation", ""]
        assert float(run.rows[1]["value"]) == pytest.approx(exact_mean(), rel=0.01)
