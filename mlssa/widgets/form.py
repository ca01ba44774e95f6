"""The panel that asks the question: what, when, how accurately, and by which method."""

from __future__ import annotations

from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets

from mlssa import Ladder, Model
from mlssa.display.html import without_math
from mlssa.errors import shortened
from mlssa.model.internal import network_of
from mlssa.model.lexicon import Lexicon
from mlssa.model.parser import QUANTITY_TOKEN, unquoted
from mlssa.model.quantity import as_quantity, every_species
from mlssa.widgets.parts import labelled, set_visible
from mlssa.widgets.request import Question, Source

_VIEWS = [("Value", "value"), ("Time course", "course"), ("Distribution", "distribution")]
_TARGETS = [("Mean squared error", "mse"), ("Half-width", "half_width"), ("Relative error", "rtol")]
_METHODS = ("adaptive", "auto", "unbiased", "biased", "direct")
_DISTRIBUTION_METHODS = ("auto", "unbiased", "adaptive", "direct")
_EXAMPLE_QUESTIONS = {
    "gene_expression": ("D", 1.0),
    "predator_prey": ("S3", 9.0),
    "mapk_cascade": ("K_PP", 250.0),
    "schlogl": ("X", 3.0),
    "enzyme_cycle": ("Sp", 20.0),
}


class QuestionForm(ipywidgets.VBox):
    """`advanced` holds the controls of the method, for a panel of their own."""

    def __init__(self, on_view: Callable[[], None]) -> None:
        self._lexicon = Lexicon((), (), {})
        self._view = ipywidgets.ToggleButtons(options=_VIEWS, style={"button_width": "122px"})
        self._view.layout.margin = "2px 2px 6px"
        self._of = labelled(ipywidgets.Combobox, "Quantity", placeholder="X, X > 100 or var(X)")
        self._of.tooltip = "An id, a name or a formula, such as [X], X > 100 or var(X)/mean(X)"
        self._time = labelled(ipywidgets.FloatText, "Time", value=1.0)
        self._time.layout.flex = "1"
        self._time_unit = ipywidgets.HTML(layout={"align_self": "center", "display": "none"})
        self._target = labelled(ipywidgets.Dropdown, "Target", options=_TARGETS)
        # A box for each kind of target, as a good value for one is a poor value for another.
        self._sizes = {
            "mse": labelled(ipywidgets.FloatText, "MSE", value=1.0),
            "half_width": labelled(ipywidgets.FloatText, "Half-width (±)", value=1.0),
            "rtol": labelled(ipywidgets.FloatText, "Fraction of value", value=0.01),
            "band": labelled(ipywidgets.FloatText, "Band on cdf (±)", value=0.02),
        }

        def optional(label: str) -> ipywidgets.Text:
            return labelled(ipywidgets.Text, label, placeholder="automatic")

        self._method = labelled(ipywidgets.Dropdown, "Method", options=_METHODS)
        self._cdf_method = labelled(ipywidgets.Dropdown, "Method", options=_DISTRIBUTION_METHODS)
        self._tau0 = optional("Coarsest step τ₀")
        self._refinement = optional("Refinement K")
        self._corrections = optional("Corrections L")
        self._bias_share = optional("Bias share λ")
        self._seed = optional("Seed")
        self._controls = labelled(ipywidgets.Checkbox, "Control variates", value=True)
        ladder = [self._tau0, self._refinement, self._corrections]
        methods = [self._method, self._cdf_method]
        self.advanced = [*methods, *ladder, self._bias_share, self._seed, self._controls]

        for control in (self._view, self._target):
            control.observe(lambda _: self._show_what_applies(), "value")
        self._view.observe(lambda _: on_view(), "value")
        self._show_what_applies()
        time = ipywidgets.HBox([self._time, self._time_unit])
        super().__init__([self._view, self._of, time, self._target, *self._sizes.values()])

    def suggest(self, model: Model, source: Source | None) -> None:
        """Fill in a question that suits a newly chosen model."""
        network = network_of(model)
        self._lexicon = lexicon = network.lexicon
        species = [unquoted(text) for text in every_species(network)]
        ids = [*species, *model.rules]
        # The browser offers those that contain what is typed, which may be a name or an id.
        choices = [*map(lexicon.spelling, ids), *(as_quantity(id_, network) for id_ in ids)]
        self._of.options = tuple(dict.fromkeys(choices))
        self._time_unit.value = without_math(escape(shortened(model.time_unit or "")))
        set_visible(self._time_unit, bool(model.time_unit))
        guess = (lexicon.spelling(species[-1]) if species else "", 1.0)
        question = _EXAMPLE_QUESTIONS.get(source.name, guess) if source else guess
        self._of.value, self._time.value = question

    def read(self) -> Question:
        """The question as it stands. A box that cannot be read raises `ValueError`."""
        view = self._view.value
        text = self._of.value.strip()
        quantities = [text] if text in self._lexicon else _split_at_commas(text)
        if not quantities:
            raise ValueError("type a quantity, such as the name of a species.")
        if view == "course" and not self._time.value > 0:
            raise ValueError("a time course needs a time above 0.")
        ladder = Ladder(
            _number(self._tau0, float),
            _number(self._refinement, int),
            _number(self._corrections, int),
        )
        options: dict[str, Any] = {
            "method": (self._cdf_method if view == "distribution" else self._method).value,
            "ladder": None if ladder == Ladder() else ladder,
            "seed": _number(self._seed, int),
        }
        if view == "distribution":
            if len(quantities) > 1:
                raise ValueError("a distribution is of one quantity. Keep only one.")
            target = {"half_width": self._sizes["band"].value}
        else:
            target = {self._target.value: self._sizes[self._target.value].value}
            options["bias_share"] = _number(self._bias_share, float)
            options["control_variates"] = None if self._controls.value else False
        given = {name: value for name, value in options.items() if value is not None}
        of = quantities if len(quantities) > 1 else quantities[0]
        return Question(view, of, self._time.value, target | given)

    def _show_what_applies(self) -> None:
        is_distribution = self._view.value == "distribution"
        set_visible(self._target, not is_distribution)
        set_visible(self._method, not is_distribution)
        set_visible(self._cdf_method, is_distribution)
        for name, box in self._sizes.items():
            set_visible(box, name == ("band" if is_distribution else self._target.value))
        self._bias_share.disabled = self._controls.disabled = is_distribution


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
