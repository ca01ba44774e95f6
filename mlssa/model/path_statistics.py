"""Statistics of a whole path, such as `peak(X)`, as ids that are added to its model.

Each then is a formula of the state, which every scheme, control and solver can serve. No law reads
the added ids, so the paths stay as they were.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from mlssa.model.expression import (
    COMPARISONS,
    LOGIC,
    ONE,
    TIME,
    ZERO,
    Expr,
    add,
    choose,
    fold,
    node,
    number,
    symbol,
    symbols_in,
    to_rows,
    walk,
    with_args,
)
from mlssa.model.model import Model
from mlssa.model.network import Accumulators, Network, NetworkEvent, Passage
from mlssa.model.printer import format_expression
from mlssa.model.reaction import Reaction

OF_FORMULAS = ("first_time", "ever", "peak", "trough", "time_average")
PATH_STATISTICS = (*OF_FORMULAS, "firings")
_LONGEST_SPELLING = 200  # of a formula within an id. A longer one is named by its digest.
_HALF = number(0.5)


class Record(NamedTuple):
    """What an added id keeps: the "passage", "peak" or "integral" of a formula, or the "firings"
    of the channel at a place.
    """

    kind: str
    of: Expr = ZERO
    place: int = -1


class PathStatistics:
    """Gives each statistic's formula, and notes the `records` that it reads.

    endless: `first_time` is infinite until its condition has held, instead of the current time.
    """

    def __init__(self, network: Network, endless: bool = False) -> None:
        self._network, self._cut_off = network, number(math.inf) if endless else TIME
        self.records: dict[str, Record] = {}

    def of_formula(self, name: str, args: Sequence[Expr]) -> Expr:
        formula = self._checked(name, args)
        if name == "peak":
            return self._noted("peak", Record("peak", formula))
        if name == "trough":
            return -self._noted("peak", Record("peak", -formula))
        if name == "time_average":
            integral = self._noted("integral", Record("integral", formula))
            return choose(node("lt", ZERO, TIME), integral / TIME, formula)
        met = self._noted("ever", Record("passage", formula))
        if name == "ever":
            return node("lt", ZERO, met)
        return choose(met, symbol(_time_of(met.value)), self._cut_off)

    def firings(self, channels: Sequence[tuple[int, int]]) -> Expr:
        """The net firings of these (place, sign) channels. A firing in reverse counts as -1."""
        terms = []
        for place, sign in channels:
            id_ = f"firings({self._network.channels[place].id})"
            self.records[id_] = Record("firings", place=place)
            count = symbol(id_)
            if self._network.negative_rates == "reverse":
                count -= symbol(_reverse_of(id_))
            terms.append(count if sign > 0 else -count)
        return add(*terms)

    def _checked(self, name: str, args: Sequence[Expr]) -> Expr:
        if len(args) != 1:
            raise ValueError(f"{name} takes 1 argument, not {len(args)}.")
        for id_ in symbols_in(args[0]):
            if id_.startswith("#"):
                raise ValueError(
                    f"{name}() is of one path, so it cannot hold a statistic of many. Put the "
                    f"statistic outside, as in mean({name}(...))."
                )
            if id_ in self.records and self.records[id_].kind != "firings":
                raise ValueError(
                    f"of the path statistics, only firings() can stand within {name}(). Combine "
                    "the others side by side, as in peak(X) - trough(X)."
                )
        is_condition = self._network.inline(args)[0].op in (*COMPARISONS, *LOGIC)
        if name in ("first_time", "ever") and not is_condition:
            raise ValueError(f"{name} takes a condition, as in {name}(X == 0) or {name}(X >= 65).")
        return args[0]

    def _noted(self, name: str, record: Record) -> Expr:
        text = format_expression(record.of)
        if len(text) > _LONGEST_SPELLING:
            text = hashlib.sha256(repr(to_rows([record.of])).encode()).hexdigest()
        self.records[id_ := f"{name}({text})"] = record
        return symbol(id_)


def recording(model: Model, records: Mapping[str, Record], race: bool = False) -> Model:
    """The model with the ids that keep these records. Each starts at 0."""
    if not records:
        return model
    network = _with_records(model._source, records, race)
    values = dict.fromkeys(network.settable, 0.0) | model._unrounded
    return Model._from_network(network, values, model._fixed)


def is_race(formulas: Sequence[Expr], records: Mapping[str, Record]) -> bool:
    """Whether they ask only which of several passages comes first, or when that one does."""
    passages = {symbol(id_) for id_, record in records.items() if record.kind == "passage"}

    def entrants(part: Expr) -> set[Expr]:
        """The passages of which it is the earliest time, if that is what it is."""
        if part.op == "if" and part.args[0] in passages:
            return {part.args[0]}
        return rivals(part) if part.op == "min" else set()

    def rivals(part: Expr) -> set[Expr]:
        sides = [entrants(arg) for arg in part.args]
        return set().union(*sides) if all(sides) else set()

    def is_settled(part: Expr) -> bool:
        return part.op in ("min", *COMPARISONS) and rivals(part) == passages

    return len(passages) > 1 and passages.isdisjoint(walk(formulas, stop=is_settled))


def _with_records(network: Network, records: Mapping[str, Record], race: bool) -> Network:
    def of_kind(kind: str) -> dict[str, Expr]:
        return {id_: record.of for id_, record in records.items() if record.kind == kind}

    channels, counters = list(network.channels), tuple(of_kind("firings"))
    for id_ in counters:
        old = channels[place := records[id_].place]
        products = {**old.products, id_: 1}
        channels[place] = Reaction._from_law(str(old.id), old.reactants, products, old._law)
    reverses = {id_: _reverse_of(id_) for id_ in counters if network.negative_rates == "reverse"}
    species = (*network.species, *counters, *reverses.values())
    peaks, integrals = of_kind("peak"), of_kind("integral")
    passages = tuple(Passage(id_, _time_of(id_)) for id_ in of_kind("passage"))
    events = [
        _passage_event(each, _zero_as_half(network.inline([records[each.met].of])[0], species))
        for each in passages
    ]
    return replace(
        network,
        species=species,
        parameters=(*network.parameters, *peaks, *integrals, *(i for p in passages for i in p)),
        channels=tuple(channels),
        events=(*network.events, *events),
        rate_rules={**network.rate_rules, **integrals},
        accumulators=Accumulators(peaks, tuple(integrals), passages, counters, reverses, race),
    )


def _passage_event(passage: Passage, condition: Expr) -> NetworkEvent:
    """Its trigger stays true, so it fires only once."""
    trigger = node("max", condition, symbol(passage.met))
    assignments = (passage.met, ONE), (passage.time, TIME)
    return NetworkEvent(passage.time, trigger, assignments, initial_value=False)


def _zero_as_half(condition: Expr, species: Sequence[str]) -> Expr:
    """`X == 0` as `X < 0.5`, which is the same for whole counts. The rate equations never reach 0,
    but do pass half a molecule.
    """
    counts = set(map(symbol, species))

    def is_total(part: Expr) -> bool:
        return counts.issuperset(part.args if part.op == "add" else [part])

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op in COMPARISONS:
            left, right = args
            if old.op != "lt" and right is ZERO and is_total(left):
                return node("lt", left, _HALF)
            if old.op != "le" and left is ZERO and is_total(right):
                return node("lt", *((right, _HALF) if old.op == "eq" else (_HALF, right)))
        return with_args(old, args)

    return fold([condition], visit)[0]


def _time_of(met: str) -> str:
    return "first_time" + met.removeprefix("ever")


def _reverse_of(counter: str) -> str:
    return f"reverse {counter}"
