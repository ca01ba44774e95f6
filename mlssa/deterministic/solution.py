"""A solution of the rate equations, which can be read at any time."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mlssa.deterministic.events import Firing
from mlssa.deterministic.peaks import Peaks
from mlssa.deterministic.rate_equations import Floats, RateEquations

_MOST_KEPT_NUMBERS = 2_000_000  # in the events' matrices, which each sweep needs: 16 MB


@dataclass(frozen=True, eq=False)
class Solution:
    """steps: see `Stepper` in _kernels/rosenbrock.pxi. The last holds the final state.
    firings: those expected of each channel.
    work: what solving took.
    crossings: when it passed a threshold in a law or a rate rule.
    """

    equations: RateEquations
    steps: Floats
    events: tuple[Firing, ...]
    firings: Floats
    tolerance: float
    work: float
    crossings: tuple[float, ...] = ()
    _jump_matrices: dict[float, tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def times(self) -> Floats:
        """At which the steps start."""
        return np.ascontiguousarray(self.steps[:, 0])

    @property
    def unknowns(self) -> Floats:
        """At `times`."""
        return self.steps[:, 2 : 2 + self.equations.size]

    @property
    def counts(self) -> Floats:
        """At `times`."""
        return self.unknowns[:, : self.equations.system.species]

    def at(self, times: Floats) -> Floats:
        """Times × the state's rows. At the time of an event, it has fired."""
        states, rows = self._solved_at(times), self.equations.system.peak_rows
        if len(rows):
            states[:, rows] = np.maximum(states[:, rows], self._peaks.at(times, states))
        return states

    @cached_property
    def _peaks(self) -> Peaks:
        return Peaks(self.equations.runnable, self.times, self._solved_at, self.events)

    def _solved_at(self, times: Floats) -> Floats:
        """The solver leaves each peak at its first value."""
        runnable, size = self.equations.runnable, self.equations.size
        steps = self.steps[np.searchsorted(self.times, times, "right") - 1]
        share = np.minimum((times - steps[:, 0]) / steps[:, 1], 1.0)[:, None]
        start, rise, quadratic, cubic = steps[:, 2:].reshape(len(times), 4, size).swapaxes(0, 1)
        held = start + share * (rise + (1 - share) * (quadratic + share * cubic))
        counts = held[:, : runnable.system.species]
        np.maximum(counts, 0.0, out=counts)
        return runnable.system.layout.completed(held, runnable.values, times)

    @cached_property
    def jumps(self) -> dict[float, list[Firing]]:
        """The events after the start, by time."""
        found: dict[float, list[Firing]] = {}
        for firing in self.events:
            found.setdefault(float(firing.after[self.equations.system.time_row]), []).append(firing)
        return found

    def jump_matrix(self, time: float) -> Floats:
        """From a deviation before the events at `time` to that after them."""
        return self._jump(time)[0]

    def jump_noise(self, time: float) -> Floats:
        """Unknowns × draws: how one standard deviation of each draw at `time` moves them."""
        return self._jump(time)[1]

    @cached_property
    def initial_noise(self) -> Floats:
        """The same for the draws at time 0."""
        equations = self.equations
        if not equations.system.events.draws:
            return np.empty((equations.size, 0))
        return equations.events.initial_noise(equations.size)

    def _jump(self, time: float) -> tuple[Floats, Floats]:
        if time not in self._jump_matrices:
            equations, product = self.equations, np.eye(self.equations.size)
            noise = np.empty((equations.size, 0))
            for firing in self.jumps[time]:
                change = equations.at(firing.after).drift - equations.at(firing.before).drift
                matrix, own = equations.events.jump(firing, change)
                product, noise = matrix @ product, np.hstack([matrix @ noise, own])
            if (len(self._jump_matrices) + 1) * product.size > _MOST_KEPT_NUMBERS:
                return product, noise
            self._jump_matrices[time] = product, noise
        return self._jump_matrices[time]


def velocity_in(step: Floats, time: float) -> Floats:
    """Of the unknowns. Unlike the drift, it does not magnify the error of a fast species."""
    share = (time - step[0]) / step[1]
    _, rise, quadratic, cubic = step[2:].reshape(4, -1)
    return (rise + (1 - 2 * share) * quadratic + share * (2 - 3 * share) * cubic) / step[1]
