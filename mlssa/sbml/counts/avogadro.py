"""Find the value of Avogadro's constant by which a file counts its own molecules.

SBML's `avogadro` and older exports differ from today's value in the seventh digit. That is enough
for a particle number of 7 to come out as 7.000001.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, dependents, is_difference, symbol, walk
from mlssa.model.roundoff import ROUNDOFF, has_edge
from mlssa.sbml.counts.scaling import Scaled
from mlssa.sbml.reading.units import AVOGADRO

_SPREAD = 5e-4  # relative: covers every value in use, from 6.02e23 to 6.023e23


class OwnAvogadro:
    """The one value that some formulas use. It is None if they use today's, several or none.

    deciding: from the formulas where a particle number has to be whole for the paths to be right.
    reporting: from the rules.
    """

    def __init__(self, unscaled: Scaled, molecules: float) -> None:
        """`molecules` are those in the file's unit of substance, by today's value."""
        file = unscaled.file
        self._file, self._unscaled, self._molecules = file, unscaled, molecules
        self._definitions = {
            symbol(id_): formula
            for id_, formula in (file.rules | file.initial_assignments).items()
            if id_ in file.rules or id_ not in file.species
        }
        triggers = [event.trigger for event in file.events]
        assigned = [pair for event in file.events for pair in event.assignments]
        laws = [reaction.law for reaction in file.reactions]
        used = self._expanded([*triggers, *laws, *(formula for _, formula in assigned)])
        reading = self._reading_species(used)
        # N − X and X − 1 have to reach zero, as well.
        steps = [
            part
            for part in reading
            if has_edge(part) or (is_difference(part) and not reading.issuperset(part.args))
        ]
        counts = [formula for id_, formula in assigned if id_ in file.species or formula in reading]
        self.deciding = self._value_in([*steps, *counts])
        self.reporting = self._value_in(list(self._reading_species(file.rules.values())))

    def _expanded(self, formulas: list[Expr]) -> list[Expr]:
        """Their parts, and those of the definitions that they use."""
        parts: dict[Expr, None] = {}
        while formulas:
            found = [part for part in walk(formulas, parts.__contains__) if part not in parts]
            parts |= dict.fromkeys(found)
            formulas = [self._definitions[part] for part in found if part in self._definitions]
        return list(parts)

    def _reading_species(self, formulas: Iterable[Expr]) -> set[Expr]:
        """Those of their parts that read a species, or a rule that may."""
        ids = self._file.species.keys() | self._file.rules.keys()
        return dependents(formulas, lambda part: part.value in ids)

    def _value_in(self, formulas: list[Expr]) -> float | None:
        parts = self._expanded(formulas)
        constants = [part.value for part in parts if part.op == "number"]
        values = self._unscaled.values
        constants += [values[part.value] for part in parts if part.value in self._file.values]
        stated = [c / standard for c in constants for standard in (AVOGADRO, self._molecules)]
        # What multiplies a species is the surer sign, but a threshold may be converted instead.
        for ratios in (self._factors(parts), stated):
            near = sorted(ratio for ratio in ratios if abs(ratio - 1) < _SPREAD)
            if near and math.isclose(near[0], near[-1], rel_tol=ROUNDOFF):
                return None if math.isclose(near[0], 1, rel_tol=ROUNDOFF) else near[0] * AVOGADRO
        return None

    def _factors(self, parts: list[Expr]) -> list[float]:
        """What products such as A·cell·6.022·10²³ make of one molecule, where that is nearly 1."""
        unscaled, products = self._unscaled, [part for part in parts if part.op in ("mul", "div")]
        amounts = dict.fromkeys(self._file.species, np.array([1.0, 1 / self._molecules]))
        formulas = unscaled.network.inline(unscaled.formulas(products))
        found = zip(products, evaluate(formulas, unscaled.values | amounts), strict=True)
        # A conversion makes as much of one molecule as of a whole unit, in proportion.
        near = {
            product: float(ends[1])
            for product, ends in found
            if np.ndim(ends)
            and abs(ends[1] - 1) < _SPREAD
            and math.isclose(ends[0] / self._molecules, ends[1], rel_tol=ROUNDOFF)
        }
        # With a cell of 1.0001, A·6.022·10²³ is near too, but is only a part of the conversion.
        inner = {factor for product in near for factor in product.args}
        return [ratio for product, ratio in near.items() if product not in inner]
