"""What the hybrid kernel needs to know of a system, beyond the laws and the changes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.codegen.laws import curved_parts, never_negative
from mlssa.codegen.program import Program
from mlssa.codegen.sparsity import LaneJacobian, Slopes
from mlssa.codegen.system import System
from mlssa.deterministic.jacobian import TooDense, jacobian_tables
from mlssa.model.expression import COMPARISONS, ZERO, Expr, dependents, symbol, symbols_in, walk
from mlssa.sampling.schemes.fast_species import FastSpecies

Indices = NDArray[np.int32]

_MOST_ENTRIES = 100_000  # A pair keeps four copies of the factors on every lane: 130 MB at most.

_made: WeakKeyDictionary[System, HybridTables | None] = WeakKeyDictionary()


class HybridTables(LaneJacobian):
    """The Jacobian has the slopes of the laws by the species that can change.

    scarcity: each species' threshold, as a multiple of the level's.
    watched: the species that triggers read.
    watched_together: for each, the most species that one of its comparisons reads.
    comparisons: those near which steps are short.
    consuming: the channels that use up a species.
    reading: the events whose effect depends on a count that reactions change.
    jumps: whether any law jumps as a count passes some value other than zero.
    curved: the species that change, and are read by a law that is not linear in the counts.
    flow_jacobian: the same as the Jacobian, for the rate rules.
    read_by_flows, read_by_events: whether one of those reads each species.
    fragile: the variables whose fast fluctuations may matter beyond their own variance.
    fast: what may be done about scarce species that turn over fast.
    """

    def __init__(self, system: System) -> None:
        # With a costlier factorisation, a path of a few hundred steps would take seconds.
        jacobian, laws = jacobian_tables(system, NEGLIGIBLE_WORK), system.laws
        if len(jacobian.pattern.columns) > _MOST_ENTRIES:
            raise TooDense
        self.places = laws.places
        start, _, change = system.changes.by_species
        moves = np.zeros(len(system.row_of), bool)
        moves[: system.species] = np.diff(start) > 0
        flows = list(system.flow_formulas.values()) * system.flowing
        moves[system.flow_rows] = system.flowing

        rows, pattern = np.arange(jacobian.size), jacobian.pattern
        super().__init__(laws, rows, _slopes(laws, rows, moves), jacobian.terms, pattern)
        terms = *jacobian.flow_terms, np.ones(len(jacobian.flow_terms[0]))
        slopes = _slopes(system.flows, rows, moves & system.flowing)
        self.flow_jacobian = LaneJacobian(system.flows, rows, slopes, terms, pattern)
        self.read_by_flows = _flags(system, _rows(system, flows))

        self.scarcity = np.ones(system.species + 1)
        np.maximum.at(self.scarcity, np.repeat(np.arange(system.species), np.diff(start)), -change)
        self.scarcity[_rows(system, _counted_exactly(system))] = math.inf
        watched = _rows(system, system.trigger_formulas)
        self.watched = watched[moves[watched]]
        self.comparisons = system.program(comparisons := _comparisons(system))
        together = np.ones(system.species)
        for read in (_rows(system, [each]) for each in comparisons):
            together[read] = np.maximum(together[read], moves[read].sum())
        self.watched_together = together[self.watched]
        uses_up = (system.changes.padded[1] < 0).any(axis=1)
        self.consuming = np.flatnonzero(uses_up).astype(np.int32)
        by_event = [_rows(system, each) for each in _read_by_events(system)]
        self.read_by_events = _flags(system, chain(*by_event))
        reads = [moves[each].any() for each in by_event]
        self.reading, row_of = np.flatnonzero(reads).astype(np.int32), system.row_of
        varying = dependents(
            [*system.rates, *flows], lambda part: part in row_of and moves[row_of[part]]
        )
        curved = _rows(system, bent := curved_parts(varying))
        self.curved = curved[moves[curved]]
        self.jumps = any(map(_jumps, varying - set(map(_sign_test, system.rates))))
        laws_alone = [rate.args[2] if _sign_test(rate) else rate for rate in system.rates]
        self.fast = FastSpecies(system, laws_alone, flows, self.watched.tolist(), self.slopes)
        self.fragile = _fragile(system, bent)


def hybrid_tables(system: System) -> HybridTables | None:
    """None if the network is too densely connected for hybrid paths."""
    if system not in _made:
        try:
            _made[system] = HybridTables(system) if system.graph.is_practical else None
        except TooDense:
            _made[system] = None
    return _made[system]


def _slopes(program: Program, rows: NDArray, moves: NDArray[np.bool_]) -> Slopes:
    slopes = Slopes.of(program, rows)
    return Slopes(*(each[moves[slopes.columns]] for each in slopes))


def _flags(system: System, rows: Iterable[int]) -> Indices:
    """For each species, whether it is one of these."""
    flags = np.zeros(system.species + 1, np.int32)
    flags[list(rows)] = 1
    return flags


def _fragile(system: System, curved: list[Expr]) -> Indices:
    """An event or a switch may read any variable, or stop it."""
    read = set(symbols_in(*curved))
    abrupt = bool(system.network.events or system.switches)
    names = [name for name in system.flow_formulas if system.flowing and (abrupt or name in read)]
    return np.array([system.row_of[symbol(name)] for name in names], np.int32)


def _rows(system: System, formulas: list[Expr]) -> Indices:
    rows = system.species_row
    return np.array(sorted({rows[n] for n in symbols_in(*formulas) if n in rows}), np.int32)


def _read_by_events(system: System) -> Iterator[list[Expr]]:
    """To set a count is to read it, since the event's effect is the difference. A dose does not."""
    network = system.network
    for event, made in zip(network.events, network.assignments, strict=True):
        formulas = network.inline([event.priority or ZERO, event.delay or ZERO])
        for name, value in made.items():
            own, terms = symbol(name), list(value.args if value.op == "add" else [value])
            terms.remove(own) if own in terms else terms.append(own)
            formulas += terms
        yield formulas


