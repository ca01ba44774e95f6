"""A case is a model, questions and a target, all fixed by the kind of question and an index."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from validation.master_equation import Floats
from validation.random_models.cases import FEWEST_PATHS, LARGEST_RTOL, PATH_OVERHEAD, WORK, Z
from validation.random_models.families import log_uniform
from validation.random_models.network import rounded
from validation.random_models.quantities import LEAST_PROBABILITY
from validation.random_models.questions import truths
from validation.random_models.questions.families import (
    FAMILIES,
    KINDS,
    LONG_RUN,
    PATHS,
    SENSITIVITY,
    with_idle_reaction,
)
from validation.random_models.questions.system import System
from validation.random_models.questions.truths import Question, Variable

# The weights with which each kind of question draws its functionals and its statistics.
_OF_PATHS = {"first_time": 3, "ever": 1.5, "peak": 2, "trough": 1, "time_average": 2, "firings": 2}
FUNCTIONALS = {PATHS: _OF_PATHS, LONG_RUN: {"value": 1}, SENSITIVITY: _OF_PATHS | {"value": 25}}
_PASSAGES = ("first_time", "ever")
STATISTICS = {"mean": 8, "var": 1.5, "sd": 1, "cv": 1, "fano": 1, "probability": 3}
DISTRIBUTION_WEIGHT = 2
# Of path statistics: the shares with a time course, with a second question, and of first times
# with no cut-off. Most calls ask for one number.
COURSE_SHARE, PAIR_SHARE, ENDLESS_SHARE = 0.15, 0.15, 0.4
# Of sensitivities, the share with a parameter at 0.
IDLE_SHARE = 0.35
# Of the sensitivities that could be asked at t = inf, the share that are.
LIMIT_SHARE = 0.5
# The weights with which a case draws its method.
METHODS = {"auto": 2, "adaptive": 1.5, "direct": 1.5, "unbiased": 1}
# A first time with no cut-off is asked for only if its mean is within this many of `end`.
LONGEST_WAIT = 20
# Half of the first times have a threshold that is met by about this share of `end`. Few paths are
# then cut off, and controls can predict the time.
EARLY_TIME = 0.3
# A variable with less noise than this, relative to its mean, is all but certain.
LEAST_CV = 1e-3
# With few paths, the band around a distribution function says nothing.
WIDEST_BAND = 0.1
# Multi-level methods reach what this many plain paths would, however many events a path has.
AFFORDABLE_PATHS = 3000
# Levels and controls serve only larger jobs, so this share gets up to this many times the work.
TIGHT_SHARE, TIGHT_FACTOR = 0.3, 5
# A gradient's variance, and its cost, are a few times those of the quantity itself.
GRADIENT_COST = 10
# A path that has forgotten its start is about this many times as long as `end`.
BURN_IN = 10


class UnsuitableError(ValueError):
    """The question does not suit the model, so another is drawn."""


@dataclass(frozen=True)
class Case:
    kind: str
    index: int
    family: str
    system: System
    questions: list[Question]
    function: str  # of mlssa
    arguments: dict[str, Any]  # after the model
    # By question and then time; or the distribution function at `points`; or by parameter.
    truth: Floats
    points: Floats | None = None
    quantity: float | None = None  # of a sensitivity

    @property
    def topic(self) -> str:
        functional = self.questions[0].variable.functional
        if self.kind == LONG_RUN or self.arguments["t"] != np.inf:
            return functional
        return "long run" if functional == "value" else f"{functional}, no cut-off"


def families_for(kind: str) -> list[str]:
    return [name for name, family in FAMILIES.items() if kind in family.kinds]


def family_of(kind: str, index: int) -> str:
    """By rendezvous hashing, so that a new family leaves the other families' cases as they are."""
    return max(families_for(kind), key=lambda f: hashlib.sha256(f"{f} {index}".encode()).digest())


def draw_case(kind: str, index: int) -> Case:
    family, rng = family_of(kind, index), np.random.default_rng([index, KINDS.index(kind)])
    system = _draw_system(kind, family, rng)
    while True:
        state = rng.bit_generator.state

        def attempt(system: System, state: Any = state) -> Case:
            rng.bit_generator.state = state  # so that higher limits get the same question
            return _pose(kind, index, family, system, rng)

        try:
            return _with_method(truths.within_limits(system, attempt)[1], rng)
        except UnsuitableError:
            continue
        except truths.TooLargeError:
            system = _draw_system(kind, family, rng)


