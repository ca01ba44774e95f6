"""The panel that asks the question: what, when, and how accurately."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import ipywidgets

from mlssa import Model
from mlssa.display.labels import captions
from mlssa.errors import shortened
from mlssa.estimation.request import DEFAULT_RTOL
from mlssa.model.internal import network_of
from mlssa.model.lexicon import Lexicon
from mlssa.model.parser import QUANTITY_TOKEN
from mlssa.model.quantity import as_quantity
from mlssa.widgets.measures import MeasureChooser
from mlssa.widgets.methods import MethodControls
from mlssa.widgets.opening import Opening, showable
from mlssa.widgets.parts import PAGE, labelled, optional, set_visible, small_print, text_html
from mlssa.widgets.request import Question, function_of

_VIEWS = {
    "Time course": "course",
    "Value": "value",
    "Distribution": "distribution",
    "Sensitivity": "sensitivity",
}
_TARGETS = [("Relative error", "rtol"), ("Half-width", "half_width"), ("Mean squared error", "mse")]


class QuestionForm(ipywidgets.VBox):
    """Each edit calls `on_change`. `methods` holds the controls for a panel of their own."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._lexicon, self._on_change, self._editing = Lexicon((), (), {}), on_change, 0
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
        self._measure = MeasureChooser(self._changed, lambda: next(iter(self._typed()), ""))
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

        later = [self._long_run, self._parameters, self._target, *self._sizes.values()]
        for control in (self._view, self._of, self._time, *later):
            control.observe(lambda _: self._changed(), "value")
        self._species.observe(lambda _: self._species_chosen(), "value")
        what = [self._species, self._of, self._measure, self._only_first]
        time = ipywidgets.HBox([self._time, self._time_unit])
        super().__init__([self._view, *what, time, *later])
        self._show_what_applies()

    def suggest(self, model: Model, opening: Opening) -> None:
        """Fill in the question that a newly chosen model opens on, without a run."""
        network = network_of(model)
        self._lexicon = lexicon = network.lexicon
        species = showable(network)
        ids = list(dict.fromkeys([*species, *model.rules]))
        # The browser offers those that contain what is typed, which may be a name or an id.
        choices = [*map(lexicon.spelling, ids), *(as_quantity(id_, network) for id_ in ids)]
        # With what is shown at the top, the list needs no scrolling to see it.
        listed = list(dict.fromkeys([*opening.ids, *ids]))
        with self._edited_at_once():
            self._of.options = tuple(dict.fromkeys(choices))
            self._species.options = list(zip(captions(listed, lexicon.names), listed, strict=True))
            self._species.rows = min(max(len(listed), 2), PAGE)
            self._of.value = ", ".join(map(lexicon.spelling, opening.ids))
            self._measure.show(network, opening.midpoints)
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
        """From the opening's time courses to one value, without a run."""
        if not self._is_edited:
            with self._edited_at_once():
                self._view.value, self._of.value = "value", next(iter(self._typed()), "")

    def read(self) -> Question:
        """The question as it stands. A box that cannot be read raises `ValueError`."""
        view, span = self._view.value, self._time.value
        if not (typed := self._typed()):
            raise ValueError("type a quantity, such as the name of a species.")
        if view == "course" and not 0 < span < math.inf:
            raise ValueError("a time course needs a time above 0.")
        quantities = self._measure.applied(typed[:1] if self._takes_one else typed)
        options = self._read_target() | self.methods.read(function_of(view))
        if view == "sensitivity" and (parameters := _split_at_commas(self._parameters.value)):
            options["parameters"] = parameters
        long_run = self._long_run.value and self._has_long_run
        return Question(view, tuple(quantities), span, long_run, options)

    def _read_target(self) -> dict[str, Any]:
        keywords = {"distribution": "half_width", "sensitivity": "rtol"}
        return {keywords.get(self._size, self._size): self._sizes[self._size].value}

    @property
    def _size(self) -> str:
        return str(self._view.value if self._view.value in self._sizes else self._target.value)

    @property
    def _takes_one(self) -> bool:
        return self._measure.takes_one or function_of(self._view.value) != "estimate"

    @property
    def _has_long_run(self) -> bool:
        return self._view.value in ("value", "distribution")

    def _typed(self) -> list[str]:
        text = self._of.value.strip()
        return [text] if text in self._lexicon else _split_at_commas(text)

    def _species_chosen(self) -> None:
        if not self._editing and self._species.value:
            self._of.value = ", ".join(map(self._lexicon.spelling, self._species.value))

    def _changed(self) -> None:
        if not self._editing:
            self._is_edited = True
            self._show_what_applies()
            self._on_change()

    @contextlib.contextmanager
    def _edited_at_once(self) -> Iterator[None]:
        self._editing += 1
        try:
            yield
            self._show_what_applies()
        finally:
            self._editing -= 1

    def _show_what_applies(self) -> None:
        view, typed = self._view.value, self._typed()
        self.methods.show_for(function_of(view))
        set_visible(self._only_first, self._takes_one and len(typed) > 1)
        set_visible(self._long_run, self._has_long_run)
        set_visible(self._parameters, view == "sensitivity")
        set_visible(self._target, function_of(view) == "estimate")
        for name, box in self._sizes.items():
            set_visible(box, name == self._size)
        ids = set(map(self._lexicon.sole_id, typed))
        self._editing += 1
        self._species.value = [id_ for _, id_ in self._species.options if id_ in ids]
        self._editing -= 1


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
