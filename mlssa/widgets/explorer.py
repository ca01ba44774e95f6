"""The explorer: its panels, and how a request travels between them."""

from __future__ import annotations

import os
import warnings

import ipywidgets

from mlssa import MlssaWarning, Model, ModelError, SimulationError
from mlssa.display.html import folded_html
from mlssa.model.internal import summary_of
from mlssa.widgets.answer import AnswerView
from mlssa.widgets.background import Ticket, Workers
from mlssa.widgets.chooser import ModelChooser
from mlssa.widgets.form import QuestionForm
from mlssa.widgets.opening import Opening
from mlssa.widgets.parts import STYLE, folded
from mlssa.widgets.request import Result
from mlssa.widgets.run import Run
from mlssa.widgets.sliders import ValueSliders
from mlssa.widgets.solving import QuickSolver
from mlssa.widgets.source import Source
from mlssa.widgets.status import StatusLine

_FRAME_SECONDS = 0.5  # A picture that takes longer is given up for the slider's newest value.


class Explorer(ipywidgets.VBox):
    """A notebook widget that shows what a model does, and answers questions about it.

    It opens on the time course of the species that change most: first by the rate equations,
    then on a few sample paths, and then as the stochastic mean and spread. All runs go on in the
    background, and each change to a control starts another.

    Args:
        model: A `Model`, or anything that `mlssa.load` takes. The default is gene_expression.
            A file that cannot be read is reported in the widget, and raises nothing.

    Examples:
        >>> import mlssa
        >>> explorer = mlssa.widgets.Explorer("gene_expression")
        >>> explorer.close()
    """

    def __init__(self, model: Model | str | os.PathLike[str] | None = None) -> None:
        self._workers = workers = Workers()
        super().__init__()
        # The page shows warnings as notices. From a thread, they would print under any cell.
        warnings.filterwarnings("ignore", category=MlssaWarning, module=r"mlssa\.widgets\.")
        self._chooser = ModelChooser(workers.loader, self.stop, self._model_changed)
        self._form = QuestionForm(self._start)
        self._sliders = ValueSliders(self._slid)
        self._solver = QuickSolver()
        self._status = StatusLine(self._start, self.stop)
        self._answer = AnswerView(workers.painter, self._form.aim_at)
        self._description = ipywidgets.HTML()
        self._lay_out()
        self._asked = False
        if isinstance(model, Model):
            self._chooser.choose(Source.of_model(model))
        else:
            self._chooser.choose(Source(os.fspath("gene_expression" if model is None else model)))
        workers.wait(only=workers.loader)

    @property
    def result(self) -> Result | None:
        """The `Estimate`, `Distribution` or `Sensitivity` on show, as its view decides.

        It is None until the run has a stochastic result, and after an error.

        Examples:
            >>> import mlssa
            >>> explorer = mlssa.widgets.Explorer("gene_expression")
            >>> explorer.stop()
            >>> explorer.wait()
            True
            >>> type(explorer.result).__name__
            'Estimate'
        """
        return self._answer.result

    def run(self) -> None:
        """Start a run in the background, in place of any under way, as the Run button does.

        If nobody has edited the question since the model was opened, it asks for one number: the
        first species at the end of the span. Scripts can so rely on `result.value` being a float.

        Examples:
            >>> import mlssa
            >>> explorer = mlssa.widgets.Explorer("gene_expression")
            >>> explorer.run()
            >>> explorer.close()
        """
        self._form.narrow_if_unedited()
        self._start()

    def stop(self) -> None:
        """End the run and keep the result so far, as the Stop button does.

        Examples:
            >>> import mlssa
            >>> explorer = mlssa.widgets.Explorer("gene_expression")
            >>> explorer.stop()
        """
        with self._workers.lock:
            self._workers.estimator.stop()
            self._workers.simulator.stop()

    def wait(self, timeout: float | None = None) -> bool:
        """Block until all is loaded, run and drawn.

        Args:
            timeout: The most seconds to wait. None sets no limit.

        Returns:
            True if all is done, and False if the timeout came first.

        Examples:
            >>> import mlssa
            >>> explorer = mlssa.widgets.Explorer("gene_expression")
            >>> explorer.stop()
            >>> explorer.wait(timeout=60)
            True
        """
        return self._workers.wait(timeout)

    def close(self) -> None:
        """Remove the widget from the page, and end its run.

        Examples:
            >>> import mlssa
            >>> mlssa.widgets.Explorer("gene_expression").close()
        """
        self._workers.loader.cancel()
        self._workers.cancel_run()
        super().close()

    def _start(self, asked: bool = True) -> None:
        with self._workers.lock:
            source, model = self._chooser.source, self._chooser.model
            if source is None or model is None:
                return
            self._workers.cancel_run()
            self._asked = asked
            try:
                request = self._form.read(source, model, self._sliders.changes)
            except (ValueError, ModelError) as error:
                self._answer.clear()
                self._answer.show_error(error)
                self._status.ended("No result.")
                return
            parts = self._workers, self._answer, self._status, self._solver
            Run(request, *parts, self._remedy, asked).start()

    def _slid(self) -> None:
        """A solved distribution follows a slider that is being dragged, picture by picture."""

        def follow(ticket: Ticket) -> None:
            for worker in (self._workers.estimator, self._workers.painter):
                self._workers.wait(_FRAME_SECONDS, only=worker)
            ticket.publish(self._start)

        if self._answer.shows_solved_distribution:
            self._workers.follower.submit(follow)
        else:
            self._start()

    def _remedy(self, error: Exception) -> bool:
        is_negative_rate = isinstance(error, SimulationError) and "negative_rates=" in str(error)
        if not (is_negative_rate and self._chooser.reverse_negative_rates()):
            return False
        self._workers.estimator.cancel()
        self._workers.simulator.cancel()
        self._status.working("A rate law turned negative. Starting again, with it in reverse…")
        return True

    def _model_changed(self, opening: Opening | None, values_changed: bool) -> None:
        model = self._chooser.model
        assert model is not None
        self._workers.cancel_run()
        if opening:
            self._answer.clear()
            self._form.suggest(model, opening)
        if values_changed:
            self._sliders.show(model)
        self._description.value = folded_html(summary_of(model))
        self._status.run_button.disabled = False
        self._start(asked=self._asked and not opening)

    def _lay_out(self) -> None:
        advanced = folded("Advanced", self._form.methods, *self._chooser.advanced)
        values = ipywidgets.HTML("<b>Parameters and initial counts</b>")
        values.layout.margin = "10px 2px 2px"
        controls = ipywidgets.VBox(
            [self._form, self._status.buttons, values, self._sliders, advanced],
            layout={"width": "376px", "flex": "none"},
        )
        findings = ipywidgets.VBox(
            [self._status, self._answer, folded("The model", self._description)],
            layout={"flex": "1 1 480px", "min_width": "0"},
        )
        columns = ipywidgets.HBox(
            [controls, findings],
            layout={"flex_flow": "row wrap", "grid_gap": "10px 20px", "margin": "12px 0 0"},
        )
        style = ipywidgets.HTML(STYLE, layout={"display": "none"})
        self.children = [style, self._chooser, columns]
        self.add_class("mlssa-explorer")
