"""The model at its own values, which are the centre of the differences, and at other points."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import MOST_OPTIONAL_WORK
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.mean_field import MeanField, checked_start
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import Solver
from mlssa.errors import MlssaError, Notice, SimulationError
from mlssa.estimation.certainty import known_values
from mlssa.estimation.controls.cache import ControlCache
from mlssa.estimation.error_model import beta_of, error_variance, summed_means
from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.problem import Problem
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr
from mlssa.model.internal import with_independent_values
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.runtime.faults import LeapFailure, WorkLimitReached
from mlssa.runtime.grids import Grid, Timeline
from mlssa.runtime.launch import Stop
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.execution.explosion_guard import DISTURBED_COST
from mlssa.sampling.sampler import Sampler, Values
from mlssa.sampling.schemes.scheme import Loop

_FLUCTUATION_ELASTICITY = 2  # The bias from fast fluctuations grows as the square of their size.
POINT_WORK = 3e6  # for the Python around one point's solution, or around its control's weights


class Centre:
    """level: gives a design's level at these values.
    rtol: the target for the slopes.
    model: it has the problem's values, but none of them follows from another.
    state: of the quantity's own estimate, once it has samples.
    """

    state: Convergence

    def __init__(
        self, simulator: Simulator, level: Callable[[LevelDesign], Level], rtol: float
    ) -> None:
        self.simulator, self.level, self.rtol = simulator, level, rtol
        problem, quantities = simulator.problem, simulator.problem.quantities
        self.is_certain = not np.isnan(problem.certain).any()
        self.model = with_independent_values(problem.runnable.model)
        self._plan: Plan | None = None
        known = quantities.values(quantities.fixed(problem.certain)[0]).item()
        self._known = (known, problem.solver_errors().item()) if self.is_certain else None

    @property
    def problem(self) -> Problem:
        return self.simulator.problem

    @property
    def solution(self) -> Solution | None:
        """Of the rate equations."""
        return path.solution if (path := self.problem.solving.path) else None

    def assess(self, plan: Plan) -> Convergence:
        self.state = Convergence(self.simulator, plan, [*map(self.level, plan.designs)])
        self._plan = plan
        return self.state

    def quantity(self) -> tuple[float, float]:
        """Its value and its half-width."""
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

    def probe(self, plan: Plan, coordinate: Coordinate, offset: float, paths: int) -> Level | None:
        """The lowest level with one coordinate moved, or None if the model fails there."""
        base = self.level(plan.levels[0])
        try:
            summariser = self.problem.summariser(base.loop, beta_of(base))
            level = Point(self, [coordinate], np.array([offset])).level(base, summariser)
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
        """The bias of `changes` over relative `steps`, by the checks that only the centre has."""
        state = self.state
        shares = np.nan_to_num(np.abs(changes / state.values.item()), posinf=0.0)
        fluctuations = state.biases.fluctuations.item()
        bias = fluctuations + state.biases.steps.item() * bool(self._plan and self._plan.bias_check)
        return bias * shares + _FLUCTUATION_ELASTICITY * fluctuations * steps


class Point:
    """The model with some coordinates moved by these offsets."""

    def __init__(self, centre: Centre, coordinates: Sequence[Coordinate], offsets: Floats) -> None:
        self._centre, self._problem = centre, centre.problem
        self._coordinates, self._offsets = coordinates, offsets
        self._timed = any(each.timed for each in coordinates)
        moves = zip(coordinates, offsets.tolist(), strict=True)
        self.values = {each.id: each.moved(offset) for each, offset in moves}
        self.compiled = self._problem.compiled.at_values(centre.model.with_values(self.values))
        self._functional = Values(self.compiled, self._problem.quantities.observables)
        self._controls: ControlCache | None = None

    def scaled(self, factor: float) -> Point:
        return Point(self._centre, self._coordinates, factor * self._offsets)

    def level(self, usual: Level, reducer: Summariser, own_control: bool = False) -> Level:
        """The `usual` level at this point. Its control stays unbiased, but removes less noise."""
        grid = self._moved_grid(usual.loop.grid) if self._timed else usual.loop.grid
        most = min(usual.loop.most_work, DISTURBED_COST * usual.cost)
        loop = dataclasses.replace(usual.loop, compiled=self.compiled, grid=grid, most_work=most)
        if own_control and loop.controls:
            loop = self._with_own_control(loop, reducer.centres)
        design = dataclasses.replace(usual.design, loop=loop, cost=usual.cost)
        stream, events = self._centre.simulator.ledger.new_stream(), self._centre.simulator.events
        return Level(design, _SamplerOrNaN(loop, self._functional), reducer, stream, events)

    def _with_own_control(self, loop: Loop, centres: Floats) -> Loop:
        if not self._controls:
            quantities = self._problem.quantities
            here = quantities.around(quantities.times, centres, self.values)
            self._controls = ControlCache(self.compiled.runnable, here, lambda _: self._solution)
        with contextlib.suppress(SimulationError):
            own = self._controls.equip(loop, loop.control_order, MOST_OPTIONAL_WORK)
            return own if own.control_order == loop.control_order else loop
        return loop

    @cached_property
    def _solution(self) -> MeanField:
        if not (usual := self._centre.solution):
            raise SimulationError("the rate equations have no solution to follow.")
        work = usual.work + POINT_WORK
        return MeanField.of(Solve(self.compiled, usual.times[-1], usual.tolerance, work).solution())

    def _moved_grid(self, grid: Grid) -> Grid:
        """Stretched between the switches, so that each level keeps its steps and their weights."""
        before, end = self._problem.timeline.jumps, self._problem.timeline.end
        timeline = Timeline(self.compiled.runnable, (), end)
        after, settings = timeline.jumps, timeline.grid().switch_values
        if not np.array_equal(settings, grid.switch_values) or (end in after) != (end in before):
            raise SimulationError("these values change the switches in time, or their order.")
        old, new = (np.concatenate([[0.0], jumps, [end]]) for jumps in (before, after))
        return dataclasses.replace(grid, times=np.interp(grid.times, old, new))

    def certain(self) -> tuple[Floats, Floats]:
        """The observables that cannot vary, with NaN for the others; and the solver's errors."""
        runnable, quantities = self.compiled.runnable, self._problem.quantities
        if self._timed:
            self._moved_grid(self._problem.timeline.grid())
        formulas, times = list(quantities.observables), quantities.times
        values, errors = known_values(runnable, formulas, times, checked_start(runnable))
        return values[0], errors[0]


