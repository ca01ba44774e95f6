"""One reaction channel."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any

from mlssa.errors import ModelError, unknown_id
from mlssa.model.expression import Expr, mul, symbol
from mlssa.model.fractional_stoichiometry import is_whole, net_fractions, whole_channels
from mlssa.model.functions import canonical
from mlssa.model.parser import ID_PATTERN, as_formula, parse
from mlssa.model.printer import format_expression

_TERM = re.compile(rf"(?:([0-9]*\.?[0-9]+)\s*\*?\s*)?({ID_PATTERN})")
_CHANNEL_SUFFIX = re.compile(r"(\.forward|\.backward)?(\.part[0-9]+)?$")
_NOTHING = ("", "0", "∅")
MAX_MASS_ACTION_ORDER = 1000  # each reactant is a factor of the law


class Reaction:
    """A reaction in one direction, for a `Model` that is written in Python.

    Give exactly one of `rate` and `propensity`. Write a reversible reaction as two.

    Args:
        equation: Such as `"2 P -> D"`. Either side may be empty. A fraction, as in `"A -> 0.5 B"`,
            is rounded at random at each firing.
        rate: A mass-action constant, as a number or a formula. Mass action counts ordered pairs,
            so `"2 P -> D"` with the rate k fires at k·P·(P−1), with no factor of ½.
        propensity: The whole law instead, in firings per unit time, as a number or a formula of
            molecule counts.
        id: The reaction's name in quantities and messages. Without one, a model numbers its
            reactions R1, R2 and so on.

    Raises:
        ValueError: If the equation or the law cannot be read.

    Examples:
        >>> import mlssa
        >>> mlssa.Reaction("2 P -> D", rate="k").propensity
        'k*(P*(P - 1))'
        >>> repressed = mlssa.Reaction("-> P", propensity="10/(1 + D)", id="expression")
        >>> dict(repressed.products)
        {'P': 1}
    """

    __slots__ = ("_id", "_law", "_products", "_rate", "_reactants", "_text")

    def __init__(
        self,
        equation: str,
        rate: str | float | None = None,
        *,
        propensity: str | float | None = None,
        id: str | None = None,
    ) -> None:
        if (rate is None) == (propensity is None):
            raise ValueError(
                f"reaction {equation!r} needs exactly one of rate= (a mass-action constant) "
                "and propensity= (a whole law)."
            )
        if id is not None and not re.fullmatch(ID_PATTERN, id):
            raise ValueError(f"reaction id {id!r} is not valid. Use letters, digits and '_'.")
        self._id = id
        self._reactants, self._products = _parse_equation(equation)
        self._rate = rate is not None
        self._text = as_formula(propensity if rate is None else rate, "a rate or propensity")
        self._law = self._parse_law(None)

    @classmethod
    def _from_law(
        cls, id: str, reactants: Mapping[str, int], products: Mapping[str, int], law: Expr
    ) -> Reaction:
        reaction = cls.__new__(cls)
        reaction._id, reaction._law, reaction._rate, reaction._text = id, law, False, ""
        reaction._reactants, reaction._products = dict(reactants), dict(products)
        return reaction

    def _parse_law(self, ids: Collection[str] | None) -> Expr:
        law = parse(self._text, ids)
        if not self._rate:
            return law
        if sum(self._reactants.values()) > MAX_MASS_ACTION_ORDER:
            raise ValueError(f"{self.equation!r} has too many reactants. Give a propensity=.")
        if not all(map(is_whole, self._reactants.values())):
            raise ValueError(
                f"mass action needs a whole number of each reactant, unlike {self.equation!r}. "
                "Give a propensity=."
            )
        return mul(law, *(falling_factorial(symbol(s), n) for s, n in self._reactants.items()))

    def _bound(self, id: str, species: Collection[str], ids: Collection[str]) -> list[Reaction]:
        """Its channels, with its names resolved among those of a model."""
        try:
            for name in (*self._reactants, *self._products):
                if name not in species:
                    raise ValueError(unknown_id(name, species, "species"))
            law = parse(self.propensity, ids) if not self._text else self._parse_law(ids)
        except ValueError as error:
            raise ModelError(f"reaction {self.equation!r}: {error}") from None
        sides = net_fractions(self._reactants, self._products)
        return [Reaction._from_law(*channel) for channel in whole_channels(id, *sides, law)]

    @property
    def id(self) -> str | None:
        """Its id, or None if it was given none and is not yet part of a model."""
        return self._id

    @property
    def reactants(self) -> Mapping[str, int]:
        """How many molecules of each species one firing takes."""
        return MappingProxyType(self._reactants)

    @property
    def products(self) -> Mapping[str, int]:
        """How many molecules of each species one firing makes."""
        return MappingProxyType(self._products)

    @property
    def equation(self) -> str:
        """The reactants and the products as text, such as `"2 P -> D"`."""
        sides = (
            " + ".join(name if count == 1 else f"{count} {name}" for name, count in side.items())
            for side in (self._reactants, self._products)
        )
        return " -> ".join(sides).strip()

    @property
    def propensity(self) -> str:
        """The whole law as a formula, in counts."""
        return format_expression(self._law)

    def _key(self) -> tuple[object, ...]:
        sides = (frozenset(side.items()) for side in (self._reactants, self._products))
        return (self._id, *canonical([self._law]), *sides)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reaction) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Reaction({self.equation!r}, propensity={self.propensity!r}, id={self._id!r})"


def source_of(channel: str) -> str:
    """The id of the reaction that a channel is a direction or a whole part of."""
    return _CHANNEL_SUFFIX.sub("", channel)


def direction_of(channel: str) -> str:
    """Its suffix ".forward" or ".backward", or nothing if its reaction was not split."""
    return re.sub(r"\.part[0-9]+$", "", channel).removeprefix(source_of(channel))


def falling_factorial(count: Expr, order: int) -> Expr:
    """X·(X−1)·…, the number of ordered ways to pick `order` molecules."""
    return mul(*(count - taken for taken in range(order)))


def _parse_equation(equation: str) -> tuple[dict[str, int], dict[str, int]]:
    if not isinstance(equation, str):
        raise TypeError(f"an equation must be a string such as '2 P -> D', not {equation!r}.")
    sides = re.split("->|→", equation)
    if len(sides) != 2 or "<" in equation:
        raise ValueError(
            f"equation {equation!r} needs exactly one '->', as in '2 P -> D'. "
            "Write a reversible reaction as two."
        )
    return _parse_side(sides[0], equation), _parse_side(sides[1], equation)


def _parse_side(side: str, equation: str) -> dict[str, Any]:
    counts: dict[str, float] = {}
    for term in [] if side.strip() in _NOTHING else side.split("+"):
        match = _TERM.fullmatch(term.strip())
        if not match:
            raise ValueError(
                f"equation {equation!r}: cannot read {term.strip()!r}. "
                "Write a number and a species, as in '2 P'."
            )
        count = match[1] or "1"
        counts[match[2]] = counts.get(match[2], 0) + (float if "." in count else int)(count)
        if counts[match[2]] > 2**53:
            raise ValueError(f"the stoichiometry of {match[2]!r} is too large. Give at most 2^53.")
    return {name: n if n % 1 else int(n) for name, n in counts.items() if n}
