"""Keep round-off from deciding a comparison, a `floor` or the sign of a difference.

A count that has passed through unit conversions is no longer whole: 7/0.3·0.3 is a little over 7.
So wherever a formula jumps, or ends its domain, the value that decides is first moved onto the
edge if only round-off keeps it away. `snap(x, edge, tolerance)` does that. Arithmetic on counts
alone is exact and is left as it is. The time has an allowance of its own, in instants.py.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

from mlssa.model.draws import DISCRETE
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    COMPARISONS,
    JUMPING,
    LOGIC,
    TIME,
    ZERO,
    Expr,
    add,
    choose,
    fold,
    mul,
    node,
    number,
    walk,
    with_args,
)

# Relative to the sum of the terms' sizes. Exporters write 15 digits, so each constant of a
# conversion may be off by 5e-15, and this leaves room for twenty of them.
ROUNDOFF = 5e-14

# The sign of a "rate" is an edge too, and so is each whole value of a "count".
Role = Literal["value", "rate", "count"]

STEPS = (*JUMPING, *LOGIC)
# These jump, or end their domain, at whole numbers.
_EDGE_AT_WHOLE = ("floor", "ceil", "factorial", "asin", "acos", "acosh", "atanh")
_EDGE_AT_ZERO = ("sqrt", "ln", "log10")
_KEEP_WHOLE = ("add", "mul", "neg", "abs", "min", "max", "rem", "if")


class _Value(NamedTuple):
    formula: Expr
    whole: bool = False  # always a whole number, and so exact
    timed: bool = False  # varies smoothly with the time
    counted: bool = False  # reads a count
    negated: bool = False  # spelled with a minus sign, so that adding it subtracts
    terms: Expr | None = None  # the size of the terms that may have cancelled in it, if any

    @property
    def size(self) -> Expr:
        """What its round-off is proportional to."""
        return self.terms or node("abs", self.formula)


def without_roundoff(
    formulas: Iterable[Expr], counts: Collection[str], role: Role = "value",
    smooth: Collection[str] = (),
) -> list[Expr]:  # fmt: skip
    """The formulas with their edges protected. `counts` are the ids whose values are whole, and
    `smooth` those that move with the time.
    """
    roots = list(formulas)
    parts = list(walk(roots))
    deciding = [arg for part in parts for arg in _deciding_arguments(part)]
    relevant = set(walk(deciding if role == "value" else [*deciding, *roots]))
    if not relevant:
        return roots
    conditions = [part.args[0] for part in parts if part.op == "if"]
    tested = set(walk([*conditions, *filter(has_edge, parts)]))

    def visit(part: Expr, args: list[_Value]) -> _Value:
        if part is TIME or (part.op == "symbol" and part.value in smooth):
            return _Value(part, timed=True)
        if part.op == "symbol":
            return _Value(part, whole=part.value in counts, counted=part.value in counts)
        if part.op == "number":
            return _Value(part, whole=part.value.is_integer(), negated=part.value < 0)
        if part.op == "draw":
            drawn = with_args(part, (arg.formula for arg in args))
            return _Value(drawn, whole=part.value[0] in DISCRETE)
        counted = any(arg.counted for arg in args)
        if any(arg.timed for arg in (args[1:] if part.op == "if" else args)):
            return _timed(part, args, part in tested)._replace(counted=counted)
        if part.op == "add" and counted and part in tested:
            # Here a parameter may be negative. Elsewhere, checking that would slow every K + S.
            args = [
                arg if arg.counted or arg.formula.op == "number" else arg._replace(negated=True)
                for arg in args
            ]
        return _protected(part, args, part in relevant)._replace(counted=counted)

    values = fold(roots, visit)
    return [_snapped_to_whole(value) if role == "count" else value.formula for value in values]


def has_edge(part: Expr) -> bool:
    """Whether it jumps, or ends its domain, where its arguments are equal or whole."""
    alternates = part.op == "pow" and part.args[0].op == "number" and part.args[0].value < 0
    return alternates or part.op in STEPS or part.op in _EDGE_AT_WHOLE


def _is_product(power: Expr) -> bool:
    exponent = power.args[1]
    return exponent.op == "number" and exponent.value.is_integer() and exponent.value > 0


def _deciding_arguments(part: Expr) -> tuple[Expr, ...]:
    if has_edge(part) or part.op in _EDGE_AT_ZERO:
        return part.args
    if part.op == "pow":
        return () if _is_product(part) else part.args
    return part.args[:1] if part.op == "if" else part.args[1:] if part.op == "div" else ()


def _timed(part: Expr, args: list[_Value], tested: bool) -> _Value:
    """A count may be compared with a threshold that only sometimes moves with the time."""
    formulas = (
        _snapped_to_whole(arg) if tested and arg.counted and not arg.timed else arg.formula
        for arg in args
    )
    jumps = part.op in STEPS and part.op != "rem"
    return _Value(with_args(part, formulas), whole=jumps, timed=not jumps)


def _protected(part: Expr, args: list[_Value], relevant: bool) -> _Value:
    op, formulas = part.op, [arg.formula for arg in args]
    negated = op == "neg" or (op in ("mul", "div") and any(arg.negated for arg in args))
    keeps_whole = op in _KEEP_WHOLE or (op == "pow" and _is_product(part))
    if keeps_whole and all(arg.whole for arg in args[op == "if" :]):
        return _Value(with_args(part, formulas), whole=True, negated=negated)
    terms = _terms(op, args) if relevant else None
    if op in COMPARISONS:
        formulas = _snapped_terms(args) or _snapped_sides(*args)
    elif op in _EDGE_AT_WHOLE:
        formulas = [_snapped_to_whole(args[0])]
    elif op == "pow" and args[0].negated:  # defined only for whole exponents
        formulas[1] = _snapped_to_whole(args[1])
    elif op == "rem":
        ratio = _Value(formulas[0] / formulas[1], terms=_terms("div", args))
        divides = node("eq", _snapped_to_whole(ratio), _nearest_whole(ratio.formula))
        divides = node("and", divides, ratio.formula)  # x % ∞ is x
        return _Value(choose(divides, ZERO, with_args(part, formulas)), terms=args[0].size)
    elif op == "add" and terms and any(arg.negated for arg in args):
        if exact := _snapped_terms(args):
            return _Value(with_args(part, exact), terms=terms)
        return _Value(node("snap", with_args(part, formulas), ZERO, ROUNDOFF * terms), terms=terms)
    return _Value(with_args(part, formulas), whole=op in STEPS, negated=negated, terms=terms)


def _terms(op: str, args: list[_Value]) -> Expr | None:
    """To first order, the size of what cancelled in the arguments or cancels here."""
    if op == "add":
        return add(*(arg.size for arg in args))
    formulas = [arg.formula for arg in args]
    if op in ("ln", "log10"):  # near 1, it is a difference from 1
        return node("abs", node(op, *formulas)) + args[0].size / node("abs", formulas[0])
    if not any(arg.terms for arg in args):
        return None
    if op == "mul":
        others = (mul(*formulas[:k], *formulas[k + 1 :]) for k, a in enumerate(args) if a.terms)
        cancelled = (arg.terms for arg in args if arg.terms)
        return add(*(t * node("abs", rest) for t, rest in zip(cancelled, others, strict=True)))
    if op == "div":
        return args[0].terms and args[0].terms / node("abs", formulas[1])
    if op in ("min", "max", "if"):
        first = formulas[0] if op == "if" else node("eq", node(op, *formulas), formulas[0])
        return choose(first, args[-2].size, args[-1].size)
    return args[0].terms if op in ("neg", "abs") else None


def _snapped_terms(args: list[_Value]) -> list[Expr] | None:
    """Beside counts, a lone inexact term only matters where it is whole.

    It is usually constant, so that the protection costs a path nothing, at any count.
    """
    inexact = sum(not arg.whole for arg in args)
    if not inexact or (inexact == 1 and any(a.whole and a.formula.op != "number" for a in args)):
        return [_snapped_to_whole(arg) for arg in args]
    return None


def _snapped_sides(left: _Value, right: _Value) -> list[Expr]:
    if ZERO in (left.formula, right.formula) and not (left.terms or right.terms):
        return [left.formula, right.formula]
    # Sides that are this close have one size, and that of a constant costs a path nothing.
    sizes = [side.terms or (right if left.counted else left).size for side in (left, right)]
    tolerance = ROUNDOFF * add(*sizes)
    return [node("snap", left.formula, right.formula, tolerance), right.formula]


def _snapped_to_whole(value: _Value) -> Expr:
    if value.whole:
        return value.formula
    snapped = node("snap", value.formula, _nearest_whole(value.formula), 2 * ROUNDOFF * value.size)
    # A number stays a number, so that X − 0.5 is still a factor that the kernels know.
    return number(evaluate([snapped], {})[0]) if value.formula.op == "number" else snapped


def _nearest_whole(formula: Expr) -> Expr:
    # Adding a full half would round an odd number above 2^52 up to its neighbour.
    return node("floor", formula + math.nextafter(0.5, 0))
