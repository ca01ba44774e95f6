"""Slopes by the likelihood ratio (Glynn, 1990; Plyasunov and Arkin, 2007).

The slope of a feature's mean is its covariance with a path's score. That has no bias, and one set
of exact paths serves every parameter, but its variance grows with the number of firings.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import BRIEF_WORK, NEGLIGIBLE_WORK
from mlssa.codegen.program import Program
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.statistics.moments import Floats, Moments
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.estimation.statistics.tails import USUAL_DEVIATIONS
from mlssa.model.expression import Expr, substitute, symbol, symbols_in
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.questions.sensitivities.points import Centre
from mlssa.questions.sensitivities.slopes import SIDE_SHARE, Slopes
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.sampler import Sampler, Values
from mlssa.sampling.schemes.exact import Exact
from mlssa.sampling.schemes.scheme import Loop

_PILOT_PATHS = 512  # A product with a score has long tails, so its variance needs some hundreds.
_TERM_WORK = 0.6  # to add one law's term to a score, beside the work of the law itself
# A law's slope is taken from its change when a parameter grows by this share, so that the compiled
# laws serve. It is near the square root of round-off, which gives about seven digits.
_NUDGE = 2.0**-24
_MOST_ELASTICITY = 100  # of a rate. Only a difference that nearly cancels has more.


class _ExactOnLanes(Exact):
    """The sparse engine sums no scores."""

    def runs_singly(self, loop: Loop, paths: int, events: float) -> bool:
        return False


class _Scores(Values):
    """The formulas' values, and then `_NUDGE` × each parameter's score, ∂ln(likelihood)/∂ln θ.

    A score is NaN where its parameter would move a rate that is zero, or nearly so.
    """

    def __init__(
        self, compiled: CompiledModel, formulas: dict[Expr, str], parameters: Sequence[str]
    ) -> None:
        super().__init__(compiled, formulas)
        self._parameters = parameters
        self.columns += len(parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Scores, (self.compiled, self._formulas, self._parameters)

    @cached_property
    def _nudged(self) -> tuple[Any, NDArray[np.int32], NDArray[np.int32]]:
        runnable = self.compiled.runnable
        system, place = runnable.system, {id_: k for k, id_ in enumerate(self._parameters)}
        laws, pairs = [], []
        for channel, rate in enumerate(system.rates):
            for id_ in filter(place.__contains__, symbols_in(rate)):
                laws += substitute([rate], {symbol(id_): symbol(id_) * (1 + _NUDGE)})
                pairs.append((channel, place[id_]))
        program = Program(laws, system.row_of, system.laws.shapes)
        channels, parameters = np.array(pairs, np.int32).T.copy()
        return runnable.bind(program, runnable.law_kernels), channels, parameters

    @property
    def laws(self) -> int:
        """Those that a path evaluates beside its own."""
        return len(self._nudged[1])

    def recorder(self, samples: Floats) -> Any:
        recorder = super().recorder(samples)
        recorder.add_scores(*self._nudged, _MOST_ELASTICITY * _NUDGE)
        return recorder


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
        observed, scores = drawn[:, :, : -self.scores], drawn[0, 0, -self.scores :] / _NUDGE
        with np.errstate(all="ignore"):
            deviations = self.features_of(observed)[0, 0] - self.means.T
            products = np.einsum("fp,sp->fs", deviations, scores)
            weighed = np.einsum("f,fp->p", self.slopes, deviations)
            terms = Moments.of(np.stack([weighed * scores, scores]))
        return _Scored(**vars(super().__call__(observed)), products=products, terms=terms)


def may_pay(centre: Centre, plan: Plan) -> bool:
    """Whether scores are worth a pilot. Paths too long for a brief one have too noisy scores."""
    work = min(max(NEGLIGIBLE_WORK, SIDE_SHARE * plan.work), BRIEF_WORK)
    return not centre.is_certain and _PILOT_PATHS * centre.simulator.exact_work() < work


class LikelihoodRatio:
    """Of coordinates that are `scored`. It has samples from the start."""

    method = "likelihood ratio"

    def __init__(self, centre: Centre, coordinates: Sequence[Coordinate]) -> None:
        simulator, problem, costs = centre.simulator, centre.problem, centre.problem.compiled.costs
        self._centre, self._all, self.coordinates = centre, coordinates, list(coordinates)
        ids = [each.id for each in coordinates]
        scores = _Scores(problem.compiled, problem.quantities.observables, ids)
        self._work = simulator.events * scores.laws * (costs.laws / costs.channels + _TERM_WORK)
        loop = dataclasses.replace(problem.plain.loop, scheme=_ExactOnLanes())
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
