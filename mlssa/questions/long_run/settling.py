"""Whether trial paths from the model's own start have settled, and if not, why not."""

from __future__ import annotations

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import Notice
from mlssa.questions.long_run import mixing, reasons
from mlssa.questions.long_run.coordinates import Coordinates, Courses
from mlssa.questions.long_run.reasons import LONGER, TooShort

_NEARLY = 1.6  # A lower score than this only doubles the span.
_GROWTH = 1.25  # from one span to the next, twice over. A random walk gains √2 or 2.
# A cycle that stays in step over this many spans is averaged. A burn-in then holds about 8 cycles.
_CYCLING_SPANS = 2


class Settling:
    """It is shown each longer span in turn.

    cycling: the number of the latest spans in which the paths only cycled in step.
    """

    def __init__(self) -> None:
        self._reaches: list[dict[str, float]] = []
        self.cycling = 0

    def check(self, coordinates: Coordinates, courses: Courses, may_cycle: bool) -> str | None:
        """Raises `TooShort`. Returns what still cycles in step, if anything does."""
        names = coordinates.names
        self._reaches.append(dict(zip(names, courses.reach, strict=True)))
        values, floors = mixing.with_squares(courses.values, courses.floors)
        in_step, memory = mixing.in_step(values, floors), mixing.memory(values, floors)
        # The worse of each coordinate and its square.
        in_step, memory = (score.reshape(2, -1).max(axis=0) for score in (in_step, memory))
        cycles = (in_step > 1).any() and (memory <= 1).all() and mixing.cycles(values, floors)
        self.cycling = self.cycling + 1 if cycles else 0
        if (scores := np.maximum(in_step, memory)).max() <= 1:
            return None
        if self.cycling >= _CYCLING_SPANS and may_cycle:
            return names[in_step.argmax()]
        factor = 2 if scores.max() < _NEARLY and not cycles else LONGER
        self._check_growth(coordinates, courses, scores, factor)
        worst = int(scores.argmax())
        if in_step[worst] > 1:
            raise TooShort(reasons.in_step(names[worst], courses.time), factor, bool(cycles))
        many = mixing.many_paths_move(courses.values[worst])
        if not many and mixing.apart(courses.values, courses.floors)[worst] > 1:
            raise TooShort(reasons.wells(names[worst], *courses.extreme_means(worst), courses.time))
        raise TooShort(reasons.slow(names[worst], courses.time), factor, many)

    def _check_growth(
        self, coordinates: Coordinates, courses: Courses, scores: Floats, factor: float
    ) -> None:
        names, structure = coordinates.names, coordinates.structure
        reaches = np.array([[each.get(n, np.inf) for n in names] for each in self._reaches[-3:]])
        growing = (reaches[1:] > _GROWTH * reaches[:-1]).sum(axis=0) == 2
        rising = np.flatnonzero(growing & (scores > 1) & mixing.rises(courses.values))
        # A slow approach to a limit looks the same, but the Jacobian shows it.
        if len(rising) and structure.slowest_mode(courses.ends).relaxation < courses.time:
            name, size = names[rising[0]], float(np.abs(courses.values[rising[0]]).max())
            if coordinates.saturates(name, courses.ends):
                raise TooShort(reasons.still_acts(name, size, courses.time), factor, promising=True)
            raise TooShort(reasons.growth(name, size, courses.time), factor)


def metastable(coordinates: Coordinates, courses: Courses) -> Notice | None:
    """Paths that leak from one state to another drift together, but that is not the reason."""
    for name, course in zip(coordinates.names, courses.values, strict=True):
        if (upper := mixing.seldom_crossed(course)) is not None:
            pair = [upper[-1].argmin(), upper[-1].argmax()]
            if coordinates.structure.connected(courses.late[:, -mixing.QUARTER :, pair]):
                low, high = (course[mixing.LATE][side].mean() for side in (~upper, upper))
                return reasons.wells(name, low, high, courses.time)
    return None
