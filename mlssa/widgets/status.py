"""The line that says what the explorer is doing, and for how much longer."""

from __future__ import annotations

from collections.abc import Callable
from html import escape

import ipywidgets

from mlssa.display.html import callout_html
from mlssa.sampling.execution.progress import Progress, Stage, duration
from mlssa.widgets.parts import button, set_visible

_LONG_SECONDS = 600.0  # longer than anyone would watch
# The stages in which the run's total time is not yet known.
_STAGES = {
    Stage.PREPARING: "Preparing the simulation. A new model is compiled once",
    Stage.PLANNING: "Running trial paths, to find the quickest method",
    Stage.BURN_IN: "Finding how long the model takes to settle",
    Stage.PATH_ENDS: "Finding how long paths last",
}


class StatusLine(ipywidgets.VBox):
    """`buttons` holds Run and Stop, for a place among the controls."""

    def __init__(self, run: Callable[[], None], stop: Callable[[], None]) -> None:
        self.run_button = button("Run", "122px", run, button_style="primary", disabled=True)
        self._stop = button("Stop", "122px", stop)
        self.buttons = ipywidgets.HBox([self.run_button, self._stop], layout={"margin": "4px 0 0"})
        self._bar = ipywidgets.FloatProgress(max=1.0, layout={"width": "120px", "flex": "none"})
        self._text = ipywidgets.HTML(layout={"align_self": "center"}).add_class("mlssa-status")
        self._advice = ipywidgets.HTML()
        line = ipywidgets.HBox([self._bar, self._text], layout={"min_height": "32px"})
        super().__init__([line, self._advice])
        self.ended("No model yet.")

    def working(self, text: str, share: float = 0.0, advice: str = "") -> None:
        self._bar.value = share
        self._say(text, advice, running=True)

    def show(self, progress: Progress) -> None:
        left, advice = progress.seconds_left, ""
        if progress.stage is Stage.SOLVING:
            # The time so far may have gone on paths, so it does not give the time left.
            done = f"{progress.share:.0%} done, " * (progress.share > 0)
            text = f"Solving the master equation… ({done}{duration(progress.seconds)} so far)"
            self.working(text, progress.share)
            return
        if stage := _STAGES.get(progress.stage):
            more = f", about {duration(left)} more" if left >= 1 else ""
            text = f"{stage}… ({duration(progress.seconds)} so far{more})"
        elif left >= 1:
            text = f"Sampling: {progress.share:.0%} done, about {duration(left)} left."
        else:
            text = "Sampling: nearly done." if progress.share else "Sampling the first paths…"
        if left > _LONG_SECONDS and stage:
            advice = (
                "Paths of this model take very long. Fewer molecules or a shorter time would make "
                "them quicker."
            )
        elif left > _LONG_SECONDS:
            advice = (
                f"This target would take about {duration(left)}. Stop keeps the result so far. "
                "An error ten times as large takes about a hundredth of the time."
            )
        self.working(text, 0.0 if stage else progress.share, advice)

    def given_up(self, progress: Progress) -> None:
        advice = "Run goes all the way"
        if progress.seconds_left > 0 and progress.stage is Stage.SAMPLING:
            advice += f", which takes about {duration(progress.seconds + progress.seconds_left)}"
        self.ended(f"Stopped after {duration(progress.seconds)}, short of the target. {advice}.")

    def ended(self, text: str) -> None:
        self._say(text, "", running=False)

    def _say(self, text: str, advice: str, running: bool) -> None:
        self._text.value, self._advice.value = escape(text), advice and callout_html(advice)
        self._stop.disabled = not running
        set_visible(self._bar, running)
