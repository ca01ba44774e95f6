"""Path statistics at t = inf, from exact paths that each run until they stop or come to rest."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mlssa.budgets import LONG_WORK
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.switches import moment_of
from mlssa.deterministic.mean_field import checked_start
from mlssa.errors import Notice, SimulationError
from mlssa.estimation.driver import Driver, Run
from mlssa.estimation.estimands.estimand import Estimand, Result
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.estimation.problem import compiled_for
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request
from mlssa.estimation.simulator import Simulator
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, walk
from mlssa.questions.long_run.reasons import LONGER
from mlssa.questions.long_run.trials import MOST_SPANS, RUNAWAY_FACTOR
from mlssa.runtime.grids import Timeline
from mlssa.sampling.ensemble import Ensemble
from mlssa.sampling.execution.explosion_guard import Unfinished, max_events
from mlssa.sampling.execution.progress import Stage, Status
from mlssa.sampling.sampler import UndefinedSample
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.scheme import Loop

# The run's last time is this multiple of the time by which the trial paths had ended. That leaves
# room for a rare path that is very slow, and paths that have ended cost nothing.
_MARGIN = 2.0**40
_DRIVEN_MARGIN = 64  # Laws of time are followed all the way to the last time, so it is sooner.
_NEVER_MET = Notice(
    "never_met",
    "On some paths the condition never held, since they came to rest first. Their first_time is "
    "infinite, so it has no mean. Give a finite time, ask for ever(...), or leave those paths "
    "out, as in mean(piecewise(first_time(c), ever(c), 0))/mean(ever(c)).",
)


class PathEnds(Run[Result]):
    """Trial paths find a time that stands for infinity. Any path that outlasts it ends the run."""

    def __init__(
        self, estimand: type[Estimand[Result]], request: Request, ledger: Ledger,
        notices: list[Notice],
    ) -> None:  # fmt: skip
        self._estimand: type[Estimand[Result]] = estimand
        self._request, self._ledger, self._notices = request, ledger, notices
        self._quantities = Quantities(request.of, request.model, request.times, endless=True)
        self.warnings = self._quantities.notices
        _check(request, self._quantities)
        self._compiled = compiled = compiled_for(self._quantities, ledger)
        # The most events of a trial path. An estimate takes a thousand times as long as they do.
        self._limit = min(compiled.costs.lane_events(2 * LONG_WORK, FEWEST_PATHS), max_events())
        self._driver: Driver[Result] | None = None
        self._failure: Notice | None = None

    def run(self) -> None:
        try:
            self._estimate()
        except Unfinished as error:
            self._failure = self._unfinished(str(error))
        except UndefinedSample:
            passages = self._compiled.runnable.system.network.accumulators.passages
            if not any(passage.time in self._quantities.reads for passage in passages):
                raise
            self._failure = _NEVER_MET

    def result(self) -> Result:
        notices = [*self.warnings, *self._notices, *filter(None, [self._failure])]
        blank = self._estimand.blank(self._request, self._ledger.monitor, notices)
        if self._failure:
            return dataclasses.replace(blank, plan="Exact paths did not all give an answer.")
        if not self._driver:
            return blank
        found = self._driver.result()
        plan = found.plan.replace("as asked", "each ran until its answer was known")
        return dataclasses.replace(found, t=blank.t, plan=plan, arguments=blank.arguments)

    def status(self) -> Status:
        return self._driver.status() if self._driver else Status(Stage.PATH_ENDS)

    def _estimate(self) -> None:
        runnable = self._compiled.runnable
        if runnable.system.driven and not runnable.stops:
            raise Unfinished("the model keeps changing with the time")
        trial = self._trial_paths()
        longest = RUNAWAY_FACTOR * trial.effort.events / FEWEST_PATHS
        request = dataclasses.replace(
            self._request,
            times=(trial.times[0] * (_DRIVEN_MARGIN if runnable.system.driven else _MARGIN),),
            method="direct",
            control_variates=False,
            event_limit=min(max(longest, self._limit), max_events()),
        )
        simulator = Simulator.of(request, self._ledger.spawn())
        self._driver = Driver(self._estimand(simulator), self._notices)
        self._driver.run()

    def _trial_paths(self) -> Ensemble:
        """Paths up to a time by which they have all ended. Raises `Unfinished`."""
        runnable = self._compiled.runnable
        end = _first_end(runnable)
        for _ in range(MOST_SPANS):
            try:
                grid = Timeline(runnable, (), end).grid()
            except SimulationError:  # It has too many switches.
                break
            loop = Loop(self._compiled, EXACT, grid, most_events=self._limit)
            paths = Ensemble(loop, np.array([end]), FEWEST_PATHS, self._ledger.new_stream())
            paths.fill(self._ledger.pool, self._ledger.monitor)
            self._ledger.charge(paths.effort.work)
            if not paths.effort.unfinished:
                return paths
            end *= LONGER
        raise Unfinished(f"a path was still going at t = {end / LONGER:.3g}")

    def _unfinished(self, reason: str) -> Notice:
        message = f"At t = inf every path must come to rest, but {reason}. Give a finite time."
        if self._compiled.runnable.stops:
            message = (
                f"At t = inf every path must meet its condition or come to rest, but {reason}. "
                "Give a finite time, or end such paths by a second condition, as in "
                "first_time(X == 0) < first_time(X >= 1000)."
            )
        return Notice("unfinished_paths", message)


def _check(request: Request, quantities: Quantities) -> None:
    if request.method == "biased" or not request.leaves_ladder_open:
        raise ValueError(
            'path statistics at t = inf need exact paths. Use method="auto", without a ladder.'
        )
    for formula, text in quantities.observables.items():
        if TIME in walk([formula]):
            raise ValueError(
                f"{text!r} reads the time, or averages over it, so a path has no last value of it. "
                "Give a finite time. For a long-run average, ask for the formula or the reaction's "
                "rate itself at t = inf."
            )


def _first_end(runnable: Runnable) -> float:
    """A time after the first few firings, and after every switch that comes only once."""
    rate = float(runnable.rates_at(checked_start(runnable)[:, None]).sum())
    moments = evaluate(filter(None, map(moment_of, runnable.system.switches)), runnable.values)
    return float(max([1 / rate if rate else 1.0, *(2 * m for m in moments if m < math.inf)]))
