"""Tell a single rate that is spelled with a minus sign from a difference of two rates.

A difference of rates turns negative somewhere, as when the reactants have run out. A falling
factorial X·(X−1), a complement 1 − R/(K + R) and a guarded threshold never do, however they are
spelled. So a formula is tried on a fixed set of states. Should it still turn negative on a path,
`negative_rates` reports that, as for any law that is taken as written.
"""

from __future__ import annotations

import functools
import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.model.evaluation import evaluate
from mlssa.model.expression import COMPARISONS, LOGIC, ONE, Expr, symbols_in, walk
from mlssa.model.roundoff import ROUNDOFF, without_roundoff
from mlssa.sbml.counts.scaling import Scaled

Floats = NDArray[np.float64]
Difference = tuple[Expr, Expr]  # what is added, and what is subtracted

_STATES = 512  # enough for each of several species to be absent while the others are plentiful
_FEWEST_IN_A_BRANCH = 20  # A difference of two rates is negative on about half of any states.
_SMALL_COUNTS = 6  # Half of all counts lie below this, where falling factorials have their roots.
_COUNT_DECADES = 30  # The other half reach past any constant at any system size.
_PARAMETER_DECADES = 4  # either way
_SATURATED = 0.999  # A fraction such as R/(K + R) only comes near its bound.


class SingleRates:
    """The `paired` species are those that react with their own kind."""

    def __init__(self, scaled: Scaled) -> None:
        self._network, self._values = scaled.network, scaled.values
        self._species, self._sizes = scaled.file.species, frozenset(scaled.network.compartments)
        self.holds = functools.cache(self._holds)
        self.paired, on_both_sides = set[str](), set[str]()
        for reaction in scaled.file.reactions:
            sides = reaction.reactants, reaction.products
            for side, other in (sides, sides[::-1]):
                listed = Counter(id_ for id_, _ in side)
                found = {id_ for id_, n in side if n is not ONE or listed[id_] > 1}
                self.paired |= found
                on_both_sides |= found.intersection(id_ for id_, _ in other)
        # A law may spell X·(X − 1) in the file's unit of amount or of concentration. But where X is
        # on both sides, as in 2 X ⇌ X, such a law may well be the two directions.
        pairing = {id_: self._species[id_] for id_ in self.paired - on_both_sides}
        amounts = {id_: scaled.system_size * each.scale for id_, each in pairing.items()}
        sizes = {id_: self._values[each.compartment] for id_, each in pairing.items()}
        self._units = amounts, {id_: amounts[id_] * sizes[id_] for id_ in pairing}

    def ids_in(self, formula: Expr) -> frozenset[str]:
        """The species and parameters that it reads, through rules too."""
        return frozenset(symbols_in(*self._network.inline([formula]))) - self._sizes

    def _holds(self, formula: Expr, differences: tuple[Difference, ...], is_product: bool) -> bool:
        """Whether `formula` is never negative, although one of its `differences` comes to zero.

        That must be so for any values of the parameters, or k₁·X² − k₂·X would pass for k₁ = k₂.
        A product is also accepted at the file's values, which may put its roots at whole counts.
        """
        formulas = self._network.inline([formula, *(side for pair in differences for side in pair)])
        formulas[0] = without_roundoff(formulas[:1], (), "rate")[0]
        names = symbols_in(*formulas)
        varied = self._varied_parameters(names)
        times = _whole_numbers(len(names)) * _uniforms(len(names) + 1)[1]
        for counts in self._counts(names):
            given = {name: counts.get(name, self._values[name]) for name in names}
            own = _Trial(formulas, given, times)
            if own.turns_negative:
                continue
            if is_product and own.is_conclusive and own.comes_within(2 * ROUNDOFF):
                return True
            other = _Trial(formulas, given | varied, times)
            reaches_zero = own.reaches_zero or other.reaches_zero
            if other.is_conclusive and reaches_zero and not other.turns_negative:
                return True
        return False

    def _counts(self, names: list[str]) -> Iterator[dict[str, Floats]]:
        """Whole numbers of molecules, and then of the file's units."""
        counts = {name: _whole_numbers(k) for k, name in enumerate(names) if name in self._species}
        yield counts
        for unit in self._units:
            if any(unit.get(name, 1.0) != 1 for name in counts):
                yield {name: whole * unit.get(name, 1.0) for name, whole in counts.items()}

    def _varied_parameters(self, names: list[str]) -> dict[str, Floats]:
        """Each keeps its sign. Half of its values lie around its own, and half around 1."""
        varied = {}
        for k, name in enumerate(names):
            if name not in self._species and name not in self._sizes:
                own, (coin, place) = self._values[name] or 1.0, _uniforms(k)
                centre = np.where(coin < 0.5, own, np.sign(own))
                varied[name] = centre * 10 ** (_PARAMETER_DECADES * (2 * place - 1))
        return varied


class _Trial:
    """A formula, and then the two sides of each of its differences, on all the states."""

    def __init__(self, formulas: list[Expr], values: Mapping[str, Any], times: Floats) -> None:
        parts = list(walk(formulas[:1]))
        conditions = [part for part in parts if part.op in (*COMPARISONS, *LOGIC)]
        conditions += [part.args[0] for part in parts if part.op == "if"]
        _, *found = np.broadcast_arrays(times, *evaluate([*formulas, *conditions], values, times))
        value, sides = found[0][np.isfinite(found[0])], np.array(found[1 : len(formulas)])
        self._plus, self._minus = sides[0::2], sides[1::2]
        self.turns_negative = bool((value < 0).any())
        self.reaches_zero = bool(
            ((self._minus > 0) & (self._minus >= _SATURATED * self._plus)).any()
        )
        # A trial is inconclusive if too few states take one side of a condition.
        held = np.array([np.count_nonzero(truth) for truth in found[len(formulas) :]])
        reached = np.minimum(held, _STATES - held) >= _FEWEST_IN_A_BRANCH
        self.is_conclusive = bool((value > 0).any() and reached.all())

    def comes_within(self, share: float) -> bool:
        with np.errstate(all="ignore"):
            return bool((np.abs(self._plus - self._minus) < share * self._minus).any())


@functools.lru_cache(maxsize=256)
def _uniforms(column: int) -> Floats:
    """Two rows, from a hash: a library's generator may change, and a file's reading must not."""
    data = hashlib.shake_128(str(column).encode()).digest(2 * _STATES * 4)
    return np.frombuffer(data, "<u4").reshape(2, _STATES) / 2.0**32


def _whole_numbers(column: int) -> Floats:
    coin, place = _uniforms(column)
    # The square puts more of the large counts where thresholds lie.
    return np.floor(np.where(coin < 0.5, _SMALL_COUNTS * place, 10 ** (_COUNT_DECADES * place**2)))
