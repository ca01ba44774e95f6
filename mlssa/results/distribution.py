"""The result of `distribution`."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlssa.display.labels import with_unit
from mlssa.display.text import (
    NO_ESTIMATE,
    Summary,
    Table,
    percent,
    significant,
)
from mlssa.errors import Notice
from mlssa.results import storage
from mlssa.results.ladder import Ladder, Level, levels_table, run_fields
from mlssa.results.result import SampledResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_QUANTILES_SHOWN = (0.025, 0.25, 0.5, 0.75, 0.975)


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(SampledResult):
    """The estimated distribution of one quantity at one time.

    values: increasing values of the quantity.
    cdf: the probability of being at most each value.
    half_width: the whole true cdf lies within this distance of `cdf`, at the stated confidence.

    The other fields are as in `Estimate`.
    """

    values: NDArray[np.float64]
    cdf: NDArray[np.float64]
    half_width: float
    converged: bool
    method: str
    ladder: Ladder | None
    levels: tuple[Level, ...]
    seed: int
    seconds: float
    notices: tuple[Notice, ...]
    of: str
    t: float
    confidence: float
    plan: str
    model_name: str
    model_digest: str
    arguments: dict[str, Any]
    names: dict[str, str] = dataclasses.field(default_factory=dict)
    time_unit: str | None = None
    kinds: dict[str, str] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    rate_equations: float = math.nan

    _FORMAT = "mlssa.Distribution"

    @property
    def pmf(self) -> NDArray[np.float64]:
        """The probability of being at most each value and above the one before."""
        return np.diff(self.cdf, prepend=0.0)

    @property
    def band(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lower and upper edge of the simultaneous band around `cdf`."""
        return np.maximum(self.cdf - self.half_width, 0), np.minimum(self.cdf + self.half_width, 1)

    @property
    def _is_empty(self) -> bool:
        """Whether the run ended before it had any samples."""
        return math.isnan(self.quantile(0.5))

    def quantile(self, q: ArrayLike) -> Any:
        """The least value at which the cdf reaches `q`, for one `q` or an array of them."""
        wanted = np.asarray(q, dtype=float)
        if not np.all((wanted >= 0) & (wanted <= 1)):
            raise ValueError(f"q must lie between 0 and 1, as 0.5 does for the median, not {q!r}.")
        possible = self.cdf > 0
        if possible.any():
            # A cdf is a sum of fractions, so 0.3 may be held as 0.29999999999999993.
            index = np.searchsorted(self.cdf[possible], wanted - 1e-12)
            found = self.values[possible].take(index, mode="clip")
        else:
            found = np.full(wanted.shape, math.nan)
        return found if wanted.ndim else float(found)

    def to_dict(self) -> dict[str, Any]:
        """Every field and the pmf as plain JSON, with None for each number that is not finite."""
        return super().to_dict() | {"pmf": storage.to_plain(self.pmf)}

    def to_frame(self) -> pd.DataFrame:
        """A table with one row for each value; `cdf_low` and `cdf_high` are the band."""
        import pandas as pd

        low, high = self.band
        columns = {"value": self.values, "pmf": self.pmf, "cdf": self.cdf}
        return pd.DataFrame(columns | {"cdf_low": low, "cdf_high": high})

    @classmethod
    def _from_record(cls, record: storage.Record) -> Distribution:
        values, cdf = storage.to_numbers(record["values"]), storage.to_numbers(record["cdf"])
        if np.ndim(values) != 1 or np.shape(values) != np.shape(cdf):
            raise ValueError("its cdf does not match its values")
        return cls(
            **run_fields(record),
            values=values,
            cdf=cdf,
            half_width=storage.to_numbers(record["half_width"], math.inf),
            of=record["of"],
            t=storage.to_times(record["t"]),
        )

    def plot(self, ax: Axes | None = None, *, kind: str = "cdf") -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        kind: "cdf" is the distribution function with its band; "pmf" is a histogram.
        """
        from mlssa.plotting.distributions import plot_distribution

        name = self._caption(self.of, self.t)
        return plot_distribution(ax, name, None if self._is_empty else self, kind)

    def _summary(self) -> Summary:
        headline = f"Distribution of {self._called(self.of)} {self._at(self.of, self.t)}"
        run = self._run_remarks(sum(level.paths for level in self.levels), self.method)
        if self._is_empty:
            return Summary(f"{headline}: {NO_ESTIMATE}", run, [], self.notices)
        remarks = [
            f"Every cumulative probability is within ± {significant(self.half_width, 2)}, "
            f"with {percent(self.confidence)} confidence."
        ]
        if math.isfinite(self.rate_equations):
            remarks.append(f"The rate equations give: {significant(self.rate_equations)}")
        value = with_unit("are at or below", self.units.get(self.of))
        rows = [
            (percent(q), significant(self.quantile(q), 6), self._quantile_span(q))
            for q in _QUANTILES_SHOWN
        ]
        header = "of cells", value, f"{percent(self.confidence)} interval"
        return Summary(headline, [*remarks, *run], [Table("", header, ">>>", rows)], self.notices)

    def _quantile_span(self, q: float) -> str:
        """Where the true quantile may lie. Past the ends of the band, the samples say nothing."""
        below, above = q - self.half_width, q + self.half_width
        least, most = self.bounds.get(self.of, (-math.inf, math.inf))
        low = significant(least := self.quantile(below) if below > 0 else least, 6)
        high = significant(most := self.quantile(above) if above < 1 else most, 6)
        if math.isinf(least):
            return "unknown" if math.isinf(most) else f"{high} or less"
        return f"{low} or more" if math.isinf(most) else f"{low} to {high}"

    def _method_tables(self) -> list[Table]:
        subject = "the cdf, each at its noisiest value"
        return [levels_table(self.levels, float, subject)] * bool(self.levels)
