"""What a batch adds to its estimates, how it grows with the table, and what Dask gains and costs.

Run it with `python -m benchmarks.batches` on an idle Linux machine with two cores or more.
"""

from __future__ import annotations

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster

import mlssa

_BIG_JOB_SECONDS = 30
_TINY_ROWS = 1000


def tiny_model() -> mlssa.Model:
    reactions = [mlssa.Reaction("-> X", rate="k"), mlssa.Reaction("X ->", rate="g")]
    return mlssa.Model({"X": 0}, {"k": 10, "g": 1}, reactions)


def timed_batch(folder: Path, rows: int) -> tuple[float, float, float]:
    """A command's seconds, those of them that were spent in `estimate`, and its peak megabytes."""
    (folder / "m.xml").write_text(tiny_model().to_sbml(), encoding="utf-8")
    table, out = folder / "jobs.csv", folder / f"results-{rows}.csv"
    lines = (f"m.xml,X,1,1,direct,{10 + row / rows}\n" for row in range(rows))
    table.write_text("model,of,t,half_width,method,k\n" + "".join(lines))
    command = [sys.executable, "-m", "mlssa", "batch", str(table), "--out", str(out), "--workers=1"]
    start = time.perf_counter()
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"the batch failed: see {out}.")
    with out.open(encoding="utf-8") as file:
        estimating = sum(float(row["seconds"]) for row in csv.DictReader(file))
    return seconds, estimating, usage.ru_maxrss / 1024


def tables() -> None:
    mlssa.estimate(tiny_model(), "X", 1, half_width=1)  # compiles the kernel
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1000, 10_000):
            seconds, estimating, megabytes = timed_batch(Path(folder), rows)
            print(
                f"{rows:,} rows: {seconds:.1f} s, {megabytes:.0f} MB; "
                f"{(seconds - estimating) / rows * 1e3:.2f} ms a row outside estimate"
            )


def traffic(client: Client) -> tuple[int, int]:
    """The tasks done so far, and the bytes that loopback has carried."""
    import psutil

    tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    return sum(tasks.values()), psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def measure(name: str, client: Client, run: Callable[[], Any]) -> float:
    """Time `run`. This process holds the scheduler and the client, so its CPU time is theirs."""
    (tasks, sent), start, cpu = traffic(client), time.perf_counter(), time.process_time()
    run()
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    tasks, sent = (now - then for now, then in zip(traffic(client), (tasks, sent), strict=True))
    print(
        f"{name}: {seconds:.1f} s, {tasks} tasks; each {cpu / tasks * 1e3:.1f} ms of scheduler "
        f"and client, {sent / tasks / 1e3:.1f} kB on the wire"
    )
    return seconds


def cluster() -> None:
    model = mlssa.load("gene_expression")

    def big_job(half_width: float, workers: Any) -> mlssa.Estimate:
        plain: dict[str, Any] = {"method": "direct", "control_variates": False}
        return mlssa.estimate(
            model, "D", 1, half_width=half_width, seed=1, workers=workers, **plain
        )

    big_job(200, 1)  # compiles the kernel
    trial = big_job(15, 1)
    half_width = trial.half_width * (trial.seconds / _BIG_JOB_SECONDS) ** 0.5
    seconds = []
    for workers in (1, 2):
        with (
            LocalCluster(
                n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            ) as local,
            Client(local) as client,
        ):
            big_job(30, client)  # the workers import mlssa
            name = f"One job on {workers} worker(s)"
            seconds.append(measure(name, client, lambda: big_job(half_width, client)))
            if workers == 2:
                grid = {"k": [10 + row / _TINY_ROWS for row in range(_TINY_ROWS)]}
                options: dict[str, Any] = {"half_width": 1, "method": "direct", "workers": client}
                measure(
                    f"{_TINY_ROWS:,} tiny rows on 2 workers",
                    client,
                    lambda: mlssa.sweep(tiny_model(), "X", 1, grid, **options),  # noqa: B023
                )
    print(f"Two workers against one: {seconds[0] / seconds[1]:.2f} times as fast")


def main() -> None:
    os.environ["MLSSA_ONLY_PATHS"] = "1"  # The tiny model would otherwise be solved.
    tables()
    cluster()


if __name__ == "__main__":
    main()
