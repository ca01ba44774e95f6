"""A scene as a picture, and a result as files to download."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from mlssa import Distribution, Sensitivity
from mlssa.display.text import MOST_ITEMS
from mlssa.plotting.panels import WHOLE, WIDE, size_for_rows
from mlssa.results.storage import to_csv, to_json
from mlssa.widgets.courses import draw_courses
from mlssa.widgets.request import Result
from mlssa.widgets.scene import Scene, has_numbers

_DPI = 130  # The page shows 100 pixels to the inch, and a fine screen has use for some more.


class _Checkpoint(Artist):
    """Draws nothing, but gives up a drawing that is no longer wanted."""

    def __init__(self, abandoned: Callable[[], bool]) -> None:
        super().__init__()
        self._abandoned = abandoned
        self.set_in_layout(False)

    def draw(self, renderer: object) -> None:
        if self._abandoned():
            raise CancelledError


def picture(scene: Scene, abandoned: Callable[[], bool]) -> bytes:
    """A PNG, or nothing if there is too little to show or a newer request needs the processor."""
    result = scene.result if has_numbers(scene.result) else None
    if isinstance(result, Distribution):
        figure = new_figure("constrained")
        left, right = figure.subplots(1, 2)
        result.plot(left, kind="pmf")
        result.plot(right, kind="cdf")
    elif isinstance(result, Sensitivity):
        # Parameters that have no estimate yet come last, and are left out.
        bars = max(1, min(int(np.isfinite(result.half_width).sum()), MOST_ITEMS))
        figure = new_figure("constrained")
        figure.set_size_inches(size_for_rows(bars))
        result.plot(figure.subplots(), top=bars)
    else:
        figure = new_figure()
        draw_courses(figure, scene, result)
    return to_png(figure, abandoned) if figure.axes else b""


def new_figure(layout: Literal["constrained"] | None = None) -> Figure:
    return Figure((WIDE, WHOLE[1]), dpi=_DPI, facecolor="white", layout=layout)


def to_png(figure: Figure, abandoned: Callable[[], bool]) -> bytes:
    for ax in figure.axes:
        ax.add_artist(_Checkpoint(abandoned))
    png = io.BytesIO()
    try:
        figure.savefig(png, format="png", dpi="figure", pil_kwargs={"compress_level": 1})
    except CancelledError:
        return b""
    return png.getvalue()


def download_links(result: Result | None, png: bytes) -> str:
    """Links that hold the files themselves, so they also work where the kernel is remote."""
    files = {}
    if result and has_numbers(result):
        files["json"] = "application/json", to_json(result.to_dict()).encode()
        files["csv"] = "text/csv", to_csv(result.to_frame()).encode()
    if png:
        files["png"] = "image/png", png
    name = type(result).__name__.lower() if result else "course"
    links = [
        f'<a download="{name}.{suffix}" '
        f'href="data:{media_type};base64,{base64.b64encode(content).decode()}">{suffix.upper()}</a>'
        for suffix, (media_type, content) in files.items()
    ]
    return "Download: " + " · ".join(links) if links else ""
