"""Names and the unit of time, as tables and figures show them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from mlssa.display.text import LINE, Table
from mlssa.errors import shortened


def with_unit(heading: str, unit: str | None) -> str:
    return f"{heading} ({shortened(unit)})" if unit else heading


def moment(time: float, unit: str | None) -> str:
    """Such as "t = 2 hours"."""
    when = f"t = {time:.10g}"
    if not unit:
        return when
    if not unit.isalpha():  # such as "100 seconds"
        return f"{when} × {shortened(unit)}"
    return f"{when} {shortened(unit)}{'' if time == 1 else 's'}"


def captions(keys: Sequence[str], names: Mapping[str, str]) -> list[str]:
    """The name of each key. Where two keys have the same name, the key is added to it."""
    short = {key: shortened(names.get(key, key)) for key in keys}
    uses = Counter(short.values())
    return [
        short[key] if uses[short[key]] == 1 else f"{short[key]} ({key})" if key in names else key
        for key in keys
    ]


def name_beside(key: str, names: Mapping[str, str]) -> str:
    """The name of `key`, or nothing if the key is just that name in quotes."""
    name = names.get(key, "")
    return "" if key.strip() in (f'"{name}"', f"'{name}'") else shortened(name, LINE)


def with_names(table: Table, names: Mapping[str, str], place: int = 1) -> Table:
    """With a column at `place` for the name of each row's first cell, unless none has one."""
    cells = [name_beside(row[0], names) for row in table.rows]
    if not any(cells):
        return table

    def widened(row: Sequence[str], cell: str) -> tuple[str, ...]:
        return (*row[:place], cell, *row[place:])

    header, align = widened(table.header, "name"), "".join(widened(table.align, "<"))
    return Table(table.caption, header, align, list(map(widened, table.rows, cells)))
