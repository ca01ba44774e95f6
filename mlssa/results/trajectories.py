"""The result of `simulate`."""

from __future__ import annotations

import numbers
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from mlssa.display.text import counted
from mlssa.files import replacing
from mlssa.model.internal import network_of
from mlssa.model.quantity import as_quantity, every_species
from mlssa.results.path_reading import path_fields
from mlssa.results.path_values import PathValues, axis_names
from mlssa.results.storage import read_result
from mlssa.results.streaming import FORMAT, json_pieces

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories(PathValues):
    """Sample paths. `paths["P + 2*D"]` gives the values of any quantity, as paths × times.

    That includes path statistics such as `"peak(P)"`, which cover each path from time 0.

    Attributes:
        model: The model that was simulated. It is None only for an older file that lacks it.
        times: The times at which the paths were written down.
        counts: Molecules, as paths × times × species.
        variables: Paths × times for each other id that an event, a rate rule or a draw sets.
        method: `"direct"`, `"tau-leap"` or `"hybrid"`.
        tau: The longest leap step, or None for exact and hybrid paths.
        seed: The seed that repeats the run.
        seconds: How long the run took.
        notices: What was assumed, and what may need action.

    Examples:
        >>> import mlssa
        >>> paths = mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1], paths=5, seed=1)
        >>> paths
        <Trajectories of 'gene_expression': 5 paths, 2 times, 3 species; direct, seed 1>
        >>> paths["P + 2*D"].shape
        (5, 2)
    """

    def mean(self, of: str | Sequence[str] | None = None) -> NDArray[np.float64]:
        """The mean over the paths, at each time. For one with an error bar, use `estimate`.

        Args:
            of: A quantity or a list of them. By default every species. The mean of a condition
                such as `"M > 2"` is the share of paths on which it holds.

        Returns:
            A value for each time. For a list, and by default, quantities × times.

        Raises:
            ValueError: If `of` is empty, or holds something that is no quantity.

        Examples:
            >>> import mlssa
            >>> paths = mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1], paths=20)
            >>> paths.mean("M >= 0").tolist()
            [1.0, 1.0]
            >>> paths.mean().shape
            (3, 2)
        """
        return self._over_paths(of, 1, lambda values: values.mean(axis=0))

    def sd(self, of: str | Sequence[str] | None = None) -> NDArray[np.float64]:
        """The sample standard deviation between the paths, at each time.

        Its square has n − 1 in the denominator, so it is NaN for a single path.

        Args:
            of: A quantity or a list of them. By default every species.

        Returns:
            A value for each time. For a list, and by default, quantities × times.

        Raises:
            ValueError: If `of` is empty, or holds something that is no quantity.

        Examples:
            >>> import mlssa
            >>> paths = mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1], paths=20)
            >>> paths.sd(["M", "P + 2*D"])[:, 0].tolist()
            [0.0, 0.0]
        """
        return self._over_paths(of, 2, lambda values: values.std(axis=0, ddof=1))

    def _over_paths(
        self, of: Any, fewest: int, statistic: Callable[[NDArray[Any]], NDArray[np.float64]]
    ) -> NDArray[np.float64]:
        if of is None:
            network = network_of(self._outline)
            of = every_species(network) or [as_quantity(id_, network) for id_ in self.variables]
        elif not (isinstance(of, Iterable) and (of := of if isinstance(of, str) else list(of))):
            raise ValueError(f"of must be a quantity such as 'X', or a list of them, not {of!r}.")
        texts = [of] if isinstance(of, str) else of
        rows = np.full((len(texts), len(self.times)), np.nan)
        for row, text in zip(rows, texts, strict=True):
            if len(values := self[text]) >= fewest:
                with np.errstate(invalid="ignore"):
                    row[:] = statistic(values)
        return rows[0] if isinstance(of, str) else rows

    def to_frame(self, rules: bool = False, names: bool = False) -> pd.DataFrame:
        """A tidy table, with a row for each path and time.

        Args:
            rules: Whether to add a column for each id that a rule defines.
            names: Whether to head a column with its SBML name, where that is no other column's
                name or id.

        Returns:
            The columns "path" and "time", and then one for each species and variable. The first
            two have "_" added if another column has that id.

        Raises:
            ValueError: If `rules` is asked of an older file that lacks its model.

        Examples:
            >>> import mlssa
            >>> paths = mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1], paths=5)
            >>> paths.to_frame().columns.tolist()
            ['path', 'time', 'M', 'P', 'D']
        """
        import pandas as pd

        paths, times = self.counts.shape[:2]
        series = self._series(rules)
        path, time = axis_names(series)
        labels = {path: np.repeat(np.arange(paths), times), time: np.tile(self.times, paths)}
        frame = pd.DataFrame(labels | {id_: array.ravel() for id_, array in series.items()})
        if not names:
            return frame
        named = {id_: name for id_, name in self._outline.names.items() if id_ in series}
        uses = Counter([*frame.columns, *named.values()])
        # A heading must be unique, and must not look like a formula to a spreadsheet.
        usable = {name for name in named.values() if uses[name] == 1 and name[0] not in "=+-@"}
        return frame.rename(columns={id_: name for id_, name in named.items() if name in usable})

    def to_xarray(self) -> xr.Dataset:
        """A dataset over the dimensions "path" and "time".

        Returns:
            An array for each species and variable, with the attributes `long_name` and `units`
            where those are known.

        Raises:
            ImportError: If xarray is not installed.

        Examples:
            >>> import mlssa
            >>> paths = mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1], paths=5)
            >>> paths.to_xarray()["P"].dims
            ('path', 'time')
        """
        try:
            import xarray as xr
        except ImportError:
            raise ImportError("to_xarray needs xarray. Run: pip install xarray") from None

        def known(**attributes: Any) -> dict[str, Any]:
            return {key: value for key, value in attributes.items() if value is not None}

        model, series, network = self._outline, self._series(), network_of(self._outline)
        path, time = axes = axis_names(series)
        # A real-valued species may stand for anything, such as a voltage.
        counted = network.species if network.signed_boundary else network.substances
        units = dict.fromkeys(counted, "molecules")
        return xr.Dataset(
            {
                id_: (axes, array, known(long_name=model.names.get(id_), units=units.get(id_)))
                for id_, array in series.items()
            },
            coords={
                path: np.arange(len(self.counts)),
                time: (time, self.times, known(units=model.time_unit)),
            },
            attrs=known(model=model.name, method=self.method, seed=self.seed, tau=self.tau),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the paths and their model as a JSON file, which `load` reads.

        Args:
            path: The file. One that is already there is replaced once the new one is complete.

        Raises:
            OSError: If the file cannot be written.

        Examples:
            >>> import mlssa
            >>> mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1]).save("paths.json")
        """
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(json_pieces(self, list(self._saved_quantities)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file written by `save`, or by `mlssa simulate --json`.

        Args:
            path: The file.

        Returns:
            The paths, with their model and the path statistics that they had recorded. An older
            file has no model. It gives its saved quantities, and formulas of its species and
            variables.

        Raises:
            ValueError: If the file is damaged, holds something else, or has a newer format.
            OSError: If it cannot be read.

        Examples:
            >>> import mlssa
            >>> mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1]).save("paths.json")
            >>> paths = mlssa.Trajectories.load("paths.json")
            >>> mlssa.simulate(paths.model, [0.2, 0.3], start=paths)["[P]"].shape
            (1, 2)
        """
        return read_result(path, FORMAT, lambda record: cls(**path_fields(record)))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        of: str | Sequence[str] | None = None,
        paths: int = 20,
        panels: bool | None = None,
        rate_equations: bool = True,
    ) -> Axes:
        """Draw the paths, with the solution of the rate equations as a dashed line.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            of: The quantities to draw. By default the species, or if they do not fit, those
                that change most.
            paths: The most paths to draw. They are the first ones.
            panels: True gives each quantity a panel of its own, and False draws all in one. By
                default a new figure has panels where one would be crowded, and `ax` stays whole.
            rate_equations: Whether to draw the deterministic solution. It is left out where it
                cannot be found quickly, and for paths that went on from earlier ones.

        Returns:
            The axes, or the first of the panels. Its `figure` holds them all.

        Raises:
            ValueError: If `paths` is less than 1, or `of` holds something that is no quantity.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> paths = mlssa.simulate(model, [0, 0.1, 0.2, 0.3], paths=5, seed=1)
            >>> paths.plot().figure.savefig("paths.png")
            >>> len(paths.plot(of="M", paths=3, rate_equations=False).lines)
            3
        """
        from mlssa.results.path_plot import plot_paths

        if isinstance(paths, bool) or not isinstance(paths, numbers.Integral) or paths < 1:
            raise ValueError(f"paths must be at least 1, and a whole number, not {paths!r}.")
        solve = rate_equations and not self._earlier_runs
        return plot_paths(self._window(slice(paths)), ax, of, panels, solve)

    def __repr__(self) -> str:
        paths, times, species = self.counts.shape
        name = f" of {self._outline.name!r}" if self._outline.name else ""
        step = "" if self.tau is None else f" with tau {self.tau:g}"
        return (
            f"<Trajectories{name}: {counted(paths, 'path')}, {counted(times, 'time')}, "
            f"{species} species; {self.method}{step}, seed {self.seed}>"
        )
