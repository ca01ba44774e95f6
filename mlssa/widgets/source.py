"""Where the explorer's model comes from, as a way to load it and as Python text that does."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import mlssa
from mlssa import Model
from mlssa.widgets.calls import call

SIZE_OPTIONS = ("volume", "system_size")


@dataclass(frozen=True)
class Source:
    """name: what `load` takes, or the name of an upload.
    content: an upload's bytes, or the model that was handed to the explorer.
    options: those of `load`.
    """

    name: str
    content: bytes | Model | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_model(cls, model: Model) -> Source:
        """An example is known by its name."""
        for source in map(cls, mlssa.examples()):
            try:
                if source.load() == model:
                    return source
            except mlssa.ModelError:
                continue
        return cls(model.name or "the model", model)

    @property
    def is_file(self) -> bool:
        return not isinstance(self.content, Model)

    @property
    def size_option(self) -> str | None:
        return next((name for name in SIZE_OPTIONS if name in self.options), None)

    def with_options(self, **options: Any) -> Source:
        """An option that is None is removed."""
        given = {name: v for name, v in {**self.options, **options}.items() if v is not None}
        return dataclasses.replace(self, options=given)

    def load(self) -> Model:
        if self.content is None:
            return mlssa.load(self.name, **self.options)
        if not isinstance(self.content, Model):
            return mlssa.loads(self.content, **self.options)
        return mlssa.loads(self.content.to_sbml(), **self.options) if self.options else self.content

    def code(self) -> str:
        if not self.is_file:
            again = call("\nmodel = mlssa.loads", ["model.to_sbml()"], self.options)
            return "# model: the one given to Explorer" + again * bool(self.options)
        advice = "" if self.content is None else "# Put the uploaded file beside this notebook.\n"
        return advice + call("model = mlssa.load", [repr(self.name)], self.options)
