"""What the figures share: where they are drawn, and how they are labelled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

Entry = tuple[Artist, str]


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.0, 3.8)) -> Axes:
    if ax is None:
        # Only pyplot's figures show themselves in a notebook, but it is not thread-safe,
        # so a caller with axes of its own never touches it.
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {ax!r}. Give options by name.")
    return ax


def label(ax: Axes, x: str, y: str) -> None:
    """Label the axes with text that is never read as mathematics."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Axes, entries: Sequence[Entry], beside: bool = False) -> None:
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
    # The names are set afterwards, because matplotlib would drop one that starts with "_".
    box = ax.legend([handle for handle, _ in entries], ["-"] * len(entries), frameon=False, **place)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)
