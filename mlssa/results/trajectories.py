"""The result of `simulate`."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlssa.display.labels import captions, with_unit
from mlssa.display.text import counted
from mlssa.errors import MlssaWarning, Notice
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, symbol, symbols_in
from mlssa.model.internal import network_of, values_of
from mlssa.model.model import Model
from mlssa.model.path_statistics import Record
from mlssa.model.quantity import Quantity, every_species, parse_quantity

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_DRAWN = 10  # species: matplotlib has this many distinct colours

_Series = Mapping[str, NDArray[Any]]


class _BadKey(KeyError, ValueError):
    """A failed look-up, which is also a wrong argument like any other faulty formula."""

    __str__ = ValueError.__str__  # KeyError would put the message in quotes


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories:
    """Sample paths. `trajectories["P + 2*D"]` is any expression's values, as paths × times.

    That includes path statistics such as `"peak(X)"`, which cover the whole path up to each time.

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
    # From records and the paths' own ids, to the ids that path statistics read.
    _recorded: Callable[[Mapping[str, Record], _Series], _Series] | None = None

    __iter__ = None  # or Python would try to iterate with __getitem__(0)

    @property
    def species(self) -> tuple[str, ...]:
        """The ids along the last axis of `counts`."""
        return self.model.species

    def __getitem__(self, expression: str) -> NDArray[Any]:
        quantity = self._parse(expression)
        return self._evaluate([quantity.formula], quantity.records)[0]

    def _parse(self, expression: str) -> Quantity:
        try:
            quantity = parse_quantity(expression, network_of(self.model), values_of(self.model))
        except ValueError as error:
            raise _BadKey(str(error)) from None
        for notice in quantity.notices:
            warnings.warn(notice.message, MlssaWarning, stacklevel=3)
        return quantity

    def _kept(self, records: Mapping[str, Record]) -> dict[str, NDArray[Any]]:
        """The ids that these records add to the model."""
        if not records:
            return {}
        if not self._recorded:
            raise _BadKey("only paths that simulate() returned have path statistics.")
        return dict(self._recorded(records, self._series()))

    def _evaluate(
        self, formulas: Sequence[Expr], records: Mapping[str, Record] | None = None
    ) -> list[NDArray[Any]]:
        counts = self._counts() | self._kept(records or {})
        plain = {symbol(id_): counts[id_] for id_ in symbols_in(*formulas) if id_ in counts}
        others = [formula for formula in formulas if formula not in plain]
        inlined = network_of(self.model).evaluable(others, "count")
        used = {id_: counts[id_].astype(float) for id_ in symbols_in(*inlined) if id_ in counts}
        values = evaluate(inlined, {**values_of(self.model), **used, **self.variables}, self.times)
        arrays = (np.broadcast_to(value, self.counts.shape[:2]).astype(float) for value in values)
        found = plain | dict(zip(others, arrays, strict=True))
        return [found[formula] for formula in formulas]

    def to_frame(self, rules: bool = False, names: bool = False) -> pd.DataFrame:
        """A tidy table: one row for each path and time, and one column for each species.

        The first two columns are "path" and "time", with "_" added if another column has that id.

        rules: add a column for each id that a rule defines.
        names: head a column with its SBML name, where that is no other column's name or id.
        """
        import pandas as pd

        paths, times = self.counts.shape[:2]
        series = self._series(rules)
        path, time = _axis_names(series)
        labels = {path: np.repeat(np.arange(paths), times), time: np.tile(self.times, paths)}
        frame = pd.DataFrame(labels | {id_: array.ravel() for id_, array in series.items()})
        if names:
            named = {id_: name for id_, name in self.model.names.items() if id_ in series}
            frame = frame.rename(columns=_fit_as_headings(named, frame.columns))
        return frame

    def to_xarray(self) -> xr.Dataset:
        """A dataset with one variable for each species, over the dimensions of `to_frame`.

        Each has the attributes `long_name` and `units`, where those are known.
        """
        try:
            import xarray as xr
        except ImportError:
            raise ImportError("to_xarray needs xarray. Run: pip install xarray") from None

        def known(**attributes: Any) -> dict[str, Any]:
            return {key: value for key, value in attributes.items() if value is not None}

        model, series = self.model, self._series()
        path, time = axes = _axis_names(series)
        units = dict.fromkeys(self._in_molecules(), "molecules")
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

    def _counts(self) -> dict[str, NDArray[Any]]:
        return {id_: self.counts[:, :, index] for index, id_ in enumerate(self.species)}

    def _series(self, rules: bool = False) -> dict[str, NDArray[Any]]:
        return {**self._counts(), **self.variables, **(self._rules() if rules else {})}

    def _rules(self) -> dict[str, NDArray[Any]]:
        ids = self.model.rules
        return dict(zip(ids, self._evaluate([symbol(id_) for id_ in ids]), strict=True))

    def _in_molecules(self) -> set[str]:
        """A real-valued species may stand for anything, such as a voltage."""
        network = network_of(self.model)
        return set(network.species if network.signed_boundary else network.substances)

    def plot(
        self, ax: Axes | None = None, *, of: str | Sequence[str] | None = None, paths: int = 20
    ) -> Axes:
        """Draw the first `paths` paths on `ax`, or on a new figure, and return the axes.

        of: the quantities to draw; by default the species, or the first ten of them.
        """
        from mlssa.plotting.trajectories import plot_trajectories

        if paths < 1:
            raise ValueError(f"paths must be at least 1, not {paths}.")
        network = network_of(self.model)
        texts = [of] if isinstance(of, str) else list(of or every_species(network)[:_MOST_DRAWN])
        quantities = list(map(self._parse, texts))
        if all(re.fullmatch(r"\[[^][]*\]", text.strip()) for text in texts):
            unit = "concentration"
        else:
            # The rate of `X ->` with the law X is that symbol too, but is no number of molecules.
            ids = {network.lexicon.sole_id(text) for text in texts}
            unit = "molecules" if ids <= self._in_molecules() else "value"
        names = captions(texts, network.lexicon.labels(texts))
        series = [self._evaluate([each.formula], each.records)[0][:paths] for each in quantities]
        across = with_unit("time", self.model.time_unit)
        return plot_trajectories(ax, self.times, names, series, across, unit)

    def __repr__(self) -> str:
        paths, times, species = self.counts.shape
        name = f" of {self.model.name!r}" if self.model.name else ""
        step = "" if self.tau is None else f" with tau {self.tau:g}"
        return (
            f"<Trajectories{name}: {counted(paths, 'path')}, {counted(times, 'time')}, "
            f"{species} species; {self.method}{step}, seed {self.seed}>"
        )


def _axis_names(taken: Collection[str]) -> tuple[str, str]:
    def free(name: str) -> str:
        return free(name + "_") if name in taken else name

    return free("path"), free("time")


def _fit_as_headings(names: Mapping[str, str], columns: Iterable[str]) -> dict[str, str]:
    """The names that tell their columns apart, and that no spreadsheet would compute."""
    uses = Counter([*columns, *names.values()])
    return {id_: name for id_, name in names.items() if uses[name] == 1 and name[0] not in "=+-@"}
