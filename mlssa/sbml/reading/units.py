"""What a file's units of substance and volume amount to."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import libsbml

from mlssa.errors import ModelError

AVOGADRO = 6.02214076e23

_ANY_AVOGADRO = 1e-2  # relative: takes in each year's value, and roundings as far as 6e23
_ROUNDED_FACTOR = 1e-6  # relative: a factor may have been stored in single precision
_SECONDS = {
    "nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60,
    "hour": 3600, "day": 86400, "week": 604800, "year": 31557600,
}  # fmt: skip
_SAME_UNIT = 1e-3  # relative, so that a year may have 365 days or 365.25
_MOLARITIES = {"M": 1, "mM": 1e-3, "µM": 1e-6, "nM": 1e-9, "pM": 1e-12, "fM": 1e-15}
_SPELLINGS = {"liter": "litre", "meter": "metre"}


@dataclass(frozen=True)
class SubstanceUnit:
    """`molecules` is the number in one unit, or None where it is unknown, as for grams.

    "default mole" is what Levels 1 and 2 prescribe for a file that declares no unit. A known
    unit is a `multiple` of a `base`, which is the item for moles too.
    """

    kind: Literal["item", "dimensionless", "undeclared", "mole", "default mole", "other"]
    molecules: float | None
    name: str
    base: str | None = field(default=None, compare=False)
    multiple: float = field(default=1.0, compare=False)

    @property
    def is_molar(self) -> bool:
        return self.kind in ("mole", "default mole")

    def per(self, other: SubstanceUnit) -> float | None:
        """How many of this unit make one `other`, or None if the two cannot be compared."""
        return other.multiple / self.multiple if self.base and self.base == other.base else None

    def converts_from(self, other: SubstanceUnit, factor: float) -> bool:
        """Whether `factor` turns an amount in `other` into one in this unit."""
        ratio = self.per(other)
        tolerance = _ROUNDED_FACTOR if self.kind == other.kind else _ANY_AVOGADRO
        return ratio is not None and math.isclose(factor, ratio, rel_tol=tolerance)

    def over(self, litres: float | None) -> str | None:
        """The molarity, such as "nM", of this unit in `litres`, if the file declares moles."""
        if self.kind != "mole" or not (self.molecules and litres):
            return None
        return _named(self.molecules / AVOGADRO / litres, _MOLARITIES)


def _named(size: float, units: Mapping[str, float]) -> str | None:
    return next((u for u, n in units.items() if math.isclose(size, n, rel_tol=_SAME_UNIT)), None)


def _in_moles(moles: float) -> SubstanceUnit:
    """Some tools define a molecule, or a thousand, in moles, by their own Avogadro's constant."""
    molecules = moles * AVOGADRO
    items = 10.0 ** round(math.log10(min(molecules, AVOGADRO)))
    if items >= 1 and math.isclose(molecules, items, rel_tol=_ANY_AVOGADRO):
        return _in_items(items)
    return SubstanceUnit("mole", molecules, _times(moles, "moles"), "item", molecules)


def _in_items(items: float) -> SubstanceUnit:
    return SubstanceUnit("item", items, _times(items, "items"), "item", items)


def _times(multiple: float, name: str) -> str:
    return name if math.isclose(multiple, 1) else f"{multiple:g} {name}"


ITEM = _in_items(1.0)


class Units:
    def __init__(self, model: libsbml.Model) -> None:
        self._definitions = {unit.getId(): unit for unit in model.getListOfUnitDefinitions()}
        has_defaults = model.getLevel() < 3
        self.default_substance = "substance" if has_defaults else model.getSubstanceUnits()
        self._volume = "volume" if has_defaults else model.getVolumeUnits()
        self._time = "time" if has_defaults else model.getTimeUnits()
        self.substance = functools.cache(self._classify)

    def _classify(self, name: str) -> SubstanceUnit:
        if not name:
            return SubstanceUnit("undeclared", 1.0, "no declared unit")
        if name == "substance" and name not in self._definitions:
            return SubstanceUnit("default mole", AVOGADRO, "moles", "item", AVOGADRO)
        powers, multiple = self._reduce(name)
        if powers in ({"mole": 1}, {"avogadro": 1}, {"avogadro": 1, "item": 1}):
            return _in_moles(multiple)
        if powers in ({"item": 1}, {"mole": 1, "avogadro": -1}):
            return _in_items(multiple)
        if not powers:
            return SubstanceUnit("dimensionless", 1.0, "a dimensionless unit", "1", multiple)
        spelled = " ".join(kind if n == 1 else f"{kind}^{n:g}" for kind, n in powers.items())
        return SubstanceUnit("other", None, _times(multiple, spelled), spelled, multiple)

    def time(self) -> str | None:
        """None unless the file declares one. Level 2's default, the second, is often not meant."""
        try:
            powers, multiple = self._reduce(self._time)
        except ModelError:  # The unit of time plays no part in a run.
            return None
        if powers != {"second": 1}:
            return None
        return _named(multiple, _SECONDS) or f"{multiple:g} seconds"

    def litres(self, compartment: libsbml.Compartment) -> float | None:
        """Litres in one unit of its size: 1 if no unit is given, None if it is no volume."""
        if compartment.getSpatialDimensionsAsDouble() in (0, 1, 2):
            return None
        name = compartment.getUnits() or self._volume
        if name in ("", "volume") and name not in self._definitions:
            return 1.0
        powers, multiple = self._reduce(name)
        if powers == {"metre": 3}:
            return 1000 * multiple
        return multiple if powers in ({"litre": 1}, {}) else None

    def _reduce(self, name: str) -> tuple[dict[str, float], float]:
        """The power of each base unit, and the number that multiplies them."""
        if name not in self._definitions:
            return {} if name == "dimensionless" else {_SPELLINGS.get(name, name): 1}, 1.0
        powers: Counter[str] = Counter()
        multiple = 1.0
        for unit in self._definitions[name].getListOfUnits():
            kind, exponent = libsbml.UnitKind_toString(unit.getKind()), unit.getExponentAsDouble()
            powers[_SPELLINGS.get(kind, kind)] += exponent
            try:
                multiple *= math.pow(unit.getMultiplier() * 10.0 ** unit.getScale(), exponent)
            except (OverflowError, ValueError):
                multiple = math.nan
        if not 0 < multiple < math.inf:
            raise ModelError(f"the unit {name!r} has no positive, finite size. Correct it.")
        return {kind: n for kind, n in powers.items() if n and kind != "dimensionless"}, multiple
