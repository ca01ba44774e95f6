"""The panel that shows the answer, as it takes shape and when it is done."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from html import escape

import ipywidgets

from mlssa.widgets.background import Ticket, Worker
from mlssa.widgets.exports import download_links, picture
from mlssa.widgets.levels import LevelsPanel
from mlssa.widgets.parts import error_html, plot_image, set_visible
from mlssa.widgets.request import Result
from mlssa.widgets.scene import Scene, has_numbers
from mlssa.widgets.wording import findings_html, title_html

_OUTDATED = "mlssa-outdated"
# Drawing holds Python's lock, which slows the run. So if a number is wanted, the first picture
# waits this many seconds, in case a slider is still moving.
_PAUSE_BEFORE_DRAWING = 0.4
_REST = 4  # Between two pictures, drawing pauses for this many times as long as the last one took.


@dataclasses.dataclass
class _Drawings:
    """The pictures of one run.

    last: the scene that is on the page.
    next: when another scene of the same stage may be drawn.
    """

    began: float = dataclasses.field(default_factory=time.monotonic)
    last: Scene | None = None
    next: float = 0.0
    abandoned: bool = False

    def due(self, scene: Scene) -> float:
        if self.last is None:
            return self.began + _PAUSE_BEFORE_DRAWING * (scene.request.question.view != "course")
        is_new_stage = scene.ended or (scene.paths is not self.last.paths)
        return 0.0 if is_new_stage or self.last.result is None else self.next


class AnswerView(ipywidgets.VBox):
    """Numbers appear at once. The plots and the downloads follow from the `painter`'s thread.

    aim_at: see `LevelsPanel`.
    """

    def __init__(self, painter: Worker, aim_at: Callable[[float | None], None]) -> None:
        self._scene: Scene | None = None
        self._painter, self._drawings = painter, _Drawings()
        self._error, self._title, self._findings, self._code, self._downloads = (
            ipywidgets.HTML() for _ in range(5)
        )
        self._plot = plot_image().add_class("mlssa-picture")
        self._levels = LevelsPanel(aim_at, self._redraw)
        self._texts = (self._title, self._findings, self._code)
        below = [self._findings, self._downloads, self._levels, self._code]
        super().__init__([self._error, self._title, self._plot, *below])

    @property
    def result(self) -> Result | None:
        return self._scene.result if self._scene else None

    def clear(self) -> None:
        self.mark_outdated()
        self._scene = None
        self._levels.show(None)
        for text in self._texts:
            text.value = ""
        set_visible(self._plot, False)

    def mark_outdated(self) -> None:
        """Fade what belongs to the request before."""
        self._drawings.abandoned, self._drawings = True, _Drawings()
        self._error.value = self._downloads.value = ""
        for part in (*self._texts, self._plot):
            part.add_class(_OUTDATED)

    def show_error(self, error: Exception) -> None:
        self._error.value = error_html(error)

    def show(self, scene: Scene) -> None:
        self._scene = scene
        # If a number is wanted, the old one stays on the page, faded, until there is news to show.
        if scene.result or scene.ended or scene.request.question.view == "course":
            self._write(scene)
        self._redraw()

    def _write(self, scene: Scene) -> None:
        code = scene.code()
        self._title.value = title_html(scene)
        self._findings.value = findings_html(scene)
        self._code.value = code and f"<b>The same in Python</b><pre>{escape(code)}</pre>"
        self._levels.show(scene.result)
        for part in self._texts:
            part.remove_class(_OUTDATED)

    def _redraw(self) -> None:
        scene, drawings = self._scene, self._drawings
        if scene:
            self._painter.submit(lambda ticket: self._paint(scene, drawings, ticket))

    def _paint(self, scene: Scene, drawings: _Drawings, ticket: Ticket) -> None:
        if ticket.is_superseded_within(drawings.due(scene) - time.monotonic()):
            return
        # A newer scene of the same run does not end this drawing, or none might ever be finished.
        began = time.monotonic()
        png = picture(scene, lambda: drawings.abandoned)
        levels = self._levels.picture(scene.result, lambda: drawings.abandoned)
        links = download_links(scene.result, png) if scene.ended else ""
        drawings.last, drawings.next = scene, began + (1 + _REST) * (time.monotonic() - began)
        with self._painter.lock:
            if drawings.abandoned:
                return
            if scene is self._scene and not scene.result:
                self._write(scene)
            self._show_picture(png, scene)
            self._levels.show_picture(levels)
            self._downloads.value = links

    def _show_picture(self, png: bytes, scene: Scene) -> None:
        plot = self._plot
        with plot.hold_sync():
            plot.value = png
            plot.remove_class(_OUTDATED)
            # These tell a script that watches the page which stages the picture holds.
            for stage, is_drawn in (("paths", scene.paths), ("mean", has_numbers(scene.result))):
                (plot.add_class if is_drawn else plot.remove_class)(f"mlssa-{stage}")
        set_visible(plot, bool(png))
