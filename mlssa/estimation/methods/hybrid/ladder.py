"""The ladder of hybrid levels.

Only its base has a pilot, which chooses the control for all. The other levels are judged by their
own first samples, since a pilot of each would be most of a short run.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, cast

from mlssa.budgets import BRIEF_WORK, LONG_WORK, MOST_OPTIONAL_WORK, NEGLIGIBLE_WORK
from mlssa.deterministic.fitted_steps import Oscillation
from mlssa.errors import Notice
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.methods.hybrid.fluctuation_checks import (
    TAIL_CHECK,
    FluctuationCheck,
    needed_checks,
)
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.method import CUT_SHORT, Method, Plan
from mlssa.estimation.planning.pilots import Budget, Pilots, ReferenceVariance, least_paths
from mlssa.estimation.rare_event_bounds.amplified import HYBRID_PATHS_WORTH
from mlssa.estimation.rare_event_bounds.search import bound_hybrid_rare_events
from mlssa.estimation.statistics.allocation import VarianceAndCost, allocate, predicted_cost
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.compiled import Effort
from mlssa.sampling.execution.explosion_guard import max_events
from mlssa.sampling.schemes.hybrid import (
    FIRST_SEARCHES,
    HYBRID,
    ExactOverHybrid,
    Hybrid,
    tables_of,
)
from mlssa.sampling.schemes.hybrid_doubts import STEEP_LAWS, doubt_of_all_paths, doubt_of_steps
from mlssa.sampling.schemes.scheme import Loop

_EXACT = ExactOverHybrid()
_LADDER_FACTOR = 4  # A ladder takes about this many times the work of its base level alone.
# Once the target is met, exact paths check the top level if they add no more than this share.
_EXACT_CHECK_SHARE = 0.5
# λ. Another level takes few paths and cuts the bias ninefold, so most is left for the noise.
_BIAS_SHARE = 0.25

_Checks = tuple[tuple[LevelDesign, float], ...]  # as in a plan


class HybridLadder:
    """Any of its functions raises `LeapFailure` if hybrid paths fail.

    base: the lowest level without a control, after a first look.
    """

    def __init__(self, method: Method, base: Level) -> None:
        job = method.job
        self._method, self._simulator, self._level_of = method, job.simulator, job.level_of
        self._request = job.simulator.problem.request
        self._refinement = self._request.ladder.refinement or tuning.REFINEMENT
        self._plain, self._tables = base.design, tables_of(base.loop)
        self._averages_bent = cast(Hybrid, base.loop.scheme).averages_bent
        self._designs: dict[tuple[Hybrid, Hybrid], LevelDesign] = {}
        self._searched = Effort()
        self.doubt = doubt_of_all_paths(base.effort) or self._doubted()
        self._base = self._piloted([base])

    def found_control(self, levels: Sequence[Level]) -> bool:
        """Look again for one, now that these levels have shown the size of the job."""
        if self._base.loop.controls or not (base := self._piloted(levels)).loop.controls:
            return False
        self._base, self._designs = base, {}
        return True

    def adaptive(self, most_cost: float = math.inf) -> Plan:
        """It fails if one pair of each design that has no samples yet would take `most_cost`."""
        if self.doubt:  # No correction would bound the bias.
            reason = "exact paths would take too long"
            return self._plan("adaptive", (self._base,), work=math.inf, reason=reason)
        given = self._request.ladder.corrections or 0
        plan = self._adaptive(max(given, tuning.FEWEST_CORRECTIONS))
        if self._cost_above(plan.levels[:-1], self._refinement) > most_cost:
            raise LeapFailure("their finer levels would leave too little of the time limit.")
        return self._judged(plan if given > 1 or self._has_time_to_refine() else self._adaptive(1))

    def rough(self) -> Plan | None:
        """One correction, if the next will take a while. Beside the noise of so few paths, only the
        check of far tails could show anything.
        """
        self._sample_first(levels := self._sum(1))
        if self._cost_above(levels, self._refinement) * tuning.FEWEST_PATHS < LONG_WORK:
            return None
        checks = self._checks(1, [TAIL_CHECK] * self._has_tails(1))
        plan = self._plan("adaptive", levels, reason=CUT_SHORT, fluctuation_checks=checks)
        return self._judged(plan)

    def unbiased(self) -> Plan:
        given = self._request.ladder.corrections
        return self._judged(self._unbiased(tuning.FEWEST_CORRECTIONS if given is None else given))

    def exact_level_work(self, height: int = tuning.FEWEST_CORRECTIONS) -> float:
        """The least that an exact level would take."""
        system = self._simulator.problem.runnable.system
        if self._simulator.events > max_events() or not _EXACT.supports(system):
            return math.inf
        loop = dataclasses.replace(self._plain.loop, scheme=_EXACT)
        partner = self._level_of(self._sum(height)[-1]).cost
        return tuning.FEWEST_PATHS * (loop.predicted_work(self._simulator.events) + partner)

    def base_paths(self) -> float:
        """Those that would meet the target, if the base level were the only one."""
        (demand,) = self._demands([self._level_of(self._base)])
        return allocate([dataclasses.replace(demand, least=tuning.FEWEST_PATHS)])[0]

    def finer(self, plan: Plan, of_fluctuations: bool) -> Plan | None:
        """With one more level, or with an exact level if that costs less. A finer level hardly
        reduces a bias `of_fluctuations`, so it is then added only if it is cheap.
        """
        simulator, height = self._simulator, len(plan.levels) - 1
        if height < tuning.FEWEST_CORRECTIONS:
            return self.checked(plan) if self._has_time_to_refine() else None
        finer = tuning.FEWEST_PATHS * self._refinement * self._level_of(plan.levels[-1]).cost
        most = max(MOST_OPTIONAL_WORK, tuning.BIAS_CHECK_SHARE * simulator.ledger.spent)
        affordable = finer < (BRIEF_WORK if of_fluctuations else most)
        exact = self.exact_level_work(height)
        # An exact check that has been paid for may be what showed the bias.
        if plan.bias_check or exact < (finer if affordable else min(most, simulator.ledger.limit)):
            reason = "shorter steps would not have removed the bias as cheaply"
            return self._unbiased(height, work=plan.work + exact, reason=reason)
        if not affordable:
            return None
        return self._adaptive(height + 1, work=plan.work + finer, reason=plan.reason)

    def checked(self, plan: Plan) -> Plan | None:
        """The plan with the corrections or the checks of fluctuations that it still lacks.
        Otherwise exact paths check its top level, if they cost little beside the work done.
        """
        simulator, height = self._simulator, len(plan.levels) - 1
        if height < tuning.FEWEST_CORRECTIONS:
            return self._adaptive(height + 1, work=plan.work, reason=plan.reason)
        if len(checks := self._fluctuation_checks(height)) > len(plan.fluctuation_checks):
            return dataclasses.replace(plan, fluctuation_checks=checks)
        most = max(_EXACT_CHECK_SHARE * simulator.ledger.spent, NEGLIGIBLE_WORK)
        if plan.bias_check or self.exact_level_work(height) > min(most, simulator.ledger.limit / 4):
            return None
        # An exact path may cost very many hybrid ones, so the check gets only the ladder's work.
        check = self._pair(_EXACT, self._scheme(height))
        return dataclasses.replace(plan, bias_check=check, bias_check_work=len(plan.levels))

    def _cost_above(self, levels: Sequence[LevelDesign], growth: float) -> float:
        """Of a pair on the next level, and of one for each check, which costs as these do."""
        checks = len(self._fluctuation_checks(len(levels)))
        return (growth + checks) * self._level_of(levels[-1]).cost

    def _has_time_to_refine(self) -> bool:
        """Whether the first samples of a second correction and its checks would leave time for
        more. Where single firings have made the first one expensive, their number goes on growing.
        """
        base, first = (self._level_of(each).cost for each in self._sum(1))
        cost = self._cost_above(self._sum(1), max(self._refinement, first / base / 2))
        return first_paths(cost) * cost < self._simulator.ledger.left / 2

    def _doubted(self) -> Notice | None:
        simulator, problem, loop = self._simulator, self._simulator.problem, self._plain.loop
        if doubt := doubt_of_steps(Oscillation.of(problem.solving.so_far(), problem.timeline.end)):
            return doubt
        if not len(self._tables.curved):
            return None
        scheme = dataclasses.replace(self._scheme(0), searches=FIRST_SEARCHES)
        search = simulator.level(LevelDesign(dataclasses.replace(loop, scheme=scheme)))
        simulator.sample({search: HYBRID.lanes(problem.compiled)})
        self._searched = search.effort
        # Searching does not change a path's law, so expensive paths also count on the base level.
        if (base := self._level_of(self._plain)).paths < tuning.FEWEST_PATHS:
            base.take(search.summary, search.effort)
        return doubt_of_all_paths(search.effort)

    def _piloted(self, levels: Sequence[Level]) -> LevelDesign:
        simulator, base = self._simulator, self._level_of(self._plain)
        first = ReferenceVariance(simulator, levels).first
        job = _LADDER_FACTOR * predicted_cost([first])
        # A control needs a pilot and amplified paths, so there must be clearly more to save.
        needed = first.variance > tuning.CLEAR_GAIN * least_paths(base.loop, base.cost)
        pilots = _HybridPilots(simulator, levels, needed, job)
        # Without amplified paths, a control must allow for losing the whole value.
        paths = min(first.variance, simulator.ledger.limit / _LADDER_FACTOR / base.cost)
        bounded = simulator.evidence.rare_events.amplified or paths > tuning.AMPLE_PATHS
        if self.doubt or not (needed and bounded and self._request.control_variates):
            return self._plain
        counted = dataclasses.replace(self._plain, cost=base.cost)
        design = pilots.trial(HYBRID, lambda: counted, Budget(job)).design
        return design if design.loop.controls else self._plain

    def _scheme(self, height: int) -> Hybrid:
        scheme = Hybrid.at(self._refinement**height)
        return dataclasses.replace(scheme, averages_bent=self._averages_bent)

    def _pair(self, scheme: Hybrid, partner: Hybrid) -> LevelDesign:
        if (scheme, partner) not in self._designs:
            base, exact = self._base, scheme is _EXACT
            loop = dataclasses.replace(
                base.loop, scheme=scheme, partner=partner, controls=base.loop.controls * 2,
                most_work=math.inf if exact else base.loop.most_work,
            )  # fmt: skip
            tau = None if exact else mean_step(loop, scheme)
            least = self._level_of(self._plain).cost * math.sqrt(scheme.split)
            cost = max(loop.predicted_work(self._simulator.events), least)
            self._designs[scheme, partner] = LevelDesign(loop, tau, base.beta, cost)
        return self._designs[scheme, partner]

    def _sum(self, height: int) -> tuple[LevelDesign, ...]:
        pairs = (self._pair(self._scheme(h + 1), self._scheme(h)) for h in range(height))
        return self._base, *pairs

    def _unbiased(self, height: int, **more: Any) -> Plan:
        levels = *self._sum(height), self._pair(_EXACT, self._scheme(height))
        return self._plan("unbiased", levels, **more)

    def _fluctuation_checks(self, height: int) -> _Checks:
        has_probability = bool(self._simulator.problem.quantities.probability.any())
        checks = needed_checks(self._averages_bent, self._has_tails(height), has_probability)
        return self._checks(height, checks)

    def _checks(self, height: int, checks: Sequence[FluctuationCheck]) -> _Checks:
        """The level beneath the top serves for them, since it is cheaper and damps more."""
        below, seen = self._scheme(height - 1), self._seen(height)
        return tuple(
            (self._pair(dataclasses.replace(below, fluctuation=variance, skew=skew), below), share)
            for variance, skew, share, least in checks
            if seen.largest_fluctuation > least
        )

    def _seen(self, height: int) -> Effort:
        return sum((self._level_of(each).effort for each in self._sum(height)), self._searched)

    def _has_tails(self, height: int) -> bool:
        seen = self._seen(height)
        return bool(self._tables.jumps or STEEP_LAWS in seen.hazards or seen.selections)

    def _adaptive(self, height: int, **more: Any) -> Plan:
        levels = self._sum(height)
        self._sample_first(levels[:-1])
        share, checks = self._request.bias_share or _BIAS_SHARE, self._fluctuation_checks(height)
        return self._plan("adaptive", levels, bias_share=share, fluctuation_checks=checks, **more)

    def _plan(self, name: str, levels: tuple[LevelDesign, ...], **more: Any) -> Plan:
        return Plan(self._method, name, levels, refinement=self._refinement, **more)

    def _sample_first(self, designs: Sequence[LevelDesign]) -> None:
        """Single firings cannot be foreseen, so each is taken to cost what the others did."""
        levels = [*map(self._level_of, designs)]
        least = max((level.cost for level in levels if level.paths), default=0.0)
        if fresh := {lv: first_paths(max(lv.cost, least)) for lv in levels if not lv.paths}:
            self._simulator.sample(fresh)

    def _judged(self, plan: Plan) -> Plan:
        """With its first samples, and the work that they predict."""
        self._sample_first(plan.designs)
        levels = [self._level_of(design) for design in plan.levels]
        share = plan.bias_share or 0.0
        left = self._request.target.share_left
        allowed = (left(math.sqrt(share) / 2) / left(0.0)) ** 2
        return dataclasses.replace(plan, work=predicted_cost(self._demands(levels), allowed))

    def _demands(self, levels: Sequence[Level]) -> list[VarianceAndCost]:
        reference = ReferenceVariance(self._simulator, levels)
        found = reference.errors.of_ladder(levels, self._refinement)
        return [
            each.variance_and_cost(reference.allowed, lv.cost, least_paths(lv.loop, lv.cost))
            for each, lv in zip(found, levels, strict=True)
        ]


def first_paths(cost: float) -> int:
    expensive = tuning.FEWEST_PATHS * cost > BRIEF_WORK
    return tuning.FEWEST_BOUNDING_PATHS if expensive else tuning.FEWEST_PATHS


def mean_step(loop: Loop, scheme: Hybrid) -> float:
    """The mean step of the grid, before the paths shorten any."""
    return float(loop.grid.times[-1] / loop.grid.steps / scheme.split)


class _HybridPilots(Pilots):
    """Their search for rare events amplifies the noise of hybrid paths."""

    def _bound_rare_events(self, job: float, work: float, control_work: float) -> None:
        base = self._levels[0]
        least = HYBRID_PATHS_WORTH * base.cost
        least *= least < min(tuning.FAIR_WORK, self.simulator.ledger.limit / 2)
        most = max(work, least, tuning.IMPROVING_SHARE * job * bool(control_work))
        bound_hybrid_rare_events(self.simulator, base, work, most, control_work)
