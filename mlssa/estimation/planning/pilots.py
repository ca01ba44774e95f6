"""Small trial runs of levels, from which the choices are made.

A pilot that chose a control or a ladder is not part of the answer, since it would favour
whatever its own luck chose.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from mlssa.budgets import LONG_WORK, MOST_OPTIONAL_WORK, NEGLIGIBLE_WORK
from mlssa.estimation.controls.pauses import Pauses
from mlssa.estimation.controls.regression import fit
from mlssa.estimation.error_model import ErrorModel, LevelStatistics, path_variance
from mlssa.estimation.ledger import ROUND_WORK
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning import tuning
from mlssa.estimation.rare_event_bounds.amplified import EXACT_PATHS_WORTH, exact_amplified_tail
from mlssa.estimation.rare_event_bounds.search import bound_rare_events
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import VarianceAndCost, predicted_cost, worst
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.schemes.scheme import Loop

# Without amplified exact paths, a control must allow for losing the whole value. So they are run if
# exact paths would be this many times cheaper without that allowance.
_PROMISING_CONTROL = 3
# A small pilot misses the rare paths on which a control helps most, so each order gets this edge.
_CONTROL_EDGE = 0.9
_LEAST_SINGLE_WORK = 1e6  # A cheaper path would be lost in the Python around its own chunk.


@dataclass(frozen=True)
class Budget:
    """job: the predicted work of the whole run, or of the plan to beat. Each pilot gets a share.
    limit: no pilot may bring the work spent above this.
    start: the work that had been spent when this search for a better plan began.
    brief: the search is only for a short run. A longer search follows if it finds none.
    """

    job: float
    limit: float = math.inf
    start: float = 0.0
    brief: bool = False

    def within(self, job: float, limit: float = math.inf) -> Budget:
        return dataclasses.replace(self, job=min(self.job, job), limit=min(self.limit, limit))

    def improving_on(self, work: float) -> Budget:
        """For seeking a better plan than one that takes `work`."""
        most = min(work, LONG_WORK) if self.brief else work
        return self.within(work, self.start + tuning.IMPROVING_SHARE * most)


class OverBudget(Exception):
    """Another pilot would cost more than deciding is worth."""


@dataclass(frozen=True)
class Trial:
    """What a pilot showed. Means and variances are shares of what the target allows."""

    design: LevelDesign
    demand: VarianceAndCost
    mean: float

    @property
    def root_cost(self) -> float:
        """√k of eq. 22."""
        return math.sqrt(self.demand.cost * (self.demand.variance + math.sqrt(self.demand.unseen)))


def least_paths(loop: Loop, cost: float) -> int:
    share = tuning.PAIR_SHARE if loop.paired else 1.0
    ample = min(share * tuning.UNNOTICED_WORK / cost, tuning.AMPLE_PATHS)
    work = tuning.FAIR_CONTROLLED_WORK if loop.controls else tuning.FAIR_WORK
    fair = 0 if loop.paired else min(work / cost, tuning.FAIR_PATHS)
    return int(max(tuning.FEWEST_PATHS, ample, fair))


def first_look(simulator: Simulator, level: Level, paths: int = tuning.FEWEST_PATHS) -> None:
    """The first samples, without a control. They show how large the quantities are."""
    centred = simulator.problem.quantities.centred
    if centred and not level.paths:  # It may be older than the centres.
        level.restart(simulator.problem.summariser(level.loop))
    sample_first(simulator, {level: paths})
    # Once only, since the samples of an earlier look are about the centres that it chose.
    if centred and not simulator.evidence.looked:
        simulator.recentre(level.summary.samples.mean)
        level.restart(simulator.problem.summariser(level.loop))
        simulator.sample({level: paths})
    simulator.learn(looked=True)


def sample_first(simulator: Simulator, wanted: dict[Level, int]) -> None:
    """An expensive level's first few paths run one at a time, so that they report as they end."""
    if slow := [level for level in wanted if _one_by_one(simulator, level)]:
        simulator.sample(wanted | dict.fromkeys(slow, tuning.FEWEST_BOUNDING_PATHS), singly=slow)
        wanted = {level: wanted[level] - tuning.FEWEST_BOUNDING_PATHS for level in slow}
    simulator.sample(wanted)


def _one_by_one(simulator: Simulator, level: Level) -> bool:
    loop, block = level.loop, tuning.FEWEST_PATHS * level.cost
    if block < 2 * LONG_WORK or not loop.scheme.runs_singly(loop, 1, simulator.events):
        return False
    # Single paths are slower, so they must not keep a block from ending within the time limit.
    single = loop.compiled.costs.sparse_path(simulator.events, loop.grid.steps)
    spare = simulator.ledger.limit - simulator.ledger.spent - block
    return not 0 < spare < tuning.FEWEST_BOUNDING_PATHS * single


