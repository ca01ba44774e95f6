"""A distribution function with its band, or a histogram of the same."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mlssa.display.text import NO_ESTIMATE, percent
from mlssa.plotting.axes import Entry, label, say_empty, whole_ticks, wrapped
from mlssa.plotting.colours import colours, ink
from mlssa.plotting.keys import DASHES, NOT_REACHED, RATE_EQUATIONS
from mlssa.plotting.panels import Panels

_MOST_BARS = 60  # any more would be too thin to tell apart
_LABEL_LINE = 64  # characters, which fit under the axes


class Cdf(Protocol):
    @property
    def values(self) -> NDArray[np.float64]: ...
    @property
    def cdf(self) -> NDArray[np.float64]: ...
    @property
    def half_width(self) -> float: ...
    @property
    def confidence(self) -> float: ...
    @property
    def converged(self) -> bool: ...


def plot_distribution(
    ax: Axes | None, name: str, result: Cdf | None, kind: str, solved: float
) -> Axes:
    """`solved` is the rate equations' value, or NaN."""
    if kind not in ("cdf", "pmf"):
        raise ValueError(f'kind must be "cdf" or "pmf", not {kind!r}.')
    grid, name = Panels(ax, 1), wrapped(name, _LABEL_LINE)
    (ax,) = grid.axes
    if result is None:
        label(ax, name, "probability")
        say_empty(ax, NO_ESTIMATE)
        return ax
    (colour,) = colours(ax, 1)
    entries: list[Entry] = []
    if kind == "cdf":
        entries += _draw_cdf(result, ax, colour)
        label(ax, name, "cumulative probability")
    else:
        draw = _draw_bars if len(result.values) <= _MOST_BARS else _draw_histogram
        label(ax, name, draw(result, ax, colour))
    if math.isfinite(solved):
        line = ax.axvline(solved, color=ink(), **DASHES)
        entries.append((line, RATE_EQUATIONS))
    if np.all(result.values % 1 == 0):
        whole_ticks(ax.xaxis)
    return grid.finish(entries, "" if result.converged else NOT_REACHED)


def _draw_cdf(result: Cdf, ax: Axes, colour: str) -> list[Entry]:
    values = result.values
    margin = 0.03 * (np.ptp(values) or 1.0)
    # The margins, in which the band goes on, stay clear of what the quantity may never reach.
    first = max(values[0] - margin, 0 if values[0] >= 0 else -math.inf)
    x = np.concatenate([[first], values, [1 if values[-1] == 1 else values[-1] + margin]])
    cdf = np.concatenate([[0.0], result.cdf, [1.0]])
    (line,) = ax.step(x, cdf, where="post", color=colour, linewidth=1.2)
    low, high = np.clip([cdf - result.half_width, cdf + result.half_width], 0, 1)
    band = ax.fill_between(x, low, high, step="post", color=colour, alpha=0.3, lw=0)
    ax.margins(0.02)
    return [(line, "estimate"), (band, f"{percent(result.confidence)} confidence")]


def _draw_bars(result: Cdf, ax: Axes, colour: str) -> str:
    gap = np.diff(result.values).min() if len(result.values) > 1 else 1.0
    # The edges make even the thinnest bar show.
    ax.bar(result.values, np.diff(result.cdf, prepend=0.0), 0.8 * gap, color=colour, ec=colour)
    return "probability"


def _draw_histogram(result: Cdf, ax: Axes, colour: str) -> str:
    """Pool neighbouring values, whose own probabilities are mostly noise."""
    values = result.values
    # A bin holds a whole number of the least steps. Any other would give counts a false comb.
    gap = np.diff(values).min()
    ends = np.concatenate([[values[0] - gap], values]) + gap / 2
    width = gap * np.ceil((ends[-1] - ends[0]) / (_MOST_BARS * gap))
    edges = np.append(np.arange(ends[0], ends[-1] - gap / 2, width), ends[-1])
    density = np.diff(np.interp(edges, ends, np.append(0.0, result.cdf))) / np.diff(edges)
    ax.stairs(density, edges, fill=True, color=colour, alpha=0.8)
    return "probability density"
