"""Judge whether a split law looks like a reaction's two directions.

Exporters flag every reaction as reversible, so a minus sign alone does not show a backward flux.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal

from mlssa.model.expression import ONE, Expr, symbol, symbols_in
from mlssa.model.network import Network
from mlssa.sbml.channels.operands import factors_of
from mlssa.sbml.channels.signs import Parts, Signs
from mlssa.sbml.counts.cancelling import divides_by_species


class Directions:
    def __init__(self, network: Network, signs: Signs) -> None:
        self._network, self._signs = network, signs
        self._changing = frozenset(network.species)
        self._sizes = {-ONE, *map(symbol, network.compartments)}

    def judge(
        self, law: Expr, parts: Parts, reactants: Collection[str], products: Collection[str]
    ) -> Literal["evident", "ambiguous", "invented"]:
        """`law` is in the file's units of substance, and `parts` are two-sided."""
        brackets = parts.differences - self._outermost_sums(law)
        doubtful = [b for b in brackets if not self._opposes(b, reactants, products)]
        backward = self._reads(parts.minus)
        if not backward.isdisjoint(products):
            return "ambiguous" if doubtful else "evident"
        # Multiplied out, an inhibitor's 1 − a·I/(K + I) would use up products that are not there.
        if doubtful and self._reads(*doubtful).isdisjoint([*reactants, *products]):
            return "invented"
        is_inflow = self._changing.isdisjoint(products) and backward.isdisjoint(reactants)
        return "evident" if is_inflow and not doubtful else "ambiguous"

    def _outermost_sums(self, law: Expr) -> set[Expr]:
        """The parts of `law`, sums among them, that only compartment sizes multiply."""
        seen: set[Expr] = set()
        waiting = [law]
        while waiting:
            part = waiting.pop()
            if part in seen:
                continue
            seen.add(part)
            if part.op in ("add", "if"):
                waiting += part.args
            elif part.op == "symbol" and part.value in self._network.rules:
                waiting.append(self._network.rules[part.value])
            else:
                factors, divisors = factors_of(part)
                others = [factor for factor in factors if factor not in self._sizes]
                waiting += others if len(others) == 1 and self._sizes.issuperset(divisors) else []
        return seen

    def _opposes(
        self, bracket: Expr, reactants: Collection[str], products: Collection[str]
    ) -> bool:
        """Whether it sets the reactants against the products, as A − B/K and 1 − B/(K·A) do."""
        parts = self._signs.split(bracket)
        for forward, backward in ((parts.plus, parts.minus), (parts.minus, parts.plus)):
            is_ratio = divides_by_species(self._network.inline([backward])[0], reactants)
            has_reactant = is_ratio or not self._reads(forward).isdisjoint(reactants)
            if has_reactant and not self._reads(backward).isdisjoint(products):
                return True
        return False

    def _reads(self, *formulas: Expr) -> set[str]:
        """The ids in the formulas, and in the rules that they use."""
        return {*symbols_in(*formulas), *symbols_in(*self._network.inline(formulas))}
