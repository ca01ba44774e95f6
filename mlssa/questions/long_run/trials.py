"""Trial paths for the search for a burn-in, within a budget of counted work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import SimulationError
from mlssa.estimation.ledger import Ledger
from mlssa.model.expression import symbol
from mlssa.questions.long_run import mixing
from mlssa.runtime.faults import LeapFailure
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import Start, Stop
from mlssa.sampling.compiled import CompiledModel, Effort
from mlssa.sampling.execution.explosion_guard import EventLimitReached
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.sampler import Chunk, Sampler
from mlssa.sampling.schemes.exact import EXACT, path_work
from mlssa.sampling.schemes.hybrid import Hybrid
from mlssa.sampling.schemes.scheme import TYPICAL_EVENTS, Loop, Scheme

_HYBRID = Hybrid.at(3)  # the first of a ladder to restore fast fluctuations
_DEAR_PATH = 2e6  # Hybrid paths are tried in place of dearer exact ones: 0.1 s for a set of them.
_HYBRID_GAIN = 3  # They are approximate, so they must be this many times cheaper.
_DEARER_HYBRID = 16  # Spans grow by a quarter of this.
_CHUNK_PATHS = 32
_MOST_INITIAL_STATES = 1 << 19  # They take about a tenth of a second.
_MOST_VALUES = 1 << 23  # in those states and their rates: 64 MB

Outcome = Floats | SimulationError
TOO_DEAR = (EventLimitReached, LeapFailure)  # A hybrid path that fails says nothing of the model.


class Amplified(NamedTuple):
    """Each channel fires `burst` times at once, and draws spread as widely, `until` a time."""

    burst: float
    until: float


@dataclass(frozen=True)
class _Task:
    """A failure is a finding here, and must not end the other tasks."""

    chunk: Chunk[Floats]

    @property
    def work(self) -> float:
        return self.chunk.work

    def __call__(self, stop: Stop) -> tuple[Outcome, Effort]:
        try:
            return self.chunk(stop)
        except SimulationError as error:
            paths, most = self.chunk.paths, self.chunk.sampler.loop.most_work
            return error, Effort(paths, paths * most if isinstance(error, TOO_DEAR) else self.work)


def _courses(samples: Floats) -> Floats:
    return samples[0].swapaxes(0, 1)


class Trials:
    """approximate: whether the latest trials needed hybrid paths.
    prefers_exact: set it to have those only where exact paths cannot be afforded.
    """

    def __init__(
        self, compiled: CompiledModel, initial: Floats, ledger: Ledger,
    ) -> None:  # fmt: skip
        self._compiled, self._ledger = compiled, ledger
        self._system = system = compiled.runnable.system
        self._initial, ids = initial, system.layout.ids
        changed = {ids[row] for row in system.changes.by_channel[1]}
        changed.update(system.network.set_directly)
        self._rows = [row for row, id_ in enumerate(ids) if id_ in changed]
        self._functional = Values(compiled, {symbol(ids[row]): ids[row] for row in self._rows})
        self.spent, self.approximate, self.prefers_exact = 0.0, False, False
        self.events = self._path_work = 0.0  # of one of the latest paths

    def random(self) -> np.random.Generator:
        seed, *key = self._ledger.new_stream()
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))

    def run(
        self, starts: Sequence[Start | None], times: Floats, paths: int, events: float, work: float,
        amplified: Amplified | None = None,
    ) -> list[Outcome]:  # fmt: skip
        """From each start, the state's rows × `times` × `paths`, or what went wrong: one of
        `TOO_DEAR` if they would take over `work` together. `events` is a guess, for an exact path.
        """
        attempts = self._attempts(events, work / paths / len(starts))
        outcomes: list[Outcome] = [LeapFailure() for _ in starts]
        self.approximate = False
        for scheme, limit in attempts:
            if left := [k for k, each in enumerate(outcomes) if isinstance(each, TOO_DEAR)]:
                try:
                    loops = [self._loop(scheme, starts[k], times, limit, amplified) for k in left]
                except SimulationError:  # The span holds too many switches.
                    break
                for k, outcome in zip(left, self._sampled(loops, paths, events), strict=True):
                    outcomes[k] = outcome
                    self.approximate |= scheme is not EXACT and isinstance(outcome, np.ndarray)
        return [
            each if isinstance(each, Exception) else self._states(each, times) for each in outcomes
        ]

    @cached_property
    def initial_states(self) -> Floats:
        """Rows × very many paths, at time 0."""
        times, system = np.zeros(1), self._system
        paths = min(_MOST_INITIAL_STATES, _MOST_VALUES // (len(self._initial) + len(system.rates)))
        sampler = Sampler(self._loop(EXACT, None, times, math.inf), self._functional)
        key, results = self._ledger.new_stream(), list[tuple[Outcome, Effort]]()
        task = _Task(Chunk(sampler, _courses, key, paths, 0.0, 0.0))
        self._ledger.pool.run([task], results.append, self._ledger.monitor.tick)
        if isinstance(found := results[0][0], SimulationError):  # A far tail is not meant.
            return self._initial[:, None]
        return self._states(found, times)[:, 0]

    def between_switches(self, end: float, most: int) -> Floats:
        """The middles of the first pieces into which switches cut the time."""
        jumps = np.append(0.0, Timeline(self._compiled.runnable, (), end).jumps)
        return (jumps[:-1] + np.diff(jumps) / 2)[:most]

    def _states(self, recorded: Floats, times: Floats) -> Floats:
        """With the rows that are the same on every path."""
        layout = self._system.layout
        held = np.tile(self._initial[: len(layout.ids)], (len(times), 1))
        shared = layout.completed(held, self._compiled.runnable.values, times).T
        states = np.repeat(shared[:, :, None], recorded.shape[2], axis=2)
        states[self._rows] = recorded
        return states

    def _attempts(self, events: float, allowed: float) -> list[tuple[Scheme, float]]:
        """The schemes to try in turn, each with the most work for one path."""
        exact = self.exact_work(events)
        affordable: list[tuple[Scheme, float]] = [(EXACT, allowed)] * (exact < allowed)
        if not _HYBRID.supports(self._system) or (affordable and self.prefers_exact):
            return affordable
        # Hybrid paths that cost far more than the last ones will not reach much longer spans.
        least = _DEARER_HYBRID * self._least_hybrid_work
        most = min(allowed, max(_DEARER_HYBRID * self._path_work, least, 2 * _DEAR_PATH))
        if exact < min(allowed, _DEAR_PATH):
            return [(EXACT, min(allowed, 2 * _DEAR_PATH)), (_HYBRID, most), *affordable]
        return [(_HYBRID, min(most, exact / _HYBRID_GAIN)), *affordable]

    @cached_property
    def _least_hybrid_work(self) -> float:
        """Of the steps that a trial's grid asks for."""
        loop = self._loop(_HYBRID, None, mixing.times(0.0, 1.0), math.inf)
        return loop.predicted_work(0.0)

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

    def exact_work(self, events: float) -> float:
        return path_work(self._compiled, events, 3 * mixing.QUARTER, False, False)

    def _sampled(self, loops: Sequence[Loop], paths: int, events: float) -> list[Outcome]:
        parts, size = math.ceil(paths / _CHUNK_PATHS), min(paths, _CHUNK_PATHS)
        tasks = []
        for loop in loops:
            sampler, work = Sampler(loop, self._functional), size * loop.predicted_work(events)
            for _ in range(parts):
                key = self._ledger.new_stream()
                tasks.append(_Task(Chunk(sampler, _courses, key, size, events, work)))
        results: list[tuple[Outcome, Effort]] = []
        self._ledger.pool.run(tasks, results.append, self._ledger.monitor.tick)
        self.spent += sum(effort.work for _, effort in results)
        ended = sum((effort for each, effort in results if isinstance(each, np.ndarray)), Effort())
        if ended.paths:
            self.events, self._path_work = ended.events / ended.paths, ended.work / ended.paths
        outcomes: list[Outcome] = []
        for first in range(0, len(results), parts):
            found = [outcome for outcome, _ in results[first : first + parts]]
            errors = [each for each in found if isinstance(each, SimulationError)]
            courses = [each for each in found if isinstance(each, np.ndarray)]
            outcomes.append(errors[0] if errors else np.concatenate(courses, axis=2))
        return outcomes
