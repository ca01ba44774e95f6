"""How far the paths that leave a projection are taken to go. Their effect on a mean rests on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.course import Course
from mlssa.master_equation.far_states import FarStates
from mlssa.master_equation.limits import Steps
from mlssa.master_equation.projection import extremes
from mlssa.model.enclosures import UNBOUNDED, Range, enclosures
from mlssa.model.expression import TIME, Expr, symbol

_WIDENING = 2  # times the largest counts
_LEAST_WIDENING = 10  # molecules
_POLE = 1e290  # A bound past this stands for none.


class LostPaths:
    def __init__(self, chain: Chain) -> None:
        self._chain, self._network = chain, chain.runnable.system.network
        self._furthest = np.zeros(len(chain.rows))

    def look_far(self, course: Course) -> Steps[None]:
        """From now on, they also go as far as the rate equations could lead them."""
        chain, initial = self._chain, self._chain.cascades.initial()
        states = np.vstack([initial.states, course.states])
        chances = np.append(initial.chances, np.abs(course.probabilities))
        ends = yield from FarStates(chain, chain.runnable.initial).ends(
            states, chances, course.time
        )
        self._furthest = np.nan_to_num(np.fmax.reduce(ends))

    def ranges(
        self, formulas: Sequence[Expr], states: Floats, values: dict[str, Any], time: float
    ) -> Floats:
        """Each formula's lowest and highest value, or NaN. Switches may have had any value."""
        chain, system = self._chain, self._chain.runnable.system
        lows, highs = extremes(states)
        highs = _WIDENING * (highs.clip(0) + chain.longest_jumps) + _LEAST_WIDENING
        highs = np.maximum(self._furthest, highs)
        # A count may reach 0, but a variable such as a volume keeps its sign.
        lows = lows * (chain.rows >= system.species)
        ends = zip(np.minimum(lows * _WIDENING, lows / _WIDENING), highs, strict=True)
        ranges: dict[Expr, Range] = dict(zip(map(symbol, chain.ids), ends, strict=False))
        ranges |= {symbol(id_): (0.0, 1.0) for id_ in self._network.accumulators.passage_ids}
        switches = enclosures(system.switches, {TIME: (0.0, time)}, values)
        ranges |= {name: switches[switch] for switch, name in system.layout.stand_ins.items()}
        ranges[TIME] = time, time
        for made in (self._network.assignments[event] for event in chain.events):
            kept = {id_: formula for id_, formula in made.items() if id_ in chain.ids}
            found = enclosures(kept.values(), ranges, values)
            for id_, formula in kept.items():
                both = np.array([ranges[symbol(id_)], found[formula]], float)
                both[np.abs(both) >= UNBOUNDED] = np.nan  # as with a draw that has no end
                ranges[symbol(id_)] = np.fmin.reduce(both, None), np.fmax.reduce(both, None)
        found = enclosures(formulas, ranges, values)
        bounds = np.array([found[formula] for formula in formulas], float).T
        return np.where(np.abs(bounds) < _POLE, bounds, np.nan)
