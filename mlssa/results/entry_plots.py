"""The figures of the results that have an entry for each quantity and time."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mlssa.display.labels import captions
from mlssa.plotting.courses import Courses, plot_means
from mlssa.plotting.series import (
    Floats,
    Key,
    Series,
    choose_quantities,
    is_concentration,
    measure_of,
)
from mlssa.plotting.values import plot_values
from mlssa.results.entries import Entries

_MAY_BE_SIGNED = re.compile(r"-|\b(log\w*|ln|sin|cos|tan|corr|cov|skewness|central_moment)\s*\(")
_CONDITION = re.compile(r"[<>]|[=!]=|\bever\s*\(")


class EntryPlot:
    """A figure of the quantities in `of`, or else of as many as fit, without those `left_out`."""

    def __init__(
        self, result: Entries, ax: Axes | None, of: str | Sequence[str] | None,
        panels: bool | None, left_out: Sequence[int] = (),
    ) -> None:  # fmt: skip
        self._result, self._ax, self._panels = result, ax, panels
        self._value, self.notes = result._grid(result.value), list[str]()
        if of is None:
            rows = [row for row in range(len(self._value)) if row not in left_out]
            places, note = choose_quantities(list(self._value[rows]), ax, panels)
            self.rows, self.notes = [rows[place] for place in places], [note] * bool(note)
        else:
            self.rows = result._rows(of)

    def series(self, sd: Any, interval: Any = None, solved: Any = math.nan) -> list[Series]:
        """`sd` and `solved` are quantities × times, or NaN. `interval` is the result's own.

        Without an interval nothing was sampled, so a condition is not labelled as a probability.
        """
        result, grid = self._result, self._result._grid
        quantities = [result._quantities[row] for row in self.rows]
        sd, solved = (np.broadcast_to(each, self._value.shape) for each in (sd, solved))
        names = captions(quantities, result.names)
        return [
            Series(
                name,
                measure_of(
                    text, result.kinds.get(text) if interval else None, result.units.get(text)
                ),
                self._value[row],
                _bounds(result, text, self._value[row]),
                interval and (grid(interval[0])[row], grid(interval[1])[row]),
                sd[row],
                solved[row],
            )
            for row, text, name in zip(self.rows, quantities, names, strict=True)
        ]

    def courses(self, series: Sequence[Series], key: Key) -> Axes:
        times = self._result._times
        courses = Courses(series, times, times, self._result.time_unit, "\n".join(self.notes))
        return plot_means(self._ax, courses, key, self._panels)

    def values(
        self, series: Sequence[Series], key: Key, numbers: Sequence[str], whens: Sequence[str]
    ) -> Axes:
        """At the last time."""
        last = [each.at_last_time() for each in series]
        return plot_values(self._ax, last, numbers, whens, key, self._panels, "\n".join(self.notes))


def _bounds(result: Entries, quantity: str, value: Floats) -> tuple[float, float]:
    """The range of a quantity, guessed from its text where the result's `bounds` say too little.

    An older file has no bounds, and a rule may hide that an amount is never negative.
    """
    least, most = result.bounds.get(quantity, (-math.inf, math.inf))
    unknown = quantity not in result.bounds
    may_be_signed = bool(_MAY_BE_SIGNED.search(quantity) or (value < 0).any())
    is_amount = result.units.get(quantity) == "molecules" or is_concentration(quantity)
    if (unknown or is_amount) and not may_be_signed:
        least = 0.0
    if unknown and _CONDITION.search(quantity) and not ((value < 0) | (value > 1)).any():
        least, most = 0.0, 1.0
    return least, most


def estimated_spreads(
    quantities: Sequence[str], value: Floats, rough: Floats
) -> tuple[Floats, list[int]]:
    """The standard deviations to draw, and the rows from which some of them were taken.

    That of "X" or "mean(X)" comes from an "sd(X)" or "var(X)" if there is one, or else is `rough`.
    """
    # A name needs quotes within sd(), but not on its own.
    names = [re.sub(r"""[\s"']""", "", quantity) for quantity in quantities]
    sd, used = rough.copy(), []
    for row, name in enumerate(names):
        argument = name.removeprefix("mean") if name.startswith("mean(") else f"({name})"
        for statistic, power in (("sd", 1), ("var", 0.5)):
            if statistic + argument in names:
                used.append(names.index(statistic + argument))
                sd[row] = np.maximum(value[used[-1]], 0) ** power
                break
    return sd, used
