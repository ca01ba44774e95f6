"""Paths take little more memory than their result, and the guard counts what they take."""

import pickle
import tracemalloc
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import mlssa
from mlssa.sampling.execution import memory

BIRTHS = mlssa.Model({"X": 0}, {"k": 10}, [mlssa.Reaction("-> X", rate="k")])


class Elsewhere(Executor):
    """Runs tasks as another process would, and notes the size of each answer."""

    def __init__(self):
        self.sizes = []

    def submit(self, *call):
        function, *arguments = pickle.loads(pickle.dumps(call))
        answer, future = pickle.dumps(function(*arguments)), Future()
        self.sizes.append(len(answer))
        future.set_result(pickle.loads(answer))
        return future


def traced(paths, times, **options):
    """The result, and the most memory that was in use at once."""
    mlssa.simulate(BIRTHS, [1])
    tracemalloc.start()
    try:
        result = mlssa.simulate(BIRTHS, np.linspace(0, 1, times), paths=paths, seed=1, **options)
        return result, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("workers", [1, 2, ThreadPoolExecutor(2)], ids=["one", "two", "pool"])
@pytest.mark.parametrize("leap", [{}, {"method": "tau-leap", "tau": 0.1}], ids=["exact", "leap"])
@pytest.mark.parametrize(("paths", "times"), [(5000, 300), (200, 5000)])
def test_on_threads_the_peak_is_the_result(paths, times, leap, workers):
    result, peak = traced(paths, times, workers=workers, **leap)
    assert peak < 1.15 * 8 * paths * times
    assert result["X"][:, -1].mean() == pytest.approx(10, abs=5 * (10 / paths) ** 0.5)


@pytest.mark.slow
def test_other_processes_send_the_same_paths_in_small_parcels():
    times, elsewhere = np.linspace(0, 1, 200), Elsewhere()
    there = mlssa.simulate(BIRTHS, times, paths=100_000, seed=1, workers=elsewhere)
    assert max(elsewhere.sizes) < there.counts.nbytes / 5
    assert (there.counts == mlssa.simulate(BIRTHS, times, paths=100_000, seed=1).counts).all()


@pytest.mark.mostly_slow(quick_every=3)
@pytest.mark.parametrize(
    ("paths", "times", "options"),
    [
        (5000, 300, {}),
        (1, 50_000, {}),
        (1, 50_000, {"method": "tau-leap", "tau": 1}),
        (200, 5000, {"workers": Elsewhere()}),
    ],
)
def test_the_guard_refuses_what_would_not_fit_and_allows_what_does(
    monkeypatch, paths, times, options
):
    peak = traced(paths, times, **options)[1]
    monkeypatch.setattr(memory, "MOST_NUMBERS", 0)
    monkeypatch.setattr(memory, "_memory", lambda: 1.2 * peak)
    with pytest.raises(ValueError, match="fewer paths or times"):
        traced(paths, times, **options)
    monkeypatch.setattr(memory, "_memory", lambda: 4 * peak)
    assert traced(paths, times, **options)[0].counts.shape == (paths, times, 1)


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu:/\n4:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_container_or_a_batch_job_counts(tmp_path, monkeypatch, own, file):
    (tmp_path / "own").write_text(own)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("200000000\n")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    with pytest.raises(ValueError, match=r"0\.2 GB of memory"):
        mlssa.simulate(BIRTHS, np.linspace(0, 1, 1000), paths=20_000)
