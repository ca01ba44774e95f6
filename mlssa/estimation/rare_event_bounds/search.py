"""Search a model for the rare events that its samples may miss."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import COURSE_POINTS
from mlssa.deterministic.mean_field import MeanField, euler
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import Solver
from mlssa.errors import SimulationError
from mlssa.estimation.evidence import AmplifiedTail
from mlssa.estimation.jump_sizes import COMMON_FIRINGS
from mlssa.estimation.level import Level
from mlssa.estimation.problem import Problem
from mlssa.estimation.rare_event_bounds import amplified
from mlssa.estimation.rare_event_bounds.lineages import extinctions
from mlssa.estimation.simulator import ROUND_WORK, Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.expression import symbols_in
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import Start
from mlssa.sampling.execution.explosion_guard import DISTURBED_COST

# What a firing does depends on when it comes. It is tried at the start, when it has longest to act,
# once these shares of its expected firings have passed, and after the jumps in time.
_FIRING_SHARES = (0.5, 0.95, 0.25, 0.75)
_MOST_JUMP_TIMES = 8  # spread over the run, since each takes a search for lineages
_NOISY_STATES = 512  # With amplified noise, a few of these lie 6 standard deviations out.
_HIDDEN_FACTOR = 10  # Amplified noise raises the mean of an ordinary law by less.
_SURE_FIRINGS = 10 * COMMON_FIRINGS  # A count from a few noisy states may be ten times too high.
_HALVING_PATHS = 128  # Euler's steps run 32 lanes wide, and halving them takes four times the last.
_FOLLOWED_PATHS = 8  # Their average is within the paths' own spread of the mean.


@dataclass(frozen=True)
class _Disturbance:
    """It changes the counts in `rows` by `change`, at any one of these points of the path."""

    chance: float
    rows: NDArray[np.integer]
    change: Floats
    points: list[int]

    def start(self, path: MeanField, point: int) -> Start:
        state = path.states[point].copy()
        state[self.rows] += np.maximum(self.change, -state[self.rows])
        return Start(state, path.states[point])


def bound_rare_events(simulator: Simulator, work: float, control_work: float) -> None:
    """Add to the evidence. Each part of the search may take about `work`.

    With `control_work` for their weights, the bounds also serve levels that have controls.
    """
    problem = simulator.problem
    if _worth_searching(problem, control_work):
        problem.solving.within(work)
        # Leaps are of use only while they cost less than the exact paths that they stand in for.
        euler_work = min(work, _HALVING_PATHS * simulator.exact_work())
        if stable_tau := problem.solving.by_euler(euler_work).stable_tau:
            simulator.allow_for(time_scales=problem.timeline.span / stable_tau)
        _update(simulator, amplified.amplified_tail(simulator, work, control_work), work)


def bound_hybrid_rare_events(
    simulator: Simulator, base: Level, work: float, amplified_work: float, control_work: float
) -> None:
    """The same, with amplified paths of the hybrid `base` level."""
    if _worth_searching(simulator.problem, control_work):
        tail = amplified.hybrid_amplified_tail(simulator, base, amplified_work, control_work)
        _update(simulator, tail, work)


def _worth_searching(problem: Problem, control_work: float) -> bool:
    """No path moves a probability by more than 1, and that much is allowed for anyway."""
    is_bounded = problem.quantities.probability.all() and not control_work
    return problem.timeline.span > 0 and not is_bounded


def _update(simulator: Simulator, tail: AmplifiedTail | None, work: float) -> None:
    problem, known = simulator.problem, simulator.evidence.rare_events
    earlier = known.amplified
    tail = tail | earlier if tail and earlier else tail or earlier
    found = dataclasses.replace(known, amplified=tail, expected=_expected(problem, tail))
    affordable = problem.solving.path or _FOLLOWED_PATHS * simulator.exact_work() < work
    if affordable and work > known.following_work:
        path = simulator.typical_path(work)
        kinds = [*_rare_firings(problem, path)], [*_extinctions(problem, path)]
        chances = np.array([each.chance for kind in kinds for each in kind])
        effects = _effects(simulator, path, [kind for kind in kinds if kind], work)
        found = dataclasses.replace(found, chances=chances, effects=effects, following_work=work)
    simulator.learn(rare_events=found)


def _expected(problem: Problem, tail: AmplifiedTail | None) -> Floats | None:
    """A passage that only noise makes is never made by the rate equations. Its cut-off says nothing
    of the paths, whose longest times the amplified ones show.
    """
    expected, unmade = problem.expected(), problem.unmade_passages()
    if expected is None or not (unmade and tail and tail.exact):
        return expected
    silent = [not unmade.isdisjoint(symbols_in(each)) for each in problem.quantities.observables]
    return np.where(silent, np.nan, expected)


def _start_and_jumps(problem: Problem, path: MeanField) -> list[int]:
    """Points of the path at which a dose may have brought a few founders, or opened a window."""
    jumps = problem.timeline.jumps
    every = math.ceil(len(jumps) / _MOST_JUMP_TIMES) or 1
    points = np.searchsorted(path.times[:-1], jumps[::every])
    return np.unique(np.append(0, points[points < len(path.times) - 1])).tolist()


def _extinctions(problem: Problem, path: MeanField) -> Iterator[_Disturbance]:
    for point in _start_and_jumps(problem, path):
        for chance, state in extinctions(problem.runnable, path.states[point]):
            rows = np.flatnonzero(state != path.states[point])
            yield _Disturbance(chance, rows, np.full(len(rows), -np.inf), [point])


def _rare_firings(problem: Problem, path: MeanField) -> Iterator[_Disturbance]:
    """One firing, two and so on, of each channel that seldom fires and can affect a quantity."""
    system, jumps = problem.runnable.system, _start_and_jumps(problem, path)
    firings, (species, change) = _firings(problem, path), system.changes.padded
    if (rare := firings[:, -1] < COMMON_FIRINGS).any():
        # A law may be 0 at the mean counts, and yet not at those that noise reaches.
        usual, wide = (_firings(problem, path, noise) for noise in (1, amplified.BURST))
        hidden = wide[:, -1] > _HIDDEN_FACTOR * firings[:, -1]
        firings[hidden], rare = wide[hidden], rare & ~(hidden & (usual[:, -1] > _SURE_FIRINGS))
    expected = firings[:, -1]
    if (rare := rare & (expected > 0)).any():
        rare &= system.channels_affecting(problem.quantities.observables)
    for channel in np.flatnonzero(rare).tolist():
        shares = np.searchsorted(firings[channel], expected[channel] * np.array(_FIRING_SHARES))
        points, count = [*dict.fromkeys([0, *shares, *jumps])], 1
        chance = once = min(expected[channel], COMMON_FIRINGS)
        while count == 1 or chance > amplified.LEAST_CHANCE:
            yield _Disturbance(chance, species[channel], count * change[channel], points)
            count += 1
            chance = chance * once / count


def _firings(problem: Problem, path: MeanField, noise: float = 0.0) -> Floats:
    """Expected by each time, if the counts have `noise` times a Poisson count's variance."""
    states, species = path.states[:-1].T, problem.runnable.system.species
    draws = math.ceil(_NOISY_STATES / states.shape[1]) if noise else 1
    if noise:
        states = states.repeat(draws, axis=1)
        counts = states[:species]
        moved = np.random.default_rng(0).normal(counts, np.sqrt(noise * counts.clip(0)))
        states[:species] = np.where(counts < 1, counts, moved.round().clip(0))
    rates = np.nan_to_num(problem.runnable.rates_at(states)).clip(0)
    rates = rates.reshape(len(rates), len(path.times) - 1, draws).mean(axis=2)
    return np.cumsum(rates * np.diff(path.times), axis=1)


