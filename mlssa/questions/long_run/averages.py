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
from mlssa.estimation.problem import Problem
from mlssa.estimation.statistics.empirical_cdf import EmpiricalCdf
from mlssa.estimation.statistics.moments import CoMoments, Floats, Moments
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.model.expression import node
from mlssa.questions.long_run.burn_in import BurnIn
from mlssa.runtime.grids import Timeline
from mlssa.sampling.compiled import Effort
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.sampler import Chunk, Sampler
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.scheme import Loop

# A window is cut into blocks, each this share of the burn-in. The burn-in's last one is its check.
# Where paths cycle, a block must hold several cycles.
_BLOCKS_A_BURN_IN, _CYCLING_BLOCKS = 4, 2
# A reading costs about ten events. The fewest in a block are about one in each relaxation time.
_EVENTS_A_READING, _FEWEST_READINGS, _MOST_READINGS, _CYCLE_READINGS = 70, 3, 16, 64
_READING_WORK, _SORTING_WORK = 3.0, 40.0  # for each feature, and for a distribution
_DRIFT_ERRORS = 4.5  # standard errors, which chance hardly reaches in a run's rounds and features
_SHARED_VARIANCE = 2.5  # times that of chance, which nine blocks reach once in some hundred tries
_ROUND_OFF = 1e-9
_HANN_POINTS = 4096  # Their steps are far too fine to follow a cycle.
GROUP_PATHS = 16  # the fewest that fill a pass of the kernel
# A path has run away if it has this many times the usual events, and enough for a second or so.
_RUNAWAY_FACTOR, _RUNAWAY = 100, 1e7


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
    def blocks(self) -> int:
        return self.multiple * (_CYCLING_BLOCKS if self.burn_in.cycle else _BLOCKS_A_BURN_IN)

    @property
    def readings_a_block(self) -> int:
        if self.burn_in.cycle:  # A group has only its readings to average the cycle with.
            return _CYCLE_READINGS
        wanted = self.burn_in.events / _BLOCKS_A_BURN_IN / _EVENTS_A_READING
        return int(min(max(wanted, _FEWEST_READINGS), _MOST_READINGS))

    @property
    def readings(self) -> int:
        return self.blocks * self.readings_a_block

    @property
    def event_share(self) -> float:
        """The most of a sample that one deviation can decide."""
        share = max(self.burn_in.memory / self.length, 1 / self.readings)
        # Hann's window has twice the mean weight at its middle.
        return min(2 * share, 1.0) / GROUP_PATHS if self.burn_in.cycle else min(share, 1.0)

    def times(self) -> Floats:
        """Those of the check, and then the window's own."""
        places = np.arange(1 - self.readings_a_block, 1 + self.readings)
        return self.burn_in.end + self.length * places / self.readings

    def random_times(self, random: np.random.Generator) -> Floats:
        """The same, so that no cycle can keep in step with them. They thin out towards each
        block's ends by Hann's window, under which a part of a cycle leaves hardly any bias.
        """
        shares, count = np.linspace(0, 1, _HANN_POINTS), self.readings_a_block
        cumulative = shares - np.sin(2 * np.pi * shares) / (2 * np.pi)
        strata = (np.arange(count) + random.random((1 + self.blocks, count))) / count
        places = np.arange(-1, self.blocks)[:, None] + np.interp(strata, cumulative, shares)
        return self.burn_in.end + self.length * places.ravel() / self.blocks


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
    """gaps: blocks × features, from the mean of each path's window. The burn-in's block is first.
    unfinished: the paths on which a reaction could still fire that had ended on all trial paths.
    """

    gaps: Moments
    sizes: Floats
    unfinished: int

    def __add__(self, other: _Check) -> _Check:
        sizes = np.maximum(self.sizes, other.sizes)
        return _Check(self.gaps + other.gaps, sizes, self.unfinished + other.unfinished)

    def fails(self, cycling: bool) -> bool:
        # One block may well lack the rare events that the others show.
        variance = np.maximum(self.gaps.variance, self.gaps.variance.mean(axis=0))
        noise = variance / self.gaps.count + (_ROUND_OFF * self.sizes) ** 2
        squares = np.nan_to_num(self.gaps.mean**2 / noise)
        # What all paths share but does not repeat, as chaos, would not show in the error bar.
        shared = cycling and squares.mean(axis=0).max() > _SHARED_VARIANCE
        return bool(self.unfinished or shared or squares[0].max() > _DRIFT_ERRORS**2)


