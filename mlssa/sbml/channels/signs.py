"""Write a formula as the difference of two that are never negative."""

from __future__ import annotations

import functools
from typing import Literal, NamedTuple

from mlssa.model.evaluation import evaluate
from mlssa.model.expression import COMPARISONS, LOGIC, ZERO, Expr, add, choose, node, walk
from mlssa.model.network import dependency_order
from mlssa.sbml.counts.cancelling import divides_by_species
from mlssa.sbml.counts.scaling import Scaled

_NEVER_NEGATIVE = ("time", "abs", "sqrt", "exp", "cosh", "acos", "acosh", "factorial",
                   *COMPARISONS, *LOGIC)  # fmt: skip
_KEEP_SIGN = ("floor", "ceil", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "min", "rem")

Keep = Literal["nothing", "constants", "remainders"]


class Parts(NamedTuple):
    """The formula always equals `plus - minus`.

    If `certain`, neither is ever negative, provided that the `premises` hold at the start.
    If `has_inner`, it has a difference that `Signs` could have been told to keep whole.
    `differences` are the sums that were split, and `unsplit` those that proved to be single rates.
    """

    plus: Expr
    minus: Expr = ZERO
    certain: bool = True
    premises: frozenset[Expr] = frozenset()
    has_inner: bool = False
    differences: frozenset[Expr] = frozenset()
    unsplit: frozenset[Expr] = frozenset()

    @property
    def two_sided(self) -> bool:
        return self.plus is not ZERO and self.minus is not ZERO

    @property
    def never_negative(self) -> bool:
        return self.certain and self.minus is ZERO


class Signs:
    """`keep` says which differences count as one factor and are not multiplied out.

    "constants" are those of parameters alone, such as 1 - f. "remainders" are also a constant
    less a variable, such as total - bound, and any species that a rule defines.
    """

    def __init__(self, scaled: Scaled, keep: Keep) -> None:
        network, values, species = scaled.network, scaled.values, scaled.file.species
        self._rules, self._values, self._species, self._keep = network.rules, values, species, keep
        self._inline = network.inline
        self._assigned: dict[str, list[Expr]] = {}
        for event in network.events:
            for name, value in event.assignments:
                self._assigned.setdefault(name, []).append(value)
        self._sizes = frozenset(network.compartments)
        # No sign is known of these.
        self._free = {*network.rate_rules, *network.random_initial}.difference(network.species)
        if network.signed_boundary:
            self._free |= {s for s in network.boundary if s in self._assigned or values[s] < 0}
        self._varying = {*species, *self._assigned, *self._free}
        self._constant: dict[Expr, bool] = {}
        self._parts: dict[Expr, Parts] = {}
        # Each rule comes after those that it reads, so a long chain needs no recursion.
        order = dependency_order(self._rules)
        for name in order:
            if not self._is_constant(self._rules[name]):
                self._varying.add(name)
        for name in order:
            self.split(self._rules[name])

    def split(self, formula: Expr) -> Parts:
        for current in walk([formula], self._parts.__contains__):
            if current not in self._parts:
                self._parts[current] = self._visit(current)
        return self._parts[formula]

    def _is_constant(self, formula: Expr) -> bool:
        known = self._constant
        for current in walk([formula], known.__contains__):
            if current not in known:
                varies = current.op in ("time", "draw") or current.value in self._varying
                known[current] = not varies and all(known[arg] for arg in current.args)
        return known[formula]

    def _visit(self, current: Expr) -> Parts:
        op = current.op
        if op == "number":
            return Parts(ZERO, -current) if current.value < 0 else Parts(current)
        if op == "symbol":
            return self._symbol(current)
        if op in ("add", "neg", "mul", "div", "if"):
            return _tidy(current, self._arithmetic(current))
        if op in _NEVER_NEGATIVE:
            return Parts(current)
        if op == "pow":
            if current.args[1].op == "number" and current.args[1].value % 2 == 0:
                return Parts(current)
            deciding = [self._whole(current.args[0])]
        elif op == "max":
            deciding = [self._whole(max(current.args, key=lambda a: self._parts[a].never_negative))]
        else:
            deciding = [self._whole(arg) for arg in current.args] if op in _KEEP_SIGN else []
        if deciding and all(parts.never_negative for parts in deciding):
            return joined(current, ZERO, *deciding)
        return self._by_value(current)

    def _symbol(self, current: Expr) -> Parts:
        name = current.value
        if name in self._rules:
            parts = self._parts[self._rules[name]]
            if not (parts.two_sided and name in self._species):
                return _tidy(current, parts)
            if self._keep == "remainders":
                return Parts(current, certain=False)
            return parts._replace(has_inner=True)
        if name in self._sizes and name in self._varying:
            return Parts(current)
        if name in self._free:
            return Parts(current, certain=False)
        if name in self._species:
            return Parts(current)
        if name not in self._assigned:
            return self._by_value(current)
        taken = self._assigned[name]
        if (
            all(map(self._is_constant, taken))
            and min(evaluate([current, *taken], self._values)) >= 0
        ):
            return Parts(
                current, premises=frozenset(node("le", ZERO, v) for v in (current, *taken))
            )
        return Parts(current, certain=False)

    def _by_value(self, formula: Expr) -> Parts:
        """Keep the formula whole. A constant has its present sign, and any other is uncertain."""
        if not self._is_constant(formula):
            return Parts(formula, certain=False)
        is_symbol = formula.op == "symbol"
        value = self._values[formula.value] if is_symbol else evaluate([formula], self._values)[0]
        if value < 0:
            return Parts(ZERO, -formula, premises=frozenset([node("le", formula, ZERO)]))
        if value >= 0:
            return Parts(formula, premises=frozenset([node("le", ZERO, formula)]))
        return Parts(formula, certain=False)

    def _whole(self, formula: Expr) -> Parts:
        parts = self._parts[formula]
        return self._by_value(formula) if parts.two_sided else parts

    def _factor(self, formula: Expr) -> Parts:
        parts = self._parts[formula]
        if not (parts.two_sided and self._is_constant(parts.plus)):
            return parts
        if self._keep != "nothing" and self._is_constant(formula):
            return self._by_value(formula)
        if self._keep == "remainders":
            # 1 - B/(K·A) looks like a remainder, but it holds a reaction's two directions.
            subtracted = self._inline([parts.minus])[0]
            if not divides_by_species(subtracted, self._species):
                return self._by_value(formula)
        return parts._replace(has_inner=True)

    def _arithmetic(self, current: Expr) -> Parts:
        op, args = current.op, current.args
        if op == "neg":
            return negated(self._parts[args[0]])
        if op == "add":
            return summed(current, [self._parts[arg] for arg in args])
        if op == "mul":
            factors = [self._factor(arg) for arg in args]
            if all(factor.minus is ZERO for factor in factors):
                return joined(current, ZERO, *factors)
            return functools.reduce(multiplied, factors)
        if op == "div":
            return _quotient(self._factor(args[0]), self._whole(args[1]))
        condition, a, b = args[0], self._parts[args[1]], self._parts[args[2]]
        return joined(choose(condition, a.plus, b.plus), choose(condition, a.minus, b.minus), a, b)


