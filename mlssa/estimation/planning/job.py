"""What every method is given: the problem, and pilots that the sampling methods share."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable

from mlssa.budgets import BRIEF_WORK, LONG_WORK, NEGLIGIBLE_WORK
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.pilots import Budget, Pilots, first_look
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import predicted_cost
from mlssa.runtime.faults import LeapFailure
from mlssa.runtime.grids import MOST_STEPS
from mlssa.sampling.schemes.leap import LEAP

# A first look takes leaps this many times shorter than the longest stable ones, for the noise's
# sake, and cuts them by as much again if they blow up.
SAFE_LEAP_FACTOR = 4
MOST_BASE_STEPS = MOST_STEPS / 64  # of a lowest level, so that a few corrections fit above it


class Job:
    """level_of: the level of a design, whose samples become part of the answer.
    stand_in: makes a simulator of other quantities, on which to plan in place of the problem's.
    plain_paths: how many plain exact paths would do, if that is known in advance.
    """

    def __init__(
        self, simulator: Simulator, level_of: Callable[[LevelDesign], Level],
        stand_in: Callable[[], Simulator] | None = None, plain_paths: float = math.inf,
    ) -> None:  # fmt: skip
        self.problem, self.ledger = simulator.problem, simulator.ledger
        self.request = request = simulator.problem.request
        gave_ladder = request.method == "auto" and not request.leaves_ladder_open
        self.asked = "unbiased" if gave_ladder else request.method
        self._simulator, self.level_of = simulator, level_of
        self._stand_in, self._plain_paths = stand_in, plain_paths
        self.pilots: Pilots | None = None  # once there has been a first look

    @property
    def simulator(self) -> Simulator:
        """It runs the pilots. A stand-in is made only when a method needs it."""
        if self._stand_in:
            self._simulator, self._stand_in = self._stand_in(), None
            self.level_of = functools.cache(self._simulator.level)
        return self._simulator

    def least_exact_work(self, paths: float = 0.0) -> float:
        """For this many exact paths, or for the fewest that a plan has."""
        return max(paths, tuning.FEWEST_PLANNED_PATHS) * self.simulator.exact_work()

    def has_expensive_pilots(self) -> bool:
        """Whether one block of exact paths is enough to hold up the run."""
        return tuning.FEWEST_PATHS * self.simulator.exact_work() > BRIEF_WORK

    def plain_work(self) -> float:
        """Of the whole job, by the plain direct method."""
        work = predicted_cost([self.looked().reference.plain])
        return min(work, self._plain_paths * self.simulator.exact_work())

    def within_plain_work(self, budget: Budget) -> Budget:
        """The budget for the pilots of a plan that is to beat plain exact paths."""
        plain = self.plain_work()
        spare = min(max(tuning.PLANNING_SHARE * plain, NEGLIGIBLE_WORK), self.ledger.limit / 2)
        start = max(budget.start, self.looked().start)
        # If plain paths make a short run, no longer search will follow.
        budget = dataclasses.replace(budget, brief=budget.brief and plain > LONG_WORK)
        return budget.within(plain / tuning.CLEAR_GAIN, start + spare)

    def looked(self) -> Pilots:
        """The pilots, after a first look at exact paths, or at leaps if those are expensive."""
        problem = self.simulator.problem
        may_leap = self.asked == "auto" and LEAP.supports(problem.runnable.system)
        tau = problem.solving.by_euler().stable_tau
        if may_leap and tau and self.has_expensive_pilots():
            with contextlib.suppress(LeapFailure):
                return self.looked_at_leaps(tau / SAFE_LEAP_FACTOR)
        return self.pilots or self._look(self.problem.plain)

    def looked_at_leaps(self, tau: float) -> Pilots:
        problem = self.simulator.problem
        while True:
            try:
                return self.pilots or self._look(problem.design(LEAP, tau))
            except LeapFailure:
                tau /= SAFE_LEAP_FACTOR
                if self.request.ladder.tau0 or problem.timeline.steps(tau) > MOST_BASE_STEPS:
                    raise

    def _look(self, design: LevelDesign) -> Pilots:
        first_look(self.simulator, level := self.level_of(design))
        self.pilots = Pilots(self.simulator, [level], self.asked not in ("auto", "direct"))
        return self.pilots
