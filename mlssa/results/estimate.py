"""The result of `estimate`."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlssa.display.labels import with_names, with_unit
from mlssa.display.text import (
    MISSING,
    Summary,
    Table,
    counted,
    entry_cells,
    plus_minus,
    sentence,
    significant,
)
from mlssa.errors import Notice, listing
from mlssa.results.entries import Entries
from mlssa.results.ladder import Ladder, Level, levels_table
from mlssa.results.result import SampledResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SPREAD_PATHS = 32  # An unfinished run shows its spread once every level has had this first round.


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(SampledResult, Entries):
    """An estimate with its error bar, and a record of how it was made.

    `value`, `std_error`, `half_width`, `bias`, `spread`, `rate_equations` and both ends of
    `interval` are floats for one quantity at one time. Otherwise they are arrays of shape
    (quantities, times), without the axis of an argument that was not a sequence.

    Attributes:
        value: The estimated mean, probability or statistic.
        std_error: The standard error of `value`.
        half_width: Half the width of the confidence interval: the number after the ±.
        interval: The confidence interval, as (low, high). It allows for the bias, and may be
            asymmetric for a probability.
        bias: The estimated size of the bias. It is 0 if the method is unbiased.
        converged: Whether the target was met. If not, the error bars still hold, but are
            wider than was asked.
        method: The method that was used, such as "unbiased" or "direct".
        ladder: The steps of the levels, or None if there are only exact paths.
        levels: What was measured on each level.
        seed: The seed, which repeats the run.
        seconds: How long the run took.
        notices: What you should know about the result. Each has a `code` and a `message`.
        of: The quantity, or a tuple of them.
        t: The time, or a tuple of them. `math.inf` stands for the long run.
        confidence: The chance that an interval or a band holds the true value, such as 0.95.
        spread: The standard deviation between cells, a by-product with no error bar. It is NaN
            for a function of statistics.
        bias_share: λ, the share of the squared error allowed to the bias, or None if the method
            is unbiased.
        plan: One line on what was chosen and why.
        saving: The predicted work of plain exact paths over the work done, or None if unknown.
        model_name: The model's name.
        model_digest: The model's `digest`, which identifies its dynamics and its values.
        arguments: The call's other arguments, which with `of`, `t` and `seed` repeat the run.
        names: Each quantity in which an id has an SBML name, written with those names.
        time_unit: The unit of time, such as "second", or None if the model has none.
        kinds: For each quantity, "mean", "probability" or "statistic".
        units: For each quantity whose unit is known, that unit, such as "molecules".
        bounds: For each quantity, the least and the most that it could ever be.
        rate_equations: The deterministic value. It is NaN for a probability or a measure of
            spread, and where the run did not solve the rate equations.
        solver: "paths" if paths were sampled, or "master_equation" if that was solved. Then
            `half_width` bounds the error of truncating and solving, and `confidence` plays no part.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> result = mlssa.estimate(model, "M", t=1, seed=1)
        >>> low, high = result.interval
        >>> bool(low <= result.value <= high), result.converged, result.units
        (True, True, {'M': 'molecules'})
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
    solver: str = "paths"

    _FORMAT = "mlssa.Estimate"

    def to_frame(self) -> pd.DataFrame:
        """Make a table with one row for each quantity and time.

        Returns:
            The columns `of`, `t`, `value`, `std_error`, `half_width`, `low`, `high`, `bias` and
            `converged`.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.estimate(model, ["M", "P"], t=[0.1, 0.2], rtol=0.1, seed=1)
            >>> result.to_frame()["of"].tolist()
            ['M', 'M', 'P', 'P']
        """
        measured = {
            "value": self.value,
            "std_error": self.std_error,
            "half_width": self.half_width,
            "low": self.interval[0],
            "high": self.interval[1],
            "bias": self.bias,
        }
        return self._frame(measured).assign(converged=self.converged)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        of: str | Sequence[str] | None = None,
        spread: bool = False,
        panels: bool | None = None,
        rate_equations: bool = True,
    ) -> Axes:
        """Draw the estimate with its confidence interval, beside the rate equations' value.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            kind: "course" is the time course, and the default for several times. "value" is each
                quantity at the last time, with the spread between cells, and the default for one
                time. "levels" shows what each level of the method measured and cost, in six
                panels. With only one level, it draws the value.
            of: The quantities to draw, each as it was asked for or by its name. By default all,
                or if they do not fit, those that change most. The levels are those of the first.
            spread: Whether to draw bands of one and two standard deviations between cells. A
                value always has the first of them.
            panels: True gives each quantity a panel of its own, and False draws all in one. By
                default a new figure has panels where one would be crowded, and `ax` stays whole.
            rate_equations: Whether to draw the deterministic value as a dashed line, where it is
                known.

        Returns:
            The axes, or the first of the panels. Its `figure` holds them all.

        Raises:
            ValueError: If `kind` is unknown, `of` is not among the result's quantities, or a
                course is asked of a single time.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> course = mlssa.estimate(model, ["M", "P"], t=[0, 0.1, 0.2], rtol=0.1, seed=1)
            >>> course.plot(spread=True).figure.savefig("course.pdf")
            >>> course.plot(of="P").get_ylabel()
            'protein (molecules)'
        """
        from mlssa.plotting.levels import plot_levels
        from mlssa.plotting.series import Key
        from mlssa.results.entry_plots import EntryPlot, estimated_spreads

        kind = ("course" if len(self._times) > 1 else "value") if kind is None else kind
        if kind not in ("course", "value", "levels"):
            raise ValueError(f'kind must be "course", "value" or "levels", not {kind!r}.')
        if kind == "course" and len(self._times) < 2:
            raise ValueError(
                "a time course needs an estimate at several times, as in t=[0, 0.5, 1]."
            )
        if kind == "levels":
            row = 0 if of is None else self._rows(of)[0]
            of = self._quantities[row]
            if len(self.levels) > 1:
                title = self._caption(of, self._times[-1])
                return plot_levels(ax, title, self.levels, lambda field: self._grid(field)[row, -1])

        quantities, value = self._quantities, self._grid(self.value)
        sd, spread_rows = estimated_spreads(quantities, value, self._spreads())
        figure = EntryPlot(self, ax, of, panels, left_out=spread_rows if spread else ())
        if not self.converged:
            figure.notes.append(self._shortfall)
        if any(notice.code == "rate_equations" for notice in self.notices):
            figure.notes.append("The rate equations stand in where there is no error bar")
        if kind == "levels" and self._is_solved:
            figure.notes.append("The master equation was solved, so there are no levels")
        elif kind == "levels" and self.levels:
            paths = counted(self.levels[0].paths, "path")
            figure.notes.append(f"There is only one level, of {paths}")

        sds = 2 if spread else int(kind != "course")
        interval = [np.where(np.isfinite(self.half_width), end, np.nan) for end in self.interval]
        solved = self._grid(self.rate_equations if rate_equations else np.nan)
        series = figure.series(sd if sds else np.nan, interval, solved)
        are_means = all(self.kinds.get(quantities[row]) == "mean" for row in figure.rows)
        key = Key("mean" if are_means else "estimate", self._error_name, sds)
        if kind == "course":
            return figure.courses(series, key)
        half_width = self._grid(self.half_width)
        numbers = [plus_minus(value[row, -1], half_width[row, -1]) for row in figure.rows]
        whens = [self._at(quantities[row], self._times[-1]) for row in figure.rows]
        return figure.values(series, key, numbers, whens)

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
        (quantity,), (time,), (cells,) = self._quantities, self._times, self._cells([0])
        value, interval, spread, solved = cells
        answer = self._in_units(quantity, value)
        bias = self._grid(self.bias).item()
        allowance = f", allowing for a bias of about {significant(bias, 2)}" * (bias > 0)
        error, about = f"{self._error_name} interval: {{}}{allowance}", "about "
        if self._is_solved:
            error, about = "Interval, from the error bound: {}", ""
        lines = {
            error: interval,
            f"Spread between cells (standard deviation): {about}{{}}": spread,
            "The rate equations give: {}": solved,
        }
        return [
            f"{sentence(self._subject(quantity))} {self._at(quantity, time)}: {answer}",
            *(line.format(cell) for line, cell in lines.items() if cell != MISSING),
        ]

    def _entries_table(self) -> Table:
        shown, caption = self._times_shown()
        questions = itertools.product(self._quantities, self._times[shown])
        rows = [
            (quantity, f"{time:.6g}", *cells, self.units.get(quantity, MISSING))
            for (quantity, time), cells in zip(questions, self._cells(shown.tolist()), strict=True)
        ]
        header = (
            "of", with_unit("t", self.time_unit), "value", self._interval_heading,
            "sd between cells", "rate equations", "unit",
        )  # fmt: skip
        if self._is_solved:  # Its interval would repeat the value's many digits twice.
            rows = [(*row[:3], MISSING, *row[4:]) for row in rows]
        return with_names(Table(caption, header, "<>>>>><", rows).compact(), self.names)

    def _spreads(self) -> NDArray[np.float64]:
        """The spreads, with NaN for a rough one and for a probability's, which adds nothing."""
        # A spread is a sum over the levels, so one level with few paths can spoil it.
        paths = [level.paths for level in self.levels]
        is_rough = not self.converged and len(paths) > 1 and min(paths) < _SPREAD_PATHS
        means = [[self.kinds.get(text, "mean") == "mean"] for text in self._quantities]
        known = np.isfinite(self._grid(self.value)) & means & (not is_rough)
        return np.where(known, self._grid(self.spread), np.nan)

    def _cells(self, times: Sequence[int]) -> list[list[str]]:
        """The printed numbers for each quantity, at the times with these indices."""
        shown = self.value, self.half_width, *self.interval, self.rate_equations
        numbers = np.stack([*map(self._grid, shown), self._spreads()], axis=-1)[:, times]
        spread_digits = 6 if self._is_solved else 3  # A sampled spread is only rough.
        return [
            entry_cells(entry, self.units.get(text), self.bounds.get(text, ()), spread_digits)
            for text, entries in zip(self._quantities, numbers.tolist(), strict=True)
            for entry in entries
        ]

    def _method_tables(self) -> list[Table]:
        quantity = self._quantities[0]
        subject = f"{quantity} {self._at(quantity, self._times[-1])}"
        table = levels_table(self.levels, lambda field: float(self._grid(field)[0, -1]), subject)
        return [table] if self.levels and not self._is_solved else []
