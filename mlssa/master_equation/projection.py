"""A finite set of states with the jumps out of them, and the search that finds such a set."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.errors import SimulationError
from mlssa.master_equation.chain import Chain
from mlssa.master_equation.limits import PYTHON_WORK, too_large
from mlssa.model.evaluation import tabulate
from mlssa.model.expression import Expr

FIRST_STATES = 2048  # A search of this many takes about a millisecond.
LONGEST_TIME = 1e250  # No path lasts longer, or makes more jumps, so that no number overflows.
LEAST_FLOW = 1e-270  # is above what the kernels take for 0

# Work, in the units of budgets.py.
_STATE_WORK = 120  # to find a state and sort it
_JUMP_WORK = 45  # to follow one of its channels, in the search and again for the edges
_BUILD_WORK = 10 * PYTHON_WORK
_ORDERING_WORK = 60  # for each edge, to order the states and find the pattern of the factors
_FRONT_WORK = 100  # for each state, in a factorisation
_PRODUCT_WORK = 0.1
_PIVOT_WORK = 30  # for each state, in a solve
_ENTRY_WORK = 0.4
_ORDERING_BYTES = 8  # for each edge

_UNUSUAL = 2  # times its mean rate. A catalyst that is lost more slowly is taken to stay.
_SORTING_COLUMNS = 8  # More than this many cannot all have a wide range.
_WIDEST_RATIO = 1e10  # of two rates that round-off still tells apart in one sum


class Reach(NamedTuple):
    """How far a search goes; see `Search` in the kernels."""

    horizon: float
    least_flow: float
    most_states: int
    ample: float = math.inf
    trusts_seeds: bool = False
    depth: float = math.inf


def dot(weights: Floats, terms: Floats) -> Any:
    """The sum over the first axis. BLAS would round it differently on each number of threads."""
    return np.einsum("i,i...->...", weights, terms)


def extremes(states: Floats) -> Floats:
    """The lowest and the highest in each column. NumPy is slow to reduce many short rows."""
    return np.array([[column.min(), column.max()] for column in states.T]).T


def extent_of(chain: Chain, states: Floats) -> int:
    """The jumps that it takes to cross them in every direction."""
    widths = np.diff(extremes(states), axis=0) / chain.longest_jumps
    return int((np.nan_to_num(widths, posinf=0.0) + 1).sum())


def build_work(chain: Chain, states: float) -> float:
    """Of finding this many states and making their projection."""
    return _BUILD_WORK + states * (_STATE_WORK + _JUMP_WORK * len(chain.channels))


def mean_rates(chain: Chain, context: Floats, states: Floats, weights: Floats) -> Floats:
    """Each channel's."""
    with chain.explaining_faults():
        return chain.transitions(context).mean_rates(states, weights)


def search(
    chain: Chain, context: Floats, seeds: Floats, occupancy: Floats, reach: Reach
) -> tuple[Floats, bool]:
    """The `seeds` and then the states around them; and whether there was room for all."""
    if len(seeds) >= chain.most_states:
        raise too_large(len(seeds), chain.most_bytes)
    rates = mean_rates(chain, context, seeds, occupancy)
    rates, jumps = np.maximum(rates, 1 / reach.horizon), chain.transitions(context)
    searcher = chain.runnable.engine.Search(
        jumps, _directions(chain, rates), _UNUSUAL * rates, chain.ends_catalysis, reach
    )
    most = min(max(reach.most_states, len(seeds) + 1), chain.most_states)
    with chain.explaining_faults():
        return searcher.run(seeds, occupancy, max(reach.least_flow, LEAST_FLOW), most, checkpoint)


def deepest_states(chain: Chain, context: Floats, seeds: Floats, most: int) -> tuple[Floats, bool]:
    """A search that leaves out no jump, however rare. A small chain is thus found whole, with any
    trap that no guess would lead to.
    """
    with contextlib.suppress(SimulationError):  # A law need not be valid so far out.
        return search(
            chain, context, seeds, np.ones(len(seeds)), Reach(LONGEST_TIME, LEAST_FLOW, most)
        )
    return seeds, False


def _directions(chain: Chain, rates: Floats) -> Floats:
    """For each channel, the measure of its progress that all the noise disturbs least. So a slow
    reaction is judged by a total that the fast ones keep.
    """
    rates = np.maximum(rates / (rates.max(initial=0.0) or 1.0), 1 / _WIDEST_RATIO)
    noise = (chain.changes.T * rates) @ chain.changes
    ridge = np.eye(len(noise)) * (noise.diagonal().max() or 1.0) / _WIDEST_RATIO / 1e3
    found = np.linalg.solve(noise + ridge, chain.changes.T).T
    return np.ascontiguousarray(found / (found * chain.changes).sum(axis=1, keepdims=True))


