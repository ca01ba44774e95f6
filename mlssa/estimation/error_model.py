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

# A correction's variance falls as the step does, or up to this many times faster on coarse levels.
_FASTER_FALL = 2


@dataclass(frozen=True)
class LevelStatistics:
    """Of one sample. Each array is times × quantities."""

    mean: Floats
    variance: Floats
    kurtosis: Floats
    tail: Tail

    def error_variance(self, paths: float) -> Floats:
        return (self.variance + self.tail.variance(paths)) / paths

    def scaled(self, factor: float) -> LevelStatistics:
        """Of the samples times this."""
        tail = Tail(self.tail.chances, self.tail.squares * factor**2, self.tail.z)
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
        self._whole = delta.sizes(quantities.features_of(observed))
        self._effects = self._gap = None
        if len(rare.chances):
            effects = delta.sizes(quantities.features_of(rare.effects)[:, None])
            self._effects = np.where(np.isnan(effects), self._whole, effects)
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
        outliers = np.sqrt(np.nan_to_num(kurtosis) * measured)
        left = summary.samples.variance if variance is None else variance
        from_model = self._from_model(level, beta_of(level) if beta is None else beta, left)
        if (share := _summariser(level).event_share) < 1:
            from_model = ((chances / share, sizes * share) for chances, sizes in from_model)
        tail = Tail.of([(1.0, outliers), *from_model, *more], self._z)
        return LevelStatistics(delta.shift(summary.samples.mean), measured, kurtosis, tail)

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
            outlier = np.nan_to_num(below.kurtosis * below.variance)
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

    def _from_model(self, level: Level, beta: Floats, left: Floats) -> Iterator[Events]:
        """`left` is the variance of the features that `beta` leaves."""
        rare, delta, loop, plain = self._rare, self.delta, level.loop, level.summary.plain_variance
        # Steps that follow the flow are already fitted to the model's time scales.
        scales = 1.0 if loop.partner and loop.partner.follows_flow else rare.time_scales
        share = min(1.0, loop.parting_share * scales)
        # A control predicts one more firing as well as it predicts those that were sampled.
        unpredicted = np.fmin(np.sqrt(left / plain + ROUNDING), 1.0)
        yield 1.0, delta.sizes(np.maximum(unpredicted * self._firing_steps, self._abrupt_steps))
        if self._gap is not None and not loop.paired:
            yield 1.0, self._gap
        if self._effects is not None:
            yield share * rare.chances[:, None, None], self._effects
        if rare.fates:
            chances, effects = rare.fates
            yield share * chances[:, None, None], delta.sizes(self._features_of(effects)[:, None])
        chances, jumps = control_tail(loop, beta)
        if len(chances):
            yield share * chances[:, None, None], delta.sizes(jumps)
        if rare.amplified:
            for chances, sizes in rare.amplified.events(beta, loop.paired):
                yield share * chances[:, None, None], delta.sizes(sizes)
        elif beta.any():
            yield share, self._whole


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
