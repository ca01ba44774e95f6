"""Quantities at one time: each value with its interval, within the spread between cells."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mlssa.plotting.axes import Entry, label, name_rows, room_for_long_ticks, wrapped
from mlssa.plotting.colours import colours, ink
from mlssa.plotting.panels import Panels, size_for_rows
from mlssa.plotting.series import (
    DASHES,
    RATE_EQUATIONS,
    Key,
    Series,
    axis_label,
    in_panels,
    is_known,
)

_BAND_HEIGHT = 0.5  # of a row, which leaves the longer mark of the rate equations in view
# Ticks across less than this share of a value need an offset to be read, so the axis starts at 0.
_NARROW = 1e-4


def plot_values(
    ax: Axes | None, series: Sequence[Series], numbers: Sequence[str], whens: Sequence[str],
    key: Key, panels: bool | None, note: str,
) -> Axes:  # fmt: skip
    """`numbers` are written under the names, since an interval may be too narrow to see.

    `whens` are such as "at t = 2", for each of the series.
    """
    groups = in_panels(series, ax, panels, marks=0)
    # A name and its number take two lines, and each further panel needs two more for its axis.
    grid = Panels(ax, len(groups), 1, size_for_rows(2 * (len(series) + len(groups) - 1)))
    texts = (f"{wrapped(s.name)}\n{text}" for s, text in zip(series, numbers, strict=True))
    moments = iter(whens)
    entries: list[Entry] = []
    for panel, group in zip(grid.axes, groups, strict=True):
        (colour,) = colours(panel, 1)
        panel.use_sticky_edges = False  # or a bar's end would cut a marker in half
        for row, each in enumerate(group):
            entries += _draw_row(panel, row, each, key, colour)
        name_rows(panel, [next(texts) for _ in group])
        when = " or ".join(dict.fromkeys(next(moments) for _ in group))
        label(panel, f"{axis_label(group, named=False)} {when}", "")
        low, high = panel.dataLim.intervalx
        if 0 < high - low <= _NARROW * abs(high):
            panel.update_datalim([(0, 0)], updatey=False)
            panel.autoscale_view(scaley=False)
        room_for_long_ticks(panel)
        panel.tick_params(axis="y", length=0)
        panel.spines["left"].set_visible(False)
        if not any(is_known(each.value) or is_known(each.solved) for each in group):
            panel.set_xticks([])
    return grid.finish(entries, note)


def _draw_row(ax: Axes, row: int, series: Series, key: Key, colour: str) -> list[Entry]:
    (dot,) = ax.plot(series.within_bounds(series.value), [row], "o", color=colour, markersize=5)
    entries: list[Entry] = [(dot, key.value)]
    for band in series.bands(key):
        low, high = (edge.item() for edge in band.edges)
        if band.name == key.interval:
            (bar,) = ax.plot([low, high], [row, row], "|-", color=colour, ms=11)
            entries.append((bar, band.name))
        else:
            ax.barh(row, high - low, _BAND_HEIGHT, low, color=colour, alpha=band.opacity, lw=0)
            entries.append((Patch(color=colour, alpha=band.shade, lw=0), band.name))
    if is_known(series.solved):
        ax.vlines(series.solved, row - 0.4, row + 0.4, color=ink(), **DASHES)
        entries.append((Line2D([], [], color=ink(), **DASHES), RATE_EQUATIONS))
    return entries
