"""Find large, rare deviations by running a few paths with amplified noise.

If each channel fires b times at once and b times less often, the rate equations stay the same and
the variance grows b-fold, as in a system b times smaller. A deviation that real paths make with
chance exp(−I) then has a chance near exp(−I/b). So these paths reach the other stable states,
thresholds and bottlenecks that are within reach, and show how far each moves the quantities and
how much of that a control predicts. They never enter the answer.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import COURSE_POINTS
from mlssa.errors import SimulationError
from mlssa.estimation.evidence import AmplifiedTail
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.moments import Floats
from mlssa.estimation.statistics.summary import Summariser
from mlssa.estimation.statistics.tails import USUAL_DEVIATIONS
from mlssa.sampling.execution.explosion_guard import DISTURBED_COST
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import Loop

BURST = 6  # firings at once, by which the variance grows
# What this many paths meet a few times is 2.2 standard deviations out, or 5.3 on real paths, where
# it has a chance of 1 in 1e7.
PATHS = 256
LEAST_CHANCE = 1e-7  # Rarer events are not followed, since those paths reach only this far.
_USUAL_PATHS = 32  # with their own noise, to measure the deviations from
# The work of the least search, in usual paths. Bursts make only exact paths cheaper.
EXACT_PATHS_WORTH = _USUAL_PATHS + PATHS / BURST
HYBRID_PATHS_WORTH = _USUAL_PATHS + PATHS
# The k-th furthest path on either side stands for all down to the next of these.
_RANKS = np.array([1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 90])
# The chance of another state is less sure than that of a deviation: strong noise also carries paths
# back out of it, and the few that get there are a rough count. So only this share of the burst is
# credited. On a hundred switches and Allee thresholds, the share that gave the true chance was
# typically near 1, and at least this.
_CREDITED_SHARE = 0.5
_MOST_TIME_SHARE = 0.25  # of a time limit, for hybrid paths
_FEWEST_STEPS = 32  # Triggers, weights and bursts change only at a grid's points.
_PAUSES = 64  # more for a control, which then leaves about a thousandth of the variance
# Strong noise also empties a shallow state that real paths stay in. So a second set of paths has it
# only for this share of the run, which is when a start near a separatrix decides their fate.
_OPENING = 1 / 8


@dataclass(frozen=True)
class _Residuals:
    """Keeps each path's features under each order of control: order × times × features × paths."""

    summariser: Summariser
    times: NDArray[np.intp]
    work: float = 0.0

    def __call__(self, samples: Floats) -> list[Floats]:
        with np.errstate(all="ignore"):
            (features,), terms = self.summariser.split(samples)
            steps = np.concatenate([features[self.times, :, None], -terms[self.times]], axis=2)
            return [np.moveaxis(steps.cumsum(axis=2), 2, 0)]


def amplified_tail(simulator: Simulator, work: float, control_work: float) -> AmplifiedTail | None:
    """By the cheapest scheme that succeeds within `work`. Controls need `control_work` > 0."""
    problem, loops = simulator.problem, [_exact_loop(simulator, 0.0)]
    timeline, stable_tau = problem.timeline, problem.solving.by_euler().stable_tau
    if stable_tau and LEAP.supports(problem.runnable.system):
        tau = min(stable_tau / 2, timeline.span / _FEWEST_STEPS)
        # A state that is rarely reached may be stiffer, so a second try takes shorter leaps.
        steps = [step for step in (tau, tau / DISTURBED_COST) if timeline.fits(step)]
        loops += [problem.design(LEAP, step).loop for step in steps]
    passages = problem.runnable.system.network.accumulators.passages
    if passages and simulator.evidence.exact_events is not None:
        # A leap would round a first time up to a grid that may be far coarser. The least search
        # costs about as much as two first looks.
        loops, work = loops[:1], max(work, _cost(simulator, loops[0], opening=False))
    elif simulator.evidence.rare_events.escapes:
        # No interval holds unless it allows for the other metastable state.
        work = max(work, _cost(simulator, loops[0], opening=False))
    for loop in sorted(loops, key=lambda each: _cost(simulator, each, opening=True)):
        if _cost(simulator, loop, opening=False) <= work:
            opening = _cost(simulator, loop, opening=True) <= work
            used = _exact_loop(simulator, control_work) if loop.exact else loop
            if tail := _tail(simulator, used, opening, control_work):
                return tail
    return None


