"""Slopes by the likelihood ratio (Glynn, 1990; Plyasunov and Arkin, 2007).

The slope of a feature's mean is its covariance with a path's score. That has no bias, and one set
of exact paths serves every parameter, but its variance grows with the number of firings.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlssa.estimation.error_model import path_variance
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.statistics.moments import CoMoments, Floats, Moments
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.model.expression import symbol
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.questions.sensitivities.slopes import Slopes
from mlssa.runtime.grids import Timeline
from mlssa.sampling.functionals.scores import NUDGE, ExactOnLanes, Scores
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.sampler import Sampler
from mlssa.sampling.schemes.scheme import Loop

PILOT_PATHS = 512  # A product with a score has long tails, so its variance needs some hundreds.
_MOST_PILOT_WORK = 2e8  # Paths with more firings than this pays for have too noisy scores.
_RARE_SCORE = 3  # standard deviations out, is the score of a path with a rare outcome
# A score is summed in pieces, each costing some tens of events. More than the most gain little.
_EVENTS_A_PIECE, _MOST_PIECES = 100, 8
_MOST_PREDICTORS = 6  # beside the observables, since a pilot fits them all
_RIDGE = 0.01  # keeps predictors that are nearly the same from taking large, opposite gains
_NUMBER_WORK = 8  # for each number of a piece, in the passes of `_Scorer`
_SCORING_ROWS = 0.6  # the work of a nudged law's term in a score, beside that of the law


@dataclass(frozen=True)
class _Scored(Summary):
    """products: the sums of each feature's surprise × each score.
    terms: those products as the quantity weighs them, and then the scores themselves.
    history: at each time but the last, the predictors and then the final features.
    """

    products: Floats
    terms: Moments
    history: CoMoments

    def __add__(self, other: Summary) -> _Scored:
        assert isinstance(other, _Scored)
        return _Scored(
            **vars(super().__add__(other)),
            products=self.products + other.products,
            terms=self.terms + other.terms,
            history=self.history + other.history,
        )


class _Forecast(NamedTuple):
    """Of the final features, from earlier samples. Errors in it add no bias.

    centres, gains: of the predictors at each time but the last, and of a regression on them.
    slopes: of the quantity, in the features' `means`.
    """

    means: Floats
    centres: Floats
    gains: Floats
    slopes: Floats


@dataclass(frozen=True)
class _Scorer(Summariser):
    """Each piece of a score meets only what could not be forecast when that piece began."""

    forecast: _Forecast
    extra_work: float

    @property
    def work(self) -> float:
        return super().work + self.extra_work

    def __call__(self, drawn: Floats) -> _Scored:
        means, centres, gains, slopes = self.forecast
        final, columns = drawn[:, -1:, : self.centres.shape[1]], centres.shape[1]
        predictors, scores = drawn[0, :-1, :columns], drawn[0, :, columns:] / NUDGE
        with np.errstate(all="ignore"):
            features = self.split(final)[0][0, 0]
            predictors = np.where(np.isfinite(predictors), predictors, 0.0)
            foreseen = np.einsum("tfc,tcp->tfp", gains, predictors - centres[..., None])
            products = (features - means[:, None])[:, None] * scores[-1]
            products -= np.einsum("tfp,tsp->fsp", foreseen, np.diff(scores, axis=0))
            terms = Moments.of(np.stack([np.einsum("f,fsp->sp", slopes, products), scores[-1]]))
        some = predictors[..., :PILOT_PATHS], features[:, :PILOT_PATHS]
        history = np.hstack([some[0], np.broadcast_to(some[1], (len(predictors), *some[1].shape))])
        return _Scored(
            **vars(super().__call__(final)),
            products=products.sum(axis=2),
            terms=terms,
            history=CoMoments.of(history),
        )


def may_pay(centre: Centre, work: float) -> bool:
    """Whether scores might reach the target within this work, and so are worth a pilot."""
    simulator, state = centre.simulator, centre.state
    if centre.is_certain or PILOT_PATHS * simulator.exact_work() > _MOST_PILOT_WORK:
        return False
    variance = state.errors.delta.variance(state.levels[0].summary, path_variance(state.levels))
    paths = (variance / state.values**2).item() * (
        simulator.problem.request.target.z / centre.rtol
    ) ** 2
    # A rate constant's score has the variance of its channel's firings, and a forecast cuts that.
    firings = simulator.events / simulator.problem.compiled.costs.channels / _MOST_PIECES
    return not (centre.has_scale and paths * firings * simulator.exact_work() > work)


class LikelihoodRatio:
    """Of coordinates that are `scored`. It has samples from the start."""

    method = "likelihood ratio"

    def __init__(self, centre: Centre, coordinates: Sequence[Coordinate]) -> None:
        self._centre, self._all, simulator = centre, coordinates, centre.simulator
        self._wanted, quantities = np.ones(len(coordinates), bool), simulator.problem.quantities
        read = sorted(quantities.reads.intersection(simulator.problem.runnable.system.layout.ids))
        predictors = quantities.observables | {symbol(id_): id_ for id_ in read[:_MOST_PREDICTORS]}
        scores = Scores(
            Values(simulator.problem.compiled, predictors), [each.id for each in coordinates]
        )
        pieces = int(np.clip(simulator.events / _EVENTS_A_PIECE, 1, _MOST_PIECES))
        times = np.linspace(0, simulator.problem.timeline.end, pieces + 1)[1:]
        grid = Timeline(
            simulator.problem.runnable, times.tolist(), simulator.problem.timeline.end
        ).grid()
        loop, costs = (
            Loop(simulator.problem.compiled, ExactOnLanes(), grid),
            simulator.problem.compiled.costs,
        )
        by_event = scores.laws * (costs.laws / costs.channels + _SCORING_ROWS)
        self._extra_work = simulator.events * by_event + _NUMBER_WORK * scores.columns * pieces
        self._predictors, means = len(predictors), centre.state.errors.delta.means
        none = np.zeros((pieces - 1, means.size, self._predictors))
        self._level = level = Level(
            LevelDesign(loop), Sampler(loop, scores), self._scorer(means, none[:, 0], none),
            simulator.ledger.new_stream(), simulator.events,
        )  # fmt: skip
        simulator.sample({level: PILOT_PATHS})
        if pieces > 1:
            level.restart(self._refitted())
            simulator.sample({level: PILOT_PATHS})

    def _scorer(self, means: Floats, centres: Floats, gains: Floats) -> _Scorer:
        quantities = self._centre.quantities
        plain = quantities.features, quantities.centres, quantities.blocks
        forecast = _Forecast(means[0], centres, gains, np.nan_to_num(self._feature_slopes(means)))
        return _Scorer(*plain, np.ones((*means.shape, 0)), False, forecast, self._extra_work)

    def _refitted(self) -> _Scorer:
        summary, count = self._level.summary, self._predictors
        covariance = summary.history.covariance
        spread = np.sqrt(np.diagonal(covariance, 0, 1, 2)[:, None, :count])
        scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        among = covariance[:, :count, :count] * scale * scale.swapaxes(1, 2) + _RIDGE * np.eye(
            count
        )
        gains = (covariance[:, count:, :count] * scale) @ np.linalg.inv(among) * scale
        return self._scorer(summary.samples.mean, summary.history.mean[:, :count], gains)

    def _feature_slopes(self, means: Floats) -> Floats:
        quantities = self._centre.quantities
        slopes = np.zeros(means.size)
        np.add.at(slopes, quantities.blocks[0], quantities.slopes(means)[0, 0])
        return slopes

    @property
    def coordinates(self) -> list[Coordinate]:
        return [each for each, kept in zip(self._all, self._wanted, strict=True) if kept]

    @property
    def work(self) -> float:
        return self._level.effort.work

    def without_scores(self) -> list[Coordinate]:
        """Drop and return the coordinates for which some path had none."""
        lost = self._wanted & ~np.isfinite(self._level.summary.terms.mean[1])
        self._wanted &= ~lost
        return [self._all[place] for place in np.flatnonzero(lost).tolist()]

    def is_sampled(self, plan: Plan | None) -> bool:
        return True

    def slopes(self, plan: Plan | None) -> Slopes:
        level, z = self._level, self._centre.simulator.problem.request.target.z
        summary, paths = level.summary, level.paths
        means, gradients = summary.samples.mean, summary.products / paths
        value = self._feature_slopes(means) @ gradients
        (variance, spread), kurtosis = summary.terms.variance, summary.terms.kurtosis[0]
        # As in statistics/tails.py: for the samples' own outliers, and for the quantity's.
        rare = self._centre.state.errors.statistics(level).tail.variance(paths).item()
        unseen = np.maximum(
            z**2 * np.nan_to_num(kurtosis) * variance / paths,
            rare * (1 + _RARE_SCORE**2 * spread),
        )
        error = np.sqrt((variance + unseen) / paths)
        # A statistic's slopes in the means are estimates too.
        for doubt in np.diag(np.sqrt(summary.samples.variance[0] / paths)):
            error += np.abs(self._feature_slopes(means + doubt) @ gradients - value)
        values = np.array([each.value for each in self._all])
        error = np.where(np.isfinite(value), error / np.abs(values), math.inf)
        return Slopes.unbiased((value / values)[self._wanted], error[self._wanted])

    def work_left(self, plan: Plan | None, growth: float) -> float:
        return self.work * (growth - 1)

    def wanted(self, plan: Plan, growth: float) -> dict[Level, float]:
        self._level.reducer = self._refitted()
        return {self._level: growth * self._level.paths}
