"""Whether a rate law rises or falls with each count, judged by its form alone.

Parameters are taken to be positive, and so are the factors of a product, as in any usual law.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain
from typing import NamedTuple

from mlssa.model.expression import Expr, fold


class _Shape(NamedTuple):
    """trend: 1 if it never falls, -1 if it never rises, and 0 if it may do both.
    lowest, highest: of the count's powers in its terms. They are NaN unless it is a sum of powers.
    """

    trend: int
    lowest: float = math.nan
    highest: float = math.nan


_CONSTANT = _Shape(0, 0, 0)
_Shapes = dict[int, _Shape]


def monotone_trends(laws: Iterable[Expr], rows: Mapping[Expr, int]) -> list[dict[int, int]]:
    """For each law, its trend in each of the `rows` that it reads."""
    found = fold(laws, partial(_shapes, rows=rows))
    return [{row: shape.trend for row, shape in shapes.items()} for shapes in found]


def _shapes(part: Expr, args: list[_Shapes], rows: Mapping[Expr, int]) -> _Shapes:
    if part in rows:
        return {rows[part]: _Shape(1, 1, 1)}
    return {row: _shape(part, [each.get(row) for each in args]) for row in set(chain(*args))}


def _shape(part: Expr, args: list[_Shape | None]) -> _Shape:
    trends = {each.trend for each in args if each}
    trend = trends.pop() if len(trends) == 1 else 0
    shapes = [each or _CONSTANT for each in args]
    _, lowest, highest = zip(*shapes, strict=True)
    if part.op == "neg":
        return shapes[0]._replace(trend=-trend)
    if part.op == "snap":  # It only removes round-off.
        return shapes[0]
    if part.op == "add" and not math.isnan(sum(lowest)):
        return _Shape(trend, min(lowest), max(highest))
    if part.op in ("add", "min", "max"):
        return _Shape(trend)
    if part.op == "guard":  # It cuts the law off at the lowest counts.
        return _Shape(trend) if args[0] else shapes[2]
    if any(map(_is_negative, part.args)):
        return _Shape(0)
    if part.op == "mul":
        return _Shape(trend, sum(lowest), sum(highest))
    if part.op == "pow" and not args[1] and part.args[1].op == "number":
        return _Shape(trend, lowest[0] * part.args[1].value, highest[0] * part.args[1].value)
    return _of_ratio(*args) if part.op == "div" else _Shape(0)


def _of_ratio(top: _Shape | None, bottom: _Shape | None) -> _Shape:
    if not (top and bottom):
        return top or _Shape(-(bottom or _CONSTANT).trend)
    if top.trend == -bottom.trend:
        return _Shape(top.trend)
    # As x/(K + x) and (N - x)/(K + N - x) do, it follows its top. Not so x/(K + x + x²).
    rises = top.trend == bottom.trend == 1 and top.lowest >= bottom.highest
    falls = top.trend == bottom.trend == -1 and top.highest == bottom.highest == 1
    return _Shape(rises - falls)


def _is_negative(factor: Expr) -> bool:
    return factor.op == "neg" or (factor.op == "number" and factor.value < 0)
