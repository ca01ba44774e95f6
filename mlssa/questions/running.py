"""Choose the kind of run for a request, and see it to its end."""

from __future__ import annotations

import functools
import math
import os
import warnings
from typing import Any

import numpy as np

from mlssa.errors import MlssaWarning, Notice
from mlssa.estimation.driver import Driver, Run
from mlssa.estimation.estimands.estimand import Estimand, Result
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.problem import Problem
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request
from mlssa.estimation.simulator import Simulator
from mlssa.model.internal import network_of
from mlssa.questions.long_run.burn_in_run import without_time_averages
from mlssa.questions.long_run.run import LongRun
from mlssa.questions.long_run.stratified import Stratified
from mlssa.questions.path_ends import PathEnds
from mlssa.questions.sensitivities.long_run import LongRunGradient
from mlssa.questions.sensitivities.request import GradientRequest
from mlssa.questions.solved.run import EitherSolver, Solving
from mlssa.runtime.grids import MOST_STEPS
from mlssa.sampling.execution.explosion_guard import TooManyEvents
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Halt, Monitor

_HALT_NOTICES = {
    "time_limit": Notice("time_limit", "The time limit came before the run had finished."),
    "stopped": Notice("stopped", "The run was stopped before it had finished."),
}


def completed(
    estimand: type[Estimand[Result]], request: Request, monitor: Monitor, workers: Any
) -> Result:
    """The result, or as much of it as there is when the run is ended early, at whatever stage."""
    notices: list[Notice] = []
    monitor.snapshot = lambda: estimand.blank(request, monitor, notices)
    with monitor, WorkerPool(workers) as pool:
        try:
            with monitor.watching(), np.errstate(all="ignore"):
                run = _prepared(estimand, request, Ledger((request.seed,), pool, monitor), notices)
                monitor.snapshot, monitor.status = run.result, run.status
                for notice in run.warnings:
                    warnings.warn(notice.message, MlssaWarning, stacklevel=3)
                run.run()
        except Halt as halt:
            notices.append(_HALT_NOTICES[halt.args[0]])
        except TooManyEvents as refusal:
            may_end = monitor.takes_partial_results or request.method in ("auto", "adaptive")
            if not (may_end and estimand.has_value(monitor.snapshot())):
                raise
            notices.append(Notice("too_many_events", f"The run ended early, since {refusal}"))
        except KeyboardInterrupt:
            notices.append(_HALT_NOTICES["stopped"])
            raise
        return monitor.snapshot()


def _prepared(
    estimand: type[Estimand[Result]], request: Request, ledger: Ledger, notices: list[Notice]
) -> Run[Result]:
    solving = functools.partial(Solving, estimand, request, ledger, notices)
    if request.method == "master_equation":
        return solving()
    paths = _by_paths(estimand, request, ledger, notices)
    may_solve = request.method == "auto" and request.leaves_ladder_open
    # The project's own tests and studies of how "auto" chooses among paths set this.
    may_solve = may_solve and not os.environ.get("MLSSA_ONLY_PATHS")
    return EitherSolver(paths, solving, request, ledger) if may_solve else paths


def _by_paths(
    estimand: type[Estimand[Result]], request: Request, ledger: Ledger, notices: list[Notice]
) -> Run[Result]:
    if request.long_run:
        if isinstance(request, GradientRequest) and not _of_whole_paths(Means, request):
            return LongRunGradient(request, ledger, notices)  # type: ignore[return-value]
        kind = PathEnds if _of_whole_paths(estimand, request) else LongRun
        if kind is LongRun and estimand is Means and network_of(request.model).random_initial:
            return Stratified(request, ledger, notices)  # type: ignore[return-value]
        return kind(estimand, request, ledger, notices)
    simulator = Simulator.of(request, ledger)
    _check_ladder(simulator.problem)
    return Driver(estimand(simulator), notices)


def _of_whole_paths(estimand: type[Estimand[Result]], request: Request) -> bool:
    """Whether there is a path statistic, other than a time average that is a long-run mean."""
    texts = dict.fromkeys([request.of, without_time_averages(estimand, request)])
    return all(Quantities(of, request.model, request.times).records for of in texts)


def _check_ladder(problem: Problem) -> None:
    """One that is too fine is refused now, rather than after its lower levels have run."""
    ladder = problem.request.ladder
    if ladder.corrections:
        steps = problem.timeline.steps(ladder.tau0 or math.inf)
        if steps and ladder.corrections > math.log(MOST_STEPS / steps, ladder.refinement or 2):
            raise ValueError(
                f"with {ladder.corrections} corrections, the finest level needs over "
                f"{MOST_STEPS:,} steps a path. Use a longer step, or fewer levels."
            )
