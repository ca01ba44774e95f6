"""Sample paths as a pandas table or an xarray dataset."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mlssa.model.internal import network_of
from mlssa.results.path_values import PathValues

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def as_frame(result: PathValues, rules: bool, names: bool = False) -> pd.DataFrame:
    import pandas as pd

    paths, times = result.counts.shape[:2]
    series = result._series(rules)
    path, time = _axis_names(series)
    labels = {path: np.repeat(np.arange(paths), times), time: np.tile(result.times, paths)}
    frame = pd.DataFrame(labels | {id_: array.ravel() for id_, array in series.items()})
    if names:
        named = {id_: name for id_, name in result._outline.names.items() if id_ in series}
        frame = frame.rename(columns=_fit_as_headings(named, frame.columns))
    return frame


def as_dataset(result: PathValues) -> xr.Dataset:
    try:
        import xarray as xr
    except ImportError:
        raise ImportError("to_xarray needs xarray. Run: pip install xarray") from None

    def known(**attributes: Any) -> dict[str, Any]:
        return {key: value for key, value in attributes.items() if value is not None}

    model, series, network = result._outline, result._series(), network_of(result._outline)
    path, time = axes = _axis_names(series)
    # A real-valued species may stand for anything, such as a voltage.
    counted = network.species if network.signed_boundary else network.substances
    units = dict.fromkeys(counted, "molecules")
    return xr.Dataset(
        {
            id_: (axes, array, known(long_name=model.names.get(id_), units=units.get(id_)))
            for id_, array in series.items()
        },
        coords={
            path: np.arange(len(result.counts)),
            time: (time, result.times, known(units=model.time_unit)),
        },
        attrs=known(model=model.name, method=result.method, seed=result.seed, tau=result.tau),
    )


def _axis_names(taken: Collection[str]) -> tuple[str, str]:
    def free(name: str) -> str:
        return free(name + "_") if name in taken else name

    return free("path"), free("time")


def _fit_as_headings(names: Mapping[str, str], columns: Iterable[str]) -> dict[str, str]:
    """The names that tell their columns apart, and that no spreadsheet would compute."""
    uses = Counter([*columns, *names.values()])
    return {id_: name for id_, name in names.items() if uses[name] == 1 and name[0] not in "=+-@"}
