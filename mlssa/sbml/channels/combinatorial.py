"""Rewrite mass-action powers of a reactant as falling factorials: k·X² as k·X·(X−1)."""

from __future__ import annotations

from typing import NamedTuple

from mlssa.model.expression import ONE, Expr, fold, mul, symbol, with_args
from mlssa.model.functions import canonical
from mlssa.model.reaction import MAX_MASS_ACTION_ORDER, falling_factorial


class _Term(NamedTuple):
    power: float | None  # if the formula is `coefficient` times that power of the reactant
    coefficient: Expr
    rewritten: Expr


def with_falling_factorial(law: Expr, reactant: str, order: int) -> Expr:
    """Rewrite the terms of `law` that are proportional to reactant^order, and no others."""
    if not 2 <= order <= MAX_MASS_ACTION_ORDER:
        return law
    count = symbol(reactant)

    def visit(current: Expr, args: list[_Term]) -> _Term:
        if current is count:
            return _Term(1, ONE, current)
        if all(arg.power == 0 for arg in args):
            return _Term(0, current, current)
        power = _power(current, args)
        if power is not None:
            coefficient = with_args(current, (arg.coefficient for arg in args))
            if current.op == "pow" and args[0].coefficient is ONE:
                coefficient = ONE
            if power != order:
                return _Term(power, coefficient, current)
            tidy = canonical([coefficient])[0]
            return _Term(power, coefficient, mul(tidy, falling_factorial(count, order)))
        if _is_linear(current, args):
            return _Term(None, current, with_args(current, (arg.rewritten for arg in args)))
        return _Term(None, current, current)

    return fold([law], visit)[0].rewritten


def _power(current: Expr, args: list[_Term]) -> float | None:
    powers = [arg.power for arg in args if arg.power is not None]
    if len(powers) < len(args):
        return None
    if current.op == "mul":
        return sum(powers)
    if current.op == "pow" and current.args[1].op == "number":
        return float(powers[0] * current.args[1].value) or None
    is_scaled = current.op == "div" and powers[1] == 0
    is_like_terms = current.op in ("add", "neg") and len(set(powers)) == 1
    return powers[0] if is_scaled or is_like_terms else None


def _is_linear(current: Expr, args: list[_Term]) -> bool:
    """Whether `current` only adds, scales or selects the terms that hold the reactant."""
    holding = [index for index, arg in enumerate(args) if arg.power != 0]
    if current.op == "mul":
        return len(holding) == 1
    if current.op == "div":
        return holding == [0]
    return current.op in ("add", "neg") or (current.op == "if" and 0 not in holding)
