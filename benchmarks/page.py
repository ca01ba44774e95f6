"""Rewrite the generated parts of the manual's page on performance, and of benchmarks/README.md."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from benchmarks.table import Table

MANUAL = Path(__file__).parents[1] / "docs" / "performance.md"
FOR_CONTRIBUTORS = Path(__file__).parent / "README.md"


def write(section: str, tables: Sequence[Table], caption: str) -> None:
    """Each table goes to one of the two pages."""
    places = {
        MANUAL: [table.without_goals() for table in tables if table.in_manual],
        FOR_CONTRIBUTORS: [table for table in tables if not table.in_manual],
    }
    for page, some in places.items():
        if some:
            replace(page, section, "\n\n".join([*map(str, some), f"<sub>{caption}</sub>"]))


def replace(page: Path, name: str, text: str) -> None:
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise ValueError(f"{page} lacks the markers {begin} and {end}. Put them back.")
    page.write_text(f"{before}{begin}\n{text}\n{end}{after}", encoding="utf-8")
