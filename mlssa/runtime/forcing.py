"""Where laws of time turn. A solver at rest takes long steps, and would step over a short pulse."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.runnable import Runnable
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, Expr, dependents, symbol, symbols_in, walk
from mlssa.model.intervals import bounds

# A piece of time is cut while a formula may stray from its values at the ends by this share of its
# range. A peak that is worth resolving is then near some end.
_HIDDEN_SHARE = 0.05
# Beyond this many pieces, a formula turns so often that no long step could pass for accurate.
_MOST_PIECES = 2048
HALVINGS = 40  # which reach pulses of 1e-12 of the span
_MONOTONE = ("add", "neg", "mul", "lt", "le", "or")  # in any one of their arguments
_START, _END = "#start", "#end"


class Forcing:
    """The parts of laws, triggers and rate rules that read the time, and no species.

    variables: the rows of the state that they also read, which only events change.
    """

    def __init__(self, runnable: Runnable) -> None:
        self._runnable, system = runnable, runnable.system
        self._parts = _parts_of_time(runnable) if system.timed else []
        read = set(symbols_in(*self._parts))
        self.variables = [row for row, name in enumerate(system.layout.ids) if name in read]

    def turning_times(self, state: NDArray[np.float64], end: float) -> NDArray[np.float64]:
        """Times from that of `state` to the `end`, between which each part is about monotone."""
        cuts = np.array([state[self._runnable.system.time_row], end])
        return _refined(cuts, self._parts, self._runnable.values_at(state)) if self._parts else cuts


def _refined(cuts: NDArray, parts: list[Expr], values: dict[str, Any]) -> NDArray[np.float64]:
    for _ in range(HALVINGS):
        seen = evaluate(parts, values, np.array([cuts[:-1], cuts[1:]]))
        doubtful = np.any(list(hidden_excess(parts, values, cuts[:-1], cuts[1:], seen)), axis=0)
        if not doubtful.any() or len(cuts) > _MOST_PIECES:
            break
        cuts = np.union1d(cuts, (cuts[:-1] + np.diff(cuts) / 2)[doubtful])
    return cuts


def hidden_excess(
    parts: list[Expr], values: dict[str, Any], starts: NDArray, ends: NDArray, seen: list[NDArray]
) -> Iterator[NDArray[np.float64]]:
    """For each part, how far it may stray in each piece beyond the values `seen` at its two
    ends. It is 0 where that is too little to matter.
    """
    limits = [limit for both in bounds(parts, symbol(_START), symbol(_END)) for limit in both]
    found = evaluate(limits, values | {_START: starts, _END: ends})
    for at, low, high in zip(seen, found[::2], found[1::2], strict=True):
        with np.errstate(all="ignore"):
            excess = np.fmax(high - at.max(axis=0), at.min(axis=0) - low)
            finite = at[np.isfinite(at)]
            spread = finite.max(initial=-np.inf) - finite.min(initial=np.inf)
        yield np.where(excess > _HIDDEN_SHARE * max(spread, 0.0), excess, 0.0)


def _parts_of_time(runnable: Runnable) -> list[Expr]:
    system = runnable.system
    formulas = [*system.rates, *system.trigger_formulas, *system.flow_formulas.values()]
    variables = {TIME, *map(symbol, system.variable_ids)} - system.layout.ranges.keys()
    held = dependents(formulas, lambda part: part in system.row_of and part not in variables)
    timed = dependents(formulas, lambda part: part is TIME) - held
    monotone = {TIME}
    for part in filter(timed.__contains__, walk(formulas)):
        moving = [arg for arg in part.args if arg in timed]
        if part.op in _MONOTONE and len(moving) == 1 and moving[0] in monotone:
            monotone.add(part)
    turning = timed - monotone
    return [part for part in walk(formulas, timed.__contains__) if part in turning]
