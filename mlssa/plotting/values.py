"""Quantities at one time: each value with its interval, within the spread between cells."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mlssa.plotting.axes import Entry, label, name_rows, room_for_long_ticks, wrapped
from mlssa.plotting.colours import colours, ink
from mlssa.plotting.keys import DASHES, RATE_EQUATIONS, SPREAD_OPACITY, Key
from mlssa.plotting.panels import Panels
from mlssa.plotting.series import Series, axis_label, in_panels, is_known

# In inches: a row has room for a name and a number, and a panel for its own axis too.
_WIDTH, _ROW, _PANEL, _MARGIN = 6.8, 0.5, 0.95, 1.3
_NAME_LETTERS = 6  # on a line, for each inch of the panel: under half of its width
_BAND = 0.5  # of a row's height


def plot_values(
    ax: Axes | None, series: Sequence[Series], numbers: Sequence[str], whens: Sequence[str],
    key: Key, panels: bool | None, note: str,
) -> Axes:  # fmt: skip
    """`numbers` are written under the names, since an interval may be too narrow to see.

    `whens` are such as "at t = 2", for each of the series.
    """
    groups = in_panels(series, ax, panels, marks=0)
    grid = Panels(ax, len(groups), 1, (_WIDTH, _PANEL), (_WIDTH, _MARGIN + _ROW * len(series)))
    line = int(_NAME_LETTERS * grid.axes[0].bbox.width / grid.axes[0].figure.dpi) or 1
    texts = (f"{wrapped(s.name, line)}\n{text}" for s, text in zip(series, numbers, strict=True))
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
        room_for_long_ticks(panel)
        panel.tick_params(axis="y", length=0)
        panel.spines["left"].set_visible(False)
        if not any(is_known(each.value) or is_known(each.solved) for each in group):
            panel.set_xticks([])
    return grid.finish(entries, note)


def _draw_row(ax: Axes, row: int, series: Series, key: Key, colour: str) -> list[Entry]:
    (dot,) = ax.plot(series.within_bounds(series.value), [row], "o", color=colour, markersize=5)
    entries: list[Entry] = [(dot, key.value)]
    if ends := series.confidence_band():
        (bar,) = ax.plot([end.item() for end in ends], [row, row], "|-", color=colour, ms=11)
        entries.append((bar, key.interval))
    for sds in range(1, key.sds + 1):
        if edges := series.spread_band(sds):
            low, high = edges
            ax.barh(row, high - low, _BAND, low, color=colour, alpha=SPREAD_OPACITY, lw=0)
            shade = Patch(color=colour, alpha=SPREAD_OPACITY * (key.sds + 1 - sds), lw=0)
            entries.append((shade, key.spread(sds)))
    if series.solved is not None and is_known(series.solved):
        ax.vlines(series.solved, row - 0.4, row + 0.4, color=ink(), **DASHES)
        entries.append((Line2D([], [], color=ink(), **DASHES), RATE_EQUATIONS))
    return entries
