"""Derivatives and degrees of expression trees."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from mlssa.model.expression import ONE, ZERO, Expr, add, choose, fold, mul, node, number, walk

DIFFERENCE_STEP = 1e-5  # near the cube root of round-off, where a central difference is best
# The slope of each function, from its argument x and its value y.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda x, y: -ONE,
    "abs": lambda x, y: choose(node("lt", x, ZERO), -ONE, ONE),
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "ln": lambda x, y: 1 / x,
    "log10": lambda x, y: (1 / math.log(10)) / x,
    "sin": lambda x, y: node("cos", x),
    "cos": lambda x, y: -node("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / node("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / node("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: node("cosh", x),
    "cosh": lambda x, y: node("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: 1 / node("sqrt", x * x + 1),
    "acosh": lambda x, y: 1 / node("sqrt", x * x - 1),
    "atanh": lambda x, y: 1 / (1 - x * x),
    "factorial": lambda x, y: (
        (node("factorial", x + DIFFERENCE_STEP) - node("factorial", x - DIFFERENCE_STEP))
        / (2 * DIFFERENCE_STEP)
    ),
}


def derivative(root: Expr, variable: Expr, *, trend: bool = False) -> Expr:
    """The derivative with respect to a leaf.

    Steps, such as comparisons and `floor`, are flat. With `trend`, they take instead a slope in
    the direction in which they step, which is all that a control variate needs.
    """

    def visit(current: Expr, slopes: list[Expr]) -> Expr:
        if current is variable:
            return ONE
        if all(slope is ZERO for slope in slopes):
            return ZERO
        return _chain_rule(current, slopes, trend)

    return fold([root], visit)[0]


def degrees(roots: Iterable[Expr], is_variable: Callable[[Expr], bool]) -> dict[Expr, float]:
    """Each part's degree as a polynomial in some leaves. It is infinite if it is no polynomial."""
    found: dict[Expr, float] = {}
    for part in walk(roots):
        op, own = part.op, [found[arg] for arg in part.args]
        if not any(own):
            found[part] = float(is_variable(part))
        elif op in ("add", "neg"):
            found[part] = max(own)
        elif op == "mul":
            found[part] = sum(own)
        elif op == "snap" or (op == "div" and not own[1]):
            found[part] = own[0]
        elif op == "pow" and part.args[1].op == "number" and part.args[1].value % 1 == 0:
            found[part] = own[0] * part.args[1].value if part.args[1].value > 0 else math.inf
        else:
            found[part] = math.inf
    return found


def _times(slope: Expr, *factors: Expr) -> Expr:
    return ZERO if slope is ZERO or ZERO in factors else mul(slope, *factors)


def _chain_rule(current: Expr, slopes: list[Expr], trend: bool) -> Expr:
    op, args = current.op, current.args
    if op in _SLOPES:
        return _times(slopes[0], _SLOPES[op](args[0], current))
    if op == "snap":
        return slopes[0]
    if op == "add":
        return add(*slopes)
    if op == "mul":
        return add(*(_times(s, *args[:i], *args[i + 1 :]) for i, s in enumerate(slopes)))
    if op == "div":
        return (slopes[0] - _times(slopes[1], current)) / args[1]
    if op == "pow":
        base, exponent = args
        lower = number(exponent.value - 1) if exponent.op == "number" else exponent - 1
        by_exponent = _times(slopes[1], current, node("ln", base))
        return _times(slopes[0], exponent, ONE if lower is ZERO else base**lower) + by_exponent
    if op == "if":
        return choose(args[0], slopes[1], slopes[2])
    if op in ("min", "max"):
        first, second = slopes if op == "min" else reversed(slopes)
        return choose(node("le", *args), first, second)
    if op == "rem":
        return slopes[0] - _times(slopes[1], (args[0] - current) / args[1])
    if not trend or op == "eq":
        return ZERO
    if op in ("lt", "le"):
        return slopes[1] - slopes[0]
    return -slopes[0] if op == "not" else add(*slopes)
