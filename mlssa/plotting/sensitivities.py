"""Parameters ranked by their effect, as bars with intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from mlssa.display.text import LINE
from mlssa.plotting.axes import label, name_rows, room_for_long_ticks, title
from mlssa.plotting.colours import colours, ink
from mlssa.plotting.panels import Panels, size_for_rows

_MOST_REMARKS = 6  # so that they do not crowd out the bars


class Bar(NamedTuple):
    name: str
    value: float
    half_width: float


class Remark(NamedTuple):
    """Text in place of a bar, since an empty row would read as no effect."""

    name: str
    text: str


def plot_sensitivities(
    ax: Axes | None, heading: str, across: str, bars: Sequence[Bar], remarks: Sequence[Remark],
    top: int,
) -> Axes:  # fmt: skip
    """The first `top` of the bars, which are in falling order of size, and then the remarks."""
    bars, remarks = bars[:top], [*_smaller(bars[top:]), *_first_few(remarks)]
    names = [row.name for row in bars] + [row.name for row in remarks]
    (ax,) = Panels(ax, 1, size=size_for_rows(len(names))).axes
    places, values = range(len(bars)), [bar.value for bar in bars]
    raising, lowering = colours(ax, 2)
    ax.barh(places, values, 0.65, color=[raising if value >= 0 else lowering for value in values])
    errors = [bar.half_width if bar.half_width < math.inf else math.nan for bar in bars]
    ax.errorbar(values, places, xerr=errors, fmt="none", ecolor=ink(), lw=1, capsize=2.5)
    if bars:
        ax.vlines(0, -0.6, len(bars) - 0.4, color="grey", lw=0.8)
        room_for_long_ticks(ax)
    else:
        ax.set_xticks([])
    for place, error in enumerate(errors):
        if math.isnan(error):
            _write(ax, place, "no error bar")
    for place, remark in enumerate(remarks, len(bars)):
        _write(ax, place, remark.text)
    name_rows(ax, names)
    title(ax, heading, LINE)
    label(ax, across, "")
    return ax


def _smaller(bars: Sequence[Bar]) -> list[Remark]:
    if not bars:
        return []
    reach = max(abs(bar.value) + bar.half_width for bar in bars)
    text = f"each within ± {reach:.2g} of 0" if reach < math.inf else "smaller, or unknown"
    return [Remark(f"{len(bars)} more", text)]


def _first_few(remarks: Sequence[Remark]) -> Sequence[Remark]:
    if len(remarks) <= _MOST_REMARKS:
        return remarks
    shown, rest = remarks[: _MOST_REMARKS - 1], remarks[_MOST_REMARKS - 1 :]
    alike = len({remark.text for remark in rest}) == 1
    text = rest[0].text if alike else "not ranked: see the table"
    return [*shown, Remark(f"{len(rest)} more", text)]


def _write(ax: Axes, place: int, text: str) -> None:
    style = {"va": "center", "color": "dimgrey", "fontsize": "small", "parse_math": False}
    ax.text(0.02, place, text, transform=ax.get_yaxis_transform()).set(**style)
