"""Results of the long run, from those at a finite time or from trial paths alone."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from mlssa.budgets import ROUND_OFF, SURE_ERRORS
from mlssa.estimation.estimands.estimand import Result
from mlssa.estimation.problem import Problem
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request
from mlssa.estimation.statistics.moments import Floats
from mlssa.questions.long_run.courses import QUARTER, reading_times
from mlssa.questions.long_run.reasons import GROWTH, NEAR_ZERO
from mlssa.results.distribution import Distribution
from mlssa.results.estimate import Estimate

_SETTLED = 1e-4  # The rate equations' value is printed to about this relative precision.
_AS_ASKED = ("of", "t", "names", "kinds", "units", "bounds", "arguments", "plan")


def ends_differ(result: Result) -> bool:
    """Whether the means at two times differ by more than their errors."""
    if not (isinstance(result, Estimate) and np.size(result.t) > 1):
        return False
    gap, errors = np.abs(np.diff(result.value)[..., 0]), result.std_error
    allowed = SURE_ERRORS * np.hypot(errors[..., 0], errors[..., 1]) + result.bias.sum(axis=-1)
    allowed += ROUND_OFF * np.abs(result.value[..., 1])
    return bool(((gap > allowed) & (errors[..., 1] > 0)).any())


def in_the_long_run(found: Result, blank: Result, request: Request) -> Result:
    """What was `found` at the last of its times, with the question and the plan of `blank`."""
    fields: dict[str, Any] = {name: getattr(blank, name) for name in _AS_ASKED}
    if isinstance(found, Estimate) and np.size(found.t) > 1:
        fields |= _at_last_time(found, request)
    return dataclasses.replace(found, **fields)


def with_steady_state(result: Result, problem: Problem, request: Request) -> Result:
    """With the rate equations' value if that has settled by the problem's last time, else NaN."""
    late = problem.by_rate_equations(reading_times(0.0, problem.timeline.end)[-QUARTER:])
    settled = np.ptp(late, axis=0) <= _SETTLED * np.abs(late[-1])
    steady: Any = {"rate_equations": request.shaped(np.where(settled, late[-1:], np.nan))}
    return dataclasses.replace(result, **steady)


def without_spread_of_averages(result: Result, asked: Request, request: Request) -> Result:
    """A time average was estimated as its formula, which has the same mean but another spread."""
    if not isinstance(result, Estimate):
        return result
    averages = request.shaped(np.not_equal(asked.of, request.of)[None].astype(float))
    spread = np.where(averages, np.nan, result.spread)
    return dataclasses.replace(result, spread=spread if spread.ndim else float(spread))


def _at_last_time(found: Estimate, request: Request) -> dict[str, Any]:
    def last(entries: Floats) -> Any:
        entries = entries[..., -1:] if request.many_times else entries[..., -1]
        return entries if entries.ndim else float(entries)

    # Without noise, what is left of the transient is the whole error.
    left = np.abs(np.diff(found.value)) * (found.std_error == 0)
    tolerance = request.target.tolerance(np.abs(np.ravel(found.value[..., -1]))[None])
    reached, (low, high) = bool((np.ravel(left[..., -1]) <= tolerance).all()), found.interval
    fading = found.converged and not reached
    measured = ("mean", "variance", "kurtosis")
    return {
        **{name: last(getattr(found, name)) for name in ("value", "std_error", "spread")},
        "converged": found.converged and reached,
        "notices": found.notices + (NEAR_ZERO,) * fading,
        "half_width": last(found.half_width + left),
        "bias": last(found.bias + left),
        "interval": (last(low - left), last(high + left)),
        "levels": tuple(
            dataclasses.replace(level, **{name: last(getattr(level, name)) for name in measured})
            for level in found.levels
        ),
    }


def unbounded(
    blank: Result, request: Request, quantities: Quantities, observed: Floats | None
) -> Result:
    """With what trial paths showed (points × observables), but with no bound on its error."""
    if observed is None or any(notice.code == GROWTH for notice in blank.notices):
        return blank
    if isinstance(blank, Distribution):
        values, counts = np.unique(observed, return_counts=True)
        return dataclasses.replace(blank, values=values, cdf=counts.cumsum() / counts.sum())
    assert isinstance(blank, Estimate)
    centres = np.nan_to_num(observed.mean(axis=0, keepdims=True))
    means = quantities.features_of(observed - centres).mean(axis=0, keepdims=True)
    value = quantities.around(quantities.times, centres).values(means)
    ends = (np.where(quantities.probability, *end)[None] for end in ((0.0, -np.inf), (1.0, np.inf)))
    low, high = map(request.shaped, ends)
    return dataclasses.replace(blank, value=request.shaped(value), interval=(low, high))
