"""The ladder of step sizes, and what was measured on each of its levels."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mlssa.display.text import MISSING, Table, significant
from mlssa.errors import as_float


@dataclass(frozen=True)
class Ladder:
    """The steps of a multi-level estimate: τ₀, τ₀/K, …, τ₀/K^L. Whatever is left out is chosen.

    Attributes:
        tau0: The coarsest step, τ₀. Hybrid levels choose their own steps, and have none.
        refinement: K, the factor by which each level's step is finer than the last. At least 2.
        corrections: L, the number of leap levels above the first.

    Raises:
        TypeError: If `tau0` is no number, or one of the others is no integer.
        ValueError: If one of them is out of range.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> ladder = mlssa.Ladder(tau0=0.25, refinement=2, corrections=1)
        >>> result = mlssa.estimate(model, "M", 1, rtol=0.1, method="biased", ladder=ladder, seed=1)
        >>> [level.tau for level in result.levels]
        [0.25, 0.125]
    """

    tau0: float | None = None
    refinement: int | None = None
    corrections: int | None = None

    def __post_init__(self) -> None:
        if self.tau0 is not None:
            if isinstance(self.tau0, bool) or not isinstance(self.tau0, numbers.Real):
                raise TypeError(f"tau0 must be a number, not {self.tau0!r}.")
            if not 0 < self.tau0 < math.inf:
                raise ValueError(
                    f"tau0 must be positive and finite, not {self.tau0}. "
                    "Leave it out to have it chosen."
                )
            object.__setattr__(self, "tau0", as_float("tau0", self.tau0))
        for name, least in (("refinement", 2), ("corrections", 0)):
            value = getattr(self, name)
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, numbers.Integral):
                raise TypeError(f"{name} must be an integer, not {value!r}.")
            if as_float(name, value) < least:
                raise ValueError(
                    f"{name} must be at least {least}, not {value}. Leave it out to have it chosen."
                )
            object.__setattr__(self, name, int(value))


@dataclass(frozen=True, eq=False)
class Level:
    """What was measured on one level of an estimate. The levels' means add up to the answer.

    `mean`, `variance` and `kurtosis` are shaped like the estimate's `value`.

    Attributes:
        tau: The step of the level's finer path, or None if that path is exact.
        paths: How many samples were taken. Each is a path, or a pair of them.
        mean: What the level adds to the answer. That is the mean of the samples, unless a hybrid
            ladder has weighed its levels.
        variance: The variance of one sample, after any control variate. It is what the level
            leaves to chance, and not the variance between cells.
        kurtosis: That of one sample. It is 3 for a normal distribution, and NaN if the samples are
            all equal.
        cost: The counted work of one sample.
        kind: "base" (the coarsest paths), "correction" (finer minus coarser), "exact" (exact minus
            the finest) or "direct" (exact paths alone).
        controlled: Whether a control variate was used.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> result = mlssa.estimate(model, "M", t=1, rtol=0.1, method="direct", seed=1)
        >>> [(level.kind, level.tau) for level in result.levels]
        [('direct', None)]
    """

    tau: float | None
    paths: int
    mean: Any
    variance: Any
    kurtosis: Any
    cost: float
    kind: str
    controlled: bool


def levels_table(levels: Sequence[Level], entry: Callable[[Any], float], subject: str) -> Table:
    """`entry` picks one number from a field that is shaped like the result's value."""
    caption = (
        f"Levels for {subject}. Their means add up to the answer.\n"
        "A residual variance is what a level leaves to chance, not the variance between cells."
    )
    header = (
        "level", "kind", "tau", "paths", "mean", "residual variance", "kurtosis", "cost", "control",
    )  # fmt: skip
    rows = [
        (
            str(index),
            level.kind,
            MISSING if level.tau is None else significant(level.tau),
            f"{level.paths:,}",
            significant(entry(level.mean), 6),
            significant(entry(level.variance)),
            significant(entry(level.kurtosis), 3),
            significant(level.cost, 3),
            "yes" if level.controlled else "no",
        )
        for index, level in enumerate(levels)
    ]
    return Table(caption, header, "><>>>>>><", rows)
