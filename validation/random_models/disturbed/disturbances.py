"""What disturbs or reads a fast part. To add one, write a function of (rng, fast) here.

Formulas may use the horizon T, and the `speed` by which the fast part's laws are multiplied.
Stopping or slowing all the fast reactions alike only changes their clock, so F keeps its law.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy import stats

from validation.master_equation import Floats, Law
from validation.random_models.disturbed.averaging import (
    AT_ONCE,
    PASSAGE_ERROR,
    PASSAGE_GRID,
    FastPart,
)
from validation.random_models.disturbed.fast_parts import draw_crossings
from validation.random_models.families.common import count_limit, draw_count, log_uniform
from validation.random_models.network import rounded
from validation.random_models.truth import normal_nodes

# The tails of a normal law at 12 standard deviations and at 1.
TAILS = (2e-33, 0.16)
# A threshold's tail is at least this many times the probability that the ranges cut off.
CUT_MARGIN = 1e3
# Averaging takes a slow reaction's firings for independent. At most this share come in clusters.
CLUSTERED_SHARE = 1e-3
# A mixture leaves out the parts that are less likely than this.
NEGLIGIBLE = 1e-15


@dataclass(frozen=True)
class Disturbance:
    observed: str
    law: Law  # of that, at the horizon
    whole_law: bool = True  # or else only its mean is asked for
    activity: str = ""  # a factor on the laws of all the fast reactions
    species: dict[str, int] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    laws: dict[str, str] = field(default_factory=dict)  # of slow reactions, by equation
    events: dict[str, dict[str, str]] = field(default_factory=dict)  # assignments, by trigger
    error: float = 0.0  # of the law's table, in units of the spread between paths


Draw = Callable[[Generator, FastPart], Disturbance]
DISTURBANCES: dict[str, Draw] = {}


def disturbance(draw: Draw) -> Draw:
    DISTURBANCES[draw.__name__] = draw
    return draw


def _moment(rng: Generator) -> float:
    return rounded(rng.uniform(0.2, 0.8))


def _tail(rng: Generator, fast: FastPart, chance: float) -> str:
    """A condition on F that is false at the start, and has about this chance in the first basin."""
    law, counts, start = fast.basins.laws[0], fast.counts, fast.initial["F"]
    least = max(TAILS[0], CUT_MARGIN * fast.basins.cut)
    options = [(">=", np.cumsum(law[::-1])[::-1], counts > start)]
    options += [("<=", np.cumsum(law), counts < start)]
    options = [(sign, tails, side & (tails > least)) for sign, tails, side in options]
    options = [option for option in options if option[2].any()]
    sign, tails, usable = options[rng.integers(len(options))]
    best = np.abs(np.log(tails[usable] / min(chance, TAILS[1]))).argmin()
    return f"F {sign} {counts[usable][best]:.0f}"


def _threshold(rng: Generator, fast: FastPart) -> str:
    """A level z standard deviations out is reached at about z² times the chance of its tail."""
    rate = draw_crossings(rng, fast.relaxations) / fast.relaxations
    return _tail(rng, fast, rate / (1 - 2 * np.log(min(rate, 1))))


def _reading(rng: Generator, fast: FastPart) -> str:
    """A formula of F: linear, gently curved, steep over F's own spread, or a step."""
    start, law = max(1, fast.initial["F"]), Law(fast.counts[None], fast.basins.laws[0])
    width = rounded(np.sqrt(law.variance(lambda x: x[0])) * log_uniform(rng, 1, 3))
    formulas = [
        f"F/{start}",
        f"(F/{start})**{rng.integers(2, 4)}",
        f"F/({start} + F)",
        f"1/(1 + ((F - {start})/{width})**2)",
        f"piecewise(1, {_tail(rng, fast, log_uniform(rng, 0.01, 0.2))}, 0)",
    ]
    return formulas[rng.integers(len(formulas))]


def _scaled(fast: FastPart, formula: str, firings: float) -> str:
    """The multiple of `formula` that fires so often in the busiest basin, if averaging allows."""
    mean, square = fast.means(formula).max(), fast.means(f"({formula})**2").max()
    firings = min(firings, max(1, CLUSTERED_SHARE * fast.relaxations * mean**2 / square))
    return f"{rounded(firings / mean)}*{formula}"


def _counted(chances: Floats) -> Law:
    return Law(np.arange(len(chances), dtype=float)[None], chances)


def _poisson(means: Floats, chances: Floats) -> Law:
    means, chances = means[chances > NEGLIGIBLE], chances[chances > NEGLIGIBLE]
    counts = np.arange(count_limit(means.max()))
    return _counted(chances @ stats.poisson.pmf(counts, means[:, None]))


def _happened(passage: Law) -> Law:
    return _counted(np.array([passage.probabilities[-1], passage.probabilities[:-1].sum()]))


@disturbance
def nothing(rng: Generator, fast: FastPart) -> Disturbance:
    return Disturbance("F", fast.law(fast.chances(1)))


