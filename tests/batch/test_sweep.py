import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import mlssa
from mlssa.batch import solving
from mlssa.batch.columns import RESULTS
from tests import pages


def sweep(model, values, of="X", t=1, **keywords):
    return mlssa.sweep(model, of, t, values, **{"half_width": 0.2, "seed": 1} | keywords)


def assert_same(first, second):
    pd.testing.assert_frame_equal(
        first.drop(columns="seconds"), second.drop(columns="seconds"), check_exact=True
    )


def test_a_grid_gives_every_combination_with_its_exact_mean(model, exact_mean):
    frame = sweep(model, {"k": np.array([5.0, 20.0]), "X": range(0, 60, 30), "g": 1})
    assert list(frame.columns) == ["k", "X", "g", *RESULTS]
    combinations = [[5, 0], [5, 30], [20, 0], [20, 30]]
    assert frame[["k", "X"]].to_numpy().tolist() == combinations
    expected = [exact_mean(k, start=start) for k, start in combinations]
    assert frame["value"].tolist() == pytest.approx(expected, abs=0.5)
    assert frame["converged"].all()


def test_a_table_keeps_its_index_and_labels_and_a_gap_means_the_default(model, exact_mean):
    table = pd.DataFrame({"label": ["a", "b"], "k": [20, np.nan]}, index=[7, 3])
    frame = sweep(model, table)
    pd.testing.assert_frame_equal(frame[["label", "k"]], table)
    assert frame["value"].tolist() == pytest.approx([exact_mean(20), exact_mean()], abs=0.5)
    assert sweep(model, [{}, {"k": 20}])["value"].tolist() == frame["value"].tolist()[::-1]


def test_lists_of_quantities_and_times_give_one_row_each(model, exact_mean):
    frame = sweep(model, {"k": [5, 20]}, of=["X", "X + 100"], t=np.array([0.5, 1, 3]))
    assert (list(frame.columns[:3]), len(frame)) == (["k", "of", "t"], 12)
    for row in frame.itertuples():
        expected = exact_mean(row.k, row.t) + 100 * (row.of != "X")
        assert row.value == pytest.approx(expected, abs=0.5)


def test_an_id_that_is_also_a_result_column_gets_a_prefix():
    model = mlssa.Model({"X": 0}, {"value": 1, "t": 1}, [mlssa.Reaction("-> X", rate="value")])
    frame = sweep(model, {"value": [2], "t": [3]}, of="value * t", t=[1])
    assert frame.iloc[0][["set:value", "set:t", "t", "value"]].tolist() == [2, 3, 1, 6]


def test_a_row_can_be_repeated_by_estimate(model):
    row = sweep(model, {"k": [3, 4]}, seed=None).iloc[1]
    alone = mlssa.estimate(model.with_values({"k": 4}), "X", 1, half_width=0.2, seed=row.seed_used)
    assert row.value == alone.value


def test_failed_combinations_are_recorded_with_one_warning(model):
    with pytest.warns(mlssa.MlssaWarning, match="3 of 4 combinations failed"):
        frame = sweep(model, {"k": [-1, 1], "X": [0.5, 1]})
    assert frame["status"].tolist() == ["failed", "failed", "failed", "ok"]
    assert frame["value"].isna().tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("keywords", "error", "complaint"),
    [
        ({"values": {"K": [1]}}, ValueError, "Did you mean 'k'"),
        ({"values": {"k": []}}, ValueError, "empty"),
        ({"values": {"k": [np.nan]}}, ValueError, "must be numbers"),
        ({"values": {"k": "12"}}, TypeError, "must be numbers"),
        ({"values": [1, 2]}, TypeError, "must be a grid"),
        ({"of": "Y"}, ValueError, "'Y'"),
        ({"half_width": -1}, ValueError, "half_width"),
        ({"halfwidth": 1}, TypeError, "halfwidth"),
        ({"seed": 1.5}, TypeError, "seed"),
        ({"workers": "many"}, TypeError, "workers"),
    ],
)
def test_a_mistake_in_the_call_is_raised_before_any_run(model, calls, keywords, error, complaint):
    with pytest.raises(error, match=complaint):
        sweep(model, **{"values": {"k": [1]}} | keywords)
    assert calls == []


