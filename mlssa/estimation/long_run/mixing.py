"""Tests of whether trial paths have settled, and whether they have forgotten where they began.

Each array of `courses` is coordinates × times × paths. Its times are the last three quarters of a
span, `QUARTER` to each. The first of those only shows whether the paths settled early.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlssa.deterministic.rate_equations import Floats

QUARTER = 16
EARLY, LATE = slice(QUARTER), slice(QUARTER, None)

# Each score is 1 at its threshold.
# The variance over time of the paths' mean, over that of independent paths. Chance gives about 1.
_IN_STEP = 4.0
# The share of a path's variance that lies between two quarters. It is 0.5 for a random walk, and
# this much if a quarter is about five relaxation times.
_MEMORY = 0.2
# The variance of the paths' means, over what their quarters predict. Chance gives 1.2 ± 0.3.
_APART = 2.5
_GROUP_ERRORS = 5.0  # standard errors, which chance hardly reaches in thousands of comparisons
_GROWTH = 1.2  # from the first quarter to the last. A random walk strays 1.5 times as far.


def times(start: float, span: float) -> Floats:
    """They are uneven, so that no cycle can hide between them."""
    places = np.arange(3 * QUARTER) + np.arange(3 * QUARTER) ** 2 * (1 + 5**0.5) / 2 % 1
    return start + span * (QUARTER + places) / (4 * QUARTER)


def with_squares(courses: Floats, floors: Floats) -> tuple[Floats, Floats]:
    """Followed by their squared deviations, which show a spread that is still changing.

    floors: for each coordinate, a change too small to matter.
    """
    deviations = courses - courses[:, LATE].mean(axis=(1, 2), keepdims=True)
    sizes = np.abs(deviations[:, LATE]).max(axis=(1, 2))
    return np.concatenate([courses, deviations**2]), np.append(floors, floors * (floors + sizes))


def in_step(courses: Floats, floors: Floats, window: slice = LATE) -> Floats:
    """How far the paths move together, as in a transient or a cycle that keeps its phase."""
    deviations = courses[:, window] - courses[:, LATE].mean(axis=1, keepdims=True)
    common = (deviations.mean(axis=2) ** 2).mean(axis=1)
    return _ratio(common, _IN_STEP * (deviations**2).mean(axis=(1, 2)) / courses.shape[2], floors)


def memory(courses: Floats, floors: Floats) -> Floats:
    """How much of each path's own variation is slow beside the span."""
    within = courses[:, LATE].var(axis=1).mean(axis=1)
    return _ratio(_mean_variance(courses), _MEMORY * within, floors)


def apart(courses: Floats, floors: Floats) -> Floats:
    """How far the paths' means differ, beyond what each path's own variation explains."""
    between = courses[:, LATE].mean(axis=1).var(axis=1)
    return _ratio(between, _APART * _mean_variance(courses), floors)


def groups_apart(groups: Sequence[Floats], floors: Floats, window: slice = LATE) -> Floats:
    """Groups × coordinates: how far each group's mean lies from that of them all."""
    pooled = np.concatenate(groups, axis=2)
    centre, variance = pooled[:, LATE].mean(axis=(1, 2)), _mean_variance(pooled)
    scores = []
    for group in groups:
        # A rare excursion in the window would otherwise be far beyond those of other times.
        own = group[:, window].mean(axis=1)
        noise = np.maximum(variance, own.var(axis=1)) / group.shape[2]
        scores.append(_ratio((own.mean(axis=1) - centre) ** 2, _GROUP_ERRORS**2 * noise, floors))
    return np.array(scores)


def grows(course: Floats, initial: float) -> bool:
    """Whether one coordinate keeps straying further from where it began, and to larger sizes."""
    first, last = course[EARLY], course[-QUARTER:]
    strays = ((last - initial) ** 2).mean() > _GROWTH**2 * ((first - initial) ** 2).mean()
    return bool(strays and np.abs(last).max() > np.abs(first).max())


def moving_paths(course: Floats) -> float:
    """About how many paths carry the slow variation of one coordinate."""
    squares = _quarter_gaps(course[None])[0] ** 2
    return float(squares.sum() ** 2 / ((squares**2).sum() or 1.0))


def _quarter_gaps(courses: Floats) -> Floats:
    return courses[:, QUARTER : 2 * QUARTER].mean(axis=1) - courses[:, 2 * QUARTER :].mean(axis=1)


def _mean_variance(courses: Floats) -> Floats:
    """Of one path's late mean, if its two quarters are independent."""
    return (_quarter_gaps(courses) ** 2).mean(axis=1) / 4


def _ratio(found: Floats, allowed: Floats, floors: Floats) -> Floats:
    return np.where(found > floors**2, found / (allowed + floors**2), 0.0)
