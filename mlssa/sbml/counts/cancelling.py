"""Cancel species between the top and bottom of a product, so that a count of 0 gives no 0/0.

Enzyme laws are often written k·A·(1 − B/(K·A)). An ODE never reaches A = 0, but a path does.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from mlssa.model.expression import Expr, dependents, fold, mul, with_args


class _Product(NamedTuple):
    formula: Expr
    powers: dict[Expr, int]  # of its factors


def cancel_species(law: Expr, species: Collection[str]) -> Expr:
    """The same function wherever `law` is defined, and `law` itself if nothing cancels."""
    return _factorise(law, species).formula


def divides_by_species(formula: Expr, species: Collection[str]) -> bool:
    """Whether `formula` is a product with a count at the bottom, as a mass-action ratio is."""
    powers = _factorise(formula, species).powers
    return any(f.op == "symbol" and f.value in species and n < 0 for f, n in powers.items())


def _factorise(law: Expr, species: Collection[str]) -> _Product:
    may_vanish = dependents([law], lambda leaf: leaf.op == "symbol" and leaf.value in species)

    def visit(current: Expr, args: list[_Product]) -> _Product:
        formula = with_args(current, (arg.formula for arg in args))
        exponent = current.args[1].value if current.op == "pow" else None
        if isinstance(exponent, float) and exponent.is_integer():
            return _Product(formula, {f: n * int(exponent) for f, n in args[0].powers.items()})
        if current.op not in ("mul", "div"):
            return _Product(formula, {formula: 1})
        powers: dict[Expr, int] = {}
        cancels = False
        for position, arg in enumerate(args):
            sign = -1 if current.op == "div" and position else 1
            for factor, power in arg.powers.items():
                cancels |= factor in may_vanish and powers.get(factor, 0) * sign * power < 0
                powers[factor] = powers.get(factor, 0) + sign * power
        return _Product(_multiply(powers) if cancels else formula, powers)

    return fold([law], visit)[0]


def _multiply(powers: dict[Expr, int]) -> Expr:
    top = mul(*(factor**power for factor, power in powers.items() if power > 0))
    return top / mul(*(factor**-power for factor, power in powers.items() if power < 0))
