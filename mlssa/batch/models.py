"""Find and load the models that a table names, each once."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlssa.batch.solving import explain
from mlssa.errors import ModelError, unknown_id
from mlssa.model.model import Model
from mlssa.sbml.loading import examples, load
from mlssa.sbml.sources import BIOMODELS_ID


class Models:
    """Paths are relative to `folder`, and `options` are passed to every `load`."""

    def __init__(self, folder: Path, options: Mapping[str, Any]) -> None:
        self._folder, self._options = folder.absolute(), options
        self._loaded: dict[tuple[Any, ...], Model | str] = {}

    def get(self, name: str, system_size: Any, volume: float | None) -> Model:
        key = (name, system_size, volume)
        if key not in self._loaded:
            try:
                self._loaded[key] = load(
                    self._source(name), system_size=system_size, volume=volume, **self._options
                )
            except Exception as error:  # one bad file must not stop the rows of the others
                self._loaded[key] = explain(error)
        model = self._loaded[key]
        if isinstance(model, str):
            raise ModelError(model)
        return model

    def _source(self, name: str) -> Path | str:
        # The second spelling serves a table written on Windows.
        for spelling in (name, name.replace("\\", "/")):
            path = self._folder / os.path.expanduser(spelling)  # noqa: PTH111 - never raises
            if path.is_file():
                return path
        # Anything else, `load` would look for in the working directory.
        if name in examples() or BIOMODELS_ID.fullmatch(name):
            return name
        neighbours = [path.name for path in self._folder.glob("*.xml")]
        raise ModelError(
            "there is no such file in the table's folder, nor such an example: "
            + unknown_id(name, [*examples(), *sorted(neighbours)], "model")
        )
