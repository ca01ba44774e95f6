"""`rateOf`: the rate at which a formula changes, on average, between events."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

from mlssa.errors import ModelError
from mlssa.model.calculus import derivative
from mlssa.model.expression import ONE, TIME, ZERO, Expr, add, fold, node, walk, with_args

# The deepest that brackets may nest, or rates may need other rates. Each level takes about ten of
# Python's 1,000 stack frames.
MAX_NESTING = 64


def rate_of(formula: Expr) -> Expr:
    """It stands until `RatesOfChange` resolves it."""
    return node("rateOf", formula)


def rate_of_call(args: Sequence[Expr]) -> Expr:
    """As a formula writes it. Raises `ValueError` for a wrong number of arguments."""
    if len(args) != 1:
        raise ValueError(f"rateOf takes 1 argument, not {len(args)}.")
    return rate_of(args[0])


class RatesOfChange:
    """rules: the ids that stand for a formula.
    drift: gives any other id's rate of change, which may use `rate_of` itself.
    """

    def __init__(self, rules: Mapping[str, Expr], drift: Callable[[str], Expr]) -> None:
        self._rules, self._drift = rules, drift
        self._known: dict[str, Expr] = {}
        self._open: list[str] = []

    def resolved(self, formulas: Iterable[Expr]) -> list[Expr]:
        def visit(part: Expr, args: list[Expr]) -> Expr:
            return self._of_formula(args[0]) if part.op == "rateOf" else with_args(part, args)

        return fold(formulas, visit)

    def _of_formula(self, formula: Expr) -> Expr:
        leaves = [leaf for leaf in walk([formula]) if leaf.op in ("symbol", "time")]
        rates = {leaf: ONE if leaf is TIME else self._of_id(leaf.value) for leaf in leaves}
        return add(*(derivative(formula, x) * r for x, r in rates.items() if r is not ZERO))

    def _of_id(self, id_: str) -> Expr:
        if id_ not in self._known:
            if id_ in self._open or len(self._open) > MAX_NESTING:
                chain = " -> ".join([*self._open, id_])
                raise ModelError(
                    f"rates of change are defined by each other, or too deeply: {chain}. "
                    "Write one of them out, without rateOf."
                )
            self._open.append(id_)
            rate = rate_of(self._rules[id_]) if id_ in self._rules else self._drift(id_)
            self._known[id_] = self.resolved([rate])[0]
            self._open.pop()
        return self._known[id_]
