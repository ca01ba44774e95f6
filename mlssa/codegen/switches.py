"""Switches: the parts of laws and triggers that jump at times which all paths share.

`time >= 5` and `floor(time/24)` are such parts. Each becomes a row of the state that changes
only at its breakpoints. `time >= 5` changes at 5, and `time > 5` just after: in a law at the next
float, and in a trigger once the allowance of model/instants.py has passed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mlssa.errors import SimulationError
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import STAIRS, TIME, Expr, dependents, symbol, walk
from mlssa.model.instants import ALLOWANCE, EARLY, LATE, as_written, instant
from mlssa.model.intervals import bounds
from mlssa.model.printer import format_expression

MOST_BREAKPOINTS = 100_000  # every path pauses at each, and the search holds them all
_PIECES = 512  # Each round of the search tests this many, since fewer would be no quicker.
_SAME_CROSSING = 1e-11  # relative gap within which flips are taken for round-off
_NEIGHBOURS = np.arange(-2, 3)  # the floats around a quotient, among which the true one lies
_FOR_EVER = 1e30  # A switch that has not acted by then is taken never to.


def find_switches(formulas: Sequence[Expr], state: set[Expr]) -> list[Expr]:
    timed = dependents(formulas, lambda part: part is TIME)
    shared = timed - dependents(formulas, state.__contains__) if timed else timed

    def is_switch(part: Expr) -> bool:
        return part in shared and part.op in STAIRS

    return [part for part in walk(formulas, stop=is_switch) if is_switch(part)] if shared else []


def breakpoints(
    switches: Sequence[Expr], values: Mapping[str, float], readings: NDArray
) -> NDArray:
    """The times after 0 at which a switch takes a new value, up to the last of the `readings`.
    One that only round-off puts after a reading is moved to it.
    """
    found = [np.empty(0)]
    for switch in switches:
        times = _jumps(switch, values, readings[-1])
        if not {EARLY, LATE}.isdisjoint(walk([switch])):
            instants = np.array([*map(instant, times.tolist())])
            times = np.minimum(instants, readings[np.searchsorted(readings, times)])
        found.append(times)
    return np.unique(np.concatenate(found))


def moment_of(switch: Expr) -> Expr | None:
    """The constant that it compares the time with, if that is all it does."""
    others = [arg for arg in switch.args if arg not in (TIME, EARLY, LATE)]
    is_plain = len(switch.args) == 2 and len(others) == 1 and TIME not in walk(others)
    return others[0] if is_plain else None


def last_breakpoint(switches: Sequence[Expr], values: Mapping[str, float]) -> float:
    """The last time at which a switch changes. It is infinite if they go on without end."""
    try:
        return float(breakpoints(switches, values, np.array([_FOR_EVER])).max(initial=0.0))
    except SimulationError:
        return np.inf


def _jumps(switch: Expr, values: Mapping[str, float], end: float) -> NDArray:
    if constant := moment_of(switch):
        edges = evaluate([constant], values)[0] / (1 + ALLOWANCE * np.array([-1, 0, 1]))
        times = np.unique((edges.view(np.int64)[:, None] + _NEIGHBOURS).view(np.float64))
    else:
        times = _possible_jumps(switch, values, end)
    times = times[(times > 0) & (times <= end)]
    before, after = (evaluate([switch], values, at)[0] for at in (np.nextafter(times, 0), times))
    return _without_chatter(times[before != after])


def _possible_jumps(switch: Expr, values: Mapping[str, float], end: float) -> NDArray:
    """Bisect, by interval arithmetic, down to the neighbouring floats around each jump."""
    intervals = bounds([switch, *switch.args], symbol("#start"), symbol("#end"))
    limits = [limit for interval in intervals for limit in interval]
    # Positive floats are ordered as their bits are, so the search can bisect integers.
    low, high = np.zeros(1, np.int64), np.array([end]).view(np.int64)
    found = [np.empty(0)]
    while len(low):
        if len(low) + sum(map(len, found)) > MOST_BREAKPOINTS:
            raise SimulationError(
                f"{format_expression(as_written(switch))!r} changes more than "
                f"{MOST_BREAKPOINTS:,} times before t = {end:g}, or cannot be shown not to. "
                "Simplify it or end sooner."
            )
        pieces = max(_PIECES // len(low), 2)
        piece = (high - low + pieces - 1) // pieces
        cuts = np.minimum(low[:, None] + piece[:, None] * np.arange(pieces + 1), high[:, None])
        low, high = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        ends = np.stack([low, high]).view(np.float64)
        least, most, *inner = evaluate(limits, {**values, "#start": ends[0], "#end": ends[1]})
        at_ends, *sides = evaluate([switch, *switch.args], values, ends)
        # Bounds say nothing where they are NaN, as 0·∞ makes them, and rounding can spoil them.
        doubtful = (least != most) | _any_nan(inner)
        undefined = _any_nan(sides).all(axis=0)
        differs = (at_ends[0] != at_ends[1]) & ~np.isnan(at_ends).all(axis=0)
        open_ = ((doubtful & ~undefined) | differs) & (high > low)
        found.append(high[open_ & (high - low == 1)].view(np.float64))
        low, high = (side[open_ & (high - low > 1)] for side in (low, high))
    return np.sort(np.concatenate(found))


def _any_nan(arrays: Sequence[NDArray]) -> NDArray[np.bool_]:
    return np.asarray(np.isnan(np.broadcast_arrays(*arrays)).any(axis=0))


def _without_chatter(times: NDArray) -> NDArray:
    """Rounding can flip a switch many times at one crossing, which must fire one event."""
    if len(times) < 3:
        return times
    clusters = np.split(times, np.flatnonzero(np.diff(times) > _SAME_CROSSING * times[1:]) + 1)
    return np.concatenate([c[-1:] if len(c) % 2 else c[[0, -1]] for c in clusters])
