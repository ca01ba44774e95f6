"""Whether trial paths have settled. A score has an entry for each coordinate, and fails above 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.deterministic.rate_equations import Floats
from mlssa.model.roundoff import ROUNDOFF
from mlssa.questions.long_run import reasons
from mlssa.questions.long_run.courses import QUARTER, Courses
from mlssa.questions.long_run.destinations import comes_to_rest
from mlssa.questions.long_run.reasons import LONGER, TooShort
from mlssa.runtime.reach import Mask

# The relaxation times in the shortest span that passes. Half of it leaves e⁻¹⁰ of a transient.
RELAXATIONS = 20
MARGIN = 1.4  # With a span this much longer than it needs, a linear network passes at once.
# The variance over time of the paths' mean, over that of independent paths. Chance gives about 1.
_IN_STEP = 4.0
# The variance of the paths' means, over what their quarters predict. Chance gives 1.2 ± 0.3.
_APART = 2.5
_GROUP_ERRORS = 5.0  # Chance hardly reaches this many standard errors in thousands of comparisons.
_GROWTH = 1.25  # From one span to the next. A random walk gains √2 or more.
# The last quarter's pace over the third one's. Even ln t, which has no limit, keeps only 0.71.
_STEADY_PACE = 0.75


class Settling:
    """Judges the trial paths of each longer span in turn.

    cycling: whether the latest paths did nothing but cycle in step.
    """

    def __init__(self) -> None:
        self._gains: dict[str, float] = {}
        self._grown: set[str] = set()
        self.cycling = False

    def check(self, courses: Courses, may_cycle: bool) -> str | None:
        """Raises `TooShort`. Returns the name of what still cycles in step, if anything does."""
        names, both = courses.coordinates.names, _with_squares(courses)
        # Take the worse score of each coordinate and its square.
        in_step = _in_step(both).reshape(2, -1).max(axis=0)
        memory = _memory(both).reshape(2, -1).max(axis=0)
        cycled_before, self.cycling = self.cycling, bool(memory.max() <= 1) and _cycles(both)
        scores, growing = np.maximum(in_step, memory), self._growing(courses)
        if scores.max() <= 1:
            return None
        # A cycle that stays in step over two spans is averaged. A quarter then holds about four.
        if cycled_before and self.cycling and may_cycle:
            return names[in_step.argmax()]
        factor = LONGER if self.cycling else min(2 * float(scores.max()), LONGER)
        places = [k for k in np.flatnonzero(scores > 1) if names[k] in growing]
        # A slow approach to a limit looks like growth, but the rate equations tell them apart.
        if places and courses.structure.slowest_mode(courses.ends).relaxation < courses.time:
            name, size = names[places[0]], float(np.abs(courses.values[places[0]]).max())
            if courses.coordinates.saturates(name, courses.ends):
                raise TooShort(reasons.still_acts(name, size, courses.time), promising=True)
            if comes_to_rest(courses, int(np.abs(courses.means[places[0]]).argmax())):
                raise TooShort(reasons.slow(name, courses.time), promising=True)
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


def fading(courses: Courses) -> Mask:
    """Where settled paths still show a transient, which was small only beside their start."""
    floors = ROUND_OFF * np.abs(courses.values).max(axis=(1, 2))
    return _in_step(replace(courses, floors=floors)) > 1


def drifting(courses: Courses) -> Mask:
    """Where the paths' mean moves steadily one way, however little that is beside its size."""
    means = courses.values.mean(axis=2)
    times = courses.states[courses.structure.runnable.system.time_row, :, 0]
    steps, ends = np.diff(means), [0, QUARTER, -1]
    earlier, later = np.abs(np.diff(means[:, ends]) / np.diff(times[ends])).T
    one_way = (steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)
    visible = np.ptp(means, axis=1) > ROUNDOFF * np.abs(means).max(axis=1)
    return np.asarray(one_way & visible & (later > _STEADY_PACE * earlier))


def _with_squares(courses: Courses) -> Courses:
    """With their squared deviations added, which show whether the spread is still changing."""
    values, floors = courses.values, courses.floors
    deviations = values - values.mean(axis=(1, 2), keepdims=True)
    floors = np.append(floors, floors * (floors + np.abs(deviations).max(axis=(1, 2))))
    return replace(courses, values=np.concatenate([values, deviations**2]), floors=floors)


def _in_step(courses: Courses) -> Floats:
    """How far the paths move together, as in a transient or a cycle that keeps its phase."""
    common, own = courses.values.mean(axis=2).var(axis=1), courses.values.var(axis=1).mean(axis=1)
    return _score(courses, common, _IN_STEP * own / courses.values.shape[2])


def _memory(courses: Courses) -> Floats:
    """How much of each path's own variation is slow beside the span.

    With a correlation time τ, a path's mean over half of the span has 4τ/span of its variance.
    """
    own = courses.values.var(axis=1).mean(axis=1)
    return _score(courses, _variance_of_mean(courses), 4 / RELAXATIONS * own)


def apart(courses: Courses) -> Floats:
    """How far the paths' means differ, beyond what each path's own variation explains."""
    return _score(courses, courses.means.var(axis=1), _APART * _variance_of_mean(courses))


def _cycles(courses: Courses) -> bool:
    """Whether the paths move together, and all of that repeats within a quarter of the span."""
    together = _in_step(courses) > 1
    average = replace(courses, values=courses.values.mean(axis=2, keepdims=True))
    return bool(together.any() and (_memory(average)[together] <= 1).all())


def groups_apart(courses: Courses, count: int, cycling: bool) -> Floats:
    """How far the means of `count` equal groups of paths, or of paths within them, differ.

    cycling: a group's paths keep in step, so it shows a cycle's mean no better than one path does.
    """
    groups = courses.values.reshape(*courses.values.shape[:2], count, -1)
    averages, noise = groups.mean(axis=3), _variance_of_mean(courses) / groups.shape[3]
    if cycling:
        noise = np.maximum(noise, averages.var(axis=1).mean(axis=1) / QUARTER)
        deviations = groups - averages[..., None]
        courses = replace(courses, values=deviations.reshape(courses.values.shape))
    gaps = averages.mean(axis=1) - averages.mean(axis=(1, 2))[:, None]
    between = _score(courses, (gaps**2).max(axis=1), _GROUP_ERRORS**2 * noise)
    return np.maximum(between, apart(courses))


def correlation_times(courses: Courses) -> Floats:
    """Coordinates × paths, from successive readings. That of a random walk is 1/6 of the span."""
    steps = (np.diff(courses.values, axis=1) ** 2).mean(axis=1)
    return np.asarray(
        np.nan_to_num(courses.values.var(axis=1) / steps * courses.span / 2 / QUARTER)
    )


def quarter_gaps(courses: Courses) -> Floats:
    """Coordinates × paths, between the means over the two quarters."""
    return courses.values[:, :QUARTER].mean(axis=1) - courses.values[:, QUARTER:].mean(axis=1)


def _variance_of_mean(courses: Courses) -> Floats:
    """Of one path, if its two quarters are independent."""
    return ((quarter_gaps(courses) / 2) ** 2).mean(axis=1)


def _score(courses: Courses, found: Floats, allowed: Floats) -> Floats:
    return np.where(found > courses.floors**2, found / (allowed + courses.floors**2), 0.0)
