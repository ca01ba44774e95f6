"""Time courses: sample paths, or a mean with its confidence band and the spread between cells."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mlssa.display.labels import with_unit
from mlssa.display.text import NO_ESTIMATE
from mlssa.plotting.axes import Entry, label, room_for_long_ticks, say_empty, title, whole_ticks
from mlssa.plotting.colours import PALETTE, colours, ink
from mlssa.plotting.panels import Panels
from mlssa.plotting.series import (
    DASHES,
    RATE_EQUATIONS,
    Floats,
    Key,
    Series,
    axis_label,
    in_panels,
    is_known,
)

_STYLES = ("solid", "dotted", "dashdot")  # for each round of the palette
_LEAST_OPACITY = 0.25  # at which a lone path still shows
_FLAT = 1e-5  # A course that varies by less than this share is a constant with a solver's error.
# Rate equations, or their spread, can blow up and would then flatten the result's own curves. So
# they may stretch the axis only to this many times the height of those curves.
_MOST_HEIGHT = 3


class Courses(NamedTuple):
    """solved_times: the times of each series' `solved`, which may be finer than `times`."""

    series: Sequence[Series]
    times: Floats
    solved_times: Floats
    time_unit: str | None
    note: str


# Draws one quantity in a colour and a line style. Returns legend entries, with its line's first.
_Draw = Callable[[Axes, Series, str, str], list[Entry]]


def draw_mean(
    times: Floats, key: Key, ax: Axes, series: Series, colour: str, style: str = "solid"
) -> list[Entry]:
    """A curve within its bands, or at a single time, a dot on bars."""
    value = np.broadcast_to(series.within_bounds(series.value), times.shape)
    dot: dict[str, Any] = {"marker": "o", "clip_on": False} if len(times) == 1 else {}
    (line,) = ax.plot(times, value, color=colour, linestyle=style, linewidth=2, **dot)
    entries: list[Entry] = [(line, key.value)]
    for band in series.bands(key):
        if dot:
            ax.vlines(times, *band.edges, color=colour, alpha=band.opacity, lw=9, clip_on=False)
        else:
            ax.fill_between(times, *band.edges, color=colour, alpha=band.opacity, lw=0)
        entries.append((Patch(color=colour, alpha=band.shade, lw=0), band.name))
    return entries


def plot_means(ax: Axes | None, courses: Courses, key: Key, panels: bool | None) -> Axes:
    marks = 2 if any((each.sd > 0).any() for each in courses.series) else 1
    groups = in_panels(courses.series, ax, panels, marks)
    grid = Panels(ax, len(groups))
    entries = _draw_panels(grid, groups, courses, partial(draw_mean, courses.times, key))
    if key.value == RATE_EQUATIONS:
        if len(groups[0]) > 1:  # The legend names the quantities, and so must say this too.
            entries.insert(len(groups[0]), (Line2D([], [], color="grey", lw=2), key.value))
        for panel, group in zip(grid.axes, groups, strict=True):
            _limit_height(panel, group)
    return grid.finish(entries, courses.note)


def plot_samples(ax: Axes | None, courses: Courses, panels: bool | None) -> Axes:
    paths = len(courses.series[0].value)

    def draw(panel: Axes, series: Series, colour: str, style: str) -> list[Entry]:
        panel.plot(
            courses.times, series.value.T, color=colour, linestyle=style, linewidth=0.9,
            alpha=max(_LEAST_OPACITY, paths**-0.3), drawstyle="steps-post",
            marker="o" if len(courses.times) == 1 else "",
        )  # fmt: skip
        name = "one path" if paths == 1 else f"{paths:,} paths"
        return [(Line2D([], [], color=colour, ls=style), name)]

    groups = in_panels(courses.series, ax, panels, paths)
    grid = Panels(ax, len(groups))
    entries = _draw_panels(grid, groups, courses, draw)
    for panel, group in zip(grid.axes, groups, strict=True):
        if all(np.array_equal(each.value, each.value.round()) for each in group):
            whole_ticks(panel.yaxis)
    return grid.finish(entries, courses.note)


def _draw_panels(
    grid: Panels, groups: Sequence[Sequence[Series]], courses: Courses, draw: _Draw
) -> list[Entry]:
    curves: list[Entry] = []
    bands: list[Entry] = []
    for ax, group in zip(grid.axes, groups, strict=True):
        shared = len(group) > 1
        styles = itertools.cycle([style for style in _STYLES for _ in PALETTE])
        for series, colour, style in zip(group, colours(ax, len(group)), styles, strict=False):
            (line, name), *own = draw(ax, series, colour, style)
            curves.append((line, series.name if shared else name))
            for patch, _ in own if shared else ():
                patch.set(color="grey")
            bands += own
            if is_known(series.solved):
                _dashed(ax, courses.solved_times, series.solved, ink(colour if shared else None))
        apart = len(groups) > 1
        label(ax, with_unit("time", courses.time_unit), axis_label(group, named=not apart))
        title(ax, group[0].name if apart else "")
        if not any(is_known(each.value) for each in group):
            say_empty(ax, NO_ESTIMATE)
        fit_axes(ax, courses.times, group[0])
    if any(is_known(each.solved) for each in courses.series):
        bands.append((Line2D([], [], color=ink(), **DASHES), RATE_EQUATIONS))
    return curves + bands


def _dashed(ax: Axes, times: Floats, values: Floats, colour: str) -> None:
    """This draws no `Line2D`, so that `ax.lines` holds only the result's own curves."""
    if len(times) == 1:
        ax.scatter(times, values, s=400, marker="_", color=colour, zorder=3)
    else:
        curve = LineCollection([np.column_stack([times, values])], colors=colour, **DASHES)
        ax.add_collection(curve, autolim=False).set_zorder(3)
        reach = _MOST_HEIGHT * np.abs(ax.dataLim.intervaly).max() or np.inf
        ax.update_datalim(np.column_stack([times, np.clip(values, -reach, reach)]))


def fit_axes(ax: Axes, times: Floats, series: Series) -> None:
    """Span all the times. The axis of a constant starts at 0, so as not to magnify round-off."""
    low, high = ax.dataLim.intervaly
    if high - low <= _FLAT * abs(high) and np.isfinite(high):
        ends = series.within_bounds(np.array([0, 2 * high or 1]))
        ax.update_datalim([(times[0], end) for end in ends])
    ax.update_datalim([(times[0], 0), (times[-1], 0)], updatey=False)
    ax.margins(x=0)
    ax.autoscale_view()
    room_for_long_ticks(ax)
    if len(times) == 1:
        ax.set_xticks(times)


def _limit_height(ax: Axes, group: Sequence[Series]) -> None:
    values = np.abs([each.value for each in group])
    reach = _MOST_HEIGHT * values.max(initial=0.0, where=np.isfinite(values))
    if reach and np.abs(ax.dataLim.intervaly).max() > reach:
        ax.set_ylim(*np.clip(ax.dataLim.intervaly, -reach, reach))
