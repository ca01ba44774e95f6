"""The panel that shows the result, as it converges and when it is done."""

from __future__ import annotations

import time
from html import escape

import ipywidgets

from mlssa import Estimate
from mlssa.display.html import opening_html, table_html, without_math
from mlssa.widgets.background import Ticket, Worker
from mlssa.widgets.budget import error_budget_html
from mlssa.widgets.exports import download_links, picture
from mlssa.widgets.parts import error_html, set_visible
from mlssa.widgets.request import Result

_OUTDATED = "mlssa-outdated"
# Drawing holds Python's lock and slows the run, so it waits for a slider to come to rest.
_PAUSE_BEFORE_DRAWING = 0.4


class AnswerView(ipywidgets.VBox):
    """Numbers appear at once. The plot and the downloads follow from a thread of their own."""

    def __init__(self) -> None:
        self.result: Result | None = None
        self.painter = Worker()
        self._error, self._headline, self._budget, self._tables, self._code, self._downloads = (
            ipywidgets.HTML() for _ in range(6)
        )
        self._plot = ipywidgets.Image(layout={"width": "100%", "max_width": "760px", "margin": "0"})
        self._texts = (self._headline, self._budget, self._tables, self._code)
        above, below = self._texts[:2], self._texts[2:]
        super().__init__([self._error, *above, self._plot, *below, self._downloads])
        self.clear()

    def clear(self, error: Exception | None = None) -> None:
        self.result = None
        self.painter.cancel()
        self._error.value = error_html(error) if error else ""
        for text in (*self._texts, self._downloads):
            text.value = ""
        set_visible(self._plot, False)

    def mark_outdated(self) -> None:
        """Fade what belongs to the request before."""
        self._error.value = self._downloads.value = ""
        for part in (*self._texts, self._plot):
            part.add_class(_OUTDATED)

    def show(self, result: Result, code: str, run: Ticket, *, final: bool) -> None:
        self.result, summary = result, result._summary()
        self._headline.value = without_math(opening_html(summary))
        self._tables.value = without_math("".join(map(table_html, summary.tables)))
        self._budget.value = error_budget_html(result) if isinstance(result, Estimate) else ""
        self._code.value = f"<b>The same in Python</b><pre>{escape(code)}</pre>"
        for part in self._texts:
            part.remove_class(_OUTDATED)
        self.painter.submit(lambda _: self._paint(result, run, final))

    def _paint(self, result: Result, run: Ticket, final: bool) -> None:
        time.sleep(_PAUSE_BEFORE_DRAWING)
        png = picture(result, run)
        if run.superseded:
            return
        links = download_links(result, png) if final else ""
        run.publish(lambda: self._show_picture(png, links))

    def _show_picture(self, png: bytes, links: str) -> None:
        self._plot.value, self._downloads.value = png, links
        self._plot.remove_class(_OUTDATED)
        set_visible(self._plot, bool(png))