class _SamplerOrNaN(Sampler):
    """A model may fail, or cost far more, at values that the user never gave. That gives NaN."""

    def draw(self, paths: int, seed: NDArray, stop: Stop, events: float) -> tuple[NDArray, Effort]:
        try:
            return super().draw(paths, seed, stop, events)
        except SimulationError as error:
            if isinstance(error, LeapFailure) and not isinstance(error, WorkLimitReached):
                raise
            return np.full((*self._shape, paths), np.nan), Effort(paths, paths)


@dataclass(frozen=True)
class Solve:
    """A task for a worker: the `formulas` at the end of the rate equations' solution, or NaN."""

    compiled: CompiledModel
    end: float
    tolerance: float
    work: float
    formulas: Sequence[Expr] = ()

    def solution(self) -> Solution:
        equations = RateEquations(self.compiled.runnable)
        solver = Solver(equations, self.tolerance, DISTURBED_COST * self.work)
        return solver.advance(self.end).solution()

    def __call__(self, stop: Stop) -> list[float]:
        try:
            state = self.solution().at(np.array([self.end]))[0]
        except (SimulationError, TooDense):
            return [math.nan] * len(self.formulas)
        values = self.compiled.runnable.values_at(state)
        return [float(each) for each in evaluate(self.formulas, values, self.end)]
