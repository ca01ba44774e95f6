"""The folded panel on the method: its levels, and the split of its error into variance and bias."""

from __future__ import annotations

from collections.abc import Callable

import ipywidgets
import numpy as np

from mlssa import Estimate
from mlssa.display.html import body_html, without_math
from mlssa.display.text import significant
from mlssa.estimation.request import DEFAULT_RTOL
from mlssa.plotting.colours import PALETTE
from mlssa.widgets.exports import new_figure, to_png
from mlssa.widgets.parts import button, plot_image, set_visible, small_print
from mlssa.widgets.request import Result
from mlssa.widgets.scene import has_numbers

_VARIANCE_COLOUR, _BIAS_COLOUR = PALETTE[:2]
_ABOUT = (
    "An estimate adds up levels: many rough, cheap paths, and a few finer ones that correct them. "
    "Its error is the noise of sampling (variance), and what the finest level still misses (bias)."
)


class LevelsPanel(ipywidgets.Accordion):
    """aim_at: runs the adaptive estimator to a mean squared error, or given None, the default.
    on_open: asks for the plot, which is drawn only while it can be seen.
    """

    def __init__(self, aim_at: Callable[[float | None], None], on_open: Callable[[], None]) -> None:
        self._result: Result | None = None
        self._budget, self._details, self._plot = ipywidgets.HTML(), ipywidgets.HTML(), plot_image()
        buttons = [
            button("Run the adaptive MSE estimator", "240px", lambda: aim_at(self._fitting_mse())),
            button("Run the default method", "190px", lambda: aim_at(None)),
        ]
        row = ipywidgets.HBox(buttons, layout={"flex_flow": "row wrap"})
        content = [small_print(_ABOUT), row, self._budget, self._plot, self._details]
        layout = {"margin": "10px 2px 2px"}
        super().__init__([ipywidgets.VBox(content)], titles=["Levels and error"], layout=layout)
        self.observe(lambda change: None if change.new is None else on_open(), "selected_index")

    def show(self, result: Result | None) -> None:
        self._result = result = result if has_numbers(result) else None
        self._budget.value = _budget_html(result) if isinstance(result, Estimate) else ""
        self._details.value = without_math(body_html(result._details())) if result else ""
        if result is None:
            set_visible(self._plot, False)

    def picture(self, result: Result | None, abandoned: Callable[[], bool]) -> bytes:
        """The plot, if the panel is open and there are two levels or more. It is thread-safe."""
        if self.selected_index is None or not (isinstance(result, Estimate) and result.levels[1:]):
            return b""
        figure = new_figure()
        # With six panels a layout engine would double the time that each update takes.
        figure.subplots_adjust(left=0.09, right=0.98, bottom=0.13, top=0.93)
        result.plot(figure.subplots(), kind="levels")
        return to_png(figure, abandoned)

    def show_picture(self, png: bytes) -> None:
        self._plot.value = png
        set_visible(self._plot, bool(png))

    def _fitting_mse(self) -> float:
        """About the default accuracy for the largest value on show, or 1 if there is none."""
        result = self._result
        values = result.value if isinstance(result, Estimate) else getattr(result, "quantity", 0.0)
        largest = np.abs(values).max(where=np.isfinite(values), initial=0.0)
        return float(f"{(DEFAULT_RTOL * largest / 2) ** 2:.1g}") or 1.0


def _budget_html(result: Estimate) -> str:
    """A bar of the largest error of any entry. Its width stands for the target, if larger."""
    variances, biases = np.broadcast_arrays(np.square(result.std_error), np.square(result.bias))
    worst = np.argmax(variances + biases)
    variance, bias = float(variances.flat[worst]), float(biases.flat[worst])
    total, target = variance + bias, result.arguments.get("mse")
    if not 0 < total < np.inf:
        return ""
    scale = max(total, target or 0)
    pieces = "".join(
        f'<div style="width:{100 * part / scale:.1f}%;background:{colour}"></div>'
        for part, colour in ((variance, _VARIANCE_COLOUR), (bias, _BIAS_COLOUR))
    )
    name = "Mean squared error" if variances.size == 1 else "Largest mean squared error"
    return (
        f"<div>{name} {significant(total, 3)} = {_key(_VARIANCE_COLOUR)} variance "
        f"{significant(variance, 3)} + {_key(_BIAS_COLOUR)} bias² {significant(bias, 3)}"
        f"{f'; the target is {target:g}' if target else ''}</div>"
        '<div style="display:flex;height:10px;margin:3px 0 8px;'
        f'background:rgba(128,128,128,0.25)">{pieces}</div>'
    )


def _key(colour: str) -> str:
    return f'<span style="color:{colour}">■</span>'
