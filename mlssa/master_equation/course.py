"""The probabilities over time, on a projection that grows and moves with them."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import ROUND_OFF
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.events import LEAST_CHANCE, Outcomes
from mlssa.master_equation.expansion import Expansion, Outlook
from mlssa.master_equation.limits import Steps, Work, too_large
from mlssa.master_equation.projection import FIRST_STATES, LONGEST_TIME, Projection, build_work, dot
from mlssa.master_equation.stepper import Stepper
from mlssa.master_equation.stepping import Accuracy, Stepping, Taken
from mlssa.master_equation.visits import Visit, Visits
from mlssa.model.expression import Expr
from mlssa.runtime.grids import Timeline

_STEPS_A_PROJECTION = 4  # so that making projections takes about a tenth of the work
# Shares of the loss: for the time that passes, and for the first step, with less for later ones.
_TIME_SHARE, _STEP_SHARE = 0.6, 0.07
_GUIDED_SHARE = 0.2  # may be lost at any time. A guided projection mostly loses near its end.
_SWITCH_SHARE = 1.5e-4  # of a state's allowance, under which the outcome of a switch is dropped
_IDLE_SHARE = 2.5e-3  # of the least flow, under which a state no longer matters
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
    visits: where the probability has been. They can `guide` a closer solution.
    """

    def __init__(
        self, chain: Chain, timeline: Timeline, accuracy: Accuracy, rewards: Sequence[Expr] = (),
        end: float | None = None, guide: Visits | None = None,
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
        self._stepping, self._steps = Stepping(accuracy, bool(rewards)), 0
        self._expansion, self.visits = Expansion(chain, guide), Visits(chain)
        self.projection: Projection | None = None
        self._made_at = self._work = self._checked_work = self._taped = self._allowed = 0.0
        self._guided_until = math.inf

    def branch(self) -> Course:
        """A copy that can go on and be dropped, leaving this one as it is."""
        other = copy.copy(self)
        other._stepping, other._expansion = copy.copy(self._stepping), copy.copy(self._expansion)
        return other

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
                self._cuts = self._cuts[:-1]  # Each branch keeps its own.
                if switches is not None:
                    yield from self._switch(switches)

    def _switch(self, switches: Floats) -> Steps[None]:
        chain, before = self.chain, self.context
        self._context = self.context
        self._context[chain.runnable.system.layout.switch_row :][: len(switches)] = switches
        self._drop_projection()
        self._expansion.horizon = self._expansion.life = 0.0
        self._stepping = Stepping(self.accuracy, bool(self.rewards))
        if not (chain.events or chain.maxima):
            return
        given, found = np.maximum(self.probabilities, 0.0), list[Outcomes]()
        least = self._allowance(0.0) * _SWITCH_SHARE / len(given)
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

    def _record_visit(self) -> None:
        if self.projection and (span := self.time - self._made_at):
            states, occupancy = self.projection.states, np.abs(self._occupancy)
            flows = occupancy * (self.projection.total + 1 / span)
            work = self._work / span / len(states)
            self.visits.add(Visit(self._made_at, self.time, states, occupancy, flows, work))

    def _drop_projection(self) -> None:
        if self.time < self._end:
            self._record_visit()
        self.projection = None
        self._stepping.use(None)

    def _allowance(self, length: float) -> float:
        """The loss that a step may have. With what is dropped between, they sum to under all."""
        share = length / self._end if length else 0.0
        return self.accuracy.lost * (share * _TIME_SHARE + _STEP_SHARE / (self._steps + 1) ** 1.5)

    def _most_loss(self, length: float) -> float:
        """The allowance, and some of what the earlier steps have left of theirs."""
        return self._allowance(min(length, self._end)) + max(self._allowed - self.lost, 0.0) / 2

    def _advance_smoothly(self, until: float) -> Steps[None]:
        failed: Taken | None = None
        if until < 1 / LONGEST_TIME:  # as where `time > 0` switches
            self.time = until
        while self.time < until:
            if not self.projection:
                yield from self._project(until, failed)
            stop, lived = min(until, self._guided_until), self.time - self._made_at
            longest, is_guided = self._expansion.longest_step(lived), self._guided_until < math.inf
            span = stop - self.time
            taken = yield from self._stepping.take(self.probabilities, self.time, span, longest)
            allowed = self._most_loss(taken.length)
            if is_guided:
                share = _GUIDED_SHARE + (1 - _GUIDED_SHARE) * self._guided_until / self._end
                allowed = max(allowed, share * self.accuracy.lost - self.lost)
            if taken.step.lost <= allowed:
                self._accept(taken, stop)
                failed = None
                if self.time < self._end and self._has_served(taken):
                    self._renew(taken.length)
            else:
                if is_guided or not lived:
                    self._expansion.widen(taken.step.lost / allowed)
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
        self._occupancy: Floats = self._occupancy + step.occupancy
        if self.time == self._end:
            self._record_visit()
        if self.rewards:
            sizes, unsure = np.abs(self._rates_of_reward), self.error * self.accuracy.scale
            self.gathered = self.gathered + dot(step.occupancy, self._rates_of_reward.T)
            self.gathered_error = self.gathered_error + (
                self.error * dot(np.abs(step.occupancy), sizes.T)
                + unsure * length * sizes.max(axis=1)
            )

    def _has_served(self, taken: Taken) -> bool:
        if self._guided_until < math.inf:
            return self.time >= self._guided_until
        return self._is_outgrown(taken) or self._has_shrunk()

    def _is_outgrown(self, taken: Taken) -> bool:
        """Whether the next step would lose too much, if the loss went on rising as it has."""
        assert self.projection
        if self.chain.timed.any() or not taken.step.lost:
            return False
        latest = taken.length * float(dot(self.projection.leak, np.abs(self.probabilities)))
        share = min((self._end - self.time) / taken.length, 1.0)
        return latest * share * (latest / taken.step.lost) ** share > self._most_loss(taken.length)

    def _has_shrunk(self) -> bool:
        assert self.projection
        size, work = self.projection.size, self._work - self._checked_work
        if work < 2 * _STEPS_A_PROJECTION * build_work(self.chain, size):
            return False
        self._checked_work, horizon = self._work, _STEPS_A_PROJECTION * self._stepping.usual_length
        flows = self.probabilities * (1 + self.projection.total * min(horizon, self._end))
        least = _IDLE_SHARE * self._expansion.least_flow(self._most_loss(horizon), size)
        return bool(np.count_nonzero(flows > least) < _SHRUNK * size - FIRST_STATES)

    def _renew(self, length: float) -> None:
        wanted = _STEPS_A_PROJECTION * self._stepping.usual_length
        self._expansion.learn(self.time - self._made_at, wanted, length)
        self._drop_projection()

    def _project(self, until: float, failed: Taken | None) -> Steps[None]:
        """Unlikely states are dropped, and a search from the rest finds those to come."""
        chain, chances, expansion = self.chain, np.abs(self.probabilities), self._expansion
        # What a failed step reached must be kept, and is a better guide than any guess.
        reached = np.abs(failed.step.occupancy) / failed.length if failed else chances
        weights = np.maximum(chances, reached)
        least = self._allowance(0.0) * expansion.caution / len(chances)
        is_kept = weights >= min(least, weights.max())
        self.lost += float(chances[~is_kept].sum())
        self.has_lost_states |= bool(chances[~is_kept].any())
        seeds, weights = self.states[is_kept], weights[is_kept]
        switch = next((t for t, new in reversed(self._cuts) if new is not None), self._end)
        last = max(self.time, until * (1 - ROUND_OFF))  # A law may jump there.
        outlook = Outlook(self.time, last, max(switch, until), self._context_at, self._most_loss)
        if guided := (yield from expansion.guided(seeds, weights, outlook, bool(failed))):
            found, self._guided_until = guided
        else:
            lost, self._guided_until = failed.step.lost if failed else None, math.inf
            found = yield from expansion.guessed(seeds, weights, outlook, lost)
        kept, self.states = self.probabilities[is_kept], seeds
        self.projection = Projection(chain, self.context, found, len(seeds))
        self.states, self.probabilities = self.projection.states, self.projection.placed(kept)
        self._made_at, self._work, self._checked_work = self.time, 0.0, 0.0
        self._occupancy = np.zeros(self.projection.size)
        if self.tape is not None:
            self._taped += self.projection.size * chain.bytes_a_state
            self.tape.append(
                Move(len(is_kept), np.flatnonzero(is_kept), self.projection.places, 1.0)
            )
        self.most_states = max(self.most_states, self.projection.size)
        self._stepping.use(self.projection)
        self._rates_of_reward = self.projection.evaluated(self.rewards)
