"""Interval arithmetic on numbers: the range of each part of a formula, from those of its leaves."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mlssa.model.draw_moments import likely_range
from mlssa.model.draws import NEVER_NEGATIVE, full_arguments
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import ZERO, Expr, node, symbol, walk
from mlssa.model.intervals import bounds

# The lowest and highest value. They are floats or arrays, and one object where nothing can vary.
Range = tuple[Any, Any]

UNBOUNDED = 1e30  # It stands for infinity, which would make NaN of a product with 0.
_MOST_PARTS = 24  # Shared subtrees can spell out exponentially many.
_LARGEST = np.finfo(float).max


def enclosures(
    roots: Iterable[Expr], ranges: Mapping[Expr, Range], values: Mapping[str, Any]
) -> dict[Expr, Range]:
    """Of every part. Ids that have no range are at their `values`. No end is NaN or infinite."""
    found: dict[Expr, Range] = {}
    for part in walk(roots, stop=ranges.__contains__):
        if part in ranges:
            found[part] = ranges[part]
        elif not part.args:
            (value,) = evaluate([part], values)
            found[part] = value, value
        elif part.op == "draw":
            full = full_arguments(part.value[0], part.args)
            found[part] = _of_draw(part.value[0], [found.get(a, (a.value,) * 2) for a in full])
        else:
            found[part] = _of_operation(part.op, [found[arg] for arg in part.args])
            if part.op == "div":
                found[part] = _saturating(part, found)
    return found


def may_hold(condition: Range) -> Any:
    return np.not_equal(condition[0], 0) | np.not_equal(condition[1], 0)


def may_fail(condition: Range) -> Any:
    return np.less_equal(condition[0], 0) & np.greater_equal(condition[1], 0)


def _of_operation(op: str, args: list[Range]) -> Range:
    ends = {f"{k} {side}": arg[side] for k, arg in enumerate(args) for side in (0, 1)}
    formulas = _formulas(op, tuple(low is high for low, high in args))
    low, high = evaluate(formulas, ends)
    if low is high and np.isfinite(low).all():
        return low, low
    low, high = np.fmax(low, -_LARGEST), np.fmin(high, _LARGEST)
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)
    if op == "div":  # 0/0 is an error on a path, and not a value.
        low, high = (np.where(may_hold(args[0]), end, 0.0) for end in (low, high))
    return low, high


def _saturating(ratio: Expr, found: dict[Expr, Range]) -> Range:
    """a·x/(K + x) as a/(K/x + 1), which reads x once, and so shows its limit."""
    factors, terms = _parts(ratio.args[0], "mul"), _parts(ratio.args[1], "add")
    shared = next((term for term in terms if term in factors), None)
    if shared is None or len(terms) < 2 or not all(map(found.__contains__, (*factors, *terms))):
        return found[ratio]
    factors.remove(shared)
    terms.remove(shared)
    one = 1.0, 1.0
    share = _of_operation("div", [_of_operation("add", [found[t] for t in terms]), found[shared]])
    top = _of_operation("mul", [one, *(found[factor] for factor in factors)])
    ends = _of_operation("div", [top, _of_operation("add", [share, one])])
    valid = np.greater(found[shared][0], 0)
    return np.where(valid, ends[0], found[ratio][0]), np.where(valid, ends[1], found[ratio][1])


def _parts(formula: Expr, op: str) -> list[Expr]:
    parts = [formula]
    while len(parts) < _MOST_PARTS and (whole := next((p for p in parts if p.op == op), None)):
        parts.remove(whole)
        parts += whole.args
    return parts


@functools.cache
def _formulas(op: str, fixed: tuple[bool, ...]) -> tuple[Expr, Expr]:
    lows = [symbol(f"{k} 0") for k in range(len(fixed))]
    highs = [symbol(f"{k} {0 if is_fixed else 1}") for k, is_fixed in enumerate(fixed)]
    if op == "snap":  # Its tolerance grows with its argument, and would swallow an unbounded range.
        return node(op, *lows), node(op, *highs[:2], lows[2])
    moving = {low: (low, high) for low, high in zip(lows, highs, strict=True) if low is not high}
    return bounds([node(op, *lows)], ZERO, ZERO, moving)[0]


def _of_draw(name: str, args: list[Range]) -> Range:
    """Quantiles are monotone in each argument, so the corners have the extremes."""
    ends = [dict.fromkeys([float(np.min(low)), float(np.max(high))]) for low, high in args]
    corners = [likely_range(name, *corner) for corner in itertools.product(*ends)]
    least = 0.0 if name in NEVER_NEGATIVE else -UNBOUNDED
    low = np.fmax(np.min(corners), max(least, min(ends[2])))
    return low, np.fmin(np.max(corners), min(UNBOUNDED, max(ends[3])))