@dataclass(frozen=True)
class _Checked:
    reduce: Callable[[Floats], Any]
    summariser: Summariser
    readings_a_block: int
    as_one: bool = False  # The chunk's paths give one sample together.

    def __call__(self, samples: Floats) -> tuple[Any, _Check]:
        columns, first = self.summariser.centres.shape[1], self.readings_a_block
        if self.as_one:
            first *= samples.shape[3]
            samples = samples.swapaxes(2, 3).reshape(1, -1, samples.shape[2], 1)
        with np.errstate(all="ignore"):
            (features,) = self.summariser.features_of(samples[:, :, :columns])
            blocks = features.reshape(-1, first, *features.shape[1:]).mean(axis=1)
            means = blocks[1:].mean(axis=0)
        unfinished = int(samples[0, first:, columns:].any(axis=(0, 1)).sum())
        check = _Check(Moments.of(blocks - means), np.abs(means).max(1), unfinished)
        return self.reduce(samples[:, first:, :columns]), check


class AveragingLevel(Level):
    def __init__(
        self, problem: Problem, window: Window, reducer: Reducer, key: tuple[int, ...],
        cost: float | None,
    ) -> None:  # fmt: skip
        self._compiled, self.window, burn_in = problem.compiled, window, window.burn_in
        events = burn_in.path_events(window.multiple)
        self._most_events = max(_RUNAWAY_FACTOR * events, _RUNAWAY)
        formulas = dict(problem.quantities.observables)
        if burn_in.unfinished:
            formulas[node("abs", burn_in.unfinished)] = "a rate"
        self._functional = Values(self._compiled, formulas)
        sampler = self._sampler_at(window.times())
        super().__init__(LevelDesign(sampler.loop, cost=cost), sampler, reducer, key, events)
        self._checked = _Checked(reducer, problem.summariser(self.loop), window.readings_a_block)
        self._check: _Check | None = None

    def _sampler_at(self, times: Floats) -> Sampler:
        grid = Timeline(self._compiled.runnable, times.tolist(), times[-1]).grid()
        loop = Loop(self._compiled, EXACT, grid, most_events=self._most_events)
        return Sampler(loop, self._functional)

    def chunks(self, paths: int, singly: bool = False) -> Iterator[Chunk[Any]]:
        chunks = super().chunks(paths, singly)
        return (dataclasses.replace(chunk, reduce=self._checked) for chunk in chunks)

    def take(self, summary: Any, effort: Effort) -> float:
        own, check = summary
        self._check = self._check + check if self._check else check
        return super().take(own, effort)

    def check(self) -> None:
        if self._check and self._check.fails(bool(self.window.burn_in.cycle)):
            raise Drifting


class CyclingLevel(AveragingLevel):
    """For paths that cycle in step, which would all err alike if read at the same times. Each
    group of them has its own random times, and counts as one path.
    """

    def chunks(self, paths: int, singly: bool = False) -> Iterator[Chunk[Any]]:
        reduce = dataclasses.replace(self._checked, as_one=True)

        def group(chunk: Chunk[Any]) -> Chunk[Any]:
            times = self.window.random_times(np.random.default_rng(chunk.key))
            sampler = self._sampler_at(times)
            return dataclasses.replace(chunk, sampler=sampler, reduce=reduce, paths=GROUP_PATHS)

        return map(group, super().chunks(paths, singly=True))

    def take(self, summary: Any, effort: Effort) -> float:
        one = dataclasses.replace(effort, paths=1, events=effort.events / GROUP_PATHS)
        return super().take(summary, one)
