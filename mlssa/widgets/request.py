"""What the explorer was asked, as a call to make."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mlssa
from mlssa import Distribution, Estimate, Model, Sensitivity
from mlssa.model.internal import network_of, values_of
from mlssa.model.quantity_traits import traits_of
from mlssa.plotting.series import Floats
from mlssa.sampling.execution.progress import Watcher
from mlssa.widgets.source import Source

Result = Estimate | Distribution | Sensitivity

FEWEST_POINTS = 21  # of a time course
# The widest spread that a probability can have. At 1%, it is then right to the nearest percent.
_PROBABILITY_SCALE = 0.5


def function_of(view: str) -> str:
    return "estimate" if view in ("course", "value") else view


@dataclass(frozen=True)
class Request:
    """model: with the `changes` made.
    view: "course", "value", "distribution" or "sensitivity".
    span: the end of the picture's time axis.
    t: the time asked about, which is `span`, or infinity for the long run.
    options: keywords of the call.
    points: the number of times in a course.
    """

    source: Source
    model: Model
    changes: Mapping[str, float]
    view: str
    quantities: tuple[str, ...]
    span: float
    t: float
    options: Mapping[str, Any]
    points: int = FEWEST_POINTS

    @property
    def of(self) -> str | list[str]:
        return list(self.quantities) if self.quantities[1:] else self.quantities[0]

    def times(self, points: int) -> Floats:
        return np.linspace(0, self.span, points)

    def answer(self, watcher: Watcher) -> Result:
        t = self.times(self.points) if self.view == "course" else self.t
        function = getattr(mlssa, function_of(self.view))
        return function(self.model, self.of, t, progress=watcher, **self.options)

    def with_floor(self) -> Request:
        """Add a half-width to a relative target, which a value near 0 could never meet alone."""
        fraction = self.options.get("rtol", 0.0)
        if function_of(self.view) != "estimate" or not 0 < fraction < math.inf:
            return self
        if not (scale := min(map(self._scale, self.quantities))):
            return self
        target = {"rtol": fraction, "half_width": float(f"{fraction * scale:.2g}")}
        return replace(self, options={**target, **self.options})

    def _scale(self, text: str) -> float:
        """One molecule for a count, and the spread between cells for what may be of either sign."""
        traits = traits_of(text, network_of(self.model), values_of(self.model))
        if traits is None or traits.kind == "statistic":
            return 0.0
        if traits.kind == "probability":
            return _PROBABILITY_SCALE
        if traits.least >= 0:
            return float(traits.unit in ("molecules", "firings"))
        with contextlib.suppress(mlssa.MlssaError, ValueError):
            solved = mlssa.approximate(self.model, text, self.t)
            if solved._sd_is_at_hand:
                return float(np.nan_to_num(solved.sd, posinf=0.0))
        return 0.0
