"""Exact paths alone: the plain direct method, and the same with a control variate."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from functools import partial

from mlssa.estimation.planning.method import Method, Plan
from mlssa.estimation.planning.pilots import Budget, OverBudget, Trial
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.estimation.statistics.allocation import VarianceAndCost, predicted_cost

# A pause, at which a control's weights are renewed, costs about as much as this many events.
_PAUSE_EVENTS = 10
# The first try spends at most this share of a path's work on pauses.
_FIRST_PAUSE_SHARE = 0.04
# It has no more than this many pauses, beyond which the weights take long to find.
_MOST_FIRST_PAUSES = 512
# Nor has it more than leave this share of the variance. The laws' curvature seldom leaves less.
_LEAST_ROUGHNESS = 1e-4
# Where the share that they leave is not known, it has at most this many.
_EVEN_PAUSES = 64
# Each further try multiplies the pauses by this, and the first has at least this many.
_PAUSE_FACTOR = 4
# More pauses are tried only if the present ones cause this share of the variance that is left.
_SIGNIFICANT_ROUGHNESS = 0.1


class PlainPaths(Method):
    def applies(self, asked: str) -> bool:
        return asked in ("auto", "direct")

    def least_work(self) -> float:
        return self.job.least_exact_work(self.job.simulator.evidence.controlled_paths)

    def propose(self, budget: Budget) -> Plan | str:
        return Plan(self, "direct", (self.job.problem.plain,), self.job.plain_work())

    def describe(self, plan: Plan, controlled: int) -> str:
        return "Exact paths with a control variate" if controlled else "Plain exact paths"


class ControlledPaths(PlainPaths):
    def applies(self, asked: str) -> bool:
        return super().applies(asked) and self.job.request.control_variates

    def propose(self, budget: Budget) -> Plan | str:
        """More pauses make the weights more accurate, and each path more expensive."""
        simulator, pilots = self.job.simulator, self.job.looked()
        budget, plain = self.job.within_plain_work(budget), pilots.reference.plain
        problem, to_beat = simulator.problem, budget.job
        # However good the control is, the allowance for rare events asks for this many paths.
        if max(plain.least, math.sqrt(plain.variance)) * simulator.exact_work() > to_beat:
            return ""
        # The paths of a first look may have cost far more than their events predict.
        cost, ledger = max(self.job.level_of(problem.plain).cost, plain.cost), simulator.ledger

        def is_narrower(demand: VarianceAndCost, start: float) -> bool:
            """Than plain paths, should the time limit end the run."""
            by_plain = dataclasses.replace(plain, cost=cost).share_after(ledger.left)
            return demand.share_after(ledger.left - start) <= max(by_plain, 1.0)

        pilot = FEWEST_PATHS * cost
        too_costly = ledger.spent + pilot > budget.limit
        if too_costly or not is_narrower(pilots.perfect_control(cost), pilot):
            return ""
        best: Trial | None = None
        fit, affordable = pilots.pauses(budget), simulator.events / _PAUSE_EVENTS
        useful = math.sqrt(fit.roughness / _LEAST_ROUGHNESS) if fit.fitted else _EVEN_PAUSES
        pauses = min(_FIRST_PAUSE_SHARE * affordable, useful, _MOST_FIRST_PAUSES)
        pauses = 2 ** round(math.log2(max(pauses, _PAUSE_FACTOR)))
        most = max(affordable, _PAUSE_FACTOR * pauses)
        with contextlib.suppress(OverBudget):
            while pauses <= most:
                times = fit.at(pauses)
                trial = pilots.trial(times.tobytes(), partial(problem.paused, times), budget)
                if not trial.design.loop.controls or (best and trial.root_cost > best.root_cost):
                    break
                best, work = trial, predicted_cost([trial.demand])
                left = trial.demand.variance / pilots.reference.plain.variance
                if fit.roughness / pauses**2 < _SIGNIFICANT_ROUGHNESS * left:
                    break
                pauses *= _PAUSE_FACTOR
                budget = budget.improving_on(work)
        pays = best and work < to_beat and is_narrower(best.demand, 0.0)
        return Plan(self, "direct", (best.design,), work) if best and pays else ""
