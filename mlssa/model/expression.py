"""Expression trees.

Equal trees are one object, so a formula that uses a rule many times stays small, and `is`
compares formulas. Every traversal goes through `walk`, which needs no recursion.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from mlssa.checkpoints import checkpoint

T = TypeVar("T")

UNARY_FUNCTIONS = (
    "abs", "sqrt", "exp", "ln", "log10", "floor", "ceil", "factorial",
    "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
)  # fmt: skip
COMPARISONS = ("lt", "le", "eq")
LOGIC = ("and", "or", "not")
STAIRS = (*COMPARISONS, "floor", "ceil")  # These are constant between their jumps.
JUMPING = (*STAIRS, "rem")
# All work on formulas goes through `walk`, and this many nodes take some milliseconds.
_NODES_PER_CHECKPOINT = 256


class Expr:
    """One node. Truth values are the numbers 1 and 0, and any other number counts as true.

    `op` is "number" or "symbol" (both with a `value`), "time", "add" or "mul" (two or more
    arguments), "neg", "div", "pow", "rem", "min", "max", "if" (condition, then, else), or one
    of `UNARY_FUNCTIONS`, `COMPARISONS` and `LOGIC`. Only roundoff.py makes "snap", and only
    draws.py makes "draw".
    """

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_rows, (to_rows([self])[0],)

    def __repr__(self) -> str:
        return f"<Expr {self.op}{'' if self.value is None else f' {self.value!r}'}>"

    def __add__(self, other: Expr | float) -> Expr:
        return add(self, _lift(other))

    def __radd__(self, other: float) -> Expr:
        return add(number(other), self)

    def __sub__(self, other: Expr | float) -> Expr:
        return add(self, -_lift(other))

    def __rsub__(self, other: float) -> Expr:
        return add(number(other), -self)

    def __mul__(self, other: Expr | float) -> Expr:
        return mul(self, _lift(other))

    def __rmul__(self, other: float) -> Expr:
        return mul(number(other), self)

    def __truediv__(self, other: Expr | float) -> Expr:
        divisor = _lift(other)
        return self if divisor is ONE else node("div", self, divisor)

    def __rtruediv__(self, other: float) -> Expr:
        return number(other) / self

    def __pow__(self, other: Expr | float) -> Expr:
        exponent = _lift(other)
        return self if exponent is ONE else node("pow", self, exponent)

    def __neg__(self) -> Expr:
        if self.op == "number":
            return number(-self.value)
        return self.args[0] if self.op == "neg" else node("neg", self)


_interned: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_interning = threading.RLock()


def node(op: str, *args: Expr, value: Any = None) -> Expr:
    """The node with exactly these parts."""
    key = (op, "nan" if value != value else value, *map(id, args))
    with _interning:
        found = _interned.get(key)
        if found is None:
            found = _interned[key] = Expr()
            found.op, found.args, found.value = op, args, value
    return found


def number(value: float) -> Expr:
    return node("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    return node("symbol", value=name)


ZERO = number(0)
ONE = number(1)
TIME = node("time")
SBML_AVOGADRO = number(6.02214179e23)  # the value that SBML prescribes, which is not today's


def _lift(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


def add(*terms: Expr) -> Expr:
    return _combine("add", ZERO, terms)


def mul(*factors: Expr) -> Expr:
    return _combine("mul", ONE, factors)


def _combine(op: str, neutral: Expr, args: tuple[Expr, ...]) -> Expr:
    kept = [arg for arg in args if arg is not neutral]
    if len(kept) < 2:
        return kept[0] if kept else neutral
    return node(op, *kept)


def choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    return then if then is otherwise else node("if", condition, then, otherwise)


def piece_of(part: Expr) -> Expr:
    """For one of the `JUMPING` operations, a formula that is constant between its jumps."""
    return node("floor", part.args[0] / part.args[1]) if part.op == "rem" else part


def is_difference(part: Expr) -> bool:
    """Whether it is a sum with a minus sign before one of its terms."""
    signs = (arg.op == "neg" or (arg.op == "number" and arg.value < 0) for arg in part.args)
    return part.op == "add" and any(signs)


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Each distinct node once, after its arguments. Nodes that `stop` accepts count as leaves."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, expanded = stack.pop()
        if expanded:
            yield current
        elif current not in seen:
            if not len(seen) % _NODES_PER_CHECKPOINT:
                checkpoint()
            seen.add(current)
            if not current.args or (stop and stop(current)):
                yield current
            else:
                stack.append((current, True))
                stack.extend([(arg, False) for arg in reversed(current.args)])


def fold(roots: Iterable[Expr], visit: Callable[[Expr, list[T]], T]) -> list[T]:
    """For each root, `visit(node, results of its arguments)` computed from the leaves up."""
    roots = list(roots)
    results: dict[Expr, T] = {}
    for current in walk(roots):
        results[current] = visit(current, [results[arg] for arg in current.args])
    return [results[root] for root in roots]


def with_args(original: Expr, args: Iterable[Expr]) -> Expr:
    new = tuple(args)
    return original if new == original.args else node(original.op, *new, value=original.value)


def substitute(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """Replace whole subtrees, all at once."""
    if not replacements:
        return list(roots)
    return fold(roots, lambda old, args: replacements.get(old) or with_args(old, args))


def symbols_in(*roots: Expr) -> list[str]:
    return [leaf.value for leaf in walk(roots) if leaf.op == "symbol"]


def dependents(roots: Iterable[Expr], is_source: Callable[[Expr], bool]) -> set[Expr]:
    """The nodes under `roots` that are, or contain, a node that `is_source` accepts."""
    found: set[Expr] = set()
    for current in walk(roots):
        if is_source(current) or not found.isdisjoint(current.args):
            found.add(current)
    return found


def to_rows(roots: Iterable[Expr]) -> tuple[list[tuple[Any, ...]], list[int]]:
    """A flat form of plain values, (op, value, *argument rows), and the row of each root."""
    roots = list(roots)
    row_of: dict[Expr, int] = {}
    rows: list[tuple[Any, ...]] = []
    for current in walk(roots):
        row_of[current] = len(rows)
        rows.append((current.op, current.value, *(row_of[arg] for arg in current.args)))
    return rows, [row_of[root] for root in roots]


def _from_rows(rows: list[tuple[Any, ...]]) -> Expr:
    built: list[Expr] = []
    for op, value, *args in rows:
        built.append(node(op, *(built[arg] for arg in args), value=value))
    return built[-1]
