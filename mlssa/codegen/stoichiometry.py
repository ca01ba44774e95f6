"""The channels' net changes, in the sparse forms that the kernels read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

# (where each list starts, the other index of each entry, its change)
Lists = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]


class Changes:
    def __init__(self, changes: Sequence[Mapping[str, int]], row: Mapping[str, int]) -> None:
        entries = [(j, row[name], n) for j, each in enumerate(changes) for name, n in each.items()]
        channel, species = (np.array([e[k] for e in entries], np.int32) for k in (0, 1))
        change = np.array([e[2] for e in entries], np.float64)
        self.entries, self.channel_of_entry = len(entries), channel
        self.by_channel: Lists = starts(channel, len(changes)), species, change
        order = np.argsort(species, kind="stable")
        self.by_species: Lists = starts(species, len(row)), channel[order], change[order]

        # Padding adds zero to the first row after the species.
        self.width = max([1, *map(len, changes)])
        padded_species = np.full((len(changes) + 1, self.width), len(row), np.int32)
        padded_change = np.zeros(padded_species.shape)
        slot = np.arange(len(entries)) - self.by_channel[0][channel]
        padded_species[channel, slot], padded_change[channel, slot] = species, change
        self.padded = padded_species, padded_change

    def dense(self) -> NDArray[np.float64]:
        """Species × channels."""
        start, species, change = self.by_channel
        matrix = np.zeros((len(self.by_species[0]) - 1, len(start) - 1))
        matrix[species, self.channel_of_entry] = change
        return matrix


def starts(owners: NDArray, count: int) -> NDArray[np.int32]:
    """Where each owner's entries start once they are sorted by owner, and where the last end."""
    return np.cumsum([0, *np.bincount(owners, minlength=count)], dtype=np.int32)


def members(start: NDArray, owners: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The entries of each of `owners`, end to end: (its position in `owners`, the entry)."""
    counts = (start[1:] - start[:-1])[owners]
    position = np.repeat(np.arange(len(owners)), counts)
    within = np.arange(len(position)) - (np.cumsum(counts) - counts)[position]
    return position, start[owners][position] + within
