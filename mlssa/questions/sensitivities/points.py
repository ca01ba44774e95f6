"""The model at other values: its levels, and what is known of it without paths."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence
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
from mlssa.errors import SimulationError
from mlssa.estimation.certainty import known_values
from mlssa.estimation.controls.cache import ControlCache
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.problem import Problem
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr
from mlssa.model.model import Model
from mlssa.questions.sensitivities.coordinates import Coordinate
from mlssa.runtime.faults import LeapFailure, WorkLimitReached
from mlssa.runtime.grids import Grid, Timeline
from mlssa.runtime.launch import Stop
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.execution.explosion_guard import DISTURBED_COST
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.sampler import Sampler
from mlssa.sampling.schemes.scheme import Loop

POINT_WORK = 3e6  # for the Python around one point's solution, or around its control's weights
_WEIGHT_WORK = 100  # to make one weight of a control
_MOST_WEIGHTS = 250_000  # at one point, so that two hundred points take under 400 MB


class SwitchesChange(SimulationError):
    """At the new values, the model's switches in time are others, or come in another order."""


class Point:
    """`model` has the problem's values, none of which follows from another."""

    def __init__(
        self, simulator: Simulator, model: Model, offsets: Mapping[Coordinate, float]
    ) -> None:
        self._simulator, self._problem = simulator, simulator.problem
        self._model, self._offsets = model, offsets
        self._timed = any(each.timed for each in offsets)
        self.values = {each.id: each.moved(offset) for each, offset in offsets.items()}
        self.compiled = self._problem.compiled.at_values(model.with_values(self.values))
        self._functional = Values(self.compiled, self._problem.quantities.observables)
        self._controls: ControlCache | None = None

    def scaled(self, factor: float) -> Point:
        offsets = {each: factor * offset for each, offset in self._offsets.items()}
        return Point(self._simulator, self._model, offsets)

    def level(self, usual: Level, reducer: Summariser, own_control: bool = False) -> Level:
        """The `usual` level's control has a mean of zero at any values, but fits only its own."""
        grid = self._moved_grid(usual.loop.grid) if self._timed else usual.loop.grid
        most = min(usual.loop.most_work, DISTURBED_COST * usual.cost)
        loop = dataclasses.replace(usual.loop, compiled=self.compiled, grid=grid, most_work=most)
        if own_control and loop.controls:
            loop = self._with_own_control(loop, reducer.centres)
        design = dataclasses.replace(usual.design, loop=loop, cost=usual.cost)
        stream, events = self._simulator.ledger.new_stream(), self._simulator.events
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
        if not (usual := usual_solution(self._problem)):
            raise SimulationError("the rate equations have no solution to follow.")
        work = usual.work + POINT_WORK
        return MeanField.of(Solve(self.compiled, usual.times[-1], usual.tolerance, work).solution())

    def _moved_grid(self, grid: Grid) -> Grid:
        """Stretched between the switches, so that each level keeps its steps and their weights."""
        before, end = self._problem.timeline.jumps, self._problem.timeline.end
        timeline = Timeline(self.compiled.runnable, (), end)
        after, settings = timeline.jumps, timeline.grid().switch_values
        if not np.array_equal(settings, grid.switch_values) or (end in after) != (end in before):
            raise SwitchesChange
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


def usual_solution(problem: Problem) -> Solution | None:
    return problem.solving.path.solution if problem.solving.path else None


def control_work(problem: Problem, designs: Sequence[LevelDesign]) -> float:
    """Of making their controls at one point. It is infinite if they would fill the memory."""
    tables = {id(each): each for design in designs for each in design.loop.controls}.values()
    if (weights := sum(len(each.weights) for each in tables)) > _MOST_WEIGHTS:
        return math.inf
    solution = usual_solution(problem)
    flows = any(design.loop.scheme.follows_flow for design in designs)
    # The equations are solved once, and each table then takes a sweep along that solution.
    sweep = POINT_WORK + (solution.work if solution and flows else 0.0)
    return sweep * (1 + len(tables)) + _WEIGHT_WORK * weights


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
        solver.advance(self.end)
        return solver.solution()

    def __call__(self, stop: Stop) -> list[float]:
        try:
            state = self.solution().at(np.array([self.end]))[0]
        except (SimulationError, TooDense):
            return [math.nan] * len(self.formulas)
        values = self.compiled.runnable.values_at(state)
        return [float(each) for each in evaluate(self.formulas, values, self.end)]
