"""Choose the states of each next projection in time: by an earlier solution, or by a guess."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.chain import Chain, totals
from mlssa.master_equation.limits import Steps, Work, too_large
from mlssa.master_equation.projection import (
    FIRST_STATES,
    LEAST_FLOW,
    Reach,
    build_work,
    deepest_states,
    mean_rates,
    search,
)
from mlssa.master_equation.visits import Visit, Visits

_MOST_GROWTH = 8  # of the states, from one projection to the next
_HORIZON_STEP = 3  # the most by which a horizon changes at once
_FIRST_TICKS = 1e3  # The first horizon, in jumps of a path. Most small problems have fewer.
_FEWEST_TICKS = 30  # A shorter horizon would need hardly fewer states.
_SLACK = 1.5  # The search looks this much further ahead than it must, since it only guesses.
_RECOVERY = 1.2  # After a search that found too many, horizons grow by only powers of this.
_SMALL_CHAIN = 128  # states, which are quicker to take all than to choose among
_TRUSTED = 1e-3  # A failed step that lost less needs only a wider edge.
# A jump is followed if its flow is about this share of the loss that is allowed, over the root of
# the number of states: about as many jumps leave a projection. Guessed flows are mostly too high.
_KNOWN_MARGIN, _GUESSED_MARGIN = 0.3, 1.5
_MARGIN_CUT = 2  # times the excess of a failed step's loss
_MOST_MARGIN_CUT = 20
_EDGE_SHARE = 0.1  # of a visit's time. Its edge is mostly reached last, so little is left to go on.
_MOST_RETRIES = 2  # of a visit's states with a wider edge, before guesses take over


class Outlook(NamedTuple):
    """until: just short of the next output or corner. Each law of time is monotone up to it.
    next_switch: or else the end.
    allowance: the loss that a span of time may have.
    """

    time: float
    until: float
    next_switch: float
    context_at: Callable[[float], Floats]
    allowance: Callable[[float], float]


class Expansion:
    """horizon: the time for which the next search looks ahead.
    life: the time for which the next projection is expected to serve.
    caution: the share of the usual margins that is left, after steps that lost too much.
    """

    def __init__(self, chain: Chain, guide: Visits | None) -> None:
        self._chain, self._guide, self._retries = chain, guide, 0
        self._visit: Visit | None = None
        self.horizon, self.life, self.caution = 0.0, 0.0, 1.0
        self._looks_ahead, self._most_factor = False, float(_HORIZON_STEP)

    def longest_step(self, lived: float) -> float:
        return max(self.horizon, self.life / 2, _HORIZON_STEP * lived)

    def least_flow(self, allowance: float, states: int, margin: float = _KNOWN_MARGIN) -> float:
        return allowance * margin * self.caution / math.sqrt(states + FIRST_STATES)

    def widen(self, excess: float) -> None:
        """After a step that lost this many times too much, although the search had covered it."""
        self.caution /= min(_MARGIN_CUT * excess, _MOST_MARGIN_CUT)

    def learn(self, lived: float, wanted: float, last_step: float) -> None:
        """The search only guesses, so its horizon is scaled by how long the last one served."""
        if lived > self.horizon:
            self.caution = min(2 * self.caution, 1.0)
        factor = min(max(wanted / lived, 1 / _SLACK), self._most_factor) if lived else 1.0
        self._most_factor = min(self._most_factor * _RECOVERY, _HORIZON_STEP)
        self.horizon = factor * self.horizon if lived else max(self.horizon, last_step)
        self.life = min(factor * lived, wanted)

    def guided(
        self, seeds: Floats, weights: Floats, outlook: Outlook, has_failed: bool
    ) -> Steps[tuple[Floats, float] | None]:
        """The `seeds`, then where the last solution went and an edge around that; and the time
        until which those should serve.
        """
        chain, time = self._chain, outlook.time

        def flow(span: float, states: int) -> float:
            return self.least_flow(outlook.allowance(span), states)

        is_retry = bool(has_failed and self._visit and self._retries < _MOST_RETRIES)
        self._retries = self._retries + 1 if is_retry else 0
        if self._guide and not is_retry:
            self._visit = self._guide.take(time, outlook.next_switch, flow)
        if not (visit := self._visit) or (span := visit.end - time) <= 0:
            return None
        states, places = chain.distinct(np.concatenate([seeds, visit.states]))
        occupancy = totals(places[len(seeds) :], visit.occupancy, len(states)) + LEAST_FLOW
        occupancy[: len(seeds)] = np.maximum(occupancy[: len(seeds)], is_retry * span * weights)
        most = _MOST_GROWTH * len(states) + FIRST_STATES
        reach = Reach(_EDGE_SHARE * span, flow(span, len(states)), most, trusts_seeds=True)
        yield Work(build_work(chain, len(states)))
        context = outlook.context_at(min(visit.end, outlook.until))
        found, is_whole = search(chain, context, states, occupancy, reach)
        yield self._searched(len(found) - len(states), is_whole)
        self.horizon, self._visit = (span, visit) if is_whole else (self.horizon, None)
        return (found, visit.end) if is_whole else None

    def guessed(
        self, seeds: Floats, weights: Floats, outlook: Outlook, lost: float | None
    ) -> Steps[Floats]:
        """The `seeds`, then the states to come. `lost` is by a step that has failed from them."""
        chain, (time, until, next_switch, context_at, allowance) = self._chain, outlook
        if not self.horizon:
            pace = mean_rates(chain, context_at(time), seeds, weights).sum()
            self.horizon = _FIRST_TICKS / pace if pace > 0 else max(until - time, math.ulp(time))
        self.horizon, self._visit = min(self.horizon, next_switch - time), None
        most = _MOST_GROWTH * len(seeds) + FIRST_STATES
        is_close = lost is not None and lost < _TRUSTED and not self.life
        # A law of time is highest at one end or the other.
        self._looks_ahead = lost is None or not self._looks_ahead
        found, is_whole = seeds, False
        if not (self.life or lost or chain.timed.any()) and len(seeds) < _SMALL_CHAIN:
            found, is_whole = deepest_states(chain, context_at(time), seeds, _SMALL_CHAIN)
        while not is_whole:
            horizon = _SLACK * self.horizon
            context = context_at(min(time + horizon * self._looks_ahead, until))
            flow = self.least_flow(allowance(self.horizon), len(seeds), _GUESSED_MARGIN)
            reach = Reach(horizon, flow, most, trusts_seeds=is_close)
            yield Work(build_work(chain, len(seeds)) / 2, build_work(chain, most / _MOST_GROWTH))
            found, is_whole = search(chain, context, seeds, weights * horizon, reach)
            yield self._searched(len(found) - len(seeds) / 2, is_whole)
            if is_whole:
                break
            # Rates may rise with the counts, so those of the seeds would not tell.
            pace = mean_rates(chain, context, found, np.ones(len(found))).sum()
            if pace * horizon >= _FEWEST_TICKS:
                self.horizon, self.life = self.horizon / _HORIZON_STEP, self.life / _HORIZON_STEP
                self._most_factor = _RECOVERY if time else _HORIZON_STEP
            elif len(found) == chain.most_states:
                raise too_large(len(found), chain.most_bytes)
            most, found = int(most * _SLACK), seeds
        return found

    def _searched(self, states: float, will_build: bool) -> Work:
        cascades = self._chain.cascades
        work, cascades.work = cascades.work, 0.0
        return Work(2 * work + build_work(self._chain, states) / (2 - will_build))
