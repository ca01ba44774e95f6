"""The result of `distribution` for two quantities."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlssa.display.labels import captions, with_names, with_unit
from mlssa.display.text import MISSING, NO_ESTIMATE, Summary, Table, percent, significant
from mlssa.errors import Notice
from mlssa.results import fields, storage
from mlssa.results.distribution import QUANTILES_SHOWN, CdfResult, Distribution
from mlssa.results.entries import place_of
from mlssa.results.ladder import Ladder, Level

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class JointDistribution(CdfResult):
    """The estimated distribution of two quantities together over cells, at one time.

    Attributes:
        values: For each of the two quantities, its increasing values.
        pmf: `pmf[i, j]` is the probability that the first quantity is `values[0][i]` and the
            second is `values[1][j]`. Where values were pooled, each stands for all those above the
            one before it.
        half_width: Every true joint cumulative probability lies within this distance of `cdf`, at
            the stated confidence.
        converged: Whether the target was met. If not, the error bars still hold, but are
            wider than was asked.
        method: The method that was used, such as "unbiased" or "direct".
        ladder: The steps of the levels, or None if there are only exact paths.
        levels: What was measured on each level.
        seed: The seed, which repeats the run.
        seconds: How long the run took.
        notices: What you should know about the result. Each has a `code` and a `message`.
        of: The two quantities.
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
        rate_equations: The deterministic value of each quantity, or NaN if it is not known.
        solver: "paths" if paths were sampled, or "master_equation" if that was solved. Then
            `half_width` bounds the error of truncating and solving, and `confidence` plays no part.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> result = mlssa.distribution(model, ["M", "P"], t=0.02, half_width=0.05, seed=1)
        >>> result.pmf.shape == tuple(map(len, result.values)), round(float(result.pmf.sum()), 1)
        (True, 1.0)
    """

    values: tuple[NDArray[np.float64], NDArray[np.float64]]
    pmf: NDArray[np.float64]
    half_width: float
    converged: bool
    method: str
    ladder: Ladder | None
    levels: tuple[Level, ...]
    seed: int
    seconds: float
    notices: tuple[Notice, ...]
    of: tuple[str, str]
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
    rate_equations: NDArray[np.float64] = dataclasses.field(
        default_factory=lambda: np.full(2, math.nan)
    )
    solver: str = "paths"

    _FORMAT = "mlssa.JointDistribution"

    @property
    def cdf(self) -> NDArray[np.float64]:
        """The probability that both quantities are at most their values.

        Returns:
            An array that is indexed as `pmf` is.
        """
        return np.minimum(self.pmf.cumsum(axis=0).cumsum(axis=1), 1.0)

    def marginal(self, name: str) -> Distribution:
        """Give the distribution of one of the two quantities, whatever the other is.

        Args:
            name: The quantity, as it was asked for or by its name.

        Returns:
            Its distribution, with the same `half_width`. Both marginals' bands hold at once.

        Raises:
            ValueError: If `name` is neither of the quantities.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, ["M", "P"], t=0.02, half_width=0.05, seed=1)
            >>> result.marginal("mRNA").of
            'M'
        """
        axis = place_of(name, self.of, self.names)
        of, shared = self.of[axis], dict(vars(self))
        cdf = np.minimum(shared.pop("pmf").sum(axis=1 - axis).cumsum(), 1.0)
        for field in ("names", "kinds", "units", "bounds"):
            shared[field] = {key: item for key, item in shared[field].items() if key == of}
        solved = float(self.rate_equations[axis])
        shared.update(of=of, values=self.values[axis], cdf=cdf, rate_equations=solved)
        return Distribution(**shared)

    def to_frame(self) -> pd.DataFrame:
        """Make a table with one row for each pair of values, with the second changing fastest.

        Returns:
            A column named after each quantity, and then `pmf` and `cdf`.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, ["M", "P"], t=0.02, half_width=0.05, seed=1)
            >>> list(result.to_frame().columns)
            ['M', 'P', 'pmf', 'cdf']
        """
        import pandas as pd

        chances = {"pmf": self.pmf, "cdf": self.cdf}
        headers = [f"({of})" if of in chances else of for of in self.of]
        columns = dict(zip(headers, np.meshgrid(*self.values, indexing="ij"), strict=True))
        return pd.DataFrame({name: grid.ravel() for name, grid in (columns | chances).items()})

    @classmethod
    def _from_record(cls, record: storage.Record) -> JointDistribution:
        values = fields.list_of(fields.some_numbers, 2)
        shape = [*map(len, fields.read_fields(record, {"values": values})["values"])]
        return fields.as_result(
            cls, record, values=values, pmf=fields.finite(shape),
            of=fields.list_of(fields.text, 2), rate_equations=fields.numbers([2]),
        )  # fmt: skip

    def plot(
        self,
        ax: Axes | None = None,
        *,
        bins: int | None = None,
        log: bool = False,
        rate_equations: bool = True,
    ) -> Axes:
        """Draw a heat map, with the first quantity across, and each marginal along its side.

        Args:
            ax: The matplotlib axes, whose space the map shares with the marginals. By default a
                new figure is made.
            bins: The most bins along each side. By default each count has its own, or there are
                60 where that would be too fine.
            log: Whether the colours follow the logarithm of the probability. That shows rare
                states, such as those between the two states of a switch.
            rate_equations: Whether to mark the deterministic values with a cross, where they are
                known.

        Returns:
            The axes of the heat map. Its `figure` holds the marginals too.

        Raises:
            ValueError: If `bins` is not a whole number from 1 to 2,000.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.distribution(model, ["M", "P"], t=0.02, half_width=0.05, seed=1)
            >>> result.plot().get_xlabel()
            'mRNA (molecules)'
        """
        from mlssa.plotting.heat_maps import HeatMap, plot_heat_map
        from mlssa.plotting.series import measure_of

        measures = [measure_of(of, None, self.units.get(of)) for of in self.of]
        labels = [*map(with_unit, captions(self.of, self.names), measures)]
        solved = np.where(rate_equations, self.rate_equations, math.nan)
        title = f"Joint distribution {self._when}\n{self._shortfall}".strip()
        drawn = HeatMap(self.values, self.pmf, labels, solved, is_sampled=not self._is_solved)
        return plot_heat_map(ax, drawn, title, bins, log)

    @property
    def _when(self) -> str:
        """Such as "at t = 2". A path statistic beside a state has no wording of its own."""
        first, second = (self._at(of, self.t) for of in self.of)
        return first if first == second else self._at("", self.t)

    def _correlation(self) -> float:
        """Pearson's, or NaN if either quantity has one value."""
        marginals = self.pmf.sum(axis=1), self.pmf.sum(axis=0)
        if min(map(np.count_nonzero, marginals)) < 2:
            return math.nan
        x, y = (v - np.average(v, weights=p) for v, p in zip(self.values, marginals, strict=True))
        return float(x @ self.pmf @ y / np.sqrt((x**2 @ marginals[0]) * (y**2 @ marginals[1])))

    def _summary(self) -> Summary:
        headline = f"Joint distribution of {' and '.join(map(self._called, self.of))} {self._when}"
        run = self._run_remarks(sum(level.paths for level in self.levels), self.method)
        if np.isnan(self.values[0]).all():
            return Summary(f"{headline}: {NO_ESTIMATE}", run, [], self.notices)
        remarks = [self._band_remark("joint cumulative probability")]
        if math.isfinite(correlation := self._correlation()):
            remarks.append(f"Correlation between cells: about {correlation:z.2f}")
        rows = [
            (
                of,
                *(significant(value, 6) for value in self.marginal(of).quantile(QUANTILES_SHOWN)),
                self.units.get(of, MISSING),
            )
            for of in self.of
        ]
        header = "of", *map(percent, QUANTILES_SHOWN), "unit"
        caption = "The values that these shares of cells are at or below"
        table = Table(caption, header, f"<{'>' * len(QUANTILES_SHOWN)}<", rows).compact()
        return Summary(headline, [*remarks, *run], [with_names(table, self.names)], self.notices)
