"""The model at its own values, around which differences are taken."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from mlssa.errors import MlssaError, Notice
from mlssa.estimation.error_model import beta_of, error_variance, summed_means
from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.problem import Problem
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.internal import with_independent_values
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.questions.sensitivities.points import Point

_FLUCTUATION_ELASTICITY = 2  # The bias from fast fluctuations grows as the square of their size.


class Centre:
    """level: gives a design's level at these values.
    rtol: the target for the slopes.
    state: of the quantity's own estimate, once it has samples.
    """

    state: Convergence

    def __init__(
        self, simulator: Simulator, level: Callable[[LevelDesign], Level], rtol: float
    ) -> None:
        self.simulator, self.level, self.rtol = simulator, level, rtol
        problem, quantities = simulator.problem, simulator.problem.quantities
        self.is_certain = not np.isnan(problem.certain).any()
        self._model = with_independent_values(problem.runnable.model)
        self._plan: Plan | None = None
        known = quantities.values(quantities.fixed(problem.certain)[0]).item()
        self._known = (known, problem.solver_errors().item()) if self.is_certain else None

    @property
    def problem(self) -> Problem:
        return self.simulator.problem

    def assess(self, plan: Plan) -> Convergence:
        self.state = Convergence(self.simulator, plan, [*map(self.level, plan.designs)])
        self._plan = plan
        return self.state

    def quantity(self) -> tuple[float, float]:
        """With its half-width."""
        if self._known or not self._plan:
            return self._known or (math.nan, math.inf)
        return self.state.values.item(), self.state.half_width.item()

    @property
    def doubt(self) -> Notice | None:
        return self.state.doubt if self._plan else None

    @property
    def has_scale(self) -> bool:
        """Whether the quantity can be told from 0."""
        if self._known:
            return 0 < abs(self._known[0]) < math.inf
        return bool(self._plan) and not self.state.undecided.any()

    def values_at(self, points: Sequence[Point], means: Floats, centres: Floats) -> Floats:
        """The quantity at each point, from its features' means about its centres."""
        values = {
            id_: np.array([point.values[id_] for point in points]) for id_ in points[0].values
        }
        times = np.repeat(self.problem.quantities.times, len(points))
        return self.problem.quantities.around(times, centres, values).values(means)[:, 0]

    def point(self, coordinates: Sequence[Coordinate], offsets: Floats) -> Point:
        moves = dict(zip(coordinates, offsets.tolist(), strict=True))
        return Point(self.simulator, self._model, moves)

    def probe(self, plan: Plan, coordinate: Coordinate, offset: float, paths: int) -> Level | None:
        """The lowest level with one coordinate moved, or None if the model fails there."""
        base = self.level(plan.levels[0])
        try:
            summariser = self.problem.summariser(base.loop, beta_of(base))
            level = self.point([coordinate], np.array([offset])).level(base, summariser)
            self.simulator.sample({level: paths})
        except MlssaError:
            return None
        return level if np.isfinite(level.summary.sides.mean).all() else None

    def value_of(self, levels: Sequence[Level]) -> tuple[float, float]:
        """The quantity by the lowest levels alone, and its standard error."""
        found = [self.state.errors.statistics(level) for level in levels]
        variance = error_variance(found, [level.paths for level in levels]).item()
        return self.problem.quantities.values(summed_means(levels)).item(), math.sqrt(variance)

    def bias(self, changes: Floats, steps: Floats) -> Floats:
        """That of `changes` over relative `steps`, by the checks that only the centre has."""
        state = self.state
        shares = np.nan_to_num(np.abs(changes / state.values.item()), posinf=0.0)
        fluctuations = state.biases.fluctuations.item()
        bias = fluctuations + state.biases.steps.item() * bool(self._plan and self._plan.bias_check)
        return bias * shares + _FLUCTUATION_ELASTICITY * fluctuations * steps
