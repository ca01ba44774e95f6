"""What an estimand promises the driver."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from mlssa.errors import Notice
from mlssa.estimation.controls.regression import fit
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planner import Planner
from mlssa.estimation.planning.bias import Bias
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.problem import Problem
from mlssa.estimation.request import Request
from mlssa.estimation.simulator import Simulator
from mlssa.results import ladder
from mlssa.results.distribution import Distribution
from mlssa.results.estimate import Estimate
from mlssa.results.joint_distribution import JointDistribution
from mlssa.results.sensitivity import Sensitivity
from mlssa.sampling.execution.progress import Monitor

Result = TypeVar("Result", Estimate, Distribution, JointDistribution, Sensitivity)


@dataclass(frozen=True)
class Assessment:
    """wanted: the paths that levels should have; None once the noise is small enough.
    excess_bias: the bias, if it fails its test and more paths would not change that.
    may_replan: the planner can learn from these levels, if the job is larger than it thought.
    most_work: for the next round. It is finite while the target may be out of reach.
    """

    wanted: dict[Level, float] | None
    excess_bias: Bias | None = None
    may_replan: bool = False
    most_work: float = math.inf


class Estimand(ABC, Generic[Result]):
    """Reduces samples, and from the levels gives values, errors and the paths wanted."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self._levels: dict[LevelDesign, Level] = {}

    @property
    def problem(self) -> Problem:
        return self.simulator.problem

    def level(self, design: LevelDesign) -> Level:
        """A design keeps its samples from one plan to the next."""
        if design not in self._levels:
            self._levels[design] = self._new_level(design)
        return self._levels[design]

    def levels(self, designs: Iterable[LevelDesign]) -> list[Level]:
        return [self.level(design) for design in designs]

    def sampled(self, designs: Iterable[LevelDesign], fewest: int = 2) -> list[Level]:
        """The levels up to the first that has under `fewest` paths. It changes nothing."""
        found = []
        for design in designs:
            if design not in self._levels or self._levels[design].paths < fewest:
                break
            found.append(self._levels[design])
        return found

    def _refit(self, levels: Iterable[Level]) -> None:
        """The coefficients of their controls, for later samples."""
        for level in levels:
            if level.loop.controls:
                beta = fit(level, level.loop.control_order)[0]
                level.reducer = self.problem.summariser(level.loop, beta)

    @staticmethod
    def _plan_fields(
        plan: Plan, rows: Sequence[ladder.Level] = (), saving: float | None = None
    ) -> dict[str, Any]:
        """The fields of a result that say how it was found."""
        words = describe(plan, sum(row.controlled for row in rows), saving)
        return {"method": plan.name, "ladder": plan.ladder, "levels": tuple(rows), "plan": words}

    @staticmethod
    def _unconfirmed(plan: Plan, levels: Sequence[Level], least: Sequence[float]) -> Notice:
        """What keeps levels whose errors are within the target from ending the run."""
        for index, (level, paths) in enumerate(zip(levels, least, strict=True)):
            if level.paths < paths:
                where = f" on level {index}" * (len(levels) > 1)
                return unconfirmed(
                    f"about {paths:,.0f} paths{where} to trust it. It has {level.paths:,}, "
                    "which may have missed a rare event"
                )
        task = "check its estimate of the bias" if plan.biased else "end its checks for rare events"
        return unconfirmed(f"to {task}")

    def outdates(self, plan: Plan, assessment: Assessment) -> bool:
        """Whether the samples of a round so far make the rest of it a waste. It changes nothing."""
        return False

    def _new_level(self, design: LevelDesign) -> Level:
        return self.simulator.level(design)

    @abstractmethod
    def planner(self) -> Planner:
        """It is made before the run starts, so it must not sample."""

    @abstractmethod
    def assess(self, plan: Plan) -> Assessment:
        """Every level of the plan has samples."""

    @abstractmethod
    def result(self, plan: Plan | None, notices: list[Notice], finished: bool) -> Result:
        """What is known so far. It may be called at any moment, so it must be quick."""

    @staticmethod
    @abstractmethod
    def blank(request: Request, monitor: Monitor, notices: list[Notice]) -> Result:
        """What there is to say before the model is ready to run."""

    @staticmethod
    @abstractmethod
    def status(result: Result) -> str:
        """A few words for the progress bar."""

    @staticmethod
    def has_value(result: Result) -> bool:
        """Whether the result of a run that cannot go on says anything."""
        return False


def provenance(request: Request, monitor: Monitor, notices: Iterable[Notice]) -> dict[str, Any]:
    """The fields that every kind of result has, as they are before there is a plan."""
    is_solved = request.method == "master_equation"
    return {
        "seed": request.seed,
        "seconds": monitor.seconds,
        "notices": (*request.model.notices, *notices),
        **request.fields(),
        "confidence": request.target.confidence,
        "converged": False,
        "method": "adaptive" if is_solved else request.method.replace("auto", "direct"),
        "solver": "master_equation" if is_solved else "paths",
        "ladder": None,
        "levels": (),
        "plan": "Planning.",
    }


def unconfirmed(lacking: str) -> Notice:
    """For a run that has not finished, although its errors are within the target."""
    return Notice("unconfirmed", f"The ± is within the target, but the run still needs {lacking}.")


def describe(plan: Plan, controlled: int = 0, saving: float | None = None) -> str:
    what = plan.method.describe(plan, controlled)
    if plan.solved:
        return what
    if controlled and plan.ladder:
        what += f", {controlled} of {len(plan.levels)} levels controlled"
    if saving is None or (times := float(f"{max(saving, 1 / saving):.2g}")) == 1:
        return f"{what}: {plan.reason}."
    than = f"{times:,.10g}× {'less' if saving > 1 else 'more'} work than the plain direct method"
    return f"{what}: {plan.reason}; about {than}."
