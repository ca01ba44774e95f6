"""Colours that readers with a colour-vision deficiency can tell apart."""

from __future__ import annotations

import itertools

from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

# Petroff's ten, which matplotlib has as the style "petroff10" only from its version 3.10.
PALETTE = (
    "#3f90da", "#ffa90e", "#bd1f01", "#94a4a2", "#832db6",
    "#a96b59", "#e76300", "#b9ac70", "#717581", "#92dadd",
)  # fmt: skip


def colours(ax: Axes, count: int) -> list[str]:
    """Colours from the user's style, or else the palette. Those not yet on `ax` come first."""
    cycle = rcParams["axes.prop_cycle"]
    chosen = cycle.by_key().get("color") if cycle != rcParamsDefault["axes.prop_cycle"] else None
    taken = {to_hex(line.get_color()) for line in ax.lines}
    ordered = sorted(map(to_hex, chosen or PALETTE), key=taken.__contains__)
    return list(itertools.islice(itertools.cycle(ordered), count))


def ink(tint: str | None = None) -> str:
    """The colour of text, or one halfway from it to `tint`."""
    text = to_rgb(rcParams["text.color"])
    red, green, blue = ((a + b) / 2 for a, b in zip(text, to_rgb(tint or text), strict=True))
    return to_hex((red, green, blue))
