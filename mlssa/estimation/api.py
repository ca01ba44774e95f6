"""`estimate`, `distribution` and `sensitivity`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlssa.errors import MlssaWarning, Notice
from mlssa.estimation.driver import Driver, Run
from mlssa.estimation.estimands.distribution import DistributionFunction
from mlssa.estimation.estimands.estimand import Estimand, Result
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.long_run.run import LongRun, without_time_averages
from mlssa.estimation.path_ends import PathEnds
from mlssa.estimation.problem import Problem
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request, Target
from mlssa.estimation.sensitivities.gradient import Gradient
from mlssa.estimation.sensitivities.request import GradientRequest
from mlssa.model.model import Model
from mlssa.results.distribution import Distribution
from mlssa.results.estimate import Estimate
from mlssa.results.ladder import Ladder
from mlssa.results.sensitivity import Sensitivity
from mlssa.runtime.grids import MOST_STEPS
from mlssa.sampling import arguments
from mlssa.sampling.execution.explosion_guard import TooManyEvents
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Halt, Monitor

_HALT_NOTICES = {
    "time_limit": Notice("time_limit", "The time limit came before the target was reached."),
    "stopped": Notice("stopped", "The run was stopped before the target was reached."),
}


def estimate(
    model: Model,
    of: str | Sequence[str],
    t: Any,
    *,
    half_width: float | None = None,
    rtol: float | None = None,
    mse: float | None = None,
    confidence: float = 0.95,
    method: str = "auto",
    ladder: Ladder | None = None,
    bias_share: float | None = None,
    control_variates: bool = True,
    seed: int | None = None,
    workers: Any = None,
    progress: Any = None,
    time_limit: float | None = None,
) -> Estimate:
    """Estimate quantities at one or more times, to a stated accuracy.

    of: a formula whose mean is wanted, such as "P + 2*D" or the probability "D > 4000"; a
        function of statistics, such as "var(D)/mean(D)"; or a list of these. A formula may hold
        the path statistics first_time, ever, peak, trough, time_average and firings.
    t: a time, an increasing sequence of times, or `math.inf` for the long run.
    half_width, rtol, mse: the target for every entry. It is the interval's half-width, the same
        relative to the value (given both, the looser applies), or the mean squared error.
        With none, rtol is 0.01.
    method: "auto", "unbiased" (eq. 13), "biased" (eq. 12), "adaptive" (§4.3) or "direct".
        "auto" leaves out exact paths where they would take most of a long run. The result's
        method is then "adaptive", and its interval allows for its `bias`.
    ladder, bias_share: τ₀, K and L, and λ. Whatever is left out is chosen.
    seed: the same seed gives the same result on one machine, whatever `workers` is.
    workers: a number of threads, a `concurrent.futures.Executor` or a Dask `Client`.
    progress: None for a bar where someone is watching, False for none, or a function that gets
        the estimate so far and stops the run by returning False.
    time_limit: seconds, after which the run returns what it has, with `converged=False`.

    Until paths bound it, the estimate so far is the rate equations' value, with an infinite
    half-width and a notice that says so.

    On Ctrl-C, the `KeyboardInterrupt` carries the estimate so far as its `result`.
    """
    request = Request.checked(
        model, of, t, Target.checked(half_width, rtol, mse, confidence), method=method,
        ladder=ladder, seed=seed, bias_share=bias_share, control_variates=control_variates,
    )  # fmt: skip
    return _completed(Means, request, Monitor(progress, time_limit), workers)


def distribution(
    model: Model,
    of: str,
    t: float,
    *,
    half_width: float = 0.01,
    confidence: float = 0.95,
    method: str = "auto",
    ladder: Ladder | None = None,
    seed: int | None = None,
    workers: Any = None,
    progress: Any = None,
    time_limit: float | None = None,
) -> Distribution:
    """Estimate the distribution of one formula of the state, at one time or in the long run.

    The whole distribution function lies within `half_width` of the estimate, at the stated
    confidence. `method` may not be "biased"; the rest is as in `estimate`.
    """
    arguments.one_of("method", method, ("auto", "unbiased", "adaptive", "direct"))
    target = Target.checked(arguments.fraction("half_width", half_width), None, None, confidence)
    request = Request.checked(model, of, t, target, method=method, ladder=ladder, seed=seed)
    if request.many_quantities or request.many_times:
        raise TypeError("a distribution is of one quantity at one time. Make one call for each.")
    return _completed(DistributionFunction, request, Monitor(progress, time_limit), workers)


def sensitivity(
    model: Model,
    of: str,
    t: float,
    parameters: str | Sequence[str] | None = None,
    *,
    rtol: float = 0.01,
    confidence: float = 0.95,
    seed: int | None = None,
    workers: Any = None,
    progress: Any = None,
    time_limit: float | None = None,
) -> Sensitivity:
    """Estimate how one quantity Q at one time changes with each parameter θ.

    of: a mean, a probability or a statistic, written as for `estimate`.
    parameters: ids or names, by default all of `model.parameters`. A species stands for its
        initial count.
    rtol: the target is that each θ·∂Q/∂θ is known to `rtol`·|Q|, and so each elasticity to `rtol`.

    A parameter in which Q jumps, such as a threshold on a few molecules, has no derivative. If it
    was named, that raises `ValueError`; otherwise its value is NaN, and a notice says why.
    The other arguments are as in `estimate`.
    """
    target = Target.checked(None, arguments.positive("rtol", rtol), None, confidence)
    request = GradientRequest.of_arguments(model, of, t, parameters, target, seed)
    return _completed(Gradient, request, Monitor(progress, time_limit), workers)


def _completed(
    estimand: type[Estimand[Result]], request: Request, monitor: Monitor, workers: Any
) -> Result:
    """The result, or as much of it as there is when the run is ended early, at whatever stage."""
    notices: list[Notice] = []
    monitor.snapshot = lambda: estimand.blank(request, monitor, notices)
    with monitor, WorkerPool(workers) as pool:
        try:
            with monitor.watching(), np.errstate(all="ignore"):
                run = _prepared(estimand, request, pool, monitor, notices)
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
    estimand: type[Estimand[Result]], request: Request, pool: WorkerPool, monitor: Monitor,
    notices: list[Notice],
) -> Run[Result]:  # fmt: skip
    if request.long_run:
        kind = PathEnds if _of_whole_paths(estimand, request) else LongRun
        return kind(estimand, request, pool, monitor, notices)
    problem = Problem(request, pool, monitor)
    _check_ladder(problem)
    return Driver(estimand(problem), notices)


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