def _draw_system(kind: str, family: str, rng: Generator) -> System:
    system = FAMILIES[family].draw(rng)
    idle = kind == SENSITIVITY and rng.random() < IDLE_SHARE
    return with_idle_reaction(system, rng) if idle else system


def _pose(kind: str, index: int, family: str, system: System, rng: Generator) -> Case:
    question, t = _draw_question(kind, system, rng)
    paths = _draw_paths(kind, system, question, t, rng)
    common = (kind, index, family, system)
    if question.statistic == "distribution":
        points = truths.points_of(system, question.variable, t)
        half_width = rounded(min(Z / np.sqrt(2 * paths), WIDEST_BAND))
        arguments = {"of": str(question), "t": t, "half_width": half_width}
        truth = truths.cdf(system, question.variable, t, points)
        return Case(*common, [question], "distribution", arguments, truth, points)
    if kind == SENSITIVITY:
        value, spread = truths.answer(system, question, t)
        rtol = min(Z * spread / abs(value) * np.sqrt(GRADIENT_COST / paths), LARGEST_RTOL)
        arguments = {"of": str(question), "t": t, "rtol": rounded(rtol)}
        truth = np.array(list(truths.gradient(system, question, t).values()))
        return Case(*common, [question], "sensitivity", arguments, truth, quantity=value)

    questions, times = [question], [t]
    if rng.random() < PAIR_SHARE:
        other, other_t = _draw_question(kind, system, rng)
        if other_t == t and other != question and other.statistic != "distribution":
            questions.append(other)
    if t < np.inf and rng.random() < COURSE_SHARE and all(q.statistic == "mean" for q in questions):
        times = [rounded(t / 3), rounded(2 * t / 3), t]
    answers = np.array([[truths.answer(system, q, each) for each in times] for q in questions])
    values, widths = answers[..., 0], Z * answers[..., 1].max(axis=1) / np.sqrt(paths)
    arguments = {
        "of": [str(q) for q in questions] if len(questions) > 1 else str(question),
        "t": times if len(times) > 1 else t,
        **_target(values, widths, rng),
    }
    return Case(*common, questions, "estimate", arguments, values.ravel())


def _with_method(case: Case, rng: Generator) -> Case:
    system, method = case.system, _choice(rng, METHODS)
    firings = _firings(system, system.end) * (BURN_IN if case.arguments["t"] == np.inf else 1)
    if method != "auto" and firings * FEWEST_PATHS > WORK:  # Exact paths are too expensive.
        method = "adaptive"
    return replace(case, arguments=case.arguments | {"method": method})


def _choice(rng: Generator, weights: dict[str, float]) -> str:
    return str(rng.choice(list(weights), p=np.array([*weights.values()]) / sum(weights.values())))


def _draw_question(kind: str, system: System, rng: Generator) -> tuple[Question, float]:
    functional = _choice(rng, FUNCTIONALS[kind])
    statistic = _choice(
        rng, STATISTICS | {"distribution": DISTRIBUTION_WEIGHT * (kind != SENSITIVITY)}
    )
    if functional == "ever":
        statistic = "mean"
    steady = not system.timed and not system.wave
    endless = kind == PATHS and functional == "first_time" and rng.random() < ENDLESS_SHARE
    has_limit = not system.wave if functional == "value" else steady and functional in _PASSAGES
    at_limit = kind == SENSITIVITY and has_limit and rng.random() < LIMIT_SHARE
    t = np.inf if kind == LONG_RUN or (endless and steady) or at_limit else system.end
    _check_solvable(system, functional, statistic)
    variable = Variable(functional, _draw_argument(system, functional, rng))

    mean, variance, *_ = truths.moments(system, variable, t)
    if t == np.inf and functional == "first_time" and not 0 <= mean < LONGEST_WAIT * system.end:
        raise UnsuitableError("the wait is too long")  # Round-off can make a vast one negative.
    if t == np.inf and functional == "ever" and not system.ending:
        raise UnsuitableError("paths never come to rest")
    # Where every path dies out, the long-run mean is a fair question, and is 0.
    dies_out = kind == LONG_RUN and statistic == "mean" and mean == 0
    if not dies_out and not variance > max(LEAST_PROBABILITY / 2, (LEAST_CV * mean) ** 2):
        raise UnsuitableError("the variable hardly varies")
    threshold = _draw_threshold(system, variable, t, rng) if statistic == "probability" else None
    return Question(statistic, variable, threshold), t


