"""Make a run's first plan, and another when sampling shows that it will not do."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence

from mlssa.errors import SimulationError
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning import choice, tuning
from mlssa.estimation.planning.hierarchy import Hierarchy, NoLadder
from mlssa.estimation.planning.hybrid_choice import HybridChoice, exact_paths_are_dear
from mlssa.estimation.planning.pilots import Pilots, Yardstick, first_look
from mlssa.estimation.planning.plan import Budget, Plan
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import predicted_cost
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.execution.explosion_guard import max_events
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.leap import LEAP


class Planner:
    """It remembers the pilots' results, and which steps and methods have been ruled out.

    level_of: makes the level for the first look, whose exact paths may become part of the answer.
    plain_paths: how many plain exact paths would do, if that is known in advance.
    """

    def __init__(
        self, simulator: Simulator, level_of: Callable[[LevelDesign], Level],
        plain_paths: float = math.inf,
    ) -> None:  # fmt: skip
        self._simulator, self._request = simulator, simulator.problem.request
        self._level_of, self._plain_paths = level_of, plain_paths
        self.plain = Plan(
            "direct", (simulator.problem.design(EXACT),), reason="planning was cut short"
        )
        given = self._request.method == "auto" and not self._request.leaves_ladder_open
        self._method = "unbiased" if given else self._request.method
        self._longest = simulator.problem.timeline.longest_piece
        self._pilots: Pilots | None = None
        self._planned_for = 0.0
        self._hybrids = HybridChoice(simulator, level_of)
        if not LEAP.supports(simulator.problem.runnable.system):
            self._give_up_leaps(LeapFailure('this model cannot leap. Use method="auto".'))

    def plan(self) -> Plan:
        if self._method not in ("auto", "direct") and (plan := self._either_ladder()):
            return plan
        plan = self._cheapest()
        if self._method == self._request.method:
            return plan
        misses = self._request.method == "adaptive" and self._simulator.problem.needs_exact_level
        missed = "extremes" if self._simulator.problem.has_extremes else "firings of an event"
        reason = f"leaps would miss {missed}" if misses else "no affordable leap is stable"
        return dataclasses.replace(plan, reason=reason)

    def after_failure(self, plan: Plan, failure: LeapFailure) -> Plan:
        """A leap of this plan blew up after all, so only shorter ones remain."""
        if plan.hybrid:
            self._hybrids.rule_out(failure)
            return self.plan()
        if self._request.ladder.tau0 or not plan.tau0:
            raise failure
        self._longest = plan.tau0 / plan.refinement
        shortest = choice.shortest_leap(self._simulator, self._method)
        if self._method != "auto" and self._longest < shortest:
            self._give_up_leaps(failure)
        return self.plan()

    def turns_to_hybrids(self) -> bool:
        """An exact path had too many events. Returns whether that news changes the plan."""
        simulator, asked = self._simulator, self._request.method
        if asked not in ("auto", "adaptive") or simulator.events >= max_events():
            return False
        simulator.learn(least_events=max_events())
        self._pilots = None
        if asked == "adaptive":
            self._method = asked
        return self._method == asked

    def reconsidered(self, plan: Plan, levels: Sequence[Level], work_left: float) -> Plan | None:
        """Another plan, if the samples so far show that this one was a mistake."""
        if self._method not in ("auto", "direct") or work_left < tuning.SMALLEST_JOB_WORTH_PLANNING:
            return None
        # The first samples missed a rare event, or could not tell a value from 0.
        expected = max(plan.work, self._planned_for, self._simulator.ledger.spent / 2)
        outgrown = work_left >= tuning.REPLANNING_FACTOR * expected
        if plan.levels != self.plain.levels:
            # The pilots missed the rare paths that decouple or defeat a control, as more would.
            work = predicted_cost([Yardstick(self._simulator, levels).plain])
            telling = self._simulator.ledger.spent > tuning.TRIAL_SHARE * work
            if telling and work < tuning.CLEAR_GAIN * work_left:
                self._planned_for = max(self._planned_for, work)
                return dataclasses.replace(
                    self.plain, work=work, reason="other plans proved dearer"
                )
        if not outgrown:
            return None
        self._planned_for = work_left
        if plan.hybrid:
            return self._hybrids.reconsidered(plan, levels)
        self._pilots = Pilots(self._simulator, levels, True)
        return self.plan()

    def with_finer_level(self, plan: Plan, stubborn: bool = False) -> Plan | None:
        """The step of the adaptive algorithm (§4.3), if this plan may take it."""
        if plan.hybrid:
            return self._hybrids.finer(plan, stubborn)
        fixed = plan.method == "biased" and self._request.ladder.corrections is not None
        helps = plan.biased and self._simulator.problem.longest_sound_leap
        if fixed or not (helps and plan.tau0 and self._pilots):
            return None
        hierarchy = Hierarchy(self._pilots, Budget(plan.work), plan.tau0, plan.refinement)
        if not hierarchy.fits(len(plan.levels)):
            return None
        try:
            levels = (*plan.levels, hierarchy.design(len(plan.levels)))
        except NoLadder:
            raise self._pilots.failure or LeapFailure() from None
        check = hierarchy.bias_check(len(plan.levels), plan.work)
        return dataclasses.replace(plan, levels=levels, bias_levels=(), bias_check=check)

    def with_last_check(self, plan: Plan) -> Plan | None:
        """For a plan whose target is met, if its bias is worth another look."""
        return self._hybrids.checked(plan) if plan.hybrid and plan.biased else None

    def _give_up_leaps(self, failure: LeapFailure) -> None:
        """Exact paths are unbiased too, so they stand in unless the user chose the step."""
        if self._method in ("biased", "adaptive") or self._request.ladder.tau0:
            raise failure from None
        self._method = "direct"

    def _either_ladder(self) -> Plan | None:
        """The paper's leaps, or hybrid levels where the request allows them and they cost less."""
        simulator, method = self._simulator, self._method
        if method == "biased" or self._request.ladder.tau0:
            return self._ladder_as_asked()
        if (
            method == "adaptive"
            and simulator.problem.has_extremes
            and not exact_paths_are_dear(simulator)
        ):
            self._method = "direct"
            return None
        stable, free = self._leaps_serve(), self._request.leaves_ladder_open
        if stable and not (free and method == "adaptive" and exact_paths_are_dear(simulator)):
            leaps = self._ladder_as_asked()
            if leaps and not (free and leaps.work > tuning.LONG_RUN):
                return leaps
            return _cheaper(leaps, self._hybrids.as_asked(method))
        if not (hybrid := self._hybrids.as_asked(method)):
            return self._ladder_as_asked()
        if stable and hybrid.work > tuning.LONG_RUN:
            with contextlib.suppress(SimulationError):
                return _cheaper(self._ladder_as_asked(), hybrid)
        return hybrid

    def _leaps_serve(self) -> bool:
        """Without an exact level, nothing would show that noise makes them unstable. And the bias
        of an extreme falls so slowly that exact paths are cheaper.
        """
        solving = self._simulator.problem.solving
        if self._method == "adaptive":
            return not self._simulator.problem.needs_exact_level and solving.leaps_follow_noise()
        return bool(solving.by_euler().stable_tau)

    def _ladder_as_asked(self) -> Plan | None:
        simulator, method, given = self._simulator, self._method, self._request.ladder.tau0
        if method == "unbiased" and not (given or simulator.problem.solving.by_euler().stable_tau):
            self._pilots = self._pilots or self._look(self.plain.levels[0])
        needs_leaps = not given and method != "unbiased"
        solution = (
            simulator.problem.solving.by_euler(tuning.STIFF_SOLVING_WORK)
            if needs_leaps
            else simulator.problem.solving.by_euler()
        )
        if needs_leaps and method == "adaptive" and not self._leaps_serve():
            self._method = "direct"  # Hybrid levels have failed too.
            return None
        if needs_leaps and not solution.stable_tau:
            if solution.failures:
                raise solution.failures[-1]
            raise SimulationError(
                f"no leap as short as {solution.finest_tau:.2g} follows the rate equations, so the "
                'model is too stiff to leap. Use method="auto".'
            )
        tau = given or min(solution.stable_tau or math.inf, self._longest)
        pilots = self._pilots = self._pilots or self._look_at_leaps(tau)
        try:
            plan = choice.ladder_as_asked(pilots, method, tau, self._longest)
        except NoLadder:
            self._give_up_leaps(pilots.failure or LeapFailure("every leap blew up."))
            return None
        hopeless = plan.work > tuning.HOPELESS_FACTOR * predicted_cost([pilots.yardstick.plain])
        if method == "unbiased" and hopeless and not (given or solution.stable_tau):
            self._method = "direct"
            return None
        return plan

    def _cheapest(self) -> Plan:
        """Hybrid levels are tried unless a brief search finds a short run without them."""
        simulator, hybrids = self._simulator, self._hybrids
        if self._method != "auto":
            return choice.cheapest(*self._looked(), None)
        if not exact_paths_are_dear(simulator):
            pilots, plain = self._looked()
            if (
                simulator.problem.has_extremes
            ):  # Their bias falls too slowly for hybrid levels to pay.
                return choice.cheapest(pilots, plain, self._longest)
            long = plain.work > tuning.LONG_RUN
            rival = tuning.LONG_RUN if long else math.inf
            if (plan := choice.cheapest(pilots, plain, self._longest, rival, long)).work <= rival:
                return plan
        if (hybrid := hybrids.cheapest()) and hybrids.is_unrivalled(hybrid):
            return hybrid
        plan = choice.cheapest(*self._looked(), self._longest, hybrids.work_to_beat(hybrid))
        # Exact paths may have shown far more events than the rate equations did.
        hybrid = hybrid or (hybrids.cheapest() if plan.work > tuning.LONG_RUN else None)
        return hybrid if hybrid and plan.work > hybrids.work_to_beat(hybrid) else plan

    def _looked(self) -> tuple[Pilots, Plan]:
        """After a first look: the pilots, and the plan of plain exact paths."""
        simulator, may_leap = self._simulator, self._method == "auto"
        tau = simulator.problem.solving.by_euler().stable_tau
        if may_leap and tau and tuning.FEWEST_PATHS * simulator.exact_work() > tuning.DEAR_PILOT:
            with contextlib.suppress(LeapFailure):
                self._pilots = self._pilots or self._look_at_leaps(tau / tuning.RETRY_FACTOR)
        pilots = self._pilots = self._pilots or self._look(self.plain.levels[0])
        work = predicted_cost([pilots.yardstick.plain])
        work = min(work, self._plain_paths * simulator.exact_work())
        return pilots, dataclasses.replace(self.plain, work=work)

    def _look(self, design: LevelDesign) -> Pilots:
        level = self._level_of(design)
        first_look(self._simulator, level)
        return Pilots(self._simulator, [level], self._method not in ("auto", "direct"))

    def _look_at_leaps(self, tau: float) -> Pilots:
        while True:
            try:
                return self._look(self._simulator.problem.design(LEAP, tau))
            except LeapFailure:
                tau /= tuning.RETRY_FACTOR
                too_many = self._simulator.problem.timeline.steps(tau) > tuning.MOST_RETRIED_STEPS
                if self._request.ladder.tau0 or too_many:
                    raise


def _cheaper(*plans: Plan | None) -> Plan | None:
    return min(filter(None, plans), key=lambda plan: plan.work, default=None)