def _all_at_once(path: MeanField, kind: list[_Disturbance]) -> _Disturbance:
    change = np.zeros(path.states.shape[1])
    # Of a channel's repeats, only the last and largest is kept.
    for each in {(*each.rows, *np.sign(each.change)): each for each in kind}.values():
        change[each.rows] += each.change
    points = sorted({each.points[0] for each in kind})
    return _Disturbance(math.inf, np.arange(len(change)), change, points)


def _effects(
    simulator: Simulator, path: MeanField, kinds: list[list[_Disturbance]], work: float
) -> Floats:
    """A disturbance that cannot be followed is given the effect of all of its kind at once."""
    wholes = [_all_at_once(path, kind) for kind in kinds]
    effects = _followed(simulator, path, [*wholes, *itertools.chain(*kinds)], work)
    together, own = effects[: len(kinds)], effects[len(kinds) :]
    return np.where(np.isnan(own), together.repeat([len(kind) for kind in kinds], axis=0), own)


def _followed(
    simulator: Simulator, path: MeanField, disturbances: list[_Disturbance], work: float
) -> Floats:
    """The most that each moves each observable, at any later time: NaN if it cannot be followed."""
    problem, runnable = simulator.problem, simulator.problem.runnable
    effects = np.full((len(disturbances), len(problem.quantities.observables)), np.nan)
    tau, end = problem.solving.by_euler().stable_tau, problem.timeline.end
    time_row = runnable.system.time_row

    def by_euler(start: Start) -> MeanField:
        grid = Timeline(runnable, (), end, start.state[time_row]).grid(tau or end, 2)
        return euler(runnable, grid, math.ceil(grid.steps / COURSE_POINTS), start)

    def by_solver(solution: Solution, start: Start) -> MeanField:
        most = DISTURBED_COST * (solution.work + ROUND_WORK)
        solver = Solver(solution.equations, solution.tolerance, most, start)
        solver.advance(end)
        times = np.linspace(start.state[time_row], end, COURSE_POINTS)
        return MeanField(times, solver.solution().at(times), 0.0)

    def by_exact_paths(start: Start) -> MeanField:
        is_count = np.arange(len(start.state)) < runnable.system.species
        whole = Start(*(np.where(is_count, state.round(), state) for state in start))
        return simulator.average_path(_FOLLOWED_PATHS, whole)

    ways: list[tuple[Callable[[Start], MeanField], float]] = []
    if tau:
        steps = 2 * problem.timeline.steps(tau)
        ways.append((by_euler, steps * problem.compiled.costs.mean_field_step()))
    if path.solution:
        ways.append((functools.partial(by_solver, path.solution), path.solution.work))
    ways.sort(key=lambda way: way[1])
    ways.append((by_exact_paths, _FOLLOWED_PATHS * simulator.exact_work()))
    for follow, cost in ways:
        usual: dict[int, Floats] = {}
        # Each is followed from one time before any from two, and the likeliest first.
        tries = sorted(
            (turn, -each.chance, row, point)
            for row, each in enumerate(disturbances)
            if np.isnan(effects[row]).all()
            for turn, point in enumerate(each.points)
        )
        for *_, row, point in tries:
            if (needed := (cost + ROUND_WORK) * (1 + (point not in usual))) > work:
                break
            work, start = work - needed, disturbances[row].start(path, point)
            with contextlib.suppress(SimulationError):
                if point not in usual:
                    usual[point] = _observed(problem, follow(Start(start.before, start.before)))
                gaps = np.abs(_observed(problem, follow(start)) - usual[point])
                largest = gaps.max(axis=0, initial=0.0, where=np.isfinite(gaps))
                effects[row] = np.fmax(effects[row], largest)
    return effects


def _observed(problem: Problem, path: MeanField) -> Floats:
    return problem.quantities.observed(problem.runnable.values_at(path.states.T), path.times)
