"""Means, probabilities and distributions of stochastic reaction networks, with error bars.

Read a model with `load`, look at it with `approximate` and `simulate`, and then ask a question with
`estimate`, `distribution` or `sensitivity`.

The names in `__all__` and `mlssa.widgets.Explorer` are the public interface. Each is imported
on first use, which keeps `import mlssa` quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from mlssa._version import __version__ as __version__

if TYPE_CHECKING:
    from mlssa.batch.sweeps import sweep
    from mlssa.codegen.cache import cache_info, clear_cache
    from mlssa.errors import (
        MlssaError,
        MlssaWarning,
        ModelError,
        Notice,
        SimulationError,
        UnsupportedModelError,
    )
    from mlssa.model.event import Event
    from mlssa.model.model import Model
    from mlssa.model.reaction import Reaction
    from mlssa.questions.api import distribution, estimate, sensitivity
    from mlssa.questions.approximation.api import approximate
    from mlssa.results.approximation import Approximation
    from mlssa.results.distribution import Distribution
    from mlssa.results.estimate import Estimate, Ladder, Level
    from mlssa.results.sensitivity import Sensitivity
    from mlssa.results.trajectories import Trajectories
    from mlssa.sampling.simulation import simulate
    from mlssa.sbml.loading import examples, load, loads

_HOMES = {
    "batch.sweeps": ("sweep",),
    "codegen.cache": ("cache_info", "clear_cache"),
    "errors": (
        "MlssaError",
        "MlssaWarning",
        "ModelError",
        "Notice",
        "SimulationError",
        "UnsupportedModelError",
    ),
    "questions.api": ("distribution", "estimate", "sensitivity"),
    "questions.approximation.api": ("approximate",),
    "model.event": ("Event",),
    "model.model": ("Model",),
    "model.reaction": ("Reaction",),
    "results.approximation": ("Approximation",),
    "results.distribution": ("Distribution",),
    "results.estimate": ("Estimate", "Ladder", "Level"),
    "results.sensitivity": ("Sensitivity",),
    "results.trajectories": ("Trajectories",),
    "sampling.simulation": ("simulate",),
    "sbml.loading": ("examples", "load", "loads"),
}

__all__ = [
    "Approximation",
    "Distribution",
    "Estimate",
    "Event",
    "Ladder",
    "Level",
    "MlssaError",
    "MlssaWarning",
    "Model",
    "ModelError",
    "Notice",
    "Reaction",
    "Sensitivity",
    "SimulationError",
    "Trajectories",
    "UnsupportedModelError",
    "approximate",
    "cache_info",
    "clear_cache",
    "distribution",
    "estimate",
    "examples",
    "load",
    "loads",
    "sensitivity",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "widgets":
        return importlib.import_module("mlssa.widgets")
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(importlib.import_module(f"mlssa.{home}"), name)
            return value
    raise AttributeError(f"module 'mlssa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "widgets", "__version__"]
