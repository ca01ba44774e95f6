"""Stop an exact path that would never end, and say why."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.mean_field import solve_mean_field
from mlssa.errors import SimulationError
from mlssa.runtime.faults import timed_parts, where
from mlssa.runtime.grids import Grid, Timeline
from mlssa.runtime.launch import Start

DEFAULT_MAX_EVENTS = 2e9  # about a minute for one path
# A path or a solution that was disturbed on purpose only serves as a check. It is given up once it
# costs this multiple of a usual one.
DISTURBED_COST = 10
_BURST_EVENTS = 1 << 20  # Fast reactions get this many to die down before their pace is believed.
# A path that stops at a passage may do so at any moment, which the rate equations cannot foresee.
# It gets this many events, or some seconds, before they are believed.
_PASSAGE_EVENTS = 1 << 25
_SOLVER_STEPS = 4096  # a few milliseconds, against the 2^18 events before the first check
_ZOOMS = 6  # times that the span is cut short, to tell an explosion from an unstable step
_RESOLVED = 0.05  # A blow-up is believed after this share of the span, or some 200 steps.
_CLEAR_FACTOR = 1.25  # Two rates or two times that are closer than this count as the same.
_NEGLIGIBLE_SHARE = 0.005  # of a path's events

Guard = Callable[[NDArray, float, int, float], None]


class TooManyEvents(SimulationError):
    """An exact path would end, but only after more events than the limit allows."""


class Unfinished(SimulationError):
    """A path that was to stop or come to rest had done neither by the last time."""


class EventLimitReached(Unfinished):
    """It had done neither within the events that it was allowed."""


def max_events() -> float:
    text = os.environ.get("MLSSA_MAX_EVENTS", "")
    try:
        return float(text or DEFAULT_MAX_EVENTS)
    except ValueError:
        raise ValueError(f"MLSSA_MAX_EVENTS must be a number such as 1e12, not {text!r}.") from None


def amplified_guard(usual_events: float) -> Guard:
    """The guard of paths with amplified noise, which may run away where no real path does."""

    def check(state: NDArray, total_rate: float, events: int, next_due: float) -> None:
        if events > max(_BURST_EVENTS, DISTURBED_COST * usual_events):
            raise SimulationError("a path with amplified noise ran away.")

    return check


def event_limit(runnable: Runnable, most_events: float) -> Guard:
    """The guard of paths that are expected to end long before their last time."""

    def check(state: NDArray, total_rate: float, events: int, next_due: float) -> None:
        if events >= most_events:
            time = state[runnable.system.time_row]
            raise EventLimitReached(
                f"a path was still going at t = {time:.3g}, after {events:,} events"
            )

    return check


class ExplosionGuard:
    """Called with the slowest path's state, each time its number of events has doubled.

    It is also told when a delayed event next falls due, and looks no further than that.
    """

    def __init__(self, runnable: Runnable, grid: Grid) -> None:
        self._runnable, self._time_row = runnable, runnable.system.time_row
        self._pauses = np.append(grid.times[grid.switching >= 0], grid.times[-1])
        self._before: tuple[NDArray, float] | None = None

    def __call__(self, state: NDArray, total_rate: float, events: int, next_due: float) -> None:
        before, self._before = self._before, (state, total_rate)
        system, time, limit = self._runnable.system, state[self._time_row], max_events()
        if before is None or time >= self._pauses[-1]:
            return
        earlier_state, earlier_rate = before
        left = self._pauses[np.searchsorted(self._pauses, time, "right")] - time
        if (system.thinned or system.events.queues) and events >= _BURST_EVENTS:
            # Steps at which nothing fires count as events too, but the rates do not show them.
            gained = time - earlier_state[self._time_row]
            idling = max(total_rate, earlier_rate) * gained < _NEGLIGIBLE_SHARE * events
            if idling and 0 <= gained * limit < left * events / 2:
                raise self._crawling(state)
        if self._runnable.stops and events < min(_PASSAGE_EVENTS, limit):
            return
        at_this_pace = events + total_rate * min(left, next_due - time)
        if at_this_pace <= limit and total_rate < _CLEAR_FACTOR * earlier_rate:
            return
        predicted = self._predicted_events(state, next_due, too_fast=at_this_pace > limit)
        if predicted is None:
            may_end = events < 2 * _BURST_EVENTS or self._draining(earlier_state, state, events)
            predicted = 0.0 if may_end else at_this_pace
        if predicted > limit:
            raise self._too_many(state, predicted)

    def _predicted_events(self, state: NDArray, next_due: float, too_fast: bool) -> float | None:
        """By the rate equations: infinite if the counts explode, None if they cannot tell."""
        end = last = min(float(self._pauses[-1]), next_due)
        time, exploding = state[self._time_row], False
        for _ in range(_ZOOMS):
            timeline = Timeline(self._runnable, (), end, time)
            solved = solve_mean_field(self._runnable, timeline, _SOLVER_STEPS, Start(state, state))
            if len(solved.failures) < 2:
                if solved.path and solved.path.events > max_events():
                    return np.inf if exploding else solved.path.events
                return solved.path.events if solved.path and end == last else None
            # An unstable step blows up within a few dozen steps, and at a time that depends on
            # its length. Real growth keeps its time.
            coarse, fine = (failure.time - time for failure in solved.failures)
            if fine <= 0:
                break
            same_time = max(coarse, fine) < _CLEAR_FACTOR * min(coarse, fine)
            if same_time and fine > _RESOLVED * (end - time):
                if too_fast:
                    return np.inf
                # Growth may also just make the equations stiff, so count the events before it.
                exploding, fine = True, fine / _CLEAR_FACTOR
            end = time + fine
        return None

    def _draining(self, before: NDArray, state: NDArray, events: int) -> bool:
        """Whether some species is being used up fast enough to end the burst."""
        fall = (before - state)[: self._runnable.system.species]
        runs_out = state[: len(fall)] * (events / 2) < fall * max_events()
        return bool((runs_out & (fall > _NEGLIGIBLE_SHARE * events)).any())

    def _too_many(self, state: NDArray, predicted: float) -> SimulationError:
        rates = self._runnable.rates_at(state[:, None])[:, 0]
        channel = int(np.argmax(rates))
        fastest = (
            f"reaction {self._runnable.reaction_id(channel)!r} has rate {rates[channel]:.3g} "
            f"{where(self._runnable, state, channel)}"
        )
        if predicted == np.inf:
            return SimulationError(
                f"the counts explode: {fastest}, and they would grow past 2^53 before "
                f"t = {self._pauses[-1]:g}. Check the model, or end sooner."
            )
        return TooManyEvents(
            f"one exact path would take about {predicted:.1e} events, and the limit is "
            f"{max_events():.0e}: {fastest}. End sooner, or use a smaller system size. "
            "MLSSA_MAX_EVENTS raises the limit. Unless scarce species react very fast, hybrid "
            'paths need far fewer: estimates try them under method="auto", and simulate under '
            'method="hybrid".'
        )

    def _crawling(self, state: NDArray) -> SimulationError:
        return SimulationError(
            f"time hardly advances {where(self._runnable, state)}, since a law, trigger or rate "
            f"rule ({timed_parts(self._runnable) or 'with a delay'}) changes too fast to follow. "
            "Check it for a pole, for a rule that keeps switching back and forth, or for an event "
            "that fires again at once."
        )
