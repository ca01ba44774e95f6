"""The law of a first time, in a chain that stops at its first passage.

Time is cut into bins. The probability that stops in each is known, and so is its mean time, from
the integral of that probability. Past the last switch, a polynomial needs no bins: its mean follows
from the moments, which take one solve each.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.codegen.switches import breakpoints, find_switches
from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import SimulationError
from mlssa.estimation.quantities import Quantities
from mlssa.master_equation.chain import Chain, totals
from mlssa.master_equation.course import Course
from mlssa.master_equation.limits import PYTHON_WORK, Steps, Unsolvable, Work
from mlssa.master_equation.projection import LONGEST_TIME, dot
from mlssa.master_equation.stationary import Stationary
from mlssa.model.calculus import degrees
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    fold,
    mul,
    number,
    symbol,
    walk,
    with_args,
)
from mlssa.questions.solved.law import Law

_MOST_PASSAGES = 6  # Each set of them that could come at once has a reward.
_HIGHEST_DEGREE = 6  # Above it, the weights of the quadrature lose too many digits.
_FIRST_CHANCE = 1 / 16  # of a bin, for means. That gives their spread to about a percent.
_WIDEST = 1 / 4  # of the span, for means
_MOST_PIECES = 16  # into which a bin is cut for the next pass
_MOST_BINS = 20_000  # So many take some seconds.
_BIN_WORK = 6 * PYTHON_WORK
_FILLING = 0.7  # A bin aims at this much of its chance, so that few have to be made again.
_CDF_SHARE = 0.9  # of a distribution's target, for the bins
_INSIDE = 1e-12  # of a time: beyond the round-off that comparisons allow for
_EARLIEST = 1e-3  # of the first bin's mean time, where its formula is read in place of time 0
_SIMPSON = 1 / 3  # the weight of the chord, which is right for an even spread within a bin
_TAIL_SHARE = 0.1  # of the loss, for the paths that are still going after the last bin
_LOST_TIMES = np.linspace(0, 2, 33)  # of the last time that matters, at which lost paths may stop


class _Bin(NamedTuple):
    """With each pattern's chance and mean time."""

    start: float
    end: float
    chances: Floats
    means: Floats


class _Atoms(NamedTuple):
    """pattern: its place; or -1, for no passage at all."""

    pattern: int
    times: Floats
    weights: Floats


