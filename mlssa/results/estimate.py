"""The result of `estimate`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlssa.display.labels import at_time, captions, with_names, with_unit
from mlssa.display.text import (
    MISSING,
    Summary,
    Table,
    percent,
    plus_minus,
    significant,
    to_precision,
)
from mlssa.errors import Notice
from mlssa.results import storage
from mlssa.results.entries import Entries
from mlssa.results.ladder import Ladder, Level, run_fields
from mlssa.results.result import SampledResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = ["Estimate", "Ladder", "Level"]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(SampledResult, Entries):
    """An estimate with its error bar, and a record of how it was made.

    `value`, `std_error`, `half_width`, `bias`, `spread` and both ends of `interval` are floats
    for one quantity at one time. Otherwise they are arrays of shape (quantities, times), without
    the axis of an argument that was not a sequence.

    t: the times, or `math.inf` for the long run.
    interval: (low, high). It allows for the bias, and may be asymmetric for a probability.
    bias: its estimated size; 0 if the method is unbiased.
    converged: whether the target was met.
    spread: the quantity's standard deviation across paths, a by-product with no error bar.
        It is NaN for a function of statistics.
    bias_share: λ, the share of the squared error allowed to the bias; None if unbiased.
    plan: one line on what was chosen and why.
    saving: the predicted work of the plain direct method over the work done, if known.
    arguments: the call's other arguments, which with `of`, `t` and `seed` repeat the run.
    names: each quantity in which an id has an SBML name, written with those names.
    """

    value: Any
    std_error: Any
    half_width: Any
    interval: tuple[Any, Any]
    bias: Any
    converged: bool
    method: str
    ladder: Ladder | None
    levels: tuple[Level, ...]
    seed: int
    seconds: float
    notices: tuple[Notice, ...]
    of: str | tuple[str, ...]
    t: float | tuple[float, ...]
    confidence: float
    spread: Any
    bias_share: float | None
    plan: str
    saving: float | None
    model_name: str
    model_digest: str
    arguments: dict[str, Any]
    names: dict[str, str] = dataclasses.field(default_factory=dict)
    time_unit: str | None = None

    _FORMAT = "mlssa.Estimate"

    def to_frame(self) -> pd.DataFrame:
        """A tidy table, with one row for each quantity and time."""
        measured = {
            "value": self.value,
            "std_error": self.std_error,
            "half_width": self.half_width,
            "low": self.interval[0],
            "high": self.interval[1],
            "bias": self.bias,
        }
        return self._frame(measured).assign(converged=self.converged)

    @classmethod
    def _from_record(cls, record: storage.Record) -> Estimate:
        of, (low, high) = record["of"], record["interval"]
        result = cls(
            **run_fields(record),
            **{name: storage.to_numbers(record[name]) for name in ("value", "bias", "spread")},
            std_error=storage.to_numbers(record["std_error"], math.inf),
            half_width=storage.to_numbers(record["half_width"], math.inf),
            interval=(storage.to_numbers(low, -math.inf), storage.to_numbers(high, math.inf)),
            of=of if isinstance(of, str) else tuple(of),
            t=storage.to_times(record["t"]),
            bias_share=record["bias_share"],
            saving=record["saving"],
        )
        result._check_shapes(result.value)
        return result

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        of: str | None = None,
        spread: bool = False,
    ) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        kind: "levels" (the default for one time) splits `ax` into five panels: mean, variance,
            kurtosis, paths and cost by level, at the last time. "course" (the default for
            several) is the time course with its confidence band.
        of: the one quantity to draw. By default a course shows all, and the levels the first.
        spread: add bands of one and two standard deviations to a course.
        """
        from mlssa.plotting.courses import Courses, plot_courses
        from mlssa.plotting.levels import plot_levels

        quantities, times = self._quantities, self._times
        row = 0 if of is None else self._row(of)
        if kind is None:
            kind = "course" if len(times) > 1 or spread else "levels"
        if kind == "levels":
            title = self._caption(quantities[row], times[-1])
            return plot_levels(ax, title, self.levels, lambda field: self._grid(field)[row, -1])
        if kind != "course":
            raise ValueError(f'kind must be "course" or "levels", not {kind!r}.')
        if len(times) < 2:
            raise ValueError(
                "a time course needs an estimate at several times, as in t=[0, 0.5, 1]."
            )
        value, low, high, sd = map(self._grid, (self.value, *self.interval, self.spread))
        labels = captions(quantities, self.names), with_unit("time", self.time_unit)
        courses = Courses(quantities, times, value, low, high, sd, self.confidence, *labels)
        return plot_courses(ax, courses, None if of is None else row, spread)

    def _summary(self) -> Summary:
        quantity, time = self._quantities[0], self._times[-1]

        def entry(field: Any) -> float:
            return float(self._grid(field)[0, -1])

        if np.size(self.value) == 1:
            half_width = entry(self.half_width)
            headline = f"{quantity} {at_time(time)}: {plus_minus(entry(self.value), half_width)}"
            interval = _span(entry(self.interval[0]), entry(self.interval[1]), half_width)
            error = f"{percent(self.confidence)} confidence interval: {interval}"
            if entry(self.bias) > 0:
                error += f", allowing for a bias of about {significant(entry(self.bias), 2)}"
            remarks, tables, caption = [error + ".", *self._label_remarks(quantity)], [], ""
        else:
            when = at_time(time) if len(self._times) == 1 else f"at {self._when()}"
            headline = f"{', '.join(self._quantities)} {when}"
            remarks, tables = [], [self._entries_table()]
            caption = f"Levels for {quantity} {at_time(time)}"
        if self.levels:
            tables.append(_levels_table(self.levels, entry, caption))
        return Summary(headline, [*remarks, *self._run_remarks()], tables, self.notices)

    def _entries_table(self) -> Table:
        times, (shown, caption) = self._times, self._times_shown()
        value, half_width, low, high = map(
            self._grid, (self.value, self.half_width, *self.interval)
        )
        rows = [
            (
                quantity,
                f"{times[j]:.6g}",
                plus_minus(value[i, j], half_width[i, j]),
                _span(low[i, j], high[i, j], half_width[i, j]),
            )
            for i, quantity in enumerate(self._quantities)
            for j in shown
        ]
        interval = f"{percent(self.confidence)} interval"
        header = ("of", with_unit("t", self.time_unit), "value", interval)
        return with_names(Table(caption, header, "<>>>", rows), self.names)


def _span(low: float, high: float, half_width: float) -> str:
    return f"{to_precision(low, half_width)} to {to_precision(high, half_width)}"


def _levels_table(levels: Sequence[Level], entry: Callable[[Any], float], caption: str) -> Table:
    header = ("level", "kind", "tau", "paths", "mean", "variance", "kurtosis", "cost", "control")
    rows = [
        (
            str(index),
            level.kind,
            MISSING if level.tau is None else significant(level.tau),
            f"{level.paths:,}",
            significant(entry(level.mean), 6),
            significant(entry(level.variance)),
            significant(entry(level.kurtosis), 3),
            significant(level.cost, 3),
            "yes" if level.controlled else "no",
        )
        for index, level in enumerate(levels)
    ]
    return Table(caption, header, "><>>>>>><", rows)
