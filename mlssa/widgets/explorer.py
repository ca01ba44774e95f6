"""The explorer: its panels, and how a request travels between them."""

from __future__ import annotations

import os
import time

import ipywidgets

from mlssa import Model
from mlssa.display.html import folded_html
from mlssa.model.internal import summary_of
from mlssa.widgets.answer import AnswerView
from mlssa.widgets.background import Ticket, Worker
from mlssa.widgets.chooser import ModelChooser
from mlssa.widgets.form import QuestionForm
from mlssa.widgets.parts import STYLE, heading
from mlssa.widgets.request import Request, Result, Source
from mlssa.widgets.sliders import ValueSliders


class Explorer(ipywidgets.VBox):
    """Choose a model, ask a question, and watch the answer converge.

    `model` is a `Model`, or anything that `mlssa.load` takes. The default is gene_expression.
    """

    def __init__(self, model: Model | str | os.PathLike[str] | None = None) -> None:
        super().__init__()
        self._runner = Worker()
        self._chooser = ModelChooser(self._model_changed)
        self._form = QuestionForm(self.run)
        self._sliders = ValueSliders(self.run)
        self._answer = AnswerView()
        self._description = ipywidgets.HTML(layout={"margin": "14px 2px 2px"})
        self._status = ipywidgets.Label(layout={"flex": "1", "margin": "2px 8px"})
        self._run = ipywidgets.Button(description="Run", button_style="primary")
        self._run.on_click(lambda _: self.run())
        self._stop = ipywidgets.Button(description="Stop", disabled=True)
        self._stop.on_click(lambda _: self.stop())
        self._lay_out()
        self._model_changed(False)
        if isinstance(model, Model):
            self._chooser.adopt(model)
        else:
            self._chooser.load(Source(os.fspath("gene_expression" if model is None else model)))
            self._chooser.loader.wait()

    @property
    def result(self) -> Result | None:
        """The `Estimate` on show, or the `Distribution` in that view; None if there is neither."""
        return self._answer.result

    def run(self) -> None:
        """Start a run in the background, in place of any under way, as the Run button does."""
        model = self._chooser.model
        if model is None:
            return
        self._runner.cancel()
        try:
            request = Request(self._chooser.source, model, self._sliders.changes, self._form.read())
        except ValueError as error:
            self._fail(error)
            return
        self._answer.mark_outdated()
        self._set_status("Running…", running=True)
        self._runner.submit(lambda ticket: self._compute(request, ticket))

    def stop(self) -> None:
        """End the run and keep the result so far, as the Stop button does."""
        self._runner.stop()

    def wait(self, timeout: float | None = None) -> bool:
        """Block until all is loaded, run and drawn. Returns False if `timeout` seconds pass."""
        start = time.monotonic()
        return all(
            worker.wait(None if timeout is None else timeout - (time.monotonic() - start))
            for worker in (self._chooser.loader, self._runner, self._answer.painter)
        )

    def close(self) -> None:
        """Remove the widget from the page, and end its run."""
        self._runner.cancel()
        super().close()

    def _compute(self, request: Request, ticket: Ticket) -> None:
        def progress(so_far: Result) -> bool:
            # Until the run has a number, the faded one before it says more than a blank would.
            if so_far.levels or any(notice.code == "rate_equations" for notice in so_far.notices):
                code = request.code(so_far.seed)
                ticket.publish(lambda: self._answer.show(so_far, code, ticket, final=False))
            return not (ticket.superseded or ticket.stopped)

        try:
            result = request.answer(progress)
        except Exception as error:
            failure = error
            ticket.publish(lambda: self._fail(failure))
        else:
            ticket.publish(lambda: self._finish(request, result, ticket))

    def _finish(self, request: Request, result: Result, ticket: Ticket) -> None:
        code, status = request.code(result.seed), "Done."
        if not result.converged:
            status = "Stopped." if ticket.stopped else "Target not reached."
            code += "\n# This runs on to the target." if ticket.stopped else ""
        self._answer.show(result, code, ticket, final=True)
        self._set_status(status)

    def _fail(self, error: Exception) -> None:
        self._answer.clear(error)
        self._set_status("No result.")

    def _model_changed(self, is_another_file: bool) -> None:
        model = self._chooser.model
        self._runner.cancel()
        self._answer.clear()
        self._sliders.show(model)
        if model and is_another_file:
            self._form.suggest(model, self._chooser.source)
        self._description.value = folded_html(summary_of(model)) if model else ""
        self._run.disabled = model is None
        self._set_status("Ready." if model else "No model yet.")

    def _set_status(self, text: str, *, running: bool = False) -> None:
        self._status.value, self._stop.disabled = text, not running

    def _lay_out(self) -> None:
        self._run.layout.width = self._stop.layout.width = "122px"
        buttons = ipywidgets.HBox(
            [self._run, self._stop, self._status], layout={"margin": "4px 0 0"}
        )
        advanced = ipywidgets.Accordion(
            [ipywidgets.VBox([*self._form.advanced, *self._chooser.advanced])],
            titles=["Advanced"],
            layout={"margin": "10px 2px 2px"},
        )
        values = heading("Parameters and initial counts")
        controls = ipywidgets.VBox(
            [self._form, buttons, values, self._sliders, advanced],
            layout={"width": "376px", "flex": "none"},
        )
        findings = ipywidgets.VBox(
            [self._answer, self._description], layout={"flex": "1 1 480px", "min_width": "0"}
        )
        columns = ipywidgets.HBox(
            [controls, findings],
            layout={"flex_flow": "row wrap", "grid_gap": "10px 20px", "margin": "12px 0 0"},
        )
        style = ipywidgets.HTML(STYLE, layout={"display": "none"})
        self.children = [style, self._chooser, columns]
        self.add_class("mlssa-explorer")
