"""The levels that a run will sample, and why; and what finding them may cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mlssa.errors import Notice
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.tuning import CLEAR_GAIN
from mlssa.results.ladder import Ladder
from mlssa.sampling.compiled import Effort
from mlssa.sampling.schemes.hybrid import Hybrid
from mlssa.sampling.schemes.hybrid_doubts import doubt_of_paths


@dataclass(frozen=True)
class Plan:
    method: str
    levels: tuple[LevelDesign, ...]
    work: float = 0.0  # predicted
    tau0: float | None = None
    refinement: int = 1
    bias_share: float | None = None
    reason: str = ""
    # Above a ladder with too few corrections for eq. 30: more that only show its bias.
    bias_levels: tuple[LevelDesign, ...] = ()
    # The top leap coupled to a much finer path, which shows whether eq. 30 is far out.
    bias_check: LevelDesign | None = None
    # Hybrid paths that restore their fast fluctuations amiss, each coupled to the usual ones. With
    # each comes the share of its effect that counts as bias.
    fluctuation_checks: tuple[tuple[LevelDesign, float], ...] = ()
    doubt: Notice | None = None  # why no level would show the bias, if planning found that

    @property
    def designs(self) -> tuple[LevelDesign, ...]:
        """All that is sampled: the levels of the sum, and then those that judge its bias."""
        checks = [self.bias_check, *(design for design, _ in self.fluctuation_checks)]
        return (*self.levels, *self.bias_levels, *filter(None, checks))

    @property
    def hybrid(self) -> bool:
        return bool(self.levels) and isinstance(self.levels[0].loop.scheme, Hybrid)

    @property
    def biased(self) -> bool:
        return self.method in ("biased", "adaptive")

    def doubted(self, sampled: Sequence[Level]) -> Notice | None:
        """Why nothing bounds the bias, given these levels of its designs."""
        effort = sum((level.effort for level in sampled[: len(self.levels)]), Effort())
        return (self.doubt or doubt_of_paths(effort)) if self.biased else None

    @property
    def weighted_work(self) -> float:
        """For choosing. An answer free of bias is worth a little more work."""
        return self.work * (CLEAR_GAIN if self.biased else 1)

    @property
    def ladder(self) -> Ladder | None:
        if self.tau0 is None and not self.hybrid:
            return None
        corrections = sum(level.loop.paired and not level.loop.exact for level in self.levels)
        return Ladder(self.tau0, self.refinement, corrections)


@dataclass(frozen=True)
class Budget:
    """job: the predicted work of the whole run, of which each pilot gets a share.
    limit: no pilot may bring the work spent above this.
    firm: nor may a search for rare events, since another kind of plan is yet to be tried.
    """

    job: float
    limit: float = math.inf
    firm: bool = False

    def within(self, job: float, limit: float = math.inf) -> Budget:
        return Budget(min(self.job, job), min(self.limit, limit), self.firm)
