"""Where the explorer's model comes from, and how it is loaded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import mlssa
from mlssa import Model

_SIZE_OPTIONS = ("volume", "system_size")


@dataclass(frozen=True)
class Source:
    """name: what `load` takes, or the name of an upload.
    content: an upload's bytes, or the model that was handed to the explorer.
    options: those of `load`.
    guessed_size: the size that was assumed because the model needs one and was given none.
    """

    name: str
    content: bytes | Model | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    guessed_size: float | None = None

    @classmethod
    def of_model(cls, model: Model) -> Source:
        """A model that equals an example gets that example's name, so that code can load it."""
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
        return next((name for name in _SIZE_OPTIONS if name in self.options), None)

    def with_options(self, **options: Any) -> Source:
        """An option that is None is removed."""
        given = {name: v for name, v in {**self.options, **options}.items() if v is not None}
        return replace(self, options=given)

    def load_with_size(self) -> tuple[Source, Model]:
        """Guess a size if the model needs one. The source that is returned holds that guess."""
        try:
            return self, self.load()
        except mlssa.ModelError as error:
            for option in () if self.size_option else _SIZE_OPTIONS:
                if size := getattr(error, f"suggested_{option}"):
                    sized = replace(self.with_options(**{option: size}), guessed_size=size)
                    return sized, sized.load()
            raise

    def load(self) -> Model:
        if self.content is None:
            return mlssa.load(self.name, **self.options)
        if not isinstance(self.content, Model):
            return mlssa.loads(self.content, **self.options)
        return mlssa.loads(self.content.to_sbml(), **self.options) if self.options else self.content
