"""The controls of the method, which only a user who knows it would change."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets

from mlssa import Ladder
from mlssa.estimation.request import DISTRIBUTION_METHODS, METHODS
from mlssa.widgets.parts import labelled, optional, set_visible

_METHODS = {
    "estimate": METHODS,
    "distribution": DISTRIBUTION_METHODS,
    "sensitivity": DISTRIBUTION_METHODS,
}


class MethodControls(ipywidgets.VBox):
    """A function is "estimate", "distribution" or "sensitivity"."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._methods = {
            function: labelled(
                ipywidgets.Dropdown, "Method", options=[(n.replace("_", " "), n) for n in names]
            )
            for function, names in _METHODS.items()
        }
        self.method = self._methods["estimate"]
        self._ladder = [*map(optional, ("Coarsest step τ₀", "Refinement K", "Corrections L"))]
        self._bias_share, self._seed = optional("Bias share λ"), optional("Seed")
        self._controls = labelled(ipywidgets.Checkbox, "Control variates", value=True)
        methods = self._methods.values()
        super().__init__([*methods, *self._ladder, self._bias_share, self._seed, self._controls])
        for control in self.children:
            control.observe(lambda _: on_change(), "value")

    def show_for(self, function: str) -> None:
        for own, method in self._methods.items():
            set_visible(method, own == function)
        samples = self._samples(function)
        for control in (self._bias_share, self._controls):
            set_visible(control, samples and function == "estimate")
        for control in self._ladder:
            set_visible(control, samples and function != "sensitivity")

    def _samples(self, function: str) -> bool:
        return bool(self._methods[function].value != "master_equation")

    def read(self, function: str) -> dict[str, Any]:
        """The keywords that are not at their defaults. A faulty box raises `ValueError`."""
        method, samples = self._methods[function].value, self._samples(function)
        options = {"seed": _number(self._seed, int), "method": None if method == "auto" else method}
        if samples and function != "sensitivity":
            ladder = Ladder(*map(_number, self._ladder, (float, int, int)))
            options["ladder"] = None if ladder == Ladder() else ladder
        if samples and function == "estimate":
            options["bias_share"] = _number(self._bias_share, float)
            options["control_variates"] = None if self._controls.value else False
        return {name: value for name, value in options.items() if value is not None}


def _number(box: ipywidgets.Text, kind: type) -> Any:
    if not box.value.strip():
        return None
    try:
        return kind(box.value)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number"
        raise ValueError(
            f"{box.description} must be {wanted}, not {box.value!r}. "
            "Correct it under Advanced, or leave it empty."
        ) from None
