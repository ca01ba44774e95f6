import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlssa.model.enclosures import UNBOUNDED, enclosures
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, UNARY_FUNCTIONS, node, number, symbol
from mlssa.model.intervals import bounds
from mlssa.model.parser import parse
from tests.model.trees import BINARY

_POINTS = np.arange(25) / 4  # quarters, on which ties and poles fall exactly
STARTS, ENDS = (_POINTS[side] for side in np.triu_indices(len(_POINTS)))
OPERANDS = ["time", "time - 2", "-(2 - time)", "3 - time", "floor(time)", "2", "-1", "0.5", "-2"]


def limits(formula, starts, ends):
    (interval,) = bounds([formula], symbol("start"), symbol("end"))
    return evaluate(interval, {"start": starts, "end": ends})


def assert_bounded(formula):
    """A NaN bound or value makes no claim: the kernels shrink the window or raise."""
    low, high = limits(formula, STARTS, ENDS)
    (values,) = evaluate([formula], {}, np.linspace(STARTS, ENDS, 49))
    with np.errstate(invalid="ignore"):
        slack = 1e-9 * (1 + np.abs(values))
        assert not np.any((values < low - slack) | (values > high + slack))


@pytest.mark.parametrize("op", [*UNARY_FUNCTIONS, "neg", "not"])
def test_the_bounds_of_a_function_hold_its_values(op):
    for text in (*OPERANDS, "time/3 - 1", "5*time"):
        assert_bounded(node(op, parse(text, [])))


@pytest.mark.parametrize("op", BINARY)
def test_the_bounds_of_an_operator_hold_its_values(op):
    for left in OPERANDS:
        for right in OPERANDS:
            assert_bounded(node(op, parse(left, []), parse(right, [])))


_DEFINED_EVERYWHERE = st.recursive(
    st.just(TIME) | st.integers(-3, 3).map(number),
    lambda trees: st.one_of(
        st.builds(node, st.sampled_from(["neg", "not", "abs", "sin", "cos", "floor"]), trees),
        st.builds(node, st.sampled_from(sorted({*BINARY} - {"div", "pow", "rem"})), trees, trees),
        st.builds(node, st.sampled_from(["add", "mul", "if"]), trees, trees, trees),
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, database=None)
@given(_DEFINED_EVERYWHERE)
def test_the_bounds_of_a_nested_formula_hold_its_values(formula):
    assert np.isfinite(limits(formula, STARTS, ENDS)[1]).all()
    assert_bounded(formula)


@pytest.mark.parametrize(
    "text", ["time^2/(1 + time^2)", "sin(time)*exp(-time)", "rem(time, 2)", "2^time", "tan(time)"]
)
def test_bounds_close_in_as_the_window_shrinks(text):
    low, high = limits(parse(text, []), 1.3, 1.3 + 1e-9)
    assert 0 < high - low < 1e-7


@pytest.mark.parametrize(
    "text",
    [
        "3*x^2/(25 + x^2)",
        "x*y/(1 + x + y)",
        "x^40/(5^40 + x^40) > 0.5",
        "y*exp(x) - exp(x)",
        "piecewise(y/x, x > 3, -y)",
    ],
)
@pytest.mark.parametrize(("low", "high"), [(0, 4), (2, 9), (0, UNBOUNDED), (7, UNBOUNDED)])
def test_an_enclosure_holds_every_value_even_where_its_ends_overflow(text, low, high):
    formula, x = parse(text, ["x", "y"]), np.linspace(low, min(high, 500), 200)
    ranges = {symbol("x"): (float(low), float(high)), symbol("y"): (0.0, 3.0)}
    least, most = enclosures([formula], ranges, {})[formula]
    (values,) = evaluate([formula], {"x": x, "y": np.linspace(0, 3, 7)[:, None]})
    assert least - 1e-9 <= values.min() <= values.max() <= most + 1e-9


def test_the_enclosure_of_a_hill_function_shows_its_limit():
    formula = parse("3*x^2/(25 + x^2)", ["x"])
    found = enclosures([formula], {symbol("x"): (10.0, UNBOUNDED)}, {})[formula]
    assert found == pytest.approx((300 / 125, 3))
