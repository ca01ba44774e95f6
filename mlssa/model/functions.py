"""The functions of MathML and of users' formulas, written with the few kinds of node."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence

from mlssa.model.expression import (
    ONE,
    UNARY_FUNCTIONS,
    ZERO,
    Expr,
    add,
    choose,
    fold,
    mul,
    node,
    number,
    with_args,
)


def _chain(compare: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda *args: _all(*itertools.starmap(compare, itertools.pairwise(args)))


def _reduce(op: str, *args: Expr) -> Expr:
    return functools.reduce(lambda left, right: node(op, left, right), args)


def _not(arg: Expr) -> Expr:
    return node("not", arg)


def _all(*args: Expr) -> Expr:
    return _reduce("and", *args) if args else ONE


def _any(*args: Expr) -> Expr:
    return _reduce("or", *args) if args else ZERO


def _xor(*args: Expr) -> Expr:
    return functools.reduce(lambda a, b: _not(node("eq", _not(a), _not(b))), args, ZERO)


def _piecewise(*args: Expr) -> Expr:
    """value, condition, value, condition, ..., otherwise. With no match it is undefined."""
    result = args[-1] if len(args) % 2 else number(float("nan"))
    for value, condition in reversed(list(zip(args[0::2], args[1::2], strict=False))):
        result = choose(condition, value, result)
    return result


def _quotient(dividend: Expr, divisor: Expr) -> Expr:
    ratio = dividend / divisor
    return choose(node("lt", ratio, ZERO), node("ceil", ratio), node("floor", ratio))


def _log(base: Expr, arg: Expr) -> Expr:
    return node("log10", arg) if base is number(10) else node("ln", arg) / node("ln", base)


def _root(degree: Expr, arg: Expr) -> Expr:
    return node("sqrt", arg) if degree is number(2) else arg ** (1 / degree)


def _reciprocal_of(op: str) -> Callable[[Expr], Expr]:
    return lambda arg: 1 / node(op, arg)


def _of_reciprocal(op: str) -> Callable[[Expr], Expr]:
    return lambda arg: node(op, 1 / arg)


_RECIPROCALS = {
    "sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh",
}  # fmt: skip

# name: (builder, fewest arguments, most arguments)
FUNCTIONS: dict[str, tuple[Callable[..., Expr], int, float]] = {
    **{op: (functools.partial(node, op), 1, 1) for op in UNARY_FUNCTIONS},
    **{name: (_reciprocal_of(op), 1, 1) for name, op in _RECIPROCALS.items()},
    **{f"a{name}": (_of_reciprocal(f"a{op}"), 1, 1) for name, op in _RECIPROCALS.items()},
    "pow": (lambda base, exponent: base**exponent, 2, 2),
    "log": (_log, 2, 2),
    "log2": (functools.partial(_log, number(2)), 1, 1),
    "root": (_root, 2, 2),
    "rem": (functools.partial(node, "rem"), 2, 2),
    "quotient": (_quotient, 2, 2),
    "min": (functools.partial(_reduce, "min"), 1, math.inf),
    "max": (functools.partial(_reduce, "max"), 1, math.inf),
    "piecewise": (_piecewise, 1, math.inf),
    "lt": (_chain(lambda a, b: node("lt", a, b)), 1, math.inf),
    "leq": (_chain(lambda a, b: node("le", a, b)), 1, math.inf),
    "gt": (_chain(lambda a, b: node("lt", b, a)), 1, math.inf),
    "geq": (_chain(lambda a, b: node("le", b, a)), 1, math.inf),
    "eq": (_chain(lambda a, b: node("eq", a, b)), 1, math.inf),
    "neq": (lambda a, b: _not(node("eq", a, b)), 2, 2),
    "and": (_all, 0, math.inf),
    "or": (_any, 0, math.inf),
    "xor": (_xor, 0, math.inf),
    "not": (_not, 1, 1),
    "implies": (lambda a, b: node("or", _not(a), b), 2, 2),
}
FUNCTIONS |= {
    f"arc{name}": FUNCTIONS[f"a{name}"] for name in (*_RECIPROCALS, *_RECIPROCALS.values())
}
FUNCTIONS |= {"ceiling": FUNCTIONS["ceil"], "power": FUNCTIONS["pow"]}


def call(name: str, args: Sequence[Expr]) -> Expr:
    """Apply one of `FUNCTIONS`. `log` takes the base first, and `root` the degree."""
    build, fewest, most = FUNCTIONS[name]
    if name == "log" and len(args) == 1:
        raise ValueError("log(x) is ambiguous. Write ln(x) or log10(x).")
    if not fewest <= len(args) <= most:
        wanted = f"{fewest}" if fewest == most else f"at least {fewest}"
        raise ValueError(f"{name} takes {wanted} argument(s), not {len(args)}.")
    return build(*args)


_CANONICAL: dict[str, Callable[..., Expr]] = {
    "add": lambda *args: functools.reduce(add, args),
    "mul": lambda *args: functools.reduce(mul, args),
    "neg": operator.neg, "div": operator.truediv, "pow": operator.pow, "if": choose,
}  # fmt: skip


def canonical(roots: Iterable[Expr]) -> list[Expr]:
    """One tree for all spellings of the same arithmetic, such as a + b + c and (a + b) + 1*c."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        return _CANONICAL[old.op](*args) if old.op in _CANONICAL else with_args(old, args)

    return fold(roots, visit)
