import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import pytest

from mlssa.sampling.execution.pool import WorkerPool


class Reciprocal(NamedTuple):
    of: int
    work: float = 1.0  # so little that all travel in one parcel

    def __call__(self, _):
        return 1 / self.of


@pytest.mark.slow
def test_the_results_before_a_failure_are_taken_whatever_runs_the_tasks():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        for workers in (1, 3, processes):
            taken = []
            with WorkerPool(workers) as pool, pytest.raises(ZeroDivisionError):
                pool.run(map(Reciprocal, [1, 2, 4, 0, 5]), taken.append, lambda: None)
            assert taken == [1, 0.5, 0.25]
