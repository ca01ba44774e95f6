"""A question, its true answer, and that answer's derivatives. No code is shared with mlssa."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from validation.master_equation import Floats, LeakError
from validation.random_models.questions.chain import POWERS, Chain
from validation.random_models.questions.linear import mean_and_variance
from validation.random_models.questions.long_run import limiting_law, moments_of_stopping
from validation.random_models.questions.system import System
from validation.random_models.truth import LIMIT_GROWTH

T = TypeVar("T")

# A share of the parameter, or of 1 if it is 0. It leaves errors near 1e-7 from curvature and from
# round-off alike.
DIFFERENCE_STEP = 2e-4
# Beyond this many states a case takes longer to solve than to run.
MOST_STATES = 6000
# The distribution function of a first time is compared at this many times.
TIMES_COMPARED = 40


class TooLargeError(ValueError):
    """The limits that the counts need hold too many states."""


@dataclass(frozen=True)
class Variable:
    """A number that each path has: `functional(argument)`, or the argument's value at the end."""

    functional: str
    argument: str

    def __str__(self) -> str:
        return (
            self.argument if self.functional == "value" else f"{self.functional}({self.argument})"
        )


@dataclass(frozen=True)
class Question:
    statistic: str  # mean, var, sd, cv, fano, probability or distribution
    variable: Variable
    threshold: float | None = None  # The probability is that of a larger value.

    def __str__(self) -> str:
        if self.statistic == "probability":
            return f"{self.variable} > {self.threshold:g}"
        plain = self.statistic in ("mean", "distribution")
        return str(self.variable) if plain else f"{self.statistic}({self.variable})"


class Moments(NamedTuple):
    """The mean, and the central moments."""

    mean: float
    variance: float
    third: float
    fourth: float


class Answer(NamedTuple):
    value: float
    spread: float  # the standard error from n independent samples, times √n


def within_limits(system: System, solve: Callable[[System], T]) -> tuple[System, T]:
    """Raises the limits until nothing leaks. Returns the system with those, and its solution."""
    while True:
        limits = system.limits or {}
        if np.prod([limit + 1 for limit in limits.values()]) > MOST_STATES:
            raise TooLargeError(limits)
        try:
            return system, solve(system)
        except LeakError:
            free = {name: n for name, n in limits.items() if name not in system.conserved}
            if not free:
                raise
            grown = {name: round(LIMIT_GROWTH * limit) + 1 for name, limit in free.items()}
            system = replace(system, limits=limits | grown)


def answer(system: System, question: Question, t: float) -> Answer:
    if question.statistic == "probability":
        assert question.threshold is not None
        (below,) = cdf(system, question.variable, t, np.array([question.threshold]))
        return Answer(1 - below, np.sqrt(max(below * (1 - below), 0)))
    mean, variance, third, fourth = np.array(moments(system, question.variable, t))
    with np.errstate(all="ignore"):
        sd = np.sqrt(variance)
        # Each statistic, and its slopes in the mean and in the variance, for the delta method.
        value, a, b = {
            "mean": (mean, 1, 0),
            "var": (variance, 0, 1),
            "sd": (sd, 0, 0.5 / sd),
            "cv": (sd / mean, -sd / mean**2, 0.5 / (sd * mean)),
            "fano": (variance / mean, -variance / mean**2, 1 / mean),
        }[question.statistic]
        squared = a * a * variance + 2 * a * b * third + b * b * (fourth - variance**2)
    return Answer(float(value), float(np.sqrt(max(squared, 0))))


def gradient(system: System, question: Question, t: float) -> dict[str, float]:
    """By second-order differences, which are one-sided for a parameter at 0."""

    def derivative(name: str, value: float) -> float:
        step = DIFFERENCE_STEP * (abs(value) or 1)
        stencil = {-1: -0.5, 1: 0.5} if value else {0: -1.5, 1: 2, 2: -0.5}
        moved = {k: system.with_value(name, value + k * step) for k in stencil}
        return sum(w * answer(moved[k], question, t).value for k, w in stencil.items()) / step

    return {name: derivative(name, value) for name, value in system.values.items()}


def moments(system: System, variable: Variable, t: float) -> Moments:
    functional, argument = variable.functional, variable.argument
    if system.limits is None:
        role = {"value": "value", "time_average": "integrand", "firings": "counted"}[functional]
        mean, variance = mean_and_variance(system, t, **{role: argument})
        scale = t if functional == "time_average" else 1
        # The higher moments only size targets, so those of a normal law will do.
        return Moments(mean / scale, variance / scale**2, 0, 3 * variance**2 / scale**4)
    if functional == "first_time":
        chain = Chain(system, stop=argument)
        endless = t == np.inf
        raw = (
            moments_of_stopping(chain) if endless else chain.moments_of_sum(t, 1.0 - chain.stopped)
        )
    elif functional == "time_average":
        chain = Chain(system)
        raw = chain.moments_of_sum(t, chain.at_states(argument) / t)
    elif functional == "firings":
        chain = Chain(system)
        raw = chain.moments_of_sum(t, np.zeros(chain.size), argument)
    else:
        values, probabilities = _law(system, variable, t)
        raw = probabilities @ values[:, None] ** POWERS
    _, m1, m2, m3, m4 = raw
    with np.errstate(invalid="ignore"):
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return Moments(m1, m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3, fourth)


def points_of(system: System, variable: Variable, t: float) -> Floats:
    """Where to compare a distribution function: at all its steps, or at even times."""
    if variable.functional not in ("first_time", "firings"):
        return np.unique(_law(system, variable, t)[0])
    mean, variance, *_ = moments(system, variable, t)
    last = mean + 4 * np.sqrt(max(variance, 0))
    if variable.functional == "firings":
        return np.arange(np.ceil(last) + 1)
    return (np.arange(TIMES_COMPARED) + 0.5) * min(last, t) / TIMES_COMPARED


def cdf(system: System, variable: Variable, t: float, points: Floats) -> Floats:
    """At increasing points, which for a first time are before t."""
    if variable.functional == "first_time":
        chain = Chain(system, stop=variable.argument)
        return np.array([law[chain.stopped].sum() for law in chain.laws(points.tolist())])
    if variable.functional == "firings":
        law = Chain(system).law_of_firings(t, variable.argument, int(points[-1]))
        return np.cumsum(law)[points.astype(int)]
    values, probabilities = _law(system, variable, t)
    return probabilities @ (values[:, None] <= points)


def _law(system: System, variable: Variable, t: float) -> tuple[Floats, Floats]:
    """Values, which may repeat, and their probabilities."""
    if variable.functional == "ever":
        chain = Chain(system, stop=variable.argument)
        return 1.0 * chain.stopped, limiting_law(chain) if t == np.inf else chain.laws([t])[0]
    chain = Chain(system)
    values = chain.at_states(variable.argument)
    if variable.functional == "value":
        return values, limiting_law(chain) if t == np.inf else chain.laws([t])[0]
    sign = {"peak": 1, "trough": -1}[variable.functional]
    peaks, probabilities = chain.law_of_peak(t, sign * values)
    return sign * peaks, probabilities
