"""What a model's parts may be called in a quantity: by an id, or by an SBML name."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping

from mlssa.errors import listing, unknown_id
from mlssa.model.parser import CONSTANTS, ID_PATTERN, QUANTITY_TOKEN, unquoted
from mlssa.model.reaction import direction_of, source_of

_PLAIN = re.compile(ID_PATTERN)
_OPERATORS = ("and", "or", "not")


class Lexicon:
    """`values` are the ids that laws may use, and `channels` the ids of the channels in order.

    reactions: for each reaction, direction and channel, its channels' places and their signs.
    """

    def __init__(
        self, values: Collection[str], channels: Iterable[str], names: Mapping[str, str]
    ) -> None:
        self.reactions = _signed_channels(list(channels))
        self.ids = dict.fromkeys((*values, *self.reactions))
        self.names = {id_: name for id_, name in names.items() if id_ in self.ids}
        self._bearers: dict[str, list[str]] = {}
        for id_, name in self.names.items():
            self._bearers.setdefault(name, []).append(id_)

    def __contains__(self, word: str) -> bool:
        return word in self.ids or word in self._bearers

    def id_of(self, word: str) -> str:
        """The id that `word` is, or else is the name of."""
        if word in self.ids:
            return word
        bearers = self._bearers.get(word)
        if not bearers:
            raise ValueError(unknown_id(word, self.ids, names=self.names))
        if len(bearers) > 1:
            ids = listing([repr(id_) for id_ in bearers], most=12)
            raise ValueError(f"the name {word!r} is ambiguous. Write one of its ids: {ids}.")
        return bearers[0]

    def spelling(self, id_: str) -> str:
        """How a formula may refer to `id_`: by its name, if that leads back to it."""
        name = self.names.get(id_, id_)
        leads_back = name not in self.ids and len(self._bearers[name]) == 1
        if not leads_back or ('"' in name and "'" in name):
            return id_ if _PLAIN.fullmatch(id_) else quoted(id_)
        is_bare = _PLAIN.fullmatch(name) and name not in (*CONSTANTS, *_OPERATORS)
        return name if is_bare else quoted(name)

    def sole_id(self, text: str) -> str | None:
        """The id that a quantity refers to, if it is no more than one id or name."""
        word = unquoted(text)
        bearers = [word] if word in self.ids else self._bearers.get(word, [])
        return bearers[0] if len(bearers) == 1 and not self._is_constant(text.strip()) else None

    def labels(self, texts: Iterable[str]) -> dict[str, str]:
        """Those of the quantities that read otherwise with names in place of their ids."""
        return {text: label for text in texts if (label := self._label(text)) != text.strip()}

    def _label(self, text: str) -> str:
        whole = text.strip()
        if id_ := self.sole_id(whole):
            return self.names.get(id_, self._channel_name(id_) or unquoted(whole))

        def named(match: re.Match[str]) -> str:
            kind = match.lastgroup or ""
            token = match[kind]
            word = unquoted(token[1:-1] if kind == "bracketed" else token)
            is_call = text[match.end() :].lstrip().startswith("(")
            if kind == "bracketed":
                token = f"[{self.names.get(word, word)}]"
            elif word in self.names and not (is_call or self._is_constant(token)):
                token = self.spelling(word)
            return text[match.start() : match.start(kind)] + token

        return QUANTITY_TOKEN.sub(named, text).strip()

    def _channel_name(self, id_: str) -> str | None:
        """Such as "binding (forward)"."""
        source = source_of(id_)
        if id_ not in self.reactions or source not in self.names:
            return None
        return f"{self.names[source]} ({id_.removeprefix(source + '.')})"

    def _is_constant(self, word: str) -> bool:
        return word in CONSTANTS and (word not in self.ids or word in self.reactions)


def quoted(word: str) -> str:
    return f"'{word}'" if '"' in word else f'"{word}"'


def _signed_channels(channels: list[str]) -> dict[str, list[tuple[int, int]]]:
    groups: dict[str, list[tuple[int, int]]] = {}
    for place, channel in enumerate(channels):
        source, direction = source_of(channel), direction_of(channel)
        groups.setdefault(source, []).append((place, -1 if direction == ".backward" else 1))
        if direction:
            groups.setdefault(source + direction, []).append((place, 1))
    return groups | {channel: [(place, 1)] for place, channel in enumerate(channels)}