def _check_solvable(system: System, functional: str, statistic: str) -> None:
    needs_law = statistic in ("probability", "distribution")
    if system.limits is None:
        if needs_law or functional not in ("value", "time_average", "firings"):
            raise UnsuitableError("moment equations give only means and variances of sums")
        if system.schedule and statistic != "mean":
            raise UnsuitableError("rounding a count puts a kink in the variance")
    if needs_law and functional == "time_average":
        raise UnsuitableError("only its moments are solved for")
    if system.reset and functional not in ("value", "time_average", "firings"):
        raise UnsuitableError("the count that sets off a reset is held for no time")


def _draw_argument(system: System, functional: str, rng: Generator) -> str:
    observed = str(rng.choice(system.observed))
    if functional == "firings":
        return str(rng.choice(list(system.reactions)[: len(system.laws)]))
    if functional not in _PASSAGES:
        return observed
    if system.ending and rng.random() < 0.6:
        return system.ending
    rising = rng.random() < 0.7
    extreme = Variable("peak" if rising else "trough", observed)
    by = system.end * (EARLY_TIME if functional == "first_time" and rng.random() < 0.5 else 1)
    threshold = _draw_threshold(system, extreme, by, rng)
    return f"{observed} {'>' if rising else '<='} {threshold:g}"


def _draw_threshold(system: System, variable: Variable, t: float, rng: Generator) -> float:
    """One that the variable passes, or fails to pass, with a chance between rare and even."""
    points = truths.points_of(system, variable, t)
    if variable.functional == "first_time":
        points = np.array([rounded(point) for point in points])
    below = truths.cdf(system, variable, t, points)
    # Rounding makes the choice on a plateau the same on every machine.
    tails = np.round(below if rng.random() < 0.4 else 1 - below, 6)
    usable = np.flatnonzero((tails >= 3 * LEAST_PROBABILITY) & (tails <= 0.9))
    if not len(usable):
        raise UnsuitableError("no threshold divides the paths")
    wanted = log_uniform(rng, 10 * LEAST_PROBABILITY, 0.9)
    return float(points[usable[np.argmin(np.abs(np.log(tails[usable] / wanted)))]])


def _firings(system: System, t: float) -> float:
    """Roughly, on one path. The rates at time 0 stand in for those after an event."""
    total = " + ".join(f"({law})" for law in system.laws.values()).replace("wave", "0")
    return truths.moments(system, Variable("time_average", total), t).mean * t


def _draw_paths(kind: str, system: System, question: Question, t: float, rng: Generator) -> float:
    """The number of independent plain samples that would reach the target."""
    firings = _firings(system, system.end)
    if t == np.inf and question.variable.functional == "first_time":
        firings *= max(1, truths.moments(system, question.variable, t).mean / system.end)
    settles = t == np.inf and question.variable.functional == "value"
    firings *= BURN_IN if settles and kind == SENSITIVITY else 1
    most = max(WORK / (firings + PATH_OVERHEAD), AFFORDABLE_PATHS * (not settles))
    most = max(most, 2 * FEWEST_PATHS)
    if kind == PATHS and rng.random() < TIGHT_SHARE:
        return log_uniform(rng, most, TIGHT_FACTOR * most)
    return log_uniform(rng, FEWEST_PATHS, most)


def _target(values: Floats, widths: Floats, rng: Generator) -> dict[str, float]:
    """One that allows each question its half-width."""
    sizes = np.abs(values).max(axis=1)
    relative = sizes.all() and (widths < LARGEST_RTOL * sizes).all()
    if relative and (len(values) > 1 or rng.random() < 0.5):
        return {"rtol": rounded((widths / sizes).max())}
    return {"half_width": rounded(widths.max()) or log_uniform(rng, 0.01, 1)}
