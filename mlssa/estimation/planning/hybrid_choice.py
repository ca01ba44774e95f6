"""Whether to try hybrid levels, and whether they should end in an exact level."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

from mlssa.errors import Notice
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.choice import leaps_are_cheap
from mlssa.estimation.planning.hybrid_ladder import (
    HybridLadder,
    first_paths,
    most_path_work,
    probed_base,
)
from mlssa.estimation.planning.pilots import first_look
from mlssa.estimation.planning.plan import Plan
from mlssa.estimation.simulator import Simulator
from mlssa.runtime.faults import LeapFailure, WorkLimitReached
from mlssa.sampling.schemes.hybrid import HYBRID
from mlssa.sampling.schemes.hybrid_doubts import ESCAPES


def exact_paths_are_dear(simulator: Simulator) -> bool:
    """Whether any run that has them is long."""
    return _least_exact_work(simulator) > tuning.LONG_RUN


def dear_paths_stand_in(simulator: Simulator) -> LevelDesign | None:
    """Hybrid paths, if exact ones are dear and these are not."""
    if exact_paths_are_dear(simulator) and HYBRID.supports(simulator.problem.runnable.system):
        with contextlib.suppress(LeapFailure):
            return probed_base(simulator, _probing_work(simulator, _most_useful_work(simulator)))
    return None


class HybridChoice:
    """It remembers the ladder, or why there is none. Each plan is None where there is none."""

    def __init__(self, simulator: Simulator, level_of: Callable[[LevelDesign], Level]) -> None:
        self._simulator, self._level_of = simulator, level_of
        self._ladder: HybridLadder | None = None
        self._base: Level | None = None
        self._too_little = 0.0  # work that a first path was allowed in vain

    def rule_out(self, failure: LeapFailure) -> None:
        self._simulator.learn(hybrid_failure=failure)
        self._ladder, self._base, self._too_little = None, None, math.inf

    def as_asked(self, method: str) -> Plan | None:
        with self._unless_they_fail():
            if ladder := self._ladder_within(most_path_work):
                if method == "adaptive":
                    return dataclasses.replace(ladder.adaptive(), reason="as asked")
                if ladder.exact_level_work() < math.inf:
                    return dataclasses.replace(ladder.unbiased(), reason="as asked")
        return None

    def cheapest(self) -> Plan | None:
        """With an exact level, unless that would take most of a long run."""
        simulator = self._simulator
        with self._unless_they_fail():
            if ladder := self._ladder_within(_most_useful_work):
                if (plan := ladder.adaptive()).doubt:
                    return plan
                spare = min(self.work_to_beat(plan), simulator.ledger.limit) - plan.work
                if tuning.CLEAR_GAIN * ladder.exact_level_work() < spare:
                    unbiased = ladder.unbiased()
                    return unbiased if unbiased.work < self.work_to_beat(plan) else plan
                return plan
        return None

    def is_unrivalled(self, plan: Plan) -> bool:
        """Whether exact paths cannot beat it, alone or over the paper's leaps."""
        simulator, least = self._simulator, _least_exact_work(self._simulator)
        if not self._ladder or plan.doubt or least > simulator.ledger.limit / 2:
            return True
        if not leaps_are_cheap(simulator):
            least = max(least, self._ladder.exact_paths_work())
        return least > self.work_to_beat(plan)

    def work_to_beat(self, plan: Plan | None) -> float:
        """A plan without bias that takes less is chosen instead."""
        if plan is None:
            return math.inf
        # A run that the time limit will end needs the narrowest interval.
        if not plan.biased or plan.work > self._simulator.ledger.limit:
            return plan.work
        return max(tuning.LONG_RUN, tuning.BIAS_GAIN * plan.work)

    def reconsidered(self, plan: Plan, levels: Sequence[Level]) -> Plan | None:
        """For a job that has proved far larger than predicted."""
        if self._ladder and self._ladder.found_control(levels):
            return self.cheapest()
        return None

    def finer(self, plan: Plan, stubborn: bool) -> Plan | None:
        return self._ladder.finer(plan, stubborn) if self._ladder and self._sound(plan) else None

    def checked(self, plan: Plan) -> Plan | None:
        return self._ladder.checked(plan) if self._ladder and self._sound(plan) else None

    def _ladder_within(self, most_work: Callable[[Simulator], float]) -> HybridLadder | None:
        """If a path of its base takes no more. That depends on the events, which paths count."""
        simulator = self._simulator
        if self._ladder or not (
            simulator.problem.timeline.span and HYBRID.supports(simulator.problem.runnable.system)
        ):
            return self._ladder
        work = _probing_work(simulator, most_work(simulator))
        if not self._base and work > tuning.CLEAR_GAIN * self._too_little:
            try:
                self._base = self._level_of(probed_base(simulator, work))
            except WorkLimitReached as failure:
                self._too_little = work
                simulator.learn(hybrid_failure=failure)
        if base := self._base:
            # The one path so far took a whole block's steps.
            lanes = HYBRID.lanes(simulator.problem.compiled)
            if not base.paths and base.cost < lanes * most_work(simulator):
                first_look(simulator, base, first_paths(base.cost))
            if base.paths and base.cost < most_work(simulator):
                self._ladder = HybridLadder(simulator, self._level_of, base)
                self._give_way(self._ladder.doubt)
        return self._ladder

    def _sound(self, plan: Plan) -> bool:
        self._give_way(doubt := plan.doubted([*map(self._level_of, plan.levels)]))
        return not doubt

    def _give_way(self, doubt: Notice | None) -> None:
        """To exact paths, if hybrid ones miss something and a run can do without them."""
        simulator = self._simulator
        if doubt is ESCAPES:
            simulator.allow_for(escapes=True)
        affordable = _least_exact_work(simulator) < min(
            tuning.FINER_LEVEL_WORK, simulator.ledger.limit
        )
        if doubt and (affordable or simulator.problem.request.method == "unbiased"):
            raise LeapFailure(doubt.message)

    @contextlib.contextmanager
    def _unless_they_fail(self) -> Iterator[None]:
        try:
            yield
        except LeapFailure as failure:
            self.rule_out(failure)


def _least_exact_work(simulator: Simulator) -> float:
    """Exact paths take a first look or a pilot, and then their own fewest."""
    return 2 * tuning.FEWEST_PATHS * simulator.exact_work()


def _most_useful_work(simulator: Simulator) -> float:
    """Of a path of the base level, if the ladder is to beat exact paths."""
    return simulator.exact_work() * tuning.DEAREST_USEFUL_HYBRID


def _probing_work(simulator: Simulator, wanted: float) -> float:
    hopeless = min(tuning.HOPELESS_PATH, tuning.HOPELESS_PATH_SHARE * simulator.ledger.limit)
    return max(min(wanted, hopeless), tuning.LEAST_PROBING_WORK)
