"""Split a formula by sign, but keep each single rate in it whole, such as X·(X − 1)."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator

from mlssa.model.expression import ZERO, Expr, add, mul, walk
from mlssa.sbml.channels.operands import factors_of, terms_of
from mlssa.sbml.channels.signs import Keep, Parts, Signs, joined, multiplied, negated, summed
from mlssa.sbml.channels.single_rates import SingleRates
from mlssa.sbml.counts.scaling import Scaled


class RegroupingSigns(Signs):
    def __init__(self, scaled: Scaled, keep: Keep, single_rates: SingleRates) -> None:
        self._single_rates = single_rates
        super().__init__(scaled, keep)

    def _arithmetic(self, current: Expr) -> Parts:
        parts = super()._arithmetic(current)
        if parts.never_negative or self._is_constant(current):
            return parts
        if current.op == "if":
            return self._guarded_rate(current) or parts
        if current.op != "add":
            return self._regrouped_factors(current) or parts
        if not parts.two_sided:
            return parts
        return self._single_rate(current, [parts]) or self._regrouped_terms(current) or parts

    def _single_rate(
        self, formula: Expr, sources: list[Parts], is_product: bool = False
    ) -> Parts | None:
        differences = tuple((each.plus, each.minus) for each in sources if each.two_sided)
        if not (differences and self._single_rates.holds(formula, differences, is_product)):
            return None
        parts = joined(formula, ZERO, *sources)
        within = parts.unsplit | parts.differences
        return parts._replace(has_inner=False, differences=frozenset(), unsplit=within)

    def _guarded_rate(self, current: Expr) -> Parts | None:
        """A condition may keep a difference from turning negative, if they share a variable."""
        condition, *branches = self._inline(current.args)
        leaves = {leaf for leaf in walk([condition]) if not (leaf.args or self._is_constant(leaf))}
        if leaves.isdisjoint(walk(branches)):
            return None
        return self._single_rate(current, list(map(self.split, current.args[1:])))

    def _regrouped_terms(self, current: Expr) -> Parts | None:
        """Terms in the same ids may be one rate among others, as in k·A² − k·A − r·B."""
        terms, singles = terms_of(current), list[Parts]()
        ids = {term: self._single_rates.ids_in(term) for term in terms}
        subtracted = dict.fromkeys(ids[term] for term in terms if self.split(term).plus is ZERO)
        for read, fits in itertools.product(subtracted, (operator.eq, operator.le)):
            group = [term for term in terms if fits(ids[term], read)]
            if len(group) < 2 or len(group) == len(terms) + len(singles):
                continue
            total, sides = add(*group), summed(current, list(map(self.split, group)))
            single = self._single_rate(total, [sides])
            # X − X² is births less deaths, unless pairs of X react.
            if not single and read & self._single_rates.paired:
                opposite = self._single_rate(-total, [negated(sides)])
                single = opposite and negated(opposite)
            if single:
                singles.append(single)
                terms = [term for term in terms if term not in group]
        return summed(current, [*singles, *map(self.split, terms)]) if singles else None

    def _regrouped_factors(self, current: Expr) -> Parts | None:
        """A bracket may be one rate together with other factors, as X − 1 is with X."""
        factors, divisors = factors_of(current)
        for group in self._groups([f for f in factors if not self._is_constant(f)]):
            others = mul(*(factor for factor in factors if factor not in group))
            rest, sources = self.split(others / mul(*divisors)), list(map(self.split, group))
            if single := self._single_rate(mul(*group), sources, True):
                return multiplied(rest, single)
            # X·(1 − X) is births less deaths, unless another minus sign makes it X·(X − 1).
            if rest.plus is ZERO and (single := self._single_rate(-mul(*group), sources, True)):
                return multiplied(negated(rest), single)
        return None

    def _groups(self, factors: list[Expr]) -> Iterator[list[Expr]]:
        """For each bracket, the factors that read its species: all, then less one bracket each."""
        brackets = [factor for factor in factors if self.split(factor).two_sided]
        if len(factors) < 2 or not brackets:
            return
        reads = {f: self._single_rates.ids_in(f).intersection(self._species) for f in factors}
        for read in dict.fromkeys(reads[bracket] for bracket in brackets):
            group = [f for f in factors if reads[f] <= read and bool(reads[f]) == bool(read)]
            own = [factor for factor in group if factor in brackets]
            for left_out in (None, *(own if len(own) > 1 else ())):
                if len(kept := [factor for factor in group if factor is not left_out]) > 1:
                    yield kept
