"""Choose the method, by predicted work. Each function asks for pilots and returns a plan."""

from __future__ import annotations

import contextlib
import dataclasses
import math

from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.hierarchy import NoLadder
from mlssa.estimation.planning.ladder_choice import LadderChoice
from mlssa.estimation.planning.pilots import OverBudget, Pilots, Trial
from mlssa.estimation.planning.plan import Budget, Plan
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import predicted_cost
from mlssa.runtime.grids import MOST_STEPS


def ladder_as_asked(pilots: Pilots, method: str, guess: float, longest: float) -> Plan:
    """Raises `NoLadder` if every leap up to `longest` blows up."""
    shortest = shortest_leap(pilots.simulator, method)
    budget = Budget(predicted_cost([pilots.yardstick.first]))
    plan = LadderChoice(pilots, budget, (method,), longest, shortest).best(max(guess, shortest))
    return dataclasses.replace(plan, reason="as asked")


def cheapest(
    pilots: Pilots, plain: Plan, longest: float | None, rival: float = math.inf, firm: bool = False
) -> Plan:
    """`plain` exact paths, those with a control, or leaps up to `longest` if that is given.

    rival: the work of another kind of plan. A share of it may go on pilots.
    firm: that plan is yet to be made, so `rival` only limits the pilots, as in a `Budget`.
    """
    simulator, best = pilots.simulator, plain
    reason = "as asked" if longest is None else "the job is too small to gain from more"
    if plain.work >= tuning.SMALLEST_JOB_WORTH_PLANNING:
        to_beat = plain.work / tuning.CLEAR_GAIN
        planning = max(tuning.PLANNING_SHARE * plain.work, tuning.LEAST_PLANNING_WORK)
        budget = Budget(
            to_beat, simulator.ledger.spent + min(planning, simulator.ledger.limit / 2), firm
        )
        budget = budget.within(
            math.inf if firm else rival, simulator.ledger.spent + tuning.IMPROVING_SHARE * rival
        )
        paths_first = longest is not None and _paths_before_leaps(simulator)
        if paths_first and (controlled := _controlled_paths(pilots, budget)):
            best, budget = controlled, _improving_on(controlled.work, budget)
        if longest is not None:
            reason, ladder = _ladder(pilots, budget, longest)
            if ladder and ladder.weighted_work < budget.job:
                best, reason, budget = (
                    ladder,
                    "predicted cheapest",
                    _improving_on(ladder.work, budget),
                )
        if not paths_first:
            best = _controlled_paths(pilots, budget) or best
    return dataclasses.replace(best, reason=reason)


def _improving_on(work: float, budget: Budget) -> Budget:
    """For seeking a better plan than one that takes `work`."""
    return budget.within(work, tuning.IMPROVING_SHARE * work)


def _paths_before_leaps(simulator: Simulator) -> bool:
    """Whether to try exact paths with a control first. They often leave a ladder nothing to gain
    where leaps are dear, or where the few exact paths that it needs too are most of its work.
    """
    dear_paths = tuning.FEWEST_PATHS * simulator.exact_work() > tuning.DEAR_PILOT
    needs_exact_level = not simulator.problem.request.target.mse
    return not leaps_are_cheap(simulator) or (dear_paths and needs_exact_level)


def leaps_are_cheap(simulator: Simulator) -> bool:
    cheap = _step_that_costs(simulator, tuning.CHEAP_LEAP * simulator.exact_work())
    return (simulator.problem.solving.by_euler().stable_tau or 0.0) >= cheap


def shortest_leap(simulator: Simulator, method: str) -> float:
    """Beneath an exact level, leaps that cost much more than exact paths are of no use."""
    paths = tuning.DEAREST_LEAP if method == "unbiased" else math.inf
    return _step_that_costs(simulator, paths * simulator.exact_work())


def _step_that_costs(simulator: Simulator, work: float) -> float:
    costs = simulator.problem.compiled.costs
    steps = work / (costs.leap_steps(1, costs.lanes) / costs.lanes + costs.typical_draws(1))
    return simulator.problem.timeline.span / min(steps, MOST_STEPS / tuning.ROOM_FOR_CORRECTIONS)


def _ladder(pilots: Pilots, budget: Budget, longest: float) -> tuple[str, Plan | None]:
    """The best ladder, and what to say if exact paths are still cheaper."""
    simulator = pilots.simulator
    shortest = _step_that_costs(simulator, tuning.DEAREST_USEFUL_LEAP * simulator.exact_work())
    if shortest >= simulator.problem.timeline.longest_piece:
        return "paths have too few events for leaps to pay", None
    tau = min(simulator.problem.solving.by_euler().stable_tau or 0.0, longest)
    if tau < shortest:
        return "leaps long enough to pay would not follow the model", None
    smooth = simulator.problem.request.target.mse and not simulator.problem.needs_exact_level
    may_be_biased = smooth and simulator.problem.solving.leaps_follow_noise()
    methods = ("unbiased", "adaptive") if may_be_biased else ("unbiased",)
    try:
        choice = LadderChoice(pilots, budget, methods, longest, shortest, budget.job)
        return "leaps were predicted to cost more", choice.best(tau)
    except OverBudget:
        return "too little was left to gain by trying leaps", None
    except NoLadder:
        return "leaps blew up", None


def _controlled_paths(pilots: Pilots, budget: Budget) -> Plan | None:
    """If they beat the budget's job. More pauses make the weights truer, and each path dearer."""
    simulator, to_beat = pilots.simulator, budget.job
    fewest = max(pilots.yardstick.plain.least, math.sqrt(pilots.yardstick.plain.variance))
    if not simulator.problem.request.control_variates or fewest * simulator.exact_work() > to_beat:
        return None
    best: Trial | None = None
    fit = pilots.pauses(budget)
    ample = math.sqrt(fit.roughness / tuning.AMPLE_ROUGHNESS) if fit.fitted else tuning.EVEN_PAUSES
    pauses = min(simulator.events / tuning.EVENTS_A_PAUSE, ample, tuning.MOST_FIRST_PAUSES)
    pauses = 2 ** round(math.log2(max(pauses, tuning.FEWEST_PAUSES)))
    most = max(simulator.events / tuning.FEWEST_EVENTS_A_PAUSE, tuning.PAUSE_FACTOR * pauses)
    with contextlib.suppress(OverBudget):
        while pauses <= most:
            trial = pilots.paused_trial(budget, fit.at(pauses))
            if not trial.design.loop.controls or (best and trial.root_cost > best.root_cost):
                break
            best, work = trial, predicted_cost([trial.demand])
            left = trial.demand.variance / pilots.yardstick.plain.variance
            if fit.roughness / pauses**2 < tuning.TELLING_ROUGHNESS * left:
                break
            pauses *= tuning.PAUSE_FACTOR
            budget = _improving_on(work, budget)
    return Plan("direct", (best.design,), work) if best and work < to_beat else None
