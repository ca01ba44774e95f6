"""The fields of `Trajectories`, from the JSON that streaming.py writes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.errors import ModelError, Notice
from mlssa.model.internal import make_model, network_of
from mlssa.model.model import Model
from mlssa.model.network import MAX_COUNT, Labels, Network
from mlssa.results.path_values import Recorded, WithoutModel
from mlssa.results.storage import Record, to_labels, to_notices
from mlssa.runtime.path_starts import DUE, EVENT, PATH, VALUES, EventMemory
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


def path_fields(record: Record) -> dict[str, Any]:
    times, species = _times(record["times"]), _ids(record["species"], "species")
    counts = _array(record["counts"], "counts", (None, len(times), len(species)))
    if not _are_whole(counts, MAX_COUNT):
        raise ValueError("its counts are not all whole numbers of 0 or more")
    if record["method"] not in ("direct", "tau-leap", "hybrid"):
        raise ValueError(f"its method, {record['method']!r:.40}, is not one of simulate's")
    shape = counts.shape[:2]
    variables, notices = _series(record["variables"], "variables", shape), record["notices"]
    fields = {
        "times": times,
        "counts": counts.astype(np.int64),
        "variables": variables,
        "method": record["method"],
        "tau": None if record["tau"] is None else float(record["tau"]),
        "seed": _whole(record["seed"], "seed"),
        "seconds": float(record["seconds"]),
        "_earlier_runs": _whole(record.get("earlier_runs", 0), "earlier_runs"),
    }
    if "sbml" not in record:
        quantities = _series(record["quantities"], "quantities", shape)
        outline = _outline(record, species, tuple(variables))
        return fields | {
            "model": None,
            "notices": _with(to_notices(notices), _NO_MODEL),
            "_without_model": WithoutModel(outline, str(record["model_digest"]), quantities),
        }
    model = _model(record["sbml"])
    network, ids = network_of(model), {*species, *variables}
    if model.species != species or not set(network.state_ids) <= ids <= network.settable.keys():
        raise ValueError("its species and variables are not those of its model")
    changed = [_OTHER_MODEL] * (model.digest != record["model_digest"])
    recorded = _series(record["recorded"], "recorded", shape)
    for id_ in recorded:
        if id_.startswith(("firings(", "reverse ")) and _are_whole(recorded[id_], MAX_COUNT):
            recorded[id_] = recorded[id_].astype(np.int64)
    events, end = record["events"], float(times[-1])
    return fields | {
        "model": model,
        "notices": _with(to_notices(notices), *changed),
        "_recorded": Recorded(recorded, _RECORD_FIRST),
        "_memory": None if events is None else (end, _events(events, model, len(counts), end)),
    }


def _with(notices: tuple[Notice, ...], *more: Notice) -> tuple[Notice, ...]:
    return (*notices, *(notice for notice in more if notice not in notices))


def _array(plain: Any, name: str, shape: Sequence[int | None]) -> NDArray[np.float64]:
    """A length of None may be any."""
    wrong = ValueError(f"its field {name!r} is not a full table of numbers of the right size")
    if plain == [] and shape[0] in (0, None):
        return np.empty([length or 0 for length in shape])
    try:
        array = np.array(plain, dtype=float)
    except (TypeError, ValueError):
        raise wrong from None
    lengths = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or any(wanted not in (None, found) for wanted, found in lengths):
        raise wrong
    return array


def _are_whole(array: NDArray[np.float64], most: float) -> bool:
    return bool(((array >= 0) & (array <= most) & (array == np.floor(array))).all())


def _whole(plain: Any, name: str) -> int:
    if not isinstance(plain, int | float) or not 0 <= plain == int(plain):
        raise ValueError(f"its field {name!r} is not a whole number of 0 or more")
    return int(plain)


def _times(plain: Any) -> NDArray[np.float64]:
    times = _array(plain, "times", (None,))
    if not (len(times) and times[0] >= 0 and times[-1] < np.inf and (np.diff(times) > 0).all()):
        raise ValueError("its times are not finite numbers that increase from 0 or later")
    return times


def _ids(plain: Any, name: str) -> tuple[str, ...]:
    are_texts = isinstance(plain, list) and all(isinstance(id_, str) for id_ in plain)
    if not are_texts or len(set(plain)) < len(plain):
        raise ValueError(f"its field {name!r} is not a list of different ids")
    return tuple(plain)


def _series(plain: Any, name: str, shape: Sequence[int]) -> dict[str, NDArray[Any]]:
    if not isinstance(plain, dict):
        raise ValueError(f"its field {name!r} does not give values by name")
    return {key: _array(values, f"{name}: {key}", shape) for key, values in plain.items()}


def _model(text: Any) -> Model:
    if not (isinstance(text, str) and text.lstrip().startswith("<")):
        raise ValueError("its model is not SBML")
    try:
        return loads(text)
    except ModelError as error:
        raise ValueError(f"its model cannot be read ({str(error).rstrip('.')})") from None


def _outline(record: Record, species: tuple[str, ...], variables: tuple[str, ...]) -> Model:
    labels, ids = to_labels(record), _ids([*species, *variables], "variables")
    names = {id_: labels["names"][id_] for id_ in ids if id_ in labels["names"]}
    name = str(record["model_name"])
    network = Network(species, variables, (), name=name, labels=Labels(names, labels["time_unit"]))
    return make_model(network, dict.fromkeys(ids, 0.0))


def _events(plain: Record, model: Model, paths: int, end: float) -> EventMemory:
    """The kernels trust these numbers."""
    events = network_of(model).events
    triggers = _array(plain["triggers"], "triggers", (paths, len(events)))
    rows = plain["pending"]
    pending = _array(rows, "pending", (None, VALUES if rows == [] else None))
    delayed = [place for place, event in enumerate(events) if event.delay]
    if not (
        _are_whole(triggers, 1)
        and pending.shape[1] >= VALUES
        and _are_whole(pending[:, PATH], paths - 1)
        and (np.diff(pending[:, PATH]) >= 0).all()
        and np.isin(pending[:, EVENT], delayed).all()
        and (pending[:, DUE] >= end).all()
    ):
        raise ValueError("its events are not those of its model and its paths")
    return EventMemory(triggers.astype(bool), pending)
