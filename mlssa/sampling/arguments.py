"""Checks of the arguments that the public functions share."""

from __future__ import annotations

import math
import numbers
import secrets
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mlssa.errors import as_float
from mlssa.model.model import Model
from mlssa.model.network import MAX_COUNT

# Fresh seeds stay below this, so that they survive JSON and spreadsheets.
_SEED_LIMIT = 10**15
# Solvers take no step under 1e-100, and a span must hold many steps.
_SHORTEST_SPAN = 1e-80
_LONGEST_SOLVED_SPAN = 1e200  # The steps of a longer one overflow.


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a Model, not {model!r:.80}. Make one with mlssa.load().")
    return model


def real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r:.80}.")
    return as_float(name, value)


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value}.")
    return number


def at_least(name: str, number: float, least: float) -> float:
    if number < least:
        raise ValueError(f"{name} is too small to compute with. Give at least {least:g}.")
    return number


def fraction(name: str, value: Any) -> float:
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}.")
    return number


def whole(name: str, value: Any, least: int, most: float = MAX_COUNT) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r:.80}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if int(value) > most:
        raise ValueError(f"{name} is too large. Give at most {most:,.0f}.")
    return int(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def is_sequence(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def checked_times(name: str, value: Any) -> tuple[float, ...]:
    times = tuple(real(name, time) + 0.0 for time in (value if is_sequence(value) else [value]))
    if not times:
        raise ValueError(f"{name} is empty. Give at least one time.")
    if wrong := [time for time in times if not 0 <= time < math.inf]:
        raise ValueError(f"a time must be finite and not negative, but {name} has {wrong[0]:g}.")
    if (np.diff(times) <= 0).any():
        raise ValueError(f"the times in {name} must increase. Sort them and remove repeats.")
    if 0 < times[-1] < _SHORTEST_SPAN:
        raise ValueError(
            f"{name} ends at {times[-1]:.3g}, which is too short a time to compute with. "
            f"End at 0, or at {_SHORTEST_SPAN:g} or later."
        )
    return times


def check_solvable(name: str, times: Sequence[float]) -> None:
    """Exact paths may come to rest, and so can take any time. A solver cannot."""
    if times and _LONGEST_SOLVED_SPAN < times[-1] < math.inf:
        raise ValueError(
            f"{name} ends at {times[-1]:.3g}, which is too long a time to compute with. "
            f"End at {_LONGEST_SOLVED_SPAN:g} or sooner."
        )


def checked_times_or_long_run(name: str, value: Any) -> tuple[float, ...]:
    given = list(value) if is_sequence(value) else [value]
    if math.inf not in [real(name, time) for time in given]:
        return checked_times(name, given)
    if len(given) > 1:
        raise ValueError(
            f"the long run, {name} = inf, cannot go with other times. Ask for it alone."
        )
    return (math.inf,)


def even_times(end: float, points: int) -> list[float]:
    # Rounded, so that a table shows 0.3 and not 0.30000000000000004.
    return [float(f"{end * i / (points - 1):.15g}") for i in range(points - 1)] + [end]


def checked_seed(seed: Any) -> int:
    return secrets.randbelow(_SEED_LIMIT) if seed is None else whole("seed", seed, 0, math.inf)
