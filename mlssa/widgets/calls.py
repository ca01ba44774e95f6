"""Calls written as Python text."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from mlssa import Ladder


def call(start: str, arguments: Sequence[str], options: Mapping[str, Any]) -> str:
    """`arguments` are code already, while `options` are the values of keywords."""
    parts = [*arguments, *(f"{name}={_literal(value)}" for name, value in options.items())]
    # Lines break only between arguments, so the spaces within each are hidden meanwhile.
    text = ", ".join(part.replace(" ", "\0") for part in parts)
    lines = textwrap.wrap(text, break_long_words=False, break_on_hyphens=False)
    text = "\n    " + "\n    ".join(lines) + ",\n" if lines[1:] else text
    return f"{start}({text})".replace("\0", " ")


def _literal(value: Any) -> str:
    if not isinstance(value, Ladder):
        return repr(value)
    given = {name: part for name, part in dataclasses.asdict(value).items() if part is not None}
    return call("mlssa.Ladder", [], given)
