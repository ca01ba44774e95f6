"""Slopes by the likelihood ratio (Glynn, 1990; Plyasunov and Arkin, 2007).

The slope of a feature's mean is its covariance with a path's score. That has no bias, and one set
of exact paths serves every parameter, but its variance grows with the number of firings.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.plan import Plan
from mlssa.estimation.sensitivities.centre import Centre
from mlssa.estimation.sensitivities.coordinates import Coordinate
from mlssa.estimation.sensitivities.slopes import Slopes
from mlssa.estimation.statistics.moments import Floats, Moments
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.sampling.functionals.scores import NUDGE, ExactOnLanes, Scores
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.sampler import Sampler

PILOT_PATHS = 512  # A product with a score has long tails, so its variance needs some hundreds.
_RARE_SCORE = 3  # standard deviations out, is the score of a path with a rare outcome
_WORK_PER_NUMBER = 2.5  # as in statistics/summary.py
_SCORING_ROWS = 0.6  # the work of a nudged law's term in a score, beside that of the law


@dataclass(frozen=True)
class _Scored(Summary):
    """products: the sums of each feature's deviation × each score.
    terms: those products as the quantity weighs them, and then the scores themselves.
    """

    products: Floats
    terms: Moments

    def __add__(self, other: Summary) -> _Scored:
        assert isinstance(other, _Scored)
        products, terms = self.products + other.products, self.terms + other.terms
        return _Scored(**vars(super().__add__(other)), products=products, terms=terms)


@dataclass(frozen=True)
class _Scorer(Summariser):
    """means, slopes: of the features, by earlier samples. Errors in them add no bias."""

    means: Floats
    slopes: Floats
    extra_work: float

    @property
    def work(self) -> float:
        return super().work + self.extra_work

    def __call__(self, drawn: Floats) -> _Scored:
        values, scores = np.split(drawn, [self.centres.shape[1]], axis=2)
        scores = scores[0, 0] / NUDGE
        with np.errstate(all="ignore"):
            deviations = self.split(values)[0][0, 0] - self.means[:, None]
            products = np.einsum("fp,sp->fs", deviations, scores)
            weighed = np.einsum("f,fp->p", self.slopes, deviations) * scores
        plain = super().__call__(values)
        terms = Moments.of(np.stack([weighed, scores]))
        return _Scored(**vars(plain), products=products, terms=terms)


class LikelihoodRatio:
    """Of coordinates that are `scored`. It has samples from the start."""

    method = "likelihood ratio"

    def __init__(self, centre: Centre, coordinates: Sequence[Coordinate]) -> None:
        self._centre, self._all, problem = centre, coordinates, centre.problem
        self._wanted = np.ones(len(coordinates), bool)
        values = Values(problem.compiled, problem.quantities.observables)
        scores = Scores(values, [each.id for each in coordinates])
        loop, costs = problem.design(ExactOnLanes()).loop, problem.compiled.costs
        by_event = scores.laws * (costs.laws / costs.channels + _SCORING_ROWS)
        self._extra_work = problem.events * by_event + 3 * _WORK_PER_NUMBER * len(coordinates)
        reducer = self._scorer(centre.state.errors.delta.means)
        self._level = Level(
            LevelDesign(loop), Sampler(loop, scores), reducer, problem.new_stream(), problem.events
        )
        problem.sample({self._level: PILOT_PATHS})

    def _scorer(self, means: Floats) -> _Scorer:
        quantities = self._centre.quantities
        plain = quantities.features, quantities.centres, quantities.blocks
        beta, slopes = np.ones((*means.shape, 0)), np.nan_to_num(self._feature_slopes(means))
        return _Scorer(*plain, beta, False, means[0], slopes, self._extra_work)

    def _feature_slopes(self, means: Floats) -> Floats:
        quantities = self._centre.quantities
        slopes = np.zeros(means.size)
        np.add.at(slopes, quantities.blocks[0], quantities.slopes(means)[0, 0])
        return slopes

    @property
    def coordinates(self) -> list[Coordinate]:
        return [each for each, kept in zip(self._all, self._wanted, strict=True) if kept]

    @property
    def levels(self) -> list[Level]:
        return [self._level]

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
        level, z = self._level, self._centre.problem.request.target.z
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
        self._level.reducer = self._scorer(self._level.summary.samples.mean)
        return {self._level: growth * self._level.paths}
