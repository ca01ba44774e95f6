"""The panel that says what had to be assumed of a model, each with a way to assume otherwise."""

from __future__ import annotations

from collections.abc import Callable

import ipywidgets

from mlssa import Model
from mlssa.widgets.parts import button, labelled, set_visible, text_html
from mlssa.widgets.source import Source

_SIZE_LABELS = {"volume": "Volume in litres", "system_size": "System size"}
_SIZE_NOUNS = {"volume": "volume", "system_size": "system size (molecules per unit of amount)"}
# For each policy: what it does, the button that leaves it, and the policy that this leads to.
_NEGATIVE_RATES = {
    "reverse": ("runs backward, as it does in the rate equations", "Count it as 0", "zero"),
    "zero": ("stops", "Run it backward", "reverse"),
}


class Assumptions(ipywidgets.VBox):
    """`reload` takes the options of `load` that are to change."""

    def __init__(self, reload: Callable[..., None]) -> None:
        self._size_option, self._other_policy = "volume", "zero"
        self._size_text, self._rates_text = (
            ipywidgets.HTML(layout={"flex": "1 1 340px", "align_self": "center"}) for _ in range(2)
        )
        self._size = labelled(ipywidgets.FloatText, _SIZE_LABELS["volume"])
        self._size.layout.width = "220px"

        def resize(factor: float) -> Callable[[], None]:
            return lambda: reload(**{self._size_option: float(f"{self._size.value * factor:.15g}")})

        sizing = [
            self._size,
            button("Use", "56px", resize(1)),
            button("÷ 10", "56px", resize(0.1), tooltip="Fewer molecules, and more noise"),
            button("× 10", "56px", resize(10), tooltip="More molecules, and less noise"),
        ]
        self._other = button("", "130px", lambda: reload(negative_rates=self._other_policy))
        self._size_row = _row(self._size_text, ipywidgets.HBox(sizing))
        self._rates_row = _row(self._rates_text, self._other)
        super().__init__([self._size_row, self._rates_row])

    def show(self, source: Source, model: Model, size_is_guessed: bool) -> None:
        option = source.size_option
        is_assumed = any(notice.code == "system_size" for notice in model.notices)
        self._size_option = option or "system_size"
        self._size.description = _SIZE_LABELS[self._size_option]
        self._size.value = source.options[option] if option else model.system_size
        if size_is_guessed:
            said = (
                f"The file's amounts are not counts of molecules, so a {_SIZE_NOUNS[option or '']} "
                "was assumed that gives a typical species about 1,000 molecules. "
                "The fewer there are, the more noise."
            )
        else:
            said = model.system_size_reason
        self._size_text.value = text_html(said)
        set_visible(self._size_row, source.is_file and bool(option or is_assumed))

        policy = source.options.get("negative_rates")
        if policy in _NEGATIVE_RATES:
            effect, self._other.description, self._other_policy = _NEGATIVE_RATES[policy]
            said = f"Where a rate law turns negative, it is assumed that its reaction {effect}."
            self._rates_text.value = text_html(said)
        set_visible(self._rates_row, policy in _NEGATIVE_RATES)


def _row(*children: ipywidgets.Widget) -> ipywidgets.HBox:
    layout = {"display": "none", "flex_flow": "row wrap", "align_items": "center"}
    return ipywidgets.HBox(children, layout=layout).add_class("mlssa-assumption")
