"""Levels whose samples are averages along a path, over a window that follows the burn-in.

The paths are independent, so their averages have an ordinary error bar however long each one's
memory is. The features are averaged, and so a variance is that of the long run's distribution.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.budgets import LONG_WORK, ROUND_OFF, SURE_ERRORS
from mlssa.estimation.level import Level, LevelDesign, Reducer
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.empirical_cdf import EmpiricalCdf
from mlssa.estimation.statistics.moments import CoMoments, Floats, Moments
from mlssa.estimation.statistics.summary import Summariser, Summary
from mlssa.model.expression import node
from mlssa.questions.long_run.burn_in import BurnIn
from mlssa.questions.long_run.mixing import RELAXATIONS
from mlssa.questions.long_run.trials import GROUP_PATHS, RUNAWAY_FACTOR
from mlssa.runtime.grids import Timeline
from mlssa.sampling.compiled import Effort
from mlssa.sampling.sampler import Chunk, Sampler, Values
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.scheme import Loop

_BLOCKS_A_BURN_IN = 4  # The check then starts late enough for a transient to have nearly gone.
_EVENTS_A_READING = 70  # A reading costs about ten events, so readings then add little work.
_MOST_READINGS = 64  # A block with this many readings gives even a cycle's mean closely.
_SORTING_WORK = 40.0  # for each reading of a distribution
_SHARED_VARIANCE = 2.5  # Nine blocks vary this much more than usual once in some hundred tries.


class Drifting(Exception):
    """The samples show that the burn-in was too short."""


@dataclass(frozen=True)
class Window:
    """It is `multiple` times as long as the burn-in, whose last block is read too, as a check."""

    burn_in: BurnIn
    multiple: int

    @property
    def length(self) -> float:
        return self.multiple * self.burn_in.length

    @property
    def blocks(self) -> int:
        """Each holds a few relaxation times, or a few cycles."""
        return self.multiple * (2 if self.burn_in.cycle else _BLOCKS_A_BURN_IN)

    @property
    def events(self) -> float:
        """Of an exact path, from its start to the window's end."""
        usual = self.burn_in.event_rate * self.burn_in.length
        return max(usual, self.burn_in.trial_events - usual) + self.multiple * usual

    @property
    def readings_a_block(self) -> int:
        if self.burn_in.cycle:
            return _MOST_READINGS
        fewest = math.ceil(RELAXATIONS / 2 / _BLOCKS_A_BURN_IN)  # one in each relaxation time
        wanted = self.burn_in.event_rate * self.length / self.blocks / _EVENTS_A_READING
        return int(np.clip(wanted, fewest, _MOST_READINGS))

    @property
    def readings(self) -> int:
        return self.blocks * self.readings_a_block

    @property
    def event_share(self) -> float:
        """The most of a sample that one deviation can decide. It is over within a block, or in a
        linear network within a relaxation time.
        """
        parts = self.multiple * RELAXATIONS / 2 if self.burn_in.linear else self.blocks
        share = 1 / min(parts, self.readings) if self.burn_in.mixes else 1.0
        # Hann's window has twice the mean weight at its middle.
        return min(2 * share, 1.0) / GROUP_PATHS if self.burn_in.cycle else share

    def times(self) -> Floats:
        """Those of the check, and then the window's own."""
        places = np.arange(1 - self.readings_a_block, 1 + self.readings)
        return self.burn_in.end + self.length * places / self.readings

    def random_times(self, random: np.random.Generator) -> Floats:
        """The same at random, so that no cycle can keep in step with them. They thin out towards
        each block's ends by Hann's window, under which a part of a cycle leaves hardly any bias.
        """
        count = self.readings_a_block
        shares = np.linspace(0, 1, count**2)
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
        return super().work * self.window.readings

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
        noise = variance / self.gaps.count + (ROUND_OFF * self.sizes) ** 2
        squares = np.nan_to_num(self.gaps.mean**2 / noise)
        # Under chaos, all paths share an error that differs by block. The error bar would miss it.
        shared = cycling and squares.mean(axis=0).max() > _SHARED_VARIANCE
        return bool(self.unfinished or shared or squares[0].max() > SURE_ERRORS**2)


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
    def __init__(self, simulator: Simulator, window: Window, reducer: Reducer) -> None:
        problem, burn_in = simulator.problem, window.burn_in
        self._compiled, self.window = problem.compiled, window
        affordable = self._compiled.costs.lane_events(LONG_WORK, FEWEST_PATHS)
        self._most_events = max(RUNAWAY_FACTOR * window.events, affordable)
        formulas = dict(problem.quantities.observables)
        if burn_in.unfinished:
            formulas[node("abs", burn_in.unfinished)] = "a rate"
        self._functional = Values(self._compiled, formulas)
        sampler, key = self._sampler_at(window.times()), simulator.ledger.new_stream()
        super().__init__(LevelDesign(sampler.loop), sampler, reducer, key, window.events)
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
