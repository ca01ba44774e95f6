"""The panel that asks the question: what, when, and how accurately."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping

import ipywidgets

from mlssa import Model
from mlssa.display.labels import captions
from mlssa.errors import shortened
from mlssa.estimation.request import DEFAULT_RTOL
from mlssa.model.internal import network_of
from mlssa.model.lexicon import Lexicon
from mlssa.model.network import Network
from mlssa.model.parser import QUANTITY_TOKEN
from mlssa.model.quantity import as_operand, as_quantity
from mlssa.model.reaction import source_of
from mlssa.widgets.methods import MethodControls
from mlssa.widgets.opening import Opening, showable
from mlssa.widgets.parts import PAGE, labelled, optional, set_visible, small_print, text_html
from mlssa.widgets.request import Request, function_of
from mlssa.widgets.source import Source

_VIEWS = {
    "Time course": "course",
    "Value": "value",
    "Distribution": "distribution",
    "Sensitivity": "sensitivity",
}
_TARGETS = [("Relative error", "rtol"), ("Half-width", "half_width"), ("Mean squared error", "mse")]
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


class QuestionForm(ipywidgets.VBox):
    """Each edit calls `on_change`. `methods` holds the controls for a panel of their own."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._lexicon, self._on_change, self._editing = Lexicon((), (), {}), on_change, 0
        self._network: Network | None = None
        self._midpoints: Mapping[str, float] = {}
        self._is_edited = False
        self._view = ipywidgets.ToggleButtons(
            options=list(_VIEWS.items()), style={"button_width": "91px"},
            layout={"margin": "2px 2px 6px"},
        )  # fmt: skip
        self._species = labelled(ipywidgets.SelectMultiple, "Species")
        self._species.tooltip = "Hold Ctrl or ⌘ to choose several"
        self._of = labelled(
            ipywidgets.Combobox, "Quantity", placeholder="X, X > 100 or var(X)",
            continuous_update=False,
        )  # fmt: skip
        self._of.tooltip = "An id, a name or a formula, such as [X], X > 100 or var(X)/mean(X)"
        self._only_first = small_print("This asks about the first quantity only.")
        self._measure = labelled(ipywidgets.Dropdown, "Measure", options=list(_MEASURES.items()))
        self._comparison = labelled(ipywidgets.Dropdown, "Condition", options=_COMPARISONS)
        self._comparison.layout.flex = "1"
        self._threshold = ipywidgets.FloatText(1.0, tooltip="Threshold", layout={"width": "110px"})
        self._test = ipywidgets.HBox([self._comparison, self._threshold])
        self._reaction = labelled(ipywidgets.Dropdown, "Reaction")
        self._time = labelled(ipywidgets.FloatText, "Time", value=1.0)
        self._time.layout.flex = "1"
        self._time_unit = ipywidgets.HTML(layout={"align_self": "center", "display": "none"})
        self._long_run = labelled(ipywidgets.Checkbox, "In the long run")
        self._parameters = optional("Parameters", "all, or some with commas")
        self._target = labelled(ipywidgets.Dropdown, "Target", options=_TARGETS)
        # A box for each kind of target, as a good value for one is a poor value for another.
        self._sizes = {
            "rtol": labelled(ipywidgets.FloatText, "Fraction of value", value=DEFAULT_RTOL),
            "half_width": labelled(ipywidgets.FloatText, "Half-width (±)", value=1.0),
            "mse": labelled(ipywidgets.FloatText, "MSE", value=1.0),
            "distribution": labelled(ipywidgets.FloatText, "Band on cdf (±)", value=0.02),
            "sensitivity": labelled(ipywidgets.FloatText, "Elasticity (±)", value=0.05),
        }
        self.methods = MethodControls(self._changed)

        measure = [self._measure, self._comparison, self._threshold, self._reaction]
        later = [self._long_run, self._parameters, self._target, *self._sizes.values()]
        self._species.observe(lambda _: self._species_chosen(), "value")
        self._measure.observe(lambda _: self._suggest_threshold(), "value")
        for control in (self._view, self._of, *measure, self._time, *later):
            control.observe(lambda _: self._changed(), "value")
        what = [self._species, self._of, self._measure, self._test, self._reaction]
        time = ipywidgets.HBox([self._time, self._time_unit])
        super().__init__([self._view, *what, self._only_first, time, *later])
        self._show_what_applies()

    def suggest(self, model: Model, opening: Opening) -> None:
        """Fill in the question that a newly chosen model opens on, without a run."""
        self._network = network = network_of(model)
        self._midpoints = opening.midpoints
        self._lexicon = lexicon = network.lexicon
        ids = list(dict.fromkeys([*showable(network), *model.rules]))
        # The browser offers those that contain what is typed, which may be a name or an id.
        choices = [*map(lexicon.spelling, ids), *(as_quantity(id_, network) for id_ in ids)]
        # The species on show come first, so that they can be seen without scrolling.
        listed = list(dict.fromkeys([*opening.ids, *ids]))
        sources = dict.fromkeys(source_of(str(channel.id)) for channel in network.channels)
        reactions = [(lexicon.names.get(id_, id_), lexicon.spelling(id_)) for id_ in sources]
        with self._edited_at_once():
            self._of.options = tuple(dict.fromkeys(choices))
            self._species.options = list(zip(captions(listed, lexicon.names), listed, strict=True))
            self._species.rows = min(max(len(listed), 2), PAGE)
            self._of.value = ", ".join(map(lexicon.spelling, opening.ids))
            self._reaction.options, self._reaction.index = reactions, 0 if reactions else None
            self._measure.index = 0
            self._view.value, self._time.value = "course", opening.span
            self._long_run.value, self._parameters.value = False, ""
            # An absolute target that suited one model means nothing for the next.
            self._target.value = "rtol"
        self._is_edited = False
        self._time_unit.value = text_html(shortened(model.time_unit or ""))
        set_visible(self._time_unit, bool(model.time_unit))

    def aim_at(self, mse: float | None) -> None:
        """Run the adaptive estimator to this error, or given None, the default method."""
        with self._edited_at_once():
            if function_of(self._view.value) != "estimate":
                self._view.value = "value"
            self._target.value = "rtol" if mse is None else "mse"
            self.methods.method.value = "auto" if mse is None else "adaptive"
            self._sizes["mse"].value = mse or self._sizes["mse"].value
        self._changed()

    def narrow_if_unedited(self) -> None:
        """Ask for one value in place of the opening's time courses, without a run."""
        if not self._is_edited:
            with self._edited_at_once():
                self._view.value, self._of.value = "value", self._first

    def read(self, source: Source, model: Model, changes: Mapping[str, float]) -> Request:
        """The question as it stands. A box that cannot be read raises `ValueError`."""
        view, span = self._view.value, self._time.value
        changed = model.with_values(changes) if changes else model
        if not (typed := self._typed()):
            raise ValueError("type a quantity, such as the name of a species.")
        if view == "course" and not 0 < span < math.inf:
            raise ValueError("a time course needs a time above 0.")
        quantities = self._measured(typed[:1] if self._takes_one else typed)
        target = {"distribution": "half_width", "sensitivity": "rtol"}.get(view, self._size)
        options = {target: self._sizes[self._size].value} | self.methods.read(function_of(view))
        if view == "sensitivity" and (parameters := _split_at_commas(self._parameters.value)):
            options["parameters"] = parameters
        t = math.inf if self._long_run.value and self._has_long_run else span
        return Request(source, changed, changes, view, tuple(quantities), span, t, options)

    def _measured(self, quantities: list[str]) -> list[str]:
        if not (template := self._measure.value):
            return quantities
        if "{reaction}" in template and not self._reaction.value:
            raise ValueError("the model has no reactions. Choose another measure.")
        test = f"{self._comparison.value} {self._threshold.value:.15g}"
        parts = {"test": test, "reaction": self._reaction.value}
        made = (template.format(x=self._operand(text), **parts) for text in quantities)
        return list(dict.fromkeys(made))

    def _operand(self, text: str) -> str:
        assert self._network
        if id_ := self._lexicon.sole_id(text):
            return self._lexicon.spelling(id_)
        return as_operand(text, self._network) if self._has_test else text

    @property
    def _has_test(self) -> bool:
        return "{test}" in self._measure.value

    @property
    def _size(self) -> str:
        return str(self._view.value if self._view.value in self._sizes else self._target.value)

    @property
    def _takes_one(self) -> bool:
        """One threshold seldom suits two quantities, and only `estimate` takes several."""
        return self._has_test or function_of(self._view.value) != "estimate"

    @property
    def _has_long_run(self) -> bool:
        return self._view.value != "course"

    @property
    def _first(self) -> str:
        return next(iter(self._typed()), "")

    def _typed(self) -> list[str]:
        text = self._of.value.strip()
        return [text] if text in self._lexicon else _split_at_commas(text)

    def _species_chosen(self) -> None:
        if not self._editing and self._species.value:
            self._of.value = ", ".join(map(self._lexicon.spelling, self._species.value))

    def _suggest_threshold(self) -> None:
        midpoint = self._midpoints.get(self._lexicon.sole_id(self._first) or "")
        if self._has_test and midpoint:
            self._threshold.value = float(f"{midpoint:.2g}")

    def _changed(self) -> None:
        if not self._editing:
            with self._edited_at_once():
                self._is_edited = True
            self._on_change()

    @contextlib.contextmanager
    def _edited_at_once(self) -> Iterator[None]:
        """Within this, edits start no run. At its end, the controls are brought up to date."""
        self._editing += 1
        try:
            yield
            self._show_what_applies()
        finally:
            self._editing -= 1

    def _show_what_applies(self) -> None:
        view, typed = self._view.value, self._typed()
        self.methods.show_for(function_of(view))
        set_visible(self._test, self._has_test)
        set_visible(self._reaction, "{reaction}" in self._measure.value)
        set_visible(self._only_first, self._takes_one and len(typed) > 1)
        set_visible(self._long_run, self._has_long_run)
        set_visible(self._parameters, view == "sensitivity")
        set_visible(self._target, function_of(view) == "estimate")
        for name, box in self._sizes.items():
            set_visible(box, name == self._size)
        ids = set(map(self._lexicon.sole_id, typed))
        self._species.value = [id_ for _, id_ in self._species.options if id_ in ids]


def _split_at_commas(text: str) -> list[str]:
    """Split "M, cov(M, P)" into its two quantities. Commas in quotes or brackets do not count."""
    parts, depth = [""], 0
    for match in QUANTITY_TOKEN.finditer(text):
        depth += {"(": 1, ")": -1}.get(match["sign"], 0)
        if match["sign"] == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += match[0]
    return [part.strip() for part in parts if part.strip()]
