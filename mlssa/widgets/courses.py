"""The explorer's own picture: a panel for each quantity, with whatever stages it has reached."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mlssa import Estimate
from mlssa.display.labels import captions, with_unit
from mlssa.display.text import counted, percent
from mlssa.estimation.request import Question
from mlssa.plotting.axes import Entry, label, legend_on, title, wrapped
from mlssa.plotting.colours import PALETTE, ink
from mlssa.plotting.keys import INTERVAL_OPACITY, RATE_EQUATIONS, SPREAD_OPACITY, Key
from mlssa.plotting.panels import grid_shape
from mlssa.plotting.series import Series, measure_of
from mlssa.widgets.scene import Scene

_MOST_PANELS = 12  # Each takes about a twentieth of a second to draw.
# In inches, since a layout engine would double the time that each picture takes.
_ONE_ROW, _ROW = 2.9, 1.75
_LEFT, _RIGHT, _ABOVE, _BELOW, _BESIDE, _BETWEEN = 0.85, 0.3, 0.3, 0.85, 0.9, 0.6
_LINE, _LINE_HEIGHT = 72, 0.17  # of the titles in a row: characters, and inches
_MEAN, _PATHS = PALETTE[0], PALETTE[6]
_MEANINGS = {"mean": "mean", "probability": "probability"}
_TICK_STEPS = [1, 2, 2.5, 5, 10]


def draw_courses(figure: Figure, scene: Scene, estimate: Estimate | None) -> None:
    """It sets the figure's height. With nothing to draw, it adds no axes."""
    question, model = scene.request.question, scene.request.model
    previewed = [
        *(scene.solved.of if scene.solved else ()),
        *(scene.paths.values if scene.paths else ()),
    ]
    estimated = question.quantities if estimate and question.view == "course" else ()
    texts = tuple(dict.fromkeys([*estimated, *previewed]))[:_MOST_PANELS]
    if not texts:
        return
    about = Question(model, texts, (), True, True).fields()
    columns = grid_shape(len(texts))[1]
    names = [wrapped(name, _LINE // columns) for name in captions(texts, about["names"])]
    headroom = _LINE_HEIGHT * max(name.count("\n") for name in names)
    panels, entries = _panels(figure, len(texts), headroom), list[Entry]()
    for ax, text, name in zip(panels, texts, names, strict=True):
        kind, bounds = about["kinds"].get(text), about["bounds"].get(text, (-math.inf, math.inf))
        measure = measure_of(text, kind, about["units"].get(text))
        if estimate and text in question.quantities:
            meaning = "long-run " * question.long_run + _MEANINGS.get(kind, "estimate")
            series = _series(estimate, text, bounds)
            entries += _draw_estimate(ax, estimate, series, meaning, question.span)
        entries += _draw_previews(ax, scene, text)
        label(ax, with_unit("time", model.time_unit) * (ax in panels[-columns:]), measure or "")
        title(ax, name, _LINE)
        _fit(ax, question.span, bounds[0])
    named = [(handle, name) for name, handle in {name: h for h, name in entries}.items()]
    legend_on(figure, named, loc="lower center", ncols=len(named), columnspacing=1.2)


def _panels(figure: Figure, count: int, headroom: float) -> list[Axes]:
    """`headroom` is for titles of more than one line."""
    above, between = _ABOVE + headroom, _BETWEEN + headroom
    rows, columns = grid_shape(count)
    tall, width = _ONE_ROW if count < 3 else _ROW, figure.get_figwidth()
    height = above + rows * tall + (rows - 1) * between + _BELOW
    wide = (width - _LEFT - _RIGHT - (columns - 1) * _BESIDE) / columns
    figure.set_figheight(height)
    grid = figure.add_gridspec(
        rows, columns, left=_LEFT / width, right=1 - _RIGHT / width, bottom=_BELOW / height,
        top=1 - above / height, wspace=_BESIDE / wide, hspace=between / tall,
    )  # fmt: skip
    return [figure.add_subplot(grid[cell]) for cell in range(count)]


def _series(estimate: Estimate, text: str, bounds: tuple[float, float]) -> Series:
    """Without the values that no paths bound yet, which are only the rate equations'."""
    row = estimate._row(text)
    fields = estimate.value, *estimate.interval, estimate.half_width
    value, low, high, half_width = (estimate._grid(field)[row] for field in fields)
    value = np.where(np.isfinite(half_width), value, np.nan)
    return Series(text, None, value, bounds, (low, high), estimate._spreads()[row])


def _draw_estimate(
    ax: Axes, estimate: Estimate, series: Series, name: str, span: float
) -> list[Entry]:
    """A course as a curve, the long run as a level line, and one time as a mark at the end."""
    times, entries = estimate._times, list[Entry]()
    is_mark = len(times) == 1 and times[0] < math.inf
    times = np.array([0, span]) if times[0] == math.inf else times
    value = np.broadcast_to(series.within_bounds(series.value), times.shape)
    style = {"marker": "o", "linestyle": "", "clip_on": False} if is_mark else {"linewidth": 2}
    entries.append((ax.plot(times, value, color=_MEAN, zorder=4, **style)[0], name))
    bands = (
        (series.confidence_band(), f"{percent(estimate.confidence)} confidence", INTERVAL_OPACITY),
        (series.spread_band(1), Key.spread(1), 1.5 * SPREAD_OPACITY),
    )
    for edges, meaning, opacity in bands:
        if edges and is_mark:
            bar = ax.vlines(times, *edges, color=_MEAN, alpha=opacity, lw=9, clip_on=False)
            entries.append((bar, meaning))
        elif edges:
            band = ax.fill_between(times, *edges, color=_MEAN, alpha=opacity, lw=0, zorder=3)
            entries.append((band, meaning))
    return entries


def _draw_previews(ax: Axes, scene: Scene, text: str) -> list[Entry]:
    entries, solved, paths = list[Entry](), scene.solved, scene.paths
    if paths and text in paths.values:
        lines = ax.plot(paths.times, paths.values[text].T, color=_PATHS, lw=0.7, alpha=0.65)
        kind = "exact" if paths.options["method"] == "direct" else "approximate"
        entries.append((lines[0], counted(len(lines), f"{kind} path")))
    if solved and text in solved.of:
        curve = solved.value[solved._row(text)]
        (line,) = ax.plot(solved.t, curve, color=ink(), linestyle="dashed", lw=1.2, zorder=5)
        entries.append((line, RATE_EQUATIONS))
    return entries


def _fit(ax: Axes, span: float, least: float) -> None:
    """What cannot be negative starts at 0, unless that would flatten it."""
    low, high = ax.dataLim.intervaly
    ax.set_xlim(0, span)
    if least >= 0 and (low < high / 2 or np.isclose(low, high, rtol=1e-5)):
        ax.set_ylim(-0.02 * (high or 1), 1.05 * (high or 1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=_TICK_STEPS))
    ax.ticklabel_format(scilimits=(-3, 6), useOffset=False)
    ax.tick_params(labelsize="small")
