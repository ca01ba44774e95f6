"""Calls written as Python text."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from mlssa import Ladder

_LINE_LENGTH = 80


def call(start: str, arguments: Sequence[str], options: Mapping[str, Any]) -> str:
    """`arguments` are code already, while `options` are the values of keywords."""
    parts = [*arguments, *(f"{name}={_literal(value)}" for name, value in options.items())]
    if len(line := f"{start}({', '.join(parts)})") <= _LINE_LENGTH:
        return line
    lines = [f"{start}("]
    for part in parts:
        if len(lines) > 1 and len(lines[-1]) + len(part) < _LINE_LENGTH:
            lines[-1] += f" {part},"
        else:
            lines.append(f"    {part},")
    return "\n".join([*lines, ")"])


def _literal(value: Any) -> str:
    if not isinstance(value, Ladder):
        return repr(value)
    given = {name: part for name, part in dataclasses.asdict(value).items() if part is not None}
    return call("mlssa.Ladder", [], given)
