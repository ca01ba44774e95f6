"""The numbers of one estimate at one time, as they are printed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from mlssa.display.text import MISSING, plus_minus, significant, to_precision

_LEAST_SOLVED_COUNT = 0.001  # A run solves the rate equations only to about 10⁻⁴ of a molecule.


class Cells(NamedTuple):
    """Each is `MISSING` where there is nothing to say."""

    value: str
    interval: str
    spread: str
    solved: str

    @classmethod
    def of(
        cls, numbers: Sequence[float], unit: str | None, bounds: tuple[float, float] | None
    ) -> Cells:
        value, half_width, low, high, solved, spread = numbers
        interval = MISSING
        if math.isfinite(half_width + low + high):
            low = max(low, min(bounds[0], value)) if bounds else low
            interval = f"{to_precision(low, half_width)} to {to_precision(high, half_width)}"
        return cls(
            plus_minus(value, half_width), interval, significant(spread, 3),
            solved_text(solved, unit),
        )  # fmt: skip


def solved_text(value: float, unit: str | None) -> str:
    if unit == "molecules" and 0 < value < _LEAST_SOLVED_COUNT:
        return f"under {_LEAST_SOLVED_COUNT}"
    return significant(value)
