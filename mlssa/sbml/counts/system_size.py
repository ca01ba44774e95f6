"""Choose Ω, the number of molecules in one unit of the file's substance."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from mlssa.errors import ModelError, listing
from mlssa.model.network import MAX_COUNT, float_noise, materially_rounded
from mlssa.sbml.counts.avogadro import OwnAvogadro
from mlssa.sbml.counts.scaling import Scaled
from mlssa.sbml.findings import Findings
from mlssa.sbml.reading.extraction import FileModel
from mlssa.sbml.reading.units import AVOGADRO, SubstanceUnit

_TYPICAL_COUNT = 1000  # enough that rounding hardly matters, and few enough to show noise
_LARGEST_SUGGESTED_COUNT = 1e15  # leaves room below 2^53 for rounding the suggestion, and growth
_MOST_IN_A_CELL = 1e10  # about all the protein molecules in a mammalian cell
_NEXT_TO_NOTHING = 1e-3  # molecules: so few that the volume cannot have been meant for these units
_NO_UNIT = SubstanceUnit("item", 1.0, "items")


@dataclass(frozen=True)
class SystemSize:
    value: float
    reason: str
    assumed: bool = False


class SizeChooser:
    """`unscaled` is the file at Ω = 1. Only the species that can change have a say."""

    def __init__(self, file: FileModel, unscaled: Scaled, findings: Findings) -> None:
        self.file, self.unscaled, self.findings = file, unscaled, findings
        changing, values = unscaled.network.species, unscaled.values
        self.amounts = {id_: values[id_] for id_ in changing}
        noise = float_noise(self.amounts.values())
        self.positive = [amount for amount in self.amounts.values() if amount > noise]
        units = Counter(file.species[id_].unit for id_ in changing or file.species)
        self.unit = max(units, key=units.__getitem__, default=_NO_UNIT)
        homes = Counter(species.compartment for species in file.species.values())
        volumes = [home for home in homes if file.litres_per_unit[home] and values[home] > 0]
        self.main = max(volumes, key=homes.__getitem__, default=None)
        size = values[self.main] if self.main else 1.0
        self.litres = size * (file.litres_per_unit[self.main] or 1.0) if self.main else None
        # A model that starts empty shows its scale only through its unit of concentration.
        self.scales = self.positive or [size]

    def note_mixed_units(self) -> None:
        message = (
            f"SBML never converts units, so species in other units than {self.unit.name} "
            "share its system size: {}."
        )
        for id_, species in self.file.species.items():
            if species.unit.name != self.unit.name:
                self.findings.note("mixed_units", message, f"{id_} ({species.unit.name})")

    def choose(self, size: float | Literal["auto"] | None, volume: float | None) -> SystemSize:
        if size is not None and size != "auto":
            return self.check_fit(SystemSize(size, f"system_size={size:g} was given."))
        if volume is not None:
            return self.check_fit(self.by_own_avogadro(self.from_volume(volume)))
        if self.file.signed_boundary and not self.amounts:
            return SystemSize(1.0, "No reaction changes a species, so amounts are as in the file.")
        literal = self.read_literally()
        if isinstance(literal, SystemSize):
            return literal
        if size is None:
            raise self.error(literal)
        value, litres = self.suggest()
        return SystemSize(
            value,
            f"The system size was set to {value:g} molecules per unit of substance"
            f"{f' (a volume of {litres:g} litres)' if litres else ''}, because {literal} "
            "The noise depends on this choice.",
            assumed=True,
        )

    def from_volume(self, volume: float) -> SystemSize:
        if self.unit.molecules is None:
            raise self.error(f"volume= cannot turn amounts in {self.unit.name} into molecules.")
        if self.litres is None:
            raise self.error("volume= needs species in a compartment whose size is a volume.")
        value = self.unit.molecules * (volume / self.litres)
        if not self.unit.is_molar and max(self.scales) * value < _NEXT_TO_NOTHING:
            raise self.error(
                f"amounts are in {self.unit.name}, not in moles, so volume={volume:g} would "
                "leave no molecule."
            )
        return SystemSize(
            value,
            f"Compartment {self.main!r} was taken to hold {volume:g} litres, "
            f"with amounts in {self.unit.name}.",
        )

    def by_own_avogadro(self, size: SystemSize) -> SystemSize:
        """Where the file's volumes are kept, its particle numbers are the counts."""
        molecules = self.unit.molecules or 0.0
        if not (self.unit.is_molar and math.isclose(size.value, molecules)):
            return size
        own = OwnAvogadro(self.file, self.unscaled, molecules)
        if own.deciding:
            reason = f"{size.reason} Avogadro's constant is the file's own, {own.deciding:.10g}."
            return SystemSize(molecules * (own.deciding / AVOGADRO), reason, assumed=True)
        if own.reporting:
            message = (
                f"The file's rules take Avogadro's constant as {own.reporting:.10g}, so the "
                "particle numbers that they give are not quite whole. To compare them with whole "
                f"numbers, pass system_size={molecules * (own.reporting / AVOGADRO):.15g}."
            )
            self.findings.note("avogadro", message)
        return size

    def check_fit(self, size: SystemSize) -> SystemSize:
        if problem := self.overflow(size.value):
            raise self.error(problem)
        return size

    def overflow(self, value: float) -> str | None:
        for id_, amount in self.amounts.items():
            if not amount * value <= MAX_COUNT:
                return f"species {id_!r} would start at {amount * value:.3g} molecules, above 2^53."
        return None

    def read_literally(self) -> SystemSize | str:
        """The size that the file's own units give, or else why they give none."""
        unit = self.unit
        if unit.molecules is None:
            return f"amounts are in {unit.name}, which is no number of molecules."
        if unit.kind == "item":
            size = SystemSize(unit.molecules, f"Amounts are in {unit.name}.")
        elif not unit.is_molar:
            reason = f"Amounts are in {unit.name}, and were read as molecule counts."
            size = SystemSize(1.0, reason, assumed=True)
        elif unit.kind == "default mole" and all(map(_is_whole, self.positive)):
            reason = (
                "The file declares no unit of substance and its amounts are whole numbers, so they "
                "were read as molecule counts. If they are concentrations, give a volume."
            )
            size = SystemSize(1.0, reason, assumed=True)
        elif (most := max(self.scales) * unit.molecules) > _MOST_IN_A_CELL:
            return (
                f"amounts are in {unit.name}, and read literally they would be {most:.2g} "
                "molecules, more than a cell holds."
            )
        else:
            reason = f"Amounts are in {unit.name}, and the file's volumes were taken literally."
            size = self.by_own_avogadro(SystemSize(unit.molecules, reason, assumed=True))
        return self.overflow(size.value) or self.rounding(size.value) or size

    def rounding(self, value: float) -> str | None:
        counts = {id_: amount * value for id_, amount in self.amounts.items()}
        rounded = [f"{id_!r} at {counts[id_]:.3g}" for id_ in materially_rounded(counts)]
        if not rounded:
            return None
        return f"species would start at a fraction of a molecule: {listing(rounded)}."

    def suggest(self) -> tuple[float, float | None]:
        """A size that puts the median species near 1,000 molecules, and the same as a volume."""
        typical = _TYPICAL_COUNT / statistics.median_low(self.scales)
        value = _two_digits(min(typical, _LARGEST_SUGGESTED_COUNT / max(self.scales), 1e300))
        if not (self.unit.is_molar and self.unit.molecules and self.litres):
            return value, None
        return value, _two_digits(value / self.unit.molecules * self.litres)

    def error(self, problem: str) -> ModelError:
        value, litres = self.suggest()
        by_volume = f"volume={litres:g} (litres) or " if litres else ""
        # GillesPy2, for one, declares its counts to be moles.
        whole = self.positive and all(map(_is_whole, self.positive))
        as_counts = " If the amounts are already counts, pass system_size=1." if whole else ""
        return ModelError(
            f"{problem} Noise depends on the volume, so choose one: {by_volume}"
            f"system_size={value:g} (molecules per unit of substance) puts a typical species "
            f'near {statistics.median_low(self.scales) * value:,.0f} molecules. system_size="auto" '
            f"chooses for you.{as_counts}",
            suggested_system_size=value,
            suggested_volume=litres,
        )


def _is_whole(amount: float) -> bool:
    return math.isclose(amount, round(amount), rel_tol=1e-9)


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
