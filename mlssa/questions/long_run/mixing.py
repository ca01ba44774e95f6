"""Statistics of trial paths. A score has an entry for each coordinate, and fails above 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.questions.long_run.courses import QUARTER, Courses

# The relaxation times in the shortest span that passes. Half of it leaves e⁻¹⁰ of a transient.
RELAXATIONS = 20
MARGIN = 1.4  # With a span this much longer than it needs, a linear network passes at once.
# The variance over time of the paths' mean, over that of independent paths. Chance gives about 1.
_IN_STEP = 4.0
# The variance of the paths' means, over what their quarters predict. Chance gives 1.2 ± 0.3.
_APART = 2.5
_GROUP_ERRORS = 5.0  # Chance hardly reaches this many standard errors in thousands of comparisons.


def with_squares(courses: Courses) -> Courses:
    """Followed by the squared deviations, which show whether the spread is still changing."""
    values, floors = courses.values, courses.floors
    deviations = values - values.mean(axis=(1, 2), keepdims=True)
    floors = np.append(floors, floors * (floors + np.abs(deviations).max(axis=(1, 2))))
    return replace(courses, values=np.concatenate([values, deviations**2]), floors=floors)


def in_step(courses: Courses) -> Floats:
    """How far the paths move together, as in a transient or a cycle that keeps its phase."""
    common, own = courses.values.mean(axis=2).var(axis=1), courses.values.var(axis=1).mean(axis=1)
    return _score(courses, common, _IN_STEP * own / courses.values.shape[2])


def memory(courses: Courses) -> Floats:
    """How much of each path's own variation is slow beside the span.

    With a correlation time τ, a path's mean over half of the span has 4τ/span of its variance.
    """
    own = courses.values.var(axis=1).mean(axis=1)
    return _score(courses, _variance_of_mean(courses), 4 / RELAXATIONS * own)


def apart(courses: Courses) -> Floats:
    """How far the paths' means differ, beyond what each path's own variation explains."""
    return _score(courses, courses.means.var(axis=1), _APART * _variance_of_mean(courses))


def cycles(courses: Courses) -> bool:
    """Whether the paths move together, and all of that repeats within a quarter of the span."""
    together = in_step(courses) > 1
    average = replace(courses, values=courses.values.mean(axis=2, keepdims=True))
    return bool(together.any() and (memory(average)[together] <= 1).all())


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
