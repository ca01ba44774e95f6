"""What the lines and the bands of a mean stand for, at one time or over many."""

from __future__ import annotations

from typing import Any, NamedTuple

RATE_EQUATIONS = "rate equations"
DASHES: dict[str, Any] = {"linestyle": "dashed", "linewidth": 1.0}  # thinner than a mean under it
INTERVAL_OPACITY, SPREAD_OPACITY = 0.45, 0.16


class Key(NamedTuple):
    """value, interval: their names in the legend, such as "mean" and "95% confidence".
    sds: how many bands of the spread are drawn, each one standard deviation wider than the last.
    """

    value: str
    interval: str
    sds: int

    @staticmethod
    def spread(sds: int) -> str:
        return f"cells, ± {sds} sd"
