"""What has to settle: the observables, and every id that can affect them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr
from mlssa.model.network import MAX_COUNT
from mlssa.questions.long_run import mixing
from mlssa.questions.long_run.structure import Structure
from mlssa.runtime.reach import Reach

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
    def late(self) -> Floats:
        return self.states[:, mixing.LATE]

    def extreme_means(self, place: int) -> tuple[float, float]:
        """Of one coordinate over the late part of a path."""
        means = self.values[place, mixing.LATE].mean(axis=0)
        return float(means.min()), float(means.max())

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
        self._start, self._initial = initial, self._values(initial[:, None, None])

    def without_effect(self, states: Floats) -> set[str]:
        """The ids that go on changing but no longer matter, from `states` as for `Reach`."""
        reach = Reach(self.structure.runnable, states)
        return reach.without_effect(self._observables, self._timers) & {*self.structure.ids}

    def saturates(self, name: str, states: Floats) -> bool:
        """Whether an id would no longer matter if it were far larger than in `states`."""
        if name not in self.structure.ids or name in self._timers:
            return False
        row, grown = self.structure.rows[self.structure.ids.index(name)], states.copy()
        grown[row] = np.copysign(MAX_COUNT / 2, states[row])
        return name in self.without_effect(grown)

    def without(self, ids: set[str]) -> Coordinates:
        return Coordinates(
            self.structure.without(ids), self._observables, self._timers, self._start
        )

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