def free_columns(chain: Chain, extents: Floats, most: int) -> list[int]:
    """Those that the conservation laws leave free, with the widest first."""
    rest, found = chain.changes.copy(), list[int]()
    for column in np.argsort(-extents, kind="stable")[: np.count_nonzero(extents > 0)].tolist():
        own = rest[:, column].copy()
        if (size := own @ own) > 1 / _WIDEST_RATIO:
            rest -= np.outer(own, own @ rest / size)
        elif chain.changes[:, column].any():
            continue
        if len(found := [*found, column]) == most:
            break
    return found


def _order(chain: Chain, states: Floats) -> NDArray[np.intp]:
    """States lie in lines along the widest free column, so that jumps move whole lines."""
    low, high = extremes(states)
    extents = np.nan_to_num((high - low) / chain.longest_jumps, posinf=0.0)
    key, stride = np.zeros(len(states)), 1.0
    for column in free_columns(chain, extents, _SORTING_COLUMNS):
        key += (states[:, column] - low[column]) * stride
        stride *= high[column] - low[column] + 1
    return np.argsort(key)


class Projection:
    """places: where each of the `found` states now stands.
    start, target, channel, rate: each state's first edge, and what each edge has. Its target is -1
        where it leaves the projection.
    share: the chance of each edge's outcome, in a chain with events.
    total, leak: each state's rate of leaving, and of leaving the projection.
    """

    def __init__(self, chain: Chain, context: Floats, found: Floats, seeds: int) -> None:
        self.chain, self.context, self.engine = chain, context, chain.runnable.engine
        order = _order(chain, found)
        self.states, self.size = found.take(order, axis=0), len(found)
        self.places = np.empty(seeds, np.intp)
        self.places[order[order < seeds]] = np.flatnonzero(order < seeds)
        self._jumps, most = chain.transitions(context), chain.most_states * len(chain.channels)
        with chain.explaining_faults():
            if not (edges := self._jumps.edges(self.states, most, checkpoint)):
                raise too_large(self.size, chain.most_bytes)
        self.start, self.target, self.channel, self.rate, self.share = edges
        self.total, self.leak = self.sums(self.rate)

    def placed(self, of_seeds: Floats) -> Floats:
        vector = np.zeros(self.size)
        vector[self.places] = of_seeds
        return vector

    def sums(self, rate: Floats) -> tuple[Floats, Floats]:
        return self.engine.sum_by_state(self.start, self.target, rate)

    def rate_at(self, time: float) -> Floats:
        self._jumps.set_time(self.chain.runnable.system.time_row, time)
        with self.chain.explaining_faults():
            rate: Floats = self._jumps.edge_rates(self.states, self.start, self.channel)
        return rate if self.share is None else rate * self.share

    @cached_property
    def values(self) -> dict[str, Any]:
        return self.chain.values(self.states, self.context)

    def evaluated(self, formulas: Sequence[Expr]) -> Floats:
        """Formulas × states."""
        return tabulate(formulas, self.values, self.size)

    @cached_property
    def source(self) -> NDArray[np.int32]:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.start))

    def effects(self, occupancy: Floats, adjoint: Floats) -> Floats:
        """How much a result gains for each unit of each edge's rate."""
        source = self.source
        return occupancy[source] * (np.append(adjoint, 0.0)[self.target] - adjoint[source])

    @cached_property
    def diagonals(self) -> Any:
        return self.engine.Diagonals(self.start, self.target)

    @cached_property
    def backward_diagonals(self) -> Any:
        return self.engine.Diagonals(self.start, self.target, True)

    @cached_property
    def component(self) -> NDArray[np.int32]:
        return self.engine.strong_components(self.start, self.target)

    @cached_property
    def crosses(self) -> NDArray[np.bool_]:
        """Whether each edge leaves its component."""
        return np.append(self.component, -1)[self.target] != self.component[self.source]

    @cached_property
    def elimination(self) -> Any:
        edges = self.start, self.target, self.component
        fronts = self.engine.dissect(self.states, self.chain.longest_jumps, *edges, checkpoint)
        return self.engine.Elimination(*edges, *fronts)

    @property
    def can_factorise(self) -> bool:
        held = self.size * self.chain.bytes_a_state + _ORDERING_BYTES * len(self.target)
        return bool(held + self.elimination.memory <= self.chain.most_bytes)

    @property
    def ordering_work(self) -> float:
        """It is 0 once the states have been ordered."""
        return ("elimination" not in vars(self)) * (
            4 * PYTHON_WORK + _ORDERING_WORK * (len(self.target) + self.size)
        )

    @property
    def factoring_work(self) -> float:
        products = float(self.elimination.products)
        return PYTHON_WORK + _FRONT_WORK * self.size + _PRODUCT_WORK * products + self.solving_work

    @property
    def solving_work(self) -> float:
        entries = float(self.elimination.entries)
        return PYTHON_WORK / 4 + _PIVOT_WORK * self.size + _ENTRY_WORK * entries
