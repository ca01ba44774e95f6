"""What the explorer first shows of a model: its span of time, and the species that change most."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa import Model
from mlssa.model.expression import symbols_in
from mlssa.model.internal import network_of
from mlssa.model.network import Network
from mlssa.model.parser import unquoted
from mlssa.model.quantity import as_quantity, every_species
from mlssa.plotting.series import Floats
from mlssa.widgets.background import Ticket
from mlssa.widgets.previews import rate_equations

_MOST_SHOWN = 4  # two rows of two panels, which fit on a screen with the controls
_BRIEF = 0.03  # A change that lasts less than this share of the span is a spike, and is ignored.
_TIE_BREAK = 1e-3  # A clear change scores about 1, so this only breaks ties at 0.
_UNREAD = 0.2  # A species that no law reads is often a mere counter, so its score is cut to this.


class Opening(NamedTuple):
    """ids: the species to show, the most interesting first.
    midpoints: halfway between each species' least and most, which makes a first threshold.
    """

    span: float
    ids: Sequence[str]
    midpoints: Mapping[str, float]


def showable(network: Network) -> list[str]:
    """The ids of the species; or if no species changes, those that rules set."""
    return [unquoted(text) for text in every_species(network)] or list(network.rules)


def opening_of(model: Model, ticket: Ticket) -> Opening:
    network = network_of(model)
    ids = showable(network)
    solved = rate_equations(model, [as_quantity(id_, network) for id_ in ids], None, ticket)
    if solved is None:
        # The run meets the same fault, and reports it.
        return Opening(network.span or 1.0, ids[:_MOST_SHOWN], {})
    courses = np.nan_to_num(solved.value, posinf=0.0, neginf=0.0)
    midpoints = (courses.min(axis=1) + courses.max(axis=1)) / 2
    are_counts = np.isin(ids, network.species)
    rows = _best_rows(courses, _movement(courses, are_counts) * _roles(network, ids))
    span = float(np.max(solved.t))
    return Opening(span, [ids[row] for row in rows], dict(zip(ids, midpoints, strict=True)))


def _movement(courses: Floats, are_counts: NDArray[np.bool_]) -> Floats:
    """A score for how much each course changes relative to its size and noise, and how often."""
    size, whole = np.abs(courses).max(axis=1), np.ptp(courses, axis=1)
    lasting = np.ptp(np.quantile(courses, [_BRIEF, 1 - _BRIEF], axis=1), axis=0)
    noise = np.sqrt(size + 1) * are_counts  # about that of a Poisson count
    with np.errstate(invalid="ignore"):
        change = np.sqrt(lasting / size) * lasting / (lasting + 2 * noise)
        sweeps = np.abs(np.diff(courses)).sum(axis=1) / whole
    moving = np.nan_to_num(change * np.sqrt(sweeps))
    return np.asarray(moving + _TIE_BREAK * size / (size + 1))


def _roles(network: Network, ids: Sequence[str]) -> Floats:
    """A factor for each score, which is larger if many laws read the species. One that no law reads
    and that more than two reactions change is a sink, and scores 0.
    """
    formulas = network.inline([*network.laws, *network.rate_rules.values()])
    readers = Counter(id_ for formula in formulas for id_ in symbols_in(formula))
    changers = Counter(id_ for change in network.changes for id_ in change)

    def role(id_: str) -> float:
        if readers[id_]:
            return float(1 + np.log10(readers[id_]))
        return 0.0 if changers[id_] > 2 else _UNREAD

    return np.array([role(id_) for id_ in ids])


def _best_rows(courses: Floats, scores: Floats) -> list[int]:
    """Choose courses in turn, by their scores and how unlike the earlier choices they are."""
    centred = courses - courses.mean(axis=1, keepdims=True)
    shapes = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    novelty, rows = np.ones(len(scores)), list[int]()
    # Sinks and species that stay at 0 get no panel, unless there is nothing else to show.
    eligible = scores > _TIE_BREAK * _UNREAD * scores.max()
    for _ in range(min(_MOST_SHOWN, max(1, eligible.sum()))):
        row = int(np.argmax(np.where(eligible, scores * novelty, -1.0)))
        rows.append(row)
        eligible[row] = False
        unlike = np.sqrt(np.maximum(1 - (shapes @ shapes[row]) ** 2, _TIE_BREAK))
        novelty = np.minimum(novelty, unlike)
    return rows
