"""Against a real cluster of separate processes: always the numbers of one thread."""

import os
import pickle
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import mlssa
from mlssa.batch.dispatch import JobRunner, dispatch
from mlssa.batch.jobs import make_job
from mlssa.batch.solving import solve
from mlssa.codegen.runnable import Runnable
from validation.known import mass_action

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

# About 10¹¹ events a path.
RELAY = mass_action(
    {"X": 5, "F": 0, "Y": 0},
    {"X -> 2 X": 1, "X -> X + F": 1e10, "F ->": 1e8, "2 F -> 2 F + Y": 1e-4},
)
RUNS = {
    "estimate": lambda model, workers: (
        mlssa.estimate(
            model, ["X^2", "X > 8"], 1, half_width=0.08, method="unbiased", seed=1, workers=workers
        ).value
    ),
    "hybrid levels": lambda _, workers: (
        mlssa.estimate(RELAY, ["F", "Y"], 1, rtol=0.01, seed=1, workers=workers).value
    ),
    "distribution": lambda model, workers: (
        mlssa.distribution(model, "X", 1, half_width=0.002, seed=1, workers=workers).cdf
    ),
    "likelihood ratio": lambda model, workers: (
        mlssa.sensitivity(model, "X", 1, rtol=0.03, seed=1, workers=workers).value
    ),
    "differences": lambda model, workers: (
        mlssa.sensitivity(model.with_values({"k": 1e5}), "X", 1, seed=1, workers=workers).value
    ),
    "simulate": lambda model, workers: (
        mlssa.simulate(model, [0, 100], paths=10_000, seed=1, workers=workers).counts
    ),
    "going on": lambda model, workers: mlssa.simulate(
        model, 100, start=mlssa.simulate(model, 1, paths=10_000, seed=1), seed=1, workers=workers
    ).counts[:, 0],
    "sweep": lambda model, workers: mlssa.sweep(
        model, "X^2", 1, {"k": range(1, 21)}, rtol=0.01, seed=1, workers=workers
    )["value"].to_numpy(),
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers, whose cache of kernels is not this process's."""
    cache = tmp_path_factory.mktemp("workers")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            env={"MLSSA_CACHE_DIR": str(cache)},
            local_directory=str(cache),
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_both_workers_share_a_run_and_give_the_numbers_of_one_thread(client, model, name):
    before = tasks_done(client)
    np.testing.assert_array_equal(RUNS[name](model, client), RUNS[name](model, 1))
    assert all(count > before[worker] for worker, count in tasks_done(client).items())


@pytest.mark.slow
def test_a_worker_killed_in_the_middle_of_every_kind_of_run_changes_nothing(cluster, client, model):
    class KillingClient(distributed.Client):
        """Holds each run at its first task until all have one, so that the kill hits them all."""

        def submit(self, *args, **keywords):
            future = super().submit(*args, **keywords)
            if not killed.is_set():
                everyone_started.wait(120)
            return future

    def kill_a_busy_worker():
        def busy():
            return [w.address for w in list(cluster.scheduler.workers.values()) if w.processing]

        psutil.Process(pids[wait_until(busy)[0]]).kill()
        killed.set()

    pids, killed = client.run(os.getpid), threading.Event()
    everyone_started = threading.Barrier(len(RUNS), action=kill_a_busy_worker)
    with (
        KillingClient(cluster, set_as_default=False) as killing,
        ThreadPoolExecutor(len(RUNS)) as pool,
    ):
        results = {name: pool.submit(run, model, killing) for name, run in RUNS.items()}
        for name, result in results.items():
            np.testing.assert_array_equal(result.result(), RUNS[name](model, 1))
    assert killed.is_set()


@pytest.mark.slow
def test_a_row_outlives_the_worker_that_has_just_finished_it(cluster, client, model):
    def rows_done():
        return sum(tasks_done(client).values()) - before

    jobs = [make_job(model, {"k": k}, {"of": "X^2", "t": 1}, 1) for k in range(1, 7)]
    expected = {job.key: solve(job, 1, lambda: False).value for job in jobs}
    before, pids, runner = (
        sum(tasks_done(client).values()),
        client.run(os.getpid),
        JobRunner(client),
    )
    ended = filter(None, dispatch(jobs, runner))
    first = next(ended)
    wait_until(lambda: rows_done() == len(jobs))
    for pid in pids.values():
        psutil.Process(pid).kill()
    wait_until(lambda: not set(pids) & set(cluster.scheduler.workers))
    client.nthreads()  # By its answer, the client has heard what was lost.
    assert {job.key: outcome.value for job, outcome in [first, *ended]} == expected
    runner.close()


@pytest.mark.slow
def test_a_run_whose_tasks_are_dropped_says_so(client, model):
    def drop(_):
        client.cancel([distributed.Future(key, client) for key in list(client.futures)])

    with pytest.raises(mlssa.SimulationError, match="dropped a task"):
        mlssa.estimate(
            model, "X^2", 1, half_width=1e-7, method="direct", workers=client, progress=drop,
            time_limit=60,
        )  # fmt: skip


@pytest.mark.slow
def test_a_batch_on_a_scheduler_gives_the_table_of_one_thread(client, folder):
    rows = "".join(f"m.xml,X^2,1,2,{k}\n" for k in (-1, *range(1, 12)))
    local = folder.run("model,of,t,half_width,k\n" + rows, "--workers", "1")
    before = sum(tasks_done(client).values())
    remote = folder.run(None, "--scheduler", client.scheduler.address, out=folder.path / "d.csv")
    assert (remote.status, remote.numbers) == (1, local.numbers)
    assert remote.column("message") == local.column("message")
    assert sum(tasks_done(client).values()) - before >= 12


@pytest.mark.slow
def test_a_cancelled_row_frees_its_worker(client, model):
    def executing():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())

    endless = {"of": "X^2", "t": 1, "half_width": 1e-7, "method": "direct", "time_limit": 600}
    runner = JobRunner(client)
    attempt = runner.start(make_job(model, {}, endless, 1), spread=False)
    wait_until(executing)
    attempt.cancel()
    assert wait_until(lambda: not executing())
    runner.close()


