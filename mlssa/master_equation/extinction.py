"""Find where a walk reaches a wall that paths would not soon leave, as when an infection has died
out. The rate equations cannot show that, since they grow back from a trace of one molecule.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import SimulationError
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.projection import extremes, mean_rates


class Extinctions:
    """safe: the states from which paths are known to come back.
    typical: some of those, drawn by their chances.
    slowest: a count that moves back at a lower rate is stuck.
    """

    def __init__(
        self, chain: Chain, context: Floats, safe: Floats, typical: Floats, slowest: float
    ) -> None:
        self._chain, self._context, self._typical, self._slowest = chain, context, typical, slowest
        going = safe[~chain.has_stopped(safe)]  # A state that has stopped keeps no counts.
        self._lows, self._highs = extremes(going if len(going) else typical)

    def first_on(self, walk: Floats) -> int:
        """The step at which it is stuck, or 0. No later walk is then stuck at the same counts."""
        (lows, highs), counts = extremes(walk), self._chain.is_count
        # A count that still rises late in the walk has met no wall.
        tops = counts & (highs > self._highs) & (walk.argmax(axis=0) < len(walk) / 2)
        at_walls = (walk == lows) & counts & (lows < self._lows) | (walk == highs) & tops
        step = int((at_walls.sum(axis=1) * ~self._chain.has_stopped(walk)).argmax())
        if not (step and (stuck := self._stuck(walk[step])).any()):
            return 0
        self._lows = np.where(stuck, np.minimum(self._lows, walk[step]), self._lows)
        self._highs = np.where(stuck, np.maximum(self._highs, walk[step]), self._highs)
        return step

    def _stuck(self, state: Floats) -> NDArray[np.bool_]:
        """The counts that cannot come back, even once all that can have done so."""
        back = self._chain.is_count * (1.0 * (state < self._lows) - (state > self._highs))
        while back.any():
            states = np.where(back, state, self._typical)
            try:
                rates = mean_rates(self._chain, self._context, states, np.ones(len(states)))
            except SimulationError:  # Such a mixture need not be a valid state.
                break
            is_free = rates @ (self._chain.changes * back > 0) >= self._slowest
            if not is_free.any():
                break
            back[is_free] = 0.0
        return back != 0