def is_held_up(level: Level) -> bool:
    """Whether its paths would be clearly cheaper one at a time than they have been.

    A block lasts as long as its longest path, which the mean of their events does not show.
    """
    loop, effort = level.loop, level.effort
    if not level.paths or loop.paired or not loop.scheme.runs_singly(loop, 1, level.events):
        return False
    single = loop.compiled.costs.sparse_path(level.events, loop.grid.steps)
    counted = (effort.work - effort.control_work) / level.paths - level.reducer.work
    return _LEAST_SINGLE_WORK < single < counted / tuning.CLEAR_GAIN


class ReferenceVariance:
    """The target, and plain paths, near the estimate that `levels` have made so far."""

    def __init__(self, simulator: Simulator, levels: Sequence[Level]) -> None:
        target, lowest = simulator.problem.request.target, levels[0]
        self.errors = ErrorModel(simulator, levels)
        variance = path_variance(levels)
        plain = self.errors.statistics(lowest, variance, np.zeros((*variance.shape, 0)))
        doubt = target.z * np.sqrt(plain.error_variance(lowest.paths))
        self.tolerance = target.tolerance(np.fmax(np.abs(self.errors.delta.values), doubt))
        self.allowed = (self.tolerance * target.share_left(0.0)) ** 2
        self.plain_variance = plain.variance
        # Of the plain direct method, and of the lowest level's own kind of path.
        cost = simulator.exact_work()
        self.plain = plain.variance_and_cost(self.allowed, cost, least_paths(lowest.loop, cost))
        self.first = dataclasses.replace(self.plain, cost=lowest.cost)


