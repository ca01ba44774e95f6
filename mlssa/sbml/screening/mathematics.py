"""Check the mathematics that libsbml would misread without complaint.

It drops or reorders misplaced parts of MathML, ignores the end of a malformed number, and keeps
integers in 32 bits. Each check raises `ValueError` with the cause and the remedy.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mlssa.sbml.limits import MAX_OPERANDS

_TOKENS = ("cn", "ci", "csymbol")  # the elements that hold text
_QUALIFIERS = {"degree": "root", "logbase": "log"}
_CHILDREN = {"piece": 2, "otherwise": 1, "degree": 1, "logbase": 1, "sep": 0}
_DECIMAL = re.compile(r"[-+]?(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?|INF|NaN)", re.ASCII)
_WHOLE = re.compile(r"[-+]?\d++(?:\.0*+)?", re.ASCII)
_IN_FORMULA = re.compile(r"(?<![\w.])[\d.]++(?:[eE][-+]?[\d.]*+)?", re.ASCII)
_PARTS = {
    "real": ("number",),
    "integer": ("number",),
    "e-notation": ("mantissa", "exponent"),
    "rational": ("numerator", "denominator"),
}
_WHOLE_PARTS = ("exponent", "numerator", "denominator")
INTEGER_ATTRIBUTES = frozenset(
    ("denominator", "exponent", "scale", "spatialDimensions", "level", "version")
)


@dataclass(slots=True)
class _Open:
    tag: str
    attributes: dict[str, str]
    children: int = 0
    height: int = 0
    last_child: str = ""
    text: list[str] = field(default_factory=list)


class MathScreen:
    """Takes the parser's events inside <math>."""

    def __init__(self) -> None:
        self.open: list[_Open] = []

    @property
    def in_token(self) -> bool:
        return bool(self.open) and self.open[-1].tag in _TOKENS

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self.open:
            parent = self.open[-1]
            if tag == "sep" and parent.tag == "cn":
                parent.text.append("\0")
            elif tag == "sep" or parent.tag in _TOKENS:
                raise ValueError(f"<{tag}> cannot stand inside <{parent.tag}>. Remove it.")
            elif parent.last_child == "otherwise":
                raise ValueError(
                    "<otherwise> must be the last part of a <piecewise>. Move it there."
                )
            elif tag in _QUALIFIERS and parent.last_child != _QUALIFIERS[tag]:
                raise ValueError(f"<{tag}> must follow <{_QUALIFIERS[tag]}/>. Move it there.")
        self.open.append(_Open(tag, attributes))

    def text(self, text: str) -> None:
        if self.open[-1].tag == "cn":
            self.open[-1].text.append(text)
        elif self.open[-1].tag not in _TOKENS and not text.isspace():
            raise ValueError(
                f"the text {text.strip()[:40]!r} in a formula is not MathML. Put a number in "
                "<cn> and an id in <ci>."
            )

    def end(self) -> None:
        closed = self.open.pop()
        if closed.tag == "cn":
            _check_cn(closed.attributes, "".join(closed.text).split("\0"))
        elif closed.children != _CHILDREN.get(closed.tag, closed.children):
            raise ValueError(f"<{closed.tag}> has {closed.children} parts. Correct the formula.")
        height = closed.height + (closed.children - 1 if closed.tag == "apply" else 0)
        if height > MAX_OPERANDS:
            raise ValueError(
                f"a formula is past the limit of {MAX_OPERANDS} terms. Split it into rules."
            )
        if self.open:
            parent = self.open[-1]
            parent.children += 1
            parent.last_child = closed.tag
            parent.height = max(parent.height, height)


def _check_cn(attributes: Mapping[str, str], parts: Sequence[str]) -> None:
    """`parts` is the text of a <cn>, split at each <sep/>."""
    if attributes.get("base", "10").strip() != "10":
        raise ValueError("a number is not in base 10. Write it as a decimal.")
    type_ = attributes.get("type", "real")
    if type_ not in _PARTS:
        raise ValueError(f"a number has the type {type_!r}. Use one of: {', '.join(_PARTS)}.")
    roles = _PARTS[type_]
    if len(parts) != len(roles):
        raise ValueError(
            f"a number of type {type_!r} has {len(parts) - 1} <sep/>, but needs "
            f"{len(roles) - 1}. Write it like <cn>1.5</cn>."
        )
    for role, part in zip(roles, parts, strict=True):
        text = part.strip(" \t\n\r")
        _check_decimal(text)
        if role in _WHOLE_PARTS:
            what = f"the {role} {text[:40]!r} of a number of type {type_!r}"
            if not _WHOLE.fullmatch(text):
                raise ValueError(f"{what} is not an integer. Write the number like <cn>1.5</cn>.")
            _check_integer(role, text, what)


def check_integer_attribute(name: str, value: str) -> None:
    """libsbml itself reports a value that is not spelled as an integer."""
    if _WHOLE.fullmatch(text := value.strip()):
        _check_integer(name, text, f"the attribute {name}={text[:40]!r}")


def check_formula_numbers(formula: str) -> None:
    """`formula` is in the infix notation of Level 1."""
    for found in _IN_FORMULA.finditer(formula):
        _check_decimal(text := found[0])
        if math.isinf(float(text)) or (text.isdigit() and float(text) > np.iinfo("long").max):
            raise ValueError(
                f"the number {text[:40]!r} is too large. Write it like 1e20, and below 1e308."
            )


def _check_decimal(text: str) -> None:
    if not _DECIMAL.fullmatch(text):
        raise ValueError(f"{text[:40]!r} is not a number. Write it like 1.5 or 2e-3.")


def _check_integer(role: str, text: str, what: str) -> None:
    if not np.iinfo(np.int32).min <= float(text) <= np.iinfo(np.int32).max:
        raise ValueError(f"{what} does not fit in 32 bits. Correct it, or use a decimal number.")
    if role == "denominator" and float(text) == 0:
        raise ValueError(f"{what} divides by zero. Correct it.")
