"""The explorer's own picture: a panel for each quantity, with whatever stages it has reached."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlssa import Estimate
from mlssa.display.labels import captions, with_unit
from mlssa.display.text import LINE, MOST_ITEMS, counted, percent
from mlssa.estimation.request import Question
from mlssa.plotting.axes import MOST_TICKS, Entry, label, legend_on, title
from mlssa.plotting.colours import PALETTE, ink
from mlssa.plotting.courses import draw_mean, fit_axes
from mlssa.plotting.panels import add_panels, distinct, grid_shape, grid_size
from mlssa.plotting.series import DASHES, RATE_EQUATIONS, Floats, Key, Series, measure_of
from mlssa.widgets.scene import Scene

_MEAN, _PATHS = PALETTE[0], PALETTE[6]
# The margins are set by hand, in inches. Matplotlib's layouts make each picture a third slower.
_AXIS_ROOM = 0.9  # for the numbers and the label of an axis, or for those and the legend
_LINE_ROOM = 0.17  # for a line of text


def draw_courses(figure: Figure, scene: Scene, estimate: Estimate | None) -> None:
    """Sets the figure's height. Adds no axes if there is nothing to draw."""
    question, model = scene.request.question, scene.request.model
    previewed = [
        *(scene.solved.of if scene.solved else ()),
        *(scene.paths.values if scene.paths else ()),
    ]
    estimated = question.quantities if estimate and question.view == "course" else ()
    texts = tuple(dict.fromkeys([*estimated, *previewed]))[:MOST_ITEMS]
    if not texts:
        return
    about = Question(model, texts, (), True, True).fields()
    panels, columns = add_panels(figure, len(texts)), grid_shape(len(texts))[1]
    span, entries = np.array([0, question.span]), list[Entry]()
    for ax, text, name in zip(panels, texts, captions(texts, about["names"]), strict=True):
        kind, bounds = about["kinds"].get(text), about["bounds"].get(text, (-math.inf, math.inf))
        series = Series(name, measure_of(text, kind, about["units"].get(text)), span, bounds)
        previews = _draw_previews(ax, scene, text)
        if estimate and text in question.quantities:
            meaning = kind if kind in ("mean", "probability") else "estimate"
            confidence = f"{percent(estimate.confidence)} confidence"
            key = Key("long-run " * question.long_run + meaning, confidence, sds=1)
            times = span if question.long_run else estimate._times
            entries += draw_mean(times, key, ax, _with_numbers(series, estimate, text), _MEAN)
        entries += previews
        is_lowest = ax in panels[-columns:]
        label(ax, with_unit("time", model.time_unit) * is_lowest, series.measure or "")
        title(ax, name, LINE // columns)
        _fit(ax, span, series)
    entries = distinct(entries)
    legend_on(figure, entries, loc="lower center", ncols=len(entries), columnspacing=1)
    _lay_out(figure, title_lines=max(len(ax.get_title().splitlines()) for ax in panels))


def _lay_out(figure: Figure, title_lines: int) -> None:
    rows, columns = grid_shape(len(figure.axes))
    above, right = (title_lines + 1) * _LINE_ROOM, 2 * _LINE_ROOM
    between = above + 2 * _LINE_ROOM
    width = figure.get_figwidth()
    height = grid_size(len(figure.axes))[1] + rows * title_lines * _LINE_ROOM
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
