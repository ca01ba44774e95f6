"""A formula means the same compiled, interpreted and in NumPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlssa._kernels import load_engine
from mlssa.codegen.background import load_kernel
from mlssa.codegen.program import Program
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.source import kernel_source
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import UNARY_FUNCTIONS, node, number, symbol
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import Launch
from tests.model.trees import BINARY
from tests.sampling.models import INSTRUCTION_SETS, model, run, when

X, Y = symbol("x"), symbol("y")
VALUES = [0, 1, -1, 2, 0.3, -2.5, 7, 150.5, 800, -800, 1e-310, 1e200, np.inf, -np.inf, np.nan]
OPERATIONS = [
    *(node(op, X) for op in (*UNARY_FUNCTIONS, "neg", "not")),
    *(node(op, X, Y) for op in BINARY),
    *(node("pow", X, number(n)) for n in (0, 2, 3, -2, 2.7, -1.3, 100)),
    node("if", X, Y, number(4)),
    node("snap", X, Y, number(1.5)),
    node("snap", X, number(2), Y),
]


def in_kernel(formulas, points, instruction_set=None):
    """The value of each formula at each (x, y), compiled if `instruction_set` is given."""
    runnable = Runnable(model({}, [], {"x": 0, "y": 0}, [when("false", x=0, y=0)]))
    program = Program(formulas, runnable.system.row_of)
    addresses = (0, 0)
    if instruction_set:
        addresses = load_kernel(kernel_source(program.shapes, [], []), instruction_set)[:2]
    bound, engine = runnable.bind(program, addresses), load_engine()
    grid = Timeline(runnable, [0], 0).grid().for_engine(runnable)
    results = np.empty((len(points), 1, 1, len(formulas), 1))
    for point, samples in zip(points, results, strict=True):
        network = runnable.starting_from(np.array([*point, *runnable.initial[2:]]))
        engine.tau_leap(network, grid, engine.Recorder.of_samples(bound, samples), Launch())
    return results[:, 0, 0, :, 0].T


def in_numpy(formulas, points):
    x, y = np.array(points, dtype=float).T
    return np.broadcast_arrays(x, *evaluate(formulas, {"x": x, "y": y}))[1:]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
def test_every_operation_agrees_on_ordinary_and_extreme_values(monkeypatch, instruction_set):
    monkeypatch.setenv("MLSSA_ISA", instruction_set)
    monkeypatch.setenv("MLSSA_BACKEND", "interpreted")
    points = list(itertools.product(VALUES, repeat=2))
    interpreted = in_kernel(OPERATIONS, points)
    np.testing.assert_array_equal(in_kernel(OPERATIONS, points, instruction_set), interpreted)
    for formula, ours, expected in zip(
        OPERATIONS, interpreted, in_numpy(OPERATIONS, points), strict=True
    ):
        np.testing.assert_allclose(ours, expected, rtol=1e-12, err_msg=formula.op)


# These operations round alike everywhere, so results must be equal to the last bit.
_TREES = st.recursive(
    st.sampled_from([X, Y]) | st.integers(-3, 3).map(number),
    lambda trees: st.one_of(
        st.builds(node, st.sampled_from(["neg", "not", "abs", "floor", "ceil", "sqrt"]), trees),
        st.builds(node, st.sampled_from(sorted({*BINARY} - {"pow", "div"})), trees, trees),
        st.builds(node, st.sampled_from(["add", "mul", "if"]), trees, trees, trees),
    ),
    max_leaves=10,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.lists(_TREES, min_size=1, max_size=4))
def test_the_interpreter_agrees_on_nested_formulas(formulas):
    points = [(0, 1), (2.5, -3), (7, 0.1), (np.nan, 2)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLSSA_BACKEND", "interpreted")
        np.testing.assert_array_equal(in_kernel(formulas, points), in_numpy(formulas, points))


VARYING = {
    "laws of time": model({"X": 0}, ["-> X: 9*(1 + sin(time))", "X -> : X*time"]),
    "rate rules": model(
        {"X": 0}, ["-> X: 20*V", "X -> : X"], {"V": 1, "g": 0.5}, rate_rules={"V": "g*V"}
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", VARYING)
def test_compiled_and_interpreted_formulas_give_the_same_paths(kind, monkeypatch):
    monkeypatch.setenv("MLSSA_BACKEND", "compiled")
    compiled = run(VARYING[kind], [1, 3], 200)
    monkeypatch.setenv("MLSSA_BACKEND", "interpreted")
    interpreted = run(VARYING[kind], [1, 3], 200)
    assert [notice.code for notice in (*compiled.notices, *interpreted.notices)] == ["interpreted"]
    np.testing.assert_array_equal(compiled.counts, interpreted.counts)
