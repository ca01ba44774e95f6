"""The trial path of the base level, and what hybrid paths may cost beside exact ones."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from mlssa.budgets import BRIEF_WORK, LONG_WORK, MOST_OPTIONAL_WORK, NEGLIGIBLE_WORK
from mlssa.deterministic.fitted_steps import fitted_steps
from mlssa.estimation.ledger import SETUP_WORK
from mlssa.estimation.level import LevelDesign
from mlssa.estimation.methods.hybrid.ladder import mean_step
from mlssa.estimation.planning import tuning
from mlssa.estimation.simulator import Simulator
from mlssa.runtime.faults import LeapFailure, WorkLimitReached
from mlssa.sampling.schemes.hybrid import HYBRID, scarce_work, tables_of
from mlssa.sampling.schemes.scheme import Loop

_MOST_COST = 8  # exact paths. A hybrid level is given up if one of its paths costs more.
# A ladder's pilots and least paths come to about a thousand paths of its base, and those of exact
# paths to about a hundred. So a base path must cost under this share of an exact one.
_MOST_USEFUL_COST = 0.1
_HOPELESS_WORK = 5e9  # If a single path takes this much, there is no hope of an estimate.
_HOPELESS_SHARE = 1 / 50  # Nor is there if it takes this share of the time limit.
# With nothing else to try it gets more, since one path may cost several times the mean.
_LAST_TRIAL_SHARE = 4 * _HOPELESS_SHARE
# With a rougher average to try it gets less. A ladder's first samples cost some 200 such paths.
_FIRST_TRIAL_SHARE = 1 / 200
# The trial path gets only a token budget if the rate equations predict this many times more work
# than it may take.
_HOPELESS_EXCESS = 10


def probed_base(simulator: Simulator, most_work: float) -> LevelDesign:
    """The lowest level. The work of its paths cannot be foreseen, so one is run on trial.

    Where neither that nor an exact path is affordable, it tries again with a rougher average.
    Raises `LeapFailure` if that path fails, or takes over `most_work`.
    """
    problem = simulator.problem
    path, timeline = problem.solving.within(BRIEF_WORK), problem.pause_timeline
    simulator.ledger.charge(SETUP_WORK)
    steps = fitted_steps(problem.runnable, timeline, path.solution if path else None)
    loop = Loop(problem.compiled, HYBRID, timeline.also_cut_at(steps).grid(), most_work=most_work)
    if path and scarce_work(loop, path) > _HOPELESS_EXCESS * most_work:
        loop = dataclasses.replace(loop, most_work=tuning.UNNOTICED_WORK)
    if tables_of(loop).fast.bends.any() and not exact_paths_serve(simulator):
        with contextlib.suppress(WorkLimitReached):
            in_time = probing_work(simulator, loop.most_work, _FIRST_TRIAL_SHARE)
            return _probed(simulator, dataclasses.replace(loop, most_work=in_time))
        loop = dataclasses.replace(loop, scheme=dataclasses.replace(HYBRID, averages_bent=True))
    return _probed(simulator, loop)


def _probed(simulator: Simulator, loop: Loop) -> LevelDesign:
    probe = simulator.level(LevelDesign(loop))
    simulator.sample({probe: 1})
    loop = dataclasses.replace(loop, most_work=most_path_work(simulator))
    return LevelDesign(loop, mean_step(loop, HYBRID), cost=probe.cost)


def cheaper_base(simulator: Simulator) -> LevelDesign | None:
    """Hybrid paths, if a few exact ones would make a long run and these would not."""
    expensive = tuning.FEWEST_PLANNED_PATHS * simulator.exact_work() > LONG_WORK
    if expensive and HYBRID.supports(simulator.problem.runnable.system):
        with contextlib.suppress(LeapFailure):
            return probed_base(simulator, probing_work(simulator, most_useful_work(simulator)))
    return None


def most_path_work(simulator: Simulator) -> float:
    """Beyond this, a hybrid level gives way to exact paths. It must leave them time to answer."""
    most = min(_MOST_COST * simulator.exact_work(), cost_in_time(simulator, 0.5))
    return max(most, NEGLIGIBLE_WORK)


def cost_in_time(simulator: Simulator, share: float) -> float:
    """At which a block of paths takes this share of the work that the time limit is sure to allow.

    Any cost will do if exact paths cost more, or do not serve.
    """
    in_time = share * simulator.ledger.limit / tuning.FEWEST_PATHS
    return max(in_time, simulator.exact_work()) if exact_paths_serve(simulator) else np.inf


def exact_paths_serve(simulator: Simulator) -> bool:
    """Whether they would give an interval within the time limit, and a result in about a minute."""
    exact = simulator.exact_work()
    in_time = tuning.FEWEST_BOUNDING_PATHS * exact < simulator.ledger.limit
    return in_time and tuning.FEWEST_PLANNED_PATHS * exact < MOST_OPTIONAL_WORK


def most_useful_work(simulator: Simulator) -> float:
    """Of a path of the base level, if the ladder is to beat exact paths."""
    return _MOST_USEFUL_COST * simulator.exact_work()


def probing_work(simulator: Simulator, wanted: float, share: float | None = None) -> float:
    """For the trial path. It has a floor, since the rate equations may count too few events."""
    share = share or (_HOPELESS_SHARE if exact_paths_serve(simulator) else _LAST_TRIAL_SHARE)
    hopeless = min(_HOPELESS_WORK, share * simulator.ledger.limit)
    return max(min(wanted, hopeless), tuning.UNNOTICED_WORK)
