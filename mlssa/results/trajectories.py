"""The result of `simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlssa.display.text import counted
from mlssa.errors import MlssaWarning, Notice
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbols_in
from mlssa.model.internal import network_of, values_of
from mlssa.model.model import Model
from mlssa.model.quantity import parse_quantity

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_DRAWN = 10  # species: matplotlib has this many distinct colours


class _BadKey(KeyError, ValueError):
    """A failed look-up, which is also a wrong argument like any other faulty formula."""

    __str__ = ValueError.__str__  # KeyError would put the message in quotes


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories:
    """Sample paths. `trajectories["P + 2*D"]` is any expression's values, as paths × times.

    counts: paths × times × species.
    variables: paths × times for each parameter or boundary species that an event assigns.
    tau: the leap step, or None for exact and hybrid paths.
    """

    model: Model
    times: NDArray[np.float64]
    counts: NDArray[np.int64]
    variables: Mapping[str, NDArray[np.float64]]
    method: str
    tau: float | None
    seed: int
    seconds: float
    notices: tuple[Notice, ...]

    __iter__ = None  # or Python would try to iterate with __getitem__(0)

    @property
    def species(self) -> tuple[str, ...]:
        """The ids along the last axis of `counts`."""
        return self.model.species

    def __getitem__(self, expression: str) -> NDArray[Any]:
        network = network_of(self.model)
        try:
            formula, notices = parse_quantity(expression, network)
        except ValueError as error:
            raise _BadKey(str(error)) from None
        for notice in notices:
            warnings.warn(notice.message, MlssaWarning, stacklevel=2)
        if formula.op == "symbol" and formula.value in self.species:
            return self.counts[:, :, self.species.index(formula.value)]
        (inlined,) = network.evaluable([formula], "count")
        used = symbols_in(inlined)
        counts = {
            id_: self.counts[:, :, index].astype(float)
            for index, id_ in enumerate(self.species)
            if id_ in used
        }
        (value,) = evaluate(
            [inlined], {**values_of(self.model), **counts, **self.variables}, self.times
        )
        return np.broadcast_to(value, self.counts.shape[:2]).astype(float)

    def to_frame(self) -> pd.DataFrame:
        """A tidy table: one row for each path and time, and one column for each species.

        The first two columns are "path" and "time", with "_" added if a species has that id.
        """
        import pandas as pd

        paths, times = self.counts.shape[:2]
        path, time = self._axis_names()
        labels = {path: np.repeat(np.arange(paths), times), time: np.tile(self.times, paths)}
        return pd.DataFrame(labels | {id_: array.ravel() for id_, array in self._series().items()})

    def to_xarray(self) -> xr.Dataset:
        """A dataset with one variable for each species, over the dimensions of `to_frame`."""
        try:
            import xarray as xr
        except ImportError:
            raise ImportError("to_xarray needs xarray. Run: pip install xarray") from None

        path, time = axes = self._axis_names()
        step = {} if self.tau is None else {"tau": self.tau}
        return xr.Dataset(
            {id_: (axes, array) for id_, array in self._series().items()},
            coords={path: np.arange(len(self.counts)), time: self.times},
            attrs={"model": self.model.name, "method": self.method, "seed": self.seed, **step},
        )

    def _series(self) -> dict[str, NDArray[Any]]:
        counts = {id_: self.counts[:, :, index] for index, id_ in enumerate(self.species)}
        return {**counts, **self.variables}

    def _axis_names(self) -> tuple[str, str]:
        def free(name: str) -> str:
            return free(name + "_") if name in self.species or name in self.variables else name

        return free("path"), free("time")

    def plot(
        self, ax: Axes | None = None, *, of: str | Sequence[str] | None = None, paths: int = 20
    ) -> Axes:
        """Draw the first `paths` paths on `ax`, or on a new figure, and return the axes.

        of: the expressions to draw; by default the species, or the first ten of them.
        """
        from mlssa.plotting.trajectories import plot_trajectories

        if paths < 1:
            raise ValueError(f"paths must be at least 1, not {paths}.")
        names = [of] if isinstance(of, str) else list(of or self.species[:_MOST_DRAWN])
        unit = "molecules" if set(names) <= set(self.species) else "value"
        return plot_trajectories(ax, self.times, names, [self[n][:paths] for n in names], unit)

    def __repr__(self) -> str:
        paths, times, species = self.counts.shape
        name = f" of {self.model.name!r}" if self.model.name else ""
        step = "" if self.tau is None else f" with tau {self.tau:g}"
        return (
            f"<Trajectories{name}: {counted(paths, 'path')}, {counted(times, 'time')}, "
            f"{species} species; {self.method}{step}, seed {self.seed}>"
        )
