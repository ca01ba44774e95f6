"""A distribution function with its band, or a histogram of the same."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mlssa.display.text import LINE, NO_ESTIMATE
from mlssa.plotting.axes import Entry, label, say_empty, whole_ticks, wrapped
from mlssa.plotting.colours import colours, ink
from mlssa.plotting.panels import Panels
from mlssa.plotting.series import DASHES, RATE_EQUATIONS, Floats

MOST_BARS = 60  # that fit with gaps between them, and so also the default number of bins
_MOST_THIN_BARS = 500  # about one for each pixel of the axes
_MOST_BINS = 100_000  # far more than any figure can show
UNSEEN_TAIL = 1e-4  # A tail that holds less probability than this is too thin to see.

Bins = int | Floats | None


class Cdf(NamedTuple):
    values: Floats
    cdf: Floats
    pmf: Floats
    half_width: float
    band_name: str

    def bulk(self) -> Cdf:
        """Without the far tails, which would squeeze the rest into a corner of the axes."""
        kept = bulk_of(self.pmf)
        return self._replace(values=self.values[kept], cdf=self.cdf[kept], pmf=self.pmf[kept])


def bulk_of(pmf: Floats, tail: float = UNSEEN_TAIL) -> slice:
    """The places that are left when this much probability is cut from each end."""
    cdf = np.cumsum(pmf)
    first, last = np.searchsorted(cdf, cdf[-1] * np.array([tail, 1 - tail]))
    return slice(first, last + 1)


def plot_distribution(
    ax: Axes | None, name: str, result: Cdf | None, kind: str, bins: Any, solved: float, note: str
) -> Axes:
    """`solved` is the rate equations' value, or NaN."""
    if kind not in ("cdf", "pmf"):
        raise ValueError(f'kind must be "cdf" or "pmf", not {kind!r}.')
    bins = checked_bins(bins, kind)
    grid, name = Panels(ax, 1), wrapped(name, LINE)
    (ax,) = grid.axes
    if result is None:
        label(ax, name, "probability")
        say_empty(ax, NO_ESTIMATE)
        return ax
    (colour,) = colours(ax, 1)
    entries: list[Entry] = []
    if kind == "cdf":
        entries += _draw_cdf(result, ax, colour)
        label(ax, name, "cumulative probability")
    elif bins is None and len(result.values) <= MOST_BARS:
        # The outline makes even the thinnest bar show.
        ax.bar(result.values, result.pmf, 0.8 * _gap(result.values), color=colour, ec=colour)
        label(ax, name, "probability")
    else:
        label(ax, name, _draw_histogram(result, ax, colour, bins))
    if math.isfinite(solved):
        line = ax.axvline(solved, color=ink(), **DASHES)
        entries.append((line, RATE_EQUATIONS))
    if np.all(result.values % 1 == 0):
        whole_ticks(ax.xaxis)
    return grid.finish(entries, note)


def _draw_cdf(result: Cdf, ax: Axes, colour: str) -> list[Entry]:
    values = result.values
    margin = 0.03 * (np.ptp(values) or 1.0)
    # The band goes on into the margins, but not below 0 or above 1 where those may be bounds.
    first = max(values[0] - margin, 0 if values[0] >= 0 else -math.inf)
    x = np.concatenate([[first], values, [1 if values[-1] == 1 else values[-1] + margin]])
    cdf = np.concatenate([[0.0], result.cdf, [1.0]])
    (line,) = ax.step(x, cdf, where="post", color=colour, linewidth=1.2)
    low, high = np.clip([cdf - result.half_width, cdf + result.half_width], 0, 1)
    band = ax.fill_between(x, low, high, step="post", color=colour, alpha=0.3, lw=0)
    ax.margins(0.02)
    return [(line, "estimate"), (band, result.band_name)]


def _draw_histogram(result: Cdf, ax: Axes, colour: str, bins: Bins) -> str:
    values, pmf = result.values, result.pmf
    edges = bin_edges(values, pmf, bins) if bins is None or isinstance(bins, int) else bins
    heights = np.histogram(values, edges, weights=pmf)[0]
    is_pmf = bins is None and len(edges) - 1 == places_of(values)
    heights = heights if is_pmf else heights / np.diff(edges)
    ax.stairs(heights, edges, fill=True, color=colour, ec=colour, lw=0.5)
    return "probability" if is_pmf else "probability density"


def _gap(values: Floats) -> float:
    return float(np.diff(values).min()) if len(values) > 1 else 1.0


def places_of(values: Floats) -> float:
    """The number of points from the first value to the last, in steps of the smallest gap."""
    return float(np.round(np.ptp(values) / _gap(values))) + 1


def bin_edges(values: Floats, pmf: Floats, bins: int | None) -> Floats:
    """Each bin spans a whole number of gaps. Other widths would give counts false peaks."""
    gap, places = _gap(values), places_of(values)
    count = min(places, bins or (places if places <= _MOST_THIN_BARS else MOST_BARS))
    cuts = np.round(np.linspace(0, places, int(count) + 1))
    if bins is None and np.all(values % 1 == 0):
        # A count that is likelier than an average bin gets a bin of its own.
        likely = np.round((values[pmf > 1 / MOST_BARS] - values[0]) / gap)
        cuts = np.union1d(cuts, [likely, likely + 1])
    edges = values[0] + gap * (cuts - 0.5)
    return np.append(edges[:-1], max(edges[-1], values[-1]))  # a tiny gap may be lost in round-off


def checked_bins(bins: Any, kind: str) -> Bins:
    if bins is None:
        return None
    if kind != "pmf":
        raise ValueError('only a plot of the kind "pmf" has bins. Ask for that, or leave out bins.')
    given = np.asarray(bins)
    if given.ndim == 0 and given.dtype.kind in "iu" and 1 <= given <= _MOST_BINS:
        return int(given)
    is_list = given.ndim == 1 and given.dtype.kind in "iuf" and len(given) > 1
    if is_list and np.isfinite(given).all() and (given[1:] > given[:-1]).all():
        return given.astype(float)
    raise ValueError(
        f"bins must be a whole number from 1 to {_MOST_BINS:,}, or a list of increasing edges, "
        f"not {bins!r:.80}."
    )
