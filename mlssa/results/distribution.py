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
    MISSING,
    NO_ESTIMATE,
    Summary,
    Table,
    percent,
    significant,
    solved_text,
)
from mlssa.errors import Notice
from mlssa.results import fields, storage
from mlssa.results.ladder import Ladder, Level, levels_table
from mlssa.results.result import SampledResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

QUANTILES_SHOWN = (0.025, 0.25, 0.5, 0.75, 0.975)


class CdfResult(SampledResult):
    """What the distributions of one quantity and of two share. A subclass has these fields."""

    half_width: float
    levels: tuple[Level, ...]

    def _band_remark(self, subject: str) -> str:
        sure = "which is the error bound" if self._is_solved else f"with {self._error_name}"
        return f"Every {subject} is within ± {significant(self.half_width, 2)}, {sure}."

    def _method_tables(self) -> list[Table]:
        subject = "the cdf, each at its noisiest value"
        return (
            [levels_table(self.levels, float, subject)]
            if self.levels and not self._is_solved
            else []
        )


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(CdfResult):
    """The estimated distribution of one quantity over cells, at one time.

    Attributes:
        values: Increasing values of the quantity.
        cdf: The probability of being at most each value.
        half_width: The whole true cdf lies within this distance of `cdf`, at the stated
            confidence.
        converged: Whether the target was met. If not, the error bars still hold, but are
            wider than was asked.
        method: The method that was used, such as "unbiased" or "direct".
        ladder: The steps of the levels, or None if there are only exact paths.
        levels: What was measured on each level.
        seed: The seed, which repeats the run.
        seconds: How long the run took.
        notices: What you should know about the result. Each has a `code` and a `message`.
        of: The quantity.
        t: The time. `math.inf` stands for the long run.
        confidence: The chance that an interval or a band holds the true value, such as 0.95.
        plan: One line on what was chosen and why.
        model_name: The model's name.
        model_digest: The model's `digest`, which identifies its dynamics and its values.
        arguments: The call's other arguments, which with `of`, `t` and `seed` repeat the run.
        names: Each quantity in which an id has an SBML name, written with those names.
        time_unit: The unit of time, such as "second", or None if the model has none.
        kinds: For each quantity, "mean", "probability" or "statistic".
        units: For each quantity whose unit is known, that unit, such as "molecules".
        bounds: For each quantity, the least and the most that it could ever be.
        rate_equations: The deterministic value, or NaN if it is not known.
        solver: "paths" if paths were sampled, or "master_equation" if that was solved. Then
            `half_width` bounds the error of truncating and solving, and `confidence` plays no part.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> result = mlssa.distribution(model, "M", t=0.2, half_width=0.05, seed=1)
        >>> result.values.shape == result.cdf.shape, float(result.cdf[-1])
        (True, 1.0)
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
    solver: str = "paths"

    _FORMAT = "mlssa.Distribution"

    @property
    def pmf(self) -> NDArray[np.float64]:
        """The probability of being at most each value and above the one before.

        Returns:
            A probability for each of `values`.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, "M", t=0.2, half_width=0.05, seed=1)
            >>> round(float(result.pmf.sum()), 9)
            1.0
        """
        return np.diff(self.cdf, prepend=0.0)

    @property
    def band(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The confidence band around `cdf`, which holds for all values at once.

        Returns:
            Its lower and its upper edge, at each of `values`.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, "M", t=0.2, half_width=0.05, seed=1)
            >>> low, high = result.band
            >>> bool((low <= result.cdf).all() and (result.cdf <= high).all())
            True
        """
        return np.maximum(self.cdf - self.half_width, 0), np.minimum(self.cdf + self.half_width, 1)

    @property
    def _is_empty(self) -> bool:
        """Whether the run ended before it had any samples."""
        return math.isnan(self.quantile(0.5))

    def quantile(self, q: ArrayLike) -> Any:
        """Find the value that a share of the cells are at or below.

        Args:
            q: The share, from 0 to 1, or an array of shares. 0.5 gives the median.

        Returns:
            The least value at which the cdf reaches `q`, or an array of them. It is NaN if the run
            ended before it had any samples.

        Raises:
            ValueError: If `q` is not between 0 and 1.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, "M", t=0.2, half_width=0.05, seed=1)
            >>> low, high = result.quantile([0.05, 0.95])
            >>> bool(low < result.quantile(0.5) < high)
            True
        """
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
        """Give every field as plain JSON.

        Returns:
            The fields and `pmf`, with None for each number that is not finite.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, "M", t=0.2, half_width=0.05, seed=1)
            >>> result.to_dict()["pmf"] == result.pmf.tolist()
            True
        """
        return super().to_dict() | {"pmf": storage.to_plain(self.pmf)}

    def to_frame(self) -> pd.DataFrame:
        """Make a table with one row for each value.

        Returns:
            The columns `value`, `pmf` and `cdf`, and the band as `cdf_low` and `cdf_high`.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, "M", t=0.2, half_width=0.05, seed=1)
            >>> len(result.to_frame()) == len(result.values)
            True
        """
        import pandas as pd

        low, high = self.band
        columns = {"value": self.values, "pmf": self.pmf, "cdf": self.cdf}
        return pd.DataFrame(columns | {"cdf_low": low, "cdf_high": high})

    @classmethod
    def _from_record(cls, record: storage.Record) -> Distribution:
        shape = fields.read_fields(record, {"values": fields.some_numbers})["values"].shape
        chances = fields.finite(shape)
        fields.read_fields(record, {"pmf": chances}, may_lack=["pmf"])
        return fields.as_result(cls, record, values=fields.some_numbers, cdf=chances)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "cdf",
        bins: int | ArrayLike | None = None,
        rate_equations: bool = True,
    ) -> Axes:
        """Draw the distribution, beside the rate equations' value.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            kind: "cdf" is the cumulative probability with its confidence band. "pmf" is a bar for
                each value if up to 500 bars span them all, and otherwise a histogram.
            bins: For "pmf", a number of bins or their edges, as in `numpy.histogram`. A number
                gives bins that hold whole counts, and so at most one for each count.
            rate_equations: Whether to mark the deterministic value with a dashed line, where it
                is known.

        Returns:
            The axes.

        Raises:
            ValueError: If `kind` is unknown, or `bins` is wrong.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, "M", t=0.2, half_width=0.05, seed=1)
            >>> result.plot(kind="pmf").get_xlabel()
            'mRNA at t = 0.2 seconds (molecules)'
        """
        from mlssa.plotting.distributions import Cdf, plot_distribution
        from mlssa.plotting.series import measure_of

        measure = measure_of(self.of, None, self.units.get(self.of))
        name = with_unit(self._caption(self.of, self.t), measure)
        solved = self.rate_equations if rate_equations else math.nan
        cdf = Cdf(self.values, self.cdf, self.pmf, self.half_width, self._error_name)
        if self._is_solved and np.asarray(bins).ndim == 0:
            cdf = cdf.bulk()
        drawn = None if self._is_empty else cdf
        return plot_distribution(ax, name, drawn, kind, bins, solved, self._shortfall)

    def _summary(self) -> Summary:
        headline = f"Distribution of {self._called(self.of)} {self._at(self.of, self.t)}"
        run = self._run_remarks(sum(level.paths for level in self.levels), self.method)
        if self._is_empty:
            return Summary(f"{headline}: {NO_ESTIMATE}", run, [], self.notices)
        remarks = [self._band_remark("cumulative probability")]
        if math.isfinite(self.rate_equations):
            solved = solved_text(self.rate_equations, self.units.get(self.of))
            remarks.append(f"The rate equations give: {solved}")
        value = with_unit("are at or below", self.units.get(self.of))
        rows = [
            (percent(q), significant(self.quantile(q), 6), self._quantile_span(q))
            for q in QUANTILES_SHOWN
        ]
        header = "of cells", value, self._interval_heading
        if self._is_solved and all(span == f"{x} to {x}" for _, x, span in rows):
            rows = [(share, x, MISSING) for share, x, _ in rows]
        table = Table("", header, ">>>", rows).compact()
        return Summary(headline, [*remarks, *run], [table], self.notices)

    def _quantile_span(self, q: float) -> str:
        """Where the true quantile may lie. Past the ends of the band, the samples say nothing."""
        below, above = q - self.half_width, q + self.half_width
        least, most = self.bounds.get(self.of, (-math.inf, math.inf))
        low = significant(least := self.quantile(below) if below > 0 else least, 6)
        high = significant(most := self.quantile(above) if above < 1 else most, 6)
        if math.isinf(least):
            return "unknown" if math.isinf(most) else f"{high} or less"
        return f"{low} or more" if math.isinf(most) else f"{low} to {high}"