@pytest.mark.slow
def test_threads_and_executors_give_the_same_numbers(model):
    values = {"k": [1, 2, 3, 4, 5]}
    expected = sweep(model, values, workers=1)
    assert_same(sweep(model, values, workers=3), expected)
    spawn = multiprocessing.get_context("spawn")
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(2, spawn)):
        with pool:
            assert_same(sweep(model, values, workers=pool), expected)
            assert_same(sweep(model, {"k": [1]}, workers=pool), expected[:1])


def test_a_pool_that_takes_no_more_work_fails_the_rows(model):
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.warns(mlssa.MlssaWarning, match="shutdown"):
        assert sweep(model, {"k": [1, 2]}, workers=pool)["status"].tolist() == ["failed"] * 2


@pytest.mark.parametrize(("rows", "threads_a_row"), [(2, 4), (9, 1)])
def test_few_rows_spread_by_blocks_and_many_by_row(model, calls, rows, threads_a_row):
    sweep(model, {"k": range(1, rows + 1)}, workers=4)
    assert [call["workers"] for call in calls[:rows]] == [threads_a_row] * rows


def run_until_cancelled(estimate, model, keywords):
    so_far = estimate(model, **keywords)
    while keywords["progress"](so_far):
        time.sleep(0.01)
    return so_far


def test_a_straggler_is_cancelled_and_spread_over_the_idle_workers(model, monkeypatch):
    expected, estimate = sweep(model, {"k": [1, 2, 3]}), solving.estimate

    def endless_on_one_thread(model, **keywords):
        if model.parameters["k"] == 1 and keywords["workers"] == 1:
            run_until_cancelled(estimate, model, keywords)
            raise AssertionError("the outcome of a cancelled run must be ignored")
        return estimate(model, **keywords)

    monkeypatch.setattr(solving, "estimate", endless_on_one_thread)
    monkeypatch.setattr("mlssa.batch.dispatch.LONG_WORK", 1e8)
    assert_same(sweep(model, {"k": [1, 2, 3]}, workers=2), expected)


def test_ctrl_c_stops_the_running_rows_and_a_journal_resumes(model, monkeypatch, tmp_path, calls):
    estimate, started, stopped = solving.estimate, threading.Event(), threading.Event()

    def interrupted(model, **keywords):
        if model.parameters["k"] == 1:
            started.set()
            run_until_cancelled(estimate, model, keywords)
            stopped.set()
        if model.parameters["k"] == 3 and started.wait(30):
            raise KeyboardInterrupt
        return estimate(model, **keywords)

    call = {"values": {"k": [1, 2, 3]}, "seed": None, "workers": 2, "journal": tmp_path / "kept"}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as interrupt:
        patch.setattr(solving, "estimate", interrupted)
        sweep(model, **call)
    assert interrupt.value.result["status"].tolist() == ["pending", "ok", "pending"]
    assert stopped.wait(30)
    resumed = sweep(model, **call)
    assert [each["model"].parameters["k"] for each in calls].count(2) == 1
    assert_same(resumed, sweep(model, call["values"], seed=0))


@pytest.mark.slow
def test_rows_without_an_interval_say_so_and_the_recipe_s_plot_marks_them(monkeypatch):
    """At the last rate, no exact path can end."""
    model = mlssa.Model(
        {"D": 0}, {"k_transcription": 1}, [mlssa.Reaction("-> D", "k_transcription")]
    )
    table = sweep(model, {"k_transcription": [1, 2, 1e15]}, of="D", method="direct", time_limit=600)
    assert table["status"].tolist() == ["ok", "ok", "unconverged"]
    assert table["message"].str.startswith("There is no interval").tolist() == [False, False, True]

    (recipe,) = (b.text for b in pages.blocks(pages.DOCS / "recipes.md") if ".sweep(" in b.text)
    monkeypatch.setattr(mlssa, "sweep", lambda *_, **__: table)
    names = {"mlssa": mlssa, "model": model}
    exec(recipe, names)
    names["plt"].close(names["figure"])
    drawn = {each.get_label(): each.lines[0] for each in names["ax"].containers}
    assert list(drawn["ok"].get_xdata()) == [1, 2]
    assert list(drawn["unconverged"].get_xdata()) == [1e15]
    assert (drawn["unconverged"].get_marker(), drawn["unconverged"].get_linestyle()) == (
        "x",
        "None",
    )
