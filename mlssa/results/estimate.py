"""The result of `estimate`."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlssa.display.labels import captions, with_names, with_unit
from mlssa.display.text import (
    MISSING,
    Summary,
    Table,
    percent,
    plus_minus,
    sentence,
    significant,
    to_precision,
)
from mlssa.errors import Notice, listing
from mlssa.results import storage
from mlssa.results.entries import Entries
from mlssa.results.ladder import Ladder, Level, levels_table, run_fields
from mlssa.results.result import SampledResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = ["Estimate", "Ladder", "Level"]

_SOLVED_DIGITS = 4  # A run solves the rate equations to about one part in 10⁵.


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
    kinds: for each quantity, "mean", "probability" or "statistic".
    units: for each quantity whose unit is known, such as "molecules".
    bounds: for each quantity, the least and the most that it could ever be.
    rate_equations: the deterministic value, shaped like `value`. It is NaN for a probability or a
        measure of spread, and where the run did not solve the rate equations.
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
    kinds: dict[str, str] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    rate_equations: Any = math.nan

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
        run = self._run_remarks(sum(level.paths for level in self.levels), self.method)
        if np.size(self.value) == 1:
            headline, *remarks = self._one_entry()
            return Summary(headline, [*remarks, *run], [], self.notices)
        quantities, times = self._quantities, self._times
        kinds = {self.kinds.get(quantity) for quantity in quantities}
        subject = f"Means of {listing(quantities)}" if kinds == {"mean"} else listing(quantities)
        if len(quantities) == 1:
            subject = sentence(self._subject(quantities[0]))
        when = self._at(quantities[0], times[0]) if len(times) == 1 else f"at {self._when()}"
        return Summary(f"{subject} {when}", run, [self._entries_table()], self.notices)

    def _one_entry(self) -> list[str]:
        (quantity,), (time,) = self._quantities, self._times
        fields = self.value, self.half_width, *self.interval, self.bias, self.rate_equations
        value, half_width, low, high, bias, solved = (self._grid(f).item() for f in fields)
        answer = self._in_units(quantity, plus_minus(value, half_width))
        lines = [f"{sentence(self._subject(quantity))} {self._at(quantity, time)}: {answer}"]
        if math.isfinite(half_width):
            interval = f"{percent(self.confidence)} confidence interval: "
            allowance = f", allowing for a bias of about {significant(bias, 2)}" * (bias > 0)
            lines.append(interval + _span(low, high, half_width) + allowance)
        if math.isfinite(spread := self._spreads().item()):
            about = "about " * (spread > 0) + significant(spread, 3)
            lines.append(f"Spread between cells (standard deviation): {about}")
        if math.isfinite(solved):
            lines.append(f"The rate equations give: {significant(solved, _SOLVED_DIGITS)}")
        return lines

    def _spreads(self) -> NDArray[np.float64]:
        """That of a probability only repeats its value."""
        chances = [[self.kinds.get(quantity) == "probability"] for quantity in self._quantities]
        return np.where(chances, np.nan, self._grid(self.spread))

    def _entries_table(self) -> Table:
        times, (shown, caption) = self._times, self._times_shown()
        value, half_width, low, high, solved = map(
            self._grid, (self.value, self.half_width, *self.interval, self.rate_equations)
        )
        spread = self._spreads()
        rows = [
            (
                quantity,
                f"{times[j]:.6g}",
                plus_minus(value[i, j], half_width[i, j]),
                _span(low[i, j], high[i, j], half_width[i, j]),
                significant(spread[i, j], 3),
                significant(solved[i, j], _SOLVED_DIGITS),
                self.units.get(quantity, MISSING),
            )
            for i, quantity in enumerate(self._quantities)
            for j in shown
        ]
        header = (
            "of", with_unit("t", self.time_unit), "value", f"{percent(self.confidence)} interval",
            "sd between cells", "rate equations", "unit",
        )  # fmt: skip
        return with_names(Table(caption, header, "<>>>>><", rows).compact(), self.names)

    def _method_tables(self) -> list[Table]:
        quantity = self._quantities[0]
        subject = f"{quantity} {self._at(quantity, self._times[-1])}"
        table = levels_table(self.levels, lambda field: float(self._grid(field)[0, -1]), subject)
        return [table] * bool(self.levels)


def _span(low: float, high: float, half_width: float) -> str:
    if not math.isfinite(half_width):
        return MISSING
    return f"{to_precision(low, half_width)} to {to_precision(high, half_width)}"
