"""The master equation's kernels on each instruction set, beside SciPy on random networks."""

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from mlssa._kernels import available, load_engine


@pytest.fixture(params=available())
def engine(request, monkeypatch):
    monkeypatch.setenv("MLSSA_ISA", request.param)
    return load_engine()


def nothing():
    pass


def random_chain(seed):
    """Some points of a lattice, with random jumps between them and a few that go far."""
    generator = np.random.default_rng(seed)
    width, size = generator.integers(1, 4), generator.choice([1, 9, 150, 600])
    states = np.unique(generator.integers(0, round(size ** (1 / width)) + 2, (size, width)), axis=0)
    number = {tuple(state): place for place, state in enumerate(states)}
    jumps = generator.integers(-1, 2, (generator.integers(1, 9), width))
    edges = [
        (place, 0 if generator.random() < 0.01 else number.get(tuple(state + jump), -1))
        for place, state in enumerate(states)
        for jump in jumps
    ]
    source, target = np.array([e for e in edges if e[0] != e[1]], np.int32).reshape(-1, 2).T.copy()
    start = np.searchsorted(source, np.arange(len(states) + 1)).astype(np.int32)
    rate, matrix = generator.lognormal(size=len(source)), np.zeros((len(states), len(states) + 1))
    np.add.at(matrix, (source, target), rate)
    generator_matrix = matrix[:, :-1] - np.diag(matrix.sum(axis=1))
    return (
        states.astype(float),
        start,
        target,
        rate,
        generator_matrix,
        generator.random(len(states)),
    )


@pytest.mark.parametrize("seed", range(12))
def test_elimination_solves_both_ways(engine, seed):
    states, start, target, rate, matrix, given = random_chain(seed)
    component = engine.strong_components(start, target)
    count, labels = connected_components(sparse.csr_array(matrix), connection="strong")
    assert len(set(zip(component, labels, strict=True))) == count == component.max() + 1
    fronts = engine.dissect(states, np.ones(states.shape[1]), start, target, component, nothing)
    factors = engine.Elimination(start, target, component, *fronts)
    factors.factorise(rate, np.full(len(states), 0.3), nothing)
    shifted = 0.3 * np.eye(len(states)) - matrix
    assert np.allclose(factors.solve(given), linalg.solve(shifted.T, given), rtol=1e-10, atol=0)
    assert np.allclose(factors.solve(given, True), linalg.solve(shifted, given), rtol=1e-10, atol=0)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("backward", [False, True])
def test_powers_of_the_jump_matrix(engine, seed, backward):
    _, start, target, rate, matrix, given = random_chain(seed)
    total, _ = engine.sum_by_state(start, target, rate)
    diagonals, clock = engine.Diagonals(start, target, backward), total.max() + 1
    diagonals.fill(rate, total, clock)
    diagonals.share_vectors()
    jump = np.eye(len(given)) + (matrix if backward else matrix.T) / clock
    powers = np.array([given, jump @ given, jump @ jump @ given])
    weights, tails = np.array([0.0, 2.0, 3.0]), np.array([5.0, 7.0, 11.0])
    found = diagonals.sums(given, weights, tails, nothing)
    expected = [weights @ powers, tails @ powers, jump @ powers[2]]
    assert np.allclose(found[:3], expected, rtol=1e-12, atol=0)
    powers[2] = 2 * powers[2] - given
    expected = [weights @ powers, tails @ powers, 2 * jump @ powers[2] - powers[1]]
    found = diagonals.sums(given, weights, tails, nothing, np.full(4, np.inf))
    assert np.allclose(found[:3], expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_distinct_rows_keep_their_order(engine, seed):
    rows = np.random.default_rng(seed).integers(0, 4, (200, seed + 1)).astype(float)
    count, places = engine.distinct_rows(moved := rows.copy())
    assert moved[:count].tolist() == [*map(list, dict.fromkeys(map(tuple, rows)))]
    assert np.array_equal(moved[places], rows)
