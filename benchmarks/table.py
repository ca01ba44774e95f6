"""Markdown tables, and the figures in their cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from benchmarks.workloads import Unavailable

Row = Sequence[str]


@dataclass(frozen=True)
class Table:
    """in_manual: whether a modeller would want it. The others are for contributors."""

    title: str
    header: Row
    rows: Sequence[Row]
    in_manual: bool = True

    def without_goals(self) -> Table:
        def kept(cells: Row) -> Row:
            return [cell for cell, name in zip(cells, self.header, strict=False) if name != "Goal"]

        return Table(self.title, kept(self.header), [kept(each) for each in self.rows])

    def __str__(self) -> str:
        width = len(self.header)
        lines = (
            "| " + " | ".join([*row, *[""] * (width - len(row))]) + " |"
            for row in (self.header, ["---"] * width, *self.rows)
        )
        return f"**{self.title}**\n\n" + "\n".join(lines)


def row(label: str, cells: Callable[..., Iterable[str]], *args: object) -> Row:
    """`label` and `cells(*args)`, or the reason why they cannot be measured here."""
    try:
        return [label, *cells(*args)]
    except Unavailable as reason:
        return [label, f"skipped: {reason}"]


def figure(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def duration(seconds: float) -> str:
    seconds = float(f"{seconds:.3g}")  # before the unit is chosen, or 0.9999 s would be 1,000 ms
    for unit, size, least in (
        ("h", 3600, 7200),
        ("s", 1, 1),
        ("ms", 1e-3, 1e-3),
        ("µs", 1e-6, 1e-6),
    ):
        if seconds >= least:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds * 1e9)} ns"


def times(ratio: float) -> str:
    return f"{figure(ratio)}×"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def at_least(value: float, goal: float, show: Callable[[float], str] = times) -> Row:
    """Two cells: the value and its goal."""
    return [show(value), _verdict(f"≥ {show(goal)}", value >= goal)]


def at_most(value: float, goal: float, show: Callable[[float], str] = times) -> Row:
    return [show(value), _verdict(f"≤ {show(goal)}", value <= goal)]


def _verdict(goal: str, met: bool) -> str:
    return goal if met else f"{goal}, **missed**"
