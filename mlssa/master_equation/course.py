"""The probabilities over time, on a projection that grows and moves with them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.events import LEAST_CHANCE, Outcomes
from mlssa.master_equation.limits import Steps, Work, too_large
from mlssa.master_equation.projection import (
    Projection,
    Reach,
    build_work,
    deepest_states,
    dot,
    mean_rates,
    search,
)
from mlssa.master_equation.stepper import Stepper
from mlssa.master_equation.stepping import Accuracy, Stepping, Taken
from mlssa.model.expression import Expr
from mlssa.runtime.grids import Timeline

FIRST_STATES = 2048  # A search of this many takes about a millisecond.
_MOST_GROWTH = 3  # of the states, from one projection to the next
_FIRST_TICKS = 1e4  # The first horizon, in jumps of a path. Most small problems have fewer.
_STEPS_A_PROJECTION = 4  # so that making projections takes about a tenth of the work
_SLACK = 1.5  # The search looks this much further ahead than it must, since it only guesses.
# A jump is followed if its guessed flow is this share of the loss that is allowed, over the root of
# the number of states: about as many jumps leave a projection.
_FIRST_MARGIN = 0.3
_MARGIN_STEP = 20  # It is cut by this whenever a new projection proves too small at once.
_RECOVERY = 1.2  # After a search that found too many, horizons grow by only powers of this.
_TRUSTED = 1e-3  # A failed step that lost less needs only a wider edge.
_SMALL_CHAIN = 128  # states, which are quicker to take all than to choose among
_FEWEST_TICKS = 30  # A shorter horizon would need hardly fewer states.
_DROPPED_BY_DRAWS = 1e5 * LEAST_CHANCE  # allows for many draws on each path
_LEAST_LOSS = 1e-100  # A smaller one may be an artefact of the steps.
_MOST_TABLES = 4  # of the outcomes of a switch, before their equal states are merged
_SHRUNK = 0.5  # A projection is made again if under this share of its states still matter.


class Record(NamedTuple):
    """A step, as its adjoint needs it."""

    stepper: Stepper
    before: Floats
    time: float
    length: float


class Move(NamedTuple):
    """From a vector of this `size` to the next: each of the `sources` gives a share to a target."""

    size: int
    sources: NDArray[np.intp]
    targets: NDArray[np.intp]
    shares: Floats | float


class Course:
    """rewards: formulas of the state, whose expected integrals over time are `gathered`.
    end: the last time, if that is past the timeline's. It may be infinite.
    lost: the probability that has left the projections.
    error: a bound on that of the steps, in the sense of `Accuracy.step`.
    gathered_error: the same for each of the rewards.
    tape: if it is a list, it gets a record of each step.
    """

    def __init__(
        self, chain: Chain, timeline: Timeline, accuracy: Accuracy, rewards: Sequence[Expr] = (),
        end: float | None = None,
    ) -> None:  # fmt: skip
        self.chain, self.accuracy, self.rewards = chain, accuracy, [*map(chain.lowered, rewards)]
        grid, self._end = (
            timeline.also_cut_at(chain.corners(timeline.end)).grid(),
            timeline.end if end is None else end,
        )
        kept = (grid.switching >= 0) | (grid.times > 0) & chain.timed.any()
        self._cuts = [
            (time, grid.switch_values[row] if row >= 0 else None)
            for time, row in zip(grid.times[kept].tolist(), grid.switching[kept], strict=True)
        ][::-1]
        self.time, self._context = 0.0, chain.runnable.initial.copy()
        self.states, self.probabilities, _ = chain.merged([chain.cascades.initial()])
        self.lost = _DROPPED_BY_DRAWS * chain.runnable.system.network.has_draws
        self.error, self.most_states, self.has_lost_states = 0.0, len(self.states), False
        self.switch_times = timeline.jumps
        self.gathered, self.gathered_error = np.zeros((2, len(rewards)))
        self.tape: list[Record | Move] | None = None
        self._stepping, self._steps, self._margin = (
            Stepping(accuracy, bool(rewards)),
            0,
            _FIRST_MARGIN,
        )
        self.projection: Projection | None = None
        self._horizon = self._life = self._made_at = self._work = self._taped = self._allowed = 0.0
        self._looks_ahead, self._most_factor = False, float(_MOST_GROWTH)

    @property
    def context(self) -> Floats:
        return self._context_at(self.time)

    def _context_at(self, time: float) -> Floats:
        context = self._context.copy()
        context[self.chain.runnable.system.time_row] = time
        return context

    def advance(self, until: float) -> Steps[None]:
        while self.time < until:
            cut, switches = self._cuts[-1] if self._cuts else (math.inf, None)
            for work in self._advance_smoothly(min(cut, until)):
                least = self._stepping.least_work(self._end - self.time) if self.projection else 0.0
                yield Work(work.coming, max(least, work.least_left), self.time / self._end)
            if cut <= until:
                self._cuts = self._cuts[:-1]  # A copy of this course keeps its own.
                if switches is not None:
                    yield from self._switch(switches)

    def _switch(self, switches: Floats) -> Steps[None]:
        chain, before = self.chain, self.context
        self._context = self.context
        self._context[chain.runnable.system.layout.switch_row :][: len(switches)] = switches
        self._drop_projection()
        self._horizon, self._life, self._stepping = (
            0.0,
            0.0,
            Stepping(self.accuracy, bool(self.rewards)),
        )
        if not (chain.events or chain.maxima):
            return
        given, found = np.maximum(self.probabilities, 0.0), list[Outcomes]()
        least = self._allowance(0.0) * _FIRST_MARGIN / len(given) / FIRST_STATES
        for outcomes in chain.cascades.switched(before, self._context, self.states, given, least):
            work, chain.cascades.work = chain.cascades.work, 0.0
            yield Work(work + build_work(chain, len(outcomes.owners)) / 2)
            found.append(outcomes)
            if len(found) > _MOST_TABLES and self.tape is None:
                states, chances, _ = chain.merged(found)
                found = [Outcomes(np.zeros(len(states), np.intp), states, chances)]
        self.states, self.probabilities, places = chain.merged(found)
        self.lost += chain.cascades.dropped
        chain.cascades.dropped, self._steps = 0.0, self._steps + 1
        if self.tape is not None:
            owners, _, chances = map(np.concatenate, zip(*found, strict=True))
            self.tape.append(
                Move(len(given), owners, places, np.nan_to_num(chances / given[owners]))
            )

    def _drop_projection(self) -> None:
        self.projection = None
        self._stepping.use(None)

    def _allowance(self, length: float) -> float:
        """The loss that a step may have. With what is dropped between, they sum to under all."""
        share = length / self._end if length else 0.0
        return self.accuracy.lost * (share * 0.6 + 0.07 / (self._steps + 1) ** 1.5)

    @property
    def _saved(self) -> float:
        """What a step may lose besides, since the earlier ones lost less than they might have."""
        return max(self._allowed - self.lost, 0.0) / 2

    def _advance_smoothly(self, until: float) -> Steps[None]:
        failed: Taken | None = None
        while self.time < until:
            if not self.projection:
                yield from self._project(until, failed)
            span, lived = until - self.time, self.time - self._made_at
            longest = max(self._horizon, self._life / 2, _MOST_GROWTH * lived)
            taken = yield from self._stepping.take(self.probabilities, self.time, span, longest)
            if taken.step.lost <= self._allowance(taken.length) + self._saved:
                self._accept(taken, until)
                failed = None
                if self.time < self._end and (self._is_outgrown(taken) or self._has_shrunk()):
                    self._renew(taken.length)
            else:
                self._margin /= _MARGIN_STEP if self.time == self._made_at else 1.0
                self._renew(taken.length)
                failed = taken._replace(stepper=None)  # type: ignore[arg-type]
            del taken  # Its projection may take much memory.

    def _accept(self, taken: Taken, until: float) -> None:
        projection, (stepper, length, step, error) = self.projection, taken
        assert projection
        if self.tape is not None:
            self.tape.append(Record(stepper, self.probabilities, self.time, length))
            self._taped += self.probabilities.nbytes
            if self._taped > self.chain.most_bytes:
                raise too_large(self._taped / self.chain.bytes_a_state, self.chain.most_bytes)
        self.time = until if length >= until - self.time else self.time + length
        self._allowed += self._allowance(length)
        self.probabilities, self._steps = step.probabilities, self._steps + 1
        self.lost, self.error = self.lost + step.lost, self.error + error
        self.has_lost_states |= bool(projection.leak.any() or projection.chain.timed.any())
        self.lost = max(self.lost, _LEAST_LOSS * self.has_lost_states)
        self._work += stepper.work(length)
        if self.rewards:
            sizes, unsure = np.abs(self._rates_of_reward), self.error * self.accuracy.scale
            self.gathered = self.gathered + dot(step.occupancy, self._rates_of_reward.T)
            self.gathered_error = self.gathered_error + (
                self.error * dot(np.abs(step.occupancy), sizes.T)
                + unsure * length * sizes.max(axis=1)
            )

    def _is_outgrown(self, taken: Taken) -> bool:
        """Whether the next step would lose too much, if the loss went on rising as it has."""
        assert self.projection
        if self.chain.timed.any() or not taken.step.lost:
            return False
        latest = taken.length * float(dot(self.projection.leak, np.abs(self.probabilities)))
        allowed = self._allowance(taken.length) + self._saved
        share = min((self._end - self.time) / taken.length, 1.0)
        return latest * share * (latest / taken.step.lost) ** share > allowed

    def _has_shrunk(self) -> bool:
        assert self.projection
        if self._work < 2 * _STEPS_A_PROJECTION * build_work(self.chain, self.projection.size):
            return False
        self._work, horizon = 0.0, _STEPS_A_PROJECTION * self._stepping.usual_length
        flows = self.probabilities * (1 + self.projection.total * min(horizon, self._end))
        least = self._least_flow(horizon, self.projection.size) / _MARGIN_STEP**2
        return bool(np.count_nonzero(flows > least) < _SHRUNK * self.projection.size - FIRST_STATES)

    def _renew(self, length: float) -> None:
        """The search only guesses, so its horizon is scaled by how long the last one served."""
        wanted, lived = _STEPS_A_PROJECTION * self._stepping.usual_length, self.time - self._made_at
        if lived > self._horizon:
            self._margin = min(2 * self._margin, _FIRST_MARGIN)
        factor = min(max(wanted / lived, 1 / _SLACK), self._most_factor) if lived else 1.0
        self._most_factor = min(self._most_factor * _RECOVERY, _MOST_GROWTH)
        self._horizon = factor * self._horizon if lived else max(self._horizon, length)
        self._life = min(factor * lived, wanted)
        self._drop_projection()

    def _least_flow(self, horizon: float, states: int) -> float:
        allowed = self._allowance(min(horizon, self._end)) + self._saved
        return allowed * self._margin / math.sqrt(states + FIRST_STATES)

    def _project(self, until: float, failed: Taken | None) -> Steps[None]:
        """Unlikely states are dropped, and a search from the rest finds those to come."""
        chain, chances = self.chain, np.abs(self.probabilities)
        if not self._horizon:
            pace = mean_rates(chain, self.context, self.states, chances).sum()
            self._horizon = _FIRST_TICKS / pace if pace > 0 else until - self.time
        next_switch = next((t for t, new in reversed(self._cuts) if new is not None), self._end)
        self._horizon = min(self._horizon, max(next_switch, until) - self.time)
        # What a failed step reached must be kept, and is a better guide than any guess.
        reached = np.abs(failed.step.occupancy) / failed.length if failed else chances
        weights = np.maximum(chances, reached)
        least = self._allowance(0.0) * min(1.0, self._margin / _FIRST_MARGIN) / len(chances)
        is_kept = weights >= min(least, weights.max())
        self.lost += float(chances[~is_kept].sum())
        self.has_lost_states |= bool(chances[~is_kept].any())
        seeds, weights = self.states[is_kept], weights[is_kept]
        most = _MOST_GROWTH * len(chances) + FIRST_STATES
        is_close = bool(failed and self.time == self._made_at and failed.step.lost < _TRUSTED)
        # A law of time is monotone up to `until`, so it is highest at one end or the other.
        self._looks_ahead = not (failed and self._looks_ahead)
        found, is_whole = seeds, False
        if not (self._life or failed or chain.timed.any()) and len(seeds) < _SMALL_CHAIN:
            found, is_whole = deepest_states(chain, self.context, seeds, _SMALL_CHAIN)
        while not is_whole:
            horizon = _SLACK * self._horizon
            context = self._context_at(min(self.time + horizon * self._looks_ahead, until))
            flow = self._least_flow(self._horizon, len(seeds))
            reach = Reach(horizon, flow, most, trusts_seeds=is_close)
            yield Work(build_work(chain, len(chances)) / 2, build_work(chain, most) / _MOST_GROWTH)
            found, is_whole = search(chain, context, seeds, weights * horizon, reach)
            work, chain.cascades.work = chain.cascades.work, 0.0
            yield Work(2 * work + build_work(chain, len(found) - len(chances) / 2) / (2 - is_whole))
            if is_whole:
                break
            pace = mean_rates(chain, context, found, np.ones(len(found))).sum()
            if len(found) == chain.most_states and pace * horizon < _FEWEST_TICKS:
                raise too_large(len(found), chain.most_bytes)
            if pace * horizon >= _FEWEST_TICKS:
                self._horizon, self._life = self._horizon / _MOST_GROWTH, self._life / _MOST_GROWTH
                self._most_factor = _RECOVERY if self.time else _MOST_GROWTH
            most, found = int(most * _SLACK), seeds
        kept, self.states = self.probabilities[is_kept], seeds
        self.projection = Projection(chain, self.context, found, len(seeds))
        self.states, self.probabilities = self.projection.states, self.projection.placed(kept)
        self._made_at, self._work = self.time, 0.0
        if self.tape is not None:
            self._taped += self.projection.size * chain.bytes_a_state
            self.tape.append(
                Move(len(is_kept), np.flatnonzero(is_kept), self.projection.places, 1.0)
            )
        self.most_states = max(self.most_states, self.projection.size)
        self._stepping.use(self.projection)
        self._rates_of_reward = self.projection.evaluated(self.rewards)
