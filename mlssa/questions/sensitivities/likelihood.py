"""Slopes by the likelihood ratio (Glynn, 1990; Plyasunov and Arkin, 2007).

The slope of a feature's mean is its covariance with a path's score. That has no bias, and one set
of exact paths serves every parameter, but its variance grows with the number of firings.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlssa.budgets import BRIEF_WORK
from mlssa.estimation.error_model import path_variance
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.statistics.moments import Floats, Moments
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.estimation.statistics.tails import USUAL_DEVIATIONS
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.questions.sensitivities.points import Centre
from mlssa.questions.sensitivities.slopes import Slopes
from mlssa.sampling.functionals.scores import NUDGE, ExactOnLanes, Scores
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.sampler import Sampler

_PILOT_PATHS = 512  # A product with a score has long tails, so its variance needs some hundreds.
_TERM_WORK = 0.6  # to add one law's term to a score, beside the work of the law itself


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
    """means: of the features, from earlier samples. Errors in them add no bias.
    slopes: of the quantity, in those means.
    extra: the work of summing the `scores` along one path.
    """

    means: Floats
    slopes: Floats
    scores: int
    extra: float

    @property
    def work(self) -> float:
        return super().work * (1 + self.scores) + self.extra

    def __call__(self, drawn: Floats) -> _Scored:
        observed, scores = drawn[:, :, : -self.scores], drawn[0, 0, -self.scores :] / NUDGE
        with np.errstate(all="ignore"):
            deviations = self.features_of(observed)[0, 0] - self.means.T
            products = np.einsum("fp,sp->fs", deviations, scores)
            weighed = np.einsum("f,fp->p", self.slopes, deviations)
            terms = Moments.of(np.stack([weighed * scores, scores]))
        return _Scored(**vars(super().__call__(observed)), products=products, terms=terms)


def may_pay(centre: Centre, work: float) -> bool:
    """Whether scores might reach the target within this work, and so are worth a pilot."""
    simulator, problem, state = centre.simulator, centre.problem, centre.state
    if centre.is_certain or _PILOT_PATHS * simulator.exact_work() > BRIEF_WORK:
        return False
    variance = state.errors.delta.variance(state.levels[0].summary, path_variance(state.levels))
    paths = (variance / state.values**2).item() * (problem.request.target.z / centre.rtol) ** 2
    # The score of a rate constant has the variance of its channel's firings.
    firings = simulator.events / problem.compiled.costs.channels
    return not (centre.has_scale and paths * firings * simulator.exact_work() > work)


class LikelihoodRatio:
    """Of coordinates that are `scored`. It has samples from the start."""

    method = "likelihood ratio"

    def __init__(self, centre: Centre, coordinates: Sequence[Coordinate]) -> None:
        simulator, problem, costs = centre.simulator, centre.problem, centre.problem.compiled.costs
        self._centre, self._all, self.coordinates = centre, coordinates, list(coordinates)
        values = Values(problem.compiled, problem.quantities.observables)
        scores = Scores(values, [each.id for each in coordinates])
        self._work = simulator.events * scores.laws * (costs.laws / costs.channels + _TERM_WORK)
        loop = dataclasses.replace(problem.plain.loop, scheme=ExactOnLanes())
        sampler, scorer = Sampler(loop, scores), self._scorer(centre.state.errors.delta.means)
        stream = simulator.ledger.new_stream()
        self._level = Level(LevelDesign(loop), sampler, scorer, stream, simulator.events)
        simulator.sample({self._level: _PILOT_PATHS})

    def _scorer(self, means: Floats) -> _Scorer:
        problem, slopes = self._centre.problem, np.nan_to_num(self._feature_slopes(means))
        usual = vars(problem.summariser(problem.plain.loop))
        return _Scorer(**usual, means=means, slopes=slopes, scores=len(self._all), extra=self._work)

    def _feature_slopes(self, means: Floats) -> Floats:
        quantities = self._centre.problem.quantities
        slopes = np.bincount(quantities.blocks[0], quantities.slopes(means)[0, 0], means.size)
        return slopes.astype(float)

    @property
    def work(self) -> float:
        return self._level.effort.work

    def drop_unscored(self) -> list[Coordinate]:
        """Drop and return the coordinates for which some path had no score."""
        means = dict(zip(self._all, self._level.summary.terms.mean[1], strict=True))
        lost = [each for each in self.coordinates if not math.isfinite(means[each])]
        self.coordinates = [each for each in self.coordinates if each not in lost]
        return lost

    def is_sampled(self, plan: Plan | None) -> bool:
        return True

    def slopes(self, plan: Plan | None) -> Slopes:
        level, z = self._level, self._centre.problem.request.target.z
        summary, paths = level.summary, level.paths
        means, gradients = summary.samples.mean, summary.products / paths
        value = self._feature_slopes(means) @ gradients
        (variance, score_variance), kurtosis = summary.terms.variance, summary.terms.kurtosis[0]
        # As in statistics/tails.py, allow for one more outlier of the products, or for a rare
        # outcome of the quantity on a path with a large score.
        rare = self._centre.state.errors.statistics(level).tail.variance(paths).item()
        unseen = np.maximum(
            z**2 * np.nan_to_num(kurtosis) * variance / paths,
            rare * (1 + USUAL_DEVIATIONS**2 * score_variance),
        )
        error = np.sqrt((variance + unseen) / paths)
        # A statistic's slopes in the means are estimates too.
        for shift in np.diag(np.sqrt(summary.samples.variance[0] / paths)):
            error += np.abs(self._feature_slopes(means + shift) @ gradients - value)
        kept = np.isin([each.id for each in self._all], [each.id for each in self.coordinates])
        units = np.array([each.unit for each in self.coordinates])
        return Slopes(units, value[kept], np.where(np.isfinite(value), error, math.inf)[kept])

    def work_left(self, plan: Plan | None, growth: float) -> float:
        return self.work * (growth - 1)

    def wanted(self, plan: Plan, growth: float) -> dict[Level, float]:
        self._level.reducer = self._scorer(self._level.summary.samples.mean)
        return {self._level: growth * self._level.paths}
