"""What trial paths have shown: how many events a path has, and which rare events it allows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mlssa.deterministic.mean_field import MeanField
from mlssa.estimation.level import Level
from mlssa.estimation.statistics.moments import Floats
from mlssa.sampling.schemes.scheme import TYPICAL_EVENTS


@dataclass(frozen=True)
class AmplifiedTail:
    """What paths with amplified noise showed of the features: order of control × chance × times ×
    features.

    deviations: real paths stray further only with one of `chances`.
    jumps: the gaps between those that lead to another state, with one of `jump_chances`.
    exact: whether they were exact paths, and not leaps.
    """

    chances: Floats
    deviations: Floats
    jump_chances: Floats
    jumps: Floats
    exact: bool

    def __or__(self, earlier: AmplifiedTail) -> AmplifiedTail:
        """With what an earlier search found, which this one may have missed by chance."""
        deviations, jumps = self.deviations.copy(), self.jumps.copy()
        for new, old in ((deviations, earlier.deviations), (jumps, earlier.jumps)):
            new[: len(old)] = np.maximum(new[: len(old)], old[: len(new)])
        return replace(self, deviations=deviations, jumps=jumps)

    def improving(self, leaps: AmplifiedTail) -> AmplifiedTail:
        """With the other states that amplified leaps found, but not what their controls left."""
        both = self | leaps
        deviations = np.where(both.jumps > 0, both.deviations, self.deviations)
        return replace(both, deviations=deviations)

    def events(self, beta: Floats, paired: bool) -> Iterator[tuple[Floats, Floats]]:
        """Chances and sizes, for a level whose control has these coefficients."""
        order, controlled = min(beta.shape[2], len(self.jumps) - 1), beta.any(axis=2)
        jumps = np.where(controlled, self.jumps[order], self.jumps[0])
        if paired:  # The two paths part by little, so only a jump can leave them far apart.
            yield self.jump_chances, jumps
        else:
            deviations = np.where(controlled, self.deviations[order], self.deviations[0])
            yield self.chances, deviations
            yield self.jump_chances, np.where(jumps > 0, deviations, 0.0)


@dataclass(frozen=True)
class RareEvents:
    """expected: the observables at each time by the rate equations, if those were solved.
    chances: of each extinction or rare firing, on one path.
    effects: the most that each of those changes each observable, or NaN if that is unknown.
    time_scales: how many of the model's own time scales the run spans.
    following_work: what was allowed for finding the effects.
    fates: more such chances and effects, of rare paths that a search for the long run found.
    escapes: whether another metastable state is known to be within reach.
    """

    expected: Floats | None = None
    chances: Floats = field(default_factory=lambda: np.empty(0))
    effects: Floats = field(default_factory=lambda: np.empty((0, 0)))
    amplified: AmplifiedTail | None = None
    time_scales: float = np.inf
    following_work: float = 0.0
    fates: tuple[Floats, Floats] | None = None
    escapes: bool = False


@dataclass(frozen=True)
class Evidence:
    """exact_events, leap_events, hybrid_events: the firings on one path of each kind.
    least_events: on an exact path, once one has been refused for having too many.
    controlled_paths: those that the target needs even with a control, if a pilot has shown that.
    looked: whether first samples have shown how large the quantities are.
    """

    exact_events: float | None = None
    leap_events: float = TYPICAL_EVENTS
    hybrid_events: float = 0.0
    least_events: float = 0.0
    controlled_paths: float = 0.0
    looked: bool = False
    rare_events: RareEvents = field(default_factory=RareEvents)

    def events(self, solved: MeanField | None) -> float:
        """The best guess for an exact path, given the rate equations' solution if there is one."""
        if self.exact_events is not None:
            return max(self.exact_events, self.least_events)
        # Hybrid paths stray as exact ones do. A few may all be quiet, so they only raise the count.
        predicted = solved.events if solved else self.leap_events
        return max(predicted, self.hybrid_events, self.least_events)

    def with_events_of(self, level: Level) -> Evidence:
        if level.loop.amplified:
            return self
        if level.loop.exact:
            return replace(self, exact_events=level.events)
        if level.loop.scheme.follows_flow:
            return replace(self, hybrid_events=level.events)
        return replace(self, leap_events=level.events)