def negated(parts: Parts) -> Parts:
    return parts._replace(plus=parts.minus, minus=parts.plus)


def summed(formula: Expr, terms: list[Parts]) -> Parts:
    parts = joined(add(*(t.plus for t in terms)), add(*(t.minus for t in terms)), *terms)
    return parts._replace(differences=parts.differences | {formula}) if parts.two_sided else parts


def _tidy(formula: Expr, parts: Parts) -> Parts:
    """Keep the file's own spelling of a formula that has no negative part."""
    is_respelled = parts.minus is ZERO and parts.plus not in (ZERO, formula)
    return parts._replace(plus=formula) if is_respelled else parts


def joined(plus: Expr, minus: Expr, *sources: Parts) -> Parts:
    _, _, certain, premises, has_inner, differences, unsplit = zip(*sources, strict=True)
    union = frozenset[Expr]().union
    return Parts(
        plus, minus, all(certain), union(*premises), any(has_inner), union(*differences),
        union(*unsplit),
    )  # fmt: skip


def _times(left: Expr, right: Expr) -> Expr:
    return ZERO if left is ZERO or right is ZERO else left * right


def multiplied(a: Parts, b: Parts) -> Parts:
    plus = _times(a.plus, b.plus) + _times(a.minus, b.minus)
    return joined(plus, _times(a.plus, b.minus) + _times(a.minus, b.plus), a, b)


def _quotient(top: Parts, bottom: Parts) -> Parts:
    flips = bottom.minus is not ZERO
    divisor = bottom.minus if flips else bottom.plus
    plus, minus = (ZERO if part is ZERO else part / divisor for part in top[:2])
    return joined(minus, plus, top, bottom) if flips else joined(plus, minus, top, bottom)
