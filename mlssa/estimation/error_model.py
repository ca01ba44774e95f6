"""What each level's samples show about the quantities, and which rare events they may lack.

docs/error-bars.md has the reasoning.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlssa.estimation.controls.regression import ROUNDING
from mlssa.estimation.controls.tails import control_tail
from mlssa.estimation.level import Level
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import VarianceAndCost, worst
from mlssa.estimation.statistics.delta_method import DeltaMethod
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser
from mlssa.estimation.statistics.tails import USUAL_DEVIATIONS, Events, Tail
from mlssa.sampling.compiled import Effort
from mlssa.sampling.schemes.scheme import Loop

# A correction's variance falls as the step does, or up to this many times faster on coarse levels.
_FASTER_FALL = 2
# Of the events that neither path of any pair has shown, at least this share is taken to part them.
# One that only the finer path can have then still moves the mean by little beside the interval.
_LEAST_PARTING_SHARE = 1 / 9


@dataclass(frozen=True)
class LevelStatistics:
    """Of one sample. Each array is times × quantities."""

    mean: Floats
    variance: Floats
    kurtosis: Floats
    tail: Tail

    def error_variance(self, paths: float) -> Floats:
        return (self.variance + self.tail.variance(paths)) / paths

    @property
    def outliers(self) -> Floats:
        return _outliers(self.variance, self.kurtosis)

    def scaled(self, factor: Floats | float) -> LevelStatistics:
        """Of the samples times this."""
        tail = self.tail.scaled(factor)
        return LevelStatistics(self.mean * factor, self.variance * factor**2, self.kurtosis, tail)

    def variance_and_cost(self, allowed: Floats, cost: float, least: float) -> VarianceAndCost:
        """For the entry that is furthest from the variance `allowed` for it."""
        known, unseen = self.tail.split(np.maximum(least, self.variance / allowed), allowed)
        variance = worst(self.variance + known, allowed)
        return VarianceAndCost(variance, worst(unseen, allowed), cost, least)


class ErrorModel:
    """Gives the statistics of any level, near the estimate that `levels` make together."""

    def __init__(self, simulator: Simulator, levels: Sequence[Level]) -> None:
        problem, rare = simulator.problem, simulator.evidence.rare_events
        quantities = problem.quantities
        self._rare, self._z = rare, problem.request.target.z
        self._features_of = quantities.features_of
        self.delta = delta = DeltaMethod(quantities, summed_means(levels), problem.certain)
        last_firings = sum((level.effort for level in levels), Effort()).last_firings
        jumps = problem.jumps.at(last_firings)
        self._firing_steps, self._abrupt_steps = quantities.features_of(jumps)
        observed = delta.means[:, quantities.first_moments] + quantities.centres
        # Where the model could not tell how large an event is, it may take away the whole value.
        self.whole = delta.sizes(quantities.features_of(observed))
        self._effects = self._gap = None
        if len(rare.chances):
            effects = delta.sizes(quantities.features_of(rare.effects)[:, None])
            self._effects = np.where(np.isnan(effects), self.whole, effects)
        if rare.expected is not None:
            gaps = np.nan_to_num(rare.expected - observed, posinf=0.0, neginf=0.0)
            spread = USUAL_DEVIATIONS * np.sqrt(path_variance(levels))
            gaps *= np.abs(gaps) > spread[:, quantities.first_moments]
            self._gap = delta.sizes(quantities.features_of(gaps))

    def statistics(
        self, level: Level, variance: Floats | None = None, beta: Floats | None = None,
        more: Sequence[Events] = (),
    ) -> LevelStatistics:  # fmt: skip
        """To judge a `beta` other than the level's own, give the features' `variance` under it."""
        summary, delta = level.summary, self.delta
        measured, kurtosis = delta.variance(summary, variance), delta.kurtosis(summary)
        left = summary.samples.variance if variance is None else variance
        beta = beta_of(level) if beta is None else beta
        from_model = self._from_model(level, beta, left / summary.plain_variance, level.loop.paired)
        if (share := _summariser(level).event_share) < 1:
            from_model = ((chances / share, sizes * share) for chances, sizes in from_model)
        tail = Tail.of([(1.0, _outliers(measured, kurtosis)), *from_model, *more], self._z)
        return LevelStatistics(delta.shift(summary.samples.mean), measured, kurtosis, tail)

    def of_finer_path(self, level: Level, outliers: Floats) -> LevelStatistics:
        """Of a pair's finer path alone, which may also have these `outliers`."""
        summary, delta = level.summary, self.delta
        own = summary.controlled_sides
        variance = delta.variance(summary, own.variance[0])
        kurtosis = delta.kurtosis(summary, own.kurtosis[0])
        left = own.variance[0] / summary.sides.variance[0]
        from_model = self._from_model(level, beta_of(level), left, paired=False)
        seen = np.maximum(_outliers(variance, kurtosis), outliers)
        tail = Tail.of([(1.0, seen), *from_model], self._z)
        return LevelStatistics(delta.shift(own.mean[0]), variance, kurtosis, tail)

    def of_ladder(self, levels: Sequence[Level], refinement: int) -> list[LevelStatistics]:
        """A pair may decouple as far as the outliers of the level below, in two ways.

        Its coarse path may overdraw a species, as often as that level's paths did. And pairs
        decouple more rarely on finer levels, so what a correction's variance lacks of the trend
        from the corrections below is put down to such pairs.
        """
        found = [self.statistics(levels[0])]
        square = lacking = np.zeros_like(self.delta.values)
        for lower, level in itertools.pairwise(levels):
            below = found[-1]
            outlier = below.outliers**2
            square = np.maximum(square * (lacking > 0), outlier)
            expected = (below.variance + lacking) / (_FASTER_FALL * refinement) * lower.loop.paired
            lacking = np.maximum(expected - self.delta.variance(level.summary), 0.0)
            decoupling = np.nan_to_num(lacking / square), np.sqrt(square)
            overdraft = lower.effort.overdrafts / lower.paths, np.sqrt(outlier)
            found.append(self.statistics(level, more=[decoupling, overdraft]))
        return found

    def second_order_error(self, levels: Sequence[Level]) -> Floats:
        """The standard error that is left where a quantity's slope vanishes."""
        steps = np.maximum(self._firing_steps, self._abrupt_steps)
        unseen = (self._z * steps * _summariser(levels[0]).event_share) ** 2
        terms = [(lv.summary.samples.variance + unseen / lv.paths) / lv.paths for lv in levels]
        return self.delta.second_order(self._z * np.sqrt(sum(terms))) / self._z

    def _from_model(
        self, level: Level, beta: Floats, left: Floats, paired: bool
    ) -> Iterator[Events]:
        """`left` is the share of the features' variance that `beta` leaves."""
        # A control predicts one more firing as well as it predicts those that were sampled.
        unpredicted = np.fmin(np.sqrt(left + ROUNDING), 1.0)
        steps = np.maximum(unpredicted * self._firing_steps, self._abrupt_steps)
        yield 1.0, self.delta.sizes(steps)
        if self._gap is not None and not paired:
            yield 1.0, self._gap
        of_paths, of_control = self._of_paths(beta, paired), self._of_control(level.loop, beta)
        if not paired:
            yield from (*of_paths, *of_control)
            return
        loop, sides = level.loop, level.summary.sides
        # Steps that follow the flow are already fitted to the model's time scales.
        scales = 1.0 if loop.partner and loop.partner.follows_flow else self._rare.time_scales
        share = min(1.0, loop.parting_share * scales)
        yield from ((share * chances, sizes) for chances, sizes in of_control)
        if loop.exact or share == 1:  # An exact path may have events that its partner never has.
            yield from ((share * chances, sizes) for chances, sizes in of_paths)
            return
        # The paths themselves have looked for each event, whether or not it would have parted them.
        # Their fourth moment bounds how often they had it, and they may have missed z² more.
        missed = max(share, _LEAST_PARTING_SHARE)
        reach = self.delta.sizes((sides.fourth.max(axis=0) / sides.count) ** 0.25)
        for chances, sizes in of_paths:
            yield share * np.fmin(chances, (reach / sizes) ** 4), sizes
            yield share * chances / missed, sizes * np.sqrt(missed)

    def _of_paths(self, beta: Floats, paired: bool) -> Iterator[Events]:
        """What a single path may do. If it is `paired`, only what could part it from the other."""
        rare, delta = self._rare, self.delta
        if self._effects is not None:
            yield rare.chances[:, None, None], self._effects
        if rare.fates:
            chances, effects = rare.fates
            yield chances[:, None, None], delta.sizes(self._features_of(effects)[:, None])
        if rare.amplified:
            for chances, sizes in rare.amplified.events(beta, paired):
                yield chances[:, None, None], delta.sizes(sizes)

    def _of_control(self, loop: Loop, beta: Floats) -> Iterator[Events]:
        chances, jumps = control_tail(loop, beta)
        if len(chances):
            yield chances[:, None, None], self.delta.sizes(jumps)
        if beta.any() and not self._rare.amplified:
            yield 1.0, self.whole


def _outliers(variance: Floats, kurtosis: Floats) -> Floats:
    """About the size of the samples that carry the variance."""
    return np.sqrt(np.nan_to_num(kurtosis * variance))


def _summariser(level: Level) -> Summariser:
    assert isinstance(level.reducer, Summariser)
    return level.reducer


def beta_of(level: Level) -> Floats:
    return _summariser(level).beta


def summed_means(levels: Sequence[Level]) -> Floats:
    return np.asarray(sum(level.summary.samples.mean for level in levels))


def error_variance(statistics: Sequence[LevelStatistics], paths: Sequence[float]) -> Floats:
    """Of the sum of the levels' means."""
    return np.sum([s.error_variance(n) for s, n in zip(statistics, paths, strict=True)], axis=0)


def path_variance(levels: Sequence[Level]) -> Floats:
    """Of each feature on one path of the top level, as a telescoping sum of the paths' own."""
    sides = [level.summary.sides.variance for level in levels]
    return np.maximum(sum(side[0] - side[1:].sum(axis=0) for side in sides), 0.0)
