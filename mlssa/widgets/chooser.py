"""The panel that loads a model, and says what had to be assumed of it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import ipywidgets

import mlssa
from mlssa import Model
from mlssa.display.html import callout_html
from mlssa.widgets.background import Ticket, Worker
from mlssa.widgets.opening import Opening, opening_of
from mlssa.widgets.parts import button, error_html, labelled, set_visible, text_html
from mlssa.widgets.source import Source

# The browser holds text back while the kernel is busy, so Enter may overtake the last keys typed.
_LATE_TEXT_SECONDS = 0.3
_NEGATIVE_RATES = [
    ("default", ""),
    ("are an error", "error"),
    ("fire in reverse", "reverse"),
    ("count as 0", "zero"),
]
# For each policy: what it does, the button that leaves it, and the policy that this leads to.
_POLICIES = {
    "reverse": ("runs backward, as it does in the rate equations", "Count it as 0", "zero"),
    "zero": ("stops", "Run it backward", "reverse"),
}
_SIZE_LABELS = {"volume": "Volume in litres", "system_size": "System size"}
_SIZE_NOUNS = {"volume": "volume", "system_size": "system size (molecules per unit of amount)"}


class ModelChooser(ipywidgets.VBox):
    """Loads in the background. `advanced` holds the rarer import options.

    on_choice: is called as another file begins to load.
    on_change: is called once a model has loaded. It gets an `Opening` if the file is a new one, and
        whether the values have changed, as they may with any option but that for negative rates.
    """

    def __init__(
        self, loader: Worker, on_choice: Callable[[], None],
        on_change: Callable[[Opening | None, bool], None],
    ) -> None:  # fmt: skip
        self.model: Model | None = None
        self.source: Source | None = None
        self._loader, self._on_choice, self._on_change = loader, on_choice, on_change
        self._is_loading = False
        self._size_option, self._other_policy = "volume", "zero"

        self._examples = labelled(ipywidgets.Dropdown, "Example", options=mlssa.examples())
        self._examples.value = None
        self._examples.layout.width = "372px"
        self._examples.observe(self._example_chosen, "value")
        upload = ipywidgets.FileUpload(
            description="Upload", tooltip="An SBML or COMBINE file of up to 10 MB"
        )
        upload.observe(self._uploaded, "value")
        self._id = ipywidgets.Text(placeholder="BioModels id or path", layout={"width": "190px"})
        self._entered_at = -math.inf
        self._id.on_msg(lambda *_: self._id_entered())  # Enter is all that it sends.
        self._id.observe(lambda _: self._id_edited(), "value")
        self._message = ipywidgets.HTML()

        self._size_text, self._rates_text = (
            ipywidgets.HTML(layout={"flex": "1 1 340px", "align_self": "center"}) for _ in range(2)
        )
        self._size = labelled(ipywidgets.FloatText, _SIZE_LABELS["volume"])
        self._size.layout.width = "220px"

        def resize(factor: float) -> None:
            self._reload(**{self._size_option: float(f"{self._size.value * factor:.15g}")})

        sizing = [
            self._size,
            button("Use", "56px", lambda: resize(1)),
            button("÷ 10", "56px", lambda: resize(0.1), tooltip="Fewer molecules, and more noise"),
            button("× 10", "56px", lambda: resize(10), tooltip="More molecules, and less noise"),
        ]
        self._other = button("", "130px", lambda: self._reload(negative_rates=self._other_policy))
        self._size_row = _assumption(self._size_text, ipywidgets.HBox(sizing))
        self._rates_row = _assumption(self._rates_text, self._other)

        self._negative = labelled(ipywidgets.Dropdown, "Negative rates", options=_NEGATIVE_RATES)
        self._combinatorial = labelled(ipywidgets.Checkbox, "Read X² as X(X − 1)")
        self._split = labelled(ipywidgets.Checkbox, "Split reversible laws", value=True)
        self.advanced = [self._negative, self._combinatorial, self._split]
        for control in self.advanced:
            control.observe(lambda _: self._reload(**self._options()), "value")

        by_id = ipywidgets.HBox([self._id, button("Load", "70px", self._id_entered)])
        layout = {"flex_flow": "row wrap", "grid_gap": "0 20px"}
        row = ipywidgets.HBox([self._examples, upload, by_id], layout=layout)
        super().__init__([row, self._message, self._size_row, self._rates_row])

    def choose(self, source: Source) -> None:
        self._on_choice()
        self._load(source.with_options(**self._options()), is_new=True)

    def reverse_negative_rates(self) -> bool:
        """Returns whether it did. It does not if a policy is chosen, or a model is loading."""
        if self._is_loading or self.source is None or "negative_rates" in self.source.options:
            return False
        self._reload(negative_rates="reverse")
        return True

    def _options(self) -> dict[str, Any]:
        return {
            "negative_rates": self._negative.value or None,
            "combinatorial": self._combinatorial.value or None,
            "split_reversible": None if self._split.value else False,
        }

    def _reload(self, **options: Any) -> None:
        if self.source:
            self._load(self.source.with_options(**options), is_new=False)

    def _load(self, source: Source, is_new: bool) -> None:
        def job(ticket: Ticket) -> None:
            ticket.publish(self._say, text_html(f"Loading {source.name}…"))
            try:
                with ticket.cancellable():
                    sized, model = source.load_with_size()
                opening = opening_of(model, ticket) if is_new else None
            except Exception as error:
                ticket.publish(self._refuse, source, error)
            else:
                ticket.publish(self._use, sized, model, opening)

        with self._loader.lock:
            self._is_loading = True
            self._loader.submit(job)

    def _example_chosen(self, change: Any) -> None:
        if change.new is not None:
            self.choose(Source(change.new))

    def _uploaded(self, change: Any) -> None:
        if change.new:
            self.choose(Source(change.new[0]["name"], bytes(change.new[0]["content"])))
            change.owner.value = ()  # so that the same file can be uploaded again

    def _id_entered(self) -> None:
        self._entered_at = time.monotonic()
        if name := self._id.value.strip():
            self.choose(Source(name))
        else:
            self._say(callout_html("Type a BioModels id first, such as BIOMD0000000012."))

    def _id_edited(self) -> None:
        if time.monotonic() - self._entered_at < _LATE_TEXT_SECONDS:
            self._id_entered()
            self._entered_at = -math.inf

    def _use(self, source: Source, model: Model, opening: Opening | None) -> None:
        policy = source.options.get("negative_rates")
        same_values = self.source and self.source.with_options(negative_rates=policy) == source
        self.source, self.model, self._is_loading = source, model, False
        self._say("")
        self._mirror_source()
        self._show_assumptions(source, model)
        self._combinatorial.disabled = self._split.disabled = not source.is_file
        self._on_change(opening, bool(opening) or not same_values)

    def _show_assumptions(self, source: Source, model: Model) -> None:
        option = source.size_option
        is_assumed = any(notice.code == "system_size" for notice in model.notices)
        self._size_option = option or "system_size"
        self._size.description = _SIZE_LABELS[self._size_option]
        self._size.value = source.options[option] if option else model.system_size
        if option and source.options[option] == source.guessed_size:
            said = (
                f"The file's amounts are not counts of molecules, so a {_SIZE_NOUNS[option]} "
                "was assumed that gives a typical species about 1,000 molecules. "
                "The fewer there are, the more noise."
            )
        else:
            said = model.system_size_reason
        self._size_text.value = text_html(said)
        set_visible(self._size_row, source.is_file and bool(option or is_assumed))

        policy = source.options.get("negative_rates")
        if policy in _POLICIES:
            effect, self._other.description, self._other_policy = _POLICIES[policy]
            said = f"Where a rate law turns negative, it is assumed that its reaction {effect}."
            self._rates_text.value = text_html(said)
        set_visible(self._rates_row, policy in _POLICIES)

    def _refuse(self, source: Source, error: Exception) -> None:
        self._is_loading = False
        self._mirror_source()
        kept = f"\nStill using {self.model.name or 'the earlier model'}." if self.model else ""
        self._say(error_html(error, f"Could not load {source.name}.\n", kept))

    def _mirror_source(self) -> None:
        """Make the list of examples show the model in use, without loading it again."""
        source = self.source
        is_example = source and source.content is None and source.name in self._examples.options
        self._examples.unobserve(self._example_chosen, "value")
        self._examples.value = source.name if source and is_example else None
        self._examples.observe(self._example_chosen, "value")

    def _say(self, html: str) -> None:
        self._message.value = html


def _assumption(*children: ipywidgets.Widget) -> ipywidgets.HBox:
    layout = {"display": "none", "flex_flow": "row wrap", "align_items": "center"}
    return ipywidgets.HBox(children, layout=layout).add_class("mlssa-assumption")
