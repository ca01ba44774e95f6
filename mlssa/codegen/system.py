"""A network lowered to programs and index tables. It holds no values, so it is made once."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import load_engine
from mlssa.codegen.events import EventTables
from mlssa.codegen.features import ModelFeature
from mlssa.codegen.graph import Graph
from mlssa.codegen.laws import (
    Product,
    as_product,
    curved_parts,
    guarded,
    never_negative,
    with_clocks_ahead,
    with_conversions_gathered,
    with_equality_in_reach,
    without_falling_factors,
)
from mlssa.codegen.layout import WINDOW_END, StateLayout
from mlssa.codegen.program import Program, Shape
from mlssa.codegen.sparsity import FactorPattern, LaneJacobian, Slopes
from mlssa.codegen.stoichiometry import Changes
from mlssa.codegen.switches import moment_of
from mlssa.model.calculus import derivative
from mlssa.model.expression import (
    JUMPING,
    ONE,
    STAIRS,
    TIME,
    ZERO,
    Expr,
    add,
    dependents,
    node,
    piece_of,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from mlssa.model.functions import call
from mlssa.model.influence import Influence
from mlssa.model.instants import EARLY, LATE
from mlssa.model.intervals import bounds
from mlssa.model.network import Network

# Large networks keep the channels that consume one species side by side, for the caches' sake.
_SORTED_FROM = 256


@dataclass(frozen=True)
class _Channel:
    origin: int  # its place among the model's reactions
    change: dict[str, int]
    law: Expr
    product: Product | None  # if the law is still this product
    may_be_negative: bool = False
    kind: str = "forward"  # or "backward", as in the influence graph

    def rate(self) -> Expr:
        rate = guarded(self.law, self.product, self.change)
        if rate is self.law or not self.may_be_negative:
            return rate
        # No guard may hide a negative law, which has to be reported.
        return node("if", node("lt", self.law, ZERO), self.law, rate)


def _timed_equalities(network: Network) -> bool:
    """Whether a trigger equates the time with what depends on the state, as in `time == next`."""
    triggers = network.inline(event.trigger for event in network.events)
    return any(
        TIME in walk(part.args, stop=lambda arg: arg.op in STAIRS)
        and not set(network.state_ids).isdisjoint(symbols_in(part))
        for part in walk(triggers)
        if part.op == "eq"
    )


class System:
    """`negative` names the values below zero, which decide what laws may turn negative.

    flows: the rate rules, whose variables are in `flow_rows`.
    peaks: the formulas whose largest values are kept in `peak_rows`.
    timed: whether any formula reads the time other than through a switch.
    has_timers: whether a trigger reads it in that way, as in `time >= last + period`.
    flowing: whether exact paths need a solver for the flows. Integrals of step functions do not.
    thinned: whether it is `timed` or `flowing`, so that rates may change between firings.
    forced: whether it may go on changing with the time for ever.
    driven: whether it is `forced` or `flowing`, so that no path comes to rest.
    """

    def __init__(self, network: Network, negative: frozenset[str]) -> None:
        self.network = network
        self.species_row = {name: row for row, name in enumerate(network.species)}
        self.events = EventTables(network)
        self.layout = layout = StateLayout(network, self.events.drawn)
        self.species, self.switches = len(network.species), layout.switches
        self.variable_ids = layout.ids[self.species :]
        self.variables = len(self.variable_ids)
        self.row_of, self.time_row = layout.row_of, layout.time_row

        laws, triggers, flows, peaks = (
            with_conversions_gathered(substitute(formulas, layout.stand_ins), self.row_of)
            for formulas in (
                network.rates, network.triggers, network.flows.values(), network.peaks.values()
            )
        )  # fmt: skip
        self._peaks, self.peaks = dict(zip(network.peaks, peaks, strict=True)), self.program(peaks)
        self.peak_rows = np.array([self.row_of[symbol(name)] for name in network.peaks], np.int32)
        if flows:
            triggers = with_equality_in_reach(triggers, layout.ranges.__contains__)
            flows = with_clocks_ahead(dict(zip(layout.ranges, flows, strict=True)), triggers)
        own = len(triggers) - len(network.accumulators.passages)  # The rest are 0 or 1 already.
        triggers[:own] = [node("or", trigger, ZERO) for trigger in triggers[:own]]
        channels = self._channels(laws, negative)
        if len(channels) > _SORTED_FROM:
            channels.sort(
                key=lambda c: min(
                    (self.species_row[s] for s, n in c.change.items() if n < 0), default=0
                )
            )
        self.trigger_formulas, self.triggers = triggers, self.program(triggers)
        read = {leaf for leaf in walk(triggers) if leaf in self.row_of}
        self._watched = [self.species_row[s.value] for s in read if s.value in self.species_row]
        self.triggers_follow_state = bool(self._watched or read & {TIME, *layout.ranges})
        self.has_timers = not {EARLY, LATE}.isdisjoint(walk(triggers))
        self.event_values = self.program(self.events.formulas)
        self.draw_arguments = self.program(self.events.arguments)
        self._use(channels, dict(zip(network.flows, flows, strict=True)))

    def _use(
        self, channels: list[_Channel], flows: dict[str, Expr], whole: System | None = None
    ) -> None:
        """Set everything that depends on the channels and rate rules in use. The programs get the
        shapes of the `whole` system, and so run on its kernel.
        """
        self._used, triggers = channels, self.trigger_formulas
        laws, bounds, rules = whole.compiled_shapes if whole else ((), (), ())
        self.flow_formulas, self.flows = flows, Program(list(flows.values()), self.row_of, rules)
        self.flow_rows = np.array([self.row_of[symbol(name)] for name in flows], np.int32)
        self.origins = [channel.origin for channel in channels]
        self.changes = Changes([c.change for c in channels], self.species_row)
        self.rates = [channel.rate() for channel in channels]
        self._products = [
            c.product if rate is c.law else None
            for c, rate in zip(channels, self.rates, strict=True)
        ]
        self.laws = Program(self.rates, self.row_of, laws)
        smooth = TIME in walk(flows.values())
        formulas = *(c.law for c in channels), *triggers, *self._peaks.values()
        self.timed = smooth or TIME in walk(formulas)
        self.flowing = smooth or not flows.keys() <= set(self.network.accumulators.integrals)
        self.thinned = self.timed or self.flowing
        self.forced = self.timed or not all(map(moment_of, self.switches))
        self.driven = self.forced or self.flowing
        limits = self._bounds(channels, triggers) if self.thinned else []
        self.bounds = Program(limits, self.row_of, bounds)
        integrands = [] if self.flowing else list(flows.values())
        counted = dependents(integrands, lambda part: part.value in self.species_row)
        present = {
            ModelFeature.EVENTS: self.network.events,
            ModelFeature.SWITCHES: self.switches,
            ModelFeature.SMOOTH_TIME: self.timed,
            ModelFeature.TIMED_EQUALITIES: self.has_timers and _timed_equalities(self.network),
            ModelFeature.RATE_RULES: self.flowing,
            ModelFeature.DELAYS: self.events.queues,
            ModelFeature.PEAKS: self._peaks,
            ModelFeature.INTEGRALS: integrands,
            ModelFeature.CURVED_INTEGRALS: curved_parts(counted),
        }
        self.features = frozenset(feature for feature, has in present.items() if has)

    @property
    def peaks_flow(self) -> bool:
        """Whether the formula of a peak changes between firings."""
        return not {TIME, *self.layout.ranges}.isdisjoint(walk(self._peaks.values()))

    @property
    def compiled_shapes(self) -> tuple[list[Shape], list[Shape], list[Shape]]:
        """Plain integrals are left to the interpreter, so that they need no kernel of their own."""
        return self.laws.shapes, self.bounds.shapes, self.flows.shapes if self.flowing else []

    @property
    def other_formulas(self) -> list[Expr]:
        """All but the laws that it evaluates, with the switches in them as they were written."""
        network, events = self.network, self.events
        flows = (network.flows[name] for name in self.flow_formulas)
        peaks = network.peaks.values()
        return [*network.triggers, *events.formulas, *events.arguments, *flows, *peaks]

    def program(self, formulas: Sequence[Expr]) -> Program:
        return Program(formulas, self.row_of)

    @cached_property
    def influence(self) -> Influence:
        """The network's graph, with only the channels that this system has."""
        return self.influence_through(self._used)

    def influence_through(self, firing: Iterable[object]) -> Influence:
        """The same, with only the channels for which `firing` is true."""
        kept = {(c.kind, c.origin) for c, fires in zip(self._used, firing, strict=True) if fires}
        return self.network.influence.only(
            lambda link: not link.is_channel or (link.kind, link.place) in kept
        )

    def channels_affecting(self, formulas: Iterable[Expr]) -> NDArray[np.bool_]:
        ids = self.influence.upstream(formulas)
        return np.array([not ids.isdisjoint(channel.change) for channel in self._used], bool)

    def upstream_of(self, ids: Iterable[str]) -> System:
        """A copy with only the changes that can affect these ids, an event or a peak."""
        events = *self.trigger_formulas, *self.events.formulas, *self.events.arguments
        needed = self.influence.upstream([*map(symbol, ids), *events, *self._peaks.values()])
        if needed.issuperset(self.flow_formulas) and all(
            needed.issuperset(channel.change) for channel in self._used
        ):
            return self
        channels = [
            replace(channel, change={id_: n for id_, n in channel.change.items() if id_ in needed})
            for channel in self._used
            if not needed.isdisjoint(channel.change)
        ]
        part = copy.copy(self)
        for cached in ("flow_jacobian", "graph", "influence", "recrossing"):
            vars(part).pop(cached, None)
        part._use(channels, {k: v for k, v in self.flow_formulas.items() if k in needed}, self)
        return part

    def _channels(self, laws: list[Expr], negative: frozenset[str]) -> list[_Channel]:
        """One channel for each reaction, and under "reverse" another for each that may need it."""
        varying = dependents(laws, self.row_of.__contains__)
        products = [as_product(law, varying) for law in laws]
        policy = self.network.negative_rates
        signs = [without_falling_factors(p, self.species_row) for p in products]
        safe = self._never_negative(signs, negative)
        channels, reverses = [], []
        for origin, (product, change) in enumerate(
            zip(products, self.network.changes, strict=True)
        ):
            law = product.formula()
            if signs[origin] in safe or policy == "error":
                channels.append(_Channel(origin, change, law, product, signs[origin] not in safe))
                continue
            channels.append(_Channel(origin, change, node("max", law, ZERO), None))
            if policy == "reverse":
                backward = self.network.reverse_change(change)
                rate = node("max", -law, ZERO)
                reverses.append(_Channel(origin, backward, rate, None, kind="backward"))
        return channels + reverses

    def _never_negative(self, laws: list[Expr], negative: frozenset[str]) -> set[Expr]:
        pairs = [pair for assignments in self.network.assignments for pair in assignments.items()]
        random = self.network.random_initial
        pairs += zip(random, self.network.inline(random.values()), strict=True)
        values = [value for _, value in pairs]
        unsafe = {*negative, *self.network.rate_rules} | {
            name.value for switch, name in self.layout.stand_ins.items() if len(switch.args) == 1
        }
        while True:
            safe = never_negative([*laws, *values], unsafe)
            spoiled = {n for (n, _), value in zip(pairs, values, strict=True) if value not in safe}
            spoiled -= self.species_row.keys()
            if spoiled <= unsafe:
                return safe
            unsafe |= spoiled

    def _bounds(self, channels: list[_Channel], triggers: list[Expr]) -> list[Expr]:
        """Each rate's highest value in the window; whether a trigger may change in it; whether
        each rate rule may jump, which could hide a short pulse from the solver; and whether a peak
        may lie within it.
        """
        window = TIME, WINDOW_END, self.layout.ranges
        highest = [high for _, high in bounds([c.law for c in channels], *window)]
        rates = [guarded(high, None, c.change) for c, high in zip(channels, highest, strict=True)]
        jumps = filter(None, (self.smooth_thresholds([f]) for f in self.flow_formulas.values()))
        peaks = (self._may_peak(symbol(name), of) for name, of in self._peaks.items())
        return [*rates, *map(self.may_change, (triggers, *jumps)), *filter(None, peaks)]

    def _may_peak(self, peak: Expr, formula: Expr) -> Expr | None:
        """Whether it might turn or jump above its `peak` so far, so that the window's ends miss
        that. None if it does not move between firings.
        """
        speeds = {TIME: ONE, **{symbol(name): rate for name, rate in self.flow_formulas.items()}}
        if not (moving := dependents([formula], speeds.__contains__)):
            return None
        leaves = (leaf for leaf in speeds if leaf in moving)
        slope = add(*(derivative(formula, leaf) * speeds[leaf] for leaf in leaves))
        wraps = [piece_of(p) for p in walk([formula]) if p in moving and p.op in JUMPING]
        ((_, highest),) = bounds([formula], TIME, WINDOW_END, self.layout.ranges)
        higher = node("lt", peak + load_engine().RATE_RULE_TOLERANCE * node("abs", peak), highest)
        return node("and", self.may_change([node("lt", slope, ZERO), *wraps]), higher)

    def may_change(self, steps: list[Expr]) -> Expr:
        """Whether any of these steps might jump, within the window and the variables' ranges."""
        ranges = bounds(steps, TIME, WINDOW_END, self.layout.ranges)
        return call("or", [node("lt", low, high) for low, high in ranges if low is not high])

    def smooth_thresholds(self, formulas: Iterable[Expr]) -> list[Expr]:
        """The steps in them that the time, or else one variable with a rate rule, can reach."""
        moving = {TIME, *self.layout.ranges}
        steps = (part for part in walk(formulas) if part.op in STAIRS)
        return [step for step in steps if len(moving.intersection(walk([step]))) == 1]

    @cached_property
    def flow_jacobian(self) -> LaneJacobian:
        rows = np.append(self.flow_rows, self.time_row)
        slopes = Slopes.of(self.flows, rows)
        pattern = FactorPattern(slopes.formulas, slopes.columns, self.flows.outputs)
        terms = slopes.places, pattern.places, np.ones(len(slopes.places))
        return LaneJacobian(self.flows, rows, slopes, terms, pattern)

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.laws, self._products, self.row_of, self.changes, self._watched)

    @cached_property
    def recrossing(self) -> list[str]:
        """The species that may go to and fro across a trigger whose event adds up, as `n = n + 1`
        does, and leaves the trigger as it is. A leap of any length would miss most of its firings.
        """
        found = set[str]()
        for trigger, made in zip(self.trigger_formulas, self.network.assignments, strict=True):
            read = symbols_in(trigger)
            if made.keys() & symbols_in(*made.values()) and made.keys().isdisjoint(read):
                found.update(read)
        changes = [pair for channel in self._used for pair in channel.change.items()]
        both = {name for name, n in changes if n > 0} & {name for name, n in changes if n < 0}
        return sorted(found & both, key=self.species_row.__getitem__)

    @cached_property
    def reset_rows(self) -> NDArray[np.intp]:
        """The species that some event sets without regard to their own count."""
        pairs = (pair for made in self.network.assignments for pair in made.items())
        names = {name for name, value in pairs if name not in symbols_in(value)}
        return np.array([row for name, row in self.species_row.items() if name in names], np.intp)
