"""The linear noise approximation: the variance of small deviations from a solution."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mlssa._kernels import stiff
from mlssa.budgets import LONG_WORK
from mlssa.deterministic.jumps import Jump
from mlssa.deterministic.noise_free import has_noisy_delays
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.sweeps import Stretch, knots_towards, refined, stretches
from mlssa.deterministic.switch_times import SwitchTimes

# Steps are halved until that moves each variance by under this share. Extrapolation then leaves
# an error some ten times smaller.
_SETTLED = 3e-3
# Variances under this share of a quantity's largest, or of one molecule's, need not settle.
_NEGLIGIBLE = 1e-4
_MOST_HALVINGS = 8  # They also end once a sweep has taken `LONG_WORK`.
_FORWARD_PASSES = 2  # A column of the covariance costs as much as this many columns of adjoints.
_KNOTS_A_TIME = 4  # `knots_towards` typically adds this many for each time.


class Variances(NamedTuple):
    """Times × quantities."""

    values: Floats
    settled: np.ndarray


class LinearNoise:
    """The noise of quantities with these `gradients` (times × quantities × unknowns, where the
    first axis may be of length 1) at increasing `times`.
    """

    def __init__(self, solution: Solution, times: Floats, gradients: Floats) -> None:
        self._solution, self._times, self._equations = solution, times, solution.equations
        self._gradients = np.broadcast_to(gradients, (len(times), *gradients.shape[1:]))
        self._moments = {time: moment for moment, time in enumerate(times.tolist())}
        self._molecule = ((gradients * self._equations.units) ** 2).sum(axis=2)
        self._firings = solution.by_time(solution.triggerings)
        self._switches = SwitchTimes(solution).switches
        self._ends = np.union1d(
            times, [t for t in (*self._firings, *self._switches) if t < times[-1]]
        )
        self._knots = knots_towards(solution, self._ends)
        backward, forward = _columns(solution, *self._gradients.shape[:2])
        self._gather = self._backward if backward < forward else self._forward
        self._work = len(self._knots) * self._equations.sweep_work(min(backward, forward))

    @staticmethod
    def least_work(solution: Solution, times: int, quantities: int) -> float:
        """The work of one sweep, and of another with its steps halved."""
        steps = len(solution.times) + _KNOTS_A_TIME * times
        return 3 * steps * solution.equations.sweep_work(min(_columns(solution, times, quantities)))

    def variances(self) -> Variances:
        with np.errstate(all="ignore"):
            fine = self._sweep(self._knots)
            for halvings in range(1, _MOST_HALVINGS + 1):
                coarse, fine = fine, self._sweep(refined(self._knots, 2**halvings))
                floor = _NEGLIGIBLE * (np.fmax.reduce(fine, axis=0) + self._molecule)
                settled = np.abs(fine - coarse) <= _SETTLED * np.maximum(fine, floor)
                if settled.all() or self._work * 2**halvings > LONG_WORK:
                    break
            extrapolated = np.where(settled, fine + (fine - coarse) / 3, fine)
        return Variances(np.maximum(extrapolated, 0.0), settled)

    def _sweep(self, knots: Floats) -> Floats:
        solution, variances = self._solution, np.zeros(self._gradients.shape[:2])
        pieces = stretches(solution, knots, self._ends, self._work / len(self._knots))
        self._gather(pieces, variances)
        if self._times[0] == solution.times[0]:  # No stretch ends there.
            noise = solution.initial_jump.noise[: self._equations.size]
            variances[0] = ((self._gradients[0] @ noise) ** 2).sum(axis=1)
        return variances

    def _jumps(self, time: float) -> list[Jump]:
        switches = (each.jump() for each in self._switches.get(time, ()))
        return [*switches, *map(self._solution.jump, self._firings.get(time, ()))]

    def _forward(self, pieces: list[Stretch], variances: Floats) -> None:
        """One covariance matrix serves every quantity and time."""
        solution, size = self._solution, self._equations.size
        covariance = solution.initial_jump.noise[:size] @ solution.initial_jump.noise[:size].T
        for stretch in pieces:
            stiff.covariance_steps(self._equations.kernel, *stretch.steps(), covariance)
            for jump in self._jumps(stretch.end):
                matrix, noise = jump.matrix[:size, :size], jump.noise[:size]
                covariance = matrix @ covariance @ matrix.T + noise @ noise.T
            if (moment := self._moments.get(stretch.end)) is not None:
                gradients = self._gradients[moment]
                variances[moment] = ((gradients @ covariance) * gradients).sum(axis=1)

    def _backward(self, pieces: list[Stretch], variances: Floats) -> None:
        """Each quantity at each time has an adjoint of its own, which is cheaper for a few."""
        adjoints = np.empty((self._equations.size, 0))
        held: dict[int, Floats] = {}
        for stretch in reversed(pieces):
            if (moment := self._moments.get(stretch.end)) is not None:
                adjoints = np.ascontiguousarray(np.hstack([self._gradients[moment].T, adjoints]))
            gathered = variances.reshape(-1)[variances.size - adjoints.shape[1] :]
            for jump in reversed(self._jumps(stretch.end)):
                adjoints = _back_through(jump, adjoints, held, gathered)
            stiff.variance_steps(self._equations.kernel, *stretch.steps(), adjoints, gathered)
        gathered = variances.reshape(-1)[variances.size - adjoints.shape[1] :]
        _back_through(self._solution.initial_jump, adjoints, held, gathered)


def _back_through(
    jump: Jump, adjoints: Floats, held: dict[int, Floats], variances: Floats
) -> Floats:
    """The adjoints before it. The noise of its draws is added to `variances`.

    held: the adjoints of what each waiting event holds, by its id. They lack the columns of the
        times before it is due.
    """
    size, columns = adjoints.shape
    later = (held.pop(id(each), np.empty((each.numbers, 0))) for each in jump.waiting)
    after = np.vstack([adjoints, *(np.pad(a, [(0, 0), (columns - a.shape[1], 0)]) for a in later)])
    variances += ((after.T @ jump.noise) ** 2).sum(axis=1)
    ends = np.cumsum([size, *(each.numbers for each in jump.due)])
    before, *own = np.split(jump.matrix.T @ after, ends[:-1])
    held.update(zip(map(id, jump.due), own, strict=True))
    return before


def _columns(solution: Solution, times: int, quantities: int) -> tuple[float, float]:
    """The columns that a backward and a forward sweep carry, on average. Only a backward sweep can
    follow what a delayed event holds.
    """
    delays = has_noisy_delays(solution.equations.runnable)
    return times * quantities / 2, math.inf if delays else _FORWARD_PASSES * solution.equations.size
