"""The panel that chooses a model: an example, an upload or a BioModels id."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import ipywidgets

import mlssa
from mlssa import Model
from mlssa.display.html import callout_html
from mlssa.widgets.assumptions import Assumptions
from mlssa.widgets.background import Ticket, Worker
from mlssa.widgets.opening import Opening, opening_of
from mlssa.widgets.parts import button, error_html, labelled, text_html
from mlssa.widgets.source import SIZE_OPTIONS, Source

# The browser holds text back while the kernel is busy, so Enter may overtake the last keys typed.
_LATE_TEXT_SECONDS = 0.3
_NEGATIVE_RATES = [
    ("default", None),
    ("are an error", "error"),
    ("fire in reverse", "reverse"),
    ("count as 0", "zero"),
]


class ModelChooser(ipywidgets.VBox):
    """Loads in the background. `advanced` holds the rarer import options.

    on_choice: is called as another file begins to load.
    on_change: gets what to open on if the file is another one, and whether the model's values have
        changed. They have not if only the treatment of negative rates has.
    """

    def __init__(
        self, loader: Worker, on_choice: Callable[[], None],
        on_change: Callable[[Opening | None, bool], None],
    ) -> None:  # fmt: skip
        self.model: Model | None = None
        self.source: Source | None = None
        self._loader, self._on_choice, self._on_change = loader, on_choice, on_change
        self._is_loading = False
        self._guessed_size: dict[str, float] = {}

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
        self._assumptions = Assumptions(self._reload)

        self._negative = labelled(ipywidgets.Dropdown, "Negative rates", options=_NEGATIVE_RATES)
        self._combinatorial = labelled(ipywidgets.Checkbox, "Read X² as X(X − 1)")
        self._split = labelled(ipywidgets.Checkbox, "Split reversible laws", value=True)
        self.advanced = [self._negative, self._combinatorial, self._split]
        for control in self.advanced:
            control.observe(lambda _: self._reload(**self._options()), "value")

        by_id = ipywidgets.HBox([self._id, button("Load", "70px", self._id_entered)])
        layout = {"flex_flow": "row wrap", "grid_gap": "0 20px"}
        row = ipywidgets.HBox([self._examples, upload, by_id], layout=layout)
        super().__init__([row, self._message, self._assumptions])

    def choose(self, source: Source) -> None:
        self._on_choice()
        self._load(source.with_options(**self._options()), is_new=True)

    def reverse_negative_rates(self) -> bool:
        """Unless they have been chosen, or another model is due. Returns whether it did."""
        if self._is_loading or self.source is None or "negative_rates" in self.source.options:
            return False
        self._reload(negative_rates="reverse")
        return True

    def _options(self) -> dict[str, Any]:
        return {
            "negative_rates": self._negative.value,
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
                    model, guess = _loaded(source)
                opening = opening_of(model, ticket) if is_new else None
            except Exception as error:
                ticket.publish(self._refuse, source, error)
            else:
                ticket.publish(self._use, source.with_options(**guess), model, guess, opening)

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

    def _use(
        self, source: Source, model: Model, guess: dict[str, float], opening: Opening | None
    ) -> None:
        same_values = not opening and _but_for_rates(source) == _but_for_rates(self.source)
        self.source, self.model, self._is_loading = source, model, False
        self._guessed_size = guess if opening else self._guessed_size
        guessed = any(source.options.get(name) == v for name, v in self._guessed_size.items())
        self._say("")
        self._mirror_source()
        self._assumptions.show(source, model, guessed)
        self._combinatorial.disabled = self._split.disabled = not source.is_file
        self._on_change(opening, not same_values)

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


def _loaded(source: Source) -> tuple[Model, dict[str, float]]:
    """The model, and the size that was guessed for it if it needs one and was given none."""
    try:
        return source.load(), {}
    except mlssa.ModelError as error:
        for option in () if source.size_option else SIZE_OPTIONS:
            if size := getattr(error, f"suggested_{option}"):
                return source.with_options(**{option: size}).load(), {option: size}
        raise


def _but_for_rates(source: Source | None) -> Source | None:
    return source.with_options(negative_rates=None) if source else None