def _counted_exactly(system: System) -> list[Expr]:
    """Tests for a remainder, or for one count but zero, which a leap would step over. And triggers
    whose every crossing counts.
    """
    parts = walk([*system.rates, *system.trigger_formulas, *system.flow_formulas.values()])
    tests = [p for p in parts if p.op == "rem" or (p.op == "eq" and not _tests_for_none(p))]
    return [*tests, *map(symbol, system.recrossing)]


def _tests_for_none(comparison: Expr) -> bool:
    """Whether it changes only where counts reach zero, and so are scarce."""
    sides = list(comparison.args)
    return ZERO in sides and never_negative(sides, ()).issuperset(sides)


def _comparisons(system: System) -> list[Expr]:
    """With those of a rate rule's variable in any law or rule, which may hold only briefly."""
    formulas = [*system.rates, *system.flow_formulas.values()] * system.flowing
    smooth = dependents(formulas, system.layout.ranges.__contains__)
    smooth -= set(map(_sign_test, system.rates))
    windows = [part for part in walk(formulas) if part.op in COMPARISONS and part in smooth]
    if not system.triggers_follow_state:
        return windows
    triggers = system.trigger_formulas
    varying = dependents(triggers, system.row_of.__contains__)
    found = [part for part in walk(triggers) if part.op in COMPARISONS and part in varying]
    return (found or triggers) + windows


def _sign_test(rate: Expr) -> Expr | None:
    """The comparison that was added to report a negative law. It is no jump of the law itself."""
    reports = rate.op == "if" and tuple(rate.args[0].args) == (rate.args[1], ZERO)
    return rate.args[0] if reports else None


def _jumps(part: Expr) -> bool:
    return part.op in ("floor", "ceil") or (part.op in COMPARISONS and not _tests_for_none(part))
