"""The model at its own values, around which differences are taken."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from mlssa.errors import MlssaError, Notice
from mlssa.estimation.error_model import beta_of, error_variance, summed_means
from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.bias import MARGIN
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.internal import with_independent_values
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.questions.sensitivities.points import Point

_UNKNOWN = math.nan, math.inf
_FLUCTUATION_ELASTICITY = 2  # What fast fluctuations add is of the second order in them.


class Centre:
    """level: gives a design's level at these values.
    rtol: the target for the slopes.
    state: of the quantity's own estimate, once it has samples.
    """

    state: Convergence

    def __init__(
        self, simulator: Simulator, level: Callable[[LevelDesign], Level], rtol: float
    ) -> None:
        self.simulator, self.level = simulator, level
        self.rtol, self.is_certain = rtol, not np.isnan(simulator.problem.certain).any()
        self._model = with_independent_values(simulator.problem.runnable.model)
        self._plan: Plan | None = None
        known = self.quantities.values(self.quantities.fixed(simulator.problem.certain)[0])
        self._known = known.item(), simulator.problem.solver_errors().item()

    @property
    def quantities(self) -> Quantities:
        return self.simulator.problem.quantities

    def assess(self, plan: Plan) -> Convergence:
        self.state = Convergence(self.simulator, plan, [*map(self.level, plan.designs)])
        self._plan = plan
        return self.state

    def quantity(self) -> tuple[float, float]:
        """With its half-width."""
        if self.is_certain:
            return self._known
        return (self.state.values.item(), self.state.half_width.item()) if self._plan else _UNKNOWN

    @property
    def doubt(self) -> Notice | None:
        return self.state.doubt if self._plan else None

    @property
    def has_scale(self) -> bool:
        """Whether the quantity can be told from 0."""
        if self.is_certain:
            return 0 < abs(self._known[0]) < math.inf
        return bool(self._plan) and not self.state.undecided.any()

    def values_at(self, points: Sequence[Point], means: Floats, centres: Floats) -> Floats:
        """The quantity at each point, from its features' means about its centres."""
        values = {
            id_: np.array([point.values[id_] for point in points]) for id_ in points[0].values
        }
        times = np.repeat(self.quantities.times, len(points))
        return self.quantities.around(times, centres, values).values(means)[:, 0]

    def point(self, coordinates: Sequence[Coordinate], offsets: Floats) -> Point:
        return Point(self.simulator, self._model, coordinates, offsets)

    def probe(self, plan: Plan, coordinate: Coordinate, offset: float, paths: int) -> Level | None:
        """The lowest level with one coordinate moved, or None if the model fails there."""
        base = self.level(plan.levels[0])
        try:
            summariser = self.simulator.problem.summariser(base.loop, beta_of(base))
            design = dataclasses.replace(base.design, cost=base.cost)
            level = self.point([coordinate], np.array([offset])).level(design, summariser)
            self.simulator.sample({level: paths})
        except MlssaError:
            return None
        return level if np.isfinite(level.summary.sides.mean).all() else None

    def value_of(self, levels: Sequence[Level]) -> tuple[float, float]:
        """The quantity by the lowest levels alone, and its standard error."""
        found = [self.state.errors.statistics(level) for level in levels]
        variance = error_variance(found, [level.paths for level in levels])
        return self.quantities.values(summed_means(levels)).item(), math.sqrt(variance.item())

    def slope_bias(self, changes: Floats, steps: Floats) -> Floats:
        """What the checks that only the centre has imply for `changes` over relative `steps`."""
        state = self.state
        shares = np.nan_to_num(np.abs(changes / state.values.item()), posinf=0.0)
        fluctuations = state.biases.fluctuations.item()
        bias = fluctuations + state.biases.steps.item() * bool(self._plan and self._plan.bias_check)
        return MARGIN * (bias * shares + _FLUCTUATION_ELASTICITY * fluctuations * steps)
