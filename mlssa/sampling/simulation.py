"""`simulate`: whole trajectories, exact, hybrid or by tau-leaping."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.deterministic.fitted_steps import fitted_steps
from mlssa.deterministic.mean_field import checked_start
from mlssa.deterministic.noise_free import SOLVER_ERROR, CloseSolutions, noisy_ids
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import Solver
from mlssa.errors import Notice, SimulationError
from mlssa.model.internal import network_of, values_of
from mlssa.model.model import Model
from mlssa.model.path_statistics import recording
from mlssa.model.quantity import parse_quantity
from mlssa.results.trajectories import Trajectories
from mlssa.runtime.grids import Timeline
from mlssa.sampling import arguments
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.ensemble import Ensemble
from mlssa.sampling.execution.memory import check_memory
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Halt, Monitor
from mlssa.sampling.negative_rates import clipping_notices
from mlssa.sampling.replay import Records, Replay
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.hybrid import Hybrid
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import Loop

# The second level of an estimate's ladder, which is the first to restore fast fluctuations.
_HYBRID = Hybrid.at(3)
# For the solution that a grid is fitted to. Without one, paths find their own steps.
_TOLERANCE, _MOST_SOLVING_WORK = 1e-5, 3e8
_NO_HYBRID = Notice(
    "no_hybrid",
    "Hybrid paths cannot follow rate rules, delays, peaks, or the time average of a nonlinear "
    "formula, so these paths are exact.",
)


def simulate(
    model: Model,
    times: Any,
    *,
    paths: int = 1,
    of: str | Sequence[str] | None = None,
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

    of: path statistics to record, such as "peak(X)". For any other, the result runs the same paths
        again. That fails only on hybrid paths, and for formulas that change between firings.
    """
    model, moments = arguments.checked_model(model), arguments.checked_times("times", times)
    paths, seed = arguments.whole("paths", paths, 1), arguments.checked_seed(seed)
    leaping = arguments.one_of("method", method, ("direct", "tau-leap", "hybrid")) == "tau-leap"
    if leaping != (tau is not None):
        raise ValueError('tau= and method="tau-leap" go together. Give both or neither.')
    tau = None if tau is None else arguments.positive("tau", tau)
    records = _records(model, of)
    check_memory(recording(model, records), paths, len(moments), workers)

    with Monitor(progress) as monitor, WorkerPool(workers) as pool:
        compiled = _compiled(model, records)
        notices: list[Notice] = []
        if method == "hybrid" and not compiled.runnable.system.features <= _HYBRID.features:
            method, notices = "direct", [_NO_HYBRID]
        simulation = _Simulation(model, moments, method, tau, seed)
        ensemble = simulation.ensemble(compiled, paths)
        variables = network_of(model).state_ids[len(model.species) :]

        def so_far() -> Trajectories:
            done, ids = ensemble.effort.paths, compiled.runnable.system.variable_ids
            threads = workers if isinstance(workers, int) else None
            again = functools.partial(simulation.again, done, threads)
            return Trajectories(
                model=model,
                times=ensemble.times,
                counts=ensemble.counts[:done, :, : len(model.species)],
                variables={id_: ensemble.variables[:done, :, ids.index(id_)] for id_ in variables},
                method=method,
                tau=tau,
                seed=seed,
                seconds=monitor.seconds,
                notices=(*model.notices, *compiled.notices(ensemble.effort), *notices),
                # A hybrid path's steps depend on all that it records.
                _recorded=Replay(model, ensemble, records, None if method == "hybrid" else again),
            )

        monitor.snapshot = so_far
        monitor.status = lambda: (ensemble.effort.paths / paths, f"{ensemble.effort.paths:,} paths")
        try:
            with monitor.watching():
                notices += _fill(ensemble, compiled, pool, monitor)
                efforts = [ensemble.effort]
                notices += clipping_notices(compiled, moments[-1], efforts, seed, pool, monitor)
        except Halt:
            message = f"The run was stopped after {ensemble.effort.paths:,} of {paths:,} paths."
            notices.append(Notice("stopped", message))
        return so_far()


@dataclass(frozen=True)
class _Simulation:
    """All that decides the paths, but for their number."""

    model: Model
    times: tuple[float, ...]
    method: str
    tau: float | None
    seed: int

    def ensemble(self, compiled: CompiledModel, paths: int) -> Ensemble:
        runnable, times = compiled.runnable, self.times
        if self.method == "hybrid":
            loop = _hybrid_loop(compiled, times)
        elif self.tau is None:
            # Times are written down in passing, which would miss a peak that is still rising.
            cuts = np.array(times if runnable.system.peaks_flow else ())
            loop = Loop(compiled, EXACT, Timeline(runnable, (), times[-1]).also_cut_at(cuts).grid())
        else:
            loop = Loop(compiled, LEAP, Timeline(runnable, times, times[-1]).grid(self.tau))
        return Ensemble(loop, np.array(times), paths, (self.seed,))

    def again(self, paths: int, threads: int | None, records: Records) -> Ensemble:
        with Monitor(None) as monitor, WorkerPool(threads) as pool:
            compiled = _compiled(self.model, records)
            ensemble = self.ensemble(compiled, paths)
            monitor.status = lambda: (ensemble.effort.paths / paths, "running the paths again")
            if paths:
                with monitor.watching():
                    _fill(ensemble, compiled, pool, monitor)
            return ensemble


def _records(model: Model, of: Any) -> Records:
    texts = () if of is None else of if arguments.is_sequence(of) else (of,)
    parsed = (parse_quantity(text, network_of(model), values_of(model)) for text in texts)
    return {id_: record for quantity in parsed for id_, record in quantity.records.items()}


def _compiled(model: Model, records: Records) -> CompiledModel:
    compiled = CompiledModel(recording(model, records), costed_as=model if records else None)
    checked_start(compiled.runnable)
    return compiled


def _fill(
    ensemble: Ensemble, compiled: CompiledModel, pool: WorkerPool, monitor: Monitor
) -> list[Notice]:
    if compiled.runnable.system.flowing and not noisy_ids(compiled.runnable):
        solutions = CloseSolutions(compiled.runnable, ensemble.times[-1])
        ensemble.repeat(solutions.fine)
        return [SOLVER_ERROR] * solutions.disagree(ensemble.times)
    ensemble.fill(pool, monitor)
    return []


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
