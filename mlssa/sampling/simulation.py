"""`simulate`: whole trajectories, exact, hybrid or by tau-leaping."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.deterministic.mean_field import checked_start
from mlssa.errors import MlssaWarning, Notice, listing
from mlssa.model.expression import symbols_in
from mlssa.model.internal import network_of, values_of
from mlssa.model.model import Model
from mlssa.model.path_statistics import recording
from mlssa.model.quantity import Quantity, parse_quantity
from mlssa.results.path_values import Recorded
from mlssa.results.trajectories import Trajectories
from mlssa.runtime.grids import Timeline
from mlssa.runtime.path_starts import EventMemory, PathStarts
from mlssa.sampling import arguments
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.continuation import UNUSED_COUNTS, Continuation
from mlssa.sampling.ensemble import Ensemble
from mlssa.sampling.execution.memory import check_memory
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Halt, Monitor, Stage, Status
from mlssa.sampling.hybrid_loop import hybrid_loop
from mlssa.sampling.negative_rates import clipping_notices
from mlssa.sampling.replay import Records, Replay, added_ids
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.hybrid import Hybrid
from mlssa.sampling.schemes.hybrid_doubts import doubt_of_paths
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import Loop

_NO_HYBRID = Notice(
    "no_hybrid",
    "Hybrid paths cannot follow peaks, a trigger that equates the time with a variable, or the "
    "time average of a nonlinear formula, so these paths are exact.",
)
_NAME_IN_EVERY_RUN = (
    "They go on from earlier paths, so name it in every run, as in simulate(..., of='peak(X)')."
)


class _Default(int):
    """It can be told from the same number when a caller gives that."""


_ONE_PATH = _Default(1)


def simulate(
    model: Model,
    times: Any,
    *,
    paths: int | None = _ONE_PATH,
    start: Trajectories | None = None,
    of: str | Sequence[str] | None = None,
    method: str = "direct",
    tau: float | None = None,
    seed: int | None = None,
    workers: Any = None,
    progress: Any = None,
) -> Trajectories:
    """Simulate sample paths, and write down their states at given times.

    A model that follows rate rules without any chance is solved once for all paths.

    Args:
        model: The model, from `load` or `Model`.
        times: A time, or an increasing sequence of them. They are on the model's clock, also with
            `start`, and so cannot be before its last time.
        paths: How many paths. With `start`, it is their number.
        start: Earlier paths. Each goes on from where it ended, with the events that it has fired
            or waits for. `model` must have the same species, but its values may differ. Its
            initial counts are not used, and a variable such as a volume goes on as it was unless
            the model gives it another value than the earlier model did.
        of: Path statistics to record, such as `"peak(P)"`. For any other, the result runs the same
            paths again. It cannot for hybrid, continued or loaded paths, or for a formula that
            changes between firings.
        method: `"direct"` for exact paths, `"tau-leap"`, or `"hybrid"`. Hybrid paths are
            approximate, choose their own steps, and suit stiff models and large counts. Exact
            paths stand in for them under rate rules or delays.
        tau: The longest step of `"tau-leap"`.
        seed: Repeats a run on one machine and version, whatever `workers` is. It gives the same
            exact paths for any `times` with the same end. By default a fresh one is drawn.
        workers: A number of threads, a `concurrent.futures.Executor` or a Dask `Client`. By
            default a thread for each core.
        progress: None shows a bar on a terminal or in a notebook, and False shows none. A function
            is given the paths so far, and stops the run by returning False.

    Returns:
        The paths. If the run was stopped, those that had ended.

    Raises:
        ValueError: If an argument is wrong, the model cannot take over the paths of `start`, or the
            result would not fit in memory.
        SimulationError: If a path cannot go on, as at a negative rate.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> paths = mlssa.simulate(model, [0, 0.1, 0.2], paths=10, seed=1)
        >>> paths.counts.shape
        (10, 3, 3)
        >>> later = mlssa.simulate(model, [0.2, 0.3], start=paths)
        >>> bool((later["P"][:, 0] == paths["P"][:, -1]).all())
        True
    """
    model, moments = arguments.checked_model(model), arguments.checked_times("times", times)
    asked = None if paths is None or paths is _ONE_PATH else arguments.whole("paths", paths, 1)
    paths, seed = asked or 1, arguments.checked_seed(seed)
    leaping = arguments.one_of("method", method, ("direct", "tau-leap", "hybrid")) == "tau-leap"
    if leaping != (tau is not None):
        raise ValueError('tau= and method="tau-leap" go together. Give both or neither.')
    if method == "hybrid":
        arguments.check_solvable("times", moments)
    tau = None if tau is None else arguments.positive("tau", tau)
    statistics = _path_statistics(model, of)
    records = {id_: record for each in statistics.values() for id_, record in each.records.items()}
    notices, starts, earlier_runs = list[Notice](), None, 0
    if start is not None:
        continuation = Continuation(start, model)
        paths = continuation.checked_paths(asked, moments[0])
        starts = continuation.starts(recording(model, records), statistics)
        notices, earlier_runs = continuation.notices, start._earlier_runs + 1
        for notice in (each for each in notices if each.code == UNUSED_COUNTS):
            warnings.warn(notice.message, MlssaWarning, stacklevel=2)
    check_memory(recording(model, records), paths, len(moments), workers)

    with Monitor(progress) as monitor, WorkerPool(workers) as pool:
        compiled = _compiled(model, records, starts)
        if method == "hybrid" and not compiled.runnable.system.features <= Hybrid.features:
            method, notices = "direct", [*notices, _NO_HYBRID]
        simulation = _Simulation(model, moments, method, tau, seed, starts, earlier_runs)
        ensemble, doubts = simulation.ensemble(compiled, paths)
        notices += doubts
        threads = workers if isinstance(workers, int) else None

        def so_far() -> Trajectories:
            told = (*model.notices, *compiled.notices(ensemble.effort), *notices)
            told += tuple(filter(None, [doubt_of_paths(ensemble.effort)]))
            return simulation.result(ensemble, records, threads, monitor.seconds, told)

        monitor.snapshot = so_far
        monitor.status = lambda: Status(
            Stage.SAMPLING, ensemble.effort.paths / paths, f"{ensemble.effort.paths:,} paths"
        )
        try:
            with monitor.watching():
                notices += ensemble.fill_or_solve(pool, monitor)
                notices += clipping_notices(
                    compiled, moments[-1], [ensemble.effort], (seed,), pool, monitor, starts
                )
        except Halt:
            message = f"The run was stopped after {ensemble.effort.paths:,} of {paths:,} paths."
            notices.append(Notice("stopped", message))
        notices += _cut_off_notices(compiled, ensemble, statistics)
        return so_far()


@dataclass(frozen=True)
class _Simulation:
    """All that decides the paths, but for their number."""

    model: Model
    times: tuple[float, ...]
    method: str
    tau: float | None
    seed: int
    starts: PathStarts | None
    earlier_runs: int

    def ensemble(self, compiled: CompiledModel, paths: int) -> tuple[Ensemble, list[Notice]]:
        """Also returns notices of anything that its paths will be unable to follow."""
        runnable, times, doubts = compiled.runnable, self.times, list[Notice]()
        span = times[-1], self.starts.time if self.starts else 0.0
        if self.method == "hybrid":
            timeline = Timeline(runnable, times, *span)
            loop, doubts = hybrid_loop(compiled, timeline, self.starts, paths)
        elif self.tau is None:
            # Times are written down in passing, which would miss a peak that is still rising.
            cuts = np.array(times if runnable.system.peaks_flow else ())
            loop = Loop(compiled, EXACT, Timeline(runnable, (), *span).also_cut_at(cuts).grid())
        else:
            loop = Loop(compiled, LEAP, Timeline(runnable, times, *span).grid(self.tau))
        # Each run of a series has streams of its own, even if all have one seed.
        key = (self.seed, self.earlier_runs) if self.starts else (self.seed,)
        return Ensemble(loop, np.array(times), paths, key, self.starts), doubts

    def result(
        self, ensemble: Ensemble, records: Records, threads: int | None, seconds: float,
        notices: tuple[Notice, ...],
    ) -> Trajectories:  # fmt: skip
        model, network, done = self.model, network_of(self.model), ensemble.effort.paths
        recorded: Recorded | Replay
        if self.starts:
            recorded = Recorded(added_ids(model, ensemble) if records else {}, _NAME_IN_EVERY_RUN)
        else:
            again = functools.partial(self.again, done, threads)
            # A hybrid path's steps depend on all that it records.
            recorded = Replay(model, ensemble, records, None if self.method == "hybrid" else again)
        series, memory = ensemble.series(), None
        if events := ensemble.event_memory():
            own = events.triggers[:, : len(network.events)]  # The rest are first passages.
            memory = self.times[-1], EventMemory(own, events.pending)
        return Trajectories(
            model=model,
            times=ensemble.times,
            counts=ensemble.counts[:done, :, : len(model.species)],
            variables={id_: series[id_] for id_ in network.state_ids[len(model.species) :]},
            method=self.method,
            tau=self.tau,
            seed=self.seed,
            seconds=seconds,
            notices=notices,
            _recorded=recorded,
            _memory=memory,
            _earlier_runs=self.earlier_runs,
        )

    def again(self, paths: int, threads: int | None, records: Records) -> Ensemble:
        with Monitor(None) as monitor, WorkerPool(threads) as pool:
            compiled = _compiled(self.model, records, None)
            ensemble = self.ensemble(compiled, paths)[0]
            monitor.status = lambda: Status(
                Stage.SAMPLING, ensemble.effort.paths / paths, "running the paths again"
            )
            if paths:
                with monitor.watching():
                    ensemble.fill_or_solve(pool, monitor)
            return ensemble


def _path_statistics(model: Model, of: Any) -> dict[str, Quantity]:
    texts = () if of is None else of if arguments.is_sequence(of) else (of,)
    parsed = ((text, parse_quantity(text, network_of(model), values_of(model))) for text in texts)
    return {text: quantity for text, quantity in parsed if quantity.records}


def _compiled(model: Model, records: Records, starts: PathStarts | None) -> CompiledModel:
    compiled = CompiledModel(recording(model, records), costed_as=model if records else None)
    if not starts:
        checked_start(compiled.runnable)
    return compiled


def _cut_off_notices(
    compiled: CompiledModel, ensemble: Ensemble, statistics: Mapping[str, Quantity]
) -> Iterator[Notice]:
    for passage in compiled.runnable.system.network.accumulators.passages:
        texts = [repr(k) for k, v in statistics.items() if passage.time in symbols_in(v.formula)]
        met = ensemble.series()[passage.met][:, -1]
        if texts and not met.all():
            yield Notice(
                "cut_off",
                f"In {listing(texts)}, {np.sum(met == 0):,} of {len(met):,} paths had not met the "
                f"condition by t = {ensemble.times[-1]:g}, so their first_time is cut off there.",
            )
