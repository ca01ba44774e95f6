"""Levels whose samples are averages along a path, over a window that follows the burn-in.

The paths are independent, so their averages have an ordinary error bar however long each one's
memory is. The features are averaged, and so a variance is that of the long run's distribution.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.estimation.level import Level, LevelDesign, Reducer
from mlssa.estimation.long_run.burn_in import BurnIn
from mlssa.estimation.problem import Problem
from mlssa.estimation.statistics.empirical_cdf import EmpiricalCdf
from mlssa.estimation.statistics.moments import CoMoments, Floats, Moments
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.model.expression import node
from mlssa.runtime.grids import Timeline
from mlssa.sampling.compiled import Effort
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.sampler import Chunk, Sampler
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.scheme import Loop

# A window is cut into blocks, each this share of the burn-in. The burn-in's last one is its check.
_BLOCKS_A_BURN_IN = 4
# A reading costs about ten events. Two in a block are about one in each relaxation time.
_EVENTS_A_READING, _FEWEST_READINGS, _MOST_READINGS = 80, 2, 16
_READING_WORK, _SORTING_WORK = 3.0, 40.0  # for each feature, and for a distribution
_DRIFT_ERRORS = 4.5  # standard errors, which chance hardly reaches in a run's rounds and features
_ROUND_OFF = 1e-9
# A path has run away if it has this many times the usual events, and enough for a second or so.
_RUNAWAY_FACTOR, _FEWEST_RUNAWAY = 100, 1e7


class Drifting(Exception):
    """The samples show that the burn-in was too short."""


@dataclass(frozen=True)
class Window:
    """It is `multiple` times as long as the burn-in."""

    burn_in: BurnIn
    multiple: int

    @property
    def length(self) -> float:
        return self.multiple * self.burn_in.length

    @property
    def readings_a_block(self) -> int:
        wanted = self.burn_in.events / _BLOCKS_A_BURN_IN / _EVENTS_A_READING
        return int(min(max(wanted, _FEWEST_READINGS), _MOST_READINGS))

    @property
    def readings(self) -> int:
        return self.multiple * _BLOCKS_A_BURN_IN * self.readings_a_block

    @property
    def event_share(self) -> float:
        """The most of the window that one deviation can fill."""
        return min(self.burn_in.memory / self.length, 1.0)

    def times(self) -> Floats:
        """Those of the check, and then the window's own."""
        places = np.arange(1 - self.readings_a_block, 1 + self.readings)
        return self.burn_in.end + self.length * places / self.readings


@dataclass(frozen=True)
class AveragingSummariser(Summariser):
    """`sides` holds single readings, a burn-in apart, which give the spread."""

    window: Window

    @property
    def work(self) -> float:
        return _READING_WORK * self.window.readings * len(self.features)

    @property
    def event_share(self) -> float:
        return self.window.event_share

    def __call__(self, drawn: Floats) -> Summary:
        with np.errstate(all="ignore"):
            (features,) = self.features_of(drawn)
            means = features.mean(axis=0, keepdims=True)
            blocks = CoMoments.of(means[:, self.blocks]) if self.blocks.shape[1] > 1 else None
        apart = np.hstack(features[:: len(features) // self.window.multiple])
        return Summary(Moments.of(means), Moments.of(apart[None, None]), None, blocks)


@dataclass(frozen=True)
class AveragingCounter:
    """A path's sample is the share of its readings that are at most each value."""

    window: Window

    @property
    def work(self) -> float:
        return _SORTING_WORK * self.window.readings

    def __call__(self, drawn: Floats) -> EmpiricalCdf:
        return EmpiricalCdf.of_shares(drawn[0, :, 0])


@dataclass(frozen=True)
class _Check:
    """gaps: of each path's features in the burn-in's last block, from those in its window.
    variance: the sum over paths of what the window's own blocks say that such a gap has.
    unfinished: the paths on which a reaction could still fire that had ended on all trial paths.
    """

    gaps: Moments
    variance: Floats
    sizes: Floats
    unfinished: int

    def __add__(self, other: _Check) -> _Check:
        return _Check(
            self.gaps + other.gaps,
            self.variance + other.variance,
            np.maximum(self.sizes, other.sizes),
            self.unfinished + other.unfinished,
        )

    @property
    def fails(self) -> bool:
        # One block may well lack the rare events that the window shows.
        paths = self.gaps.count
        error = np.sqrt(np.maximum(self.gaps.variance, self.variance / paths) / paths)
        allowed = _DRIFT_ERRORS * error + _ROUND_OFF * self.sizes
        return bool(self.unfinished or (np.abs(self.gaps.mean) > allowed).any())


@dataclass(frozen=True)
class _Checked:
    reduce: Callable[[Floats], Any]
    summariser: Summariser
    readings_a_block: int

    def __call__(self, samples: Floats) -> tuple[Any, _Check]:
        columns, first = self.summariser.centres.shape[1], self.readings_a_block
        with np.errstate(all="ignore"):
            (features,) = self.summariser.features_of(samples[:, :, :columns])
            blocks = features.reshape(-1, first, *features.shape[1:]).mean(axis=1)
            means, variance = blocks[1:].mean(axis=0), blocks[1:].var(axis=0, ddof=1).sum(axis=1)
        unfinished = int(samples[0, first:, columns:].any(axis=(0, 1)).sum())
        check = _Check(Moments.of(blocks[0] - means), variance, np.abs(means).max(1), unfinished)
        return self.reduce(samples[:, first:, :columns]), check


class AveragingLevel(Level):
    def __init__(
        self, problem: Problem, window: Window, reducer: Reducer, key: tuple[int, ...]
    ) -> None:
        compiled, times, burn_in = problem.compiled, window.times(), window.burn_in
        events = burn_in.events * (1 + window.multiple)
        grid = Timeline(problem.runnable, times.tolist(), times[-1]).grid()
        most_events = max(_RUNAWAY_FACTOR * max(events, burn_in.first_events), _FEWEST_RUNAWAY)
        loop = Loop(compiled, EXACT, grid, most_events=most_events)
        formulas = dict(problem.quantities.observables)
        if burn_in.unfinished:
            formulas[node("abs", burn_in.unfinished)] = "a rate"
        sampler = Sampler(loop, Values(compiled, formulas))
        super().__init__(LevelDesign(loop), sampler, reducer, key, events)
        self.window, self._summariser = window, problem.summariser(loop)
        self._check: _Check | None = None

    def chunks(self, paths: int, singly: bool = False) -> Iterator[Chunk[Any]]:
        reduce = _Checked(self.reducer, self._summariser, self.window.readings_a_block)
        return (dataclasses.replace(each, reduce=reduce) for each in super().chunks(paths, singly))

    def take(self, summary: Any, effort: Effort) -> float:
        own, check = summary
        self._check = self._check + check if self._check else check
        return super().take(own, effort)

    def check(self) -> None:
        if self._check and self._check.fails:
            raise Drifting
