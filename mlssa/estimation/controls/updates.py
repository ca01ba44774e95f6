"""Assemble a control's weighted sums into the tables that _kernels/control.pxi runs."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlssa.estimation.statistics.moments import Floats
from mlssa.sampling.schemes.scheme import ControlTables

_Pairs = tuple[ArrayLike, ArrayLike]  # the left and the right row of each product

# Weights beyond this come from a mean field that is unstable, and would only lose digits.
_LARGEST_WEIGHT = 1e40


class _Update:
    """It sets the row `target`, or `adds` to it, after each step before `until`."""

    def __init__(
        self, target: int, weights: Floats, sources: NDArray, pairs: _Pairs, until: int, adds: bool
    ) -> None:
        self.target, self.until, self.adds = target, until, adds
        used = np.asarray(weights.any(axis=0))
        self.weights = weights[:, used]  # steps × terms
        # Terms × 2 rows. The first `linear` of them read only one row.
        terms = np.column_stack([np.append(sources, rows) for rows in pairs])
        self.terms = terms[used].astype(np.int32)
        self.linear = int(used[: len(sources)].sum())


class Updates:
    """Sums of weight × row, over `sources`, and of weight × row × row, over `pairs`."""

    def __init__(self, first_row: int, hold: int, steps: int) -> None:
        self._rows, self._hold, self._steps = first_row, hold, steps
        self._each_step: list[_Update] = []
        self._observing: dict[int, list[_Update]] = defaultdict(list)
        self._reported: dict[int, list[int]] = defaultdict(list)

    def new_rows(self, count: int) -> NDArray[np.intp]:
        self._rows += count
        return np.arange(self._rows - count, self._rows)

    def each_step(self, target: int, weights: Floats, sources: NDArray) -> None:
        self._each_step.append(_Update(target, weights, sources, ((), ()), self._steps, adds=False))

    def total(self, until: int, weights: Floats, sources: NDArray, pairs: _Pairs = ((), ())) -> int:
        """A new row, which sums over the steps before `until`."""
        (row,) = self.new_rows(1)
        self._each_step.append(_Update(row, weights, sources, pairs, until, adds=True))
        return int(row)

    def at_observation(
        self, moment: int, target: int, weights: Floats, sources: NDArray, pairs: _Pairs = ((), ())
    ) -> None:
        """Set the row `target`, and report it."""
        update = _Update(target, weights[None], sources, pairs, until=1, adds=False)
        self._observing[moment].append(update)
        self.report(moment, target)

    def report(self, moment: int, row: int) -> None:
        """Make `row` the next column of controls at this observation."""
        self._reported[moment].append(row)

    def tables(self, observations: int, tail: Floats) -> ControlTables | None:
        groups = [self._each_step, *(self._observing[moment] for moment in range(observations))]
        table, term, weight, work = [], 0, 0, 0.0
        updates = [update for group in groups for update in group]
        for update in updates:
            count = len(update.terms)
            spans = (term, term + update.linear, term + count, weight, count, update.until - 1)
            table.append((update.target, update.adds, *spans))
            term, weight = term + count, weight + update.weights.size
            # Passes over rows: the target is read and written, and a product reads two.
            work += (2 + 2 * count - update.linear) * update.until
        weights = np.concatenate([*(update.weights.ravel() for update in updates), [0.0]])
        if not np.abs(weights).max() < _LARGEST_WEIGHT:
            return None
        return ControlTables(
            np.array(table, np.int64),
            np.concatenate([*(update.terms for update in updates), [[0, 0]]], dtype=np.int32),
            weights,
            np.cumsum([len(group) for group in groups], dtype=np.int32),
            np.array([self._reported[moment] for moment in range(observations)], np.int32),
            self._rows,
            self._hold,
            work,
            tail,
        )
