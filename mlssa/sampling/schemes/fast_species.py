"""Which species the laws allow hybrid paths to average, and which reactions to slow down."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, pairwise, permutations

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.stoichiometry import starts
from mlssa.codegen.system import System
from mlssa.model.expression import JUMPING, Expr, fold, symbol
from mlssa.model.monotonicity import monotone_trends

Indices = NDArray[np.int32]

# In place of a polynomial's degree. The kernel tests whether such a law is nearly linear.
_BENT = 3
_NEVER_AVERAGED = -1


class FastSpecies:
    """A table of lists is where each list starts, and then columns with the lists end to end.

    degree: the highest of any law in each species.
    squares, bends: whether each channel's law has the second degree in some species, or a higher.
    slope_degree, only_read, inhibits: for each of the Jacobian's slopes, the degree of its law in
        its species, whether its channel does not use that up, and whether the law falls with it.
    catalysed: for each species, the channels that read it and do not change it.
    partners: for each species, the others that some law reads with it.
    reversible: for each reaction whose two directions both restore its balance, its channels, and
        whether each runs backward.
    reaction_of: each channel's place among those, or -1.
    saturates: whether each of those has a law that bends in a species that it changes.
    involved: for each of those, the species that it changes or reads, and whether it only reads it.
    """

    def __init__(
        self,
        system: System,
        laws: Sequence[Expr],
        flows: Sequence[Expr],
        watched: Collection[int],
        slopes: Sequence[NDArray],
    ) -> None:
        """`laws` are the channels', and `watched` has the species that triggers read."""
        start, species, amounts = system.changes.by_channel
        changes = [
            dict(zip(species[a:b].tolist(), amounts[a:b].tolist(), strict=True))
            for a, b in pairwise(start)
        ]
        moving = set(species.tolist())
        rows = {symbol(name): row for name, row in system.species_row.items() if row in moving}
        degrees_of = partial(_degrees, rows=rows)
        degrees, trends = fold(laws, degrees_of), monotone_trends(laws, rows)

        self.degree = np.zeros(system.species + 1, np.int32)
        catalysed: dict[int, list[int]] = defaultdict(list)
        partners: dict[int, set[int]] = defaultdict(set)
        for channel, read in enumerate(degrees):
            for row, degree in read.items():
                self.degree[row] = max(self.degree[row], degree)
                catalysed[row] += [channel] * (row not in changes[channel])
            for row, other in permutations(read, 2):
                partners[row].add(other)
        self.degree[[*watched, *np.flatnonzero(self.degree > _BENT)]] = _NEVER_AVERAGED
        in_flows = fold(flows, degrees_of)
        for read in in_flows:  # No rule is corrected for a product of two counts.
            if sum(read.values()) > 1:
                self.degree[list(read)] = _NEVER_AVERAGED
        followed = {*watched, *chain(*in_flows)}
        self.squares = _column(2 in read.values() for read in degrees)
        self.bends = _column(_BENT in read.values() for read in degrees)
        pairs = list(zip(slopes[2].tolist(), slopes[1].tolist(), strict=True))
        self.slope_degree = _column(degrees[channel].get(row, 0) for channel, row in pairs)
        self.only_read = _column(changes[channel].get(row, 0) >= 0 for channel, row in pairs)
        self.inhibits = _column(trends[channel].get(row, 0) < 0 for channel, row in pairs)
        self.catalysed = _lists([catalysed[row] for row in range(system.species)])
        self.partners = _lists([sorted(partners[row]) for row in range(system.species)])

        reactions = [
            channels
            for channels in _opposed(changes)
            if all(_is_restoring(changes[c], trends[c]) for c in channels)
            and followed.isdisjoint(changes[channels[0]])
        ]
        self.reaction_of = np.full(len(changes) + 1, -1, np.int32)
        for place, channels in enumerate(reactions):
            self.reaction_of[channels] = place
        backward = [changes[c] != changes[each[0]] for each in reactions for c in each]
        self.reversible = *_lists(reactions), _column(backward)
        self.saturates = _column(
            any(degrees[c].get(row) == _BENT for c in each for row in changes[c])
            for each in reactions
        )
        involved = [
            sorted({*changes[each[0]]}.union(*(degrees[c] for c in each))) for each in reactions
        ]
        read_only = (
            row not in changes[each[0]]
            for each, rows in zip(reactions, involved, strict=True)
            for row in rows
        )
        self.involved = *_lists(involved), _column(read_only)


def _degrees(part: Expr, args: list[dict[int, int]], rows: Mapping[Expr, int]) -> dict[int, int]:
    """Of a part of a law, in each species that it reads. A jump has one above `_BENT`."""
    if part in rows:
        return {rows[part]: 1}
    highest = {row: max(each.get(row, 0) for each in args) for row in chain(*args)}
    if part.op in ("add", "neg"):
        return highest
    if part.op == "mul":
        return {
            row: max(degree, min(sum(each.get(row, 0) for each in args), _BENT))
            for row, degree in highest.items()
        }
    if part.op == "div":
        return args[0] | {row: max(highest[row], _BENT) for row in args[1]}
    if part.op == "guard":
        # A guard changes nothing, or little beside a square, if the law is 0 at a count of 0.
        count, floor, law = part.args
        vanishes = count in _factors(law) and args[2].get(rows[count], 0) > floor.value
        return highest if vanishes else highest | {rows[count]: max(highest[rows[count]], _BENT)}
    least = _BENT + (part.op in JUMPING)
    return {row: max(degree, least) for row, degree in highest.items()}


def _factors(law: Expr) -> list[Expr]:
    while law.op in ("guard", "div"):
        law = law.args[2 * (law.op == "guard")]
    return [*law.args] if law.op == "mul" else [law]


def _opposed(changes: Sequence[Mapping[int, float]]) -> list[list[int]]:
    """The sets of channels that make one change, or its reverse, where both occur."""
    channels = defaultdict(list)
    for channel, change in enumerate(changes):
        channels[tuple(sorted(change.items()))].append(channel)
    reverses = {change: tuple((row, -n) for row, n in change) for change in channels}
    return [
        channels[change] + channels[reverse]
        for change, reverse in reverses.items()
        if reverse in channels and change < reverse
    ]


def _is_restoring(change: Mapping[int, float], trends: Mapping[int, int]) -> bool:
    """Whether a law rises with what it uses, and does not with what it makes. Such laws give one
    stable state, and nothing dies out.
    """
    return all(trends.get(row, -1) * n < 0 for row, n in change.items())


def _column(values: Iterable[int]) -> Indices:
    return np.array([*values, 0], np.int32)


def _lists(lists: Sequence[Sequence[int]]) -> tuple[Indices, Indices]:
    owners = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
    return starts(owners, len(lists)), _column(chain(*lists))
