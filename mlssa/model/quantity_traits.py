"""What kind of number a quantity is, its unit and its bounds, for printouts and plots."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mlssa.model.expression import COMPARISONS, LOGIC, Expr, fold, node, symbol, symbols_in
from mlssa.model.network import Network
from mlssa.model.parser import Builders, parse
from mlssa.model.quantity import as_operand


class _Powers(NamedTuple):
    """A unit, as the power of each base unit."""

    molecules: float = 0
    firings: float = 0
    time: float = 0
    concentration: float = 0


_PURE = _Powers()
_MOLECULES = _Powers(molecules=1)
_FIRINGS = _Powers(firings=1)
_TIME = _Powers(time=1)
_CONCENTRATION = _Powers(concentration=1)
_RATE = _Powers(firings=1, time=-1)
_RATIOS = ("cv", "fano", "corr", "skewness", "kurtosis")
_STATISTICS = (*_RATIOS, "mean", "var", "sd", "cov", "moment", "central_moment")


class Traits(NamedTuple):
    """kind: "mean", "probability" or "statistic".
    least, most: bounds on its value on any path. For a statistic, bounds on the statistic.
    """

    kind: str
    unit: str | None
    least: float
    most: float


class _Part(NamedTuple):
    """A part of a formula. `powers` is None if unknown. A `bare` number adopts its neighbour's.

    scaled: whether a number multiplies it. That may be a change of unit, as in X/602.2, unless it
        is added to something unscaled, as in P + 2*D.
    """

    powers: _Powers | None
    unsigned: bool
    truth: bool = False
    bare: bool = False
    scaled: bool = False


_TRUTH = _Part(_PURE, True, truth=True)


def traits_of(text: str, network: Network, values: Mapping[str, float]) -> Traits | None:
    """None if the text is not a valid quantity. The error is raised where it is evaluated."""
    reader = _Reader(network, values)
    try:
        formula = parse(as_operand(text, network), network.ids, reader.builders(), terms=reader)
    except ValueError:
        return None
    part = reader.part_of(formula)
    kind = "statistic" if reader.has_statistics else "probability" if part.truth else "mean"
    least, most = 0.0 if part.unsigned else -math.inf, 1.0 if part.truth else math.inf
    molarity = reader.molarities.pop() if len(reader.molarities) == 1 else None
    unit = None if part.scaled else _spelled(part.powers, network.labels.time_unit, molarity)
    return Traits(kind, unit, least, most)


class _Reader:
    """Stands in for the terms and the statistics of a quantity, and keeps only their traits."""

    def __init__(self, network: Network, values: Mapping[str, float]) -> None:
        self._network, self._values = network, values
        self._parts: dict[Expr, _Part] = {}
        self.has_statistics = False
        self.molarities: set[str | None] = set()

    def value(self, word: str) -> Expr:
        network = self._network
        id_ = network.lexicon.id_of(word)
        if id_ in network.ids:
            return self._stand_in(self._of_id(id_))
        return self._stand_in(_Part(_RATE, self._is_one_way(id_)))

    def concentration(self, word: str) -> Expr:
        id_ = self._network.lexicon.id_of(word)
        self.molarities.add(self._network.labels.molarities.get(id_))
        return self._stand_in(_Part(_CONCENTRATION, self._of_id(id_).unsigned))

    def firings(self, word: str) -> Expr:
        return self._stand_in(_Part(_FIRINGS, self._is_one_way(self._network.lexicon.id_of(word))))

    def builders(self) -> Builders:
        of_paths = dict.fromkeys(("peak", "trough", "time_average"), self._along_path) | {
            "first_time": lambda _: self._stand_in(_Part(_TIME, True)),
            "ever": lambda _: self._stand_in(_TRUTH),
        }
        return of_paths | {name: functools.partial(self._statistic, name) for name in _STATISTICS}

    def part_of(self, formula: Expr) -> _Part:
        return fold([formula], lambda each, args: self._parts.get(each) or _combined(each, args))[0]

    def _stand_in(self, part: _Part) -> Expr:
        self._parts[made := symbol(f"#{len(self._parts)}")] = part
        return made

    def _of_id(self, id_: str) -> _Part:
        network = self._network
        # A real-valued species may stand for anything, such as a voltage.
        is_count = id_ in (network.species if network.signed_boundary else network.substances)
        if id_ in network.rules:
            (formula,) = network.inline([symbol(id_)])
            self._parts |= {symbol(each): self._of_id(each) for each in symbols_in(formula)}
            part = self.part_of(formula)
            # A file's formulas may count molecules in any unit, so only a species shows which.
            return _Part(_MOLECULES if is_count else None, part.unsigned, part.truth)
        is_constant = id_ in network.settable and id_ not in network.state_ids
        unsigned = is_count or (is_constant and self._values[id_] >= 0)
        return _Part(_MOLECULES if is_count else None, unsigned)

    def _is_one_way(self, id_: str) -> bool:
        return all(sign > 0 for _, sign in self._network.lexicon.reactions.get(id_, ()))

    def _along_path(self, args: Sequence[Expr]) -> Expr:
        part = self.part_of(_only(args))
        return self._stand_in(part._replace(truth=False, bare=False))

    def _statistic(self, name: str, args: Sequence[Expr]) -> Expr:
        self.has_statistics = True
        if name in _RATIOS:
            unsigned = name == "kurtosis" or (
                name in ("cv", "fano") and self.part_of(_only(args)).unsigned
            )
            return self._stand_in(_Part(_PURE, unsigned))
        if name in ("mean", "sd", "var"):
            part = self.part_of(_only(args) ** (2 if name == "var" else 1))
            unsigned = part.unsigned or name != "mean"
        else:
            first, second = args
            part = self.part_of(node("mul" if name == "cov" else "pow", first, second))
            unsigned = part.unsigned and name == "moment"
        return self._stand_in(_Part(part.powers, unsigned, scaled=part.scaled))


def _only(args: Sequence[Expr]) -> Expr:
    (formula,) = args
    return formula


def _combined(formula: Expr, args: list[_Part]) -> _Part:
    op, unsigned = formula.op, all(arg.unsigned for arg in args)
    if op == "number":
        return _Part(_PURE, formula.value >= 0, bare=True)
    if op == "time":
        return _Part(_TIME, True)
    if op in (*COMPARISONS, *LOGIC):
        return _TRUTH
    if op in ("add", "min", "max", "neg", "abs", "floor", "ceil", "if"):
        terms = args[1:] if op == "if" else args
        powers = {term.powers for term in terms if not term.bare} or {_PURE}
        unsigned = op == "abs" or (op != "neg" and all(term.unsigned for term in terms))
        bare = all(term.bare for term in terms)
        scaled = all(term.scaled or term.bare for term in terms) and not bare
        return _Part(powers.pop() if len(powers) == 1 else None, unsigned, False, bare, scaled)
    if op in ("mul", "div"):
        exponents = [1] * len(args) if op == "mul" else [1, -1]
        bare = all(arg.bare for arg in args)
        scaled = any(arg.scaled or arg.bare for arg in args) and not bare
        truth = op == "mul" and all(arg.truth for arg in args)
        return _Part(_product(args, exponents), unsigned, truth, bare, scaled)
    if op == "sqrt":
        return _Part(_product(args, [0.5]), True, scaled=args[0].scaled)
    if op == "pow" and (exponent := formula.args[1]).op == "number":
        unsigned = args[0].unsigned or exponent.value % 2 == 0
        return _Part(_product(args[:1], [exponent.value]), unsigned, scaled=args[0].scaled)
    return _Part(None, op == "exp" or (op == "pow" and args[0].unsigned))


def _product(factors: Sequence[_Part], exponents: Sequence[float]) -> _Powers | None:
    total = _PURE
    for factor, exponent in zip(factors, exponents, strict=True):
        if factor.powers is None:
            return None
        total = _Powers(*(p + exponent * q for p, q in zip(total, factor.powers, strict=True)))
    return total


def _spelled(powers: _Powers | None, time: str | None, molarity: str | None) -> str | None:
    """Only the units that have an everyday name."""
    times = time and (f"{time}s" if time.isalpha() else f"× {time}")
    names: dict[_Powers | None, str | None] = {
        _MOLECULES: "molecules",
        _Powers(molecules=2): "molecules²",
        _FIRINGS: "firings",
        _RATE: f"firings per {time or 'unit time'}",
        _TIME: times,
        _CONCENTRATION: molarity,
    }
    return names.get(powers)
