"""Write an expression tree as text that the parser reads back."""

from __future__ import annotations

import math

from mlssa.model.expression import Expr, fold

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(9)
# op: (sign, precedence of the result, least precedence on the left, on the right)
_INFIX = {
    "or": (" || ", _OR, _OR, _AND),
    "and": (" && ", _AND, _AND, _NOT),
    "lt": (" < ", _COMPARE, _SUM, _SUM),
    "le": (" <= ", _COMPARE, _SUM, _SUM),
    "eq": (" == ", _COMPARE, _SUM, _SUM),
    "mul": ("*", _PRODUCT, _PRODUCT, _POWER),
    "div": ("/", _PRODUCT, _PRODUCT, _POWER),
    "pow": ("^", _POWER, _ATOM, _ATOM),
}
# Shared subtrees are spelled out at each use, so the text can be exponentially long.
_LONGEST = 100_000

_Text = tuple[str, int]


def format_number(value: float) -> str:
    if math.isnan(value):
        return "(0/0)"
    if math.isinf(value):
        return "1e999" if value > 0 else "-1e999"
    return repr(float(value)).removesuffix(".0")


def format_expression(root: Expr) -> str:
    return fold([root], _visit)[0][0]


def _visit(current: Expr, args: list[_Text]) -> _Text:
    text, precedence = _spell(current, args)
    return (text, precedence) if len(text) <= _LONGEST else ("(...)", _ATOM)


def _within(part: _Text, least: int) -> str:
    return part[0] if part[1] >= least else f"({part[0]})"


def _spell(current: Expr, args: list[_Text]) -> _Text:
    op = current.op
    if op == "number":
        return format_number(current.value), _SIGNED if current.value < 0 else _ATOM
    if op in ("symbol", "time"):
        return current.value or "time", _ATOM
    if op == "snap":
        return args[0]
    if op == "neg":
        return "-" + _within(args[0], _PRODUCT), _PRODUCT
    if op == "not":
        return "!" + _within(args[0], _ATOM), _NOT
    if op == "add":
        terms = [_within(arg, _PRODUCT) for arg in args[1:]]
        rest = (f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms)
        return _within(args[0], _SUM) + "".join(rest), _SUM
    if op in _INFIX:
        sign, precedence, left, right = _INFIX[op]
        parts = [_within(args[0], left), *(_within(arg, right) for arg in args[1:])]
        return sign.join(parts), precedence
    if op == "if":
        return f"piecewise({args[1][0]}, {args[0][0]}, {args[2][0]})", _ATOM
    name = current.value[0] if op == "draw" else op
    return f"{name}({', '.join(text for text, _ in args)})", _ATOM
