"""Sample paths, with one colour for each quantity."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from mlssa.plotting.axes import Entry, axes_or_new, label, legend


def plot_trajectories(
    ax: Axes | None, times: NDArray, names: Sequence[str], series: Sequence[NDArray], across: str,
    unit: str,
) -> Axes:  # fmt: skip
    """Each of the `series` is paths × times. `across` labels the horizontal axis."""
    ax = axes_or_new(ax, (7.0, 3.8))
    entries: list[Entry] = []
    for index, (name, values) in enumerate(zip(names, series, strict=True)):
        colour = f"C{index}"
        ax.plot(
            times,
            values.T,
            color=colour,
            alpha=max(0.25, len(values) ** -0.3),
            linewidth=0.9,
            drawstyle="steps-post",
            marker="o" if len(times) == 1 else "",
        )
        entries.append((Line2D([], [], color=colour), name))
    label(ax, across, names[0] if len(names) == 1 else unit)
    if len(names) > 1:
        legend(ax, entries)
    ax.margins(x=0)
    return ax
