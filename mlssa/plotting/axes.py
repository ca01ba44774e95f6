"""The labels, ticks and legends that the figures share.

No text is read as mathematics, since it may come from a model's file.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from mlssa.display.text import LINE, MOST_ITEMS

Entry = tuple[Artist, str]

MOST_TICKS = 5  # as many as fit along a small panel
_SHORT_LINE = 32  # characters, which fit along a small panel
_WIDE_LEGEND = 0.35  # A legend that takes more than this share of the axes' width crowds them.
_LEAST_WIDTH = 0.4  # Axes keep this share of their width, however wide the text beside them is.


def wrapped(text: str, width: int = _SHORT_LINE) -> str:
    return "\n".join(
        textwrap.fill(line, width, break_on_hyphens=False) for line in text.splitlines()
    )


def label(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(wrapped(y), parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)


def title(ax: Axes, text: str, width: int = _SHORT_LINE) -> None:
    """Without any text, the title that `ax` has is kept."""
    if text:
        ax.set_title(wrapped(text, width), fontsize="medium", parse_math=False)


def say_empty(ax: Axes, text: str) -> None:
    if not np.isfinite(ax.dataLim.intervaly).all():
        ax.set_yticks([])
    ax.text(0.5, 0.5, text, ha="center", va="center", color="grey", transform=ax.transAxes)


def whole_ticks(axis: Axis) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_locator(
            MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )


def room_for_long_ticks(ax: Axes) -> None:
    """Use fewer ticks along the bottom if their numbers are longer than matplotlib expects."""
    low, high = ax.get_xlim()
    if ax.get_xscale() == "linear" and (max(-low, high) >= 1e4 or high - low < 0.1):
        ax.locator_params(axis="x", nbins=MOST_TICKS - 1)


def legend_on(owner: Axes | Figure | SubFigure, entries: Sequence[Entry], **place: Any) -> Legend:
    # The names are set afterwards, because matplotlib would drop one that starts with "_".
    handles = [handle for handle, _ in entries]
    box = owner.legend(handles, ["-"] * len(entries), frameon=False, fontsize="small", **place)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=wrapped(name, LINE), parse_math=False)
    return box


def legend(ax: Axes, entries: Sequence[Entry]) -> None:
    """Put the legend beside `ax`, or under it if that takes less room from narrow axes."""
    earlier = ax.get_legend()
    size = legend_beside(ax, entries).get_window_extent()
    if not ax.figure.figure.get_layout_engine():
        _narrow(ax, size.width - (earlier.get_window_extent().width if earlier else 0), "W")
        return
    columns = max(int(ax.bbox.width / size.width), 1)
    height = size.height * math.ceil(len(entries) / columns) / len(entries)
    if size.width / ax.bbox.width > max(_WIDE_LEGEND, height / ax.bbox.height):
        drop = (ax.bbox.y0 - (ax.xaxis.get_tightbbox() or ax.bbox).y0) / ax.figure.dpi
        under = offset_copy(ax.transAxes, ax.figure.figure, y=-drop)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
        legend_on(ax, entries, ncols=columns, **place)


def legend_beside(ax: Axes, entries: Sequence[Entry]) -> Legend:
    columns = math.ceil(len(entries) / MOST_ITEMS)
    return legend_on(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label the rows, from the top down."""
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set_ylim(len(names) - 0.4, -0.6)
    if not ax.figure.figure.get_layout_engine():
        widest = max(each.get_window_extent().width for each in ax.get_yticklabels())
        _narrow(ax, widest, anchor="E")


def _narrow(ax: Axes, pixels: float, anchor: Literal["W", "E"]) -> None:
    """Shrink the axes to make room for text, on a figure that has no layout engine to do so."""
    place, in_layout = ax.get_position(), ax.get_in_layout()
    share = min(max(1 - pixels / ax.bbox.width, _LEAST_WIDTH), 1)
    ax.set_position(place.shrunk(share, 1).anchored(anchor, place))
    ax.set_in_layout(in_layout)  # `set_position` has turned this off.
