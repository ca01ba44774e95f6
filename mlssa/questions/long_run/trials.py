"""Trial paths for the search for a burn-in, within a budget of counted work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlssa.budgets import BRIEF_WORK, MOST_NUMBERS
from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import SimulationError
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.model.expression import symbol
from mlssa.questions.long_run.courses import QUARTER
from mlssa.questions.long_run.reasons import LONGER
from mlssa.runtime.faults import LeapFailure
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import Start, Stop
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.execution.explosion_guard import EventLimitReached
from mlssa.sampling.sampler import Chunk, Sampler, Values
from mlssa.sampling.schemes.exact import EXACT, path_work
from mlssa.sampling.schemes.hybrid import Hybrid
from mlssa.sampling.schemes.scheme import TYPICAL_EVENTS, Loop, Scheme

TRIAL_PATHS = 64  # Their mean is known to an eighth of the spread.
GROUP_PATHS = 16  # This is the fewest that fill a pass of the kernel.
MOST_SPANS = 48  # Time scales that are over 10²⁸ apart are taken for a mistake.
RUNAWAY_FACTOR = 100  # No exponential tail reaches this many times the usual number of events.
_WORK = 1.5e9  # A search that shows no progress ends after a few seconds.
_TEST_FACTOR = 4  # A test from other starts has this many times as many paths as a trial.
_HYBRID = Hybrid.at(3)  # It is the coarsest that restores fast fluctuations.

Outcome = Floats | SimulationError
# A hybrid path that fails says nothing about the model, so it counts as one that takes too long.
TOO_EXPENSIVE = (EventLimitReached, LeapFailure)


class Amplified(NamedTuple):
    """Each channel fires `burst` times at once, and draws spread as widely, `until` a time."""

    burst: float
    until: float


@dataclass(frozen=True)
class _Task(Chunk[Floats | SimulationError]):
    """A failure is a finding here, and must not end the other tasks."""

    def __call__(self, stop: Stop) -> tuple[Outcome, Effort]:
        try:
            return super().__call__(stop)
        except TOO_EXPENSIVE as error:
            return error, Effort(self.paths, self.paths * self.sampler.loop.most_work)
        except SimulationError as error:
            return error, Effort(self.paths, self.work)


class Trials:
    """budget: the work after which the search ends.
    most_work: the largest budget, which is for a search that shows progress.
    events: on one of the latest paths.
    approximate: whether the latest trials needed hybrid paths.
    prefers_exact: set it to have hybrid paths only where exact ones cannot be afforded.
    has_failed_test: set it once paths have stayed apart. Tests must then keep to the budget.
    """

    def __init__(self, compiled: CompiledModel, initial: Floats, ledger: Ledger) -> None:
        self._compiled, self._initial, self.ledger = compiled, initial, ledger
        self._system = compiled.runnable.system
        self._functional = Values(compiled, {symbol(id_): id_ for id_ in self._system.layout.ids})
        self.budget, self.events = _WORK, 0.0
        # That allows one more span, or the search's part of a time limit.
        self.most_work = max(LONGER * _WORK, ledger.limit if ledger.limit < math.inf else 0)
        self.approximate = self.prefers_exact = self.has_failed_test = False

    def revise_budget(self, promising: bool) -> None:
        self.budget = self.most_work if promising else max(_WORK, self.ledger.spent)

    def work_for_test(self) -> float:
        """Paths that have settled are worth testing, even if they have used up the budget."""
        more = 0.0 if self.has_failed_test else _WORK + _TEST_FACTOR * self.ledger.spent
        return max(self.budget - self.ledger.spent, 0.0) + more

    def from_start(self, times: Floats, events: float) -> Floats:
        """The states of paths from the model's own start, as `run` gives them. Raises a failure."""
        left = max(self.budget - self.ledger.spent, 0.0) / (1 + _TEST_FACTOR * self.has_failed_test)
        starts, found = [None] * (TRIAL_PATHS // FEWEST_PATHS), []
        for outcome in self.run(starts, times, FEWEST_PATHS, events, left):
            if isinstance(outcome, SimulationError):
                raise outcome
            found.append(outcome)
        return np.concatenate(found, axis=2)

    def run(
        self, starts: Sequence[Start | None], times: Floats, paths: int, events: float, work: float,
        amplified: Amplified | None = None,
    ) -> list[Outcome]:  # fmt: skip
        """From each start, the state's rows × `times` × `paths`, or what went wrong. That is one of
        `TOO_EXPENSIVE` if all would take over `work`. `events` is a guess, for one exact path.
        """
        outcomes: list[Outcome] = [LeapFailure() for _ in starts]
        self.approximate = False
        for scheme, limit in self._attempts(events, work / paths / len(starts)):
            left = [k for k, each in enumerate(outcomes) if isinstance(each, TOO_EXPENSIVE)]
            try:
                loops = [self._loop(scheme, starts[k], times, limit, amplified) for k in left]
            except SimulationError:  # The span holds too many switches.
                break
            for k, outcome in zip(left, self._sampled(loops, times, paths, events), strict=True):
                outcomes[k] = outcome
                self.approximate |= scheme is not EXACT and isinstance(outcome, np.ndarray)
        return outcomes

    @cached_property
    def initial_states(self) -> Floats:
        """Rows × very many paths, at time 0."""
        times, paths = np.zeros(1), MOST_NUMBERS // (len(self._initial) + len(self._system.rates))
        (found,) = self._sampled([self._loop(EXACT, None, times, math.inf)], times, paths, 0.0)
        # A far tail of a draw may be out of range, but then the model does not mean it.
        return self._initial[:, None] if isinstance(found, SimulationError) else found[:, 0]

    def exact_work(self, events: float) -> float:
        return path_work(self._compiled, events, 2 * QUARTER, False, False)

    def _attempts(self, events: float, allowed: float) -> list[tuple[Scheme, float]]:
        """The schemes to try in turn, each with the most work for one path."""
        exact, brief = self.exact_work(events), min(BRIEF_WORK / TRIAL_PATHS, allowed)
        affordable: list[tuple[Scheme, float]] = [(EXACT, allowed)] if exact < allowed else []
        if not _HYBRID.supports(self._system) or (affordable and self.prefers_exact):
            return affordable
        if 2 * exact < brief:  # The guess may be far too low, so the first try is cut short.
            return [(EXACT, brief), (_HYBRID, allowed / 2), *affordable]
        # Hybrid paths are approximate, so they must save enough to pay for a longer span.
        return [(_HYBRID, min(exact / LONGER, allowed)), *affordable]

    def _loop(
        self, scheme: Scheme, start: Start | None, times: Floats, most_work: float,
        amplified: Amplified | None = None,
    ) -> Loop:  # fmt: skip
        first = 0.0 if start is None else start.state[self._system.time_row]
        grid = Timeline(self._compiled.runnable, times.tolist(), times[-1], first).grid()
        events = most_work * TYPICAL_EVENTS / self.exact_work(TYPICAL_EVENTS)
        bursts = None
        if amplified and amplified.burst > 1:
            # Bursts of one size would step over most counts.
            sizes = amplified.burst + np.resize([0.0, -1.0, 1.0], len(grid.times))
            bursts = np.where(grid.times < amplified.until, sizes, 1.0)
        return Loop(
            self._compiled, scheme, grid, start=start, bursts=bursts, most_work=most_work,
            most_events=events,
        )  # fmt: skip

    def _sampled(
        self, loops: list[Loop], times: Floats, paths: int, events: float
    ) -> list[Outcome]:
        ledger, runnable, tasks = self.ledger, self._compiled.runnable, []
        for loop in loops:
            sampler, work = Sampler(loop, self._functional), paths * loop.predicted_work(events)
            tasks.append(_Task(sampler, np.asarray, ledger.new_stream(), paths, events, work))
        results: list[tuple[Outcome, Effort]] = []
        ledger.pool.run(tasks, results.append, ledger.monitor.tick)
        ledger.charge(sum(effort.work for _, effort in results))
        ended = sum((effort for each, effort in results if isinstance(each, np.ndarray)), Effort())
        self.events = ended.events / ended.paths if ended.paths else self.events

        def states(samples: Floats) -> Floats:
            values = runnable.values_at(samples[0].swapaxes(0, 1))
            return self._system.layout.state(values, times[:, None])

        return [each if isinstance(each, Exception) else states(each) for each, _ in results]
