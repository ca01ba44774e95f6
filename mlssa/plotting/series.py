"""The quantities of a figure: which are drawn, whether they share a panel, and how they read."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mlssa.display.labels import with_unit
from mlssa.plotting.colours import PALETTE

Floats = NDArray[np.float64]

_MOST_PANELS = 12  # as many as can be read on a page
_MOST_MARKS = 6  # lines and bands, beyond which those of different quantities form a mesh
_FLATTENED = 0.1  # of a shared axis. A course that spans less looks like a level line.


class Series(NamedTuple):
    """One quantity. Each array runs over the times, and is NaN where it is not known.

    measure: its unit, or else a word such as "probability".
    value: for sample paths, paths × times.
    bounds: the least and the most that it can be.
    solved: by the rate equations.
    """

    name: str
    measure: str | None
    value: Floats
    bounds: tuple[float, float] = (-math.inf, math.inf)
    interval: tuple[Floats, Floats] | None = None
    sd: Floats | None = None
    solved: Floats | None = None

    def at_last_time(self) -> Series:
        sd, solved = (None if each is None else each[-1:] for each in (self.sd, self.solved))
        interval = self.interval and (self.interval[0][-1:], self.interval[1][-1:])
        return self._replace(value=self.value[-1:], interval=interval, sd=sd, solved=solved)

    def within_bounds(self, values: Floats) -> Floats:
        """NaN for what is not finite, which would otherwise be drawn as if it lay at a bound."""
        return np.where(np.isfinite(values), np.clip(values, *self.bounds), np.nan)

    def confidence_band(self) -> tuple[Floats, Floats] | None:
        return self.interval and self._band(*self.interval)

    def spread_band(self, sds: int) -> tuple[Floats, Floats] | None:
        if self.sd is None:
            return None
        with np.errstate(invalid="ignore"):
            return self._band(self.value - sds * self.sd, self.value + sds * self.sd)

    def _band(self, low: Floats, high: Floats) -> tuple[Floats, Floats] | None:
        low, high = self.within_bounds(low), self.within_bounds(high)
        return (low, high) if (high > low).any() else None


def is_known(values: Floats | None) -> bool:
    return values is not None and bool(np.isfinite(values).any())


def measure_of(quantity: str, kind: str | None, unit: str | None) -> str | None:
    if kind == "probability":
        return kind
    return unit or ("concentration" if is_concentration(quantity) else None)


def is_concentration(quantity: str) -> bool:
    return bool(re.fullmatch(r"\[[^][]*\]", quantity.strip()))


def axis_label(series: Sequence[Series], named: bool = True) -> str:
    """Such as "dimer (molecules)" for one quantity, and "molecules" for several."""
    first, *others = series
    if others or not named:
        shared = all(each.measure == first.measure for each in others)
        return (shared and first.measure) or "value"
    if first.measure == "probability":
        return f"probability of {first.name}"
    return with_unit(first.name, first.measure)


def most_telling(
    values: Sequence[Floats], ax: Axes | None, panels: bool | None
) -> tuple[list[int], str]:
    """The places of as many quantities as can be read, and a note if those are not all.

    A change is weighed against the root of the count, as noise would be. So neither a slight drift
    in an abundant species nor the flicker of a scarce one takes the lead.
    """
    one_panel = ax is not None if panels is None else not panels
    most = len(PALETTE) if one_panel else _MOST_PANELS
    if len(values) <= most:
        return list(range(len(values))), ""
    has_course = values[0].shape[-1] > 1

    def weight(value: Floats) -> float:
        low, high = _extent(value)
        size = max(-low, high)
        return size and (high - low if has_course else size) / math.sqrt(size)

    places = sorted(sorted(range(len(values)), key=lambda i: -weight(values[i]))[:most])
    which = "change most" if has_course else "are largest"
    return places, f"The {most} of {len(values):,} that {which}"


def in_panels(
    series: Sequence[Series], ax: Axes | None, panels: bool | None, marks: int
) -> list[Sequence[Series]]:
    """What each panel shows. `marks` counts the lines and the bands of one quantity."""
    if not isinstance(panels, bool | np.bool_ | None):
        raise TypeError(f"panels must be True, False or None, not {panels!r}.")
    if panels is None:
        panels = ax is None and (len(series) * marks > _MOST_MARKS or _differ_in_scale(series))
    return [[each] for each in series] if panels else [series]


def _differ_in_scale(series: Sequence[Series]) -> bool:
    extents = np.array([_extent(each.value) for each in series])
    if series[0].value.shape[-1] == 1:  # A lone value is judged against zero.
        extents = np.column_stack([extents, np.zeros(len(series))])
    spans = np.ptp(extents, axis=1)
    flattened = (spans > 0) & (spans < _FLATTENED * np.ptp(extents))
    return bool(flattened.any()) or len({each.measure for each in series}) > 1


def _extent(values: Floats) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