def exact_amplified_tail(
    simulator: Simulator, work: float, control_work: float
) -> AmplifiedTail | None:
    """By exact paths alone, and only the cheap ones, which are amplified throughout."""
    loop = _exact_loop(simulator, control_work)
    affordable = _cost(simulator, loop, opening=False) <= work
    return _tail(simulator, loop, False, control_work) if affordable else None


def hybrid_amplified_tail(
    simulator: Simulator, base: Level, work: float, control_work: float
) -> AmplifiedTail | None:
    """By hybrid paths, whose work is known only from those of the `base` level."""
    if work < HYBRID_PATHS_WORTH * base.cost:
        return None
    paths = work / base.cost - _USUAL_PATHS
    most = max(work / PATHS, DISTURBED_COST * base.cost)
    # Amplified noise may shorten their steps tenfold, and must leave time for the answer.
    most = min(most, _MOST_TIME_SHARE * simulator.ledger.limit / PATHS)
    loop = dataclasses.replace(base.loop, most_work=most)
    return _tail(simulator, loop, paths >= 2 * PATHS, control_work)


def _exact_loop(simulator: Simulator, control_work: float) -> Loop:
    pauses = simulator.controls.pauses(control_work).at(_PAUSES) if control_work else np.empty(0)
    return simulator.problem.paused(pauses, simulator.problem.timeline.span / _FEWEST_STEPS).loop


def _cost(simulator: Simulator, loop: Loop, opening: bool) -> float:
    runs = _runs(loop, opening).items()
    return sum(paths * each.predicted_work(simulator.events) for each, paths in runs)


def _runs(loop: Loop, opening: bool) -> dict[Loop, int]:
    times = loop.grid.times
    # Bursts of one size would step over most counts, and so hide a test for equality or parity.
    bursts = BURST + np.resize([-1.0, 1.0], len(times))
    kinds = [bursts, np.where(times < _OPENING * times[-1], bursts, 1.0)][: 1 + opening]
    amplified = (dataclasses.replace(loop, bursts=each) for each in kinds)
    return {loop: _USUAL_PATHS} | dict.fromkeys(amplified, PATHS)


def _tail(
    simulator: Simulator, loop: Loop, opening: bool, control_work: float
) -> AmplifiedTail | None:
    """None if the paths fail."""
    times = np.arange(len(simulator.problem.quantities.times))
    # Of a long course, the times that are not kept take their neighbours' deviations.
    kept = np.unique(np.linspace(0, times[-1], COURSE_POINTS).round().astype(np.intp))
    try:
        loop = simulator.controlled(loop, 2 * bool(control_work), control_work)
        reducer, runs = _Residuals(simulator.problem.summariser(loop), kept), _runs(loop, opening)
        levels = {simulator.level(LevelDesign(each), reducer): runs[each] for each in runs}
        simulator.sample(levels)
    except SimulationError:
        return None
    usual, *amplified = (np.concatenate(level.summary, axis=3) for level in levels)
    ordered = np.sort(amplified) - np.median(usual, axis=3, keepdims=True)
    sides = np.concatenate([-ordered[..., _RANKS - 1], ordered[..., -_RANKS]])
    gaps = -np.diff(sides, append=sides[..., -1:])
    jumps = np.where(gaps <= USUAL_DEVIATIONS * usual[0].std(axis=2, keepdims=True), 0.0, gaps)
    before, after = np.searchsorted(kept, times, "right") - 1, np.searchsorted(kept, times)

    def at_all_times(sizes: Floats) -> Floats:
        sizes = np.nan_to_num(np.moveaxis(sizes.max(axis=0), 3, 1), nan=np.inf, posinf=np.inf)
        return np.maximum(sizes[:, :, before], sizes[:, :, after])

    shares = np.append(_RANKS[1:], PATHS / 2) / PATHS
    chances, cautious = real_chances(shares, BURST), real_chances(shares, _CREDITED_SHARE * BURST)
    return AmplifiedTail(chances, at_all_times(sides), cautious, at_all_times(jumps), loop.exact)


def real_chances(shares: Floats, burst: float) -> Floats:
    """That a real path strays as far as these shares of the amplified ones do."""
    normal = NormalDist()
    return np.array([normal.cdf(normal.inv_cdf(share) * math.sqrt(burst)) for share in shares])
