"""Look for what a projection cannot show: states far outside it, from which paths do not return.

In the long run such a state may hold all the probability, however high the barrier before it. Over
a finite time it may hold much of a mean. Walks are forced far in many directions, and the rate
equations say where each would go from there.
"""

from __future__ import annotations

import bisect
import contextlib
import functools
import itertools

import numpy as np

from mlssa.budgets import MOST_NUMBERS, NEGLIGIBLE_WORK
from mlssa.checkpoints import checkpoint
from mlssa.codegen.laws import without_guards
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.errors import SimulationError
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.extinction import Extinctions
from mlssa.master_equation.limits import PYTHON_WORK, Steps, Unsolvable, Work
from mlssa.master_equation.projection import extent_of, extremes, mean_rates
from mlssa.master_equation.runaway import FASTEST, Line, relax
from mlssa.master_equation.stationary import RETURN_TIMES, Stationary
from mlssa.model.enclosures import enclosures
from mlssa.model.expression import symbol
from mlssa.model.network import MAX_COUNT

_MOST_WALKS = 16  # one for each combination of four counts that rise or fall
_TRIED_DIRECTIONS = 256  # from which those are picked
# A walk prefers its own direction by the first factor, so that it cannot die out by chance. Where
# there is room, a second one strays more, in case a step back opens the way.
_BIASES = 1e6, 10.0
# A tail that falls geometrically is below the least float after this many widths of a projection.
_LONG_RUN_EXTENTS = 40
_LONG_RUN_STEPS = 4096  # at least, since one may also level off
_FINITE_EXTENTS = 2  # Over a finite time, what lies further is far rarer than any loss.
_LEG_STEPS = 256  # between looks at the work of the events, each of which needs Python
_UNSEEN_BIAS = 1e9  # A reaction that fires this much less than another is this much more favoured.
_LEGS = 12  # of a walk to a goal. Each goes about half of the way that is left.
_WALK_WORK = 12  # for each step and channel
_TYPICAL = 64  # states, which the kernels take at once
_SAFE = 0.5  # Paths from a state have come back if they have this chance of not leaving again.
_NEAR = 0.75  # spacings. The rate equations stop between whole counts, but one gene is not none.


def _drawn(states: Floats, chances: Floats, count: int) -> Floats:
    """At evenly spaced shares of the chances."""
    shares = (np.arange(count) + 0.5) / count
    return states[np.searchsorted(np.cumsum(chances), chances.sum() * shares)]


