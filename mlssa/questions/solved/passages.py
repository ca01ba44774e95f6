"""The law of a first time, in a chain that stops at its first passage.

Time is cut into bins. The probability that stops in each is known, and so is its mean time, from
the integral of that probability. Past the last switch, a polynomial needs no bins: its mean follows
from the moments, which take one solve each.
"""

from __future__ import annotations

import copy
import itertools
import math
from typing import Any

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.deterministic.rate_equations import Floats
from mlssa.estimation.quantities import Quantities
from mlssa.master_equation.chain import Chain, totals
from mlssa.master_equation.course import Course
from mlssa.master_equation.limits import PYTHON_WORK, Steps, Unsolvable, Work
from mlssa.master_equation.stationary import Stationary
from mlssa.model.calculus import degrees
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    fold,
    mul,
    number,
    symbol,
    symbols_in,
    walk,
    with_args,
)
from mlssa.questions.solved.law import Law

_MOST_PASSAGES = 6  # Each set of them that could come at once has a reward.
_HIGHEST_DEGREE = 6  # Above it, the weights of the quadrature lose too many digits.
_WIDTH_A_SHARE = 4  # A bin spans at most this many times its share of the span.
_FILLING = 0.7  # A bin aims at this much of its share, so that few have to be made again.
_TURNS = 2  # A curved formula of the time may pass one value this often, in as many bins.
_INSIDE = 1e-12  # of a time: beyond the round-off that comparisons allow for
_SIMPSON = 1 / 3  # the weight of the chord, which is right for an even spread within a bin


