"""The fields of `Trajectories`, from the JSON that streaming.py writes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.errors import ModelError, Notice
from mlssa.model.internal import make_model, network_of
from mlssa.model.model import Model
from mlssa.model.network import MAX_COUNT, Labels, Network
from mlssa.results.fields import (
    LABELS,
    Reader,
    list_of,
    mapping_of,
    numbers,
    optional,
    read_fields,
    size,
    step,
    such_that,
    text,
    whole,
)
from mlssa.results.path_values import Recorded, WithoutModel
from mlssa.results.storage import Record
from mlssa.runtime.path_starts import Column, EventMemory
from mlssa.sbml.loading import loads

_NO_MODEL = Notice(
    "no_model",
    "These paths were saved without their model. They have their counts, variables and saved "
    "quantities, but no other parameters, concentrations, rates, rules or path statistics.",
)
_OTHER_MODEL = Notice(
    "model_changed",
    "The model in the file no longer reads as the one that these paths were simulated with.",
)
_RECORD_FIRST = "Name it before they are saved, as in simulate(..., of='peak(X)')."


def _are_whole(array: NDArray[np.float64], most: float = MAX_COUNT) -> bool:
    return bool(((array >= 0) & (array <= most) & (array == np.floor(array))).all())


def _increase(times: NDArray[np.float64]) -> bool:
    return bool(len(times) and times[0] >= 0 and times[-1] < np.inf and (np.diff(times) > 0).all())


_METHODS = ("direct", "tau-leap", "hybrid")
_FIELDS = {
    "times": such_that(numbers([None]), _increase, "finite numbers that increase from 0 or later"),
    "species": such_that(list_of(text), lambda ids: len({*ids}) == len(ids), "different ids"),
    "method": such_that(text, _METHODS.__contains__, " or ".join(_METHODS)),
    "tau": optional(step),
    "seed": whole,
    "seconds": size,
    "earlier_runs": whole,
    "sbml": such_that(text, lambda sbml: sbml.lstrip().startswith("<"), "SBML"),
    **LABELS,
}
_OPTIONAL = ("earlier_runs", "sbml", "names", "time_unit", "kinds", "units", "bounds")


def path_fields(record: Record) -> dict[str, Any]:
    saved = read_fields(record, _FIELDS, may_lack=_OPTIONAL)
    times, species, notices = saved["times"], saved["species"], saved["notices"]
    table = numbers([None, len(times), len(species)])
    saved |= read_fields(record, {"counts": such_that(table, _are_whole, "whole numbers from 0")})
    counts = saved["counts"]
    series = mapping_of(numbers(counts.shape[:2]))
    saved |= read_fields(record, {"variables": series, "quantities": series})
    fields = {name: saved[name] for name in ("variables", "method", "tau", "seed", "seconds")}
    fields |= {"times": times, "counts": counts.astype(np.int64)}
    fields["_earlier_runs"] = saved.get("earlier_runs", 0)
    if "sbml" not in saved:
        without = WithoutModel(_outline(saved), saved["model_digest"], saved["quantities"])
        notices = _with(notices, _NO_MODEL)
        return fields | {"model": None, "notices": notices, "_without_model": without}
    model = _model(saved["sbml"])
    network, ids = network_of(model), {*species, *saved["variables"]}
    if model.species != species or not set(network.state_ids) <= ids <= network.settable.keys():
        raise ValueError("its fields 'species' and 'variables' are not those of its model")
    changed = [_OTHER_MODEL] * (model.digest != saved["model_digest"])
    end = float(times[-1])
    readers = {"recorded": series, "events": optional(_events(model, len(counts), end))}
    recorded, events = read_fields(record, readers).values()
    for id_ in recorded:
        if id_.startswith(("firings(", "reverse ")) and _are_whole(recorded[id_]):
            recorded[id_] = recorded[id_].astype(np.int64)
    return fields | {
        "model": model,
        "notices": _with(notices, *changed),
        "_recorded": Recorded(recorded, _RECORD_FIRST),
        "_memory": None if events is None else (end, events),
    }


def _with(notices: tuple[Notice, ...], *more: Notice) -> tuple[Notice, ...]:
    return (*notices, *(notice for notice in more if notice not in notices))


def _model(sbml: str) -> Model:
    try:
        return loads(sbml)
    except ModelError as error:
        raise ValueError(f"its field 'sbml' cannot be read ({str(error).rstrip('.')})") from None


def _outline(saved: Record) -> Model:
    species, variables = saved["species"], tuple(saved["variables"])
    if len(ids := dict.fromkeys(species + variables, 0.0)) < len(species + variables):
        raise ValueError("its fields 'species' and 'variables' share an id")
    names = {id_: name for id_, name in saved.get("names", {}).items() if id_ in ids}
    labels = Labels(names, saved.get("time_unit"))
    return make_model(Network(species, variables, (), name=saved["model_name"], labels=labels), ids)


def _events(model: Model, paths: int, end: float) -> Reader:
    """The kernels trust these numbers."""
    events = network_of(model).events
    delayed = [place for place, event in enumerate(events) if event.delay]

    def are_waiting(rows: NDArray[np.float64]) -> bool:
        return not len(rows) or bool(
            rows.shape[1] >= Column.VALUES
            and _are_whole(rows[:, Column.PATH], paths - 1)
            and (np.diff(rows[:, Column.PATH]) >= 0).all()
            and np.isin(rows[:, Column.EVENT], delayed).all()
            and (rows[:, Column.DUE] >= end).all()
        )

    readers = {
        "triggers": such_that(numbers([paths, len(events)]), lambda a: _are_whole(a, 1), "0 or 1"),
        "pending": such_that(numbers([None, None]), are_waiting, "events that its paths wait for"),
    }

    def read(plain: Any, name: str) -> EventMemory:
        triggers, pending = read_fields(plain, readers, name).values()
        return EventMemory(
            triggers.astype(bool), pending if len(pending) else np.empty((0, Column.VALUES))
        )

    return read