def _enzyme(fast: FastPart, made: float, lost: float, most: int, floor: float = 0) -> Disturbance:
    """The fast reactions need E. It starts at 1, and is a gene if there is at most one."""
    counts = np.arange(most + 1)
    chances = fast.with_slow_count(1, made * (counts < most), lost * counts, counts + floor)
    laws = {"-> E": f"{made}/T" + "*(1 - E)" * (most == 1)} if made else {}
    return Disturbance(
        "F", fast.law(chances.sum(axis=1)), activity=f"(E + {floor})" if floor else "E",
        species={"E": 1}, laws=laws | {"E ->": f"{lost}/T*E"},
    )  # fmt: skip


@disturbance
def switched_off_and_on(rng: Generator, fast: FastPart) -> Disturbance:
    lost = log_uniform(rng, 1, 20)
    made = rounded(lost * log_uniform(rng, 0.3, 2))
    return _enzyme(fast, made, lost, 1 if rng.random() < 0.5 else count_limit(made / lost))


@disturbance
def switched_off(rng: Generator, fast: FastPart) -> Disturbance:
    return _enzyme(fast, 0, log_uniform(rng, 0.5, 20), 1)


@disturbance
def slowed(rng: Generator, fast: FastPart) -> Disturbance:
    """While the gene is off, the horizon holds from a hundredth of a relaxation to a hundred."""
    floor = rounded(log_uniform(rng, 0.01, 100) / fast.relaxations)
    return _enzyme(fast, log_uniform(rng, 0.1, 3), log_uniform(rng, 1, 10), 1, floor)


@disturbance
def switched_off_by_itself(rng: Generator, fast: FastPart) -> Disturbance:
    """E is lost by a law of F, so F is more often stopped where that law is high."""
    law, counts = _scaled(fast, _reading(rng, fast), log_uniform(rng, 0.5, 10)), np.arange(2)
    means = fast.means(law)[:, None]
    off, on = fast.with_slow_count(1, 0 * counts, means * counts, counts).T
    stopped = off @ (fast.basins.laws / np.where(means > 0, means, 1)) * fast.values(law)
    final = Law(fast.counts[None], stopped + on @ fast.basins.laws)
    return Disturbance("F", final, activity="E", species={"E": 1}, laws={"E ->": f"{law}*E/T"})


@disturbance
def read_by_a_law(rng: Generator, fast: FastPart) -> Disturbance:
    law, decay = _scaled(fast, _reading(rng, fast), draw_count(rng, 2, 80)), rounded(rng.random())
    means = fast.means(law)[:, None]
    counts = np.arange(count_limit(means.max()))
    chances = fast.with_slow_count(0, means + 0 * counts, decay * counts).sum(axis=0)
    laws = {"-> Y": f"{law}/T", "Y ->": f"{decay}/T*Y"}
    return Disturbance("Y", _counted(chances), species={"Y": 0}, laws=laws)


@disturbance
def consumed(rng: Generator, fast: FastPart) -> Disturbance:
    """Each of a few sites S takes one F for good, which lowers any conserved total."""
    sites = draw_count(rng, 1, 5)
    law = _scaled(fast, f"F*{_reading(rng, fast)}", log_uniform(rng, 0.5, 3))
    parts = [fast.without(lost) for lost in range(sites + 1)]
    births = np.transpose([(sites - lost) * part.means(law) for lost, part in enumerate(parts)])
    chances = fast.with_slow_count(0, births, 0 * births)
    left = sum(each @ part.basins.laws for each, part in zip(chances.T, parts, strict=True))
    finals = [("Y", _counted(chances.sum(axis=0))), ("F", Law(fast.counts[None], left))]
    laws = {"S + F -> Y": f"{law}*S/T"}
    return Disturbance(*finals[rng.integers(2)], species={"S": sites, "Y": 0}, laws=laws)


@disturbance
def copied(rng: Generator, fast: FastPart) -> Disturbance:
    when = _moment(rng)
    events = {f"time >= {when}*T": {"Y": "F"}}
    return Disturbance("Y", fast.law(fast.chances(when)), species={"Y": 0}, events=events)


@disturbance
def tested(rng: Generator, fast: FastPart) -> Disturbance:
    when, rate = _moment(rng), draw_count(rng, 3, 1000)
    condition = _tail(rng, fast, log_uniform(rng, 0.02, 0.2))
    chance = fast.chances(when) @ fast.means(condition)
    return Disturbance(
        "Y", _poisson(np.array([0, rate * (1 - when)]), np.array([1 - chance, chance])),
        species={"Y": 0}, parameters={"on": 0}, laws={"-> Y": f"{rate}/T*on"},
        events={f"time >= {when}*T": {"on": condition}},
    )  # fmt: skip


