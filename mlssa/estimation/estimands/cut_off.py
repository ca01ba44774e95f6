"""The notice of how many paths `first_time` cut off."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mlssa.errors import Notice, listing
from mlssa.estimation.level import Level
from mlssa.estimation.problem import Problem
from mlssa.model.expression import symbols_in


def cut_off_notices(problem: Problem, levels: Sequence[Level]) -> Iterator[Notice]:
    """The share is a telescoping sum, as the estimate is."""
    accumulators = problem.runnable.system.network.accumulators
    if not (accumulators.passages and levels) or problem.request.endless:
        return
    times, observables = problem.quantities.times, problem.quantities.observables
    shares = np.sum([np.array(level.effort.cut_off) / level.paths for level in levels], axis=0)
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
                f"In {listing([repr(text) for text in texts])}, {_percent(share[cut[-1]])} of "
                f"paths had not met {condition} by t = {times[cut[-1]]:g}, so their first_time is "
                f"cut off there.{earlier} For no cut-off, use t = inf.",
            )


def _percent(share: float) -> str:
    """To three digits, and with as many more as tell it from 100%."""
    digits = 3 + (int(-np.log10(1 - share)) - 1 if 0.99 < share < 1 else 0)
    return f"{np.format_float_positional(100 * share, digits, fractional=False, trim='-')}%"
