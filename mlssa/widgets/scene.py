"""All that is known so far of the answer to one request, and the Python that repeats it."""

from __future__ import annotations

import textwrap
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mlssa import Approximation, Distribution, Estimate, Ladder
from mlssa.widgets.previews import POINTS, SamplePaths
from mlssa.widgets.request import Request, Result, function_of
from mlssa.widgets.source import Source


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

    @property
    def is_solved_distribution(self) -> bool:
        return self.ended and isinstance(self.result, Distribution) and self.result._is_solved

    def code(self) -> str:
        request, result = self.request, self.result
        if result is None:
            return ""
        lines = ["import mlssa", "import numpy as np", "", _loading_code(request.source)]
        model, function = "changed" if request.changes else "model", function_of(request.view)
        if request.changes:
            lines.append(f"changed = model.with_values({dict(request.changes)!r})")
        t = "np.inf" if request.t == np.inf else repr(request.t)
        if request.view == "course":
            t = f"np.linspace(0, {t}, {request.points})"
        options = {**request.options, "seed": result.seed}
        if options.get("method") == "master_equation":
            del options["seed"]
        arguments = model, repr(request.of), f"t={t}"
        lines.append(_call(f"result = mlssa.{function}", *arguments, **options))
        if any(notice.code == "stopped" for notice in result.notices):
            lines.append("# This runs on to the target.")
        if function == "estimate" and (self.solved or self.paths):
            lines.append("\n# The rate equations and the sample paths")
            lines.append(f"t = np.linspace(0, {request.span!r}, {POINTS})")
            if self.solved:
                of = repr(list(self.solved.of))
                lines.append(_call("curves = mlssa.approximate", model, of, "t"))
            if self.paths:
                lines.append(_call("paths = mlssa.simulate", model, "t", **self.paths.options))
        return "\n".join(lines)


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


def _loading_code(source: Source) -> str:
    if not source.is_file:
        again = _call("\nmodel = mlssa.loads", "model.to_sbml()", **source.options)
        return "# model: the one given to Explorer" + again * bool(source.options)
    advice = "" if source.content is None else "# Put the uploaded file beside this notebook.\n"
    return advice + _call("model = mlssa.load", repr(source.name), **source.options)


def _call(start: str, *arguments: str, **options: Any) -> str:
    """`arguments` are code already, while `options` are the values of keywords."""
    parts = [*arguments, *(f"{name}={_literal(value)}" for name, value in options.items())]
    # Lines break only between arguments, so the spaces within each are hidden meanwhile.
    text = ", ".join(part.replace(" ", "\0") for part in parts)
    lines = textwrap.wrap(text, break_long_words=False, break_on_hyphens=False)
    text = "\n    " + "\n    ".join(lines) + ",\n" if lines[1:] else text
    return f"{start}({text})".replace("\0", " ")


def _literal(value: Any) -> str:
    if not isinstance(value, Ladder):
        return repr(value)
    given = {name: part for name, part in asdict(value).items() if part is not None}
    return _call("mlssa.Ladder", **given)
