"""Tests of whether trial paths have settled, and whether they have forgotten where they began.

Each array of `courses` is coordinates × times × paths. Its times are the last three quarters of a
span, `QUARTER` to each. The first of those only shows whether the paths settled early.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mlssa.deterministic.rate_equations import Floats

QUARTER = 16
EARLY, LATE = slice(QUARTER), slice(QUARTER, None)

RELAXATIONS = 20  # in the shortest span that passes. Half of it leaves e⁻¹⁰ of a transient.

# Each score is 1 at its threshold.
# The variance over time of the paths' mean, over that of independent paths. Chance gives about 1.
_IN_STEP = 4.0
# The share of a path's variance that lies between two quarters. It is 0.5 for a random walk, and
# this much if a span is about `RELAXATIONS` times the correlation time.
_MEMORY = 0.2
# The variance of the paths' means, over what their quarters predict. Chance gives 1.2 ± 0.3.
_APART = 2.5
_GROUP_ERRORS = 5.0  # standard errors, which chance hardly reaches in thousands of comparisons
# The gap between two clusters, over the sum of their sds. The halves of an even spread have 1.7.
_DISTINCT = 2.2
_MANY_PATHS = 6  # If as many cross between slow states, all will within a few longer spans.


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


def settled_early(courses: Floats, floors: Floats) -> bool:
    return bool(in_step(*with_squares(courses, floors), EARLY).max() <= 1)


def memory(courses: Floats, floors: Floats) -> Floats:
    """How much of each path's own variation is slow beside the span."""
    within = courses[:, LATE].var(axis=1).mean(axis=1)
    return _ratio(_mean_variance(courses), _MEMORY * within, floors)


def correlation_time(courses: Floats, floors: Floats, span: float) -> float:
    """The longest of the coordinates, for paths that have settled."""
    return float(memory(courses, floors).max()) * span / RELAXATIONS


def smoothness(courses: Floats) -> Floats:
    """Each path's own correlation time, as a share of the span, from its successive readings. It
    is 1/6 for a random walk, and 2 for an even drift.
    """
    late = courses[:, LATE]
    steps = (np.diff(late, axis=1) ** 2).mean(axis=1)
    return np.asarray(np.nan_to_num(2 * late.var(axis=1) / steps) / (4 * QUARTER))


def apart(courses: Floats, floors: Floats) -> Floats:
    """How far the paths' means differ, beyond what each path's own variation explains."""
    between = courses[:, LATE].mean(axis=1).var(axis=1)
    return _ratio(between, _APART * _mean_variance(courses), floors)


def cycles(courses: Floats, floors: Floats) -> bool:
    """Whether all that the paths do together comes round within a quarter of the span."""
    together = in_step(courses, floors) > 1
    return bool((memory(courses.mean(axis=2, keepdims=True), floors)[together] <= 1).all())


def groups_apart(groups: Floats, floors: Floats, cycling: bool, window: slice = LATE) -> Floats:
    """How far the means of groups of paths, or of paths within them, lie from each other.

    groups: groups × coordinates × times × paths.
    cycling: a group's paths keep in step, so that it shows a cycle's mean no better than one path.
    """
    pooled, together = np.concatenate(groups, axis=2), groups.mean(axis=3, keepdims=True)
    means, centre = groups[:, :, window].mean(axis=2), pooled[:, LATE].mean(axis=(1, 2))
    # A rare excursion in the window would otherwise be far beyond those of other times.
    noise = np.maximum(_mean_variance(pooled), means.var(axis=2) * (window is EARLY))
    noise /= groups.shape[3]
    if cycling:
        noise = np.maximum(noise, np.hstack(together)[:, :, 0].var(axis=1) / QUARTER)
        pooled = np.concatenate(groups - together, axis=2)
    scores = _ratio((means.mean(axis=2) - centre) ** 2, _GROUP_ERRORS**2 * noise, floors)
    return np.maximum(scores.max(axis=0), apart(pooled, floors))


def rises(courses: Floats) -> NDArray[np.bool_]:
    """Whether each reaches larger sizes in the last quarter than in the first."""
    sizes = np.abs(courses).max(axis=2)
    return np.asarray(sizes[:, -QUARTER:].max(axis=1) > sizes[:, EARLY].max(axis=1))


def many_paths_move(course: Floats) -> bool:
    """Whether the slow variation of one coordinate is shared, and not that of a path or two."""
    squares = quarter_gaps(course[None])[0] ** 2
    return bool(squares.sum() ** 2 > _MANY_PATHS * (squares**2).sum())


def seldom_crossed(course: Floats) -> NDArray[np.bool_] | None:
    """If one coordinate's late values fall in two clusters, and paths stay long in either, which
    are in the upper one.
    """
    late = course[LATE]
    ordered, below = np.sort(late.ravel()), np.arange(1, late.size)
    sums = (ordered - ordered.mean()).cumsum()[:-1]
    # The cut that leaves the most variance between the clusters (Otsu, 1979).
    upper = late > ordered[(sums**2 / (below * below[::-1])).argmax()]
    if upper[-1].all() or not upper[-QUARTER:].any(axis=1).all():
        return None
    low, high, share = late[~upper], late[upper], upper.mean()
    distinct = high.mean() - low.mean() > _DISTINCT * (low.std() + high.std())
    lasting = (upper[1:] != upper[:-1]).mean() < share * (1 - share)  # half of chance
    return upper if distinct and lasting else None


def quarter_gaps(courses: Floats) -> Floats:
    return courses[:, QUARTER : 2 * QUARTER].mean(axis=1) - courses[:, 2 * QUARTER :].mean(axis=1)


def _mean_variance(courses: Floats) -> Floats:
    """Of one path's late mean, if its two quarters are independent."""
    return (quarter_gaps(courses) ** 2).mean(axis=1) / 4


def _ratio(found: Floats, allowed: Floats, floors: Floats) -> Floats:
    return np.where(found > floors**2, found / (allowed + floors**2), 0.0)
