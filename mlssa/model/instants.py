"""Keep round-off from deciding when something happens.

0.1 + 0.2 is not 0.3, and no float is seven times 2.4. So times that agree to about 13 digits are
one instant. A comparison, `floor` or remainder of the time looks a little `EARLY` and a little
`LATE`, and takes its sides as equal if they meet in between. So it reaches its edge early by the
`ALLOWANCE`, and a path that finds it there moves on to the `instant` itself. Laws and rate rules
need none of this, since no single instant adds to their integrals.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from mlssa.model.expression import (
    COMPARISONS,
    LOGIC,
    TIME,
    ZERO,
    Expr,
    choose,
    dependents,
    fold,
    node,
    number,
    with_args,
)

# Tolerances are relative to the time. _kernels/instants.pxi repeats all but `_LAST_BITS`.
ALLOWANCE = 2.0**-43  # close to the tolerance for counts, and exact when added to 1
SAME_INSTANT = ALLOWANCE / 2  # A reading sees what happens this much later.
AFTER_INSTANT = 3 * ALLOWANCE  # By then, `time > T` has fired.
_TYPED_DIGITS = 7  # A random time is hardly ever within round-off of so short a number.
_LAST_BITS = 2.0**-50  # the round-off of a sum in which the time is a small term

EARLY = TIME * (1 - ALLOWANCE)
LATE = TIME * (1 + ALLOWANCE)
_FACTORS = {number(1 + sign * share) for share in (ALLOWANCE, _LAST_BITS) for sign in (-1, 1)}


class _Part(NamedTuple):
    now: Expr
    early: Expr
    late: Expr
    trend: int = 0  # 1 if it surely rises with the time, and -1 if it surely falls

    @classmethod
    def fixed(cls, formula: Expr) -> _Part:
        return cls(formula, formula, formula)

    @property
    def moves(self) -> bool:
        return self.early is not self.late

    @property
    def ends(self) -> tuple[Expr, Expr]:
        """Its early and late values, with the lower one first."""
        if self.trend or not self.moves:
            return (self.early, self.late) if self.trend > 0 else (self.late, self.early)
        return node("min", self.early, self.late), node("max", self.early, self.late)


def with_instants(formulas: Iterable[Expr], smooth: Collection[str]) -> list[Expr]:
    """`smooth` are the ids with rate rules, whose solver's error is far above round-off."""
    roots = list(formulas)
    timed = dependents(roots, lambda part: part is TIME)
    if not timed:
        return roots
    solved = dependents(roots, lambda part: part.op == "symbol" and part.value in smooth)

    def visit(part: Expr, args: list[_Part]) -> _Part:
        if part is TIME:
            return _Part(TIME, EARLY, LATE, 1)
        now = with_args(part, (arg.now for arg in args))
        if part.op == "if":
            args = [_Part.fixed(args[0].now), *args[1:]]
        if part in solved or part.op in (*LOGIC, "draw") or not any(arg.moves for arg in args):
            return _Part.fixed(now)
        if part.op in COMPARISONS:
            return _Part.fixed(_compared(part.op, *args))
        if part.op in ("floor", "ceil"):
            return _Part.fixed(node(part.op, _widened(args[0])[part.op == "floor"]))
        if part.op == "rem" and not args[1].moves:
            return _remainder(*args)
        early = with_args(part, (arg.early for arg in args))
        late = with_args(part, (arg.late for arg in args))
        return _Part(now, early, late, _trend(part, args))

    return [part.now for part in fold(roots, visit)]


def _trend(part: Expr, args: list[_Part]) -> int:
    moving = [arg for arg in args if arg.moves]
    if len(moving) > 1:
        return 0
    if part.op in ("add", "neg"):
        return moving[0].trend * (-1 if part.op == "neg" else 1)
    factors = (arg.now for arg in args if not arg.moves)
    scales = part.op == "mul" or (part.op == "div" and args[0].moves)
    return moving[0].trend * (scales and all(f.op == "number" and f.value > 0 for f in factors))


def _compared(op: str, left: _Part, right: _Part) -> Expr:
    if op == "eq":
        return node("and", _compared("le", left, right), _compared("le", right, left))
    if left.moves and right.moves:
        gap = _Part(left.now - right.now, left.early - right.early, left.late - right.late)
        left, right = gap, _Part.fixed(ZERO)
    return node(op, left.ends[op == "lt"], right.ends[op == "le"])


def _widened(part: _Part) -> tuple[Expr, Expr]:
    low, high = ((end * (1 - _LAST_BITS), end * (1 + _LAST_BITS)) for end in part.ends)
    return node("min", *low), node("max", *high)


def _remainder(dividend: _Part, divisor: _Part) -> _Part:
    """It is 0 throughout the instant at which it starts anew."""
    now, low, high = (node("rem", x, divisor.now) for x in (dividend.now, *_widened(dividend)))
    wraps = node("lt", node("abs", divisor.now) / 2, node("abs", high - low))
    return _Part(choose(wraps, ZERO, now), choose(wraps, ZERO, low), choose(wraps, ZERO, high), 1)


def as_written(formula: Expr) -> Expr:
    """The formula without its allowance."""

    def visit(part: Expr, args: list[Expr]) -> Expr:
        if part.op == "mul" and args[-1] in _FACTORS:
            return args[0]
        if part.op in ("min", "max") and args[0] is args[1]:
            return args[0]
        if part.op == "if" and args[0].args[1:] == (node("abs", args[2] - args[2]),):
            return args[2]
        return with_args(part, args)

    return fold([formula], visit)[0]


def as_typed(time: float, tolerance: float) -> float:
    """Round to a short decimal within `tolerance`, so that round-off cannot add up over events."""
    typed = float(f"{time:.{_TYPED_DIGITS}g}") if time < 10**_TYPED_DIGITS else round(time, 0)
    return typed if abs(typed - time) <= tolerance * time else time


def instant(edge: float) -> float:
    """The instant of the jump in a formula that first takes a new value at this time."""
    return as_typed(edge * (1 + ALLOWANCE), SAME_INSTANT)


def has_come(time: Any, clock: Any) -> Any:
    return time <= clock * (1 + SAME_INSTANT)
