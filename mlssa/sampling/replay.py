"""Path statistics of paths that have been simulated, by running them again from their seed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.model.internal import network_of
from mlssa.model.model import Model
from mlssa.model.path_statistics import Record
from mlssa.sampling.ensemble import Ensemble

# A variable may differ by this share of its largest size, since the solver may take other steps.
_SOLVER_ERROR = 1e-5

Records = Mapping[str, Record]
Series = Mapping[str, NDArray[Any]]  # each id's values, as paths × times


class Replay:
    """Gives the ids that records add to a model.

    drawn: its paths, which kept `records`.
    again: runs them with other records, or is None if those would change them.
    """

    def __init__(
        self, model: Model, drawn: Ensemble, records: Records,
        again: Callable[[Records], Ensemble] | None,
    ) -> None:  # fmt: skip
        self._model, self._again, self._events = model, again, drawn.effort.events
        self._first, self._added = dict(records), added_ids(model, drawn) if records else {}

    def __call__(self, records: Records, paths: Series) -> Series:
        """`paths` has the model's own ids, which a second run must repeat."""
        if missing := {id_: record for id_, record in records.items() if id_ not in self._added}:
            drawn = self._again and self._again({**self._first, **missing})
            if not (drawn and self._repeats(drawn, paths)):
                raise ValueError(
                    "these paths did not record that path statistic, and recording it now would "
                    "change them. Name it beforehand, as in simulate(..., of='peak(X)')."
                )
            self._added |= added_ids(self._model, drawn)
        return self._added

    def _repeats(self, drawn: Ensemble, paths: Series) -> bool:
        new = drawn.series()
        same = (_agree(old, new[id_]) for id_, old in paths.items())
        return drawn.effort.events == self._events and all(same)


def added_ids(model: Model, drawn: Ensemble) -> dict[str, NDArray[Any]]:
    """The series that the paths recorded beside the model's own."""
    own = network_of(model).ids
    return {id_: each.copy() for id_, each in drawn.series().items() if id_ not in own}


def _agree(old: NDArray[Any], new: NDArray[Any]) -> bool:
    if old.dtype.kind == "i" or old.shape != new.shape:
        return np.array_equal(old, new)
    size = np.abs(old).max(initial=0.0, where=np.isfinite(old))
    return np.allclose(old, new, rtol=0.0, atol=_SOLVER_ERROR * size, equal_nan=True)
