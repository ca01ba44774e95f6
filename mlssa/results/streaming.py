"""The JSON and CSV of paths, made piece by piece, since the text is many times their size."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.errors import ModelError
from mlssa.model.internal import network_of
from mlssa.model.quantity import as_quantity
from mlssa.results.path_values import PathValues, axis_names
from mlssa.results.storage import to_csv, to_plain, to_record

FORMAT = "mlssa.Trajectories"
# Numbers in a piece: enough to hide its fixed costs, while its text takes a few MB.
_PIECE_NUMBERS = 1 << 15


def csv_pieces(
    result: PathValues, expressions: Sequence[str], rules: bool = False
) -> Iterator[str]:
    """The table of `to_frame`, or its two labels and then the `expressions` and the `rules`."""
    import pandas as pd

    empty = result._window(slice(0))
    names = [*axis_names(empty._series(rules)), *empty._series(rules, expressions)]
    yield to_csv(pd.DataFrame(columns=names, dtype=float))
    paths, times = result.counts.shape[:2]
    rows = max(1, _PIECE_NUMBERS // len(names))
    path_step = max(1, rows // times)
    for path in range(0, paths, path_step):
        for time in range(0, times, rows):
            part = result._window(slice(path, path + path_step), slice(time, time + rows))
            numbers = np.arange(path, path + len(part.counts))
            columns = [np.repeat(numbers, len(part.times)), np.tile(part.times, len(numbers))]
            columns += [values.ravel() for values in part._series(rules, expressions).values()]
            frame = pd.DataFrame(dict(enumerate(columns)))
            yield frame.to_csv(index=False, header=False, lineterminator="\n")


def json_pieces(
    result: PathValues, expressions: Sequence[str], rules: bool = False
) -> Iterator[str]:
    """The saved form, with each field on a new line. path_reading.py reads it."""
    fields = ("times", "species", "counts", "variables", "method", "tau", "seed", "seconds")
    record = to_record(FORMAT, {})
    record |= {name: getattr(result, name) for name in (*fields, "notices")}
    model, network = result._outline, network_of(result._outline)
    texts = [*expressions, *(as_quantity(id_, network) for id_ in model.rules if rules)]
    record["quantities"] = {text: _Quantity(result, text) for text in texts}
    record |= {"model_name": model.name, "model_digest": result._model_digest}
    record["names"] = network.lexicon.labels([*result.species, *result.variables, *texts])
    record |= {"time_unit": model.time_unit, "earlier_runs": result._earlier_runs}
    if sbml := _sbml(result):
        events = result._events
        record["recorded"] = result._recorded({}, {}) if result._recorded else {}
        record["events"] = events and {
            "triggers": events.triggers.view(np.uint8),
            "pending": events.pending,
        }
        record["sbml"] = sbml
    yield from _value(record)
    yield "\n"


def _sbml(result: PathValues) -> str | None:
    """None if a formula is too large to write out, so that the paths are still saved."""
    try:
        return None if result.model is None else result.model.to_sbml()
    except ModelError:
        return None


class _Quantity:
    """Stands for `result[expression]`, and computes only the part that is asked for."""

    def __init__(self, result: PathValues, expression: str) -> None:
        self._result, self._expression = result, expression
        self.shape = result.counts.shape[:2]

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray[Any]:
        if isinstance(index[0], slice):
            return self._result._window(index[0])[self._expression]
        path, times = index
        return self._result._window(slice(path, path + 1), times)[self._expression][0]


def _value(value: Any) -> Iterator[str]:
    if isinstance(value, np.ndarray | _Quantity):
        yield from _array(value, ())
    elif isinstance(value, Mapping) and value:
        for position, (key, item) in enumerate(value.items()):
            yield f"{',' if position else '{'}\n{json.dumps(key)}: "
            yield from _value(item)
        yield "\n}"
    else:
        yield json.dumps(to_plain(value))


def _array(array: Any, at: tuple[int, ...]) -> Iterator[str]:
    """`array[at]` as nested lists, for a NumPy array or a `_Quantity`."""
    length, *item_shape = array.shape[len(at) :]
    items = _PIECE_NUMBERS // max(1, math.prod(item_shape))
    yield "["
    for start in range(0, length, items or 1):
        yield ",\n" if start else ""
        if items:
            part = array[(*at, slice(start, start + items))]
            plain = np.ma.masked_invalid(part).tolist()  # with None for what is not finite
            yield json.dumps(plain, check_circular=False)[1:-1]  # the items, without brackets
        else:
            yield from _array(array, (*at, start))
    yield "]"
