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
from mlssa.sbml.reading.units import AVOGADRO

_TYPICAL_COUNT = 1000  # enough that rounding hardly matters, and few enough to show noise
_LARGEST_SUGGESTED_COUNT = 1e15  # leaves room below 2^53 for rounding the suggestion, and growth
_MOST_IN_A_CELL = 1e10  # about all the protein molecules in a mammalian cell
_NEGLIGIBLE_COUNT = 1e-3  # molecules: so few that the volume cannot have been meant for these units
_SMALLEST_CELL = 1e-18  # litres: a vesicle
_LARGEST_CELL = 1e-8  # litres: more than a mammalian egg, and far less than any placeholder
_MOST_MOLAR = 0.5  # more than any solute of a cell


@dataclass(frozen=True)
class SystemSize:
    value: float
    reason: str
    assumed: bool = False


class SizeChooser:
    """`unscaled` is the file at Ω = 1. Only the species that can change are considered."""

    def __init__(self, unscaled: Scaled, findings: Findings) -> None:
        self.unscaled, self.findings = unscaled, findings
        file, values = unscaled.file, unscaled.values
        self.amounts = {id_: values[id_] for id_ in unscaled.network.species}
        noise = float_noise(self.amounts.values())
        self.positive = [amount for amount in self.amounts.values() if amount > noise]
        self.unit = file.main_unit
        homes = Counter(species.compartment for species in file.species.values())
        volumes = [home for home in homes if file.litres_per_unit[home] and values[home] > 0]
        self.main = max(volumes, key=homes.__getitem__, default=None)
        size = values[self.main] if self.main else 1.0
        self.litres = size * (file.litres_per_unit[self.main] or 1.0) if self.main else None
        stated = (values[home] * (file.litres_per_unit[home] or 0.0) for home in volumes)
        self.cell_litres = max(
            (v for v in stated if _SMALLEST_CELL <= v <= _LARGEST_CELL), default=0
        )
        # A model that starts empty shows its scale only through its unit of concentration.
        self.scales = self.positive or [size]

    def note_mixed_units(self) -> None:
        message = (
            f"SBML never converts units, so species in other units than {self.unit.name} "
            "share its system size: {}."
        )
        for id_, species in self.unscaled.file.species.items():
            if species.unit.name != self.unit.name:
                self.findings.note("mixed_units", message, f"{id_} ({species.unit.name})")

    def choose(self, size: float | Literal["auto"] | None, volume: float | None) -> SystemSize:
        self.note_mixed_units()
        if size is not None and size != "auto":
            if volume is not None:
                message = "volume= was ignored, because system_size= was given too."
                self.findings.note("volume_ignored", message)
            return self.check_fit(SystemSize(size, f"system_size={size:g} was given."))
        if volume is not None:
            return self.check_fit(self.by_own_avogadro(self.from_volume(volume)))
        if self.unscaled.file.signed_boundary and not self.amounts:
            return SystemSize(1.0, "No reaction changes a species, so amounts are as in the file.")
        literal = self.read_literally()
        if isinstance(literal, str):
            problem, own = literal, None
        elif problem := self.rounding(literal.value):
            own = literal.value
        else:
            return literal
        if size is None:
            raise self.error(problem, own)
        value, litres = self.suggest(own)
        if value == own:
            return SystemSize(value, f"The file's own system size, {value:g}, was kept.", True)
        return SystemSize(
            value,
            f"The system size was set to {value:g} molecules per unit of substance"
            f"{f' (a volume of {litres:g} litres)' if litres else ''}, because {problem} "
            "The noise depends on this choice.",
            assumed=True,
        )

    def from_volume(self, volume: float) -> SystemSize:
        if self.unit.molecules is None:
            raise self.error(f"volume= cannot turn amounts in {self.unit.name} into molecules.")
        if self.litres is None:
            raise self.error("volume= needs species in a compartment whose size is a volume.")
        value = self.unit.molecules * (volume / self.litres)
        if not self.unit.is_molar and max(self.scales) * value < _NEGLIGIBLE_COUNT:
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
        """If `size` keeps the file's volumes, adjust it to the file's Avogadro's constant."""
        molecules = self.unit.molecules or 0.0
        if not (self.unit.is_molar and math.isclose(size.value, molecules)):
            return size
        own = OwnAvogadro(self.unscaled, molecules)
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
        elif (most := max(self.scales) * unit.molecules) > self.capacity():
            return (
                f"amounts are in {unit.name}, and read literally they would be {most:.2g} "
                "molecules, more than a cell holds."
            )
        else:
            reason = f"Amounts are in {unit.name}, and the file's volumes were taken literally."
            size = self.by_own_avogadro(SystemSize(unit.molecules, reason, assumed=True))
        return self.overflow(size.value) or size

    def capacity(self) -> float:
        """The most molecules of one species that are plausible. Only declared moles raise it."""
        is_declared = self.unit.kind == "mole"
        return max(_MOST_IN_A_CELL, is_declared * self.cell_litres * _MOST_MOLAR * AVOGADRO)

    def rounding(self, value: float) -> str:
        """Why the counts should not be rounded, or "". In a real cell's volume they may be."""
        counts = {id_: amount * value for id_, amount in self.amounts.items()}
        if self.cell_litres and self.unit.base == "item":
            # Some files label concentrations as items, and most of their counts are then below 1.
            typical = max if self.unit.is_molar else statistics.median_low
            if round(typical(self.scales) * value):
                return ""
        rounded = [f"{id_!r} at {counts[id_]:.3g}" for id_ in materially_rounded(counts)]
        if not rounded:
            return ""
        return f"species would start at a fraction of a molecule: {listing(rounded)}."

    def rounds_worse(self, value: float, own: float) -> bool:
        """Whether `value` moves a count materially, and by a larger share than `own` does."""
        counts = {id_: amount * value for id_, amount in self.amounts.items()}
        return any(
            _share_rounded(counts[id_]) > _share_rounded(self.amounts[id_] * own)
            for id_ in materially_rounded(counts)
        )

    def suggest(self, own: float | None) -> tuple[float, float | None]:
        """A size that puts the median species near 1,000 molecules, and the same as a volume.

        It rounds no count worse than `own`, the file's size, and is no smaller.
        """
        typical = _TYPICAL_COUNT / statistics.median_low(self.scales)
        value = _two_digits(min(typical, _LARGEST_SUGGESTED_COUNT / max(self.scales), 1e300))
        molecules = self.unit.molecules if self.unit.is_molar else None
        per_litre = molecules / self.litres if molecules and self.litres else None
        litres = _two_digits(value / per_litre) if per_litre else None
        sizes = [value, litres * per_litre] if litres and per_litre else [value]
        if own and any(size < own or self.rounds_worse(size, own) for size in sizes):
            value = own * max(1, math.floor(value / own))  # a whole multiple never rounds worse
            litres = value / per_litre if per_litre else None
        return value, litres

    def error(self, problem: str, own: float | None = None) -> ModelError:
        value, litres = self.suggest(own)
        by_volume = f"volume={litres:g} (litres) or " if litres else ""
        # GillesPy2, for one, declares its counts to be moles.
        whole = all(map(_is_whole, self.positive))
        as_counts = " If the amounts are already counts, pass system_size=1." if whole else ""
        typical = statistics.median_low(self.scales) * value
        effect = f"puts a typical species near {typical:,.0f} molecules"
        if value == own:
            effect = (
                "keeps the file's own size and rounds those counts, and a larger one rounds less"
            )
        return ModelError(
            f"{problem} Noise depends on the volume, so choose one: {by_volume}"
            f"system_size={value:g} (molecules per unit of substance) {effect}. "
            f'system_size="auto" chooses for you.{as_counts}',
            suggested_system_size=value,
            suggested_volume=litres,
        )


def _is_whole(amount: float) -> bool:
    return math.isclose(amount, round(amount), rel_tol=1e-9)


def _share_rounded(count: float) -> float:
    return abs(1 - round(count) / count)


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
