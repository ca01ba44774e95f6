"""What is on show before an estimate is: the rate equations' curves, and a few sample paths."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

import mlssa
from mlssa import Approximation, Model
from mlssa.codegen.runnable import Runnable
from mlssa.model.internal import network_of, values_of
from mlssa.model.parser import QUANTITY_TOKEN
from mlssa.model.quantity import as_quantity, parse_quantity
from mlssa.model.quantity_traits import traits_of
from mlssa.plotting.series import Floats
from mlssa.sampling.execution.explosion_guard import TooManyEvents
from mlssa.sampling.execution.progress import Watcher
from mlssa.widgets.background import Ticket
from mlssa.widgets.request import FEWEST_POINTS, Request

POINTS = 401  # about one for each pixel of a panel
_COURSE_POINTS = (FEWEST_POINTS, 41, 101)  # subsets of `POINTS`; more would slow the estimate
_CHORD_ERROR = 0.02  # Lines between a course's points may miss a curve by this share of its range.
_SOLVING_SECONDS = 15.0  # The explorer waits for the rate equations, but no longer than this.
# Methods, paths and seconds, tried in turn. Exact paths come first, if they are quick.
_ATTEMPTS = (("direct", 5, 0.5), ("hybrid", 3, 10.0), ("direct", 1, 10.0))


class SamplePaths(NamedTuple):
    """values: paths × times for each quantity.
    options: those with which `simulate` gives them.
    """

    values: Mapping[str, Floats]
    times: Floats
    options: Mapping[str, Any]


def previewed(request: Request) -> list[str]:
    """The quantities that have a value on one path at each time. A probability, a statistic or a
    path statistic is replaced by the species that it names. A faulty quantity is left out.
    """
    network, values = network_of(request.model), values_of(request.model)
    found: dict[str, str] = {}
    for text in request.quantities:
        if (traits := traits_of(text, network, values)) is None:
            continue
        with contextlib.suppress(ValueError):
            if traits.kind == "mean" and not parse_quantity(text, network, values).records:
                found[network.lexicon.sole_id(text) or text] = text
                continue
        for token in QUANTITY_TOKEN.finditer(text):
            id_ = network.lexicon.sole_id(token[0].strip().strip("[]"))
            if id_ and (id_ in network.state_ids or id_ not in network.settable):
                found.setdefault(id_, as_quantity(id_, network))
    return list(found.values()) if request.span > 0 else []


def rate_equations(
    model: Model, texts: Sequence[str], times: Floats | None, ticket: Ticket
) -> Approximation | None:
    """None if they have no solution, or take too long. Paths may still work."""
    with (
        contextlib.suppress(mlssa.MlssaError, ValueError, CancelledError),
        ticket.cancellable(_SOLVING_SECONDS),
    ):
        return mlssa.approximate(model, texts, times)
    return None


def course_points(solved: Approximation | None) -> int:
    """The fewest evenly spaced times that show the shape of these curves."""
    if solved is None:
        return FEWEST_POINTS
    places = np.arange(POINTS)

    def follows(curve: Floats, step: int) -> bool:
        missed = np.abs(np.interp(places, places[::step], curve[::step]) - curve)
        return not missed.max() > _CHORD_ERROR * np.ptp(curve)

    for points in _COURSE_POINTS:
        if all(follows(curve, (POINTS - 1) // (points - 1)) for curve in solved.value):
            break
    return points


def sample_paths(request: Request, texts: Sequence[str], ticket: Ticket) -> SamplePaths | None:
    """None if even one path would take too long. Raises what an exact path raises."""
    with contextlib.suppress(CancelledError), ticket.cancellable():
        Runnable(request.model)  # Compiling is no part of an attempt's time.
    times, seed = request.times(POINTS), request.options.get("seed")
    for method, paths, seconds in _ATTEMPTS:
        if ticket.should_end:
            break
        watcher = Watcher(lambda *_: None, ticket.ending_after(seconds))
        try:
            drawn = mlssa.simulate(
                request.model, times, paths=paths, method=method, seed=seed, workers=1,
                progress=watcher,
            )  # fmt: skip
        except mlssa.SimulationError as error:
            if method == "direct" and not isinstance(error, TooManyEvents):
                raise
            continue
        if len(drawn.counts) == paths:
            options = {"paths": paths, "method": drawn.method, "seed": drawn.seed}
            return SamplePaths({text: drawn[text] for text in texts}, times, options)
    return None
