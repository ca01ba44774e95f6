"""A relative target that still makes sense for a probability, and for a value near 0."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

import mlssa
from mlssa.model.internal import network_of, values_of
from mlssa.model.quantity_traits import traits_of
from mlssa.widgets.request import Request

# The widest spread that a probability can have. At 1%, it is then right to the nearest percent.
_PROBABILITY_SCALE = 0.5


def with_floor(request: Request) -> Request:
    """Add a half-width to the request's `rtol`. The looser of the two applies, so a value near 0
    is measured against its natural scale.
    """
    question = request.question
    fraction = question.options.get("rtol", 0.0)
    if question.function != "estimate" or not 0 < fraction < math.inf:
        return request
    if not (scale := min(_scale(request, text) for text in question.quantities)):
        return request
    target = {"rtol": fraction, "half_width": float(f"{fraction * scale:.2g}")}
    question = dataclasses.replace(question, options={**target, **question.options})
    return dataclasses.replace(request, question=question)


def _scale(request: Request, text: str) -> float:
    """One molecule for a count, and the spread between cells for what may be of either sign."""
    model, question = request.model, request.question
    traits = traits_of(text, network_of(model), values_of(model))
    if traits is None or traits.kind == "statistic":
        return 0.0
    if traits.kind == "probability":
        return _PROBABILITY_SCALE
    if traits.least >= 0:
        return float(traits.unit in ("molecules", "firings"))
    with contextlib.suppress(mlssa.MlssaError, ValueError):
        solved = mlssa.approximate(model, text, math.inf if question.long_run else question.span)
        if solved._sd_is_at_hand:
            return float(np.nan_to_num(solved.sd, posinf=0.0))
    return 0.0
