"""The steps on which deviations are carried along a solution, and its adjoint."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import stiff
from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solution import Solution
from mlssa.model.instants import SAME_INSTANT

_EVENT_WORK = 3e5  # for the Python that carries deviations through an event
_LAST_STEP = 0.25  # of the fastest time scale, before a time of observation
# A solution at rest takes long steps, while deviations from it still change. So any span is cut
# into this many even steps as well.
EVEN_STEPS = 16


class Stretch(NamedTuple):
    """Steps from knot to knot, with no event or observation among them."""

    solution: Solution
    knots: Floats

    @property
    def end(self) -> float:
        return float(self.knots[-1])

    def steps(self) -> tuple[Floats, Floats]:
        """Their middle states and their lengths."""
        checkpoint()
        lengths = np.diff(self.knots)
        # A step of one last digit has no middle, and belongs to its start.
        middles = np.minimum(self.knots[:-1] + lengths / 2, np.nextafter(self.knots[1:], 0))
        return self.solution.at(middles), np.maximum(lengths, stiff.SHORTEST_STEP)


def knots_towards(solution: Solution, times: Floats) -> Floats:
    """The solver's own steps, and others that halve towards each of `times` and each event.

    A fast mode remembers only the noise of its last moments, so those must be resolved.
    """
    start, end = solution.times[0], times[-1]
    targets = np.union1d(times, [time for time in solution.jumps if time <= end])
    knots = [solution.times[solution.times < end], targets, np.linspace(start, end, EVEN_STEPS)]
    return np.unique(np.concatenate([*knots, halvings_towards(solution, targets, targets)]))


def halvings_towards(solution: Solution, times: Floats, cuts: Floats) -> Floats:
    """Knots that halve the gap between each of `times` and the last of the `cuts` before it, down
    to the fastest time scale there.
    """
    start, knots = solution.times[0], [np.empty(0)]
    gaps = times - np.append(start, cuts)[np.searchsorted(cuts, times)]
    before = np.maximum(np.nextafter(times, 0), start)
    for time, gap, state in zip(times, gaps, solution.at(before), strict=True):
        checkpoint()
        if gap:
            scales = gap * solution.equations.fastest_rate(state) / _LAST_STEP
            scales = min(scales, gap / (SAME_INSTANT * time))
            knots.append(time - gap / 2.0 ** np.arange(1, math.log2(max(scales, 1.0)) + 1))
    return np.concatenate(knots)


def refined(knots: Floats, parts: int) -> Floats:
    """Each step cut into equal `parts`."""
    inner = knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(parts) / parts)
    return np.union1d(inner, knots)


def stretches(solution: Solution, knots: Floats, times: Floats, step_work: float) -> list[Stretch]:
    """They end at each of `times` and each event, all of which are among the `knots`."""
    ends = np.searchsorted(
        knots, [*times, *(t for t in solution.jumps if knots[0] < t < knots[-1])]
    )
    regular = np.arange(0, len(knots), math.ceil(NEGLIGIBLE_WORK / step_work))
    cuts = np.unique(np.concatenate([ends, regular, [len(knots) - 1]]).astype(np.intp))
    return [Stretch(solution, knots[a : b + 1]) for a, b in itertools.pairwise(cuts.tolist())]


def adjoints_along(solution: Solution, knots: Floats, final: Floats) -> Floats:
    """How much one more molecule at each knot moves some results: knots × unknowns × results.

    `final` has their gradients at the last knot. At an event, it is the molecule after it.
    """
    kept = np.empty((len(knots), *final.shape))
    kept[-1], adjoints, last = final, np.array(final, order="C"), len(knots) - 1
    step_work = solution.equations.sweep_work(final.shape[1])
    for stretch in reversed(stretches(solution, knots, np.empty(0), step_work)):
        if stretch.end in solution.jumps:
            adjoints = solution.jump_matrix(stretch.end).T @ adjoints
        first = last - len(stretch.knots) + 1
        stiff.adjoint_steps(solution.equations.kernel, *stretch.steps(), adjoints, kept[first:last])
        last = first
    return kept


def propagators(solution: Solution, knots: Floats, cuts: Floats, rows: NDArray) -> Floats:
    """The matrices that carry a deviation of the unknowns in `rows` from each cut to the next."""
    equations, first = solution.equations, np.searchsorted(knots, cuts)
    unit = np.eye(equations.size)[:, rows]
    found = np.empty((len(cuts) - 1, len(rows), len(rows)))
    work = len(knots) / len(found) * equations.sweep_work(len(rows))
    for low in range(0, len(found), many := math.ceil(NEGLIGIBLE_WORK / work)):
        own = first[low : low + many + 1]
        adjoints = np.repeat(unit[None], len(own) - 1, axis=0)
        steps = Stretch(solution, knots[own[0] : own[-1] + 1]).steps()
        stiff.adjoint_pieces(equations.kernel, *steps, own - own[0], adjoints)
        found[low : low + many] = adjoints[:, rows].swapaxes(1, 2)
    for piece in np.unique(np.searchsorted(cuts, list(solution.jumps)) - 1).tolist():
        if 0 <= piece < len(found):
            within = knots[first[piece] : first[piece + 1] + 1]
            found[piece] = adjoints_along(solution, within, unit)[0, rows].T
    return found


def sweep_work(solution: Solution, steps: int, columns: int) -> float:
    """The work of carrying this many columns along the solution."""
    return steps * solution.equations.sweep_work(columns) + _EVENT_WORK * len(solution.events)
