"""Time courses, with their confidence bands and the spread of the paths."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import NDArray

from mlssa.display.text import percent
from mlssa.plotting.axes import Entry, axes_or_new, label, legend

_INTERVAL_OPACITY = 0.45
_SPREAD_OPACITY = 0.13


class Courses(NamedTuple):
    """`value`, the ends of its interval and the spread of the paths are quantities × times."""

    quantities: Sequence[str]
    times: NDArray[np.float64]
    value: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    spread: NDArray[np.float64]
    confidence: float
    captions: Sequence[str]
    across: str


def plot_courses(ax: Axes | None, courses: Courses, of: int | None, spread: bool) -> Axes:
    """`of` is the one row to draw, or None for all."""
    quantities, times, value, low, high, _, confidence, captions, across = courses
    rows = list(range(len(quantities))) if of is None else [of]
    if spread and of is None:
        bands = {_spread_row(quantities, row) for row in rows}
        rows = [row for row in rows if row not in bands]
    ax = axes_or_new(ax)
    entries: list[Entry] = []
    has_spread = False
    for row in rows:
        (line,) = ax.plot(times, value[row], linewidth=1.4)
        entries.append((line, captions[row]))
        colour = line.get_color()
        ax.fill_between(times, low[row], high[row], color=colour, alpha=_INTERVAL_OPACITY, lw=0)
        if spread and np.isfinite(sd := _standard_deviation(courses, row)).any():
            has_spread = True
            for width in (sd, 2 * sd):
                edges = value[row] - width, value[row] + width
                ax.fill_between(times, *edges, color=colour, alpha=_SPREAD_OPACITY, lw=0)
    shades = {f"{percent(confidence)} confidence": _INTERVAL_OPACITY}
    if has_spread:
        shades |= {"± 1 sd": 2 * _SPREAD_OPACITY, "± 2 sd": _SPREAD_OPACITY}
    key_colour = colour if len(rows) == 1 else "grey"
    entries += [(Patch(color=key_colour, alpha=a, lw=0), name) for name, a in shades.items()]
    label(ax, across, entries[0][1] if len(rows) == 1 else "estimate")
    legend(ax, entries)
    ax.margins(x=0)
    return ax


def _spread_row(quantities: Sequence[str], row: int) -> int | None:
    """The row of "sd(X)" or "var(X)", where `row` is that of "X" or "mean(X)"."""
    # A name needs quotes within sd(), but not on its own.
    names = [re.sub(r"""[\s"']""", "", quantity) for quantity in quantities]
    name = names[row]
    argument = name.removeprefix("mean") if name.startswith("mean(") else f"({name})"
    wanted = (statistic + argument for statistic in ("sd", "var"))
    return next((names.index(other) for other in wanted if other in names), None)


def _standard_deviation(courses: Courses, row: int) -> NDArray[np.float64]:
    other = _spread_row(courses.quantities, row)
    if other is None:
        return courses.spread[row]
    estimated = np.maximum(courses.value[other], 0)
    return estimated if courses.quantities[other].lstrip().startswith("sd") else np.sqrt(estimated)
