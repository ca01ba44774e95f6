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
    from mlssa.batch.sweeps import sweep as sweep
    from mlssa.codegen.cache import cache_info as cache_info
    from mlssa.codegen.cache import clear_cache as clear_cache
    from mlssa.errors import MlssaError as MlssaError
    from mlssa.errors import MlssaWarning as MlssaWarning
    from mlssa.errors import ModelError as ModelError
    from mlssa.errors import Notice as Notice
    from mlssa.errors import SimulationError as SimulationError
    from mlssa.errors import UnsupportedModelError as UnsupportedModelError
    from mlssa.model.event import Event as Event
    from mlssa.model.model import Model as Model
    from mlssa.model.reaction import Reaction as Reaction
    from mlssa.questions.api import distribution as distribution
    from mlssa.questions.api import estimate as estimate
    from mlssa.questions.api import sensitivity as sensitivity
    from mlssa.questions.approximation.api import approximate as approximate
    from mlssa.results.approximation import Approximation as Approximation
    from mlssa.results.distribution import Distribution as Distribution
    from mlssa.results.estimate import Estimate as Estimate
    from mlssa.results.joint_distribution import JointDistribution as JointDistribution
    from mlssa.results.ladder import Ladder as Ladder
    from mlssa.results.ladder import Level as Level
    from mlssa.results.sensitivity import Sensitivity as Sensitivity
    from mlssa.results.trajectories import Trajectories as Trajectories
    from mlssa.sampling.simulation import simulate as simulate
    from mlssa.sbml.loading import examples as examples
    from mlssa.sbml.loading import load as load
    from mlssa.sbml.loading import loads as loads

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
    "results.estimate": ("Estimate",),
    "results.joint_distribution": ("JointDistribution",),
    "results.ladder": ("Ladder", "Level"),
    "results.sensitivity": ("Sensitivity",),
    "results.trajectories": ("Trajectories",),
    "sampling.simulation": ("simulate",),
    "sbml.loading": ("examples", "load", "loads"),
}

if not TYPE_CHECKING:  # A type checker takes the public names from the imports above.
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __dir__() -> list[str]:
        return [*__all__, "widgets", "__version__"]


def __getattr__(name: str) -> Any:
    if name == "widgets":
        return importlib.import_module("mlssa.widgets")
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(importlib.import_module(f"mlssa.{home}"), name)
            return value
    raise AttributeError(f"module 'mlssa' has no attribute {name!r}")
