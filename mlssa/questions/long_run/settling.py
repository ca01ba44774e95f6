"""Whether trial paths from the model's own start have settled, and if not, why not."""

from __future__ import annotations

import numpy as np

from mlssa.questions.long_run import mixing, reasons
from mlssa.questions.long_run.courses import Courses
from mlssa.questions.long_run.reasons import LONGER, TooShort

_GROWTH = 1.25  # From one span to the next. A random walk gains √2 or more.


class Settling:
    """It is shown each longer span in turn.

    cycling: whether the latest paths did nothing but cycle in step.
    """

    def __init__(self) -> None:
        self._gains: dict[str, float] = {}
        self._grown: set[str] = set()
        self.cycling = False

    def check(self, courses: Courses, may_cycle: bool) -> str | None:
        """Raises `TooShort`. Returns the name of what still cycles in step, if anything does."""
        names, both = courses.coordinates.names, mixing.with_squares(courses)
        # Take the worse score of each coordinate and its square.
        in_step = mixing.in_step(both).reshape(2, -1).max(axis=0)
        memory = mixing.memory(both).reshape(2, -1).max(axis=0)
        cycled_before, self.cycling = self.cycling, bool(memory.max() <= 1) and mixing.cycles(both)
        scores, growing = np.maximum(in_step, memory), self._growing(courses)
        if scores.max() <= 1:
            return None
        # A cycle that stays in step over two spans is averaged. A quarter then holds about four.
        if cycled_before and self.cycling and may_cycle:
            return names[in_step.argmax()]
        factor = LONGER if self.cycling else min(2 * float(scores.max()), LONGER)
        places = [k for k in np.flatnonzero(scores > 1) if names[k] in growing]
        # A slow approach to a limit looks like growth, but the Jacobian tells them apart.
        if places and courses.structure.slowest_mode(courses.ends).relaxation < courses.time:
            name, size = names[places[0]], float(np.abs(courses.values[places[0]]).max())
            if courses.coordinates.saturates(name, courses.ends):
                raise TooShort(reasons.still_acts(name, size, courses.time), promising=True)
            raise TooShort(reasons.growth(name, size, courses.time))
        worst = int(scores.argmax())
        if in_step[worst] > 1:
            raise TooShort(reasons.in_step(names[worst], courses.time), factor, self.cycling)
        raise TooShort(reasons.slow(names[worst], courses.time), factor, promising=True)

    def _growing(self, courses: Courses) -> set[str]:
        """The coordinates that have grown over each of the last two spans."""
        gains = dict(zip(courses.coordinates.names, courses.gains, strict=True))
        grown = {n for n, gain in gains.items() if gain > _GROWTH * abs(self._gains.get(n, np.inf))}
        twice, self._grown, self._gains = grown & self._grown, grown, gains
        return twice
