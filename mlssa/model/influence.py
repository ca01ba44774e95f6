"""The influence graph: which ids can affect which along a path."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from mlssa.checkpoints import checkpoint
from mlssa.model.expression import Expr, node, number, symbol, symbols_in


@dataclass(frozen=True, eq=False)
class Link:
    """One way in which ids change.

    kind: a channel, a channel that runs backward, one assignment of an event, or a rate rule or
        a peak.
    place: that of the channel or the event in the network.
    changes: the ids that it changes. For a channel, each has its net change.
    formulas: the evaluable formulas that decide when it acts, and by how much.
    """

    kind: Literal["forward", "backward", "event", "rule"]
    place: int
    changes: Mapping[str, int]
    formulas: tuple[Expr, ...]

    @classmethod
    def of_channel(
        cls, kind: Literal["forward", "backward"], place: int, change: Mapping[str, int], rate: Expr
    ) -> Link:
        # A channel stops when it lacks what it consumes, whatever its law says.
        guards = (node("lt", symbol(id_), number(-n)) for id_, n in change.items() if n < 0)
        return cls(kind, place, change, (rate, *guards))

    @property
    def is_channel(self) -> bool:
        return self.kind in ("forward", "backward")

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset(symbols_in(*self.formulas))


def _symbols(formulas: list[Expr]) -> Iterable[str]:
    return symbols_in(*formulas)


class Influence:
    """Each link leads from the ids that it reads to those that it changes."""

    def __init__(self, links: Iterable[Link]) -> None:
        self.links = list(links)
        self._changers: dict[str, list[Link]] = defaultdict(list)
        for link in self.links:
            for id_ in link.changes:
                self._changers[id_].append(link)

    def only(self, keep: Callable[[Link], bool]) -> Influence:
        return Influence(filter(keep, self.links))

    def upstream(
        self, formulas: Iterable[Expr], read: Callable[[list[Expr]], Iterable[str]] = _symbols
    ) -> set[str]:
        """The ids in these evaluable formulas, and all that can affect them.

        read: gives the ids that matter to some formulas. By default all of their ids do.
        """
        found, pending = set[str](), list(formulas)
        while pending:
            new = set(read(pending)) - found
            found |= new
            links = (link for id_ in new for link in self._changers.get(id_, ()))
            pending = [formula for link in links for formula in link.formulas]
        return found

    def downstream(self, ids: Iterable[str]) -> set[str]:
        """These ids, and all that they can affect."""
        return self.spread(ids, lambda link, found: not link.reads.isdisjoint(found))[0]

    def spread(
        self, ids: Iterable[str], acts: Callable[[Link, set[str]], bool]
    ) -> tuple[set[str], set[Link]]:
        """These ids with all that the acting links change, and those links.

        acts: whether a link acts, given the ids found so far. It is asked again whenever an id
            that the link reads is found.
        """
        found, acting, pending = set(ids), set[Link](), self.links.copy()
        waiting: dict[str, set[Link]] = defaultdict(set)
        while pending:
            checkpoint()
            if (link := pending.pop()) in acting:
                continue
            if acts(link, found):
                acting.add(link)
                found.update(link.changes)
                pending += [other for id_ in link.changes for other in waiting.pop(id_, ())]
            else:
                for id_ in link.reads - found:
                    waiting[id_].add(link)
        return found, acting
