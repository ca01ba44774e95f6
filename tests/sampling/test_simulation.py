import concurrent.futures

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import mlssa
from tests.sampling.fit import assert_mean, assert_poisson
from tests.sampling.models import model, run, when

BIRTHS = model({"X": 0}, ["-> X: 40", "X -> : X"])
HALVED = model({"X": 0}, ["-> X: 40", "X -> : X"], events=[when("time >= 2", X="X/2")])


def test_each_output_time_has_its_own_law(both_engines, every_instruction_set):
    times = np.array([0.01, 0.5, 4])
    counts = run(BIRTHS, times, 5000)["X"]
    for column, mean in enumerate(40 * (1 - np.exp(-times))):
        assert_poisson(counts[:, column], mean)


@pytest.mark.parametrize("tau", [None, 0.5])
def test_a_row_is_one_path_throughout(both_engines, every_instruction_set, tau):
    counts = run(model({"X": 1}, ["X -> 2 X: X"]), np.linspace(0, 5, 21), 300, tau=tau)["X"]
    assert (np.diff(counts) >= 0).all()
    assert counts[:, -1].min() < 50 < counts[:, -1].max()


@pytest.mark.parametrize("tau", [None, 0.1])
def test_one_seed_gives_the_same_paths_for_any_workers(both_engines, tau):
    alone = run(HALVED, [1, 3], 3000, tau=tau).counts
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        for workers in (3, pool):
            assert (run(HALVED, [1, 3], 3000, tau=tau, workers=workers).counts == alone).all()


@pytest.mark.parametrize("paths", [1, 1200])
def test_one_seed_gives_the_same_exact_paths_for_any_output_times(both_engines, paths):
    times = np.linspace(0, 4, 1001)
    many, few = (run(HALVED, each, paths).counts for each in (times, times[::100]))
    np.testing.assert_array_equal(many[:, ::100], few)


def test_no_two_paths_are_copies(both_engines):
    counts = run(BIRTHS, np.linspace(0, 4, 21), 3000)["X"]
    assert len(np.unique(counts, axis=0)) == 3000


def test_runs_without_a_seed_differ_and_can_be_repeated():
    first, second = (run(BIRTHS, [1, 2], 50, seed=None) for _ in range(2))
    assert (first.counts != second.counts).any()
    assert (run(BIRTHS, [1, 2], 50, seed=first.seed).counts == first.counts).all()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("tau", [None, 0.25])
def test_a_large_first_order_network_has_the_means_of_its_rate_equations(both_engines, tau):
    size, random = 150, np.random.default_rng(1)
    source, target = random.integers(size, size=(2, 4 * size))
    rates = random.uniform(0, 0.3, len(source)) * (1 + (source < size / 2))
    laws = [f"S{a} -> S{b}: {k}*S{a}" for a, b, k in zip(source, target, rates, strict=True)]
    # Leaps start high enough that none is clamped, which would make them non-linear.
    start = (np.arange(size) % 7 + 3) * (1000 if tau else 1)
    network = model({f"S{i}": int(n) for i, n in enumerate(start)}, laws)
    flows = sparse.csr_array((rates, (target, source)), (size, size))
    flows -= sparse.diags_array(flows.sum(axis=0))
    if tau:
        expected = np.linalg.matrix_power(np.eye(size) + tau * flows.toarray(), 4) @ start
    else:
        expected = expm_multiply(flows, start.astype(float))
    counts = run(network, 1, 600, tau=tau).counts[:, 0]
    assert (counts.sum(axis=1) == start.sum()).all()
    for group in np.array_split(np.arange(size), 15):
        assert_mean(counts[:, group].sum(axis=1), expected[group].sum())
    assert_mean(counts @ (expected - start), expected @ (expected - start))


def test_a_result_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"800,000\.0 GB.*estimate\(\)"):
        run(BIRTHS, np.arange(1000), 10**11)


@pytest.mark.parametrize(
    "arguments, kind, words",
    [
        ({"model": "gene_expression"}, TypeError, "mlssa.load"),
        ({"times": []}, ValueError, "empty"),
        ({"times": -1}, ValueError, "not negative"),
        ({"times": [1, np.nan]}, ValueError, "finite"),
        ({"times": [2, 1]}, ValueError, "must increase"),
        ({"times": "1"}, TypeError, "number"),
        ({"paths": 0}, ValueError, "at least 1"),
        ({"paths": 2.5}, TypeError, "whole number"),
        ({"seed": -1}, ValueError, "seed"),
        ({"method": "gillespie"}, ValueError, "'direct', 'tau-leap'"),
        ({"tau": 0.1}, ValueError, 'tau= and method="tau-leap" go together'),
        ({"method": "hybrid", "tau": 0.1}, ValueError, "go together"),
        ({"method": "tau-leap", "tau": 0}, ValueError, "positive"),
        ({"method": "tau-leap", "tau": 1e-12}, ValueError, "longer step"),
        ({"workers": "all"}, TypeError, "workers"),
    ],
)
def test_a_wrong_argument_is_named(arguments, kind, words):
    with pytest.raises(kind, match=words):
        mlssa.simulate(**{"model": BIRTHS, "times": 1} | arguments)


def test_a_notice_counts_the_paths_whose_first_time_is_cut_off():
    decay = mlssa.Model({"X": 1}, reactions=[mlssa.Reaction("X ->", 1)])
    paths = mlssa.simulate(decay, [1], paths=100, of="first_time(X == 0)", seed=1)
    (notice,) = (each for each in paths.notices if each.code == "cut_off")
    assert f"{paths['X'].sum()} of 100 paths had not met" in notice.message
    for end, of in ((1, "ever(X == 0)"), (100, "first_time(X == 0)")):
        notices = mlssa.simulate(decay, end, paths=100, of=of, seed=1).notices
        assert "cut_off" not in [each.code for each in notices]
