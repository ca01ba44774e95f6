"""All that is known so far of the answer to one request."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlssa import Approximation, Distribution, Estimate
from mlssa.widgets.previews import SamplePaths, preview_code
from mlssa.widgets.request import Request, Result


@dataclass(frozen=True)
class Scene:
    """result: the latest that `has_numbers`, or the one with which the run ended.
    ended: whether the run is over, however it ended.
    """

    request: Request
    solved: Approximation | None = None
    paths: SamplePaths | None = None
    result: Result | None = None
    ended: bool = False

    def code(self) -> str:
        if self.result is None:
            return ""
        code = self.request.code(self.result.seed)
        if any(notice.code == "stopped" for notice in self.result.notices):
            code += "\n# This runs on to the target."
        if self.request.question.function == "estimate":
            code += preview_code(self.request, self.solved, self.paths)
        return code


def has_numbers(result: Result | None) -> bool:
    """Whether it has an error bar for anything that was not certain from the start."""
    if result is None:
        return False
    if isinstance(result, Distribution):
        return not result._is_empty
    half_width = np.asarray(result.half_width)
    if isinstance(result, Estimate) and np.isfinite(half_width).all():
        return True
    return result.converged or bool(((half_width > 0) & (half_width < np.inf)).any())
