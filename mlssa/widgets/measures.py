"""The control that asks for a statistic of a quantity, for those who do not know its formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import ipywidgets

from mlssa.model.network import Network
from mlssa.model.quantity import as_operand
from mlssa.model.reaction import source_of
from mlssa.widgets.parts import labelled, set_visible

# "{x}" stands for a quantity, "{test}" for a comparison, and "{reaction}" for a reaction.
_MEASURES = {
    "as typed": "",
    "concentration": "[{x}]",
    "standard deviation": "sd({x})",
    "coefficient of variation": "cv({x})",
    "Fano factor": "fano({x})",
    "peak along the path": "peak({x})",
    "trough along the path": "trough({x})",
    "time average": "time_average({x})",
    "first time that it is…": "first_time({x} {test})",
    "probability that it ever is…": "ever({x} {test})",
    "probability that it is…": "{x} {test}",
    "firings of a reaction": "firings({reaction})",
}
_COMPARISONS = [("at least", ">="), ("at most", "<="), ("exactly", "==")]


class MeasureChooser(ipywidgets.VBox):
    """first_quantity: gives the one that a condition is about."""

    def __init__(self, on_change: Callable[[], None], first_quantity: Callable[[], str]) -> None:
        self._network: Network | None = None
        self._midpoints: Mapping[str, float] = {}
        self._on_change, self._first_quantity = on_change, first_quantity
        self._measure = labelled(ipywidgets.Dropdown, "Measure", options=list(_MEASURES.items()))
        self._comparison = labelled(ipywidgets.Dropdown, "Condition", options=_COMPARISONS)
        self._comparison.layout.flex = "1"
        self._threshold = ipywidgets.FloatText(1.0, tooltip="Threshold", layout={"width": "110px"})
        self._test = ipywidgets.HBox([self._comparison, self._threshold])
        self._reaction = labelled(ipywidgets.Dropdown, "Reaction")
        self._measure.observe(lambda _: self._measure_chosen(), "value")
        for control in (self._comparison, self._threshold, self._reaction):
            control.observe(lambda _: on_change(), "value")
        super().__init__([self._measure, self._test, self._reaction])
        self._show_what_applies()

    @property
    def takes_one(self) -> bool:
        """One threshold seldom suits two quantities."""
        return "{test}" in self._measure.value

    def show(self, network: Network, midpoints: Mapping[str, float]) -> None:
        self._network, self._midpoints, lexicon = network, midpoints, network.lexicon
        reactions = dict.fromkeys(source_of(str(channel.id)) for channel in network.channels)
        options = [(lexicon.names.get(id_, id_), lexicon.spelling(id_)) for id_ in reactions]
        self._reaction.options, self._reaction.index = options, 0 if options else None
        self._measure.index = 0

    def applied(self, quantities: Sequence[str]) -> list[str]:
        if not (template := self._measure.value):
            return list(quantities)
        if "{reaction}" in template and not self._reaction.value:
            raise ValueError("the model has no reactions. Choose another measure.")
        test = f"{self._comparison.value} {self._threshold.value:.15g}"
        parts = {"test": test, "reaction": self._reaction.value}
        made = (template.format(x=self._operand(text), **parts) for text in quantities)
        return list(dict.fromkeys(made))

    def _operand(self, text: str) -> str:
        assert self._network
        if id_ := self._network.lexicon.sole_id(text):
            return self._network.lexicon.spelling(id_)
        return as_operand(text, self._network) if self.takes_one else text

    def _measure_chosen(self) -> None:
        self._show_what_applies()
        id_ = self._network.lexicon.sole_id(self._first_quantity()) if self._network else None
        if self.takes_one and (midpoint := self._midpoints.get(id_ or "")):
            self._threshold.value = float(f"{midpoint:.2g}")
        self._on_change()

    def _show_what_applies(self) -> None:
        set_visible(self._test, self.takes_one)
        set_visible(self._reaction, "{reaction}" in self._measure.value)