@disturbance
def halved(rng: Generator, fast: FastPart) -> Disturbance:
    """Half of F goes to Y. Either Y is read, or the fast part stops there and F is read."""
    when, stops = _moment(rng), rng.random() < 0.5
    before = fast.law(fast.chances(when)).probabilities
    halves = (np.floor if stops else np.ceil)(fast.counts / 2).astype(int)
    assignments = {"F": "floor(F/2)", "Y": "F - floor(F/2)", "on": "0" if stops else "1"}
    return Disturbance(
        "F" if stops else "Y", _counted(np.bincount(halves, before)), activity="on",
        species={"Y": 0}, parameters={"on": 1}, events={f"time >= {when}*T": assignments},
    )  # fmt: skip


def _stopped(rng: Generator, fast: FastPart, when: float, **how: object) -> Disturbance:
    """F is read where it stopped, or else what a law of it makes from then on."""
    law = fast.law(fast.chances(when))
    if rng.random() < 0.6:
        return Disturbance("F", law, **how)
    rate = _scaled(fast, _reading(rng, fast), draw_count(rng, 2, 10))
    made = _poisson(fast.values(rate) * (1 - when), law.probabilities)
    laws = {"-> Y": f"piecewise({rate}/T, time >= {when}*T, 0)"}
    return Disturbance("Y", made, species={"Y": 0}, laws=laws, **how)


@disturbance
def stopped_by_an_event(rng: Generator, fast: FastPart) -> Disturbance:
    when = _moment(rng)
    return _stopped(rng, fast, when, events={f"time >= {when}*T": {"speed": "0"}})


@disturbance
def stopped_by_a_law(rng: Generator, fast: FastPart) -> Disturbance:
    when = _moment(rng)
    return _stopped(rng, fast, when, activity=f"piecewise(1, time < {when}*T, 0)")


def _triggered(rng: Generator, fast: FastPart, start: float) -> Disturbance:
    """A threshold turns a flag on. The flag is read, or else what is made while it is on."""
    condition, rate = _threshold(rng, fast), draw_count(rng, 3, 100)
    passage = fast.passage(f"{AT_ONCE}*({condition})", start)
    trigger = f"{condition} && time >= {start}*T" if start else condition
    flag = {"parameters": {"on": 0}, "events": {trigger: {"on": "1"}}}
    if rng.random() < 0.5:
        return Disturbance("on", _happened(passage), whole_law=False, **flag)
    made = _poisson(rate * (1 - passage.states[0]), passage.probabilities)
    return Disturbance("Y", made, species={"Y": 0}, laws={"-> Y": f"{rate}/T*on"}, **flag)


@disturbance
def trigger(rng: Generator, fast: FastPart) -> Disturbance:
    return _triggered(rng, fast, 0)


@disturbance
def trigger_with_time(rng: Generator, fast: FastPart) -> Disturbance:
    return _triggered(rng, fast, _moment(rng))


@disturbance
def threshold_in_a_law(rng: Generator, fast: FastPart) -> Disturbance:
    """One molecule S is converted past a threshold, on most visits there or on few."""
    law = f"piecewise({log_uniform(rng, 1, 1000)}, {_threshold(rng, fast)}, 0)"
    return Disturbance(
        "Y", _happened(fast.passage(law)), whole_law=False, species={"S": 1, "Y": 0},
        laws={"S -> Y": f"speed*S*{law}"},
    )  # fmt: skip


@disturbance
def ever(rng: Generator, fast: FastPart) -> Disturbance:
    condition = _threshold(rng, fast)
    passage = fast.passage(f"{AT_ONCE}*({condition})")
    return Disturbance(f"ever({condition})", _happened(passage), whole_law=False)


@disturbance
def first_time(rng: Generator, fast: FastPart) -> Disturbance:
    condition = _threshold(rng, fast)
    passage = fast.passage(f"{AT_ONCE}*({condition})")
    return Disturbance(f"first_time({condition})/T", passage, whole_law=False, error=PASSAGE_ERROR)


def _averaged(fast: FastPart, observed: str, formula: str) -> Disturbance:
    """The mean is that of `formula` over the horizon. The variance only sizes the target."""
    chances = np.trapezoid(fast.chances(PASSAGE_GRID), PASSAGE_GRID, axis=0)
    means = fast.means(formula)
    mean = chances @ means
    variance = chances @ ((means - mean) ** 2 + 0.01 * fast.means(f"({formula} - {mean})**2"))
    return Disturbance(observed, normal_nodes(mean[None], variance[None, None]), whole_law=False)


@disturbance
def time_average(rng: Generator, fast: FastPart) -> Disturbance:
    formula = "F" if rng.random() < 0.4 else _reading(rng, fast)
    return _averaged(fast, f"time_average({formula})", formula)


@disturbance
def firings(rng: Generator, fast: FastPart) -> Disturbance:
    """Of a fast reaction whose law reads only F, in each relaxation time."""
    laws = enumerate(fast.laws.values(), 1)
    own = [(i, law) for i, law in laws if set(filter(str.isupper, law)) == {"F"}]
    number, law = own[rng.integers(len(own))]
    return _averaged(fast, f"firings(R{number})/(speed*T)", law)
