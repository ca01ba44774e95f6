"""What the explorer first shows of a model: its own span of time, and its most telling species."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import mlssa
from mlssa import Model
from mlssa.model.expression import symbols_in
from mlssa.model.internal import network_of
from mlssa.model.network import Network
from mlssa.model.parser import unquoted
from mlssa.model.quantity import as_quantity, every_species
from mlssa.widgets.background import Ticket

Floats = NDArray[np.float64]

_MOST_SHOWN = 4  # two rows of two panels, which fit on a screen with the controls
_PATIENCE_SECONDS = 20.0  # for the rate equations, after which any opening beats none
_BRIEF = 0.03  # of the span. What lasts no longer is a spike or a jump, and shows little.
_MOST_SWINGS = 4  # Two cycles make an oscillation, and more make it no more telling.
_FEWEST_MOLECULES = 0.1  # on average. A scarcer species is 0 on nearly every path.
_STILL = 1e-3  # the score of a species that only noise moves, beside about 1 for a clear change
_UNREAD, _WASTE = 0.2, 1e-4  # factors for a species that no law reads, and for a common sink
_ALIKE = 0.03  # the factor for a species whose course has the very shape of one that is shown


class Opening(NamedTuple):
    """ids: the most telling first.
    midpoints: halfway between each species' least and most, which makes a first threshold.
    """

    span: float
    ids: Sequence[str]
    midpoints: Mapping[str, float]


def showable(network: Network) -> list[str]:
    """The ids of the species; or in a model that has none that change, of what does."""
    return [unquoted(text) for text in every_species(network)] or list(network.rules)


def opening_of(model: Model, ticket: Ticket) -> Opening:
    network = network_of(model)
    ids = showable(network)
    try:
        with ticket.cancellable(_PATIENCE_SECONDS):
            solved = mlssa.approximate(model, [as_quantity(id_, network) for id_ in ids])
    except (mlssa.MlssaError, ValueError, CancelledError):
        # The run meets the same fault, and reports it.
        return Opening(network.span or 1.0, ids[:_MOST_SHOWN], {})
    courses = np.nan_to_num(solved.value, posinf=0.0, neginf=0.0)
    midpoints = (courses.min(axis=1) + courses.max(axis=1)) / 2
    are_counts = np.isin(ids, network.species)
    rows = _most_telling(courses, _movement(courses, are_counts) * _roles(network, ids))
    span = float(np.max(solved.t))
    return Opening(span, [ids[row] for row in rows], dict(zip(ids, midpoints, strict=True)))


def _movement(courses: Floats, are_counts: NDArray[np.bool_]) -> Floats:
    """How much each course changes beside its size and its noise, and how often it turns."""
    size, whole = np.abs(courses).max(axis=1), np.ptp(courses, axis=1)
    lasting = np.ptp(np.quantile(courses, [_BRIEF, 1 - _BRIEF], axis=1), axis=0)
    noise = np.sqrt(size + 1) * are_counts  # about that of a Poisson count
    with np.errstate(invalid="ignore"):
        change = np.sqrt(lasting / size) * lasting / (lasting + 2 * noise)
        swings = np.abs(np.diff(courses)).sum(axis=1) / whole
    moving = np.nan_to_num(change * np.sqrt(np.minimum(swings, _MOST_SWINGS)))
    is_seen = ~are_counts | (size > _FEWEST_MOLECULES)
    return np.asarray(moving * is_seen + _STILL * size / (size + 1))


def _roles(network: Network, ids: Sequence[str]) -> Floats:
    """A species tells more if many laws read it. One that none reads is a product, a counter, or,
    if it collects from several reactions, a sink.
    """
    formulas = network.inline([*network.laws, *network.rate_rules.values()])
    readers = Counter(id_ for formula in formulas for id_ in symbols_in(formula))
    changers = Counter(id_ for change in network.changes for id_ in change)

    def role(id_: str) -> float:
        if readers[id_]:
            return float(1 + np.log10(readers[id_]))
        return _WASTE if changers[id_] > 2 else _UNREAD

    return np.array([role(id_) for id_ in ids])


def _most_telling(courses: Floats, scores: Floats) -> list[int]:
    """Each is chosen for its score, and for how much its shape differs from those before it."""
    centred = courses - courses.mean(axis=1, keepdims=True)
    shapes = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    novelty, rows = np.ones(len(scores)), list[int]()
    # A sink or a species that is never there fills no panel, unless there is nothing else.
    worthy = scores > _STILL * _UNREAD * scores.max()
    for _ in range(min(_MOST_SHOWN, max(1, worthy.sum()))):
        row = int(np.argmax(np.where(worthy, scores * novelty, -1.0)))
        rows.append(row)
        worthy[row] = False
        unlike = np.sqrt(np.maximum(1 - (shapes @ shapes[row]) ** 2, _ALIKE**2))
        novelty = np.minimum(novelty, unlike)
    return rows
