"""Path statistics of paths that have been simulated, by running them again from their seed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.model.path_statistics import Record
from mlssa.sampling.ensemble import Ensemble

# Of a variable's largest size. A rate rule's solver may take other steps, each with an error.
_SOLVER_ERROR = 1e-5

Records = Mapping[str, Record]


class Replay:
    """Gives each id that some records add to the model, as paths × times.

    drawn: the paths, which kept `records`.
    again: runs them with other records, or is None if those would change them.
    """

    def __init__(
        self, drawn: Ensemble, records: Records, again: Callable[[Records], Ensemble] | None
    ) -> None:
        self._series, self._events = drawn.series(), drawn.effort.events
        self._first, self._kept, self._again = dict(records), set(records), again
        self._checked = list(self._series)

    def __call__(self, records: Records) -> Mapping[str, NDArray[Any]]:
        if missing := {id_: record for id_, record in records.items() if id_ not in self._kept}:
            drawn = self._again and self._again(self._first | missing)
            if not (drawn and self._repeats(drawn)):
                raise ValueError(
                    "these paths did not record that path statistic, and recording it now would "
                    "change them. Name it beforehand, as in simulate(..., of='peak(X)')."
                )
            new = drawn.series().items()
            self._series |= {id_: each.copy() for id_, each in new if id_ not in self._series}
            self._kept.update(missing)
        return self._series

    def _repeats(self, drawn: Ensemble) -> bool:
        new = drawn.series()
        same = (_agree(self._series[id_], new[id_]) for id_ in self._checked)
        return drawn.effort.events == self._events and all(same)


def _agree(old: NDArray[Any], new: NDArray[Any]) -> bool:
    if old.dtype.kind == "i":
        return np.array_equal(old, new)
    size = np.abs(old).max(initial=0.0, where=np.isfinite(old))
    return np.allclose(old, new, rtol=0.0, atol=_SOLVER_ERROR * size, equal_nan=True)
