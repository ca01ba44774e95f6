"""`simulate`: whole trajectories, exact, hybrid or by tau-leaping."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlssa.deterministic.fitted_steps import fitted_steps
from mlssa.deterministic.mean_field import checked_start
from mlssa.deterministic.noise_free import SOLVER_ERROR, CloseSolutions, noisy_ids
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import Solver
from mlssa.errors import Notice, SimulationError
from mlssa.model.model import Model
from mlssa.results.trajectories import Trajectories
from mlssa.runtime.grids import Timeline
from mlssa.sampling import arguments
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.ensemble import Ensemble
from mlssa.sampling.execution.memory import check_memory
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Halt, Monitor
from mlssa.sampling.negative_rates import clipping_notices
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.hybrid import Hybrid
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import Loop

# The second level of an estimate's ladder, which is the first to restore fast fluctuations.
_HYBRID = Hybrid.at(3)
# For the solution that a grid is fitted to. Without one, paths find their own steps.
_TOLERANCE, _MOST_SOLVING_WORK = 1e-5, 3e8
_NO_HYBRID = Notice(
    "no_hybrid", "Hybrid paths cannot follow rate rules or delays, so these paths are exact."
)


def simulate(
    model: Model,
    times: Any,
    *,
    paths: int = 1,
    method: str = "direct",
    tau: float | None = None,
    seed: int | None = None,
    workers: Any = None,
    progress: Any = None,
) -> Trajectories:
    """Simulate `paths` paths from time 0, and report their states at `times`.

    `method` is "direct" for exact paths (§2.3), "tau-leap" with steps of at most `tau` (§2.5), or
    "hybrid". Hybrid paths are approximate, choose their own steps, and suit stiff models and large
    counts; exact paths stand in for them under rate rules or delays. A model that follows rate
    rules without any chance is solved once for all paths. One seed gives the same exact paths for
    any output times that end at the same time. `seed`, `workers` and `progress` are as in
    `estimate`.
    """
    model, moments = arguments.checked_model(model), arguments.checked_times("times", times)
    paths, seed = arguments.whole("paths", paths, 1), arguments.checked_seed(seed)
    leaping = arguments.one_of("method", method, ("direct", "tau-leap", "hybrid")) == "tau-leap"
    if leaping != (tau is not None):
        raise ValueError('tau= and method="tau-leap" go together. Give both or neither.')
    tau = None if tau is None else arguments.positive("tau", tau)
    check_memory(model, paths, len(moments), workers)

    with Monitor(progress) as monitor, WorkerPool(workers) as pool:
        compiled = CompiledModel(model)
        checked_start(compiled.runnable)
        notices: list[Notice] = []
        if method == "hybrid" and not compiled.runnable.system.features <= _HYBRID.features:
            method, notices = "direct", [_NO_HYBRID]
        if method == "hybrid":
            loop = _hybrid_loop(compiled, moments)
        elif tau is None:
            loop = Loop(compiled, EXACT, Timeline(compiled.runnable, (), moments[-1]).grid())
        else:
            loop = Loop(compiled, LEAP, Timeline(compiled.runnable, moments, moments[-1]).grid(tau))
        ensemble = Ensemble(loop, np.array(moments), paths, (seed,))

        def so_far() -> Trajectories:
            done, ids = ensemble.effort.paths, compiled.runnable.system.variable_ids
            return Trajectories(
                model=model,
                times=ensemble.times,
                counts=ensemble.counts[:done],
                variables={id_: ensemble.variables[:done, :, k] for k, id_ in enumerate(ids)},
                method=method,
                tau=tau,
                seed=seed,
                seconds=monitor.seconds,
                notices=(*model.notices, *compiled.notices(ensemble.effort), *notices),
            )

        monitor.snapshot = so_far
        monitor.status = lambda: (ensemble.effort.paths / paths, f"{ensemble.effort.paths:,} paths")
        try:
            with monitor.watching():
                if compiled.runnable.system.flows.outputs and not noisy_ids(compiled.runnable):
                    solutions = CloseSolutions(compiled.runnable, moments[-1])
                    notices += [SOLVER_ERROR] * solutions.disagree(ensemble.times)
                    ensemble.repeat(solutions.fine)
                else:
                    ensemble.fill(pool, monitor)
                efforts = [ensemble.effort]
                notices += clipping_notices(compiled, moments[-1], efforts, seed, pool, monitor)
        except Halt:
            message = f"The run was stopped after {ensemble.effort.paths:,} of {paths:,} paths."
            notices.append(Notice("stopped", message))
        return so_far()


def _hybrid_loop(compiled: CompiledModel, times: Sequence[float]) -> Loop:
    runnable, solution = compiled.runnable, None
    if not _HYBRID.supports(runnable.system):
        raise SimulationError(
            'this network is too densely connected for hybrid paths. Use method="direct".'
        )
    timeline = Timeline(runnable, times, times[-1])
    with np.errstate(all="ignore"):
        with contextlib.suppress(SimulationError):
            solver = Solver(RateEquations(runnable), _TOLERANCE, _MOST_SOLVING_WORK)
            solver.advance(timeline.end)
            solution = solver.solution()
        grid = timeline.also_cut_at(fitted_steps(runnable, timeline, solution)).grid()
    return Loop(compiled, _HYBRID, grid)
