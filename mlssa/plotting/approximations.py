"""The rate equations' solution, with the spread of the linear noise approximation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import NDArray

from mlssa.plotting.axes import Entry, axes_or_new, label, legend

_SPREAD_OPACITY = 0.2
# A spread that has blown up would flatten the curves, so the axis shows only this many times their
# height.
_MOST_HEIGHT = 2


def plot_approximation(
    ax: Axes | None, title: str, across: str, names: Sequence[str], times: NDArray,
    value: NDArray, sd: NDArray,
) -> Axes:  # fmt: skip
    """`value` and `sd` are quantities × times. `across` labels the horizontal axis."""
    ax = axes_or_new(ax, (7.0, 3.8))
    sd = np.where(np.isfinite(sd), sd, np.nan)
    # What never goes below zero is taken for a count, whose spread cannot either.
    least = np.where((value < 0).any(axis=1, keepdims=True), -np.inf, 0.0)
    low, high = np.maximum(value - sd, least), value + sd
    ax.set_title(title, fontsize="medium", parse_math=False)
    if len(times) > 1:
        _courses(ax, names, times, value, low, high)
        label(ax, across, names[0] if len(names) == 1 else "rate equations")
    else:
        errors = (value - low)[:, 0], (high - value)[:, 0]
        ax.barh(range(len(names)), value[:, 0], xerr=errors, height=0.6, alpha=0.7, capsize=3)
        ax.set_yticks(range(len(names)), names, parse_math=False)
        ax.invert_yaxis()
        label(ax, across + ("" if np.isnan(sd).all() else ", ± 1 sd"), "")
    return ax


def _courses(
    ax: Axes, names: Sequence[str], times: NDArray, value: NDArray, low: NDArray, high: NDArray
) -> None:
    entries: list[Entry] = []
    for name, middle, *edges in zip(names, value, low, high, strict=True):
        (line,) = ax.plot(times, middle, linewidth=1.4)
        ax.fill_between(times, *edges, color=line.get_color(), alpha=_SPREAD_OPACITY, lw=0)
        entries.append((line, name))
    if not np.isnan(high).all():
        colour = line.get_color() if len(names) == 1 else "grey"
        entries.append((Patch(color=colour, alpha=_SPREAD_OPACITY, lw=0), "± 1 sd"))
    legend(ax, entries, beside=True)
    ax.margins(x=0)
    reach = _MOST_HEIGHT * np.abs(value).max(initial=0.0, where=np.isfinite(value))
    if reach and np.abs(ax.get_ylim()).max() > reach:
        ax.set_ylim(max(np.nanmin([low, value]), -reach), min(ax.get_ylim()[1], reach))
