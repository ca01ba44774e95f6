"""What the master equation cannot take, and how its solvers tell of their work."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple, TypeVar

from mlssa.errors import SimulationError

MOST_BYTES = 4e9  # which leaves half of a laptop's memory to other programs
MOST_CHANNELS = 2000  # The search keeps a number for each pair of them, in 32 MB.
PYTHON_WORK = 3e4  # around a call to a kernel

T = TypeVar("T")


class Work(NamedTuple):
    """coming: what the solver is about to do.
    least_left: about the least that it needs to finish, where that is known.
    share: of the time span that has been solved.
    """

    coming: float
    least_left: float = 0.0
    share: float = 0.0


# A solver yields before each piece of work, so that it can be held there and resumed or dropped.
Steps = Generator[Work, None, T]


class Unsolvable(SimulationError):
    """The master equation cannot answer this question, although paths may."""

    def __init__(self, cause: str, remedy: str = 'Use method="auto", which samples paths.') -> None:
        super().__init__(f"the master equation cannot be solved here, since {cause}. {remedy}")
        self._parts = cause, remedy

    def __reduce__(self) -> tuple[object, ...]:
        return Unsolvable, self._parts


def too_large(states: float, most_bytes: float) -> Unsolvable:
    count = f"{states:,.0f}" if states < 1e12 else f"{states:.1e}"
    return Unsolvable(
        f"it needs at least {count} states, which do not fit in the limit of "
        f"{most_bytes / 1e9:g} GB of memory",
        'Use method="auto", which samples paths; or end sooner, or use a smaller system size.',
    )
