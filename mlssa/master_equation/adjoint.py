"""The slopes of one result in the laws' parameters, all from one pass backward."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from mlssa.codegen.laws import without_guards
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.chain import Chain, totals
from mlssa.master_equation.course import Course, Move
from mlssa.master_equation.limits import Steps, Work
from mlssa.master_equation.projection import Projection, dot
from mlssa.master_equation.stationary import Stationary
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import ZERO, Expr, choose, fold, symbol, symbols_in, with_args

_BACKWARD_WORK = 4  # of a step, as a multiple of its work forward
_NUDGES = np.array([[-1e-9], [1e-9]])  # of a parameter: well past round-off, and short of any step
_ROUND_OFF = 1e-15  # of a difference between two entries of a solution


class Adjoint:
    """slopes: one for each of the `ids`, as far as they have been added up. One is NaN if a law
        has no slope in it somewhere.
    round_off: a bound on theirs in the long run, where slow switching makes the adjoint huge.
    """

    def __init__(self, chain: Chain, ids: Sequence[str]) -> None:
        self._chain, places = chain, {id_: place for place, id_ in enumerate(ids)}
        self._ids, self._laws = ids, (laws := without_guards(chain.laws))
        self._checked: Projection | None = None
        pairs = [(c, id_) for c, law in enumerate(laws) for id_ in symbols_in(law) if id_ in places]
        self._channels, self._places = [c for c, _ in pairs], [places[id_] for _, id_ in pairs]
        slopes = [derivative(laws[channel], symbol(id_)) for channel, id_ in pairs]
        self._formulas: list[Expr] = fold(slopes, _with_safe_logarithm)
        self.slopes, self.round_off = np.zeros((2, len(ids)))

    def _by_parameter(self, projection: Projection, time: float, effects: Floats) -> Floats:
        """From the effect of each edge's rate. It gives their sums, and those of their sizes."""
        size, sums = projection.size, np.zeros((2, len(self.slopes)))
        effects = effects if projection.share is None else effects * projection.share
        places = projection.channel.astype(np.intp) * size + projection.source
        of_laws = np.bincount(places, effects, size * len(self._chain.laws)).reshape(-1, size)
        slopes = evaluate(self._formulas, projection.values, time)
        for channel, place, slope in zip(self._channels, self._places, slopes, strict=True):
            terms = np.where(of_laws[channel] != 0, of_laws[channel] * slope, 0.0)
            sums[:, place] += terms.sum(), np.abs(terms).sum()
        return sums

    def _check_idle_laws(self, projection: Projection, time: float) -> None:
        """A law that is 0 has no edge, although a parameter may move it, as p moves 1 - p at 1."""
        values = projection.values
        idle = [np.equal(law, 0) for law in evaluate(self._laws, values, time)]
        for channel, place in zip(self._channels, self._places, strict=True):
            if idle[channel].any():
                id_ = self._ids[place]
                nudged = values | {id_: values[id_] * (1 + _NUDGES)}
                if (idle[channel] & (evaluate([self._laws[channel]], nudged, time)[0] != 0)).any():
                    self.slopes[place] = np.nan

    def _collect(self, projection: Projection, time: float, effects: Floats) -> None:
        if projection is not self._checked:
            self._check_idle_laws(projection, time)
            self._checked = projection
        self.slopes += self._by_parameter(projection, time, effects)[0]

    def of_long_run(self, found: Stationary, final: Floats, reward: Floats) -> Floats:
        """For the long-run mean of `final`, plus the `reward` that is gathered on the way. Returns
        the adjoint at the start.
        """
        projection, is_free = found.projection, found.killing == 0
        means = np.bincount(projection.component, found.shares * final)[projection.component]
        # Poisson's equation gives the effect within a class, and absorption that of the way there.
        within = found.solve((final - means) * is_free, True, False)
        adjoint: Floats = found.solve(found.killing * means + reward * is_free, True)
        effects = projection.effects(found.probabilities, within)
        self._collect(projection, 0.0, effects + projection.effects(found.transient, adjoint))
        sizes = found.probabilities * np.abs(within) + found.transient * np.abs(adjoint)
        self.round_off += (
            _ROUND_OFF * self._by_parameter(projection, 0.0, sizes[projection.source])[1]
        )
        return adjoint

    def of_course(self, course: Course, adjoint: Floats, weights: Floats) -> Steps[None]:
        """For the `adjoint` times the last probabilities, plus the `weights` times the rewards."""
        while course.tape:
            if isinstance(record := course.tape.pop(), Move):
                parts = record.shares * adjoint[record.targets]
                adjoint = totals(record.sources, parts, record.size)
                continue
            stepper, before, time, length = record
            yield Work(_BACKWARD_WORK * stepper.work(length))
            reward = dot(weights, stepper.projection.evaluated(course.rewards))
            collect = functools.partial(self._collect, stepper.projection)
            adjoint = stepper.step_back(before, time, length, adjoint, reward, collect)


def _with_safe_logarithm(part: Expr, args: list[Expr]) -> Expr:
    """The slope of Xⁿ in n is Xⁿ·ln X, which is 0 at X = 0."""
    own = with_args(part, args)
    return choose(args[0], own, ZERO) if part.op == "ln" else own
