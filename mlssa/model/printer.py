"""Write an expression tree as text that the parser reads back."""

from __future__ import annotations

import math
from enum import IntEnum, auto

from mlssa.model.expression import Expr, fold


class _Rank(IntEnum):
    """The precedence of operators, from the loosest to the tightest."""

    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARE = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGNED = auto()
    POWER = auto()
    ATOM = auto()


# op: (sign, precedence of the result, least precedence on the left, on the right)
_INFIX = {
    "or": (" || ", _Rank.OR, _Rank.OR, _Rank.AND),
    "and": (" && ", _Rank.AND, _Rank.AND, _Rank.NOT),
    "lt": (" < ", _Rank.COMPARE, _Rank.SUM, _Rank.SUM),
    "le": (" <= ", _Rank.COMPARE, _Rank.SUM, _Rank.SUM),
    "eq": (" == ", _Rank.COMPARE, _Rank.SUM, _Rank.SUM),
    "mul": ("*", _Rank.PRODUCT, _Rank.PRODUCT, _Rank.POWER),
    "div": ("/", _Rank.PRODUCT, _Rank.PRODUCT, _Rank.POWER),
    "pow": ("^", _Rank.POWER, _Rank.ATOM, _Rank.ATOM),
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
    return (text, precedence) if len(text) <= _LONGEST else ("(...)", _Rank.ATOM)


def _within(part: _Text, least: int) -> str:
    return part[0] if part[1] >= least else f"({part[0]})"


def _spell(current: Expr, args: list[_Text]) -> _Text:
    op = current.op
    if op == "number":
        return format_number(current.value), _Rank.SIGNED if current.value < 0 else _Rank.ATOM
    if op in ("symbol", "time"):
        return current.value or "time", _Rank.ATOM
    if op == "snap":
        return args[0]
    if op == "neg":
        return "-" + _within(args[0], _Rank.PRODUCT), _Rank.PRODUCT
    if op == "not":
        return "!" + _within(args[0], _Rank.ATOM), _Rank.NOT
    if op == "add":
        terms = [_within(arg, _Rank.PRODUCT) for arg in args[1:]]
        rest = (f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms)
        return _within(args[0], _Rank.SUM) + "".join(rest), _Rank.SUM
    if op in _INFIX:
        sign, precedence, left, right = _INFIX[op]
        parts = [_within(args[0], left), *(_within(arg, right) for arg in args[1:])]
        return sign.join(parts), precedence
    if op == "if":
        return f"piecewise({args[1][0]}, {args[0][0]}, {args[2][0]})", _Rank.ATOM
    name = current.value[0] if op == "draw" else op
    return f"{name}({', '.join(text for text, _ in args)})", _Rank.ATOM
