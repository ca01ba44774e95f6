"""The level diagnostic: how mean, variance and effort change up the ladder."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import NDArray

from mlssa.display.text import LINE
from mlssa.plotting.axes import MOST_TICKS, label, say_empty, title
from mlssa.plotting.colours import colours
from mlssa.plotting.panels import Panels, grid_size, split


def plot_levels(
    ax: Axes | None, heading: str, levels: Sequence[Any], entry: Callable[[Any], float]
) -> Axes:
    """`entry` picks the number to draw from a level's mean, variance or kurtosis.

    `ax` becomes the first of the panels.
    """
    paths = np.array([level.paths for level in levels], dtype=float)
    cost = np.array([level.cost for level in levels], dtype=float)
    series = {
        "|mean|": np.abs([entry(level.mean) for level in levels]),
        "residual variance": np.array([entry(level.variance) for level in levels]),
        "kurtosis": np.array([entry(level.kurtosis) for level in levels]),
        "paths": paths,
        "cost a path": cost,
        "total cost": paths * cost,
    }
    exact = np.array([level.tau is None for level in levels], dtype=bool)
    (ax,) = Panels(ax, 1, size=grid_size(len(series))).axes
    panels = split(ax, len(series))
    for panel, (name, values) in zip(panels, series.items(), strict=True):
        _draw(panel, values, exact)
        label(panel, "level", name)
    title(panels[1], heading, LINE)
    return panels[0]


def _draw(ax: Axes, values: NDArray[np.float64], exact: NDArray[np.bool_]) -> None:
    index = np.arange(len(values))
    drawable = np.isfinite(values) & (values > 0)
    shown = np.where(drawable, values, np.nan)
    # A layout engine would make room for an empty, unclipped line at the figure's corner.
    loose: dict[str, Any] = {"clip_on": False, "in_layout": False}
    leaps, exact_paths = colours(ax, 2)
    ax.plot(index[~exact], shown[~exact], "o-", color=leaps, markersize=4, **loose)
    ax.plot(index[exact], shown[exact], "D", color=exact_paths, markersize=5, **loose)

    # Ticks are counted back from the last level, so that "exact" is always shown and has room.
    step = math.ceil(len(index) / (MOST_TICKS + 1))
    ticks = index[::-step][::-1]
    ax.set_xticks(ticks, ["exact" if exact[tick] else str(tick) for tick in ticks])
    ax.set_xlim(-0.5, len(index) - 0.5)
    if not drawable.any():
        say_empty(ax, "zero or not known")
        return
    ax.set_yscale("log")
    ax.set_ylim(
        10 ** np.floor(np.log10(np.nanmin(shown))), 10 ** np.floor(np.log10(np.nanmax(shown)) + 1)
    )
    ax.yaxis.set_major_locator(LogLocator(numticks=MOST_TICKS + 1))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    # Some fonts lack raised digits. The one that comes with matplotlib fills in.
    ax.tick_params(axis="y", labelfontfamily=[*rcParams["font.family"], "DejaVu Sans"])
    ax.grid(axis="y", alpha=0.3, linewidth=0.5)


def _power_of_ten(value: float, _position: int) -> str:
    """In plain characters, which draw far faster than mathtext and are safe in any thread."""
    return "10" + str(round(np.log10(value))).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
