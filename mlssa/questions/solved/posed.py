"""A request as a Markov chain and its rewards; and the law of its observables at each time."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.codegen.switches import last_breakpoint
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import Solver
from mlssa.deterministic.steady_state import run_until_settled
from mlssa.errors import SimulationError
from mlssa.estimation.certainty import certain_values
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.problem import Problem
from mlssa.estimation.request import Request
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.course import Course
from mlssa.master_equation.limits import Steps, Unsolvable, Work, too_large
from mlssa.master_equation.long_run import LongRunSolver
from mlssa.master_equation.projection import dot
from mlssa.master_equation.size import Size, size_of
from mlssa.master_equation.stationary import Stationary
from mlssa.master_equation.stepping import Accuracy
from mlssa.master_equation.visits import Visits
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate, tabulate
from mlssa.model.expression import TIME, Expr, symbol, walk
from mlssa.model.network import MAX_COUNT
from mlssa.questions.solved.law import Law
from mlssa.questions.solved.lost_paths import LostPaths
from mlssa.questions.solved.passages import PassageTimes
from mlssa.questions.solved.rewards import with_rewards
from mlssa.runtime.reach import Reach

POSING_WORK = 3e6
READING_WORK = 3e5  # of the law at one time
_WORTH_A_NOTICE = 1e-6  # the least share of paths whose first time is said to be cut off
_SETTLING_TOLERANCE = 1e-3  # The steps that end at a steady state make it exact all the same.


class Posed:
    """problem: at the times asked for; or for the long run, at the last switch.
    means: whether only means are wanted, so that the mean of an integral may stand for it.
    by_rewards: whether to take a first time as an integral even where its whole law can be found.

    observables: the quantities' own, with each reward's integral as a symbol.
    rewards: the rate of each such symbol.
    passage_times: gives the law of a first time, if that is how they are read.
    reward_slopes: rewards × observables, at the latest time.
    long_run_places: where the course's last states stand in the projection of the long run.
    cuts: more times at which a law of time must end a step.
    waiting: for each passage, or for a race, the chance that it has yet to be made.
    is_whole: whether the last solution had every state that the model can reach.
    """

    def __init__(
        self, request: Request, problem: Problem, most_bytes: float, means: bool,
        by_rewards: bool = False,
    ) -> None:  # fmt: skip
        self.request, self.problem, self.quantities = request, problem, problem.quantities
        self.runnable, self.long_run = problem.runnable, request.long_run
        self.observables, self.rewards = [*self.quantities.observables], dict[str, Expr]()
        accumulators = self.runnable.system.network.accumulators
        if self.long_run and TIME in walk(self.observables):
            raise Unsolvable("the quantity reads the time", "Give a finite time.")
        times = {each.time for each in accumulators.passages} & self.quantities.reads
        is_first = self.runnable.stops and (accumulators.race or len(accumulators.passages) == 1)
        has_law = bool(times and is_first and not by_rewards)
        if not has_law:
            self.observables, self.rewards = with_rewards(problem, means, self.long_run)
        formulas = [*self.observables, *self.rewards.values()]
        self.chain = chain = Chain(self.runnable, formulas, self.runnable.stops, most_bytes)
        if any(TIME in walk([chain.lowered(rate)]) for rate in self.rewards.values()):
            raise Unsolvable("time_average() is of a formula that changes smoothly with the time")
        if chain.timed.any() and self.long_run:
            raise Unsolvable("a law keeps changing with the time", "Give a finite time.")
        if chain.timed.any() and problem.longest_sound_leap < math.inf:
            raise Unsolvable("a law of time turns too often")
        cdf_target = None if means else request.target.half_width
        self.passage_times = PassageTimes(chain, self.quantities, cdf_target) if has_law else None
        self.most_states, self.settling_time, self.is_whole = 0, 0.0, False
        self.waiting: Floats = np.empty(0)
        self._must_look_far = means and not (has_law or all(self.quantities.is_condition))
        self.cuts = np.zeros(1)
        self._is_timeless = not (self.rewards or TIME in walk(self.observables))
        self._last_read: tuple[Floats, tuple[Floats, Floats, Floats]] | None = None
        self._lost_paths = LostPaths(chain)
        self._long_run: LongRunSolver | None = None
        self._visits: Visits | None = None

    @staticmethod
    def problem_of(request: Request, ledger: Ledger) -> Problem:
        """It takes nothing from the run's account, so that the paths of a seed stay the same."""
        own = Ledger((request.seed,), ledger.pool, ledger.monitor)
        if not request.long_run:
            return Problem.of(request, own)
        request = dataclasses.replace(request, times=(0.0,), event_limit=MAX_COUNT)
        runnable = (problem := Problem.of(request, own)).runnable
        if (last := last_breakpoint(runnable.system.switches, runnable.values)) == math.inf:
            raise Unsolvable("a law or an event keeps switching in time", "Give a finite time.")
        return Problem.of(dataclasses.replace(request, times=(last,)), own) if last else problem

    def checked_size(self) -> Size:
        """That of the long run is only a guess, which the search for its states checks."""
        if not (solution := self._solution):
            return Size()
        size = size_of(self.chain, solution, self.long_run)
        if size.least > self.chain.most_states and not self.long_run:
            raise too_large(size.least, self.chain.most_bytes)
        return size

    @cached_property
    def _solution(self) -> Solution | None:
        """Of the rate equations. For the long run there is one only if they soon come to rest."""
        if not self.long_run:
            return path.solution if (path := self.problem.solving.path) else None
        with contextlib.suppress(SimulationError, TooDense):
            equations = RateEquations(self.runnable, NEGLIGIBLE_WORK)
            solver = Solver(equations, _SETTLING_TOLERANCE, NEGLIGIBLE_WORK / 4)
            return solver.solution() if run_until_settled(solver) else None
        return None

    @cached_property
    def is_certain(self) -> NDArray[np.bool_]:
        """For each observable, whether no path can make it vary."""
        formulas = [*self.quantities.observables]
        return ~np.isnan(certain_values(self.runnable, formulas, np.ones(1), self.problem.start)[0])

    def course(self, accuracy: Accuracy) -> Course:
        rewards = self.passage_times.rewards if self.passage_times else [*self.rewards.values()]
        is_endless = self.long_run and self.passage_times and not self.passage_times.degree
        end = math.inf if is_endless else None
        timeline = self.problem.timeline.also_cut_at(self.cuts)
        course = Course(self.chain, timeline, accuracy, rewards, end, self._visits)
        self._visits = course.visits
        return course

    def solve(self, course: Course, take: Callable[[Law], None]) -> Steps[Stationary | None]:
        """Each time's law goes to `take`. Returns the long run, if that was asked for."""
        passages, found = self.passage_times, None
        if passages:
            passages.begin(course)
        for time in self.quantities.times.tolist():
            yield from passages.advance(time) if passages else course.advance(time)
            course = passages.course if passages else course
            yield Work(READING_WORK, share=time / self.request.times[-1] if time else 0.0)
            flags = course.states[:, len(self.chain.rows) - self.chain.passages :]
            if self.runnable.system.network.accumulators.race:
                flags = flags.max(axis=1, keepdims=True)
            waiting = dot(course.probabilities, 1 - flags)
            self.waiting = np.where(waiting > _WORTH_A_NOTICE, waiting, 0.0)
            if self._must_look_far and course.has_lost_states and time == self.request.times[-1]:
                self._must_look_far, self._last_read = False, None
                yield from self._lost_paths.look_far(course)
            if not self.long_run:
                take(passages.law(time) if passages else self._law(course))
        if self.long_run:
            found = yield from self._settled(course, course.accuracy.lost)
            law = (
                (yield from passages.last_law(found)) if passages else self._last_law(course, found)
            )
            take(law)
        self.most_states = max(self.most_states, course.most_states)
        self.is_whole = not (course.has_lost_states or (found and found.projection.leak.any()))
        return found

    def _settled(self, course: Course, lost: float) -> Steps[Stationary]:
        if course.time or not self._long_run:
            chances = np.maximum(course.probabilities, 0.0)
            self._long_run = LongRunSolver(self.chain, course.context, course.states, chances)
        found = yield from self._long_run.solved(lost)
        self.most_states = max(self.most_states, found.projection.size)
        self.settling_time = course.time + float(found.times.max())
        self.long_run_places = self._long_run.places
        self._check_passages(found)
        return found

    def _check_passages(self, found: Stationary) -> None:
        """In an endless class, any condition that can be met will be, however rarely."""
        chain, projection, network = self.chain, found.projection, self.runnable.system.network
        references = found.references[
            found.weights[projection.component[found.references]] > found.lost
        ]
        leaks = np.bincount(projection.component, projection.leak)[projection.component[references]]
        if not (chain.passages and leaks.any()):
            return
        states = np.repeat(projection.context[:, None], np.count_nonzero(leaks), axis=1)
        states[chain.rows] = projection.states[references[leaks > 0]].T
        may_fire = [*map(np.any, Reach(self.runnable, states).events)]
        for passage, fires in zip(
            network.accumulators.passages[::-1], may_fire[::-1], strict=False
        ):
            if fires:
                raise Unsolvable(
                    f"it cannot tell whether {passage.met} holds on every path or on none",
                    "Give a finite time.",
                )

    def _law(self, course: Course) -> Law:
        errors = course.gathered_error
        observed = self._observed(course.states, course.context, course.gathered, errors)
        return Law(*observed, course.probabilities, course.lost, course.error)

    def _last_law(self, course: Course, found: Stationary) -> Law:
        projection, lost = found.projection, course.lost + found.lost
        rates = projection.evaluated(course.rewards)
        gathered = course.gathered + dot(found.transient, rates.T)
        gathered[np.abs(rates) @ found.probabilities > lost] = np.inf
        errors = course.gathered_error + (lost + course.error) * gathered
        observed = self._observed(projection.states, course.context, gathered, errors)
        return Law(*observed, found.probabilities, lost, course.error, round_off=found.round_off)

    def _observed(
        self, states: Floats, context: Floats, gathered: Floats, errors: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The fields of a `Law` that concern the observables."""
        if self._last_read and self._last_read[0] is states and self._is_timeless:
            return self._last_read[1]
        time = context[self.runnable.system.time_row]
        values = self.chain.values(states, context) | dict(zip(self.rewards, gathered, strict=True))
        observed = tabulate(self.observables, values, len(states), time)
        slopes = [derivative(o, symbol(name)) for name in self.rewards for o in self.observables]
        self.reward_slopes = np.reshape(evaluate(slopes, values, time), (-1, len(observed)))
        sizes, rates = np.abs(self.reward_slopes), map(self.chain.lowered, self.rewards.values())
        ranges = self._lost_paths.ranges([*self.observables, *rates], states, values, time)
        ranges, of_rates = np.split(ranges, [len(observed)], axis=1)
        ranges += np.outer([-time, time], np.fmax(np.fmax.reduce(np.abs(of_rates)), 1.0) @ sizes)
        ranges[:, ranges[0] == ranges[1]] = np.nan  # It may vary further out.
        ranges[:, self.quantities.is_condition] = [[0.0], [1.0]]
        ranges = np.where(self.is_certain, observed[:, 0], ranges)
        self._last_read = states, (observed.T, ranges, np.nan_to_num(sizes.T * errors).sum(axis=1))
        return self._last_read[1]

    @cached_property
    def by_rate_equations(self) -> Floats:
        """Times × quantities."""
        if not self.long_run:
            return self.problem.by_rate_equations()
        observed = np.full((1, len(self.observables)), np.nan)
        if not self.quantities.records and (solution := self._solution):
            values = self.runnable.values_at(solution.at(end := solution.times[-1:]).T)
            observed = self.quantities.observed(values, end)
        return self.quantities.without_noise(self.quantities.times, observed)