class PassageTimes:
    """cdf_target: the half-width, if a distribution is wanted rather than means.

    patterns: each has a 1 for the passages that are made at the first time.
    degree: of the features as polynomials in that time, if they are low ones; and otherwise 0.
    course: of the paths that have not stopped.
    """

    def __init__(self, chain: Chain, quantities: Quantities, cdf_target: float | None) -> None:
        self._chain, self._quantities, self._means = chain, quantities, cdf_target is None
        self._passages = chain.runnable.system.network.accumulators.passages
        if len(self._passages) > _MOST_PASSAGES:
            raise Unsolvable(f"over {_MOST_PASSAGES} first times are compared")
        self.patterns = np.array([*itertools.product((0.0, 1.0), repeat=len(self._passages))][1:])
        flags = [symbol(passage.met) for passage in self._passages]
        self.rewards = [
            mul(*(flag if made else ONE - flag for flag, made in zip(flags, pattern, strict=True)))
            for pattern in self.patterns
        ]
        times = quantities.times[0 if TIME in walk(quantities.observables) else -1 :]
        formulas = [self._of_time(*each) for each in itertools.product(self.patterns, times)]
        found = degrees(itertools.chain(*formulas), lambda part: part is TIME)
        own = np.max([[found[formula] for formula in each] for each in formulas], axis=0)
        of_features = (sum(own[o] * power for o, power in each) for each in quantities.features)
        degree = max(2, 2 * own.max(), *of_features)  # The spread needs the square.
        self.degree = int(degree) if self._means and degree <= _HIGHEST_DEGREE else 0
        # With half of a bin at each of its ends, a rising formula's cdf is out by at most the half.
        self._bin_error = 0.5 if own.max() <= 1 else 1.0
        self._most_chance = (
            _CDF_SHARE * cdf_target / self._bin_error / len(own) if cdf_target else _FIRST_CHANCE
        )
        self._jumps = self._cuts = np.zeros(1)
        with contextlib.suppress(SimulationError):  # If they are too many, the bins must find them.
            steps = find_switches([*itertools.chain(*formulas)], set())
            self._jumps = self._cuts = np.append(
                0, breakpoints(steps, {}, np.array([LONGEST_TIME]))
            )

    def _of_time(self, pattern: Floats, end: float) -> list[Expr]:
        """The observables at the `end`, as formulas of the time at which the path stopped."""
        made = {each.met: flag for each, flag in zip(self._passages, pattern, strict=True)}
        known, endless = self._chain.runnable.values | made, number(math.inf)
        times = {symbol(passage.time) for passage in self._passages}

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if old in times:
                return TIME
            if old.op == "if" and args[0].op == "number":
                return args[1] if args[0].value else args[2]
            if all(arg.op == "number" for arg in args):
                return number(evaluate([with_args(old, args)], known, end)[0])
            if old.op == "min" and endless in args:
                return args[args[0] is endless]
            # Only the degree matters, and such a comparison is constant.
            return ZERO if old.op in COMPARISONS and endless in args else with_args(old, args)

        return fold(self._quantities.observables, visit)

    def begin(self, course: Course) -> None:
        self.course, self._span, self._width = course, float(self._quantities.times[-1]), math.inf
        # Probability may stop at any switch.
        switches = [*course.switch_times, *np.nextafter(course.switch_times, 0)]
        self._cuts = np.unique([*self._cuts, *switches, math.inf])
        self._bins = [_Bin(0.0, 0.0, self._take_stopped(), np.zeros(len(self.patterns)))]

    def refine(self, spans: Floats, shares: Floats, factor: float) -> bool:
        """Cut bins (2 × bins) with these shares of the error, so as to divide that by the `factor`.
        Returns whether any were cut.
        """
        if not self._means:
            self._most_chance /= factor
            return len(self._bins) * factor < _MOST_BINS
        roots, before = np.cbrt(shares), len(self._cuts)
        pieces = np.ceil(roots * np.sqrt(factor * roots.sum())).clip(1, _MOST_PIECES).astype(int)
        if before + pieces.sum() < _MOST_BINS:
            cuts = (np.linspace(a, b, n + 1) for a, b, n in zip(*spans, pieces, strict=True))
            self._cuts = np.unique(np.concatenate([self._cuts, *cuts]))
        return len(self._cuts) > before

    def _take_stopped(self) -> Floats:
        """Taking them out of the course keeps the digits of the far fewer that stop later."""
        course = self.course
        chances = self._by_pattern(course.states, course.probabilities)
        course.probabilities = course.probabilities * ~self._chain.has_stopped(course.states)
        return chances

    def _by_pattern(self, states: Floats, chances: Floats) -> Floats:
        count = len(self._passages)
        codes = (states[:, -count:] @ 2.0 ** np.arange(count)[::-1]).astype(np.intp)
        return totals(codes, chances, 2**count)[1:]

    @property
    def _going(self) -> float:
        return float(np.abs(self.course.probabilities).sum())

    def advance(self, until: float, never: float = 0.0) -> Steps[None]:
        """It ends early once hardly more than the share that `never` stops is still going."""
        least = _TAIL_SHARE * self.course.accuracy.lost
        while self.course.time < until and self._going > least + never * (
            1 + ROUND_OFF + 2 * self.course.error
        ):
            yield from self._add_bin(until)
        self._is_early = self.course.time < until

    def _add_bin(self, until: float) -> Steps[None]:
        before, start = self.course, self.course.time
        cut = min(self._cuts[np.searchsorted(self._cuts, start, "right")], until)
        width = min(self._width, (_WIDEST if self._means else 1) * max(self._span, start))
        while True:
            self.course, end = before.branch(), min(start + width, cut)
            self.course.gathered = np.zeros(len(self.patterns))
            share = max(1 - self._going, start / until)
            for work in itertools.chain([Work(_BIN_WORK)], self.course.advance(end)):
                yield Work(work.coming, share=share)
            chances, is_instant = self._take_stopped().clip(0), end - start <= ROUND_OFF * end
            room = self._most_chance / (chances.sum() or math.ulp(0.0))
            if room >= 1 or is_instant:
                break
            width = (end - start) * min(_FILLING * room, 0.5)
        # Widths change seldom, so that an implicit step can keep its factors.
        self._width = width * (2 if _FILLING * room >= 2 and width < 2 * end else 1)
        start = end if is_instant else start
        means = np.clip(end - np.nan_to_num(self.course.gathered / chances), start, end)
        self._bins.append(_Bin(start, end, chances, means))

    def law(self, time: float, *more: _Atoms, lost: float = 0.0, lost_at: float = 0.0) -> Law:
        """By default, the paths that are still going make the one further outcome. More may have
        been `lost`, at a mean time of `lost_at`.
        """
        starts, ends, chances, means = (np.array(each) for each in zip(*self._bins, strict=True))
        bins, patterns = np.nonzero(chances)
        spans, means = np.array([starts[bins], ends[bins]]), means[bins, patterns]
        chances, (low, high) = chances[bins, patterns], spans
        low = np.fmax(low, _EARLIEST * means)
        if self._means:  # A formula may jump just at a bin's end, where no probability is.
            low, high = np.fmin(low * (1 + _INSIDE), means), np.fmax(high * (1 - _INSIDE), means)
        late = np.nan_to_num((means - low) / (high - low))
        chords = chances * np.array([1 - late, -np.ones(len(late)), late])
        weights = _SIMPSON * chords + np.outer([0, 1, 0], chances)
        weights = weights if self._means else np.outer([0.5, 0, 0.5], chances)
        if not more:
            lost += self._going * self._is_early
            more = (_Atoms(-1, np.zeros(1), np.array([self._going * (not self._is_early)])),)
        places = np.concatenate(
            [*[patterns] * 3, *(np.full(len(a.times), a.pattern) for a in more)]
        )
        times = np.concatenate([low, means, high, *(each.times for each in more)])
        observed = self._observed(places, times, time)
        in_bins = observed[: 3 * len(low)].T.reshape(-1, 3, len(low)) if len(low) else ()
        cdf_error = self._bin_error * sum(_most_overlap(each, chances) for each in in_bins)
        return Law(
            observed, self._ranges(max(times.max(), lost_at), time),
            np.zeros(len(self._quantities.observables)),
            np.concatenate([*weights, *(each.weights for each in more)]),
            self.course.lost + lost, self.course.error, chords, spans, cdf_error,
        )  # fmt: skip

    def _observed(self, places: Any, times: Floats, end: float) -> Floats:
        flags = np.vstack([self.patterns, np.zeros(len(self._passages))])[places]
        values: dict[str, Any] = dict(self._chain.runnable.values)
        for passage, flag in zip(self._passages, flags.T, strict=True):
            values |= {passage.met: flag, passage.time: times}
        return self._quantities.observed(values, np.full(len(times), end))

    def _ranges(self, latest: float, end: float) -> Floats:
        """A lost path may have stopped at any time, by any passage, or not at all."""
        times = (_LOST_TIMES * max(latest, end / 2, self._jumps[-1])).clip(None, end or math.inf)
        places = np.repeat(np.arange(-1, len(self.patterns)), len(times))
        possible = self._observed(places, np.resize(times, len(places)), end)
        possible = np.where(np.isfinite(possible), possible, np.nan)
        return np.array([np.fmin.reduce(possible), np.fmax.reduce(possible)])

    def last_law(self, found: Stationary) -> Steps[Law]:
        """Over all time, given the long run that follows the bins so far."""
        states, start = found.projection.states, self.course.time
        stopped = self._chain.has_stopped(states)
        never = _Atoms(-1, np.zeros(1), np.array([found.probabilities[~stopped].sum()]))
        unit, moments, leaks, spent = found.transient.sum() or 1.0, [], [], found.start
        stranded = found.projection.component[found.references[~stopped[found.references]]]
        for power in range(max(self.degree, 1) + 1):
            yield Work(found.projection.solving_work)
            spent, chances = found.until_references(spent * (power / unit if power else 1))
            moments.append(self._by_pattern(states, chances[found.projection.component] * stopped))
            leaks.append(dot(found.projection.leak, spent) + chances[stranded].sum())
        if not self.degree:
            self._span = start + unit * moments[1].sum() / (moments[0].sum() or 1.0)
            yield from self.advance(
                math.inf, never.weights[0] + found.lost * bool(never.weights[0])
            )
            return self.law(0.0, never, lost=found.lost + abs(self._going - never.weights[0]))
        powers, more = np.arange(self.degree + 1), []
        for place in np.flatnonzero(moments[0]).tolist():
            own = np.array(moments)[:, place]
            # Each node has the scale of one moment, since a rare trap may make those far apart.
            nodes = powers * np.append(0.0, own[1:] / own[:-1])
            terms = np.vander(nodes, increasing=True).T / own[:, None]
            weights = np.linalg.solve(terms / terms.max(axis=0), np.ones(len(own)))
            more.append(_Atoms(place, start + unit * nodes, weights / terms.max(axis=0)))
        lost_at = start + unit * leaks[1] / (leaks[0] or 1.0)
        law = self.law(0.0, never, *more, lost=found.lost, lost_at=lost_at)
        return law._replace(round_off=found.round_off)


def _most_overlap(values: Floats, chances: Floats) -> float:
    """The most chance in bins whose `values` (3 × bins) lie on both sides of one threshold."""
    lows, highs = values.min(axis=0), values.max(axis=0)
    chances = np.where(lows < highs, chances, 0.0)
    order = np.argsort(np.append(highs, lows), kind="stable")
    return float(np.cumsum(np.append(-chances, chances)[order]).max())
