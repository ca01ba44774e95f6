"""The panel that shows the answer, as it takes shape and when it is done."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from html import escape

import ipywidgets
import numpy as np

from mlssa import Estimate
from mlssa.display.html import body_html, without_math
from mlssa.estimation.request import DEFAULT_RTOL
from mlssa.widgets.background import Ticket, Worker
from mlssa.widgets.parts import button, error_html, folded, set_visible, small_print
from mlssa.widgets.pictures import levels_picture, picture
from mlssa.widgets.request import Result
from mlssa.widgets.scene import Scene, has_numbers
from mlssa.widgets.wording import budget_html, download_links, findings_html, title_html

_OUTDATED = "mlssa-outdated"
# Drawing holds Python's lock, which slows the run. So if a number is wanted, the first picture
# waits this many seconds, in case a slider is still moving.
_PAUSE_BEFORE_DRAWING = 0.4
_REST = 4  # Between two pictures, drawing pauses for this many times as long as the last one took.
_ABOUT_LEVELS = (
    "An estimate adds up levels: many rough, cheap paths, and a few finer ones that correct them. "
    "Its error is the noise of sampling (variance), and what the finest level still misses (bias)."
)


@dataclasses.dataclass
class _Drawings(Ticket):
    """The pictures of one run. A newer run ends a drawing, but a newer scene of the same run does
    not, or none might ever be finished.

    last: the scene that is on the page.
    next: when another scene of the same stage may be drawn.
    """

    began: float = dataclasses.field(default_factory=time.monotonic)
    last: Scene | None = None
    next: float = 0.0

    def due(self, scene: Scene) -> float:
        if self.last is None:
            is_awaited = scene.request.view == "course" or scene.is_solved_distribution
            return self.began + _PAUSE_BEFORE_DRAWING * (not is_awaited)
        is_new_stage = scene.ended or (scene.paths is not self.last.paths)
        return 0.0 if is_new_stage or self.last.result is None else self.next


class AnswerView(ipywidgets.VBox):
    """Numbers appear at once. The plots and the downloads follow from the `painter`'s thread.

    aim_at: runs the adaptive estimator to a mean squared error, or given None, the default method.
    """

    def __init__(self, painter: Worker, aim_at: Callable[[float | None], None]) -> None:
        self._scene: Scene | None = None
        self._painter, self._drawings = painter, _Drawings(painter.lock)
        self._error, self._title, self._findings, self._code, self._downloads = (
            ipywidgets.HTML() for _ in range(5)
        )
        self._plot = _image().add_class("mlssa-picture")
        self._texts = (self._title, self._findings, self._code)

        self._budget, self._details = ipywidgets.HTML(), ipywidgets.HTML()
        self._levels_plot = _image()
        buttons = [
            button("Run the adaptive MSE estimator", "240px", lambda: aim_at(self._fitting_mse())),
            button("Run the default method", "190px", lambda: aim_at(None)),
        ]
        row = ipywidgets.HBox(buttons, layout={"flex_flow": "row wrap"})
        self._about_levels = small_print(_ABOUT_LEVELS)
        content = [self._about_levels, row, self._budget, self._levels_plot, self._details]
        self._levels = folded("Levels and error", *content)
        # The plot of the levels is drawn only while it can be seen.
        self._levels.observe(lambda c: None if c.new is None else self._redraw(), "selected_index")

        below = [self._findings, self._downloads, self._levels, self._code]
        super().__init__([self._error, self._title, self._plot, *below])

    @property
    def result(self) -> Result | None:
        return self._scene.result if self._scene else None

    @property
    def shows_solved_distribution(self) -> bool:
        return bool(self._scene and self._scene.is_solved_distribution)

    def clear(self) -> None:
        self.mark_outdated()
        self._scene = None
        self._write_levels(None)
        for text in self._texts:
            text.value = ""
        set_visible(self._plot, False)

    def mark_outdated(self, fade: bool = True) -> None:
        """What is on show belongs to the request before."""
        self._drawings.superseded, self._drawings = True, _Drawings(self._painter.lock)
        if fade:
            self.fade()

    def fade(self) -> None:
        self._error.value = self._downloads.value = ""
        for part in (*self._texts, self._plot):
            part.add_class(_OUTDATED)

    def show_error(self, error: Exception) -> None:
        self._error.value = error_html(error)

    def show(self, scene: Scene) -> None:
        self._scene = scene
        # If a number is wanted, the old one stays on the page, faded, until there is news to show.
        if scene.result or scene.ended or scene.request.view == "course":
            self._write(scene)
        self._redraw()

    def _write(self, scene: Scene) -> None:
        code = scene.code()
        self._title.value = title_html(scene)
        self._findings.value = findings_html(scene)
        self._code.value = code and f"<b>The same in Python</b><pre>{escape(code)}</pre>"
        self._write_levels(scene.result if has_numbers(scene.result) else None)
        for part in self._texts:
            part.remove_class(_OUTDATED)

    def _write_levels(self, result: Result | None) -> None:
        is_sampled = not (result and result._is_solved)
        set_visible(self._about_levels, is_sampled)
        self._budget.value = (
            budget_html(result) if isinstance(result, Estimate) and is_sampled else ""
        )
        self._details.value = without_math(body_html(result._details())) if result else ""
        if result is None:
            set_visible(self._levels_plot, False)

    def _redraw(self) -> None:
        scene, drawings = self._scene, self._drawings
        if scene:
            self._painter.submit(lambda ticket: self._paint(scene, drawings, ticket))

    def _paint(self, scene: Scene, drawings: _Drawings, ticket: Ticket) -> None:
        if ticket.is_superseded_within(drawings.due(scene) - time.monotonic()):
            return
        began = time.monotonic()
        with contextlib.suppress(CancelledError), drawings.cancellable():
            png = picture(scene)
            levels = b"" if self._levels.selected_index is None else levels_picture(scene.result)
            links = download_links(scene.result, png) if scene.ended else ""
            drawings.last, drawings.next = scene, began + (1 + _REST) * (time.monotonic() - began)
            drawings.publish(self._show_drawn, scene, png, levels, links)

    def _show_drawn(self, scene: Scene, png: bytes, levels: bytes, links: str) -> None:
        if scene is self._scene and not scene.result:
            self._write(scene)
        plot = self._plot
        with plot.hold_sync():
            plot.value = png
            plot.remove_class(_OUTDATED)
            # These tell a script that watches the page which stages the picture holds.
            for stage, is_drawn in (("paths", scene.paths), ("mean", has_numbers(scene.result))):
                (plot.add_class if is_drawn else plot.remove_class)(f"mlssa-{stage}")
        set_visible(plot, bool(png))
        self._levels_plot.value = levels
        set_visible(self._levels_plot, bool(levels))
        self._downloads.value = links

    def _fitting_mse(self) -> float:
        """About the default accuracy for the largest value on show, or 1 if there is none."""
        result = self.result if has_numbers(self.result) else None
        values = result.value if isinstance(result, Estimate) else getattr(result, "quantity", 0.0)
        largest = np.abs(values).max(where=np.isfinite(values), initial=0.0)
        return float(f"{(DEFAULT_RTOL * largest / 2) ** 2:.1g}") or 1.0


def _image() -> ipywidgets.Image:
    layout = {"width": "100%", "max_width": "760px", "margin": "0", "display": "none"}
    return ipywidgets.Image(layout=layout)
