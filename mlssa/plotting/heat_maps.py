"""A joint distribution as a heat map, with each marginal along its side."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from mlssa.display.text import LINE, NO_ESTIMATE
from mlssa.plotting.axes import label, legend_on, room_for_long_ticks, say_empty, title, whole_ticks
from mlssa.plotting.colours import PALETTE, colours
from mlssa.plotting.distributions import MOST_BARS, UNSEEN_TAIL, bin_edges, bulk_of, places_of
from mlssa.plotting.panels import Panels, place_of_axes
from mlssa.plotting.series import RATE_EQUATIONS, Floats

_SIZE = 6.2, 5.2  # inches, which leave the map about square
_MAP_TO_MARGINAL = 5  # the map's side, over the height of a marginal
_BAR_WIDTH = 0.2  # of the colour bar, in that height
_MOST_BINS = 2000  # along a side: more than the pixels of a printed figure
_MOST_SAMPLED_COUNTS = 120  # With more bins along a side, each would hold too few samples.
_LOG_RANGE = 1e-8  # Logarithmic colours span this ratio. Over more, a decade cannot be seen.


class HeatMap(NamedTuple):
    """solved: the rate equations' two values, or NaN."""

    values: Sequence[Floats]
    pmf: Floats
    labels: Sequence[str]
    solved: Floats
    is_sampled: bool


def checked_side_bins(bins: Any) -> int | None:
    is_whole = isinstance(bins, numbers.Integral) and not isinstance(bins, bool)
    if bins is not None and not (is_whole and 1 <= bins <= _MOST_BINS):
        raise ValueError(f"bins must be a whole number from 1 to {_MOST_BINS:,}, not {bins!r:.80}.")
    return bins and int(bins)


def plot_heat_map(ax: Axes | None, joint: HeatMap, heading: str, bins: Any, log: bool) -> Axes:
    bins = checked_side_bins(bins)
    (ax,) = Panels(ax, 1, size=_SIZE).axes
    label(ax, *joint.labels)
    if np.isnan(joint.values[0]).all():
        say_empty(ax, NO_ESTIMATE)
        title(ax, heading, LINE)
        return ax
    (x, y), heights, measure = _binned(joint, bins, _LOG_RANGE if log else UNSEEN_TAIL)
    top, side, bar = _share_out(ax)
    highest = heights.max()
    least = max(heights[heights > 0].min(), _LOG_RANGE * highest)
    norm = LogNorm(min(least, highest / 10), highest) if log else Normalize(0, highest)
    # As vectors, a fine map would make a PDF file of many megabytes.
    mesh = ax.pcolormesh(x, y, heights.T, cmap="Blues", norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, cax=bar, label=measure)
    (colour,) = colours(ax, 1)
    across, up = (1, 1) if measure == "probability" else (np.diff(x), np.diff(y))
    # The outline makes even the thinnest tail show.
    style: dict[str, Any] = {"fill": True, "color": colour, "ec": colour, "lw": 0.5}
    top.stairs((heights * up).sum(axis=1), x, **style)
    side.stairs((heights.T * across).sum(axis=1), y, orientation="horizontal", **style)
    if np.isfinite(joint.solved).all():
        (cross,) = ax.plot(*joint.solved, "x", color=PALETTE[2], markersize=8, markeredgewidth=1.5)
        # In the free corner. On the map, the legend's cross would pass for a second point.
        place = {"loc": "lower left", "bbox_to_anchor": (1, 1), "handletextpad": 0}
        legend_on(ax, [(cross, RATE_EQUATIONS)], **place).set_in_layout(False)
    for axis, values in zip((ax.xaxis, ax.yaxis), joint.values, strict=True):
        if np.all(values % 1 == 0):
            whole_ticks(axis)
    room_for_long_ticks(ax)
    title(top, heading, LINE)
    return ax


def _binned(joint: HeatMap, bins: int | None, tail: float) -> tuple[list[Floats], Floats, str]:
    """The edges along each side, without tails of this probability; the heights; and their name."""
    edges, is_pmf = [], True
    for axis, values in enumerate(joint.values):
        marginal = joint.pmf.sum(axis=1 - axis)
        kept = bulk_of(marginal, tail)
        places = places_of(values[kept])
        is_speckled = joint.is_sampled and places > _MOST_SAMPLED_COUNTS
        count = bins or (MOST_BARS if is_speckled else None)
        edges.append(bin_edges(values[kept], marginal[kept], count))
        is_pmf &= len(edges[-1]) - 1 == places
    x, y = (grid.ravel() for grid in np.meshgrid(*joint.values, indexing="ij"))
    heights = np.histogram2d(x, y, edges, weights=joint.pmf.ravel())[0]
    if is_pmf:
        return edges, heights, "probability"
    return edges, heights / np.outer(*map(np.diff, edges)), "probability density"


def _share_out(ax: Axes) -> tuple[Axes, Axes, Axes]:
    """Shrink `ax` to make axes for the marginal above it, that beside it, and the colour bar."""
    # A layout engine makes room for the bar's label itself. Otherwise it needs a column.
    label_room = [] if ax.figure.figure.get_layout_engine() else [0.5]
    widths, heights = (_MAP_TO_MARGINAL, 1, _BAR_WIDTH, *label_room), (1, _MAP_TO_MARGINAL)
    grid = place_of_axes(ax).subgridspec(
        2, len(widths), width_ratios=widths, height_ratios=heights, wspace=0.03, hspace=0.03
    )
    ax.set_subplotspec(grid[1, 0])
    top = ax.figure.add_subplot(grid[0, 0], sharex=ax)
    side = ax.figure.add_subplot(grid[1, 1], sharey=ax)
    top.set_axis_off()
    side.set_axis_off()
    return top, side, ax.figure.add_subplot(grid[1, 2])
