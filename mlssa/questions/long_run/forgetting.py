"""Whether settled paths are in their long run, and not in a metastable state that they will leave.

They are in their long run if paths from any other reachable state come to agree with them.
"""

from __future__ import annotations

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import Notice
from mlssa.questions.long_run import mixing, reasons
from mlssa.questions.long_run.courses import QUARTER, Courses, reading_times
from mlssa.questions.long_run.reasons import LONGER, OutOfReach, TooShort
from mlssa.questions.long_run.starts import destination, other_starts
from mlssa.questions.long_run.trials import GROUP_PATHS, TOO_EXPENSIVE, Trials
from mlssa.runtime.launch import Start

_MOST_EXTREMES = 4  # Testing each of these paths costs several times as much as the trial paths.


def check_kept_apart(courses: Courses) -> list[int]:
    """Paths may differ for good only where something keeps them apart, as a conservation law does.
    Returns the most different ones, or raises `TooShort`.
    """
    scores, extremes = mixing.apart(courses), []
    for place in np.argsort(-scores, kind="stable")[: sum(scores > 1)]:
        if courses.structure.connected(courses.states[:, :, courses.extremes(place)]):
            raise _still_apart(courses, place, scores[place])
        extremes += courses.extremes(place)
    return extremes[:_MOST_EXTREMES]


def check_forgetting(
    trials: Trials, courses: Courses, path: int, usual: Floats | None, cycling: bool
) -> None:
    """From the end of one path. Raises `TooShort`, `OutOfReach`, or one of `TOO_EXPENSIVE`.

    usual: the states (rows × points) that are typical of that path, if there are any but its own.
    """
    structure, own, span = courses.structure, courses.states[:, :, path], courses.span
    others = other_starts(structure, own, own if usual is None else usual, span, trials.random())
    # A new path has no events pending, so each trigger that holds must set its event off again.
    origin = own[:, -1]
    before = np.full_like(origin, np.nan) if structure.runnable.system.events.queues else origin
    starts = [Start(state.copy(), before) for state in (origin, *others)]
    events, work = span * structure.event_rate(own), trials.work_for_test()
    outcomes = trials.run(starts, reading_times(courses.time, span), GROUP_PATHS, events, work)
    if isinstance(outcomes[0], Exception):
        raise outcomes[0]
    if any(isinstance(outcome, TOO_EXPENSIVE) for outcome in outcomes):
        raise OutOfReach
    # Other failures come from states in which a law is undefined, which the model never meant.
    ran = [outcome for outcome in outcomes if isinstance(outcome, np.ndarray)]
    courses = courses.coordinates.of(np.concatenate(ran, axis=2), span)
    scores = mixing.groups_apart(courses, len(ran), cycling)
    if scores[place := int(scores.argmax())] <= 1:
        return
    live = structure.live(courses.states[:, QUARTER:]).channels.sum(axis=0)
    if live.min() == live.max():
        raise _still_apart(courses, place, scores[place])
    lingering, final = (courses.means[place, live == n].mean() for n in (live.max(), live.min()))
    reason = reasons.extinction(courses.coordinates.names[place], lingering, final, courses.time)
    raise TooShort(reason, promising=bool((live[:GROUP_PATHS] < live.max()).any()))


def metastable(courses: Courses) -> Notice | None:
    """Paths that leak from one stable state to another seem only to drift. But the rate equations
    then keep the two most different paths apart.
    """
    structure, place = courses.structure, int(mixing.apart(courses).argmax())
    pair = courses.states[:, :, courses.extremes(place)]
    ends = [destination(structure, Start(end, end), courses.span)[0] for end in pair[:, -1].T]
    gap = np.ptp(courses.coordinates.values(np.transpose(ends))[place])
    stable = all(structure.slowest_mode(end[:, None]).stable for end in ends)
    if stable and gap > np.ptp(courses.means[place]) / 2 and structure.connected(pair):
        return _still_apart(courses, place, np.inf).reason
    return None


def _still_apart(courses: Courses, place: int, score: float) -> TooShort:
    """The score falls about in proportion to the span. It is promising if two more would do."""
    low, high = courses.means[place, courses.extremes(place)]
    reason = reasons.metastable(courses.coordinates.names[place], low, high, courses.time)
    return TooShort(reason, promising=score < LONGER**2)
