"""Numbers as people write them, with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal

from mlssa.errors import as_float

MARKS = {"point": ".", "comma": ","}

_GROUPERS = " '\u2019\u00a0\u2009\u202f"
# The minus sign, and the wide forms of East Asian keyboards. NFKC would turn 10² into 102.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_INFINITIES = ("inf", "infinity", "∞")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{other}{_GROUPERS}])\d{{3}}(?:(?P=by)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>{grouped}|\d*)(?:[{mark}](?P<fraction>\d*))?"
        r"(?P<exponent>[eE][-+]?\d{1,4})?(?P<percent>[ \u00a0\u202f]?%)?",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, str]:
    """For each decimal mark under which `text` is a number, that number as Python spells it."""
    found = {}
    for mark, pattern in _PATTERNS.items():
        match = pattern.fullmatch(text.translate(_TO_ASCII))
        # Nobody groups thousands before an exponent, so 1.234e-5 has one reading.
        if match and not (match["by"] and match["exponent"]):
            whole = match["whole"].replace(match["by"] or " ", "")
            fraction = f".{match['fraction']}" if match["fraction"] else ""
            plain = f"{match['sign']}{whole}{fraction}{match['exponent'] or ''}"
            found[mark] = str(Decimal(plain).scaleb(-2)) if match["percent"] else plain
    return found


def evident_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that at least one of `texts` cannot do without."""
    return {mark for found in map(readings, texts) if len(found) == 1 for mark in found}


def number(text: str) -> float:
    """The finite number in a cell that the table's reader has respelled."""
    if "." not in readings(text):
        if text.startswith("="):
            raise ValueError(
                f"{text!r} is a formula without a stored result. Type the number, or open the "
                "table in a spreadsheet and save it."
            )
        raise ValueError(f"{text!r} is not a number. Write one such as 0.25 or 1e-3, with no unit.")
    value = as_float(text, Decimal(text))
    if abs(value) == float("inf") or (value == 0 and Decimal(text) != 0):
        raise ValueError(f"{text} is out of range. Keep its size between 1e-308 and 1e308.")
    return value


def time(text: str) -> float:
    """The same for a time, which may be the long run."""
    return float("inf") if text.translate(_TO_ASCII).lower() in _INFINITIES else number(text)


def whole_number(text: str) -> int:
    """The same for a seed, whose every digit counts."""
    number(text)
    exact = Decimal(text)
    if exact < 0 or exact != int(exact):
        raise ValueError(f"{text} is not a whole number from 0 up. Write one such as 1.")
    return int(exact)
