"""The result of `approximate`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlssa.display.labels import moment, with_names, with_unit
from mlssa.display.text import Summary, Table, significant
from mlssa.errors import MOST_LISTED, listing
from mlssa.results import fields, storage
from mlssa.results.entries import Entries

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_TIMES_SHOWN = 11  # the start, and every tenth of an even span


@dataclass(frozen=True)
class Deferred:
    """A field that is worked out on first use. Showing a result does that only if it is `quick`."""

    compute: Callable[[], Any]
    quick: bool


@dataclass(frozen=True, eq=False, repr=False)
class Approximation(Entries):
    """The deterministic picture of a model. It is instant, and has no error bar.

    `value` and `sd` are floats for one quantity at one time. Otherwise they are arrays of shape
    (quantities, times), without the axis of an argument that was not a sequence.

    Attributes:
        of: The quantity, or a tuple of them.
        t: The time, or a tuple of them. `math.inf` stands for the steady state.
        value: The quantity on the rate equations' solution. A statistic, a product or a power is
            averaged over the spread between cells.
        model_name: The model's name.
        model_digest: The model's `digest`, which identifies its dynamics and its values.
        sd: The standard deviation between cells, by the linear noise approximation. It is NaN for
            a condition or a statistic, and infinite if it grows for ever. It is found on first use.
        notices: Among them, the reasons not to trust `value` or `sd`. They too are found on first
            use.
        names: Each quantity in which an id has an SBML name, written with those names.
        time_unit: The unit of time, such as "second", or None if the model has none.
        kinds: For each quantity, "mean", "probability" or "statistic".
        units: For each quantity whose unit is known, that unit, such as "molecules".
        bounds: For each quantity, the least and the most that it could ever be.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> result = mlssa.approximate(model, "M", t=1)
        >>> print(f"{result.value:.1f}, sd {result.sd:.1f}")
        23.8, sd 4.9
    """

    of: str | tuple[str, ...]
    t: float | tuple[float, ...]
    value: Any
    model_name: str
    model_digest: str
    sd: Any
    notices: Any
    names: dict[str, str] = dataclasses.field(default_factory=dict)
    time_unit: str | None = None
    kinds: dict[str, str] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)

    _FORMAT = "mlssa.Approximation"

    if not TYPE_CHECKING:  # A type checker would then accept any attribute.

        def __getattribute__(self, name: str) -> Any:
            if isinstance(held := super().__getattribute__(name), Deferred):
                held = vars(self)[name] = held.compute()
            return held

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def _sd_is_at_hand(self) -> bool:
        return not isinstance(held := vars(self)["sd"], Deferred) or held.quick

    def to_frame(self) -> pd.DataFrame:
        """Make a table with one row for each quantity and time.

        Returns:
            The columns `of`, `t`, `value` and `sd`.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> mlssa.approximate(model, ["M", "P"], t=[0.5, 1]).to_frame().shape
            (4, 4)
        """
        return self._frame({"value": self.value, "sd": self.sd})

    def to_dict(self) -> dict[str, Any]:
        """Give every field as plain JSON.

        Returns:
            The fields, with None for each number that is not finite. `unbounded` is added, and is
            true where `sd` is infinite.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> record = mlssa.approximate(model, "M", t=1).to_dict()
            >>> record["of"], record["unbounded"]
            ('M', False)
        """
        return super().to_dict() | {"unbounded": storage.to_plain(np.isinf(self.sd))}

    @classmethod
    def _from_record(cls, record: storage.Record) -> Approximation:
        result = super()._from_record(record)
        flags = fields.flags(np.shape(result.sd))
        (unbounded,) = fields.read_fields(record, {"unbounded": flags}).values()
        sd = np.where(unbounded, np.inf, result.sd)
        return dataclasses.replace(result, sd=sd if sd.ndim else float(sd))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        of: str | Sequence[str] | None = None,
        spread: bool | None = None,
        panels: bool | None = None,
    ) -> Axes:
        """Draw the time courses, or for one time or a steady state, each quantity's value.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            of: The quantities to draw, each as it was asked for or by its name. By default all,
                or if they do not fit, those that change most.
            spread: Whether to draw a band of one standard deviation between cells. By default it
                is drawn unless finding it would take long.
            panels: True gives each quantity a panel of its own, and False draws all in one. By
                default a new figure has panels where one would be crowded, and `ax` stays whole.

        Returns:
            The axes, or the first of the panels. Its `figure` holds them all.

        Raises:
            ValueError: If `of` is empty, or is not among the result's quantities.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> course = mlssa.approximate(model)
            >>> [panel.get_title() for panel in course.plot().figure.axes]
            ['mRNA', 'protein', 'dimer']
        """
        from mlssa.plotting.series import RATE_EQUATIONS, Key
        from mlssa.results.entry_plots import EntryPlot

        figure, times = EntryPlot(self, ax, of, panels), self._times
        spread = self._sd_is_at_hand if spread is None else spread
        series = figure.series(self._grid(self.sd if spread else np.nan))
        key = Key(RATE_EQUATIONS, "", sds=1)
        if len(times) > 1:
            return figure.courses(series, key)
        numbers = [significant(each.value.item(), 6) for each in series]
        whens = [
            f"at {self._when()}" if times[0] == math.inf else self._at(quantity, times[0])
            for quantity in (self._quantities[row] for row in figure.rows)
        ]
        return figure.values(series, key, numbers, whens)

    def _when(self) -> str:
        return "the steady state" if self._times[0] == math.inf else super()._when()

    def _summary(self) -> Summary:
        quantities, times, known = self._quantities, self._times, self._sd_is_at_hand
        value, sd = self._grid(self.value), self._grid(self.sd if known else np.nan)
        headline = f"{listing(quantities)} at {self._when()}"
        remark = "By the rate equations. " + (
            "The sd is the spread between cells, by the linear noise approximation."
            if known
            else "The sd and the notices take a while, so they are found when first used."
        )
        notices = self.notices if known else ()
        if value.size == 1:
            (quantity,), spread = quantities, sd.item()
            when = self._when() if times[0] == math.inf else moment(times[0], self.time_unit)
            answer = self._in_units(quantity, significant(value.item(), 6))
            headline = f"{self._called(quantity)} at {when}: {answer}"
            headline += "" if np.isnan(spread) else f", sd {significant(spread)}"
            return Summary(headline, [remark], [], notices)
        most = max(1, min(2 * MOST_LISTED // len(quantities), _MOST_TIMES_SHOWN))
        shown, caption = self._times_shown(most)
        rows = [
            (quantity, f"{times[j]:.6g}", significant(value[i, j], 6), significant(sd[i, j]))
            for i, quantity in enumerate(quantities)
            for j in shown
        ]
        header = ("of", with_unit("t", self.time_unit), "value", "sd")
        table = with_names(Table(caption, header, "<>>>", rows), self.names)
        return Summary(headline, [remark], [table], notices)
