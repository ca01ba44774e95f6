"""For the sparse exact engine: which laws each firing affects, and each law on its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import MOST_NUMBERS
from mlssa.codegen.laws import Product
from mlssa.codegen.layout import UNIT
from mlssa.codegen.program import Program
from mlssa.codegen.stoichiometry import Changes, members, starts
from mlssa.model.expression import Expr

_LAW = np.dtype(
    [("rate", "f8"), ("offset", "f8"), *((n, "i4") for n in ("first", "second", "third", "shape"))]
)


class Graph:
    def __init__(
        self,
        program: Program,
        products: Sequence[Product | None],
        row_of: Mapping[Expr, int],
        changes: Changes,
        watched: Sequence[int],
    ) -> None:
        self._changes, self._channels = changes, program.outputs
        self._laws = np.zeros(self._channels + 1, _LAW)
        readers, read = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
        for field, column in (("shape", 0), ("first", 1), ("second", 3)):
            self._laws[field][:-1] = program.places[:, column]
        for group in program.groups:
            readers.append(np.repeat(group.outputs, group.shape.rows))
            read.append(group.rows.ravel())
        rows = np.concatenate(read)
        self._reader_start = starts(rows, len(row_of))
        self._readers = np.concatenate(readers)[np.argsort(rows, kind="stable")]

        self.mass_action_rates: dict[int, Expr] = {}
        for channel, product in enumerate(products):
            if product and (record := _mass_action(product, row_of)):
                self._laws[channel] = record
                self.mass_action_rates[channel] = product.constant
        self.needs_compiler = len(self.mass_action_rates) < self._channels

        _, species, change = changes.by_channel
        self.moves_trigger = np.zeros(self._channels + 1, np.uint8)
        self.moves_trigger[changes.channel_of_entry[np.isin(species, watched)]] = 1
        # The scripts are not built yet: a species that most laws read makes their size quadratic.
        size = int(np.diff(self._reader_start)[species].sum(dtype=np.int64))
        whole_words = np.abs(change).max(initial=0) < 2**31
        # An entry takes half the memory of a float.
        self.is_practical = size <= 2 * MOST_NUMBERS and whole_words

    @cached_property
    def scripts(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Where each channel's script starts, and the scripts end to end.

        A script lists (species, change) pairs, then -1, then the laws that the firing affects.
        """
        owner, (_, species, change) = self._changes.channel_of_entry, self._changes.by_channel
        position, entry = members(self._reader_start, species)
        pairs = np.unique(owner[position] * self._channels + self._readers[entry])
        affecting, law = np.divmod(pairs, max(self._channels, 1))
        every = np.arange(self._channels)
        owners = np.concatenate([np.repeat(owner, 2), every, affecting])
        words = np.concatenate(
            [np.column_stack([species, change]).ravel(), -np.ones_like(every), law]
        )
        scripts = np.append(words[np.argsort(owners, kind="stable")], -1).astype(np.int32)
        return starts(owners, self._channels), scripts

    @property
    def updates_an_event(self) -> float:
        words = len(self.scripts[1]) - 1 - 2 * self._changes.entries - self._channels
        return words / max(self._channels, 1)

    def laws(self, mass_action_rates: Sequence[float]) -> NDArray:
        laws = self._laws.copy()
        laws["rate"][list(self.mass_action_rates)] = mass_action_rates
        return laws


def _mass_action(product: Product, row_of: Mapping[Expr, int]) -> tuple[float, ...] | None:
    """The law as the engine's own record, if it has up to three factors and one offset."""
    counts = product.counts()
    if counts is None or len(counts) > 3 or sum(offset != 0 for _, offset in counts) > 1:
        return None
    unit = (row_of[UNIT], 0.0)
    factors = [(row_of[leaf], offset) for leaf, offset in counts] + [unit] * (3 - len(counts))
    first, third, second = sorted(factors, key=lambda factor: factor[1] != 0)
    return 0.0, second[1], first[0], second[0], third[0], -1
