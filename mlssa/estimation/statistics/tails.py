"""The allowance for rare events, which is the same rule for every kind of them.

An event that moves a sample by D, with chance p, adds p·D² to its variance. A sample of n paths
shows that only once the event has happened a few times. Until then p is at most about z²/n, and at
most what the model says. So a level's variance is raised by the largest min(p, z²/n)·D² among the
events that it may have missed. For one seen k times in n, the interval is then ±z·D·√(k + z²)/n.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mlssa.estimation.statistics.moments import Floats

# A jump of fewer standard deviations is part of the ordinary noise, which a few dozen paths show.
USUAL_DEVIATIONS = 3

# Upper bounds on the chances of some events, and their sizes D (events × times × quantities).
# Sizes may lack the first axis, and chances are broadcast to them.
Events = tuple[Floats | float, Floats]


@dataclass(frozen=True)
class Tail:
    chances: Floats
    squares: Floats
    z: float

    @classmethod
    def of(cls, events: Iterable[Events], z: float) -> Tail:
        shaped = [(p, sizes.reshape(-1, *sizes.shape[-2:])) for p, sizes in events]
        chances = np.concatenate([p + np.zeros(sizes.shape) for p, sizes in shaped])
        return cls(chances, np.concatenate([sizes for _, sizes in shaped]) ** 2, z)

    def __or__(self, other: Tail) -> Tail:
        chances = np.concatenate([self.chances, other.chances])
        return Tail(chances, np.concatenate([self.squares, other.squares]), self.z)

    def scaled(self, factor: Floats | float) -> Tail:
        """Of the samples times this."""
        return Tail(self.chances, np.where(factor, self.squares, 0.0) * factor**2, self.z)

    def variance(self, paths: float) -> Floats:
        """What this many paths may have missed."""
        return (np.minimum(self.chances, self.z**2 / paths) * self.squares).max(axis=0)

    def split(self, paths: Floats, allowed: Floats) -> tuple[Floats, Floats]:
        """V and U such that V + U/n bounds `variance(n)`, closely near the n that will be needed.

        That n is at least `paths`, and enough to keep the variance of the mean within `allowed`.
        """
        needed = np.maximum(paths, self.z * np.sqrt(self.squares / allowed))
        capped = self.chances * needed > self.z**2
        known = (self.chances * self.squares).max(axis=0, initial=0.0, where=~capped)
        return known, self.z**2 * self.squares.max(axis=0, initial=0.0, where=capped)
