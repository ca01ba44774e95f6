"""Whether settled paths are in their long run, and not just in a well that they have yet to leave.

They are if paths from any other state within their reach come to agree with them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.questions.long_run import mixing, reasons
from mlssa.questions.long_run.coordinates import Coordinates, Courses
from mlssa.questions.long_run.reasons import TooShort
from mlssa.questions.long_run.starts import other_starts
from mlssa.questions.long_run.trials import TOO_DEAR, Trials
from mlssa.runtime.launch import Start

_PATHS_A_START = 16  # the fewest that fill a pass of the kernel
_MOST_DIFFERING = 2  # coordinates whose extreme paths are tested, where paths differ for good
_PROMISING_SCORE = 10  # Paths that are no further apart mix within a few longer spans.
_RATE_STATES = 64  # at which the rate of events is read


class Forgetting(NamedTuple):
    """early: whether all agreed after only a quarter of the span.
    other_wells: whether the rate equations have any, which paths left in time.
    """

    early: bool
    other_wells: bool


class OutOfReach(Exception):
    """Paths from some other state could not be followed, though the usual ones could."""


def check_kept_apart(coordinates: Coordinates, courses: Courses) -> list[int]:
    """Paths may differ for good only where something keeps them apart, as a conservation law does.
    Returns the most different, or raises `TooShort`.
    """
    structure, scores = coordinates.structure, mixing.apart(courses.values, courses.floors)
    means, extremes = courses.values[:, mixing.LATE].mean(axis=1), []
    for place in np.argsort(-scores, kind="stable")[: sum(scores > 1)]:
        extremes += [int(means[place].argmin()), int(means[place].argmax())]
        if structure.connected(courses.late[:, :, extremes[-2:]]):
            reason = reasons.wells(
                coordinates.names[place], *courses.extreme_means(place), courses.time
            )
            raise TooShort(reason, promising=scores[place] < _PROMISING_SCORE)
    return extremes[: 2 * _MOST_DIFFERING]


def check_forgetting(
    coordinates: Coordinates, trials: Trials, seen: Floats, span: float, work: float, cycling: bool
) -> Forgetting:
    """From the last of the states `seen` (rows × points). Raises `TooShort`, `OutOfReach`, or one
    of `TOO_DEAR`.
    """
    runnable, anchor = coordinates.structure.runnable, seen[:, -1]
    near, far = other_starts(coordinates.structure, anchor, seen, span, trials.random())
    # A new path has no events pending, so each trigger that holds sets its event off again.
    before = np.full_like(anchor, np.nan) if runnable.system.events.queues else anchor
    starts = [Start(state.copy(), before) for state in (anchor, *near, *far)]
    times = mixing.times(anchor[runnable.system.time_row], span)
    events = span * coordinates.structure.event_rate(seen[:, -_RATE_STATES:])
    outcomes = trials.run(starts, times, _PATHS_A_START, events, work)
    if isinstance(outcomes[0], Exception):
        raise outcomes[0]
    if any(isinstance(outcome, TOO_DEAR) for outcome in outcomes):
        raise OutOfReach
    # A state in which a law is undefined or negative is one that the model never meant.
    ran = [outcome for outcome in outcomes if isinstance(outcome, np.ndarray)]
    courses = coordinates.of(np.concatenate(ran, axis=2))
    groups = np.array(np.split(courses.values, len(ran), axis=2))
    if (scores := mixing.groups_apart(groups, courses.floors, cycling)).max() > 1:
        raise _disagreement(coordinates, courses, scores)
    early = mixing.groups_apart(groups, courses.floors, cycling, mixing.EARLY).max() <= 1
    return Forgetting(bool(early), bool(far))


def _disagreement(coordinates: Coordinates, courses: Courses, scores: Floats) -> TooShort:
    place, last = int(scores.argmax()), courses.states[:, -mixing.QUARTER :]
    live = coordinates.structure.live(last).channels.sum(axis=0)
    name, course = coordinates.names[place], courses.values[place]
    if live.min() == live.max():
        promising = scores[place] < _PROMISING_SCORE
        reason = reasons.wells(name, *courses.extreme_means(place), courses.time)
        return TooShort(reason, promising=promising)
    lingering, final = (course[mixing.LATE, live == n].mean() for n in (live.max(), live.min()))
    some_left = bool((live[:_PATHS_A_START] < live.max()).any())
    return TooShort(reasons.extinction(name, lingering, final, courses.time), promising=some_left)
