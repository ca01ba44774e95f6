"""An event of a model that is written in Python."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from types import MappingProxyType

from mlssa.model.parser import ID_PATTERN, as_formula, parse


@dataclass(frozen=True, repr=False)
class Event:
    """A sudden change, such as a dose or a division, for a `Model` that is written in Python.

    Attributes:
        trigger: A condition. The event fires each time that it turns from false to true.
        assignments: A number or a formula for each species or parameter that is to change. All are
            worked out before any is made. They may draw random numbers, as `"binomial(X, 0.5)"`
            does.
        delay: The time from the trigger to the assignments, which may be random too. The event may
            be set off again while it waits, and is then carried out once for each time.
        priority: Of events that are due together, the highest goes first. Those with equal
            priorities go in a random order.
        id: Its name in messages. Without one, a model numbers its events event1, event2 and so on.
        persistent: False cancels the event if its trigger stops holding during the delay.
        use_trigger_values: True works out the assignments before the delay, and False after it.
        at_start: Whether it fires at time 0 if its trigger already holds. By default it does if
            the trigger reads the time, as `time >= 0` does.

    Examples:
        A dose of 100 molecules at time 1, of which half are left one half-life later:

        >>> import mlssa
        >>> dose = mlssa.Event("time >= 1", {"X": "X + 100"})
        >>> decay = mlssa.Reaction("X ->", rate="ln(2)")
        >>> model = mlssa.Model({"X": 0}, reactions=[decay], events=[dose])
        >>> round(mlssa.approximate(model, "X", t=2).value)
        50
    """

    trigger: str
    assignments: Mapping[str, str | float]
    delay: str | float = 0
    priority: str | float | None = None
    _: KW_ONLY
    id: str | None = None
    persistent: bool = True
    use_trigger_values: bool = True
    at_start: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.assignments, Mapping):
            raise TypeError(
                f"assignments must map ids to formulas, as in {{'X': 0}}, not {self.assignments!r}."
            )
        object.__setattr__(self, "assignments", MappingProxyType(dict(self.assignments)))
        if self.id is not None and not re.fullmatch(ID_PATTERN, self.id):
            raise ValueError(f"event id {self.id!r} is not valid. Use letters, digits and '_'.")
        for flag in ("persistent", "use_trigger_values", "at_start"):
            if getattr(self, flag) not in (True, False, None if flag == "at_start" else True):
                raise TypeError(f"{flag} must be True or False, not {getattr(self, flag)!r}.")
        parse(self.trigger, None, dynamic=True)
        for formula in (*self.assignments.values(), self.delay, self.priority or 0):
            parse(as_formula(formula, "an assignment, delay or priority"), None, dynamic=True)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"assignments": dict(self.assignments)}

    def __hash__(self) -> int:
        return hash((self.trigger, frozenset(self.assignments), self.id))

    def __repr__(self) -> str:
        trigger, assignments, *rest = self.__getstate__().items()
        given = "".join(
            f", {name}={value!r}" for name, value in rest if value != getattr(Event, name)
        )
        return f"Event({trigger[1]!r}, {assignments[1]!r}{given})"
