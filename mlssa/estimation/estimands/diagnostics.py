"""Notices about an estimate that deserves a second look."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.errors import Notice
from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.request import Request
from mlssa.sampling.negative_rates import clipping_notice

_DECOUPLING_KURTOSIS = 100  # One pair in about this many then carries a level's variance.
_SIGNIFICANT_SHARE = 0.05  # of the error's variance; doubts about a smaller part do not matter
# Kurtosis over paths is about the squared relative error of a sample variance.
_UNSURE_VARIANCE = 0.25
_TELESCOPING_ERRORS = 6  # standard errors, which chance never reaches in thousands of entries


def doubts(request: Request, plan: Plan, state: Convergence, finished: bool) -> list[Notice]:
    if state.doubt:
        return [state.doubt]
    notices = [*_tails(state), *_telescoping(state)]
    if plan.biased:
        missed = finished and not (state.reached or state.undecided.any())
        notices += plan.method.notices(plan, state.biases if missed else None)
    if not finished:
        unchecked = plan.biased and any(level.effort.clipped for level in state.levels)
        return [*notices, clipping_notice()] if unchecked else notices
    texts = np.array(request.of)
    unmoved = ~state.certain & np.all([s.variance == 0 for s in state.statistics], axis=0)
    if unmoved.any() and not any(level.loop.controls for level in state.levels):
        message = (
            f"{_listed(texts[unmoved.any(axis=0)])} took one value on every path"
            f"{' at some times' if len(unmoved) > 1 else ''}. The error bar allows for a rare "
            "event of the size of one firing, but not for a larger one."
        )
        notices.append(Notice("no_variation", message))
    if (undefined := state.certain & ~np.isfinite(state.values)).any():
        times = np.array(request.times)[undefined.any(axis=1)]
        message = f"{_listed(texts[undefined.any(axis=0)])} is undefined at t = {times[0]:g}."
        notices.append(Notice("undefined", message))
    if state.undecided.any() and not state.reached:
        names = _listed(texts[state.undecided.any(axis=0)])
        if np.isinf(state.std_error).any():
            message = f"{names} or its error is undefined here, as with a division by zero."
            notices.append(Notice("undefined", message))
        else:
            message = f"{names} cannot be told from 0, so rtol cannot be met. Give a half_width."
            notices.append(Notice("near_zero", message))
    return notices


def _listed(texts: np.ndarray) -> str:
    return ", ".join(repr(str(text)) for text in texts[:4]) + (", ..." if len(texts) > 4 else "")


def _tails(state: Convergence) -> Iterator[Notice]:
    decoupled, unsure = {}, {}
    for index, (level, found) in enumerate(zip(state.levels, state.statistics, strict=True)):
        kurtosis = np.nan_to_num(found.kurtosis) * ~state.certain
        if index and kurtosis.max() > _DECOUPLING_KURTOSIS:
            decoupled[index] = kurtosis.max()
        matters = found.variance / level.paths > _SIGNIFICANT_SHARE * state.std_error**2
        if (kurtosis * matters).max() > _UNSURE_VARIANCE * level.paths:
            unsure[index] = (kurtosis * matters).max()
    if decoupled:
        yield Notice(
            "decoupling",
            f"A few pairs of paths decoupled on {_levels(decoupled)}. The error bar allows for it.",
        )
    if unsure:
        yield Notice(
            "heavy_tails",
            f"A few paths carry most of the variance on {_levels(unsure)}. The error bar was "
            "widened for it, and a tighter target would measure it better.",
        )


def _levels(kurtosis: dict[int, float]) -> str:
    noun = "level" if len(kurtosis) == 1 else "levels"
    return f"{noun} {', '.join(map(str, kurtosis))} (kurtosis up to {max(kurtosis.values()):,.0f})"


def _telescoping(state: Convergence) -> Iterator[Notice]:
    """A level's finer path and the next level's coarser path must have the same mean."""
    for index, (lower, upper) in enumerate(itertools.pairwise(state.levels)):
        fine, coarse = lower.summary.sides, upper.summary.sides
        gap = np.abs(fine.mean[0] - coarse.mean[1])
        variance = np.maximum(fine.variance[0], coarse.variance[1])
        rarity = np.nan_to_num(np.fmax(fine.kurtosis[0], coarse.kurtosis[1]))
        scarcity = 1 / fine.count + 1 / coarse.count
        allowed = _TELESCOPING_ERRORS * np.sqrt(variance * scarcity * (1 + rarity * scarcity))
        if (gap > allowed + ROUND_OFF * np.abs(fine.mean[0])).any():
            yield Notice(
                "telescoping",
                f"Levels {index} and {index + 1} disagree on the mean of the leap that they "
                'share, so the sum may be wrong. Check it with method="direct".',
            )
