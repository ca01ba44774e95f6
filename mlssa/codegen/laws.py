"""Rewrite laws for the kernels: gather constants, and add the guards that keep counts whole."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from mlssa.budgets import ROUND_OFF
from mlssa.model.draws import NEVER_NEGATIVE
from mlssa.model.expression import (
    COMPARISONS,
    LOGIC,
    TIME,
    ZERO,
    Expr,
    add,
    dependents,
    fold,
    is_difference,
    mul,
    node,
    number,
    substitute,
    symbol,
    walk,
    with_args,
)

# Shared subtrees can spell out exponentially many factors and terms, so tidying has two limits.
_MOST_FACTORS = 24
_DEEPEST_SUM = 3  # levels of sums within products
_AHEAD = 1 + 1e-12  # A clock runs fast by more than the round-off of a million steps.


@dataclass(frozen=True)
class Product:
    """constant × Π above / Π below."""

    constant: Expr
    above: tuple[Expr, ...]
    below: tuple[Expr, ...]

    def formula(self) -> Expr:
        # The constant stays even where it is 1, so that fewer shapes arise.
        top = node("mul", self.constant, *self.above) if self.above else self.constant
        return top / mul(*self.below)

    def counts(self) -> list[tuple[Expr, float]] | None:
        """Each factor as (symbol, offset) if this is mass action, Π (symbol - offset)."""
        factors = [_shifted_symbol(factor) for factor in self.above]
        found = [factor for factor in factors if factor]
        return found if len(found) == len(factors) and not self.below else None


def _shifted_symbol(factor: Expr) -> tuple[Expr, float] | None:
    if factor.op == "symbol":
        return factor, 0.0
    if factor.op == "add" and [arg.op for arg in factor.args] == ["symbol", "number"]:
        return factor.args[0], -factor.args[1].value
    return None


def as_product(law: Expr, varying: set[Expr], depth: int = 0) -> Product:
    """Gather a law's constant factors, such as volumes and the system size, into one.

    Differences and comparisons keep their order of operations, since there a change in the
    last digit could turn a zero negative or move a threshold.
    """
    constants: tuple[list[Expr], list[Expr]] = [], []
    factors: tuple[list[Expr], list[Expr]] = [], []
    pending, budget = [(law, 0)], _MOST_FACTORS
    while pending:
        part, side = pending.pop()
        budget -= 1
        if part not in varying:
            constants[side].append(part)
        elif budget > 0 and part.op == "mul":
            pending += [(arg, side) for arg in reversed(part.args)]
        elif budget > 0 and part.op == "div":
            pending += [(part.args[1], 1 - side), (part.args[0], side)]
        elif budget > 0 and part.op == "pow" and part.args[1] in (number(2), number(3)):
            pending += [(part.args[0], side)] * int(part.args[1].value)
        else:
            factors[side].append(_tidy(part, varying, depth))
    above = sorted(factors[0], key=lambda factor: factor.op != "symbol")
    return Product(mul(*constants[0]) / mul(*constants[1]), tuple(above), tuple(factors[1]))


def _tidy(part: Expr, varying: set[Expr], depth: int) -> Expr:
    if part.op == "pow" and part.args[1] not in varying:
        return _tidy_term(part.args[0], varying, depth) ** part.args[1]
    if part.op != "add" or is_difference(part):
        return part
    return add(*(_tidy_term(term, varying, depth) for term in part.args))


def _tidy_term(term: Expr, varying: set[Expr], depth: int) -> Expr:
    if depth >= _DEEPEST_SUM or term not in varying:
        return term
    product = as_product(term, varying, depth + 1)
    return mul(product.constant, *product.above) / mul(*product.below)


def with_conversions_gathered(formulas: list[Expr], state: Collection[Expr]) -> list[Expr]:
    """Rewrite X/Ω/size·factor as one constant times X, wherever a `snap` absorbs the round-off.

    That is quicker, and gives a formula the same shape in any units.
    """
    protected = [part for part in walk(formulas) if part.op == "snap"]
    varying = dependents(protected, state.__contains__)
    products = {part: as_product(part, varying) for part in varying if part.op in ("mul", "div")}
    gathered = {
        part: product.formula()
        for part, product in products.items()
        if all(factor.op == "symbol" for factor in (*product.above, *product.below))
    }
    return substitute(formulas, gathered)


def with_equality_in_reach(formulas: list[Expr], moves: Callable[[Expr], bool]) -> list[Expr]:
    """A part that `moves` smoothly equals a value only for an instant. So an equality that reads
    such a part becomes a narrow range, whose two ends a solver can find.
    """
    smooth = dependents(formulas, moves)

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op != "eq" or old not in smooth:
            return with_args(old, args)
        a, b = args
        slack = ROUND_OFF * node("min", node("abs", a), node("abs", b))
        return node("and", node("le", a, b + slack), node("le", b, a + slack))

    return fold(formulas, visit)


def with_clocks_ahead(flows: Mapping[Expr, Expr], triggers: list[Expr]) -> list[Expr]:
    """A variable with a steady rate often reaches a trigger just at an output time. It is made to
    run a little fast, so that the event has then fired, whatever the round-off.
    """
    read, moving = set(walk(triggers)), {TIME, *flows}
    return [
        rate * _AHEAD if variable in read and moving.isdisjoint(walk([rate])) else rate
        for variable, rate in flows.items()
    ]


def guarded(law: Expr, product: Product | None, change: Mapping[str, int]) -> Expr:
    """Switch a law off while its `change` would make a count negative, unless it is 0 there."""
    counts = (product.counts() if product else None) or []
    for name, amount in change.items():
        zeros = {offset for factor, offset in counts if factor.value == name}
        if amount < 0 and not (len(zeros) >= -amount and zeros.issuperset(range(-amount))):
            # "More than n - 1" leaves the law on between whole counts, for the mean field.
            law = node("guard", symbol(name), number(-amount - 1), law)
    return law


def without_guards(laws: Iterable[Expr]) -> list[Expr]:
    """The same laws with each guard as a condition, so that they can be evaluated and derived."""

    def visit(part: Expr, args: list[Expr]) -> Expr:
        if part.op != "guard":
            return with_args(part, args)
        return node("if", node("lt", args[1], args[0]), args[2], ZERO)

    return fold(laws, visit)


def never_negative(laws: list[Expr], unsafe: Collection[str]) -> set[Expr]:
    """The parts of `laws` that cannot be negative unless a symbol in `unsafe` is."""
    safe: set[Expr] = set()
    for part in walk(laws):
        op, args = part.op, part.args
        if op == "number":
            holds = part.value >= 0
        elif op == "symbol":
            holds = part.value not in unsafe
        elif op in ("time", "abs", "exp", "sqrt", "cosh", "factorial", *COMPARISONS, *LOGIC):
            holds = True
        elif op == "draw":
            holds = part.value[0] in NEVER_NEGATIVE
        elif op == "max":
            holds = not safe.isdisjoint(args)
        elif op in ("snap", "pow", "rem", "floor", "ceil", "tanh", "atan"):
            holds = args[0] in safe
        else:
            holds = op in ("add", "mul", "div", "min", "if") and safe.issuperset(args[op == "if" :])
        if holds:
            safe.add(part)
    return safe


def curved_parts(varying: set[Expr]) -> list[Expr]:
    """Of the `varying` parts of some formulas, those that are not linear in their arguments."""

    def is_linear(part: Expr) -> bool:
        reads = [arg in varying for arg in part.args]
        if part.op in ("mul", "div"):
            return sum(reads) == 1 and (part.op == "mul" or reads[0])
        return not reads or part.op in ("add", "neg", "guard")

    return [part for part in varying if not is_linear(part)]


def without_falling_factors(product: Product, species: Mapping[str, int]) -> Expr:
    """The product with X·(X−1)·… reduced to X: for whole counts it has the same sign."""
    kept = list(product.above)
    for factor in product.above:
        if factor.op == "symbol" and factor.value in species:
            offset = 1
            while factor - offset in kept:
                kept.remove(factor - offset)
                offset += 1
    return mul(product.constant, *kept, *product.below)
