"""Sliders with number boxes for a model's parameters and initial counts."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets

from mlssa import Model, ModelError
from mlssa.display.text import LINE
from mlssa.errors import shortened
from mlssa.widgets.parts import PAGE, button, labelled, set_visible, small_print

_DECADES = 2  # A slider reaches this many powers of ten on each side of the model's value.
_LOG_STEP = 0.02  # in decades, so about 5% a notch


class _Row(ipywidgets.HBox):
    """The box holds the value. The slider is a coarser way to set it."""

    children: Sequence[ipywidgets.Widget]

    def __init__(
        self, id_: str, name: str, value: float, is_count: bool,
        on_edit: Callable[[str, float], None],
    ) -> None:  # fmt: skip
        super().__init__(layout={"flex_flow": "row wrap"})
        # A name has a line of its own, as few would fit in the slider's label.
        layout = {"width": "100%", "margin": "-3px 2px 2px"}
        self._captions = [small_print(shortened(name, 2 * LINE), **layout)] if name else []
        self.id, self._is_count, self._on_edit = id_, is_count, on_edit
        kind = ipywidgets.IntText if is_count else ipywidgets.FloatText
        self.box = kind(value=value, layout={"width": "92px", "flex": "none"})
        self.box.observe(self._edited, "value")
        self._centre_slider()

    def _centre_slider(self) -> None:
        value = self._centre = self.box.value
        if self._is_count:
            self._range = (min(value, 0), max(4 * value, 100))
            kind, scale = ipywidgets.IntSlider, {"min": self._range[0], "max": self._range[1]}
        elif 1e-300 < value < 1e300:
            self._range = (value / 10**_DECADES, value * 10**_DECADES)
            low, high = map(math.log10, self._range)
            kind, scale = ipywidgets.FloatLogSlider, {"min": low, "max": high, "step": _LOG_STEP}
        else:
            reach = 2 * abs(value) or 1.0
            self._range = (-reach if value < 0 else 0.0, reach)
            scale = {"min": self._range[0], "max": reach, "step": reach / 100}
            kind = ipywidgets.FloatSlider
        label = f"{self.id} at start" if self._is_count else self.id
        self._slider = labelled(kind, label, value=value, readout=False, tooltip=label, **scale)
        self._slider.layout.flex = "1"
        self._slider.observe(self._slid, "value")
        replaced, self.children = self.children[:1], [self._slider, self.box, *self._captions]
        for slider in replaced:
            slider.close()

    def _same_notch(self, one: float, other: float) -> bool:
        if isinstance(self._slider, ipywidgets.FloatLogSlider):
            one, other = math.log10(one), math.log10(other)
        return abs(one - other) < 0.51 * self._slider.step

    def _slid(self, change: Any) -> None:
        # The browser rounds a slider to its nearest notch and reports that back as a move,
        # which must not overwrite an exact value.
        if self._same_notch(change.new, self.box.value):
            return
        if self._same_notch(change.new, self._centre):
            self.box.value = self._centre
        else:
            self.box.value = change.new if self._is_count else float(f"{change.new:.3g}")

    def _edited(self, change: Any) -> None:
        if not self._range[0] * 0.99 <= change.new <= self._range[1] * 1.01:
            self._centre_slider()
        elif not self._same_notch(change.new, self._slider.value):
            self._slider.value = change.new
        self._on_edit(self.id, change.new)

    def close(self) -> None:
        for child in self.children:
            child.close()
        super().close()


class ValueSliders(ipywidgets.VBox):
    """A searchable page of rows at a time, so that a large model costs no more than a small one.

    `changes` maps each id that the user has set to its value.
    """

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.changes: dict[str, float] = {}
        self._on_change = on_change
        self._model: Model | None = None
        self._values: dict[str, float] = {}
        self._start = 0
        self._search = ipywidgets.Text(placeholder="Find by name", layout={"width": "auto"})
        self._search.observe(lambda _: self._show_page(0), "value")
        self._rows = ipywidgets.VBox()
        self._back = button("Previous", "76px", lambda: self._show_page(self._start - PAGE))
        self._next = button("Next", "56px", lambda: self._show_page(self._start + PAGE))
        self._position = ipywidgets.Label(layout={"flex": "1"})
        self._reset = button("Reset", "92px", lambda: self._update({}))
        footer = ipywidgets.HBox([self._back, self._next, self._position, self._reset])
        super().__init__([self._search, self._rows, footer])
        self.show(None)

    def show(self, model: Model | None) -> None:
        self._model, self.changes = model, {}
        self._values = _adjustable(model) if model else {}
        self._reset.disabled = True
        self._search.value = ""
        for control in (self._search, self._back, self._next, self._position):
            set_visible(control, len(self._values) > PAGE)
        self._show_page(0)

    def _show_page(self, start: int) -> None:
        wanted = self._search.value.strip().casefold()
        names = self._model.names if self._model else {}
        words = {id_: (id_.casefold(), names.get(id_, id_).casefold()) for id_ in self._values}
        found = [id_ for id_ in words if any(wanted in word for word in words[id_])]
        found.sort(key=lambda id_: wanted not in words[id_])
        page, self._start = found[start : start + PAGE], start
        counts = self._model.initial if self._model else {}
        replaced = self._rows.children
        self._rows.children = [
            _Row(id_, names.get(id_, ""), self._values[id_], id_ in counts, self._edited)
            for id_ in page
        ]
        for row in replaced:
            row.close()
        end = start + len(page)
        self._position.value = f"{start + 1} to {end} of {len(found)}" if page else "No match"
        self._back.disabled, self._next.disabled = start == 0, end == len(found)

    def _edited(self, id_: str, value: float) -> None:
        if value != self._values.get(id_):  # Otherwise `_update` has set the box, and not the user.
            self._update(self.changes | {id_: value})

    def _update(self, changes: dict[str, float]) -> None:
        """Show the changed values and those that depend on them, and start a run."""
        assert self._model is not None
        self.changes = changes
        # The run meets the same error, and reports it.
        with contextlib.suppress(ValueError, ModelError):
            self._values = _adjustable(self._model.with_values(self.changes))
        self._values |= self.changes
        for row in self._rows.children:
            if row.id in self._values and row.id not in changes:
                row.box.value = self._values[row.id]
        self._reset.disabled = not self.changes
        self._on_change()


def _adjustable(model: Model) -> dict[str, float]:
    values = {**model.parameters, **model.initial, **model.boundary}
    return {id_: value for id_, value in values.items() if math.isfinite(value)}
