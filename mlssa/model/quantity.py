"""Parse a formula that a user wants to know about, and notice what it may be mistaken for."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from mlssa.errors import Notice, listing, unknown_id
from mlssa.model.expression import Expr, add, symbol
from mlssa.model.firing_rates import firing_rate
from mlssa.model.functions import call
from mlssa.model.lexicon import quoted
from mlssa.model.network import Network
from mlssa.model.parser import ID_PATTERN, Builders, parse
from mlssa.model.path_statistics import OF_FORMULAS, PathStatistics, Record

_EXTREMES = {"max": "peak", "min": "trough"}


class Quantity(NamedTuple):
    """meanings: the formula of each word that the model's digest does not fix, such as a name.
    records: the ids that the formula reads and the model lacks, for its path statistics.
    """

    formula: Expr
    notices: list[Notice]
    meanings: dict[str, Expr]
    records: dict[str, Record]


def parse_quantity(
    text: str, network: Network, values: Mapping[str, float], builders: Builders | None = None,
    endless: bool = False,
) -> Quantity:  # fmt: skip
    """If it is `endless`, then `first_time` has no cut-off."""
    statistics = PathStatistics(network, endless)
    terms = _Terms(network, values, statistics)

    def extreme(name: str, args: Sequence[Expr]) -> Expr:
        if len(args) == 1:
            message = (
                f"In {text!r}, {name}() of one value is just that value at the time asked for, "
                f"not its {_EXTREMES[name]} along the path. For that, write "
                f"{_EXTREMES[name]}(...)."
            )
            terms.notices[name] = Notice("single_extreme", message)
        return call(name, args)

    extremes = {name: functools.partial(extreme, name) for name in _EXTREMES}
    of_paths = {name: functools.partial(statistics.of_formula, name) for name in OF_FORMULAS}
    builders = {**extremes, **of_paths, **(builders or {})}
    whole = _as_word(text, network) if isinstance(text, str) else ""
    is_known = whole in network.lexicon
    if is_known and not _is_formula(whole, network, builders):
        formula = terms.value(whole)
    else:
        formula = parse(text, network.ids, builders, terms=terms)
        if is_known and not re.fullmatch(ID_PATTERN, whole):
            message = (
                f"{whole!r} was read as a formula, but a part of the model is called that too. "
                f"For that part, put it in quotes: {quoted(whole)}."
            )
            terms.notices[whole] = Notice("name_read_as_formula", message)
    return Quantity(formula, list(terms.notices.values()), terms.meanings, statistics.records)


def every_species(network: Network) -> tuple[str, ...]:
    """The quantities that stand for a whole model, where none are named."""
    varying = set(network.state_ids) if network.signed_boundary else set()
    ids = (*network.species, *(id_ for id_ in network.boundary if id_ in varying))
    return tuple(as_quantity(id_, network) for id_ in ids or network.rate_rules)


def as_quantity(id_: str, network: Network) -> str:
    """The id, in quotes only if it would be read as something else, as `time-1` would."""
    is_misread = not re.fullmatch(ID_PATTERN, id_) and _is_formula(id_, network)
    return quoted(id_) if is_misread else id_


def as_operand(text: str, network: Network) -> str:
    """A quantity without statistics, in a form that may stand within a longer formula."""
    whole = _as_word(text, network)
    if whole in network.lexicon and not _is_formula(whole, network):
        return quoted(network.lexicon.id_of(whole))
    return f"({text})"


def _as_word(text: str, network: Network) -> str:
    return text if text in network.lexicon else " ".join(text.split())


def _is_formula(word: str, network: Network, functions: Iterable[str] = ()) -> bool:
    """Whether an id or a name also reads as a formula. The id `k-1` does not just because
    something is named k.
    """
    trial = _Trial(network, only_ids=word in network.lexicon.ids)
    # The real builders keep a record of what they are given.
    stand_ins: Builders = dict.fromkeys((*OF_FORMULAS, *functions), lambda args: args[0])
    try:
        parse(word, network.ids, stand_ins, terms=trial)
    except ValueError:
        return False
    return True


class _Trial:
    """Only checks each word. `_Terms` also suggests corrections, which is slow in a large model."""

    def __init__(self, network: Network, only_ids: bool) -> None:
        self._network, self._only_ids = network, only_ids

    def value(self, word: str) -> Expr:
        network = self._network
        if not (word in network.ids if self._only_ids else network.lexicon.sole_id(quoted(word))):
            raise ValueError(word)
        return symbol(word)

    def concentration(self, word: str) -> Expr:
        if self._network.lexicon.sole_id(quoted(word)) not in self._network.substances:
            raise ValueError(word)
        return symbol(word)

    def firings(self, word: str) -> Expr:
        if self._network.lexicon.sole_id(quoted(word)) not in self._network.lexicon.reactions:
            raise ValueError(word)
        return symbol(word)


class _Terms:
    def __init__(
        self, network: Network, values: Mapping[str, float], statistics: PathStatistics
    ) -> None:
        self._statistics = statistics
        self._network, self._values, self._lexicon = network, values, network.lexicon
        self.notices: dict[str, Notice] = {}
        self.meanings: dict[str, Expr] = {}

    def value(self, word: str) -> Expr:
        network, id_ = self._network, self._lexicon.id_of(word)
        channels = self._lexicon.reactions.get(id_, ())
        if id_ in network.ids:
            formula = symbol(id_)
            if channels and id_ in network.rules and network.system_size != 1:
                message = (
                    f"The file's own formulas use the reaction {id_!r}, so it keeps their meaning: "
                    "its rate in the file's units of substance. For firings per unit time, "
                    f"multiply it by the system size, {network.system_size:.6g}, and by any "
                    "conversion factor that changes its unit."
                )
                self.notices[id_] = Notice("rate_in_file_units", message)
        else:
            rates = ((firing_rate(network, self._values, place), sign) for place, sign in channels)
            formula = add(*(rate if sign > 0 else -rate for rate, sign in rates))
        if word not in network.ids:
            self.meanings[word] = formula
        return formula

    def concentration(self, word: str) -> Expr:
        network, lexicon = self._network, self._lexicon
        if word not in lexicon:
            raise ValueError(unknown_id(word, network.substances, "species", lexicon.names))
        id_ = lexicon.id_of(word)
        if id_ not in network.substances:
            raise ValueError(
                f"{word!r} is not a species, so it has no concentration. "
                "Leave out the square brackets."
            )
        formula = symbol(id_) / network.system_size
        if home := network.labels.homes.get(id_):
            formula /= symbol(home)
        self.meanings[f"[{word}]"] = formula
        return formula

    def firings(self, word: str) -> Expr:
        lexicon = self._lexicon
        if word not in lexicon:
            raise ValueError(unknown_id(word, lexicon.reactions, "reaction", lexicon.names))
        if not (channels := lexicon.reactions.get(id_ := lexicon.id_of(word))):
            known = listing([repr(each) for each in lexicon.reactions])
            raise ValueError(
                f"{word!r} is not a reaction, so it does not fire. Give one of {known}."
            )
        if len({sign for _, sign in channels}) > 1:
            message = (
                f"{word!r} is reversible, so firings({word}) is its forward firings less its "
                f"backward ones. For one direction, write firings({id_}.forward) or "
                f"firings({id_}.backward)."
            )
            self.notices[f"firings({id_})"] = Notice("net_firings", message)
        formula = self.meanings[f"firings({word})"] = self._statistics.firings(channels)
        return formula