class Pilots:
    """Runs each pilot once, and judges it near the estimate that `levels` have made so far."""

    def __init__(
        self, simulator: Simulator, levels: Sequence[Level], wants_controls: bool,
        job: float | None = None,
    ) -> None:  # fmt: skip
        """job: the run's predicted work without a control. By default it is that of plain exact
        paths, and controls are then prepared for any job that is not tiny.
        """
        self.simulator, self._levels = simulator, levels
        self._trials: dict[Hashable, Trial | LeapFailure] = {}
        self._samples: dict[Hashable, Level] = {}
        self._largest_job, self._may_search_further = simulator.ledger.limit, True
        if job is None:
            job = predicted_cost([ReferenceVariance(simulator, levels).plain])
            wants_controls = wants_controls or job >= NEGLIGIBLE_WORK
        self._search(job, wants_controls)
        self.start = simulator.ledger.spent  # when the first pilot could run

    def _search(self, job: float, for_controls: bool) -> None:
        simulator, self._searched_for_controls = self.simulator, for_controls
        job = min(job, simulator.ledger.limit)
        work = min(max(tuning.SEARCH_SHARE * job, tuning.LEAST_SEARCH_WORK), MOST_OPTIONAL_WORK)
        controls = for_controls and simulator.problem.request.control_variates
        self._bound_rare_events(job, work, weights_work(job) * controls)
        self.reference = ReferenceVariance(simulator, self._levels)

    def _bound_rare_events(self, job: float, work: float, control_work: float) -> None:
        bound_rare_events(self.simulator, work, control_work)

    def trial(self, key: Hashable, design: Callable[[], LevelDesign], budget: Budget) -> Trial:
        """The level that `design` makes, with its control chosen. It is run once for each `key`.

        Raises `LeapFailure` if its paths fail, or `OverBudget` if it is too expensive for now.
        """
        budget = budget.within(self._largest_job)
        if key not in self._trials:
            try:
                if key not in self._samples:
                    self._samples[key] = self._sampled(design(), budget)
                self._trials[key] = self._trial_of(self._samples[key], budget)
            except LeapFailure as failure:
                self._trials[key] = failure
        if isinstance(trial := self._trials[key], LeapFailure):
            raise trial
        return trial

    def pauses(self, budget: Budget) -> Pauses:
        return self.simulator.controls.pauses(weights_work(min(budget.job, self._largest_job)))

    def perfect_control(self, cost: float) -> VarianceAndCost:
        """The best that a control could do for exact paths of this `cost`.

        Without amplified paths it must allow for losing the whole value.
        """
        simulator, reference = self.simulator, self.reference
        may_search = EXACT_PATHS_WORTH * cost <= tuning.IMPROVING_SHARE * simulator.ledger.expected
        lost = simulator.problem.request.target.z * reference.errors.whole
        is_bounded = may_search or simulator.evidence.rare_events.amplified
        unseen = 0.0 if is_bounded else worst(lost**2, reference.allowed)
        return VarianceAndCost(0.0, unseen, cost, tuning.FEWEST_PATHS)

    def _searched_further(self, level: Level, trial: Trial, budget: Budget) -> bool:
        """Run amplified exact paths, if this level's control is good enough to repay them."""
        simulator, known = self.simulator, self.simulator.evidence.rare_events.amplified
        if not self._may_search_further or (known and known.exact):
            return False
        reference, ledger = self.reference, simulator.ledger
        variance = fit(level, level.loop.control_order)[1]
        paths = worst(reference.errors.delta.variance(level.summary, variance), reference.allowed)
        work = predicted_cost([trial.demand])
        if _PROMISING_CONTROL * max(paths, trial.demand.least) * level.cost > work:
            return False
        work = tuning.IMPROVING_SHARE * min(work, ledger.expected)
        if budget.brief and ledger.spent + EXACT_PATHS_WORTH * level.cost > budget.limit:
            raise OverBudget
        self._may_search_further = False
        if tail := exact_amplified_tail(simulator, work, weights_work(budget.job)):
            tail = tail.improving(known) if known else tail
            simulator.allow_for(amplified=tail)
            self.reference = ReferenceVariance(simulator, self._levels)
        return tail is not None

    def _sampled(self, design: LevelDesign, budget: Budget) -> Level:
        simulator = self.simulator
        # The first pilot is as small as can be, since it may show that the job is tiny.
        work = tuning.PILOT_SHARE * budget.job * bool(self._trials)
        work = min(max(work, ROUND_WORK), NEGLIGIBLE_WORK)
        reducing = simulator.problem.summariser(design.loop).work
        cost = design.loop.predicted_work(simulator.events) + reducing
        paths = tuning.FEWEST_PATHS * max(1, int(work / cost / tuning.FEWEST_PATHS))
        if simulator.ledger.spent + tuning.CLEAR_GAIN * paths * cost > budget.limit:
            raise OverBudget
        if simulator.problem.request.control_variates:
            if not self._searched_for_controls:
                self._search(budget.job, for_controls=True)
            loop = simulator.controlled(design.loop, 2, weights_work(budget.job))
            if loop.exact and not (loop.paired or loop.controls):  # The first look was this pilot.
                raise OverBudget
            design = dataclasses.replace(design, loop=loop)
        level = simulator.level(design)
        simulator.sample({level: paths})
        return level

    def _trial_of(self, level: Level, budget: Budget) -> Trial:
        loop, trial = level.loop, self._with_best_control(level, budget)
        alone = loop.exact and loop.controls and not loop.paired
        if alone and self._searched_further(level, trial, budget):
            trial = self._with_best_control(level, budget)
        if not (self._trials or loop.paired or loop.exact):
            # A controlled base level may show that the job is far smaller than it looked.
            self._largest_job = min(self._largest_job, predicted_cost([trial.demand]))
        return trial

    def _with_best_control(self, level: Level, budget: Budget) -> Trial:
        """Keep the order of control with the least variance × cost."""
        highest, choices = level.loop.control_order, []
        for order in range(highest + 1):
            beta, variance = fit(level, order)
            unused = level.effort.control_work / level.paths * (1 - order / max(highest, 1))
            if not order or beta.any():
                design = LevelDesign(level.loop, level.tau, beta, level.cost - unused)
                found = self.reference.errors.statistics(level, variance, beta)
                trial = self._judged(level, design, found)
                choices.append((trial.root_cost * _CONTROL_EDGE**order, order, trial))
        _, order, trial = min(choices)
        if order == highest:
            return trial
        loop = self.simulator.controlled(level.loop, order, weights_work(budget.job))
        fitted = trial.design.beta if loop.control_order == order else None
        design = dataclasses.replace(trial.design, loop=loop, beta=fitted)
        return dataclasses.replace(trial, design=design)

    def _judged(self, level: Level, design: LevelDesign, found: LevelStatistics) -> Trial:
        # A pilot that met no rare event does not show that its level has none.
        blocks = self.simulator.problem.quantities.blocks
        blind = level.summary.plain_variance[:, blocks].max(axis=2) == 0
        guess = self.reference.plain_variance * math.sqrt(level.loop.parting_share)
        found = dataclasses.replace(found, variance=np.where(blind, guess, found.variance))
        cost = design.cost or level.cost
        least, reference = least_paths(level.loop, cost), self.reference
        demand = found.variance_and_cost(reference.allowed, cost, least)
        return Trial(design, demand, worst(np.abs(found.mean), reference.tolerance))


def weights_work(job: float) -> float:
    """For the control weights of one grid."""
    return min(max(tuning.WEIGHTS_SHARE * job, NEGLIGIBLE_WORK), MOST_OPTIONAL_WORK)