class FarStates:
    """The walks are the same whatever the seed."""

    def __init__(self, chain: Chain, context: Floats) -> None:
        self._chain, self._context = chain, context
        self.equations: RateEquations | None = None
        with contextlib.suppress(TooDense):
            self.equations = RateEquations(chain.runnable, NEGLIGIBLE_WORK)
        self._solve_work = 10 * PYTHON_WORK + 100 * getattr(self.equations, "step_work", 0)

    def ends(self, states: Floats, chances: Floats, span: float) -> Steps[Floats]:
        """Where paths that strayed far from these states would be after the `span`."""
        walks = yield from self._walks(states, chances, _FINITE_EXTENTS, 0)
        yield Work(len(walks) * self._solve_work)
        for line in self._lines(states, walks):
            line.check_explosion(span)
        return np.array([self._relaxed(walk[-1], span) for walk in walks])

    def paths(self, found: Stationary) -> Steps[list[Floats]]:
        """Walks from a long run, each to a resting place of the rate equations that it lacks."""
        projection, paths = found.projection, []
        chances = found.probabilities + found.transient / (found.transient.sum() or 1.0)
        going = chances * (projection.total > 0)
        walks = yield from self._walks(projection.states, going, _LONG_RUN_EXTENTS, _LONG_RUN_STEPS)
        self._check_idle(projection.states, walks.reshape(-1, walks.shape[-1]))
        safe = projection.states[found.safety() > _SAFE]
        known = safe if len(safe) else projection.states
        extent, typical = extent_of(self._chain, known), _drawn(projection.states, going, _TYPICAL)
        shortest = 1 / found.killing.max()
        longest = RETURN_TIMES * max(found.times.max(), shortest)
        extinctions = Extinctions(self._chain, self._context, known, typical, 1 / longest)

        def relaxed(state: Floats, steps: int) -> Floats:
            # The solver's first step is a share of its span, so a short span comes first.
            return self._relaxed(state, RETURN_TIMES * shortest, longest * (1 + steps / extent))

        def leads_away(walk: Floats, step: int) -> bool:
            state = walk[step]
            return not (self._is_near(safe, state) or self._is_near(safe, relaxed(state, step)))

        for walk in walks:
            yield Work(work := 2 * (self._solve_work + 4 * safe.size))
            away, ends = (
                functools.partial(leads_away, walk),
                (min(extent, len(walk) - 1), len(walk) - 1),
            )
            if last := next(filter(away, ends), 0):
                yield Work(np.log2(len(walk)) * work)
                first = bisect.bisect_left(range(last), True, 1, key=away)
                onward = self._towards(walk[first], goal := relaxed(walk[first], first))
                onward = onward if leads_away(onward[::-1], 0) else onward[:1]
                paths.append(np.vstack([walk[:first], onward]))
                safe = np.vstack([safe, goal])  # One path to each is enough.
            elif last := extinctions.first_on(walk):
                paths.append(walk[: last + 1])
        for line in [] if paths else self._lines(projection.states, walks):
            yield Work(self._solve_work)
            line.check_return(RETURN_TIMES * shortest)
        return paths

    def _lines(self, states: Floats, walks: Floats) -> list[Line]:
        if not self.equations:
            return []
        highs = extremes(states)[1]
        lines = (Line(self._chain, self.equations, self._context, highs, walk) for walk in walks)
        return [line for line in lines if line.is_open]

    def _check_idle(self, states: Floats, far: Floats) -> None:
        """What might fire, but has not even on the walks, could change the long run for good."""
        chain, every = self._chain, np.vstack([states, far])
        is_idle = mean_rates(chain, self._context, every, np.ones(len(every))) == 0
        highs = np.where(far.max(axis=0) > states.max(axis=0), MAX_COUNT, states.max(axis=0))
        is_made = (chain.changes[~is_idle] > 0).any(axis=0)
        highs = np.where(is_made, np.maximum(highs, 1.0), highs)
        lows = np.where(chain.changes.min(axis=0, initial=0) < 0, 0.0, every.min(axis=0))
        box = dict(zip(map(symbol, chain.ids), zip(lows, highs, strict=True), strict=False))
        names = map(chain.runnable.reaction_id, itertools.compress(chain.channels, is_idle))
        idle = dict(
            zip(without_guards(itertools.compress(chain.laws, is_idle)), names, strict=True)
        )
        events = chain.runnable.system.network.events
        for place in set(range(len(chain.events))) - chain.cascades.fired:
            idle[chain.triggers[place]] = events[chain.events[place]].id
        found = enclosures(idle, box, chain.values(states[:1], self._context))
        for formula, name in idle.items():
            if np.any(found[formula][1] > found[formula][0]):
                raise Unsolvable(
                    f"it cannot tell whether {name!r} ever fires", "Give a finite time."
                )

    def _walks(self, states: Floats, chances: Floats, extents: int, fewest: int) -> Steps[Floats]:
        """Walks × steps × columns."""
        chain, generator = self._chain, np.random.default_rng(0)
        directions = generator.normal(size=(_TRIED_DIRECTIONS, len(chain.rows)))
        directions[:2] = np.abs(directions[:2]) * [[1], [-1]]
        favoured = directions @ chain.changes.T > 0
        distinct = np.sort(np.unique(favoured, axis=0, return_index=True)[1])[:_MOST_WALKS]
        biases = np.reshape(_BIASES, (-1, 1, 1))[
            : 1 + bool(fewest and len(distinct) < _MOST_WALKS / 2)
        ]
        weights = np.vstack([*np.where(favoured[distinct], biases, 1.0)])
        weights *= generator.lognormal(size=weights.shape)
        rates = mean_rates(chain, self._context, states, chances)
        if (is_unseen := rates <= rates.max(initial=0.0) / _UNSEEN_BIAS).any():
            # These are further walks, since two such reactions may only undo each other.
            weights = np.vstack([weights * np.where(is_unseen, _UNSEEN_BIAS, 1.0), weights])
        starts = _drawn(states, chances, len(weights))
        steps = min(max(extents * extent_of(chain, states), fewest), MOST_NUMBERS // starts.size)
        yield Work(_WALK_WORK * steps * weights.size + 10 * PYTHON_WORK)
        return self._walked(starts, weights, steps)

    def _walked(self, starts: Floats, weights: Floats, steps: int) -> Floats:
        chain = self._chain
        jumps, walk = chain.transitions(self._context), chain.runnable.engine.forced_walks
        usual = mean_rates(chain, self._context, starts, np.ones(len(starts))).sum()
        fastest = FASTEST * max(usual, 1.0)  # The starts may be all but final.
        legs, most = [starts[None]], _LEG_STEPS if chain.events else steps
        while steps and most and chain.cascades.work < NEGLIGIBLE_WORK:
            try:
                with chain.explaining_faults():
                    leg = walk(jumps, legs[-1][-1], weights, min(steps, most), fastest, checkpoint)
                legs, steps = [*legs, leg[1:]], steps + 1 - len(leg)
            except SimulationError:  # A law may well be undefined so far out.
                most = min(steps, most) // 2
        chain.cascades.work = 0.0
        walks = np.concatenate(legs)
        # A walk that a fault has ended stands on the undefined state.
        return (walks if most or len(walks) == 1 else walks[:-1]).swapaxes(0, 1)

    def _towards(self, start: Floats, goal: Floats) -> Floats:
        """A walk to near the goal. A search from its start would take in all that lies below."""
        chain, path = self._chain, start[None]
        counts = chain.is_count
        for _ in range(_LEGS):
            gap = np.where(counts, np.nan_to_num(goal - path[-1]), 0.0)
            steps = int(min(np.abs(gap / chain.longest_jumps).sum() / 2 + _LEGS, _LONG_RUN_STEPS))
            gains = np.maximum(chain.changes @ gap, 0.0)
            weights = 1 + _BIASES[0] * gains / (gains.max() or 1.0)
            (leg,) = self._walked(path[-1:], weights[None], steps)
            if not (nearest := np.square(leg - goal)[:, counts].sum(axis=1).argmin()):
                break
            path = np.vstack([path, leg[1 : nearest + 1]])
        return path

    def _relaxed(self, state: Floats, *spans: float) -> Floats:
        chain = self._chain
        if not self.equations or chain.has_stopped(state[None])[0]:
            return state
        return relax(chain, self.equations, chain.whole_state(state, self._context), spans)[0]

    def _is_near(self, states: Floats, state: Floats) -> bool:
        """A peak only records the way, and has no say in where it leads."""
        chain, system = self._chain, self._chain.runnable.system
        if chain.has_stopped(state[None])[0]:
            passages = slice(len(state) - chain.passages, None)
            return bool((states[:, passages] == state[passages]).all(axis=1).any())
        for column, id_ in enumerate(chain.ids):
            if id_ not in system.network.peaks:
                allowed = _NEAR * chain.spacings[column] * (id_ in system.species_row)
                states = states[np.abs(states[:, column] - state[column]) <= allowed]
        return bool(len(states))
