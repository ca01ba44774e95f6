"""What the explorer was asked, as a call to make and as Python text that repeats it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import mlssa
from mlssa import Distribution, Estimate, Model, Sensitivity
from mlssa.sampling.execution.progress import Watcher
from mlssa.widgets.calls import call
from mlssa.widgets.source import Source

Result = Estimate | Distribution | Sensitivity

FEWEST_POINTS = 21  # of a time course


def function_of(view: str) -> str:
    return "estimate" if view in ("course", "value") else view


@dataclass(frozen=True)
class Question:
    """view: "course", "value", "distribution" or "sensitivity".
    span: of the picture. It is also the time asked about, unless that is the `long_run`.
    options: keywords of the call.
    """

    view: str
    quantities: tuple[str, ...]
    span: float
    long_run: bool
    options: Mapping[str, Any]

    @property
    def function(self) -> str:
        return function_of(self.view)

    @property
    def of(self) -> str | list[str]:
        return list(self.quantities) if self.quantities[1:] else self.quantities[0]


@dataclass(frozen=True)
class Request:
    """model: with the `changes` made.
    points: the number of times in a course.
    """

    source: Source
    model: Model
    changes: Mapping[str, float]
    question: Question
    points: int = FEWEST_POINTS

    @property
    def model_code(self) -> str:
        return "changed" if self.changes else "model"

    def answer(self, watcher: Watcher) -> Result:
        question = self.question
        t: Any = math.inf if question.long_run else question.span
        if question.view == "course":
            t = np.linspace(0, t, self.points)
        function = getattr(mlssa, question.function)
        return function(self.model, question.of, t, progress=watcher, **question.options)

    def code(self, seed: int) -> str:
        question = self.question
        t = "np.inf" if question.long_run else repr(question.span)
        if question.view == "course":
            t = f"np.linspace(0, {t}, {self.points})"
        lines = ["import mlssa", "import numpy as np", "", self.source.code()]
        if self.changes:
            lines.append(f"changed = model.with_values({dict(self.changes)!r})")
        arguments = [self.model_code, repr(question.of), f"t={t}"]
        options = {**question.options, "seed": seed}
        return "\n".join([*lines, call(f"result = mlssa.{question.function}", arguments, options)])
