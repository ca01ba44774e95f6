"""Counted work. A clock would make a seeded run unrepeatable, so costs are fixed weights.

One unit is about a nanosecond on a core with AVX-512. Narrower vectors take longer, by much the
same factor for everything but the sparse engine. The weights are approximate: they steer choices
and the sizes of chunks, so a wrong one costs time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist

from mlssa.codegen.program import Program
from mlssa.codegen.runnable import Runnable
from mlssa.runtime.launch import FEWEST_LANES

# For one lane.
ROW = 0.06  # one arithmetic pass over one row
_DRAW = 0.35  # to look at a Poisson mean, which is all that is needed if it is zero
_ATTEMPT = 1.6  # to invert that distribution, or to propose a value and test it quickly
_FULL_TEST = 3.5  # of a proposed value that the quick test leaves open
_EVENT = 1.3  # the random numbers and the clock of an exact event
_EVENT_DRAW = 150.0  # a draw in an event's assignment, which is made one lane at a time

# In passes over a row.
_UPKEEP_ROWS = 5.5  # to check, scale and store one rate or one count in a step
_CONTROL_TERM_ROWS = 1.3  # a multiply-add, and fetching its weight and row

_PASS = 45.0  # for a block as a whole, to begin any pass over its lanes
_INTERPRETING = 2.5  # times the cost of compiled code. Triggers and peaks are always interpreted.
_FLOW_STAGES = 4  # evaluations of a rate rule in each pass of an exact path
_FEWEST_FLOW_STEPS = 200  # on a path, whatever its events: a few of its variables' time scales

# For the sparse engine.
SCALAR = 2.2  # to copy one row of one path, to update one rate, or to call one law
_TREE_LEVEL = 8.5  # to search one level of the tree of sums, or to draw an event's time
_TREE_BRANCHES = 16  # `BRANCHES` in _kernels/sparse.pxi
_SPARSE_LAW_LANES = 4  # A law that is not mass action takes as long as this many lanes of a block.
# By vector width. The sparse engine is scalar, so it costs fewer units where a unit takes longer.
_SPARSE_FACTOR = {8: 1.0, 4: 0.9, 1: 0.25}

# An operation's cost, in passes over a row.
_OPERATION_ROWS = {
    **dict.fromkeys(("add", "mul", "neg", "guard", "if", "lt", "le", "eq", "min", "max"), 1),
    **dict.fromkeys(("and", "or", "not", "abs", "floor", "ceil"), 1),
    **{"snap": 2, "div": 6, "sqrt": 10, "power": 8, "exp": 15},
}
_LIBRARY_CALL_ROWS = 200  # any other operation calls the C library, one lane at a time

_CACHE_BYTES = 40_000  # A block's rows should fit the first-level cache.
_MOST_LANES = 128  # Nothing is gained by a wider block.
_FIXED_ROWS = 12  # of a block, beside its channels' and species': clocks, totals and the like
_LANE_GROUP = 16  # A pass takes whole groups of lanes: `GROUP` vectors, in _kernels/engine.pxi.
_IDLE_LANES = 1.15  # lane steps an event, since paths of a block end at different times
# In a step with more events than this, finished lanes are packed away and no longer wait for the
# others. See `COMPACT_FROM` in _kernels/lanes.pxi.
_MOST_WAITING_EVENTS = 50


class Costs:
    """The weights for one model."""

    def __init__(self, runnable: Runnable) -> None:
        system = self._system = runnable.system
        self._width = runnable.engine.VECTOR_WIDTH
        self.channels = channels = system.laws.outputs
        slowdown = 1 if runnable.compiled else _INTERPRETING
        self.laws = _program_cost(system.laws) * slowdown
        self.triggers = triggers = _program_cost(system.triggers) * _INTERPRETING
        self.flows = flows = _program_cost(system.flows) * slowdown
        peaks = _program_cost(system.peaks) * _INTERPRETING
        self._tracking = peaks + (0.0 if system.flowing else flows + ROW * system.flows.outputs)
        upkeep = ROW * _UPKEEP_ROWS
        self._leap = self.laws + triggers + flows + peaks
        self._leap += upkeep * (channels + system.species) + ROW * system.changes.entries
        self._lane_step = self.laws + _EVENT + upkeep * system.changes.width
        self._lane_step += 2 * ROW * channels  # to sum the rates, and then to search them
        self._lane_step += triggers * system.triggers_follow_state + self._tracking
        if system.thinned:  # A lane bounds its laws, and keeps a second clock for those bounds.
            self._lane_step += _program_cost(system.bounds) * slowdown + upkeep * channels + _EVENT
        if system.flowing:
            self._lane_step += _FLOW_STAGES * (flows + _EVENT * system.flows.outputs)
        lane_bytes = 8 * (2 * channels + system.species + _FIXED_ROWS)
        fitting = _CACHE_BYTES // lane_bytes // FEWEST_LANES * FEWEST_LANES
        self.lanes = max(FEWEST_LANES, min(_MOST_LANES, fitting))

    def leap_steps(self, steps: float, paths: int) -> float:
        """All but the draws. A step has one pass for the rates, and one for the counts."""
        return steps * (paths * self._leap + 2 * _PASS * math.ceil(paths / self.lanes))

    def typical_draws(self, steps: float) -> float:
        """Until a kernel has counted them, each is taken to cost two attempts."""
        return steps * self.channels * 2 * _ATTEMPT

    def mean_field_step(self) -> float:
        return self.leap_steps(1, FEWEST_LANES)

    def control(self, terms: float) -> float:
        """For one path, from the terms that it sums in all its steps."""
        return _CONTROL_TERM_ROWS * ROW * terms

    def draws(self, counted: Mapping[str, float]) -> float:
        """A leap's Poisson draws, from the kernel's counters."""
        attempts = _ATTEMPT * (counted["inversions"] + counted["quick_tests"])
        lane = _DRAW * counted["draws"] + attempts + _FULL_TEST * counted["full_tests"]
        return lane * self._width + _PASS * counted["test_rounds"] + self.event_draws(counted)

    def event_draws(self, counted: Mapping[str, float]) -> float:
        return _EVENT_DRAW * counted["event_draws"]

    def lane_passes(self, counted: Mapping[str, float], paired: bool) -> float:
        # A pair also decides which of its paths the event fires on.
        step = self._lane_step + paired * _EVENT
        steps = counted["lane_steps"] + counted.get("stiff_steps", 0)
        return steps * step + _PASS * counted["passes"]

    def integrating_propensities(self, lane_steps: float) -> float:
        """Only a path with a control does this."""
        return self.control(lane_steps * self.channels)

    def lane_path(
        self, events: float, steps: float, paths: int, paired: bool, controlled: bool
    ) -> float:
        """Predicted for one path's events, where only `paths` lanes do useful work."""
        lanes = min(self.lanes, _LANE_GROUP * math.ceil(paths / _LANE_GROUP))
        one_pass = self.lane_passes({"lane_steps": lanes, "passes": 1}, paired)
        one_pass += self.integrating_propensities(lanes) * controlled
        deviation = math.sqrt(min(events / max(steps, 1), _MOST_WAITING_EVENTS))
        # At a pause, all lanes wait for the one with the most events.
        waiting = steps * (1 + NormalDist().inv_cdf(1 - 1 / FEWEST_LANES) * deviation)
        waiting += _FEWEST_FLOW_STEPS * self._system.flowing
        return (_IDLE_LANES * events + waiting) * one_pass / min(paths, lanes)

    def lane_events(self, work: float, paths: int) -> float:
        """The events that this much work gives each of a few paths."""
        return work / self.lane_passes({"lane_steps": paths, "passes": 1}, paired=False)

    def sparse_events(self, events: float, updates: float) -> float:
        """Events and updates of laws on the sparse engine."""
        event, update = self._sparse_weights
        return (events * event + updates * update) * _SPARSE_FACTOR[self._width]

    @cached_property
    def _sparse_weights(self) -> tuple[float, float]:
        graph, channels = self._system.graph, max(self.channels, 1)
        depth = max(1, math.ceil(math.log(max(channels, 2), _TREE_BRANCHES)))
        # After a firing that may move a trigger, all are interpreted on one group of lanes.
        trigger = _PASS + _LANE_GROUP * self.triggers
        call = SCALAR + _SPARSE_LAW_LANES * self.laws / channels
        event = _TREE_LEVEL * (1 + depth) + _LANE_GROUP * self._tracking
        moving = int(graph.moves_trigger.sum()) / channels
        return event + moving * trigger, SCALAR + call * graph.needs_compiler

    def sparse_pauses(self, steps: float) -> float:
        """For one path: copying it in and out at each grid point."""
        return steps * (SCALAR * (self.channels + self._system.species) + _PASS)

    def sparse_path(self, events: float, steps: float) -> float:
        one_event = self.sparse_events(1, self._system.graph.updates_an_event)
        return (events + 1) * one_event + self.sparse_pauses(steps)


def _program_cost(program: Program) -> float:
    rows = 0
    for group in program.groups:
        operations = (op for op, _ in group.shape.instructions)
        each = 1 + sum(_OPERATION_ROWS.get(op, _LIBRARY_CALL_ROWS) for op in operations)
        rows += len(group.outputs) * each
    return ROW * rows