def test_an_address_that_is_no_scheduler_is_explained(folder):
    run = folder.run("model,of,t\nm.xml,X,1\n", "--scheduler", "nonsense://")
    assert (run.status, "tcp://HOST:PORT" in run.said) == (1, True)


def test_a_task_is_unpickled_without_building_its_kernels(model, monkeypatch):
    """A scheduler unpickles every task, and may have no compiler or a cache of its own."""

    class Scheduler(Executor):
        def submit(self, function, *args):
            with monkeypatch.context() as patch:
                patch.setattr(Runnable, "__init__", lambda *_: pytest.fail("a kernel was built"))
                unpickled = pickle.loads(pickle.dumps(args))
            future = Future()
            future.set_result(function(*unpickled))
            return future

    for name in ("estimate", "distribution", "simulate"):
        np.testing.assert_array_equal(RUNS[name](model, Scheduler()), RUNS[name](model, 1))


@pytest.mark.slow
def test_a_worker_without_a_compiler_is_reported(client, model, monkeypatch, tmp_path):
    def update(changes):
        before = {name: os.environ.get(name, "") for name in changes}
        os.environ.update(changes)
        return before

    monkeypatch.setenv("MLSSA_BACKEND", "compiled")
    broken = {"CC": "absent", "MLSSA_BACKEND": "compiled", "MLSSA_CACHE_DIR": str(tmp_path)}
    before = client.run(update, broken)
    try:
        results = [
            mlssa.estimate(model, "X", 1, workers=client),
            mlssa.distribution(model, "X", 1, workers=client),
            mlssa.simulate(model, 1, workers=client),
        ]
    finally:
        client.run(update, next(iter(before.values())))
    for result in results:
        (notice,) = result.notices
        assert "On a worker" in notice.message
        assert "no C compiler" in notice.message
