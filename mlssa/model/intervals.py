"""Interval arithmetic in time: formulas that bound a formula over a window [start, end]."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

from mlssa.model.expression import ONE, TIME, ZERO, Expr, add, choose, fold, node, number
from mlssa.model.functions import call

Interval = tuple[Expr, Expr]

_ANYTHING = number(-math.inf), number(math.inf)
_RISING = ("exp", "floor", "ceil", "atan", "sinh", "tanh", "asinh")
# Rising functions with a limited domain: (lowest, highest) argument.
_DOMAINS = {
    "sqrt": (0, math.inf), "ln": (0, math.inf), "log10": (0, math.inf),
    "acosh": (1, math.inf), "asin": (-1, 1), "atanh": (-1, 1),
}  # fmt: skip
_LEAST_FACTORIAL = 0.8856031944108886  # at 0.4616, the only minimum above -1
_FACTORIAL_RISES_FROM = 0.47  # just past that minimum


def bounds(
    roots: list[Expr], start: Expr, end: Expr, others: Mapping[Expr, Interval] | None = None
) -> list[Interval]:
    """The (lowest, highest) value of each root while time lies in [start, end], and `others` lie
    in their intervals.
    """
    moving = {TIME: (start, end), **(others or {})}

    def visit(current: Expr, args: list[Interval]) -> Interval:
        if current in moving:
            return moving[current]
        if all(low is high is arg for (low, high), arg in zip(args, current.args, strict=True)):
            return current, current
        return _apply(current.op, args)

    return fold(roots, visit)


def truth(interval: Interval) -> Interval:
    """(surely true, possibly true) for any number in the interval."""
    low, high = interval
    surely = node("or", _less(ZERO, low), _less(high, ZERO))
    return surely, node("or", low, high)


def _less(a: Expr, b: Expr) -> Expr:
    return node("lt", a, b)


def _hull(*values: Expr) -> Interval:
    distinct = list(dict.fromkeys(values))
    return call("min", distinct), call("max", distinct)


def _either(test: Expr, yes: Interval, no: Interval) -> Interval:
    return choose(test, yes[0], no[0]), choose(test, yes[1], no[1])


def _holds_zero(x: Interval) -> Expr:
    return node("and", node("le", x[0], ZERO), node("le", ZERO, x[1]))


def _multiply(x: Interval, y: Interval) -> Interval:
    return _hull(*(a * b for a in x for b in y))


def _divide(x: Interval, y: Interval) -> Interval:
    corners = _hull(*(a / b for a in x for b in y))
    if y[0] is y[1]:
        return corners
    return _either(_crosses_pole(y), _ANYTHING, corners)


def _crosses_pole(x: Interval) -> Expr:
    """Whether 1/x jumps. It does from -0.0, which compares as equal to zero."""
    below = node("or", _less(x[0], ZERO), _less(1 / x[0], ZERO))
    return node("and", below, node("le", ZERO, x[1]))


def _absolute(x: Interval) -> Interval:
    low, high = _hull(*(node("abs", end) for end in x))
    return choose(_holds_zero(x), ZERO, low), high


def _power(x: Interval, y: Interval) -> Interval:
    # Only a whole power is defined for a negative base, and its sign alternates.
    whole = node("eq", node("floor", y[0]), y[1])
    if y[0] is not y[1]:
        whole = node("and", whole, node("eq", *y))
    low, high = (choose(whole, end, node("max", end, ZERO)) for end in x)
    nearest_zero = node("min", node("max", low, ZERO), high)
    corners = _hull(*(base**exponent for base in (low, nearest_zero, high) for exponent in y))
    wild = node("and", _less(y[0], ZERO), _crosses_pole((low, high)))
    if y[0] is not y[1]:
        wild = node("or", wild, node("and", _less(x[0], ZERO), node("not", whole)))
    return _either(wild, _ANYTHING, corners)


def _passes(x: Interval, phase: float, period: float) -> Expr:
    """Whether the interval holds phase + k·period for a whole k."""
    return _less(*(node("floor", (end - phase) / period) for end in x))


def _wave(op: str, x: Interval) -> Interval:
    peak = math.pi / 2 if op == "sin" else 0.0
    low, high = _hull(*(node(op, end) for end in x))
    low = choose(_passes(x, peak + math.pi, math.tau), -ONE, low)
    return low, choose(_passes(x, peak, math.tau), ONE, high)


def _remainder(x: Interval, y: Interval) -> Interval:
    size = _absolute(y)[1]
    anything = choose(_less(x[0], ZERO), -size, ZERO), size
    if y[0] is not y[1]:
        return anything
    ends = node("rem", x[0], y[0]), node("rem", x[1], y[0])
    one_period = node("and", _less(x[1] - x[0], size * 0.5), node("le", *ends))
    return _either(one_period, ends, anything)


def _apply(op: str, args: list[Interval]) -> Interval:
    x, y = args[0], args[-1]
    match op:
        case "add":
            return add(*(low for low, _ in args)), add(*(high for _, high in args))
        case "neg":
            return -x[1], -x[0]
        case "mul":
            return functools.reduce(_multiply, args)
        case "div":
            return _divide(x, y)
        case "pow":
            return _power(x, y)
        case "rem":
            return _remainder(x, y)
        case "snap":
            fixed = call("and", [node("eq", *ends) for ends in args])
            snapped = node(op, *(low for low, _ in args))
            return _either(fixed, (snapped, snapped), (x[0] - y[1], x[1] + y[1]))
        case "abs":
            return _absolute(x)
        case "min" | "max":
            return node(op, x[0], y[0]), node(op, x[1], y[1])
        case "sin" | "cos":
            return _wave(op, x)
        case "tan":
            ends = node(op, x[0]), node(op, x[1])
            return _either(_passes(x, math.pi / 2, math.pi), _ANYTHING, ends)
        case "cosh":
            low, high = _absolute(x)
            return node(op, low), node(op, high)
        case "acos":
            low, high = _apply("asin", args)
            return math.pi / 2 - high, math.pi / 2 - low
        case "factorial":
            low, high = _hull(*(node(op, end) for end in x))
            return choose(
                _less(x[0], number(_FACTORIAL_RISES_FROM)), number(_LEAST_FACTORIAL), low
            ), high
        case "lt" | "le":
            return node(op, x[1], y[0]), node(op, x[0], y[1])
        case "eq":
            surely = node("and", node("eq", x[0], y[1]), node("eq", x[1], y[0]))
            return surely, node("and", node("le", x[0], y[1]), node("le", y[0], x[1]))
        case "and" | "or":
            x, y = truth(x), truth(y)
            return node(op, x[0], y[0]), node(op, x[1], y[1])
        case "not":
            return node(op, truth(x)[1]), node(op, truth(x)[0])
        case "if":
            surely, possibly = truth(x)
            both = node("min", args[1][0], y[0]), node("max", args[1][1], y[1])
            return _either(surely, args[1], _either(possibly, both, y))
    if op not in _RISING:
        lowest, highest = map(number, _DOMAINS[op])
        x = node("max", x[0], lowest), node("min", x[1], highest)
    return node(op, x[0]), node(op, x[1])
