"""The explorer's pictures, as PNG. Drawing has checkpoints, so a newer request can end it."""

from __future__ import annotations

import io
import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlssa import Distribution, Estimate, Sensitivity
from mlssa.checkpoints import checkpoint
from mlssa.display.labels import captions, with_unit
from mlssa.display.text import LINE, MOST_ITEMS, counted
from mlssa.estimation.request import Question
from mlssa.plotting import panels
from mlssa.plotting.axes import MOST_TICKS, Entry, label, legend_on, title
from mlssa.plotting.colours import PALETTE, ink
from mlssa.plotting.courses import draw_mean, fit_axes
from mlssa.plotting.series import DASHES, RATE_EQUATIONS, Floats, Key, Series, measure_of
from mlssa.widgets.request import Result
from mlssa.widgets.scene import Scene, has_numbers

_DPI = 130  # The page shows 100 pixels to the inch, and a fine screen has use for some more.
_MEAN, _PATHS = PALETTE[0], PALETTE[6]
# The margins are set by hand, in inches. Matplotlib's layouts make each picture a third slower.
_AXIS_ROOM = 0.9  # for the numbers and the label of an axis, or for those and the legend
_LINE_ROOM = 0.17  # for a line of text


class _Checkpoint(Artist):
    """Draws nothing, but lets a drawing end between two panels."""

    def draw(self, renderer: object) -> None:
        checkpoint()


def picture(scene: Scene) -> bytes:
    """Empty if there is nothing to show."""
    result = scene.result if has_numbers(scene.result) else None
    figure = _new_figure()
    if isinstance(result, Distribution):
        figure.set_layout_engine("constrained")
        left, right = figure.subplots(1, 2)
        result.plot(left, kind="pmf")
        result.plot(right, kind="cdf")
    elif isinstance(result, Sensitivity):
        # Parameters that have no estimate yet come last, and are left out.
        bars = max(1, min(int(np.isfinite(result.half_width).sum()), MOST_ITEMS))
        figure.set(layout_engine="constrained", size_inches=panels.size_for_rows(bars))
        result.plot(figure.subplots(), top=bars)
    else:
        _draw_courses(figure, scene, result)
    return _png(figure) if figure.axes else b""


def levels_picture(result: Result | None) -> bytes:
    """Empty unless there are two levels or more."""
    if not (isinstance(result, Estimate) and result.levels[1:]):
        return b""
    figure = _new_figure()
    # With six panels a layout engine would double the time that each update takes.
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.13, top=0.93)
    result.plot(figure.subplots(), kind="levels")
    return _png(figure)


def _new_figure() -> Figure:
    return Figure((panels.WIDE, panels.WHOLE[1]), dpi=_DPI, facecolor="white")


def _png(figure: Figure) -> bytes:
    for ax in figure.axes:
        ax.add_artist(_Checkpoint()).set_in_layout(False)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi="figure", pil_kwargs={"compress_level": 1})
    return png.getvalue()


def _draw_courses(figure: Figure, scene: Scene, estimate: Estimate | None) -> None:
    """Each quantity gets a panel, with the stages that it has reached. Sets the figure's height."""
    request, model = scene.request, scene.request.model
    previewed = [
        *(scene.solved.of if scene.solved else ()),
        *(scene.paths.values if scene.paths else ()),
    ]
    estimated = request.quantities if estimate and request.view == "course" else ()
    texts = tuple(dict.fromkeys([*estimated, *previewed]))[:MOST_ITEMS]
    if not texts:
        return
    about = Question(model, texts, (), True, True).fields()
    axes, columns = panels.add_panels(figure, len(texts)), panels.grid_shape(len(texts))[1]
    span, entries = request.times(2), list[Entry]()
    for ax, text, name in zip(axes, texts, captions(texts, about["names"]), strict=True):
        kind, bounds = about["kinds"].get(text), about["bounds"].get(text, (-math.inf, math.inf))
        series = Series(name, measure_of(text, kind, about["units"].get(text)), span, bounds)
        previews = _draw_previews(ax, scene, text)
        if estimate and text in request.quantities:
            is_long_run = request.t == math.inf
            meaning = kind if kind in ("mean", "probability") else "estimate"
            key = Key("long-run " * is_long_run + meaning, estimate._error_name, sds=1)
            times = span if is_long_run else estimate._times
            entries += draw_mean(times, key, ax, _with_numbers(series, estimate, text), _MEAN)
        entries += previews
        is_lowest = ax in axes[-columns:]
        label(ax, with_unit("time", model.time_unit) * is_lowest, series.measure or "")
        title(ax, name, LINE // columns)
        _fit(ax, span, series)
    entries = panels.distinct(entries)
    legend_on(figure, entries, loc="lower center", ncols=len(entries), columnspacing=1)
    _lay_out(figure, title_lines=max(len(ax.get_title().splitlines()) for ax in axes))


def _lay_out(figure: Figure, title_lines: int) -> None:
    rows, columns = panels.grid_shape(len(figure.axes))
    above, right = (title_lines + 1) * _LINE_ROOM, 2 * _LINE_ROOM
    between = above + 2 * _LINE_ROOM
    width = figure.get_figwidth()
    height = panels.grid_size(len(figure.axes))[1] + rows * title_lines * _LINE_ROOM
    panel_width = (width - right) / columns - _AXIS_ROOM
    panel_height = (height - _AXIS_ROOM - above + between) / rows - between
    figure.set_figheight(height)
    figure.subplots_adjust(left=_AXIS_ROOM / width, right=1 - right / width)
    figure.subplots_adjust(bottom=_AXIS_ROOM / height, top=1 - above / height)
    figure.subplots_adjust(wspace=_AXIS_ROOM / panel_width, hspace=between / panel_height)


def _with_numbers(series: Series, estimate: Estimate, text: str) -> Series:
    """Values that have no error bar yet are left out, since they are only the rate equations'."""
    row = estimate._row(text)
    fields = estimate.value, *estimate.interval, estimate.half_width
    value, low, high, half_width = (estimate._grid(field)[row] for field in fields)
    value = np.where(np.isfinite(half_width), value, np.nan)
    return series._replace(value=value, interval=(low, high), sd=estimate._spreads()[row])


def _draw_previews(ax: Axes, scene: Scene, text: str) -> list[Entry]:
    entries, solved, paths = list[Entry](), scene.solved, scene.paths
    if paths and text in paths.values:
        lines = ax.plot(paths.times, paths.values[text].T, color=_PATHS, lw=0.7, alpha=0.65)
        kind = "exact" if paths.options["method"] == "direct" else "approximate"
        entries.append((lines[0], counted(len(lines), f"{kind} path")))
    if solved and text in solved.of:
        curve = solved.value[solved._row(text)]
        (line,) = ax.plot(solved.t, curve, color=ink(), zorder=3, **DASHES)
        entries.append((line, RATE_EQUATIONS))
    return entries


def _fit(ax: Axes, span: Floats, series: Series) -> None:
    """The axis of a quantity that cannot be negative starts at 0, unless that would flatten it."""
    low, high = ax.dataLim.intervaly
    if series.bounds[0] >= 0 and low < high / 2:
        ax.update_datalim([(0, 0)])
    fit_axes(ax, span, series)
    ax.locator_params(nbins=MOST_TICKS - 1)
    ax.ticklabel_format(scilimits=(-3, 6), useOffset=False)
    ax.tick_params(labelsize="small")
