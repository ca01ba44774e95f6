"""The quantities of a figure: which are drawn, whether they share a panel, and how they read."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mlssa.display.labels import with_unit
from mlssa.display.text import MOST_ITEMS
from mlssa.plotting.colours import PALETTE

Floats = NDArray[np.float64]

UNKNOWN = np.full(1, np.nan)
RATE_EQUATIONS = "rate equations"
DASHES: dict[str, Any] = {"linestyle": "dashed", "linewidth": 1.0}  # thinner than a mean under it
_INTERVAL_OPACITY = 0.45  # dark enough for a narrow confidence band to show
_SPREAD_OPACITY = 0.18  # pale enough for lines and other bands to show through
_MOST_MARKS = 6  # With more lines and bands than this in one panel, quantities hide each other.
_FLATTENED = 0.1  # A course that spans less than this share of the axis looks like a level line.


class Key(NamedTuple):
    """value, interval: their names in the legend, such as "mean" and "95% confidence".
    sds: how many bands of the spread are drawn, each one standard deviation wider than the last.
    """

    value: str
    interval: str
    sds: int


class Band(NamedTuple):
    """shade: the opacity that it seems to have, with any wider bands that lie under it."""

    name: str
    edges: tuple[Floats, Floats]
    opacity: float
    shade: float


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
    sd: Floats = UNKNOWN
    solved: Floats = UNKNOWN

    def at_last_time(self) -> Series:
        interval = self.interval and (self.interval[0][-1:], self.interval[1][-1:])
        value, sd, solved = self.value[-1:], self.sd[-1:], self.solved[-1:]
        return self._replace(value=value, interval=interval, sd=sd, solved=solved)

    def within_bounds(self, values: Floats) -> Floats:
        """Clip to the bounds. What is infinite becomes NaN, or it would be drawn at a bound."""
        return np.where(np.isfinite(values), np.clip(values, *self.bounds), np.nan)

    def bands(self, key: Key) -> list[Band]:
        """The confidence interval and then the spread between cells, where they have any width."""
        bands = []
        if self.interval:
            low, high = map(self.within_bounds, self.interval)
            bands.append(Band(key.interval, (low, high), _INTERVAL_OPACITY, _INTERVAL_OPACITY))
        for sds in range(1, key.sds + 1):
            with np.errstate(invalid="ignore"):
                low, high = (self.within_bounds(self.value + n * self.sd) for n in (-sds, sds))
            shade = _SPREAD_OPACITY * (key.sds + 1 - sds)
            bands.append(Band(f"cells, ± {sds} sd", (low, high), _SPREAD_OPACITY, shade))
        return [band for band in bands if (band.edges[1] > band.edges[0]).any()]


def is_known(values: Floats) -> bool:
    return bool(np.isfinite(values).any())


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


def choose_quantities(
    values: Sequence[Floats], ax: Axes | None, panels: bool | None
) -> tuple[list[int], str]:
    """The indices of as many quantities as can be read, and a note if some are left out.

    Each change is divided by the square root of the count, which is the scale of its noise. So
    neither a slight drift in an abundant species nor the noise of a scarce one ranks first.
    """
    one_panel = ax is not None if panels is None else not panels
    most = len(PALETTE) if one_panel else MOST_ITEMS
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
