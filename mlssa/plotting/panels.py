"""Where a plot is drawn: on a new figure or a caller's axes, in one panel or a grid of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, SubplotSpec

from mlssa.display.text import LINE
from mlssa.plotting.axes import Entry, legend, legend_beside, legend_on, title, wrapped

Size = tuple[float, float]

WHOLE = 5.6, 3.6  # inches, of a figure with one panel
WIDE = 7.6  # inches, of a figure that fills the width of a page
_ROW_HEIGHT = 0.26  # inches, which hold a line of text with some space around it
_ROW_MARGIN = 1.4  # inches above and below such rows, for a title and the axis
_PANEL = 3.3, 2.2  # inches, of each of several panels
_MARGIN = 0.5  # inches, for the legend under them and a note above


def size_for_rows(rows: int) -> Size:
    """The size of a figure whose vertical axis has this many lines of text."""
    return WIDE, _ROW_MARGIN + _ROW_HEIGHT * rows


def grid_shape(count: int, columns: int | None = None) -> tuple[int, int]:
    """Rows and columns. By default there are up to three columns for up to twelve panels."""
    columns = columns or (2 if count == 4 else max(min(count, 3), math.isqrt(count)))
    return math.ceil(count / columns), columns


def grid_size(count: int) -> Size:
    """In inches, of a figure with this many panels."""
    rows, columns = grid_shape(count)
    return WHOLE if count == 1 else (columns * _PANEL[0], rows * _PANEL[1] + _MARGIN)


def add_panels(figure: Figure, count: int, columns: int | None = None) -> list[Axes]:
    grid = figure.add_gridspec(*grid_shape(count, columns))
    return [figure.add_subplot(grid[cell]) for cell in range(count)]


def distinct(entries: Sequence[Entry]) -> list[Entry]:
    """One entry for each name."""
    handles = {name: handle for handle, name in entries}
    return [(handle, name) for name, handle in handles.items()]


def place_of_axes(ax: Axes) -> SubplotSpec:
    """Its cell in a grid, which is made up for axes that were placed by hand."""
    left, bottom, right, top = ax.get_position().extents
    return ax.get_subplotspec() or GridSpec(1, 1, ax.figure.figure, left, bottom, right, top)[0]


def split(ax: Axes, count: int, columns: int | None = None) -> list[Axes]:
    """Share out the space of `ax` among the panels, of which it becomes the first."""
    figure, place = ax.figure, place_of_axes(ax)
    # A layout engine makes room for the labels itself.
    gaps = (None, None) if figure.figure.get_layout_engine() else (0.6, 0.8)
    grid = place.subgridspec(*grid_shape(count, columns), wspace=gaps[0], hspace=gaps[1])
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[cell]) for cell in range(1, count))]


class Panels:
    """Draw on each of `axes`, and then call `finish`.

    size: that of a new figure, in inches.
    """

    def __init__(
        self, ax: Axes | None, count: int, columns: int | None = None, size: Size | None = None
    ) -> None:
        self._is_new = ax is None
        self._legend_cell: Axes | None = None
        if ax is None:
            # Only pyplot's figures show themselves in a notebook. But pyplot is not thread-safe,
            # so it is not imported for a caller with axes of its own.
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=size or grid_size(count), layout="constrained")
            self.axes = add_panels(figure, count, columns)
        elif not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, not {ax!r}. Give options by name.")
        elif count == 1:
            self.axes = [ax]
        else:
            # The rest of the figure is the caller's, so the legend needs a cell of its own.
            *self.axes, self._legend_cell = split(ax, count + 1, columns)

    def finish(self, entries: Sequence[Entry], note: str = "") -> Axes:
        """Add the legend and the note. Returns the first panel."""
        first, entries = self.axes[0], distinct(entries)
        if len(self.axes) == 1:
            if entries and self._is_new:  # The figure grows, so the axes keep their width.
                figure = first.figure.figure
                width = legend_beside(first, entries).get_window_extent().width / figure.dpi
                figure.set_figwidth(figure.get_figwidth() + width)
            elif entries:
                legend(first, entries)
            title(first, note, LINE)
        elif self._legend_cell:
            self._legend_cell.set_axis_off()
            heading = {"title": wrapped(note), "title_fontsize": "small"}
            legend_on(self._legend_cell, entries, loc="center", **heading)
        else:
            if entries:
                legend_on(first.figure, entries, loc="outside lower center", ncols=len(entries))
            if note:
                first.figure.suptitle(wrapped(note, LINE), fontsize="medium", parse_math=False)
        return first
