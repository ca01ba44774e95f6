"""What has to settle, and its values on trial paths over the second half of a span."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.deterministic.rate_equations import Floats
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr
from mlssa.model.network import MAX_COUNT
from mlssa.questions.long_run.structure import Structure
from mlssa.runtime.reach import NEAR_LIMIT, Reach

QUARTER = 16  # Readings in a quarter of the span: about three in each relaxation time.


def reading_times(start: float, span: float) -> Floats:
    """In the span's last two quarters. They are uneven, so that no cycle can hide between them."""
    counts = np.arange(2 * QUARTER)
    places = counts + counts**2 * (1 + 5**0.5) / 2 % 1
    return start + span / 2 * (1 + places / len(places))


def early_times(start: float, span: float) -> Floats:
    """They catch a rise and fall, as of a drug that is absorbed and then cleared."""
    return start + span / 4.0 ** np.arange(3, 0, -1)


@dataclass(frozen=True)
class Coordinates:
    """The ids that can affect the observables, followed by the observables themselves.

    timers: the ids that hold a time. Their coordinate is that time less the present one.
    initial: the model's initial state.
    early: states on the way from there (rows × times × paths), which show how far each one moves.
    """

    structure: Structure
    observables: dict[Expr, str]
    timers: set[str]
    initial: Floats
    early: Floats

    @property
    def names(self) -> list[str]:
        return [*self.structure.ids, *self.observables.values()]

    def without_effect(self, states: Floats) -> set[str]:
        """The ids that go on changing but no longer matter, from `states` as for `Reach`."""
        reach = Reach(self.structure.runnable, states)
        return reach.without_effect(self.observables, self.timers) & {*self.structure.ids}

    def saturates(self, name: str, states: Floats) -> bool:
        """Whether an id would no longer matter if it were far larger than in `states`."""
        if name not in self.structure.ids or name in self.timers:
            return False
        row, grown = self.structure.rows[self.structure.ids.index(name)], states.copy()
        grown[row] = np.copysign(MAX_COUNT / 2, states[row])
        return name in self.without_effect(grown)

    def of(self, states: Floats, span: float) -> Courses:
        values, initial = self.values(states), self.values(self.initial[:, None, None])
        moves = values - initial, self.values(self.early) - initial
        late, early, sizes = (np.abs(each).max(axis=(1, 2)) for each in (*moves, values))
        floors = NEAR_LIMIT * np.maximum(late, early) + ROUND_OFF * sizes
        return Courses(self, span, states, values, floors, sizes - np.abs(initial).ravel())

    def values(self, states: Floats) -> Floats:
        runnable = self.structure.runnable
        time = states[runnable.system.time_row]
        observed = evaluate(self.observables, runnable.values_at(states), time)
        ids = [
            states[row] - time * (id_ in self.timers)
            for id_, row in zip(self.structure.ids, self.structure.rows, strict=True)
        ]
        return np.nan_to_num(np.broadcast_arrays(*ids, *observed), posinf=0.0, neginf=0.0)


@dataclass(frozen=True)
class Courses:
    """Of paths, at the `reading_times` of a span.

    states: the state's rows × times × paths.
    values: coordinates × times × paths.
    floors: for each coordinate, a change that is too small to matter.
    gains: by how much its largest size exceeds its initial one.
    """

    coordinates: Coordinates
    span: float
    states: Floats
    values: Floats
    floors: Floats
    gains: Floats

    @property
    def structure(self) -> Structure:
        return self.coordinates.structure

    @property
    def ends(self) -> Floats:
        return self.states[:, -1]

    @property
    def time(self) -> float:
        return float(self.ends[self.structure.runnable.system.time_row, 0])

    @property
    def means(self) -> Floats:
        """Over time: coordinates × paths."""
        return self.values.mean(axis=1)

    def extremes(self, place: int) -> list[int]:
        """The paths on which one coordinate has its lowest and its highest mean."""
        return [int(self.means[place].argmin()), int(self.means[place].argmax())]
