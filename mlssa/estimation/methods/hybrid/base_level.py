"""The lowest hybrid level. The work of its paths cannot be foreseen, so one is run on trial."""

from __future__ import annotations

import contextlib
import dataclasses

from mlssa.budgets import BRIEF_WORK, LONG_WORK, NEGLIGIBLE_WORK
from mlssa.deterministic.fitted_steps import fitted_steps
from mlssa.estimation.ledger import SETUP_WORK
from mlssa.estimation.level import LevelDesign
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.pilots import Pilots
from mlssa.estimation.rare_event_bounds.amplified import HYBRID_PATHS_WORTH
from mlssa.estimation.rare_event_bounds.search import bound_hybrid_rare_events
from mlssa.estimation.simulator import Simulator
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.schemes.hybrid import HYBRID, Hybrid, scarce_work
from mlssa.sampling.schemes.scheme import Loop

_MOST_COST = 8  # exact paths. A hybrid level is given up if one of its paths costs more.
# A ladder's pilots and least paths come to about a thousand paths of its base, and those of exact
# paths to about a hundred. So a base path must cost under this share of an exact one.
_MOST_USEFUL_COST = 0.1
_HOPELESS_WORK = 5e9  # If a single path takes this much, there is no hope of an estimate.
_HOPELESS_SHARE = 1 / 50  # Nor is there if it takes this share of the time limit.
# The trial path gets only a token budget if the rate equations predict this many times more work
# than it may take.
_HOPELESS_EXCESS = 10


def probed_base(simulator: Simulator, most_work: float) -> LevelDesign:
    """Raises `LeapFailure` if the trial path fails, or takes over `most_work`."""
    problem = simulator.problem
    path, timeline = problem.solving.within(BRIEF_WORK), problem.pause_timeline
    simulator.ledger.charge(SETUP_WORK)
    steps = fitted_steps(problem.runnable, timeline, path.solution if path else None)
    loop = Loop(problem.compiled, HYBRID, timeline.also_cut_at(steps).grid(), most_work=most_work)
    if path and scarce_work(loop, path) > _HOPELESS_EXCESS * most_work:
        loop = dataclasses.replace(loop, most_work=tuning.UNNOTICED_WORK)
    probe = simulator.level(LevelDesign(loop))
    simulator.sample({probe: 1})
    loop = dataclasses.replace(loop, most_work=most_path_work(simulator))
    return LevelDesign(loop, mean_step(loop, HYBRID), cost=probe.cost)


def cheaper_base(simulator: Simulator) -> LevelDesign | None:
    """Hybrid paths, if a few exact ones would make a long run and these would not."""
    expensive = 2 * tuning.FEWEST_PATHS * simulator.exact_work() > LONG_WORK
    if expensive and HYBRID.supports(simulator.problem.runnable.system):
        with contextlib.suppress(LeapFailure):
            return probed_base(simulator, probing_work(simulator, most_useful_work(simulator)))
    return None


def most_path_work(simulator: Simulator) -> float:
    """Beyond this, a hybrid level gives way to exact paths."""
    return max(_MOST_COST * simulator.exact_work(), NEGLIGIBLE_WORK)


def most_useful_work(simulator: Simulator) -> float:
    """Of a path of the base level, if the ladder is to beat exact paths."""
    return _MOST_USEFUL_COST * simulator.exact_work()


def probing_work(simulator: Simulator, wanted: float) -> float:
    """It is never next to nothing, since the rate equations may count far too few events."""
    hopeless = min(_HOPELESS_WORK, _HOPELESS_SHARE * simulator.ledger.limit)
    return max(min(wanted, hopeless), tuning.UNNOTICED_WORK)


def first_paths(cost: float) -> int:
    expensive = tuning.FEWEST_PATHS * cost > BRIEF_WORK
    return tuning.FEWEST_BOUNDING_PATHS if expensive else tuning.FEWEST_PATHS


def mean_step(loop: Loop, scheme: Hybrid) -> float:
    """Before paths shorten it."""
    return float(loop.grid.times[-1] / loop.grid.steps / scheme.split)


class HybridPilots(Pilots):
    """Their search for rare events amplifies the noise of hybrid paths."""

    def _bound_rare_events(self, job: float, work: float, control_work: float) -> None:
        base = self._levels[0]
        least = HYBRID_PATHS_WORTH * base.cost
        least *= least < min(tuning.FAIR_WORK, self.simulator.ledger.limit / 2)
        most = max(work, least, tuning.IMPROVING_SHARE * job * bool(control_work))
        bound_hybrid_rare_events(self.simulator, base, work, most, control_work)
