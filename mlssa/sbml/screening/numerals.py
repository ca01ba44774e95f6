"""Check the numbers that libsbml would misread: it keeps the digits that suit it, in 32 bits.

Each function raises `ValueError` with the cause and the remedy.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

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


def check_cn(attributes: Mapping[str, str], parts: Sequence[str]) -> None:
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
