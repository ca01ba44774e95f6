"""Raise what `estimate` would raise for its arguments, without compiling or running anything."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Mapping
from typing import Any

from mlssa.errors import unknown_id
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request, Target, checked_quantities
from mlssa.model.internal import network_of
from mlssa.model.model import Model
from mlssa.model.network import Network
from mlssa.model.printer import format_expression
from mlssa.questions.api import estimate
from mlssa.sampling.arguments import positive

_DEFAULTS = {name: each.default for name, each in inspect.signature(estimate).parameters.items()}
_TARGET = ("half_width", "rtol", "mse", "confidence")
_CHOICES = ("method", "ladder", "seed", "bias_share", "control_variates")


def check_arguments(model: Model, arguments: Mapping[str, Any]) -> None:
    for name in arguments:
        if name not in _DEFAULTS:
            raise TypeError(unknown_id(name, _DEFAULTS, "argument"))
    full = {**_DEFAULTS, **arguments}
    target = Target.checked(*(full[name] for name in _TARGET))
    choices = {name: full[name] for name in _CHOICES}
    request = Request.checked(model, full["of"], full["t"], target, **choices)
    if full["time_limit"] is not None:
        positive("time_limit", full["time_limit"])
    meanings_in(model, request.of)


def meanings_in(model: Model, of: Any) -> dict[str, str]:
    """The formula behind each name, concentration and rate in `of`, which it also checks."""
    return _meanings(model, network_of(model), checked_quantities(of, 0.0))


# Models that differ only in their names are equal, so the network is part of the key.
@functools.lru_cache(maxsize=64)
def _meanings(model: Model, _network: Network, texts: tuple[str, ...]) -> dict[str, str]:
    meanings = Quantities(texts, model, [0.0]).meanings
    return {word: format_expression(formula) for word, formula in meanings.items()}
