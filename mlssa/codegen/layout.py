"""The rows of a path's state: species, variables, switches, time, window end, one.

Variables are the other ids that events assign. A switch is a part of a formula that changes only
at known times. The window end is for bounds on laws that vary in time, and the row of ones fills
the unused factors of a mass-action law. `_kernels/tables.pxi` relies on this order.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.switches import find_switches
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, symbol
from mlssa.model.network import Network

# "#" keeps these apart from any id.
WINDOW_END, UNIT = symbol("#window"), symbol("#one")


class StateLayout:
    def __init__(self, network: Network) -> None:
        self.ids = network.state_ids  # of the species and the variables
        held = [symbol(name) for name in self.ids]
        self.switches = find_switches([*network.rates, *network.triggers], set(held))
        self.stand_ins = {switch: symbol(f"#switch{k}") for k, switch in enumerate(self.switches)}
        leaves = _in_order(held, self.stand_ins.values(), TIME, WINDOW_END, UNIT)
        self.row_of = {leaf: row for row, leaf in enumerate(leaves)}

    def state(self, values: Mapping[str, Any], time: Any = 0.0) -> NDArray[np.float64]:
        """The rows that hold `values` at `time`. Arrays among them give rows × points."""
        held = [values[name] for name in self.ids]
        rows = _in_order(held, evaluate(self.switches, values, time), time, time, 1.0)
        return np.array(np.broadcast_arrays(*rows), dtype=float)

    def completed(
        self, held: NDArray[np.float64], values: Mapping[str, Any], times: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Times × rows, from the species and variables that are `held` at those times."""
        states = np.empty((len(times), len(self.row_of)))
        states[:, : len(self.ids)] = held
        rest = _in_order((), evaluate(self.switches, values, times), times, times, 1.0)
        for row, value in enumerate(rest, len(self.ids)):
            states[:, row] = value
        return states


def _in_order(
    held: Iterable[Any], switches: Iterable[Any], time: Any, window_end: Any, one: Any
) -> list[Any]:
    return [*held, *switches, time, window_end, one]