class PassageTimes:
    """patterns: each has a 1 for the passages that are made at the first time.
    degree: of the features as polynomials in that time, if they are low ones; and otherwise 0.
    """

    def __init__(self, chain: Chain, quantities: Quantities, means: bool) -> None:
        self._chain, self._quantities = chain, quantities
        self._passages = chain.runnable.system.network.accumulators.passages
        if len(self._passages) > _MOST_PASSAGES:
            raise Unsolvable(f"over {_MOST_PASSAGES} first times are compared")
        self.patterns = np.array([*itertools.product((0.0, 1.0), repeat=len(self._passages))][1:])
        flags = [symbol(passage.met) for passage in self._passages]
        self.rewards = [
            mul(*(flag if made else ONE - flag for flag, made in zip(flags, pattern, strict=True)))
            for pattern in self.patterns
        ]
        own = np.max([self._degrees(pattern) for pattern in self.patterns], axis=0)
        of_features = (sum(own[o] * power for o, power in each) for each in quantities.features)
        degree = max(2, 2 * own.max(), *of_features)  # The spread needs the square.
        self._means, self._turns = means, 1 if own.max() <= 1 else _TURNS
        self.degree = int(degree) if means and degree <= _HIGHEST_DEGREE else 0

    def _degrees(self, pattern: Floats) -> list[float]:
        made = {each.met: flag for each, flag in zip(self._passages, pattern, strict=True)}
        known = self._chain.runnable.values | made
        times = {passage.time for passage in self._passages}

        def visit(old: Expr, args: list[Expr]) -> Expr:
            part, endless = with_args(old, args), number(math.inf)
            if part.op == "if" and args[0].op == "number":
                return args[1] if args[0].value else args[2]
            if times.isdisjoint(symbols_in(part)):
                return number(evaluate([part], known)[0])
            if part.op == "min" and endless in args:
                return args[args[0] is endless]
            return ZERO if part.op in COMPARISONS and endless in args else part

        formulas = fold(self._quantities.observables, visit)
        found = degrees(formulas, lambda part: part.op == "symbol")
        return [found[formula] for formula in formulas]

    def begin(self, course: Course, most_chance: float, share: float) -> None:
        """For means, a bin holds at most `most_chance`, and spans about `share` of the time. For a
        distribution, `most_chance` is what the bins may add to the error of its cdf.
        """
        self.course, self._share = course, share if self._means else 1.0
        self._most_chance = most_chance if self._means else 2 * most_chance / self._turns
        self._span, self._width = float(self._quantities.times[-1]), math.inf
        # For each bin, its ends and each pattern's chance and mean time. The first is time 0.
        self._bins = [(0.0, 0.0, self._stopped(course), np.zeros(len(self.patterns)))]
        # A formula may jump at any of its constants, and probability may stop at any switch.
        values, varying = self._chain.runnable.values, self._chain.runnable.system.network.varies
        constants = [part for part in walk(self._quantities.observables) if not varying(part)]
        cuts = [*evaluate(constants, values), *np.nextafter(course.switch_times, 0)]
        self._cuts = np.unique([*cuts, *course.switch_times, math.inf])

    def _stopped(self, course: Course) -> Floats:
        return self._by_pattern(course.states, course.probabilities)

    def _by_pattern(self, states: Floats, chances: Floats) -> Floats:
        count = len(self._passages)
        codes = (states[:, -count:] @ 2.0 ** np.arange(count)[::-1]).astype(np.intp)
        return totals(codes, chances, 2**count)[1:]

    def advance(self, until: float) -> Steps[None]:
        while self.course.time < until:
            yield from self._add_bin(until)

    def _add_bin(self, until: float) -> Steps[None]:
        before, start = self.course, self.course.time
        stopped = self._stopped(before)
        cut = min(self._cuts[np.searchsorted(self._cuts, start, "right")], until)
        width = min(self._width, _WIDTH_A_SHARE * self._share * max(self._span, start))
        while True:
            self.course, end = copy.copy(before), min(start + width, cut)
            yield Work(
                2 * PYTHON_WORK, share=start / (self._span if until < math.inf else math.inf)
            )
            yield from self.course.advance(end)
            chances = np.maximum(self._stopped(self.course) - stopped, 0.0)
            is_instant = end - start <= ROUND_OFF * end
            room = self._most_chance / (chances.sum() or math.ulp(0.0))
            if room >= 1 or is_instant:
                break
            width = (end - start) * min(_FILLING * room, 0.5)
        # Widths change seldom, so that an implicit step can keep its factors.
        self._width = width * (2 if _FILLING * room >= 2 and end < cut else 1)
        waited = self.course.gathered - before.gathered - stopped * (end - start)
        means = np.clip(end - np.nan_to_num(waited / chances), start, end)
        self._bins.append(
            (end, end, chances, 0 * means + end) if is_instant else (start, end, chances, means)
        )

    def law(self, time: float, *more: tuple[int, Floats, Floats], lost: float = 0.0) -> Law:
        """`more` are further outcomes, each a pattern's place with times and their weights."""
        starts, ends, chances, means = (np.array(each) for each in zip(*self._bins, strict=True))
        bins, patterns = np.nonzero(chances)
        chances, nodes = chances[bins, patterns], [starts[bins], means[bins, patterns], ends[bins]]
        if self._means:
            # A formula may jump just at a bin's end, where no probability is.
            nodes[0] = np.fmin(nodes[0] * (1 + _INSIDE), nodes[1])
            nodes[2] = np.fmax(nodes[2] * (1 - _INSIDE), nodes[1])
        late = np.nan_to_num((nodes[1] - nodes[0]) / (nodes[2] - nodes[0]))
        chords = chances * np.array([1 - late, -np.ones(len(late)), late])
        weights = _SIMPSON * chords + np.outer([0, 1, 0], chances)
        # With half of a bin at each of its ends, no cumulative probability is out by more.
        weights = weights if self._means else np.outer([0.5, 0, 0.5], chances)
        cdf_error = self._turns * chances[nodes[0] < nodes[2]].max(initial=0.0) / 2
        course = self.course
        waiting = course.probabilities[~self._chain.has_stopped(course.states)].sum()
        more = more or ((-1, np.zeros(1), np.array([waiting])),)
        places = np.concatenate([*[patterns] * 3, *(np.full(len(at), p) for p, at, _ in more)])
        times = np.concatenate([*nodes, *(at for _, at, _ in more)])
        flags = np.vstack([self.patterns, np.zeros(len(self._passages))])[places]
        values: dict[str, Any] = dict(self._chain.runnable.values)
        for passage, flag in zip(self._passages, flags.T, strict=True):
            values |= {passage.met: flag, passage.time: times}
        observed = self._quantities.observed(values, np.full(len(times), time))
        weights = np.concatenate([*weights, *(own for _, _, own in more)])
        # A lost path may have stopped at any time, by any passage.
        grid = np.linspace(0, max(times.max(), self._span), 17)
        for passage, flag in zip(self._passages, self.patterns.T, strict=True):
            values |= {passage.met: np.repeat(flag, 17), passage.time: np.tile(grid, len(flag))}
        possible = self._quantities.observed(values, np.full(17 * len(self.patterns), time))
        possible = np.where(np.isfinite(possible), possible, np.nan)
        ranges = np.array([np.fmin.reduce(possible), np.fmax.reduce(possible)])
        errors = np.zeros(observed.shape[1])
        return Law(
            observed, ranges, errors, weights, course.lost + lost, course.error, chords, cdf_error
        )

    def last_law(self, found: Stationary) -> Steps[Law]:
        """Over all time, given the long run that follows the bins so far."""
        states, start = found.projection.states, self.course.time
        stopped = self._chain.has_stopped(states)
        never = (-1, np.zeros(1), np.array([found.probabilities[~stopped].sum()]))
        unit, moments, spent = found.transient.sum() or 1.0, [], found.start * ~stopped
        for power in range(max(self.degree, 1) + 1):
            yield Work(found.projection.solving_work)
            spent, chances = found.until_references(spent * (power / unit if power else 1))
            moments.append(self._by_pattern(states, chances[found.projection.component] * stopped))
        coming = moments[0]
        if not self.degree:
            self._span = start + unit * moments[1].sum() / (coming.sum() or 1.0)
            total, least = self._stopped(self.course).sum() + coming.sum(), ROUND_OFF * coming.sum()
            while (left := total - self._stopped(self.course).sum()) > least + 2 * (
                found.lost + self.course.lost + self.course.error * total
            ):
                yield from self._add_bin(math.inf)
            return self.law(0.0, never, lost=found.lost + abs(left))
        powers, more = np.arange(self.degree + 1), []
        for place in np.flatnonzero(coming).tolist():
            own = np.array(moments)[:, place]
            mean = own[1] / own[0]
            weights = np.linalg.solve(np.vander(powers, increasing=True).T, own / mean**powers)
            more.append((place, start + unit * mean * powers, weights))
        law = self.law(0.0, never, *more, lost=found.lost)
        return law._replace(error=law.error + found.round_off)
