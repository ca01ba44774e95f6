"""Whether trial paths from the model's own start have settled, and if not, why not."""

from __future__ import annotations

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.estimation.long_run import mixing, reasons
from mlssa.estimation.long_run.coordinates import Coordinates, Courses
from mlssa.estimation.long_run.reasons import LONGER, TooShort

_NEARLY = 1.6  # A lower score than this only doubles the span.
_GROWTH = 1.25  # from one span to the next, twice over. A random walk gains √2 or 2.
# A cycle that stays in step over this many spans is averaged. A burn-in then holds about 8 cycles.
_CYCLING_SPANS = 2


class Settling:
    """It is shown each longer span in turn.

    cycling: the number of the latest spans in which the paths only cycled in step.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        self._coordinates, self._names = coordinates, coordinates.names
        self._reaches: list[Floats] = []
        self.cycling = 0

    def check(self, courses: Courses, may_cycle: bool) -> str | None:
        """Raises `TooShort`. Returns what still cycles in step, if anything does."""
        self._reaches.append(courses.reach)
        values, floors = mixing.with_squares(courses.values, courses.floors)
        in_step, memory = mixing.in_step(values, floors), mixing.memory(values, floors)
        # The worse of each coordinate and its square.
        in_step, memory = (score.reshape(2, -1).max(axis=0) for score in (in_step, memory))
        cycles = (in_step > 1).any() and (memory <= 1).all() and mixing.cycles(values, floors)
        self.cycling = self.cycling + 1 if cycles else 0
        if (scores := np.maximum(in_step, memory)).max() <= 1:
            return None
        if self.cycling >= _CYCLING_SPANS and may_cycle:
            return self._names[in_step.argmax()]
        factor = 2 if scores.max() < _NEARLY and not cycles else LONGER
        self._check_growth(courses, scores, factor)
        worst = int(scores.argmax())
        if in_step[worst] > 1:
            raise TooShort(reasons.in_step(self._names[worst], courses.time), factor, bool(cycles))
        many = mixing.many_paths_move(courses.values[worst])
        if not many and mixing.apart(courses.values, courses.floors)[worst] > 1:
            raise TooShort(reasons.wells(self._names[worst], courses.values[worst], courses.time))
        raise TooShort(reasons.slow(self._names[worst], courses.time), factor, many)

    def _check_growth(self, courses: Courses, scores: Floats, factor: float) -> None:
        reaches = np.array(self._reaches[-3:])
        growing = (reaches[1:] > _GROWTH * reaches[:-1]).sum(axis=0) == 2
        rising = np.flatnonzero(growing & (scores > 1) & mixing.rises(courses.values))
        structure = self._coordinates.structure
        # A slow approach to a limit looks the same, but the Jacobian shows it.
        if len(rising) and structure.slowest_mode(courses.ends).relaxation < courses.time:
            size = float(np.abs(courses.values[rising[0]]).max())
            raise TooShort(reasons.growth(self._names[rising[0]], size, courses.time), factor)
