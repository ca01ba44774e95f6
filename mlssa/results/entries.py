"""What results share that have an entry for each quantity and time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from mlssa.display.text import counted
from mlssa.errors import MOST_LISTED, listing, unknown_id
from mlssa.model.parser import unquoted
from mlssa.results import fields
from mlssa.results.result import Result

if TYPE_CHECKING:
    import pandas as pd


def place_of(quantity: str, quantities: Sequence[str], names: Mapping[str, str]) -> int:
    """The index of a quantity, given as it was asked for or else by its name."""
    word = unquoted(str(quantity))
    if quantity in quantities:
        return quantities.index(quantity)
    found = [each for each in quantities if unquoted(each) == word]
    found = found or [each for each in dict.fromkeys(quantities) if names.get(each) == word]
    if not found:
        raise ValueError(unknown_id(str(quantity), quantities, "quantity", names))
    if len({unquoted(each) for each in found}) > 1:
        raise ValueError(f"the name {word!r} is ambiguous. Write one of: {listing(found)}.")
    return quantities.index(found[0])


class Entries(Result):
    """A subclass has these fields. `value` lacks the axis of `of` or `t` if that is no tuple."""

    of: str | tuple[str, ...]
    t: float | tuple[float, ...]
    value: Any
    bounds: dict[str, tuple[float, float]]

    @property
    def _quantities(self) -> tuple[str, ...]:
        return (self.of,) if isinstance(self.of, str) else self.of

    @property
    def _times(self) -> NDArray[np.float64]:
        return np.atleast_1d(np.asarray(self.t, dtype=float))

    def _grid(self, field: Any) -> NDArray[np.float64]:
        """A field with both its axes, (quantities, times)."""
        full = np.broadcast_to(np.asarray(field, dtype=float), np.shape(self.value))
        return full.reshape(len(self._quantities), len(self._times))

    def _row(self, quantity: str) -> int:
        return place_of(quantity, self._quantities, self.names)

    def _rows(self, of: str | Sequence[str]) -> list[int]:
        names = of if isinstance(of, Iterable) and not isinstance(of, str) else [of]
        if not (rows := [self._row(name) for name in names]):
            raise ValueError("of is empty. Name a quantity, or leave it out.")
        return rows

    def _frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            {
                "of": np.repeat(self._quantities, len(self._times)),
                "t": np.tile(self._times, len(self._quantities)),
                **{name: self._grid(field).ravel() for name, field in columns.items()},
            }
        )

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> Self:
        question = {"of": fields.one_or_more(fields.text), "t": fields.one_or_more(fields.time)}
        of, t = fields.read_fields(record, question).values()
        return fields.as_result(cls, record, np.shape(of) + np.shape(t), **question)

    def _when(self) -> str:
        times = self._times
        return counted(len(times), "time") if len(times) > 1 else f"t = {times[0]:.10g}"

    def _times_shown(self, most: int = MOST_LISTED) -> tuple[NDArray[np.intp], str]:
        """The indices of the times to print, and a caption if some are left out."""
        count = len(self._times)
        # Count back from the last time, with a stride that reaches the first if there is one.
        least = max(1, math.ceil((count - 1) / (most - 1))) if most > 1 else count
        stride = next((n for n in range(least, 2 * least) if (count - 1) % n == 0), least)
        shown = np.arange(count - 1, -1, -stride)[::-1]
        verb = "are" if len(shown) > 1 else "is"
        return shown, f"{len(shown)} of the times {verb} shown." if len(shown) < count else ""
