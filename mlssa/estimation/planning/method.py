"""What a method promises the planner, and the plan that it proposes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mlssa.errors import Notice
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.bias import SIGNIFICANT_ERRORS, Bias
from mlssa.estimation.planning.job import Job
from mlssa.estimation.planning.pilots import Budget, Pilots
from mlssa.estimation.planning.tuning import CLEAR_GAIN, FEWEST_CORRECTIONS
from mlssa.estimation.statistics.moments import Floats
from mlssa.results.ladder import Ladder
from mlssa.runtime.faults import LeapFailure

CUT_SHORT = "planning was cut short"  # the reason for a plan that was not chosen


@dataclass(frozen=True)
class Solved:
    """The observables' joint distribution, from a method that does not sample.

    outcomes: times × outcomes × observables.
    chances: times × outcomes.
    errors: bounds on those of the quantities, times × quantities.
    cdf_error: a bound on that of any cumulative probability.
    """

    outcomes: Floats
    chances: Floats
    errors: Floats
    cdf_error: float

    def mean_of(self, values: Floats) -> Floats:
        """From times × outcomes × columns to times × columns."""
        return np.einsum("to,toc->tc", self.chances, values)


@dataclass(frozen=True)
class Plan:
    """name: what results call the method, such as "unbiased".
    levels: the terms of the telescoping sum. There are none if the problem is `solved`.
    work: as predicted.
    bias_levels: more corrections, which only show the bias of a ladder too low for eq. 30.
    bias_check: the top level coupled to a much finer path, which shows if eq. 30 is far out.
    bias_check_work: the most work for that check, as a multiple of the top level's.
    fluctuation_checks: paths that restore their fast fluctuations wrongly on purpose, coupled to
        the usual ones. With each comes the share of its effect that counts as bias.
    """

    method: Method
    name: str
    levels: tuple[LevelDesign, ...] = ()
    work: float = 0.0
    tau0: float | None = None
    refinement: int = 1
    bias_share: float | None = None
    reason: str = ""
    bias_levels: tuple[LevelDesign, ...] = ()
    bias_check: LevelDesign | None = None
    bias_check_work: float = math.inf
    fluctuation_checks: tuple[tuple[LevelDesign, float], ...] = ()
    solved: Solved | None = None

    @property
    def designs(self) -> tuple[LevelDesign, ...]:
        """All that is sampled: the levels of the sum, and then those that judge its bias."""
        checks = [self.bias_check, *(design for design, _ in self.fluctuation_checks)]
        return (*self.levels, *self.bias_levels, *filter(None, checks))

    @property
    def biased(self) -> bool:
        return self.name in ("biased", "adaptive")

    @property
    def weighted_work(self) -> float:
        return self.method.weighted_work(self) if self.biased else self.work

    @property
    def ladder(self) -> Ladder | None:
        if self.refinement == 1:
            return None
        corrections = sum(level.loop.paired and not level.loop.exact for level in self.levels)
        return Ladder(self.tau0, self.refinement, corrections)

    def doubt(self, sampled: Sequence[Level]) -> Notice | None:
        return self.method.doubt(self, sampled) if self.biased else None

    def bias(
        self, means: Sequence[Floats], errors: Sequence[Floats], doubt: Notice | None = None
    ) -> Bias:
        """From the means and standard errors of its designs, as far as they have been sampled."""
        none, top = np.zeros_like(means[0]), len(self.levels) + len(self.bias_levels)
        if not self.biased:
            return Bias(none, none)
        if doubt:
            return Bias(none, none + np.inf)
        if top <= self.method.fewest_corrections or len(means) < len(self.designs):
            return Bias(none + np.inf, none)
        steps = self.method.bias(self, np.array(means[:top]), np.array(errors[:top]))
        steps += np.abs(sum(means[len(self.levels) : top]))
        sizes, noise = np.abs(means), SIGNIFICANT_ERRORS * np.array(errors)
        if self.bias_check:
            steps = np.where(sizes[top] - noise[top] > steps, sizes[top] + noise[top], steps)
        effects = np.maximum(sizes - noise, 0.0)[top + bool(self.bias_check) :]
        checks = zip(self.fluctuation_checks, effects, strict=True)
        fluctuations = sum((share * effect for (_, share), effect in checks), none)
        return Bias(*np.nan_to_num([steps, fluctuations], nan=np.inf, posinf=np.inf))


class Method(ABC):
    """One way to answer a problem. It remembers what it has tried, and what has failed.

    Only the first three functions must be written. The rest are for methods that sample.
    """

    samples: ClassVar[bool] = True
    # Whether the samples of a plan that has been given up still bound the answer.
    keeps_samples: ClassVar[bool] = False
    # That bound a bias. With under the usual number, a plan must say that it `is_too_coarse`.
    fewest_corrections: ClassVar[int] = FEWEST_CORRECTIONS
    # What to tell the user, if the run ends before there is any plan.
    obstacle: Notice | None = None
    # A plan whose first samples bound the answer, should the run end while others are tried.
    in_hand: Plan | None = None

    def __init__(self, job: Job) -> None:
        self.job = job

    @abstractmethod
    def applies(self, asked: str) -> bool:
        """Whether it may serve this `method=`. It must take no time to say."""

    @abstractmethod
    def propose(self, budget: Budget) -> Plan | str:
        """Its best plan; or else why it has none, which may be empty."""

    @abstractmethod
    def describe(self, plan: Plan, controlled: int) -> str:
        """For the printout, given how many levels use their controls."""

    def least_work(self) -> float:
        """It is not tried against a cheaper plan of a method that needs less. With infinity, it is
        a last resort.
        """
        return 0.0

    def defers(self) -> bool:
        """Whether to try it after all the others, since they may well leave it nothing to gain."""
        return False

    def weighted_work(self, plan: Plan) -> float:
        """A plan without bias is preferred to this biased one, unless it takes more than this."""
        return CLEAR_GAIN * plan.work

    def bias(self, plan: Plan, means: Floats, errors: Floats) -> Floats:
        """What a biased plan leaves out, from the means and standard errors of its levels."""
        raise NotImplementedError

    def is_too_coarse(self, plan: Plan) -> bool:
        """Whether a biased plan must be refined before its estimate of the bias can be trusted."""
        return False

    def doubt(self, plan: Plan, sampled: Sequence[Level]) -> Notice | None:
        """Why no level of a biased plan can bound its bias, given these samples of its designs."""
        return None

    def share_in_doubt(self, plan: Plan, sampled: Sequence[Level]) -> float:
        """Of the paths, if there is a `doubt`. Under 1, the others may still bound the answer."""
        return 1.0

    def notices(self, plan: Plan, excess: Bias | None) -> list[Notice]:
        """About a biased plan. `excess` is its bias, if that has kept the target out of reach."""
        return []

    def refined(self, plan: Plan, bias: Bias) -> Plan | None:
        """A plan with less bias than this one has shown, if one is affordable (§4.3)."""
        return None

    def checked(self, plan: Plan) -> Plan | None:
        """The plan with more checks of its bias, if they are worth making now that it is done."""
        return None

    def rule_out(self, plan: Plan, failure: LeapFailure) -> None:
        """The plan's paths have failed. It raises the failure if no other plan may follow."""
        raise failure

    def reconsider(self, levels: Sequence[Level]) -> bool:
        """These levels show a far larger job than predicted. Returns whether to plan again."""
        self.job.pilots = Pilots(self.job.simulator, levels, wants_controls=True)
        return True
