"""Evaluate expression trees on numbers or arrays, with IEEE arithmetic throughout."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.model.draw_moments import moments
from mlssa.model.draws import full_arguments
from mlssa.model.expression import Expr, fold


def _factorial(value: float) -> float:
    try:
        return math.gamma(value + 1) if value > -1 else math.nan
    except OverflowError:
        return math.inf


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args) * 1.0


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *args: functools.reduce(np.add, args),
    "mul": lambda *args: functools.reduce(np.multiply, args),
    "neg": np.negative, "div": np.divide, "pow": np.power, "rem": np.fmod,
    "min": np.minimum, "max": np.maximum,
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "ln": np.log, "log10": np.log10,
    "floor": np.floor, "ceil": np.ceil, "factorial": np.vectorize(_factorial, otypes=[float]),
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh,
    "lt": _as_number(np.less), "le": _as_number(np.less_equal), "eq": _as_number(np.equal),
    "and": _as_number(np.logical_and), "or": _as_number(np.logical_or),
    "not": _as_number(np.logical_not),
    "if": lambda condition, then, otherwise: np.where(condition != 0, then, otherwise),
    "snap": lambda x, edge, tolerance: np.where(np.abs(x - edge) < tolerance, edge, x),
}  # fmt: skip


def decided_value(formula: Expr, known: Mapping[str, float]) -> float | None:
    """Its value, if the `known` ids decide it whatever the other ids and the time are."""

    def visit(part: Expr, args: list[float | None]) -> float | None:
        if part.op in ("symbol", "time", "draw"):
            return known.get(part.value)
        if None not in args:
            return float(_OPERATIONS[part.op](*args) if args else part.value)
        if part.op == "if":
            branches = args[1:] if args[0] is None else [args[1] if args[0] else args[2]]
            return branches[0] if len(set(branches)) == 1 else None
        is_zero = 0 in args if part.op == "mul" else part.op in ("div", "snap") and args[0] == 0
        return 0.0 if is_zero else None

    with np.errstate(all="ignore"):
        return fold([formula], visit)[0]


def evaluate(roots: Iterable[Expr], values: Mapping[str, Any], time: Any = 0.0) -> list[Any]:
    """The value of each root. Values and time are floats, or float arrays that broadcast.

    A random draw gives its mean.
    """

    def visit(current: Expr, args: list[Any]) -> Any:
        if current.op == "number":
            return current.value
        if current.op == "symbol":
            return values[current.value]
        if current.op == "time":
            return time
        if current.op == "draw":
            known = dict(zip(current.args, args, strict=True))
            full = [known.get(a, a.value) for a in full_arguments(current.value[0], current.args)]
            return np.vectorize(moments, otypes=[float, float])(current.value[0], *full)[0]
        return _OPERATIONS[current.op](*args)

    with np.errstate(all="ignore"):
        return fold(roots, visit)


def tabulate(
    roots: Sequence[Expr], values: Mapping[str, Any], size: int, time: Any = 0.0
) -> NDArray[np.float64]:
    """Roots × points, for values that are floats or arrays of this `size`."""
    table = np.empty((len(roots), size))
    for row, value in zip(table, evaluate(roots, values, time), strict=True):
        row[:] = value
    return table
