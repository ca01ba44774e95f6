"""The result of `approximate`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlssa.display.labels import captions, moment, with_names, with_unit
from mlssa.display.text import Summary, Table, significant
from mlssa.errors import listing
from mlssa.results import storage
from mlssa.results.entries import Entries
from mlssa.results.result import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ROWS_SHOWN, _MOST_TIMES_SHOWN = 44, 11  # about a screenful; and every tenth of an even span
_MOST_CURVES = 10  # as many as there are default colours


@dataclass(frozen=True)
class Deferred:
    """A field that is worked out on first use. Showing a result does that only if it is `quick`."""

    compute: Callable[[], Any]
    quick: bool


class _MayBeDeferred:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: object, owner: type | None = None) -> Any:
        if result is None:
            raise AttributeError(self._name)  # tells `dataclass` that there is no default
        if isinstance(held := vars(result)[self._name], Deferred):
            held = vars(result)[self._name] = held.compute()
        return held

    def __set__(self, result: object, value: Any) -> None:
        vars(result)[self._name] = value


@dataclass(frozen=True, eq=False, repr=False)
class Approximation(Result, Entries):
    """The deterministic picture of a model. It is instant, and has no error bar.

    `value` and `sd` are floats for one quantity at one time. Otherwise they are arrays of shape
    (quantities, times), without the axis of an argument that was not a sequence.

    t: the times, or `math.inf` for the steady state.
    value: by the rate equations.
    sd: the standard deviation between paths, by the linear noise approximation. It is NaN for a
        condition or a statistic, and infinite if it grows for ever.
    notices: among them, the reasons not to trust either. Like `sd`, they are found on first use.
    names: as in `Estimate`.
    """

    of: str | tuple[str, ...]
    t: float | tuple[float, ...]
    value: Any
    model_name: str
    model_digest: str
    sd: Any = _MayBeDeferred()
    notices: Any = _MayBeDeferred()
    names: dict[str, str] = dataclasses.field(default_factory=dict)
    time_unit: str | None = None
    kinds: dict[str, str] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)

    _FORMAT = "mlssa.Approximation"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def _sd_is_at_hand(self) -> bool:
        return not isinstance(held := vars(self)["sd"], Deferred) or held.quick

    def to_frame(self) -> pd.DataFrame:
        """A tidy table, with one row for each quantity and time."""
        return self._frame({"value": self.value, "sd": self.sd})

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain JSON, with None for each number that is not finite.

        `unbounded` is true where `sd` is infinite.
        """
        return super().to_dict() | {"unbounded": storage.to_plain(np.isinf(self.sd))}

    @classmethod
    def _from_record(cls, record: storage.Record) -> Approximation:
        of, t = record["of"], storage.to_numbers(record["t"], math.inf)
        sd = np.where(record["unbounded"], np.inf, storage.to_numbers(record["sd"]))
        result = cls(
            of=of if isinstance(of, str) else tuple(of),
            t=tuple(t.tolist()) if np.ndim(t) else t,
            value=storage.to_numbers(record["value"]),
            model_name=record["model_name"],
            model_digest=record["model_digest"],
            sd=sd if sd.ndim else float(sd),
            notices=storage.to_notices(record["notices"]),
            **storage.to_labels(record),
        )
        result._check_shapes(result.value, result.sd)
        return result

    def plot(
        self,
        ax: Axes | None = None,
        *,
        of: str | Sequence[str] | None = None,
        spread: bool | None = None,
    ) -> Axes:
        """Draw the time courses on `ax`, or on a new figure, and return the axes.

        One time, or a steady state, is drawn as bars.

        of: the quantities to draw. By default all, or of over ten, those that change most.
        spread: whether to draw ± 1 sd. By default it is drawn unless finding it would take long.
        """
        from mlssa.plotting.approximations import plot_approximation

        value, times, title = self._grid(self.value), self._times, ""
        if of is not None:
            rows = [self._row(name) for name in ([of] if isinstance(of, str) else of)]
            if not rows:
                raise ValueError("of is empty. Name a quantity, or leave it out.")
        else:
            sizes = np.ptp(value, axis=1) if len(times) > 1 else np.abs(value[:, 0])
            rows = sorted(np.argsort(-sizes, kind="stable")[:_MOST_CURVES].tolist())
            if len(rows) < len(value):
                which = "change most" if len(times) > 1 else "are largest"
                title = f"The {len(rows)} of {len(value):,} that {which}"
        spread = self._sd_is_at_hand if spread is None else spread
        names = captions([self._quantities[row] for row in rows], self.names)
        sd = self.sd if spread else np.nan
        when = self._when() if times[0] == math.inf else moment(times[0], self.time_unit)
        across = (
            with_unit("time", self.time_unit) if len(times) > 1 else f"rate equations at {when}"
        )
        return plot_approximation(
            ax, title, across, names, times, value[rows], self._grid(sd)[rows]
        )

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
        most = max(1, min(_ROWS_SHOWN // len(quantities), _MOST_TIMES_SHOWN))
        shown, caption = self._times_shown(most)
        rows = [
            (quantity, f"{times[j]:.6g}", significant(value[i, j], 6), significant(sd[i, j]))
            for i, quantity in enumerate(quantities)
            for j in shown
        ]
        header = ("of", with_unit("t", self.time_unit), "value", "sd")
        table = with_names(Table(caption, header, "<>>>", rows), self.names)
        return Summary(headline, [remark], [table], notices)
