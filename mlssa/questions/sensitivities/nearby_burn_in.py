"""A burn-in that serves the values next to the user's too, as a long-run derivative needs.

The derivative at a late time tends to that of the long run only if paths settle about as fast at
all nearby values. They do not where a change opens a mode that the user's values keep shut, as
with a rate of 0, two terms that cancel, or a rate rule that starts at its steady state.

The points of a stencil lie further off, and need not settle. Their differences estimate the slope
at the centre and at the finite time, and a slower point only adds to the measured bias.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mlssa.errors import MlssaError
from mlssa.estimation.certainty import varying_observables
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.problem import Problem
from mlssa.model.internal import with_independent_values
from mlssa.questions.long_run.burn_in import BurnIn, BurnInSearch
from mlssa.questions.long_run.reasons import LONGER, Unsettled
from mlssa.questions.sensitivities.coordinates import Coordinate, Coordinates
from mlssa.questions.sensitivities.groups import least_step

# A relative change so small that a mode which it opens is far slower than the others, and yet so
# large that this mode's rate stands clear of round-off.
_NUDGE = 1e-5
_MOST_SLOWING = LONGER**2  # Two searches of one model differ by less than this, even by chance.


class NearbyBurnIn:
    """Searches for a burn-in again, with the coordinates nudged up and then down.

    problem: at the end of the burn-in `own` of the user's values, if anything varies there.
    end: the time by which paths have settled at all those values.
    unsettled: the coordinates that have no such time.
    """

    def __init__(
        self, problem: Problem, parameters: Sequence[str], own: BurnIn | None, ledger: Ledger
    ) -> None:
        self._problem, self._ledger = problem, ledger
        self._model = with_independent_values(problem.runnable.model)
        self._length = own.length if own else 0.0
        # Where nothing fires, paths show no time scale that could limit the search.
        self._longest = 2 * _MOST_SLOWING * own.length if own and own.trial_events else math.inf
        self.end, self.unsettled = problem.timeline.end, set[str]()
        typical = Coordinates(problem, parameters)
        coordinates = [*dict.fromkeys(itertools.chain(*typical.chains.values()))]
        if moved := [each for each in coordinates if each.value]:
            # Their sizes differ, so that values which cancel no longer do.
            sizes = np.geomspace(_NUDGE, 2 * _NUDGE, len(moved)).tolist()
            for side in (1, -1):
                self._check({each: side * size for each, size in zip(moved, sizes, strict=True)})
        # Two values of 0 may open together what neither does alone.
        for zero in (each for each in coordinates if not each.value):
            self._check({zero: least_step(problem, typical, zero)})

    def _check(self, offsets: dict[Coordinate, float]) -> None:
        """If these moves fail together, each half of them is tried alone."""
        moves = [move for move in offsets.items() if move[0].id not in self.unsettled]
        try:
            self.end = max(self.end, self._settled_by(dict(moves)) if moves else 0.0)
        except (Unsettled, MlssaError) as failure:
            if half := len(moves) // 2:
                self._check(dict(moves[:half]))
                self._check(dict(moves[half:]))
            elif isinstance(failure, Unsettled):  # Otherwise the value has left its range.
                self.unsettled.add(moves[0][0].id)

    def _settled_by(self, offsets: dict[Coordinate, float]) -> float:
        """Raises `Unsettled` if the burn-in grows as the offsets shrink."""
        found = self._search(offsets, 1.0, self._longest)
        if found and found.length > LONGER * self._length:
            self._search(offsets, _MOST_SLOWING**-2, _MOST_SLOWING * found.length)
        return found.end if found else 0.0

    def _search(
        self, offsets: dict[Coordinate, float], share: float, longest: float
    ) -> BurnIn | None:
        values = {
            each.id: each.moved(math.copysign(1, offset) if each.is_count else share * offset)
            for each, offset in offsets.items()
        }
        compiled = self._problem.compiled.at_values(self._model.with_values(values))
        if not (
            observables := varying_observables(
                compiled.runnable, self._problem.quantities.observables
            )
        ):
            return None
        return BurnInSearch(compiled, observables, self._ledger.spawn()).find(False, longest)
