"""Calls written as Python text."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from mlssa import Ladder

_LINE_LENGTH = 80


def call(start: str, arguments: Sequence[str], options: Mapping[str, Any]) -> str:
    """`arguments` are code already, while `options` are the values of keywords."""
    inside = ", ".join([*arguments, *(f"{name}={_literal(v)}" for name, v in options.items())])
    line = f"{start}({inside})"
    return line if len(line) <= _LINE_LENGTH else f"{start}(\n    {inside}\n)"


def _literal(value: Any) -> str:
    if not isinstance(value, Ladder):
        return repr(value)
    given = {name: part for name, part in dataclasses.asdict(value).items() if part is not None}
    return call("mlssa.Ladder", [], given)
