"""The rows of a path's state: species, variables, switches, time, window end, one, ranges, draws.

Variables are the ids with rate rules, and then the others that events assign, that start at
random or that keep a peak. A switch is a part of a formula that changes only at known times. The
window end, and the lowest and highest value of each variable with a rate rule, are for bounds on
the laws. The row of ones fills the unused factors of a mass-action law. The kernels rely on the
species and the variables coming first, and take the other rows from `StateLayout`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.switches import find_switches
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, Expr, symbol
from mlssa.model.network import Network

# "#" keeps these apart from any id.
WINDOW_END = symbol("#window")
UNIT = symbol("#one")


class StateLayout:
    """switch_row, draw_row: the rows of the first switch and of the first draw.
    range_rows: for each variable with a rate rule, the rows of its lowest and highest value.
    """

    def __init__(self, network: Network, drawn: Sequence[Expr]) -> None:
        self.ids = network.state_ids  # of the species and the variables
        held = [symbol(name) for name in self.ids]
        formulas = [*network.rates, *network.triggers, *network.flows.values()]
        formulas += network.peaks.values()
        self.switches = find_switches(formulas, set(held))
        self.ranges = {
            symbol(name): (symbol(f"#lowest {name}"), symbol(f"#highest {name}"))
            for name in network.rate_rules
        }
        working = [*(end for ends in self.ranges.values() for end in ends), *drawn]
        self._working = [0.0] * len(working)
        self.stand_ins = {switch: symbol(f"#switch{k}") for k, switch in enumerate(self.switches)}
        leaves = [*held, *self.stand_ins.values(), TIME, WINDOW_END, UNIT, *working]
        self.row_of = {leaf: row for row, leaf in enumerate(leaves)}
        self.time_row, self.window_row = self.row_of[TIME], self.row_of[WINDOW_END]
        self.switch_row, self.draw_row = len(held), len(leaves) - len(drawn)
        ends = [self.row_of[end] for both in self.ranges.values() for end in both]
        self.range_rows = np.array(ends, np.int32).reshape(-1, 2)

    def state(self, values: Mapping[str, Any], time: Any = 0.0) -> NDArray[np.float64]:
        """The rows that hold `values` at `time`. Arrays among them give rows × points."""
        held = [values[name] for name in self.ids]
        return np.array(np.broadcast_arrays(*held, *self._rest(values, time)), dtype=float)

    def completed(
        self, held: NDArray[np.float64], values: Mapping[str, Any], times: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Times × rows, from the species and variables that are `held` at those times."""
        states = np.empty((len(times), len(self.row_of)))
        states[:, : len(self.ids)] = held
        for row, value in enumerate(self._rest(values, times), len(self.ids)):
            states[:, row] = value
        return states

    def _rest(self, values: Mapping[str, Any], time: Any) -> list[Any]:
        """The rows after the species and the variables."""
        return [*evaluate(self.switches, values, time), time, time, 1.0, *self._working]
