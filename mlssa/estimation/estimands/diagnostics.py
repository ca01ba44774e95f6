"""Notices about an estimate that deserves a second look."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mlssa.budgets import ROUND_OFF
from mlssa.errors import Notice, listing
from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.level import Level
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.problem import Problem
from mlssa.estimation.request import Request
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.expression import symbols_in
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


def _listed(texts: Iterable[str]) -> str:
    return listing([repr(str(text)) for text in texts])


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


def cut_off_notices(problem: Problem, levels: Sequence[Level]) -> Iterator[Notice]:
    """How many paths `first_time` cut off. That share is a telescoping sum, as the estimate is."""
    if levels:
        shares = np.sum([np.array(level.effort.cut_off) / level.paths for level in levels], axis=0)
        yield from cut_off_notice(problem, shares)


def cut_off_notice(problem: Problem, shares: Floats) -> Iterator[Notice]:
    """From the share of paths that had not made each passage by each time."""
    accumulators = problem.runnable.system.network.accumulators
    if not accumulators.passages or problem.request.endless:
        return
    times, observables = problem.quantities.times, problem.quantities.observables
    shares = np.clip(shares.reshape(len(times), -1), 0.0, 1.0)
    passages = accumulators.passages[: 1 if accumulators.race else None]  # A race has one share.
    for passage, share in zip(passages, shares.T, strict=False):
        texts = {text: None for of, text in observables.items() if passage.time in symbols_in(of)}
        if texts and len(cut := np.flatnonzero((share > 0) & (times > 0))):
            condition = "any condition" if accumulators.race else "the condition"
            condition += f" of {passage.time}" * (len(passages) > 1)
            earlier = " More are cut off at earlier times." * (len(cut) > 1)
            yield Notice(
                "cut_off",
                f"In {_listed(texts)}, {_percent(share[cut[-1]])} of "
                f"paths had not met {condition} by t = {times[cut[-1]]:g}, so their first_time is "
                f"cut off there.{earlier} For no cut-off, use t = inf.",
            )


def _percent(share: float) -> str:
    """To three digits, and with as many more as tell it from 100%."""
    digits = 3 + (int(-np.log10(1 - share)) - 1 if 0.99 < share < 1 else 0)
    return f"{np.format_float_positional(100 * share, digits, fractional=False, trim='-')}%"
