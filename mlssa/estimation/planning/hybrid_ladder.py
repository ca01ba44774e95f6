"""The ladder of hybrid levels.

Only its base has a pilot, which chooses the control for all. The other levels are judged by their
own first samples, since a pilot of each would be most of a short run.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

from mlssa.deterministic.fitted_steps import Oscillation, fitted_steps
from mlssa.errors import Notice
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.pilots import Pilots, Yardstick, least_paths
from mlssa.estimation.planning.plan import Budget, Plan
from mlssa.estimation.simulator import SETUP_WORK, Simulator
from mlssa.estimation.statistics.allocation import VarianceAndCost, predicted_cost
from mlssa.runtime.grids import Grid
from mlssa.sampling.compiled import Effort
from mlssa.sampling.execution.explosion_guard import max_events
from mlssa.sampling.schemes.hybrid import (
    FIRST_SEARCHES,
    HYBRID,
    ExactOverHybrid,
    Hybrid,
    scarce_work,
    tables_of,
)
from mlssa.sampling.schemes.hybrid_doubts import STEEP_LAWS, doubt_of_paths, doubt_of_steps
from mlssa.sampling.schemes.scheme import Loop

_EXACT = ExactOverHybrid()


def probed_base(simulator: Simulator, most_work: float) -> LevelDesign:
    """Raises `WorkLimitReached` if a path takes over `most_work`, or another `LeapFailure`."""
    loop = Loop(simulator.problem.compiled, HYBRID, _fitted_grid(simulator), most_work=most_work)
    path = simulator.problem.solving.path
    if path and scarce_work(loop, path) > tuning.FORETOLD_EXCESS * most_work:
        loop = dataclasses.replace(loop, most_work=tuning.LEAST_PROBING_WORK)
    probe = simulator.level(LevelDesign(loop))
    simulator.sample({probe: 1})
    loop = dataclasses.replace(loop, most_work=most_path_work(simulator))
    return LevelDesign(loop, _mean_step(loop, HYBRID), cost=probe.cost)


def _fitted_grid(simulator: Simulator) -> Grid:
    """That of every hybrid level."""
    problem = simulator.problem
    path, timeline = problem.solving.within(1e8), problem.pause_timeline
    simulator.ledger.charge(SETUP_WORK)
    steps = fitted_steps(problem.runnable, timeline, path.solution if path else None)
    return timeline.also_cut_at(steps).grid()


def most_path_work(simulator: Simulator) -> float:
    """Beyond this, a hybrid level gives way to exact paths."""
    return max(tuning.DEAREST_HYBRID * simulator.exact_work(), tuning.LEAST_HYBRID_LIMIT)


class HybridLadder:
    """Any of its methods raises `LeapFailure` if hybrid paths fail.

    level_of: makes the levels, whose samples become part of the answer.
    base: the lowest level without a control, after a first look.
    """

    def __init__(
        self, simulator: Simulator, level_of: Callable[[LevelDesign], Level], base: Level
    ) -> None:
        self._simulator, self._level_of = simulator, level_of
        self._refinement = simulator.problem.request.ladder.refinement or tuning.REFINEMENT
        self._plain, self._tables = base.design, tables_of(base.loop)
        self._designs: dict[tuple[Hybrid, Hybrid], LevelDesign] = {}
        self._searched = Effort()
        self.doubt = doubt_of_paths(base.effort) or self._doubted()
        self._base = self._piloted([base])

    def found_control(self, levels: Sequence[Level]) -> bool:
        """Look again for one, now that these levels have shown the size of the job."""
        if self._base.loop.controls or not (base := self._piloted(levels)).loop.controls:
            return False
        self._base, self._designs = base, {}
        return True

    def adaptive(self) -> Plan:
        if self.doubt:  # No correction would bound the bias.
            return Plan(
                "adaptive", (self._base,), math.inf, refinement=self._refinement,
                reason="exact paths would take too long", doubt=self.doubt,
            )  # fmt: skip
        given = self._simulator.problem.request.ladder.corrections or 0
        return self._judged(self._adaptive(max(given, tuning.FEWEST_CORRECTIONS)))

    def unbiased(self) -> Plan:
        given = self._simulator.problem.request.ladder.corrections
        return self._judged(self._unbiased(tuning.FEWEST_CORRECTIONS if given is None else given))

    def exact_level_work(self, height: int = tuning.FEWEST_CORRECTIONS) -> float:
        """The least that an exact level would take."""
        if self._simulator.events > max_events() or not _EXACT.supports(
            self._simulator.problem.runnable.system
        ):
            return math.inf
        loop = dataclasses.replace(self._plain.loop, scheme=_EXACT)
        partner = self._level_of(self._sum(height)[-1]).cost
        return tuning.FEWEST_PATHS * (loop.predicted_work(self._simulator.events) + partner)

    def exact_paths_work(self) -> float:
        """Of exact paths alone, if their control is as good as that of the base level."""
        demand, cost = self._demands([self._level_of(self._base)])[0], self._simulator.exact_work()
        return predicted_cost([dataclasses.replace(demand, cost=cost, least=tuning.FEWEST_PATHS)])

    def finer(self, plan: Plan, stubborn: bool) -> Plan | None:
        """With one more level. A `stubborn` bias is one that shorter steps may hardly reduce."""
        simulator, height = self._simulator, len(plan.levels) - 1
        finer = tuning.FEWEST_PATHS * self._refinement * self._level_of(plan.levels[-1]).cost
        most = max(tuning.FINER_LEVEL_WORK, tuning.BIAS_CHECK_SHARE * simulator.ledger.spent)
        affordable = finer < (tuning.STUBBORN_LEVEL_WORK if stubborn else most)
        exact = self.exact_level_work(height)
        # An exact check that has been paid for may be what showed the bias.
        if plan.bias_check or exact < (finer if affordable else min(most, simulator.ledger.limit)):
            reason = "shorter steps would not have removed the bias as cheaply"
            return dataclasses.replace(
                self._unbiased(height), work=plan.work + exact, reason=reason
            )
        if not affordable:
            return None
        higher = self._adaptive(height + 1)
        return dataclasses.replace(higher, work=plan.work + finer, reason=plan.reason)

    def checked(self, plan: Plan) -> Plan | None:
        """With the checks of fluctuations that only later paths showed a need for. Or else with
        exact paths over its top level, if they cost little beside the work done.
        """
        simulator, height = self._simulator, len(plan.levels) - 1
        if len(checks := self._fluctuation_checks(height)) > len(plan.fluctuation_checks):
            return dataclasses.replace(plan, fluctuation_checks=checks)
        most = max(tuning.HYBRID_CHECK_SHARE * simulator.ledger.spent, tuning.BIAS_CHECK_WORK)
        if plan.bias_check or self.exact_level_work(height) > min(most, simulator.ledger.limit / 4):
            return None
        return dataclasses.replace(plan, bias_check=self._pair(_EXACT, self._scheme(height)))

    def _doubted(self) -> Notice | None:
        simulator, loop = self._simulator, self._plain.loop
        if doubt := doubt_of_steps(
            Oscillation.of(simulator.problem.solving.so_far(), simulator.problem.timeline.end)
        ):
            return doubt
        if not len(self._tables.curved):
            return None
        scheme = dataclasses.replace(HYBRID, searches=FIRST_SEARCHES)
        search = simulator.level(LevelDesign(dataclasses.replace(loop, scheme=scheme)))
        simulator.sample({search: HYBRID.lanes(simulator.problem.compiled)})
        self._searched = search.effort
        return doubt_of_paths(search.effort)

    def _piloted(self, levels: Sequence[Level]) -> LevelDesign:
        simulator, base = self._simulator, self._level_of(self._plain)
        first = Yardstick(simulator, levels).first
        job = tuning.HYBRID_LADDER_FACTOR * predicted_cost([first])
        needed = first.variance > tuning.PATHS_WORTH_A_CONTROL * least_paths(base.loop, base.cost)
        pilots = Pilots(simulator, levels, needed, job)
        # Without amplified paths, a control must allow for losing the whole value.
        paths = min(
            first.variance, simulator.ledger.limit / tuning.HYBRID_LADDER_FACTOR / base.cost
        )
        bounded = simulator.evidence.rare_events.amplified or paths > tuning.AMPLE_PATHS
        if self.doubt or not (needed and bounded and simulator.problem.request.control_variates):
            return self._plain
        design = pilots.run(dataclasses.replace(self._plain, cost=base.cost), Budget(job)).design
        return design if design.loop.controls else self._plain

    def _scheme(self, height: int) -> Hybrid:
        return Hybrid.at(self._refinement**height)

    def _pair(self, scheme: Hybrid, partner: Hybrid) -> LevelDesign:
        if (scheme, partner) not in self._designs:
            base, exact = self._base, scheme is _EXACT
            loop = dataclasses.replace(
                base.loop, scheme=scheme, partner=partner, controls=base.loop.controls * 2,
                most_work=math.inf if exact else base.loop.most_work,
            )  # fmt: skip
            tau = None if exact else _mean_step(loop, scheme)
            least = self._level_of(self._plain).cost * math.sqrt(scheme.split)
            cost = max(loop.predicted_work(self._simulator.events), least)
            self._designs[scheme, partner] = LevelDesign(loop, tau, base.beta, cost)
        return self._designs[scheme, partner]

    def _sum(self, height: int) -> tuple[LevelDesign, ...]:
        pairs = (self._pair(self._scheme(h + 1), self._scheme(h)) for h in range(height))
        return self._base, *pairs

    def _unbiased(self, height: int) -> Plan:
        levels = (*self._sum(height), self._pair(_EXACT, self._scheme(height)))
        return Plan("unbiased", levels, refinement=self._refinement, reason="predicted cheapest")

    def _fluctuation_checks(self, height: int) -> tuple[tuple[LevelDesign, float], ...]:
        """The level beneath the top serves for them, since it is cheaper and damps more."""
        below = self._scheme(height - 1)
        seen = sum((self._level_of(each).effort for each in self._sum(height)), self._searched)
        has_tails = self._tables.jumps or STEEP_LAWS in seen.hazards
        checks = [*tuning.FLUCTUATION_CHECKS, *[tuning.JUMP_CHECK] * has_tails]
        checks += [tuning.PROBABILITY_CHECK] * bool(
            self._simulator.problem.quantities.probability.any()
        )
        return tuple(
            (self._pair(dataclasses.replace(below, fluctuation=variance, skew=skew), below), share)
            for variance, skew, share, least_swing in checks
            if seen.largest_fluctuation > least_swing
        )

    def _adaptive(self, height: int) -> Plan:
        levels = self._sum(height)
        self._sample_first(levels[:-1])
        return Plan(
            "adaptive", levels, refinement=self._refinement, reason="predicted cheapest",
            bias_share=self._simulator.problem.request.bias_share or tuning.HYBRID_BIAS_SHARE,
            fluctuation_checks=self._fluctuation_checks(height),
        )  # fmt: skip

    def _sample_first(self, designs: Sequence[LevelDesign]) -> None:
        levels = map(self._level_of, designs)
        if fresh := {level: first_paths(level.cost) for level in levels if not level.paths}:
            self._simulator.sample(fresh)

    def _judged(self, plan: Plan) -> Plan:
        """With its first samples, and the work that they predict."""
        self._sample_first(plan.designs)
        levels = [self._level_of(design) for design in plan.levels]
        share = plan.bias_share or 0.0
        left = self._simulator.problem.request.target.share_left
        allowed = (left(math.sqrt(share) / 2) / left(0.0)) ** 2
        work = predicted_cost(self._demands(levels), allowed)
        return dataclasses.replace(plan, work=work)

    def _demands(self, levels: Sequence[Level]) -> list[VarianceAndCost]:
        yardstick = Yardstick(self._simulator, levels)
        found = yardstick.errors.of_ladder(levels, self._refinement)
        return [
            each.variance_and_cost(yardstick.allowed, lv.cost, least_paths(lv.loop, lv.cost))
            for each, lv in zip(found, levels, strict=True)
        ]


def first_paths(cost: float) -> int:
    dear = tuning.FEWEST_PATHS * cost > tuning.DEAR_PILOT
    return tuning.FEWEST_BOUNDING_PATHS if dear else tuning.FEWEST_PATHS


def _mean_step(loop: Loop, scheme: Hybrid) -> float:
    """Before paths shorten it."""
    return float(loop.grid.times[-1] / loop.grid.steps / scheme.split)
