"""The fields of `Trajectories`, from the JSON that streaming.py writes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.errors import ModelError, Notice
from mlssa.model.internal import make_model, network_of
from mlssa.model.model import Model
from mlssa.model.network import MAX_COUNT, Labels, Network
from mlssa.results import fields
from mlssa.results.fields import numbers, optional, read_fields, such_that, text
from mlssa.results.path_values import Recorded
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
_COMMON = ("seed", "seconds", "notices", "model_name", "model_digest", "names", "time_unit")
_FIELDS = {name: fields.COMMON[name] for name in _COMMON} | {
    "times": such_that(numbers([None]), _increase, "finite numbers that increase from 0 or later"),
    "species": such_that(fields.list_of(text), lambda s: len({*s}) == len(s), "different ids"),
    "method": such_that(text, _METHODS.__contains__, " or ".join(_METHODS)),
    "tau": optional(fields.step),
    "earlier_runs": fields.whole,
    "sbml": such_that(text, lambda sbml: sbml.lstrip().startswith("<"), "SBML"),
}


def path_fields(record: Record) -> dict[str, Any]:
    saved = read_fields(record, _FIELDS, may_lack=("earlier_runs", "sbml", "names", "time_unit"))
    times, species, notices = saved["times"], saved["species"], saved["notices"]
    table = such_that(numbers([None, len(times), len(species)]), _are_whole, "whole numbers from 0")
    counts = read_fields(record, {"counts": table})["counts"].astype(np.int64)
    series = fields.mapping_of(numbers(counts.shape[:2]))
    saved |= read_fields(record, {"variables": series, "quantities": series})
    run = {name: saved[name] for name in ("times", "variables", "method", "tau", "seed", "seconds")}
    run |= {"counts": counts, "_earlier_runs": saved.get("earlier_runs", 0)}
    if "sbml" not in saved:
        return run | {
            "model": None,
            "notices": _with(notices, _NO_MODEL),
            "_saved_outline": _outline(saved),
            "_saved_digest": saved["model_digest"],
            "_saved_quantities": saved["quantities"],
        }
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
    return run | {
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


def _events(model: Model, paths: int, end: float) -> fields.Reader:
    """The state of the events is checked in full, since the kernels use it as indices."""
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
