"""Numbers, tables and summaries as people read them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mlssa.display.notices import needing_action, notes
from mlssa.errors import Notice

MISSING = "-"
NO_ESTIMATE = "no estimate"
SHORT_OF_TARGET = "The target has not been reached"
UNCONFIRMED = "The ± is within the target, but is not yet confirmed"
# The characters that fit in a column of a table, or across the axes of a figure with one panel.
LINE = 60
MOST_ITEMS = 12  # rows, panels or names in a legend, which a reader can take in at a glance
_MOST_DIGITS = 12  # Any further digits of a computed number are mostly round-off.
_LEAST_SOLVED_COUNT = 0.001  # A run solves the rate equations only to about 10⁻⁴ of a molecule.


@dataclass(frozen=True)
class Table:
    """Cells of plain text. `align` has a "<" or ">" for each column."""

    caption: str
    header: Sequence[str]
    align: str
    rows: Sequence[Sequence[str]]

    def compact(self) -> Table:
        """Without the columns that hold nothing."""
        kept = [i for i in range(len(self.header)) if any(row[i] != MISSING for row in self.rows)]
        lines = self.header, self.align, *self.rows
        header, align, *rows = ([line[i] for i in kept] for line in lines)
        return Table(self.caption, header, "".join(align), rows)

    def __str__(self) -> str:
        rows = [self.header, *self.rows]
        # One very long formula must not push every other row off the screen.
        widths = [
            max(len(cell) for cell in column if len(cell) <= LINE)
            for column in zip(*rows, strict=True)
        ]
        lines = [
            "  ".join(
                f"{cell:{side}{width}}"
                for cell, side, width in zip(row, self.align, widths, strict=True)
            ).rstrip()
            for row in rows
        ]
        return "\n".join([self.caption, *lines] if self.caption else lines)


@dataclass(frozen=True)
class Summary:
    """It shows the `notices` that are warnings or notes, and leaves out those that are details."""

    headline: str
    remarks: Sequence[str]
    tables: Sequence[Table]
    notices: Sequence[Notice]

    def __str__(self) -> str:
        said = [f"Warning: {notice}" for notice in needing_action(self.notices)]
        said += [f"Note: {notice}" for notice in notes(self.notices)]
        blocks = ["\n".join([self.headline, *self.remarks]), *map(str, self.tables)]
        return "\n\n".join(filter(None, [*blocks, "\n".join(said)]))


def sentence(opening: str) -> str:
    """Capitalise "mean of" or "probability of". An id at the start keeps its case."""
    ours = opening.startswith(("mean of ", "probability of "))
    return opening[0].upper() + opening[1:] if ours else opening


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def significant(value: float, digits: int = 4) -> str:
    """At least `digits` digits, with an exponent only for very large or small numbers."""
    if math.isnan(value):
        return MISSING
    if 10.0**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:z.{digits}g}"


def _last_place(value: float) -> float:
    """What the last digit of `value` is worth, if as many are printed as ever are."""
    return 10.0 ** (math.floor(math.log10(abs(value))) + 1 - _MOST_DIGITS) if value else 0.0


def _is_negligible(error: float, value: float) -> bool:
    return math.isfinite(value) and 0 < error < _last_place(value)


def to_precision(value: float, error: float) -> str:
    """`value`, rounded at the second significant digit of `error`."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return significant(value, _MOST_DIGITS if error == 0 else 4)
    last_digit = int(f"{error:.1e}".partition("e")[2]) - 1
    size = max(abs(value), error)
    if 1e-4 <= size < 1e12:
        return f"{value:z.{min(max(0, -last_digit), 16)}f}"
    exponent = math.floor(math.log10(abs(value) or error))
    return f"{value:z.{min(max(0, exponent - last_digit), 16)}e}"


def plus_minus(value: float, half_width: float) -> str:
    if math.isnan(value):
        return NO_ESTIMATE
    if not math.isfinite(half_width):
        return f"{significant(value)} ± ∞"
    if _is_negligible(half_width, value):
        return f"{significant(value, _MOST_DIGITS)} ± <{_last_place(value):.0e}"
    shown = to_precision(value, half_width)
    decimals = len(shown.partition(".")[2])
    if half_width > 0 and "e" not in shown and decimals <= 8:
        return f"{shown} ± {half_width:.{decimals}f}"
    return f"{shown} ± {to_precision(half_width, half_width)}"


def solved_text(value: float, unit: str | None) -> str:
    """A value of the rate equations."""
    if unit == "molecules" and 0 < value < _LEAST_SOLVED_COUNT:
        return f"under {_LEAST_SOLVED_COUNT}"
    return significant(value)


def entry_cells(
    numbers: Sequence[float], unit: str | None, bounds: Sequence[float], spread_digits: int = 3
) -> list[str]:
    """An estimate's value, interval, spread and rate equations' value, or `MISSING` for each."""
    value, half_width, low, high, solved, spread = numbers
    interval = MISSING
    if math.isfinite(half_width + low + high) and not _is_negligible(half_width, value):
        low = max(low, min(bounds[0], value)) if bounds else low
        interval = f"{to_precision(low, half_width)} to {to_precision(high, half_width)}"
    estimated = plus_minus(value, half_width)
    return [estimated, interval, significant(spread, spread_digits), solved_text(solved, unit)]


def percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def duration(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 9.95 else f"{seconds:,.0f} s"
