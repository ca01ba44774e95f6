"""Turn each row of a table into a job, or into all the mistakes that keep it from being one."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mlssa.batch.columns import REQUIRED, SET_PREFIX, Column, fold
from mlssa.batch.jobs import MISTAKES, Entry, check_arguments, derived_seed, make_job, note_repeats
from mlssa.batch.numerals import number, readings, time, whole_number
from mlssa.batch.solving import explain
from mlssa.batch.table import Row, Table
from mlssa.errors import MlssaError, ModelError, unknown_id
from mlssa.model.internal import network_of
from mlssa.model.model import Model
from mlssa.sbml.loading import examples
from mlssa.sbml.sources import BIOMODELS_ID

_MODEL_SETTINGS = ("model", "system_size", "volume")
_ESTIMATE_SETTINGS = ("of", "t", "half_width", "rtol", "mse", "method", "time_limit")


def check_table(
    table: Table, folder: Path, load: Callable[..., Model], base_seed: int
) -> tuple[list[Entry], dict[str, list[int]]]:
    """An entry for each row, and for each mistake the numbers of the rows that make it.

    Models are looked for in `folder`, and read by a function with the arguments of `mlssa.load`.
    """

    @functools.cache
    def model_or_reason(name: str, system_size: Any, volume: float | None) -> Model | str:
        try:
            source = _source(folder.absolute(), name)
            return load(source=source, system_size=system_size, volume=volume)
        except Exception as error:  # one bad file must not stop the rows of the others
            return explain(error)

    entries = []
    mistakes: dict[str, list[int]] = {}
    for row in table.rows:
        check = _RowCheck(table.columns, row)
        entries.append(check.entry(model_or_reason, base_seed))
        for mistake in check.mistakes:
            mistakes.setdefault(mistake, []).append(row.number)
    return note_repeats(entries), mistakes


def _source(folder: Path, name: str) -> Path | str:
    # The second spelling serves a table written on Windows.
    for spelling in (name, name.replace("\\", "/")):
        path = folder / os.path.expanduser(spelling)  # noqa: PTH111 - never raises
        if path.is_file():
            return path
    # Anything else, `load` would look for in the working directory.
    if name in examples() or BIOMODELS_ID.fullmatch(name):
        return name
    neighbours = [path.name for path in folder.glob("*.xml")]
    raise ModelError(
        "there is no such file in the table's folder, nor such an example: "
        + unknown_id(name, [*examples(), *sorted(neighbours)], "model")
    )


class _RowCheck:
    def __init__(self, columns: list[Column], row: Row) -> None:
        self.mistakes: list[str] = []
        self._row = row
        self._cells = {
            column: text for column, text in zip(columns, row.cells, strict=True) if text
        }
        self._column_of = {column.setting: column for column in columns if column.setting}
        self._settings: dict[str, Any] = {}
        self._values: dict[str, float] = {}

    def entry(self, model_or_reason: Callable[..., Model | str], base_seed: int) -> Entry:
        if self._row.flaw:
            self.mistakes.append(f"all columns: {self._row.flaw}")
            return Entry(None, self._row.flaw)
        self._read_settings()
        model = self._load(model_or_reason)
        self._read_values(model)
        arguments = {k: self._settings[k] for k in _ESTIMATE_SETTINGS if k in self._settings}
        if model is not None:
            self._check_values(model)
            self._check_arguments(model, arguments)
            note = self._check_namesakes(model)
            if not self.mistakes:
                with self._blaming(*(column for column in self._cells if column.id)):
                    job = make_job(model, self._values, arguments, self._seed(base_seed))
                    return Entry(job, note)
        return Entry(None, " ".join(self.mistakes))

    @contextlib.contextmanager
    def _blaming(self, *columns: Column) -> Iterator[None]:
        try:
            yield
        except MISTAKES as error:
            self._blame(str(error), *columns)

    def _blame(self, problem: str, *columns: Column) -> None:
        names = " and ".join(repr(c.header) if c.header else str(c.position + 1) for c in columns)
        self.mistakes.append(f"column{'s' if len(columns) > 1 else ''} {names}: {problem}")

    def _read_settings(self) -> None:
        for name in REQUIRED:
            if self._column_of[name] not in self._cells:
                self._blame("it is empty, but every row needs it.", self._column_of[name])
        for column, text in self._cells.items():
            if column.setting:
                with self._blaming(column):
                    self._settings[column.setting] = _setting(column, text)
            # An unnamed first column is the index that pandas and R write.
            elif not column.id and (column.position > 0 or column.header):
                self._blame(f"{text!r} has no header. Name the column, or empty it.", column)

    def _read_values(self, model: Model | None) -> None:
        for column, text in self._cells.items():
            if column.id:
                with self._blaming(column):
                    if model is not None:
                        _check_id(model, column.id, text)
                    self._values[column.id] = number(text)

    def _load(self, model_or_reason: Callable[..., Model | str]) -> Model | None:
        given = [self._column_of.get(name) for name in _MODEL_SETTINGS]
        columns = [column for column in given if column in self._cells]
        if "model" in self._settings and all(c.setting in self._settings for c in columns):
            found = model_or_reason(*map(self._settings.get, _MODEL_SETTINGS))
            if isinstance(found, Model):
                return found
            self._blame(found, *columns)
        return None

    def _check_values(self, model: Model) -> None:
        """Set the values together, and only if that fails one by one, to find the wrong ones."""
        try:
            model.with_values(self._values)
        except (ValueError, TypeError):
            for column in self._cells:
                if column.id in self._values:
                    with self._blaming(column), contextlib.suppress(MlssaError):
                        model.with_values({column.id: self._values[column.id]})
        except MlssaError as error:
            self._blame(str(error), *(column for column in self._cells if column.id))

    def _check_arguments(self, model: Model, arguments: dict[str, Any]) -> None:
        """Check the arguments of `estimate` in the same way. Some are wrong only together."""
        harmless = {"of": "0", "t": 1.0}
        try:
            check_arguments(model, harmless | arguments)
        except MISTAKES as error:
            before = len(self.mistakes)
            for name, value in arguments.items():
                with self._blaming(self._column_of[name]):
                    check_arguments(model, harmless | {name: value})
            if len(self.mistakes) == before:
                names = [name for name in arguments if name in str(error) and name not in harmless]
                self._blame(str(error), *(self._column_of[name] for name in names or arguments))

    def _check_namesakes(self, model: Model) -> str:
        """Deal with fixed headers that are also ids of the model. Returns a note for the row."""
        notes = []
        for column in self._cells:
            name = column.header
            if not column.setting or name in self._values or name not in network_of(model).settable:
                continue
            remedy = f"'{SET_PREFIX}{name}' sets the model's own {name}."
            if name == column.setting or column.setting in REQUIRED:
                notes.append(f"Column {name!r} was read as mlssa's {column.setting}; {remedy}")
            else:
                problem = f"it is ambiguous. Rename it: {column.setting!r} is mlssa's, and {remedy}"
                self._blame(problem, column)
        return " ".join(notes)

    def _seed(self, base: int) -> int:
        if "seed" in self._settings:
            return self._settings["seed"]
        # A higher time limit should carry the same run further, not start another.
        settings = {name: value for name, value in self._settings.items() if name != "time_limit"}
        # Labels tell replicates apart. Only the characters that survive any encoding count.
        label = unicodedata.normalize("NFC", settings.get("label", ""))
        settings["label"] = re.sub("[^0-9A-Za-z]", "", label)
        return derived_seed(base, [settings, self._values])


def _setting(column: Column, text: str) -> str | float:
    if column.setting == "seed":
        return whole_number(text)
    if column.setting == "t":
        return time(text)
    if column.setting == "method":
        return fold(text)
    if (column.setting, text.lower()) == ("system_size", "auto"):
        return text.lower()
    return number(text) if column.holds_numbers else text


def _check_id(model: Model, id_: str, text: str) -> None:
    try:
        network_of(model).check_settable(id_)
    except ValueError as error:
        hint = "" if readings(text) else " Remarks belong in the column 'label'."
        raise ValueError(f"{error}{hint}") from None
