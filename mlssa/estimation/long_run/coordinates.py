"""What has to settle: the observables, and every id that can affect them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.estimation.long_run.structure import Structure
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr

_NEGLIGIBLE, _ROUND_OFF = 1e-6, 1e-12  # of how far a coordinate has come, and of its size


@dataclass(frozen=True)
class Courses:
    """Of paths, at `mixing.times`.

    states: the state's rows × times × paths.
    values: coordinates × times × paths.
    reach: how far each coordinate has got from where it began.
    """

    states: Floats
    values: Floats
    reach: Floats
    time: float

    @property
    def ends(self) -> Floats:
        return self.states[:, -1]

    @property
    def floors(self) -> Floats:
        """For each coordinate, a change too small to matter."""
        return _NEGLIGIBLE * self.reach + _ROUND_OFF * np.abs(self.values).max(axis=(1, 2))


class Coordinates:
    """A timer counts as the time from now."""

    def __init__(
        self, structure: Structure, observables: dict[Expr, str], timers: set[str], initial: Floats
    ) -> None:
        self.structure, self._observables, self._timers = structure, observables, timers
        self.names = [*structure.ids, *observables.values()]
        self._time_row = structure.runnable.system.time_row
        self._initial = self._values(initial[:, None, None])

    def of(self, states: Floats) -> Courses:
        values = self._values(states)
        reach = np.abs(values - self._initial).max(axis=(1, 2))
        return Courses(states, values, reach, float(states[self._time_row, -1, 0]))

    def _values(self, states: Floats) -> Floats:
        time, structure = states[self._time_row], self.structure
        observed = evaluate(self._observables, structure.runnable.values_at(states), time)
        ids = [
            states[row] - time * (id_ in self._timers)
            for id_, row in zip(structure.ids, structure.rows, strict=True)
        ]
        return np.nan_to_num(np.broadcast_arrays(*ids, *observed), posinf=0.0, neginf=0.0)
