"""Counted work. A clock would make a seeded run unrepeatable, so costs are fixed weights.

One unit is about a nanosecond on a core with AVX-512. Narrower vectors take longer, by much the
same factor for everything but the sparse engine. The weights are approximate: they steer choices
and the sizes of chunks, so a wrong one costs time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

from mlssa.codegen.program import Program
from mlssa.codegen.runnable import Runnable
from mlssa.runtime.launch import FEWEST_LANES

# For one lane.
ROW = 0.06  # one arithmetic pass over one row
# A Poisson draw, by the branches that _kernels/poisson.pxi counts.
_DRAW, _INVERSION, _INVERSION_TERM, _QUICK_TEST, _FULL_TEST = 0.35, 0.9, 0.1, 1.3, 4.0
_FULL_TEST_SHARE = 0.3  # assumed of the draws, until a kernel has counted them
# An exact event: its draws, each channel searched, each count changed, and sharing it in a pair.
_EVENT, _EVENT_CHANNEL, _EVENT_ENTRY, _SHARING = 1.3, 0.11, 0.35, 0.9

# Passes over rows, beside those of the laws.
_LEAP_CHANNEL_ROWS = 5  # to check a rate, scale it to the step, and move its draw
_LEAP_ENTRY_ROWS = 1.5  # to apply one entry of the stoichiometry
_LEAP_SPECIES_ROWS = 5  # to sum a count's change, apply it, clamp it and check it
_PAIR_CHANNEL_ROWS = 0.5  # to compare a rate with the partner's, within the pass that sums them
_THINNING_CHANNEL_ROWS, _THINNING_ROWS = 4, 40  # to test a bound, and to keep a lane's window
_CONTROL_TERM_ROWS = 1.3  # a multiply-add, and fetching its weight and row
_TRIGGER_FACTOR = 3  # triggers are interpreted, and then compared with their last values

# A rate rule on an exact path is evaluated four times a pass, beside the passes that fit its cubic.
_FLOW_STAGES, _FLOW_ROWS = 4, 60
_FEWEST_FLOW_STEPS = 200  # on a path, whatever its events: a few of its variables' time scales
_EVENT_DRAW = 150.0  # by inversion, one lane at a time

# For a block as a whole: a round of rejection tests, a pass of exact events, and a grid step.
_TEST_ROUND, _PASS, _STEP = 50.0, 45.0, 90.0

# For the sparse engine: an event, each level of the tree that it searches, and each law updated.
_SPARSE_EVENT, _SPARSE_LEVEL, _SPARSE_UPDATE = 9.0, 8.0, 2.2
# A law that is not mass action takes a call, and the time of this many lanes of a block.
_SPARSE_CALL, _SPARSE_LAW_LANES = 1.5, 4
# After a firing that may move a trigger, the state is copied out and all triggers are interpreted.
_SPARSE_TRIGGER, _SPARSE_TRIGGER_LANES = 30, 16
_SPARSE_COPY, _SPARSE_PAUSE = 2.5, 30  # at a grid point: each row in and out, and the rest
_TREE_BRANCHES = 16  # `BRANCHES` in _kernels/sparse.pxi
# By vector width. The sparse engine is scalar, so it costs fewer units where a unit takes longer.
_SPARSE_FACTOR = {8: 1.0, 4: 0.9, 1: 0.25}

# An operation's cost, in passes over a row.
_OPERATION_ROWS = {
    **dict.fromkeys(("add", "mul", "neg", "guard", "if", "lt", "le", "eq", "min", "max"), 1),
    **dict.fromkeys(("and", "or", "not", "abs", "floor", "ceil"), 1),
    **{"snap": 2, "div": 6, "sqrt": 10, "power": 8, "exp": 15},
}
_LIBRARY_CALL_ROWS = 200  # any other operation calls the C library, one lane at a time

# A block's rows should fit the first-level cache, and beyond this many lanes nothing is gained.
_CACHE_BYTES, _MOST_LANES = 40_000, 128
_FIXED_ROWS = 12  # of a block, beside its channels' and species': clocks, totals and the like
_INTERPRETING = 2.5  # times the cost of compiled laws
_IDLE_LANES = 1.15  # lane steps an event, since paths of a block end at different times
_LANE_GROUP = 16  # a pass takes whole groups of lanes: `GROUP` vectors, in _kernels/engine.pxi
# At a pause, lanes wait for the one with the most events, which is about this many standard
# deviations above the mean. In a step with more events than the second number, finished lanes are
# packed away (`COMPACT_FROM` in _kernels/lanes.pxi), so the wait is taken to grow no further.
_SLOWEST_LANE_DEVIATIONS, _MOST_WAITING_EVENTS = 2, 50


class Costs:
    """The weights for one model."""

    def __init__(self, runnable: Runnable) -> None:
        system = self._system = runnable.system
        self._width = runnable.engine.VECTOR_WIDTH
        self.channels = channels = system.laws.outputs
        slowdown = 1 if runnable.compiled else _INTERPRETING
        self.laws = _program_cost(system.laws) * slowdown
        self.triggers = triggers = _program_cost(system.triggers) * _TRIGGER_FACTOR
        flows = _program_cost(system.flows) * slowdown
        peaks = _program_cost(system.peaks) * _TRIGGER_FACTOR
        self._tracking = peaks + (0.0 if system.flowing else flows + ROW * system.flows.outputs)
        self._leap = self.laws + triggers + flows + peaks
        self._leap += ROW * (
            _LEAP_CHANNEL_ROWS * channels
            + _LEAP_ENTRY_ROWS * system.changes.entries
            + _LEAP_SPECIES_ROWS * system.species
        )
        self._lane_step = self.laws + _EVENT + _EVENT_CHANNEL * channels
        self._lane_step += _EVENT_ENTRY * system.changes.width
        self._lane_step += triggers * system.triggers_follow_state + self._tracking
        if system.thinned:
            thinning = ROW * (_THINNING_CHANNEL_ROWS * channels + _THINNING_ROWS)
            self._lane_step += _program_cost(system.bounds) * slowdown + thinning
        if system.flowing:
            self._lane_step += _FLOW_STAGES * flows + ROW * _FLOW_ROWS * system.flows.outputs
        lane_bytes = 8 * (2 * channels + system.species + _FIXED_ROWS)
        fitting = _CACHE_BYTES // lane_bytes // FEWEST_LANES * FEWEST_LANES
        self.lanes = max(FEWEST_LANES, min(_MOST_LANES, fitting))

    def leap_steps(self, steps: float, paths: int) -> float:
        """All but the draws."""
        return steps * (paths * self._leap + _STEP * math.ceil(paths / self.lanes))

    def typical_draws(self, steps: float) -> float:
        return steps * self.channels * (_DRAW + _QUICK_TEST + _FULL_TEST_SHARE * _FULL_TEST)

    def mean_field_step(self) -> float:
        return self.leap_steps(1, FEWEST_LANES)

    def control(self, terms: float) -> float:
        """For one path, from the terms that it sums in all its steps."""
        return _CONTROL_TERM_ROWS * ROW * terms

    def draws(self, counted: Mapping[str, float]) -> float:
        """A leap's Poisson draws, from the kernel's counters."""
        return (
            (
                _DRAW * counted["draws"]
                + _INVERSION * counted["inversions"]
                + _INVERSION_TERM * counted["inversion_terms"]
                + _QUICK_TEST * counted["quick_tests"]
                + _FULL_TEST * counted["full_tests"]
            )
            * self._width
            + _TEST_ROUND * counted["test_rounds"]
            + self.event_draws(counted)
        )

    def event_draws(self, counted: Mapping[str, float]) -> float:
        return _EVENT_DRAW * counted["event_draws"]

    def lane_passes(self, counted: Mapping[str, float], paired: bool) -> float:
        step = self._lane_step + paired * (_SHARING + _PAIR_CHANNEL_ROWS * ROW * self.channels)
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
        waiting = steps * (1 + _SLOWEST_LANE_DEVIATIONS * deviation)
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
        trigger = _SPARSE_TRIGGER + _SPARSE_TRIGGER_LANES * self.triggers
        call = _SPARSE_CALL + _SPARSE_LAW_LANES * self.laws / channels
        event = _SPARSE_EVENT + _SPARSE_LEVEL * depth + _SPARSE_TRIGGER_LANES * self._tracking
        moving = int(graph.moves_trigger.sum()) / channels
        return event + moving * trigger, _SPARSE_UPDATE + call * graph.needs_compiler

    def sparse_pauses(self, steps: float) -> float:
        """For one path: copying it in and out at each grid point."""
        return steps * (_SPARSE_COPY * (self.channels + self._system.species) + _SPARSE_PAUSE)

    def sparse_path(self, events: float, steps: float) -> float:
        one_event = self.sparse_events(1, self._system.graph.updates_an_event)
        return (events + 1) * one_event + self.sparse_pauses(steps)


def _program_cost(program: Program) -> float:
    return ROW * sum(
        len(group.outputs)
        * (
            1
            + sum(_OPERATION_ROWS.get(op, _LIBRARY_CALL_ROWS) for op, _ in group.shape.instructions)
        )
        for group in program.groups
    )
