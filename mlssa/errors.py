"""What can go wrong, and what the user is told when something was assumed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

MOST_LISTED = 25  # items in a list or a table that should be whole: about a screenful
_SHORTEST_PART = 3  # letters of a word that is looked for within names: fewer match too many
_LONGEST_NAME = 40  # characters: half a line of a terminal, or a third of a figure's width


class MlssaError(Exception):
    """The base of every error that mlssa raises for a model or a run.

    A wrong argument raises Python's own `ValueError` or `TypeError` instead.

    Examples:
        >>> import mlssa
        >>> try:
        ...     mlssa.load("no_such_file.xml")
        ... except mlssa.MlssaError as error:
        ...     print(type(error).__name__)
        ModelError
    """


class ModelError(MlssaError):
    """A file or model that cannot be read or is invalid.

    Attributes:
        suggested_system_size: A `system_size` with which the model would load, if that is all it
            lacks. Otherwise None.
        suggested_volume: The same as a `volume` in litres, if the file's units allow one.
            Otherwise None.

    Args:
        message: The cause and the remedy.
        suggested_system_size: Becomes the attribute of that name.
        suggested_volume: Becomes the attribute of that name.

    Examples:
        >>> import mlssa
        >>> try:
        ...     model = mlssa.load("enzyme_cycle")
        ... except mlssa.ModelError as error:
        ...     model = mlssa.load("enzyme_cycle", volume=error.suggested_volume)
        >>> model.initial["S"] > 1000
        True
    """

    def __init__(
        self,
        message: str,
        *,
        suggested_system_size: float | None = None,
        suggested_volume: float | None = None,
    ) -> None:
        super().__init__(message)
        self.suggested_system_size = suggested_system_size
        self.suggested_volume = suggested_volume


class UnsupportedModelError(ModelError):
    """A valid model that uses something which mlssa does not simulate.

    Attributes:
        obstacles: A line for each such construct, with the places where the file uses it.

    Args:
        message: The cause and the remedy.
        obstacles: Becomes the attribute of that name.
        **suggestions: The suggested sizes of `ModelError`.

    Examples:
        >>> import mlssa
        >>> sbml = '''<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
        ...   <model><listOfReactions><reaction id="growth"/></listOfReactions></model>
        ... </sbml>'''
        >>> try:
        ...     mlssa.loads(sbml)
        ... except mlssa.UnsupportedModelError as error:
        ...     print(error.obstacles[0])
        reactions with a missing kinetic law: growth
    """

    def __init__(
        self, message: str, *, obstacles: Iterable[str] = (), **suggestions: float | None
    ) -> None:
        super().__init__(message, **suggestions)
        self.obstacles = tuple(obstacles)


class SimulationError(MlssaError):
    """A run that cannot go on. For a path, the message gives the reaction, the time and the state.

    Examples:
        Dimers pile up for ever in this model, so they have no steady state:

        >>> import math
        >>> import mlssa
        >>> try:
        ...     mlssa.approximate(mlssa.load("gene_expression"), "D", t=math.inf)
        ... except mlssa.SimulationError as error:
        ...     print("steady state" in str(error))
        True
    """


class RefusedError(MlssaError, ValueError):
    """Nothing ran, since a table is unreadable or ambiguous, or an output file is not ours."""


class StorageError(MlssaError):
    """A batch cannot store its results now. The same call resumes once the cause is gone."""


class MlssaWarning(UserWarning):
    """Something that you should hear without waiting for the result.

    It is issued for a run that would take over a day, a quantity that may not mean what it seems
    to, and a sweep in which some combinations failed.

    Examples:
        `max(M)` is just `M`, where `peak(M)` was probably meant. This makes the warning an error:

        >>> import warnings
        >>> import mlssa
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", mlssa.MlssaWarning)
        ...     mlssa.approximate(mlssa.load("gene_expression"), "max(M)", t=1)
        Traceback (most recent call last):
        mlssa.errors.MlssaWarning: ...peak...
    """


@dataclass(frozen=True)
class Notice:
    """An assumption that was made, or a doubt that remains. Models and results have `notices`.

    Attributes:
        code: A short word for programs to test, such as `"time_limit"`.
        message: What happened and what to do, for people. It is also the notice as a string.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("enzyme_cycle", system_size="auto")
        >>> [notice.code for notice in model.notices]
        ['system_size']
    """

    code: str
    message: str

    def __str__(self) -> str:
        return self.message


def as_float(name: str, value: Any) -> float:
    """Like `float`, but a number above 2^53 is never rounded down to 2^53, a valid count."""
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is out of range. Keep its size under 1e308.") from None
    return math.nextafter(number, math.inf) if number == 2**53 and value > 2**53 else number


def unknown_id(
    name: str, known: Iterable[str], what: str = "id", names: Mapping[str, str] | None = None
) -> str:
    """Say that `name` is unknown, and name the nearest known ids. Their `names` count too."""
    ids = list(known)
    named = {id_: names[id_] for id_ in ids if id_ in names} if names else {}

    def shown(id_: str, spelled: str) -> str:
        return f"{spelled} ({shortened(named[id_])})" if id_ in named else spelled

    if near := [shown(id_, repr(id_)) for id_ in _nearest(name, ids, named)[:3]]:
        return f"unknown {what} {name!r}. Did you mean {' or '.join(near)}?"
    listed = ", ".join(shown(id_, id_) for id_ in ids[:12]) + (", ..." if len(ids) > 12 else "")
    return f"unknown {what} {name!r}. Choose from: {listed or '(none)'}."


def _nearest(word: str, ids: list[str], names: Mapping[str, str]) -> list[str]:
    folded = word.casefold()
    ids_called: dict[str, list[str]] = {id_: [id_] for id_ in ids}
    for id_, name in names.items():
        ids_called.setdefault(name, []).append(id_)
    same = [id_ for id_ in ids if folded in (id_.casefold(), id_.casefold().rpartition(".")[2])]
    if called_so := [id_ for id_, name in names.items() if name.casefold() == folded]:
        return list(dict.fromkeys([*same, *called_so]))
    close = [id_ for each in closest(word, ids_called, 50) for id_ in ids_called[each]]
    partly = len(word) >= _SHORTEST_PART
    within = [id_ for id_, name in names.items() if partly and folded in name.casefold()]
    within.sort(key=lambda id_: len(names[id_]))
    return list(dict.fromkeys([*same, *within, *close]))


def closest(word: str, known: Iterable[str], least_percent: float) -> list[str]:
    """The few names that are most like `word`, the best first."""
    from rapidfuzz import fuzz, process

    found = process.extract(word, list(known), scorer=fuzz.ratio, score_cutoff=least_percent)
    return [name for name, _, _ in found]


def shortened(name: str, most: int = _LONGEST_NAME) -> str:
    """Cut in the middle, since long names often differ only at their ends."""
    if len(name) <= most:
        return name
    end = (most - 1) // 2
    return f"{name[: most - 1 - end]}…{name[-end:]}"


def listing(items: Sequence[str], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    more = f", and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
