"""What each header of a job table means."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mlssa.errors import RefusedError

REQUIRED = ("model", "of", "t")
OPTIONAL = (
    "half_width", "rtol", "mse", "method", "seed", "system_size", "volume", "time_limit", "label",
)  # fmt: skip
FIRST_RESULTS = (  # those that every release has written
    "value", "half_width_reached", "std_error", "converged",
    "seed_used", "status", "message", "seconds",
)  # fmt: skip
RESULTS = (*FIRST_RESULTS, "solver")
SET_PREFIX = "set:"

_TEXT_SETTINGS = ("model", "of", "method", "label")


@dataclass(frozen=True)
class Column:
    """A column that gives a `setting`, or sets the model's `id`, or (unnamed) does neither."""

    position: int
    header: str
    setting: str = ""
    id: str = ""

    @property
    def holds_numbers(self) -> bool:
        return bool(self.id or self.setting) and self.setting not in _TEXT_SETTINGS


def fold(header: str) -> str:
    """The spelling under which a fixed header is known: "Half-Width" is "half_width"."""
    return re.sub(r"[\s-]+", "_", header.strip().casefold())


def read_columns(headers: Sequence[str]) -> list[Column]:
    """The columns of a job table, without the results that an earlier run added to it."""
    folded = [fold(header) for header in headers]
    # These two show an earlier output. Others, such as `value`, may well be a model's parameters.
    holds_results = "half_width_reached" in folded or "seed_used" in folded
    columns = []
    for position, (header, name) in enumerate(zip(headers, folded, strict=True)):
        # Beside `t`, a column `T` can only be the model's own.
        is_models_own = header != name and name in headers and header.isidentifier()
        if name.startswith(SET_PREFIX):
            columns.append(Column(position, header, id=header[len(SET_PREFIX) :].strip()))
        elif name in (*REQUIRED, *OPTIONAL) and not is_models_own:
            columns.append(Column(position, header, setting=name))
        elif not (holds_results and name in RESULTS and not is_models_own):
            shown = SET_PREFIX + header if header in RESULTS else header
            columns.append(Column(position, shown, id=header))
    _refuse_repeats(columns)
    return columns


def _refuse_repeats(columns: Sequence[Column]) -> None:
    first_with: dict[tuple[str, str], Column] = {}
    for column in columns:
        first = first_with.setdefault((column.setting, column.id), column)
        if first is not column and (column.setting or column.id):
            remedy = f", or write '{SET_PREFIX}{column.header}' for the model's own id"
            raise RefusedError(
                f"the header is ambiguous: columns {first.position + 1} ({first.header!r}) and "
                f"{column.position + 1} ({column.header!r}) mean the same. "
                f"Remove one{remedy if column.setting else ''}."
            )
