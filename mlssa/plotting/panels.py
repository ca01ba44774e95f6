"""A grid of panels with one legend, on a new figure or in the place of a caller's axes."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec

from mlssa.plotting.axes import (
    WHOLE,
    Entry,
    axes_or_new,
    legend,
    legend_beside,
    legend_on,
    new_figure,
    title,
    wrapped,
)

# In inches. The margin has room for the legend and a note.
_PANEL, _MARGIN = (3.3, 2.2), 0.5
_NOTE_LINE = 60  # characters, which fit over two small panels or a lone one


def grid_shape(count: int, columns: int | None = None) -> tuple[int, int]:
    """Rows and columns. By default there are up to three columns for up to twelve panels."""
    columns = columns or (2 if count == 4 else max(min(count, 3), math.isqrt(count)))
    return math.ceil(count / columns), columns


def split(ax: Axes, count: int, columns: int | None = None) -> list[Axes]:
    """Share out the space of `ax` among the panels, of which it becomes the first."""
    figure, place = ax.figure, ax.get_subplotspec()
    # A layout engine makes room for the labels itself.
    gaps = (None, None) if figure.figure.get_layout_engine() else (0.6, 0.8)
    if place is None:
        left, bottom, right, top = ax.get_position().extents
        place = GridSpec(1, 1, figure.figure, left, bottom, right, top)[0]
    grid = place.subgridspec(*grid_shape(count, columns), wspace=gaps[0], hspace=gaps[1])
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[cell]) for cell in range(1, count))]


class Panels:
    """Draw on each of `axes`, and then call `finish`.

    size: of each of several panels on a new figure, in inches. `whole` is that of a lone one.
    """

    def __init__(
        self, ax: Axes | None, count: int, columns: int | None = None,
        size: tuple[float, float] = _PANEL, whole: tuple[float, float] = WHOLE,
    ) -> None:  # fmt: skip
        self._is_new = ax is None
        self._legend_cell: Axes | None = None
        if count == 1:
            self.axes = [axes_or_new(ax, whole)]
        elif ax is None:
            rows, columns = grid_shape(count, columns)
            figure = new_figure((columns * size[0], rows * size[1] + _MARGIN))
            grid = figure.add_gridspec(rows, columns)
            self.axes = [figure.add_subplot(grid[cell]) for cell in range(count)]
        else:
            # The rest of the figure is the caller's, so the legend needs a cell of its own.
            *self.axes, self._legend_cell = split(axes_or_new(ax), count + 1, columns)

    def finish(self, entries: Sequence[Entry], note: str = "") -> Axes:
        """Add the legend, with each of its names once, and the note. Returns the first panel."""
        first, named = self.axes[0], {name: handle for handle, name in entries}
        entries = [(handle, name) for name, handle in named.items()]
        if len(self.axes) == 1:
            if entries and self._is_new:  # It grows, and the axes keep their width.
                figure = first.figure.figure
                width = legend_beside(first, entries).get_window_extent().width / figure.dpi
                figure.set_figwidth(figure.get_figwidth() + width)
            elif entries:
                legend(first, entries)
            title(first, note, _NOTE_LINE)
        elif self._legend_cell:
            self._legend_cell.set_axis_off()
            heading = {"title": wrapped(note), "title_fontsize": "small"}
            legend_on(self._legend_cell, entries, loc="center", **heading)
        else:
            if entries:
                legend_on(first.figure, entries, loc="outside lower center", ncols=len(entries))
            if note:
                first.figure.suptitle(
                    wrapped(note, _NOTE_LINE), fontsize="medium", parse_math=False
                )
        return first
