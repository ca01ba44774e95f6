"""The saved forms of a result: plain JSON or CSV."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mlssa._version import __version__
from mlssa.model.lexicon import quoted
from mlssa.results import fields

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_KINDS = (
    "mlssa.Estimate", "mlssa.Distribution", "mlssa.Approximation", "mlssa.Sensitivity",
    "mlssa.Trajectories", "mlssa.JointDistribution",
)  # fmt: skip

T = TypeVar("T")
Record = dict[str, Any]


def to_plain(value: Any) -> Any:
    """`value` in JSON's types alone, with None for each number that is not finite."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_record(kind: str, result: Any) -> Record:
    header = {"format": kind, "format_version": FORMAT_VERSION, "version": __version__}
    return header | to_plain(result)


def to_json(record: Record) -> str:
    return json.dumps(record, indent=2, allow_nan=False) + "\n"


def to_csv(frame: pd.DataFrame) -> str:
    """A result's table, with the expressions in its header and its cells kept as text."""
    for column in ("of", "parameter"):
        if column in frame and frame[column].dtype.kind == "O":
            frame = frame.assign(**{column: frame[column].map(_not_a_formula)})
    return frame.rename(columns=_not_a_formula).to_csv(index=False, lineterminator="\n")


def _not_a_formula(expression: str) -> str:
    """A spreadsheet would compute "-D1". In brackets it is text, and the same expression."""
    expression = expression.strip()
    if expression.startswith(("=", "@")):  # Only a name can, and it may as well be in quotes.
        return quoted(expression)
    return f"({expression})" if expression.startswith(("+", "-")) else expression


def read_result(path: str | os.PathLike[str], kind: str, build: Callable[[Record], T]) -> T:
    """Read a saved result of this `kind`. Any other file raises `ValueError`."""
    name, fault = repr(os.fspath(path)), ""
    try:
        record = json.loads(Path(path).expanduser().read_bytes())
    except json.JSONDecodeError as error:
        record, fault = None, f" Its JSON breaks off at line {error.lineno}, column {error.colno}."
    except (ValueError, RecursionError):
        record = None
    found = record.get("format") if isinstance(record, dict) else None
    if found not in _KINDS:
        raise ValueError(
            f"{name} is not a result saved by mlssa, or it was cut short.{fault} "
            "Give a file written by save() or by --json."
        )
    if found != kind:
        raise ValueError(f"{name} holds an {found}. Read it with {found}.load().")
    version = record.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, but mlssa {__version__} reads only "
            f"up to version {FORMAT_VERSION}. Upgrade mlssa."
        )
    try:
        fields.read_fields(record, {"format_version": fields.whole, "version": fields.text})
        return build(record)
    except ValueError as error:
        raise ValueError(f"{name} is damaged: {error}. Save the result again.") from None
